"""The unitaries that people train, which the Procrustes circuit is compared with."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Self

import pennylane as qml
import torch

from pl_polar.circuits.gate_table import CNOT
from pl_polar.display import progress
from pl_polar.display.notices import warn
from pl_polar.nn.tensors import keeping_kind, read_batch, read_rows, squared, with_precision
from pl_polar.storage import Fields, Stored
from pl_polar.synthesis.formulas.unitaries import unitary_counts
from pl_polar.validation.arrays import ArrayLike, require_pairs
from pl_polar.validation.options import read_choice, read_count, read_positive

_LONG_MINUTES = 2


class History(NamedTuple):
    """After each evaluation of the loss and its gradient: the least loss so far, and the seconds spent."""

    losses: list[float]
    seconds: list[float]


def mean_squared_distance(found: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
    """The loss: the squared distance per pair."""
    return squared(found - wanted).sum(dim=-1).mean()


def _ansatz(inputs: torch.Tensor, weights: torch.Tensor, phase: torch.Tensor) -> qml.measurements.StateMP:
    wires = range(weights.shape[1])
    qml.StatePrep(inputs, wires)
    qml.StronglyEntanglingLayers(weights, wires)
    qml.GlobalPhase(phase)
    return qml.state()


def _rotations(inputs: torch.Tensor, weights: torch.Tensor, phase: torch.Tensor) -> qml.measurements.StateMP:
    qml.StatePrep(inputs, range(weights.shape[1]))
    for wire, angles in enumerate(weights[0]):
        qml.Rot(*angles, wire)
    qml.GlobalPhase(phase)
    return qml.state()


class TrainedUnitary(Stored, torch.nn.Module):
    """A trainable unitary on rows of 2^num_qubits amplitudes. It starts in double precision.

    Args:
        num_qubits: The number of qubits.
        method: ``"circuit"`` is ``qml.StronglyEntanglingLayers`` and a global phase in a ``qml.qnn.TorchLayer``,
            on ``default.qubit``. ``"manifold"`` is a matrix that torch's orthogonal parametrisation keeps unitary.
        layers: The circuit's depth. By default it has half as many angles again as a unitary has, since a
            barely universal ansatz trains badly. With 0 layers the circuit has one-qubit rotations alone.
        seed: For the first weights. Torch's global generator is neither read nor advanced if it is given.

    >>> model = plp.nn.TrainedUnitary(1, method="manifold", seed=0)
    >>> model.fit([[1, 0], [0, 1]], [[0, 1j], [1, 0]]).losses[-1] < 1e-8
    True
    """

    def __init__(
        self, num_qubits: int, *, method: str = "circuit", layers: int | None = None, seed: int | None = None
    ) -> None:
        super().__init__()
        self.num_qubits = read_count("num_qubits", num_qubits)
        self.method = read_choice("method", method, ("circuit", "manifold"))
        universal = math.ceil(1.5 * 4**self.num_qubits / (3 * self.num_qubits)) + 1
        self.layers = universal if layers is None else read_count("layers", layers, least=0)
        with torch.random.fork_rng(devices=[], enabled=seed is not None):
            if seed is not None:
                torch.default_generator.manual_seed(read_count("seed", seed, least=0))
            self.model = self._circuit() if self.method == "circuit" else self._manifold()

    def _circuit(self) -> torch.nn.Module:
        device = qml.device("default.qubit", wires=self.num_qubits, seed=None)
        qnode = qml.QNode(_ansatz if self.layers else _rotations, device, interface="torch", diff_method="backprop")
        return qml.qnn.TorchLayer(qnode, {"weights": (max(1, self.layers), self.num_qubits, 3), "phase": ()}).double()

    def _manifold(self) -> torch.nn.Module:
        linear = torch.nn.Linear(2**self.num_qubits, 2**self.num_qubits, bias=False, dtype=torch.complex128)
        return torch.nn.utils.parametrizations.orthogonal(linear, orthogonal_map="matrix_exp")

    def _apply(self, fn: Callable[[torch.Tensor], torch.Tensor], recurse: bool = True) -> Self:
        return super()._apply(keeping_kind(fn), recurse)

    def _stored_fields(self) -> Fields:
        """The weights in place of the model, whose QNode is bound to PennyLane's internals and to ours."""
        return {name: getattr(self, name) for name in ("num_qubits", "method", "layers", "training")} | {
            "weights": self.state_dict(keep_vars=True)
        }

    def _load_fields(self, fields: Fields) -> None:
        if "weights" not in fields:  # format 1 holds the model itself
            return super()._load_fields(fields)
        TrainedUnitary.__init__(self, fields["num_qubits"], method=fields["method"], layers=fields["layers"], seed=0)
        self.train(fields["training"]).load_state_dict(fields["weights"], assign=True)
        if self.method == "circuit":
            vars(self.model).update(qnode_weights=dict(self.model.named_parameters()))

    @property
    def cnots(self) -> int:
        """The number of CNOTs in the ansatz, or in a circuit that is made by formula for the manifold's matrix."""
        if self.method == "circuit":
            return self.layers * self.num_qubits if self.num_qubits > 1 else 0
        return unitary_counts(self.num_qubits).get(CNOT, 0)

    def step_seconds(self, pairs: int) -> float:
        """A rough time for one loss and gradient, as measured on two cores.

        Args:
            pairs: The number of input/output pairs.

        Returns:
            The estimate in seconds.
        """
        size = 2**self.num_qubits
        if self.method == "manifold":
            return 2e-3 + 2e-8 * size**3
        return 2 * self.layers * self.num_qubits * (5e-4 + 2e-8 * pairs * size)

    @torch.compiler.disable  # a QNode cannot be traced
    def forward(self, x: ArrayLike) -> torch.Tensor:
        """Apply the unitary.

        Args:
            x: Input vectors along the last axis, with any leading axes.

        Returns:
            The output vectors, complex and in the precision of ``x``.
        """
        x = read_batch("x", x, 2**self.num_qubits)
        dtype = torch.promote_types(next(self.parameters()).dtype, torch.complex64)
        rows = x.to(dtype).reshape(-1, x.shape[-1])
        if self.method == "manifold":
            rows = self.model(rows)
        elif len(rows) and not rows.is_meta:
            # TorchLayer's own call would miss the weights that torch.func.functional_call puts in.
            # The simulator is linear and qml.StatePrep checks no norm, so rows of any length pass through.
            rows = vars(self.model)["qnode"](rows, **self.model._parameters).to(dtype)
        return with_precision(rows, x.dtype).reshape(x.shape)

    def matrix(self) -> torch.Tensor:
        """Compute the unitary.

        Returns:
            The matrix, as a tensor that carries its gradient.
        """
        return self(torch.eye(2**self.num_qubits, dtype=torch.float64)).T

    def fit(
        self, inputs: ArrayLike, outputs: ArrayLike, *, steps: int = 500, max_seconds: float | None = None
    ) -> History:
        """Minimise the mean squared distance by L-BFGS, until it stalls or has used about ``steps`` evaluations.

        Args:
            inputs: One input state per row.
            outputs: The wanted output for each input.
            steps: About the most evaluations of the loss to use.
            max_seconds: A time limit. Training stops, at the best weights so far, after the evaluation that passes it.

        Returns:
            The least loss so far, and the seconds spent, after each evaluation.

        Raises:
            ValueError: If the two sides have different numbers of rows, or rows of the wrong length.
        """
        limit = math.inf if max_seconds is None else read_positive("max_seconds", max_seconds)
        size, steps = 2**self.num_qubits, read_count("steps", steps)
        sources, targets = (
            read_batch(name, read_rows(name, rows), size).detach().to(torch.complex128)
            for name, rows in (("inputs", inputs), ("outputs", outputs))
        )
        require_pairs(sources, targets)
        if max_seconds is None and (minutes := steps * self.step_seconds(len(sources)) / 60) > _LONG_MINUTES:
            warn(
                f"Training the {self.method} on {self.num_qubits} qubits may take {minutes:,.0f} minutes. Pass "
                "max_seconds= or fewer steps, or leave it out of compare's rivals=."
            )
        # The optimiser's tolerances are absolute, so it sees the loss in units of the data's size.
        unit = float((sources.norm(dim=1) * targets.norm(dim=1)).mean()) or 1.0
        optimiser = torch.optim.LBFGS(
            self.parameters(),
            max_iter=steps,
            max_eval=steps,
            tolerance_change=1e-10,
            line_search_fn="strong_wolfe",
        )
        history, start = History([], []), time.perf_counter()
        best: list[torch.Tensor] = []

        def closure() -> torch.Tensor:
            optimiser.zero_grad()
            loss = mean_squared_distance(self(sources), targets)
            (loss / unit).backward()
            if not history.losses or loss.item() < history.losses[-1]:
                best[:] = [weights.detach().clone() for weights in self.parameters()]
            history.losses.append(min([loss.item(), *history.losses[-1:]]))
            history.seconds.append(time.perf_counter() - start)
            bar.update()
            if history.seconds[-1] > limit:
                raise TimeoutError
            return loss.detach() / unit

        with progress(steps, f"Training the {self.method}", "step") as bar:
            try:
                optimiser.step(closure)
            except TimeoutError:
                for weights, kept in zip(self.parameters(), best, strict=True):
                    weights.data.copy_(kept)
        return history
