"""The circuit that prepares any row of a data set from that row's angles."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import CNOT, HADAMARD, KINDS, PHASE, RZ, cnot_depths, cnots_in, kinds_of, rows_of
from pl_polar.compiler.loading.layouts import states_of, with_angles
from pl_polar.compiler.loading.recipe import STAGES, Recipe
from pl_polar.display import Described
from pl_polar.linalg.arrays import padded, split_norms
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.export.qasm import NAMES, written_program
from pl_polar.ops.export.resources import Resources
from pl_polar.ops.gates.phase import GlobalPhase, phase_on_wire
from pl_polar.ops.gates.unitary import table_gates
from pl_polar.plans.execution import check_executor, run_jobs
from pl_polar.storage import Stored
from pl_polar.validation.arrays import ArrayLike, read_numbers
from pl_polar.validation.constants import DETACH
from pl_polar.validation.tensors import is_differentiated, is_torch

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_JOB_WORK, _MOST_JOB_ROWS = 6e8, 256  # a job takes about a second


def read_rows(states: ArrayLike, normalize: bool) -> tuple[np.ndarray, bool]:
    """Unit rows, and whether ``states`` is a batch."""
    if is_differentiated(states):
        raise TypeError(
            f"states is being differentiated, but a search finds its angles, which has no gradient. {DETACH}"
        )
    numbers = read_numbers("states", states)
    if numbers.values.ndim not in (1, 2):
        raise ValueError(
            f"states has shape {numbers.values.shape}, but must have one state per row. Flatten images with "
            "reshape(len(states), -1)."
        )
    rows, norms = split_norms(np.atleast_2d(numbers.values))
    if not norms.all():
        raise ValueError(f"states[{norms.argmin()}] is all zeros, which no circuit can prepare. Leave that row out.")
    if not normalize and (is_wrong := np.abs(norms - 1) > numbers.tolerance).any():
        row = is_wrong.argmax()
        raise ValueError(
            f"states[{row}] has norm {norms[row]:.12g}, not 1. Divide by the norms, or pass normalize=True."
        )
    return rows, numbers.values.ndim == 2


def _encoded_job(job: tuple[Recipe, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return job[0].encoded(job[1])


def encoded(recipe: Recipe, rows: np.ndarray, executor: Executor | None) -> tuple[np.ndarray, np.ndarray]:
    """The angles and the fidelities."""
    work = 1 if recipe.examples is None else recipe.encoder.work(STAGES)
    size = int(np.clip(_JOB_WORK / work, 16, _MOST_JOB_ROWS))
    jobs = [(recipe, rows[first : first + size]) for first in range(0, len(rows), size)]
    outputs = run_jobs(_encoded_job, jobs, [len(own) for _, own in jobs], executor, "Finding the angles", "row")
    return np.vstack([angles for angles, _ in outputs]), np.concatenate([fidelities for _, fidelities in outputs])


@dataclass(frozen=True, eq=False, repr=False)
class Loader(Stored, Described):
    """One circuit for all the rows of a data set, from :func:`prepare_batch`. It is a quantum function of their angles.

    >>> loader = plp.prepare_batch([[0.6, 0, 0, 0.8], [0, 1, 0, 0]])
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(inputs):
    ...     loader(inputs)
    ...     return qml.probs()
    >>> circuit(loader.angles).round(2)
    array([[0.36, 0.  , 0.  , 0.64],
           [0.  , 1.  , 0.  , 0.  ]])
    """

    wires: Wires
    """The wires, with the most significant first."""
    _recipe: Recipe
    _angles: np.ndarray
    _fidelities: np.ndarray
    _normalize: bool
    _length: int  # of a row, before padding

    __name__ = "loader"  # PennyLane's transforms ask a quantum function for its name

    @property
    def angles(self) -> np.ndarray:
        """The angles of the rows that were given, in shape (rows, angles)."""
        return self._angles.copy()

    @property
    def fidelities(self) -> np.ndarray:
        """For each of those rows, its fidelity with the state that the circuit prepares."""
        return self._fidelities.copy()

    def _require_shape(self, name: str, shape: tuple[int, ...], takes_batch: bool = True) -> None:
        if shape[-1:] != (size := self._angles.shape[1],) or len(shape) > 1 + takes_batch:
            raise ValueError(
                f"{name} has shape {shape}, but each row must have the loader's {size} angles. Pass "
                f"{'rows' if takes_batch else 'one row'} of loader.angles, or of what loader.encode returns."
            )

    def _read_angles(self, angles: ArrayLike, takes_batch: bool) -> np.ndarray:
        values = read_numbers("angles", angles).values
        self._require_shape("angles", values.shape, takes_batch)
        if values.imag.any():
            raise ValueError("angles is complex, as a state may be. Pass the real angles from loader.encode(states).")
        return values.real

    def __call__(self, inputs: TensorLike) -> None:
        """Queue the gates for one row of angles. With a leading axis they broadcast, so a batch is one tape."""
        array: Any = np.array(inputs) if isinstance(inputs, list | tuple) and not any(map(is_torch, inputs)) else inputs
        array = qml.math.stack(array) if isinstance(array, list | tuple) else array
        self._require_shape("inputs", shape := tuple(qml.math.shape(array)))
        angles = iter(qml.math.transpose(array) if len(shape) == 2 else array)
        for kind, a, b, _ in rows_of(self._recipe.layout):
            if kind == CNOT:
                qml.CNOT([self.wires[a], self.wires[b]])
            elif kind != PHASE:
                getattr(qml, KINDS[kind])(*[] if kind == HADAMARD else [next(angles)], wires=[self.wires[a]])
            elif len(shape) == 2:  # some devices mishandle a batch of global phases
                phase_on_wire(next(angles), self.wires[0])
            else:
                (qml.GlobalPhase if qml.capture.enabled() else GlobalPhase)(next(angles))

    def encode(self, states: ArrayLike, *, executor: Executor | None = None) -> np.ndarray:
        """Find the angles of new rows on the same layout. A row's angles do not depend on the other rows.

        Args:
            states: Rows like those that the loader was made from, or one such row. They are normalised if those were.
            executor: A ``concurrent.futures`` executor, or Dask's, over which to spread the rows.

        Returns:
            The angles, with one row for each state.

        Raises:
            ValueError: If a row has another length, is complex while the loader is real, or misses ``max_loss``.
            TypeError: If a gradient is asked for.

        >>> plp.prepare_batch(np.eye(4)).encode([[0.6, 0, 0, 0.8]]).shape
        (1, 3)
        """
        (rows, is_batch), recipe = read_rows(states, self._normalize), self._recipe
        if rows.shape[1] not in (self._length, 2**recipe.qubits):
            raise ValueError(
                f"states has rows of {rows.shape[1]} entries. Pass rows of {self._length}, as the loader's are."
            )
        if recipe.is_real and (is_complex := rows.imag.any(axis=1)).any():
            raise ValueError(
                f"states[{is_complex.argmax()}] is complex, but the loader's gates are real. Make a new loader."
            )
        if executor is not None:
            check_executor(executor)
        angles, fidelities = encoded(
            recipe, padded(rows.real if recipe.is_real else rows + 0j, 2**recipe.qubits), executor
        )
        if (is_short := fidelities < recipe.least_fidelity).any():
            raise ValueError(
                f"states[{is_short.argmax()}] loses {1 - fidelities[is_short][0]:.3g} on this layout, more than "
                f"max_loss={1 - recipe.least_fidelity:.3g}. Pass that row to prepare_batch too, or use max_cnots."
            )
        return angles if is_batch else angles[0]

    def states(self, angles: ArrayLike) -> np.ndarray:
        """Run the circuit.

        Args:
            angles: One row of angles, or several.

        Returns:
            The vector that each row prepares.

        >>> loader = plp.prepare_batch([[0.6, -0.8]])
        >>> loader.states(loader.angles).round(6)
        array([[ 0.6, -0.8]])
        """
        if is_differentiated(angles):
            raise TypeError(f"angles is being differentiated, but states returns plain numbers. Use a QNode. {DETACH}")
        values = self._read_angles(angles, True)
        return states_of(self._recipe.layout, np.atleast_2d(values), len(self.wires)).reshape(*values.shape[:-1], -1)

    def resources(self) -> Resources:
        """Count the gates.

        Returns:
            The :class:`~pl_polar.Resources` of one row's circuit.

        >>> plp.prepare_batch(np.eye(8)).resources().cnots
        4
        """
        layout = self._recipe.layout
        return Resources(len(self.wires), 0, 0, cnots_in(layout), int(np.sum(kinds_of(layout) <= RZ)), cnots_in(layout))

    def depth(self) -> int:
        """Find the most CNOTs on any path through the circuit.

        Returns:
            The number of layers of CNOTs.

        >>> plp.prepare_batch(np.eye(4)).depth()
        1
        """
        return int(cnot_depths(self._recipe.layout).max())

    @unqueued
    def _gates(self, angles: np.ndarray) -> list[Operator]:
        return table_gates(with_angles(self._recipe.layout, angles), self.wires)

    def to_openqasm(self, angles: ArrayLike, *, measure: bool = False) -> str:
        """Strict OpenQASM 2 of one row's circuit, up to a global phase, with ``q[i]`` for ``wires[i]``.

        Args:
            angles: One row of angles.
            measure: Whether to end by measuring every qubit.

        Returns:
            The program's text.

        >>> plp.prepare_batch([[1, 0]]).to_openqasm([0.5]).splitlines()[-1]
        'ry(5.0000000000000000e-01) q[0];'
        """
        return unqueued(written_program)(self._gates(self._read_angles(angles, False)), self.wires, measure)

    def to_qiskit(self) -> "QuantumCircuit":
        """The circuit for Qiskit, so that a data set is one sweep of a sampler over :attr:`angles`.

        Returns:
            A circuit with a ``ParameterVector`` and no measurement. Its qubit k is the wire ``wires[k]``.

        >>> plp.prepare_batch(np.eye(4)).to_qiskit().num_parameters
        3
        """
        from qiskit.circuit import ParameterVector, QuantumCircuit

        circuit, angles = QuantumCircuit(len(self.wires)), iter(ParameterVector("angles", self._angles.shape[1]))
        for kind, a, b, _ in rows_of(self._recipe.layout):
            if kind == PHASE:
                circuit.global_phase = -next(angles)
            else:
                arguments: Iterable[object] = (
                    (a, b) if kind == CNOT else (a,) if kind == HADAMARD else (next(angles), a)
                )
                getattr(circuit, NAMES[KINDS[kind]])(*arguments)
        return circuit

    def _facts(self) -> dict[str, object]:
        sizes = {"rows": len(self._angles), "qubits": len(self.wires), "cnots": self.resources().cnots}
        return sizes | {
            "mean_fidelity": float(self._fidelities.mean()),
            "least_fidelity": float(self._fidelities.min()),
        }
