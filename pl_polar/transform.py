"""The PennyLane transform that gives a user's own matrices and states our short circuits."""

from collections.abc import Callable, Hashable, Sequence
from functools import wraps
from itertools import islice
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import Table
from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.ops.base.composite import inverted
from pl_polar.ops.base.frozen import digest_of
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.versions import is_quantum_function
from pl_polar.ops.export.handing_out import handed_out
from pl_polar.ops.gates.circuit import Circuit, elementary_gates
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.unitary import table_gates
from pl_polar.ops.oracles.foreign import rounding_in
from pl_polar.ops.oracles.lowering import as_constant, checked_unitary, require_unit_vector
from pl_polar.plans.plan import Plan
from pl_polar.synthesis.choice import isometry_table
from pl_polar.synthesis.formulas.diagonals import diagonal_table
from pl_polar.synthesis.strategies.formula import analytic_table
from pl_polar.validation.arrays import Numbers, read_numbers
from pl_polar.validation.limits import TooLargeError
from pl_polar.validation.tensors import has_value, is_trainable

_MATRICES = qml.QubitUnitary, qml.DiagonalQubitUnitary, qml.BlockEncode
_CONTAINERS = qml.QSVT, qml.ops.Prod, qml.ops.op_math.ChangeOpBasis
_IDLE = qml.Identity, qml.Barrier, qml.Snapshot, qml.GlobalPhase
_MOST_JOINED_WIRES = 10  # up to here, controls become part of the matrix, which gives shorter circuits


class _Context(NamedTuple):
    """The controls and the adjoint that an operator stands inside."""

    controls: Wires = Wires([])
    values: tuple[int, ...] = ()
    inverse: bool = False

    def around(self, op: Operator) -> Operator:
        op = qml.adjoint(op) if self.inverse else op
        return qml.ctrl(op, self.controls, self.values) if self.controls else op


def _is_constant(op: Operator) -> bool:
    return op.batch_size is None and all(has_value(datum) and not is_trainable(datum) for datum in op.data)


def _under_control(columns: np.ndarray, values: Sequence[int]) -> np.ndarray:
    """The columns of the controlled operator, with the controls as the last qubits."""
    chosen = np.zeros([2] * len(values))
    chosen[tuple(values)] = 1
    return np.kron(columns, np.diag(chosen.ravel())) + np.kron(np.eye(*columns.shape), np.diag(1 - chosen.ravel()))


class _Replacer:
    def __init__(self, used: set[Hashable] | None) -> None:
        self._used = used  # the wires that may have left 0, or None if any may have
        self._tables: dict[bytes, Table] = {}

    def _table(self, columns: np.ndarray) -> Table:
        if (key := digest_of(columns)) not in self._tables:
            try:
                self._tables[key] = isometry_table(columns, None)
            except TooLargeError:
                self._tables[key] = analytic_table(columns)
        return self._tables[key]

    def _gates(self, op: Operator, context: _Context) -> list[Operator]:
        rounding, wires = max(rounding_in([[op]]), DOUBLE_ROUNDING), op.wires
        is_joined = len(wires) + len(context.controls) <= _MOST_JOINED_WIRES
        if isinstance(op, qml.DiagonalQubitUnitary) and len(wires) > _MOST_JOINED_WIRES:
            entries = read_numbers(op.name, op.data[0])
            if (defect := np.abs(np.abs(entries.values) - 1).max()) > entries.tolerance:
                raise ValueError(f"{op.name} is {defect:.3g} from unitary. Pass entries of modulus 1.")
            table = diagonal_table(entries.values)
        else:
            if isinstance(op, qml.StatePrep):
                vector = read_numbers(op.name, op.data[0]).values.ravel()
                require_unit_vector("The circuit", Numbers(vector, rounding))
                columns = (vector / np.linalg.norm(vector))[:, None]
            else:
                columns = checked_unitary("The circuit", as_constant(op.name, op), rounding)
            if is_joined:
                columns, wires = _under_control(columns, context.values), wires + context.controls
            table = self._table(columns)
        gates = table_gates(table, wires)
        if context.controls and not is_joined:
            gates = elementary_gates(Conditioned(Circuit(gates, wires), context.controls, context.values))
        return handed_out(inverted(gates) if context.inverse else gates)

    def _replacement(self, op: Operator, context: _Context) -> list[Operator] | None:
        """The gates for ``op`` in its context, or ``None`` if nothing in it is to be replaced."""
        if isinstance(op, qml.ops.Adjoint):
            return self._replacement(op.base, context._replace(inverse=not context.inverse))
        if isinstance(op, qml.ops.Controlled):
            values = (*context.values, *map(int, op.control_values))
            return self._replacement(op.base, _Context(context.controls + op.control_wires, values, context.inverse))
        if isinstance(op, _CONTAINERS):
            parts = op.decomposition()[:: -1 if context.inverse else 1]
            found = [self.replacement(part, context) for part in parts]
            if all(gates is None for gates in found):
                return None
            return [gate for part, gates in zip(parts, found, strict=True) for gate in gates or [context.around(part)]]
        is_fresh = self._used is not None and self._used.isdisjoint(op.wires) and not context.inverse
        is_wanted = isinstance(op, _MATRICES) or (isinstance(op, qml.StatePrep) and is_fresh)
        return self._gates(op, context) if is_wanted and _is_constant(op) else None

    def replacement(self, op: Operator, context: _Context) -> list[Operator] | None:
        gates = self._replacement(op, context)
        self.note_use(op)
        return gates

    def note_use(self, op: Operator) -> None:
        if self._used is not None and not isinstance(op, _IDLE):
            self._used.update(op.wires)


def _in_order_of_first_use(gates: list[Operator], new_wires: Sequence[Hashable]) -> list[Operator]:
    """The same unitary, with gates that first touch ``new_wires`` in that order, and leave none of them out."""
    firsts: dict[Hashable, int] = {}
    for place, gate in enumerate(gates):
        for wire in gate.wires:
            firsts.setdefault(wire, place)
    if [wire for wire in firsts if wire in new_wires] == list(new_wires):
        return gates
    # A wire's first gate can move to the front if it acts on that wire alone.
    movable = {wire: firsts[wire] for wire in new_wires if wire in firsts and len(gates[firsts[wire]].wires) == 1}
    openers = [gates[movable[wire]] if wire in movable else handed_out([qml.RZ(0.0, [wire])])[0] for wire in new_wires]
    moved = set(movable.values())
    return [*openers, *(gate for place, gate in enumerate(gates) if place not in moved)]


@unqueued
def _synthesized(tape: QuantumScript, used: set[Hashable] | None) -> QuantumScript:
    named, count = set(tape.trainable_params), len(tape.get_parameters(trainable_only=False))
    flags = (place in named for place in range(count))
    replacer, ops, seen, new_flags = _Replacer(used), list[Operator](), set[Hashable](), list[bool]()
    for op in tape.operations:
        own = list(islice(flags, len(op.data)))
        # A plain number shows no sign of being trainable, so it could not be found again among new gates.
        is_pinned = len(named) < count and any(on and not is_trainable(d) for on, d in zip(own, op.data, strict=True))
        if is_pinned or (gates := replacer.replacement(op, _Context())) is None:
            replacer.note_use(op)
            gates = [op]
            new_flags += own
        else:
            gates = _in_order_of_first_use(gates, [wire for wire in op.wires if wire not in seen])
            kept = {id(datum): on for on, datum in zip(own, op.data, strict=True)}
            new_flags += [kept.get(id(datum), is_trainable(datum)) for gate in gates for datum in gate.data]
        ops += gates
        seen.update(op.wires)
    result = tape.copy(operations=ops)
    result.trainable_params = [place for place, on in enumerate([*new_flags, *flags]) if on]
    return result


def _only(results: Sequence[Any]) -> Any:
    return results[0]


@qml.transform
def synthesize(tape: QuantumScript) -> tuple[list[QuantumScript], Callable[[Sequence[Any]], Any]]:
    """Replace the constant matrices and state vectors in a circuit by the shortest gates that we find.

    The transform replaces ``QubitUnitary``, ``ControlledQubitUnitary``, ``DiagonalQubitUnitary``, ``BlockEncode``,
    ``StatePrep`` and ``AmplitudeEmbedding``, also inside ``qml.adjoint``, ``qml.ctrl``, ``qml.prod`` and ``qml.QSVT``.
    The new gates are rotations, CNOTs and a global phase, and they equal the operator to 1e-10, phase included.
    A device without ``wires=`` orders its wires by their first use, so a rotation by 0 may hold a wire's place.

    An operator is left as it is if it is broadcast or trainable. A parameter is trainable if it requires a gradient or
    is traced, or if a tape's ``trainable_params`` names it and leaves out some other parameter. A state preparation
    defines only what happens to ``|0…0⟩``, so it is replaced only where no earlier operator has touched its wires.

    A search for a short circuit can take many seconds. Its result is remembered, so later calls are quick.

    Args:
        tape: A QNode, a quantum function or a tape.

    Returns:
        The transformed QNode or quantum function. For a tape, it returns a list of one tape and a function that
        unpacks the results, as every PennyLane transform does.

    Raises:
        ValueError: If a matrix is not unitary, or if a state vector does not have norm 1.

    >>> toffoli = qml.matrix(qml.Toffoli([0, 1, 2]))
    >>> (tape,), _ = plp.synthesize(qml.tape.QuantumScript([qml.QubitUnitary(toffoli, [0, 1, 2])]))
    >>> [gate.name for gate in tape.operations].count("CNOT")
    6
    """
    return [_synthesized(tape, set())], _only


def _wires_in_use() -> set[Hashable] | None:
    """The wires that the recording circuit has touched. Inside ``qml.adjoint`` or ``qml.ctrl`` they cannot be known."""
    contexts = qml.QueuingManager._active_contexts
    if len(contexts) > 1 or qml.capture.enabled():
        return None
    return {wire for queue in contexts for op in queue.queue if not isinstance(op, _IDLE) for wire in op.wires}


@synthesize.register(Callable)
def _on_function(function: Callable[..., Any], *options: object, **keywords: object) -> Any:
    """A quantum function may be called in the middle of a circuit, where its wires are no longer in 0."""
    if not is_quantum_function(function):
        return synthesize.generic_apply_transform(function, *options, **keywords)

    @wraps(function)
    def transformed(*args: Any, **kwargs: Any) -> Any:
        used = _wires_in_use()
        return qml.transform(lambda tape: ([_synthesized(tape, used)], _only))(function)(*args, **kwargs)

    return transformed


@synthesize.register(np.ndarray)
@synthesize.register(Operator)
@synthesize.register(Plan)
def _on_no_circuit(given: object, *_: object) -> NoReturn:
    """PennyLane would take the object for an option of the transform, and return no circuit."""
    raise TypeError(
        f"plp.synthesize takes a QNode, a quantum function or a tape, but got a {type(given).__name__}. "
        "For the gates of a matrix, use plp.polar(matrix, method='synthesis').gates()."
    )
