"""The unitaries that people train, which the Procrustes circuit is compared with."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pennylane as qml
import torch
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import CNOT
from pl_polar.compiler.synthesis.formulas.unitaries import unitary_counts
from pl_polar.display import progress
from pl_polar.display.notices import warn
from pl_polar.mps.choice import prefers_chains
from pl_polar.nn.ansatz import AnsatzLike, UsersAnsatz, require_both
from pl_polar.nn.circuit_losses import CircuitLoss
from pl_polar.nn.gates import small_gates
from pl_polar.nn.pairs import Pairs
from pl_polar.nn.tensors import keeping_kind, read_batch, squared, with_precision
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import read_wires
from pl_polar.ops.export.trainable import TrainableCircuit
from pl_polar.ops.oracles.foreign import read_circuit
from pl_polar.ops.oracles.lowering import as_constant
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.fidelities import wide_overlaps
from pl_polar.storage import Fields, Stored
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.limits import MAX_PLANNING_QUBITS, TooLargeError, require_memory
from pl_polar.validation.options import read_choice, read_count, read_positive

_LONG_MINUTES = 2
_LOSSES = ("distance", "log_fidelity")


class History(NamedTuple):
    """After each evaluation of the loss and its gradient: the least loss so far, and the seconds spent."""

    losses: list[float]
    seconds: list[float]


def mean_squared_distance(found: torch.Tensor, wanted: torch.Tensor, has_free_phases: bool = False) -> torch.Tensor:
    """The loss: the squared distance per pair, from the output with its own phase or with the best one."""
    if has_free_phases:  # the loss is stationary in the best phase, so that phase needs no gradient
        wanted = wanted * torch.exp(1j * torch.linalg.vecdot(wanted, found.detach()).angle())[..., None]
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
        ansatz: Your own circuit, in place of those two: a quantum function of one array, with no measurement. It may be
            the function that :meth:`~pl_polar.Plan.ansatz` returns. A trainable global phase follows it.
        weights: The first weights of ``ansatz``. They are copied into the parameter ``weights``.
        wires: The labels of the qubits, for ``ansatz`` and for pairs that are circuits. By default, they are
            those of a plan's ansatz, or count from 0.
        phases: ``"fixed"``, or ``"free"`` if each output is known only up to a phase. :meth:`fit` then gives each
            output the phase that suits the unitary best.

    Past 14 qubits, :meth:`fit` and :meth:`fidelities` take circuits that entangle little, and hold no state vector.

    >>> model = plp.nn.TrainedUnitary(1, method="manifold", seed=0)
    >>> model.fit([[1, 0], [0, 1]], [[0, 1j], [1, 0]]).losses[-1] < 1e-8
    True
    """

    _wires: Wires | None = None
    phases = "fixed"

    def __init__(
        self,
        num_qubits: int,
        *,
        method: str = "circuit",
        layers: int | None = None,
        seed: int | None = None,
        ansatz: AnsatzLike | None = None,
        weights: ArrayLike | None = None,
        wires: WiresLike = None,
        phases: str = "fixed",
    ) -> None:
        super().__init__()
        self.num_qubits = read_count("num_qubits", num_qubits)
        self.method = read_choice("method", method, ("circuit", "manifold"))
        self.phases = read_choice("phases", phases, ("fixed", "free"))
        if wires is None and isinstance(ansatz, TrainableCircuit) and len(ansatz.wires) == self.num_qubits:
            wires = ansatz.wires
        self._wires = None if wires is None else read_wires("wires", wires)
        if len(self.wires) != self.num_qubits:
            raise ValueError(f"wires is {self.wires.tolist()}, but num_qubits is {num_qubits}. Pass that many wires.")
        require_both(ansatz, weights)
        if ansatz is not None and weights is not None:
            if self.method != "circuit" or layers is not None:
                raise ValueError("ansatz is given, so method and layers would have no effect. Leave them out.")
            self.method, self.layers = "ansatz", 0
            self.model: torch.nn.Module = UsersAnsatz(ansatz, weights, self.wires)
            return
        if layers is None or self.method == "manifold":
            remedy = "Pass ansatz=, or method='circuit' with a few layers."
            require_memory(16 * 4.0 ** min(self.num_qubits, 99), f"A general unitary on {num_qubits} qubits", remedy)
        universal = math.ceil(1.5 * 4 ** min(self.num_qubits, 99) / (3 * self.num_qubits)) + 1
        self.layers = universal if layers is None else read_count("layers", layers, least=0)
        with torch.random.fork_rng(devices=[], enabled=seed is not None):
            if seed is not None:
                torch.default_generator.manual_seed(read_count("seed", seed, least=0))
            self.model = self._circuit() if self.method == "circuit" else self._manifold()

    @property
    def wires(self) -> Wires:
        """The labels of the qubits, the most significant first."""
        return Wires(range(self.num_qubits)) if self._wires is None else self._wires

    @property
    def weights(self) -> torch.Tensor:
        """The angles of the circuit, or the argument of ``ansatz``, as a parameter."""
        if self.method == "manifold":
            raise AttributeError("The manifold has no angles. Use matrix().")
        return self.model.get_parameter("weights")

    @property
    def _place(self) -> torch.device:
        return next(self.parameters()).device

    @unqueued
    def _gates(self) -> list[Operator]:
        if isinstance(self.model, UsersAnsatz):
            return self.model.gates()
        rotations = [qml.Rot(*angles, [wire]) for wire, angles in zip(self.wires, self.weights[0], strict=True)]
        layers = [qml.StronglyEntanglingLayers(self.weights, self.wires)] if self.layers else rotations
        return [*layers, qml.GlobalPhase(self.model.get_parameter("phase"))]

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
        names = "num_qubits", "method", "layers", "training", "_wires", "phases"
        return {name: getattr(self, name) for name in names} | {
            "weights": self.state_dict(keep_vars=True),
            "ansatz": vars(self.model).get("function"),
        }

    def _load_fields(self, fields: Fields) -> None:
        options = {"method": fields["method"], "layers": fields["layers"], "seed": 0}
        if fields["method"] == "ansatz":
            options = {"ansatz": fields["ansatz"], "weights": fields["weights"]["model.weights"]}
        options["phases"] = fields.get("phases", "fixed")
        TrainedUnitary.__init__(self, fields["num_qubits"], wires=fields.get("_wires"), **options)
        self.train(fields["training"]).load_state_dict(fields["weights"], assign=True)
        if self.method == "circuit":
            vars(self.model).update(qnode_weights=dict(self.model.named_parameters()))

    @property
    def cnots(self) -> int:
        """The number of CNOTs in the ansatz, or in a circuit that is made by formula for the manifold's matrix."""
        if isinstance(self.model, UsersAnsatz):
            return self.model.cnots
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
        size = 2 ** min(self.num_qubits, 99)
        if self.method == "ansatz" or (self.method == "circuit" and prefers_chains(self.num_qubits)):
            return self.weights.numel() * (1e-4 + 2e-9 * pairs * min(size, 2**12))
        if self.method == "manifold":
            return 2e-3 + 2e-8 * size**3
        return 2 * self.layers * self.num_qubits * (5e-4 + 2e-8 * pairs * size)

    def _require_vectors(self, what: str, count: int = 1) -> None:
        needed, remedy = 64.0 * count * 2.0 ** min(self.num_qubits, 200), "Use fit and fidelities, which take circuits."
        require_memory(needed, f"{what} on {self.num_qubits} qubits", remedy)

    @torch.compiler.disable  # a QNode cannot be traced
    def forward(self, x: ArrayLike) -> torch.Tensor:
        """Apply the unitary.

        Args:
            x: Input vectors along the last axis, with any leading axes.

        Returns:
            The output vectors, complex and in the precision of ``x``.
        """
        self._require_vectors("Calling the module")
        x = read_batch("x", x, 2**self.num_qubits)
        dtype = torch.promote_types(next(self.parameters()).dtype, torch.complex64)
        rows = x.to(self._place, dtype).reshape(-1, x.shape[-1])
        if self.method == "manifold":
            rows = self.model(rows)
        elif self.method == "ansatz" and len(rows) and not rows.is_meta:
            rows = self.model(rows).to(dtype)
        elif len(rows) and not rows.is_meta:
            # TorchLayer's own call would miss the weights that torch.func.functional_call puts in.
            # The simulator is linear and qml.StatePrep checks no norm, so rows of any length pass through.
            rows = vars(self.model)["qnode"](rows, **self.model._parameters).to(dtype)
        return with_precision(rows, x.dtype).reshape(x.shape).to(x.device)

    def matrix(self) -> torch.Tensor:
        """Compute the unitary.

        Returns:
            The matrix, as a tensor that carries its gradient.
        """
        self._require_vectors("matrix()", 2 ** min(self.num_qubits, 200))
        return self(torch.eye(2**self.num_qubits, dtype=torch.float64, device=self._place)).T

    @torch.no_grad()
    def _overlaps(self, pairs: Pairs, all_pairs: bool = False) -> np.ndarray:
        """⟨output|U|input⟩ of wide pairs, from running the gates."""
        circuit = read_circuit("ansatz", [as_constant("ansatz", op) for op in small_gates("ansatz", self._gates())])
        return wide_overlaps(circuit, [self.wires] * 3, *pairs.tensors, all_pairs)

    @torch.no_grad()
    def fidelities(self, inputs: StatesLike, outputs: StatesLike) -> np.ndarray:
        """Test the unitary on pairs, as :meth:`pl_polar.Plan.fidelities` tests a plan.

        Args:
            inputs: One input state per row, or circuits that prepare them on ``wires``. Rows are normalised.
            outputs: The wanted output for each input.

        Returns:
            The fidelity of each pair.
        """
        if (pairs := Pairs(inputs, outputs, self.wires)) and prefers_chains(self.num_qubits):
            try:
                return np.abs(self._overlaps(pairs)) ** 2
            except TooLargeError:
                if self.num_qubits > MAX_PLANNING_QUBITS:
                    raise
        sources, targets = pairs.unit_rows()
        return np.abs(np.vecdot(targets, self(torch.tensor(sources + 0j)).numpy(force=True))) ** 2

    def _log_fidelity(self, pairs: Pairs) -> CircuitLoss:
        """Along the line if the circuit and the states allow that, and otherwise on state vectors."""
        try:
            (loss := CircuitLoss.log_fidelity(self.wires, list(zip(*pairs.tensors, strict=True))))(self._gates())
        except TooLargeError:
            if self.num_qubits > MAX_PLANNING_QUBITS:
                raise
            return CircuitLoss.log_fidelity_on_vectors(self.wires, *pairs.unit_rows())
        return loss

    def _loss(self, pairs: Pairs, name: str | None) -> tuple[Callable[[], torch.Tensor], float]:
        """The loss as a function of the parameters, and its typical size."""
        is_wide = prefers_chains(self.num_qubits) and not all(side.is_numeric for side in pairs.sides)
        if read_choice("loss", name, _LOSSES[::-1] if is_wide else _LOSSES) == "log_fidelity":
            if self.method == "manifold" or self.num_qubits == 1:
                raise ValueError("loss is 'log_fidelity', which needs a circuit on two or more qubits. Leave loss out.")
            of_gates = self._log_fidelity(pairs)
            return lambda: of_gates(self._gates()), 1.0
        rows, unit = pairs.rows(), float(np.mean(pairs.sides[0].norms * pairs.sides[1].norms)) or 1.0
        is_free = self.phases == "free"
        if self.method == "ansatz" and self.num_qubits > 1:
            of_gates = CircuitLoss.squared_distance(self.wires, *rows, has_free_phases=is_free)
            return lambda: of_gates(self._gates()), unit
        sources, targets = (torch.as_tensor(side, device=self._place) for side in rows)
        return lambda: mean_squared_distance(self(sources), targets, is_free), unit

    def fit(
        self,
        inputs: StatesLike,
        outputs: StatesLike,
        *,
        steps: int = 500,
        max_seconds: float | None = None,
        loss: str | None = None,
    ) -> History:
        """Minimise a loss on pairs by L-BFGS, until it stalls or has used about ``steps`` evaluations.

        Args:
            inputs: One input state per row, or circuits that prepare the inputs on ``wires``.
            outputs: The wanted output for each input.
            steps: About the most evaluations of the loss to use.
            max_seconds: A time limit. Training stops, at the best weights so far, after the evaluation that passes it.
            loss: ``"distance"`` is the mean squared distance, and is the default up to 14 qubits. ``"log_fidelity"`` is
                the mean of −log fidelity, and is the default for wider circuits, where the distance is flat. It ignores
                the pairs' norms and phases. Past 20 qubits, at most six layers of gates may cross between neighbours.

        Returns:
            The least loss so far, and the seconds spent, after each evaluation.

        Raises:
            ValueError: If the two sides have different numbers of rows, or rows of the wrong length.
            TooLargeError: If wide states are too entangled, or if a wide circuit has too many layers.
        """
        return self._fit(Pairs(inputs, outputs, self.wires), steps, max_seconds, loss)

    def _fit(self, pairs: Pairs, steps: int, max_seconds: float | None, name: str | None = None) -> History:
        limit = math.inf if max_seconds is None else read_positive("max_seconds", max_seconds)
        steps = read_count("steps", steps)
        # The optimiser's tolerances are absolute, so it sees the loss in units of the data's size.
        evaluate, unit = self._loss(pairs, name)
        if max_seconds is None and (minutes := steps * self.step_seconds(len(pairs)) / 60) > _LONG_MINUTES:
            warn(
                f"Training the {self.method} on {self.num_qubits} qubits may take {minutes:,.0f} minutes. Pass "
                "max_seconds= or fewer steps, or leave it out of compare's rivals=."
            )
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
            loss = evaluate()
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
