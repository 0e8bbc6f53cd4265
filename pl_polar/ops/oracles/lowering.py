"""The user's operators as gates that every device runs and differentiates correctly.

Lightning's adjoint method, for one, returns 0 through ``BlockEncode`` and ``DiagonalQubitUnitary``, and raises
on ``PCPhase`` and ``ControlledQubitUnitary``. Whatever is trained comes out as plain rotations.
"""

import reprlib
from collections.abc import Hashable, Sequence
from numbers import Real

import numpy as np
import pennylane as qml
import scipy.sparse
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.linalg.factors import Factors, noise_floor, sines
from pl_polar.ops.base.composite import Composite, inverted
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.base.variables import Variable, constant, in_double_precision, settled
from pl_polar.ops.gates.circuit import ELEMENTARY, Circuit, is_own
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.diagonal import Diagonal, phase_gates
from pl_polar.ops.gates.multiplexer import Multiplexer, multiplexed
from pl_polar.ops.gates.unitary import Unitary
from pl_polar.validation.arrays import Numbers, read_numbers
from pl_polar.validation.constants import DETACH, Constant, collecting_constants, read_as_constant, refusing_zero
from pl_polar.validation.limits import MAX_MATRIX_QUBITS
from pl_polar.validation.tensors import detached, has_value, is_differentiated, is_torch, is_trainable

ROTATIONS = ("RX", "RY", "RZ", "GlobalPhase")
_KEPT = ELEMENTARY | {
    *("PauliY", "PauliZ", "PhaseShift", "CZ", "SWAP", "Toffoli", "CSWAP"),
    *("CRX", "CRY", "CRZ", "ControlledPhaseShift", "IsingXX", "IsingYY", "IsingZZ"),
}
# qml.StatePrep takes a norm this near 1 for 1, and leaves it even under normalize=True.
_STOCK_NORM_TOLERANCE = 1.001e-5
_WRITE_AS_ROTATIONS = (
    "It has no decomposition that we can differentiate, so write it with rotations, such as qml.ArbitraryUnitary. "
    f"{DETACH}"
)
IDLE = frozenset({"Identity", "Barrier", "Snapshot", "WireCut"})
_MEASURING = (
    qml.measurements.MeasurementProcess,
    qml.ops.MidMeasure,
    qml.ops.PauliMeasure,
    qml.ops.Conditional,
    qml.QNode,
)


def refuse_measurement(name: str, item: object) -> None:
    if isinstance(item, _MEASURING):
        raise ValueError(
            f"{name} measures ({reprlib.repr(item)}), but must be unitary, as it is also run backward. "
            "Pass the gates alone: an operator, or a quantum function with no measurement."
        )


def has_complex_angle(op: Operator) -> bool:
    """For a gate whose parameters are angles. PennyLane's decompositions give some angles a complex type."""
    angles = (detached(angle) for angle in op.data if not isinstance(angle, Real) and has_value(angle))
    return any(np.iscomplexobj(angle) and np.abs(angle.imag).max(initial=0) > 1e-12 for angle in angles)


def require_real_angles(name: str, op: Operator) -> None:
    if has_complex_angle(op):
        raise ValueError(
            f"{name} holds {reprlib.repr(op)}, whose complex angle makes it no unitary. Pass a real angle."
        )


def is_variable(op: Operator) -> bool:
    """Whether a lowered gate's angle is a tensor or a batch, not a plain number."""
    return op.name in ROTATIONS and not isinstance(op.data[0], Real)


def parts_of(op: Operator) -> list[Operator]:
    """``op.decomposition()``, which for the exponential of a Pauli word raises under torch."""
    if not isinstance(op, qml.ops.Exp) or len(op.base.pauli_rep or ()) != 1:
        return op.decomposition()
    ((word, factor),) = op.base.pauli_rep.items()
    angle = 2j * op.coeff * factor
    if has_value(angle) and np.abs(detached(angle).imag).max() > 1e-12:
        return op.decomposition()  # it is not unitary, which the caller will find
    angle = qml.math.real(angle)
    return [qml.PauliRot(angle, "".join(word.values()), list(word)) if word else qml.GlobalPhase(angle / 2)]


def _trained_parts(op: Operator) -> list[Operator] | None:
    """Its decomposition with the tensors in it, empty if it needs none, or ``None`` if there can be none.

    Matrices are factorised in NumPy, and some of PennyLane's decompositions work there alone.
    """
    if op.name in ROTATIONS or (isinstance(op, qml.ops.Adjoint | qml.ops.Controlled) and op.name not in _KEPT):
        return []
    try:
        return parts_of(op) if op.has_decomposition and not isinstance(op, qml.QubitUnitary) else None
    except (ImportError, NotImplementedError, RuntimeError, TypeError):
        return None


def with_zero_guard(name: str, op: Operator) -> Operator:
    """The angles that prepare a vector have no derivative where an amplitude is 0, so the gradient would be wrong."""
    (vector,) = op.data
    if not is_differentiated(vector) or not has_value(vector) or np.abs(detached(vector)).min() > 1e-8:
        return op
    refusal = ValueError(
        f"{name} holds a trainable {op.name} with an amplitude of 0, where its gates have no derivative. "
        "Prepare the state with rotations, start from nonzero amplitudes, or use pl_polar.nn, which takes vectors."
    )
    if not is_torch(vector) or not vector.requires_grad:
        raise refusal

    def refuse(gradient: TensorLike) -> None:
        # PennyLane 0.45 gives NaN at an amplitude of 0, but 0.46 gives a finite and wrong value.
        if not gradient.isfinite().all() or not detached(vector).all():
            raise refusal

    (guarded := vector.clone()).register_hook(refuse)  # the values are right, so only a backward pass is refused
    return bind_new_parameters(op, [guarded])


def refusing_gates(constants: list[Constant], op: Operator) -> list[Operator]:
    """A rotation by 0 that refuses the gradient of ``op``. It stays while no gradient is recorded, as all gates do."""
    if (tensor := next((datum for datum in op.data if is_torch(datum) and is_trainable(datum)), None)) is None:
        return []
    zero = refusing_zero(tuple(constants))
    return [qml.RZ(in_double_precision(tensor.real.new_zeros(())) if zero is None else zero, op.wires[:1])]


def as_constant(name: str, op: Operator) -> Operator:
    """The operator with double-precision NumPy data, so that its decomposition is computed in double precision."""
    if isinstance(op, Composite):
        return constant(op)
    data = [read_numbers(name, datum) for datum in op.data]
    plain = (int, float, complex, np.float64, np.complex128, np.ndarray)
    if all(type(d) in plain and n.rounding == DOUBLE_ROUNDING for d, n in zip(op.data, data, strict=True)):
        return op
    if any(map(scipy.sparse.issparse, op.data)) and type(op) in (qml.BlockEncode, qml.QubitUnitary):
        return type(op)(data[0].values, op.wires)  # a copy would go on believing that its matrix is sparse
    if isinstance(op, qml.StatePrep) and op.is_sparse:
        return qml.StatePrep(data[0].values.ravel(), op.wires)
    return bind_new_parameters(op, [numbers.values for numbers in data])


def lower(name: str, op: Operator, rounding: float, trained: bool = False) -> list[Operator]:
    """Our operators and plain gates for ``op``. If it is ``trained``, its gates keep their angles as tensors."""

    def lower_all(ops: list[Operator]) -> list[Operator]:
        return [gate for part in ops for gate in lower(name, part, rounding, trained)]

    refuse_measurement(name, op)
    if isinstance(op, Composite):
        return [settled(op)]
    if op.name in IDLE:
        return []
    if op.batch_size is not None:
        raise ValueError(
            f"{name} holds a {op.name} with a batch of {op.batch_size}. A broadcast circuit stands for a whole list "
            "of states, so pass it alone: as one operator, or as one quantum function."
        )
    # Whatever came from a variable stays a tensor even when it is 0, so that the gates never depend on the values.
    trained = trained and not all(isinstance(datum, Real) for datum in op.data)
    if trained and isinstance(op, qml.StatePrep | qml.MottonenStatePreparation):
        op = with_zero_guard(name, op)
    parts = _trained_parts(op) if trained else None
    if trained and parts is None:
        with collecting_constants() as collected:
            read_as_constant(f"{name}'s {op.name}", op.data, _WRITE_AS_ROTATIONS)
            gates = lower(name, as_constant(name, op), rounding)
        return [*gates, *refusing_gates(collected, op)]
    if op.name in _KEPT:
        require_real_angles(name, op)
    if trained and op.name in ROTATIONS:
        angle = in_double_precision(op.data[0])
        if qml.math.get_dtype_name(angle).startswith("complex"):
            angle = qml.math.real(angle)
        return [op if angle is op.data[0] else type(op)(angle, wires=op.wires)]
    if not trained and is_own(op):
        return [op]
    if not trained and op.name in _KEPT:
        return [type(op)(*(float(np.real(datum)) for datum in op.data), wires=op.wires)]
    if isinstance(op, qml.ops.Adjoint):
        return inverted(lower_all([op.base]))
    if isinstance(op, qml.ops.Controlled) and op.name not in _KEPT:
        body = Circuit(sealed(lower_all([op.base]), Wires([])), op.base.wires)
        return [Conditioned(body, op.control_wires, op.control_values)]
    if isinstance(op, qml.StatePrep) and has_value(op.data[0]):
        require_unit_vector(name, Numbers(detached(op.data[0]), rounding))
    if op.has_decomposition and not isinstance(op, qml.QubitUnitary):
        return lower_all(parts or op.decomposition())
    return [Unitary(Frozen(checked_unitary(name, op, rounding)), op.wires)]


def sealed(gates: Sequence[Operator], index: Wires) -> list[Operator]:
    """Lowered gates with their tensors inside our operators. A batch of angles is chosen among by ``index``."""
    result: list[Operator] = []
    phases = []
    for gate in gates:
        if not is_variable(gate):
            result.append(gate)
        elif gate.name == "GlobalPhase":
            phases.append(-gate.data[0])
        elif gate.name == "RX":
            turns = _selected("rz", gate.data[0], index, gate.wires[0])
            result += [qml.Hadamard(gate.wires), *turns, qml.Hadamard(gate.wires)]
        else:
            result += _selected(gate.name.lower(), gate.data[0], index, gate.wires[0])
    if fixed := [phase for phase in phases if _is_fixed(phase)]:
        result += phase_gates(_table(sum(fixed), index)[1], index)
    if moving := [phase for phase in phases if not _is_fixed(phase)]:
        selectors, table = _table(sum(moving[1:], moving[0]), index)
        result.append(Diagonal(Variable(table), selectors))
    return result


class Batch(np.ndarray):
    """Constant angles, one per state."""


def _is_fixed(angles: TensorLike) -> bool:
    return isinstance(angles, Batch)


def _table(angles: TensorLike, index: Wires) -> tuple[Wires, TensorLike]:
    """The selectors, and an angle for each of their readings. The spare ones repeat, which may save a selector."""
    if not qml.math.ndim(angles):
        return Wires([]), qml.math.reshape(angles, (1,))
    places = np.arange(2 ** len(index))
    angles = np.asarray(angles) if _is_fixed(angles) else angles
    return index, angles[np.where(places < qml.math.shape(angles)[0], places, places - len(places) // 2)]


def _selected(axis: str, angles: TensorLike, index: Wires, target: Hashable) -> Sequence[Operator]:
    selectors, table = _table(angles, index)
    if _is_fixed(angles):
        return multiplexed(selectors, target, **{axis: table})
    return [Multiplexer(selectors, target, **{axis: Variable(table)})]


def require_unit_vector(name: str, vector: Numbers) -> None:
    """``qml.StatePrep`` checks no norm, and its decomposition would rescale without a word."""
    if abs((norm := np.linalg.norm(vector.values)) - 1) > max(vector.tolerance, _STOCK_NORM_TOLERANCE):
        raise ValueError(f"{name} prepares a vector of norm {norm:.12g}, not 1. Pass normalize=True to qml.StatePrep.")


def _dilation(name: str, op: qml.BlockEncode, rounding: float) -> np.ndarray:
    """The matrix of ``qml.BlockEncode``. Its own takes a square root at σ = 1, and so loses half of its digits."""
    block = np.atleast_2d(read_numbers(name, op.data[0]).values)
    (rows, columns), factors = block.shape, Factors.of_matrix(block)
    if factors.values[0] > 1 + max(1e-7, 16 * rounding):
        return op.matrix()  # it is not unitary, which the caller will find
    is_one = factors.values > 1 - noise_floor(rounding, max(rows, columns))
    drop = 1 - np.where(is_one, 0, sines(factors.values))
    left, right = (np.eye(len(side)) - (side * drop) @ side.conj().T for side in (factors.left, factors.right))
    matrix = np.eye(2 ** len(op.wires), dtype=complex)
    matrix[: rows + columns, : rows + columns] = np.block([[block, left], [right, -block.conj().T]])
    return matrix


def checked_unitary(name: str, op: Operator, rounding: float) -> np.ndarray:
    """The operator's matrix, made unitary to double precision. More than rounding is refused."""
    if len(op.wires) > MAX_MATRIX_QUBITS + 1 or not (op.has_matrix or op.has_sparse_matrix):
        raise ValueError(
            f"{name} holds {op.name} on {len(op.wires)} wires, which has neither gates nor a unitary matrix "
            "of a usable size. Replace it with unitary gates."
        )
    if isinstance(op, qml.BlockEncode):
        matrix = _dilation(name, op, rounding)
    else:
        matrix = read_numbers(name, op.matrix() if op.has_matrix else op.sparse_matrix()).values
    factors = Factors.of_matrix(matrix)
    # A matrix that came from qml.BlockEncode is unitary to about 1e-8 only.
    if (defect := np.abs(factors.values - 1).max()) > max(1e-7, 16 * rounding):
        raise ValueError(
            f"{name} holds {op.name}, which is {defect:.3g} from unitary. Replace it with unitary gates. If its matrix "
            "is only rounded, use the nearest unitary, scipy.linalg.polar(matrix)[0]."
        )
    return matrix + 0j if defect < 1e-14 else factors.matrix(np.ones(len(matrix)))
