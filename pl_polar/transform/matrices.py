"""Finding the constant matrices and states in an operator, inside whatever wraps them, and replacing them by gates."""

from collections.abc import Callable, Hashable, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.coupling import Edges
from pl_polar.circuits.gate_table import Table
from pl_polar.compiler.synthesis.formulas.diagonals import diagonal_table
from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.linalg.factors import Factors
from pl_polar.ops.base.composite import Composite, inverted
from pl_polar.ops.base.versions import feeds_gradient_transform
from pl_polar.ops.export.handing_out import handed_out
from pl_polar.ops.gates.circuit import Circuit, elementary_gates
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.phase import phase_on_wire
from pl_polar.ops.gates.unitary import table_gates, table_of
from pl_polar.ops.oracles.foreign import rounding_in
from pl_polar.ops.oracles.lowering import as_constant, checked_unitary, require_unit_vector
from pl_polar.ops.oracles.matrix_product import of_stock_operator
from pl_polar.transform.graph import Graph
from pl_polar.transform.insides import has_two_meanings, nested_operators
from pl_polar.transform.targets import Wanted
from pl_polar.validation.arrays import Numbers, read_numbers
from pl_polar.validation.tensors import has_value, is_jax_float, is_trainable

_MATRICES = qml.QubitUnitary, qml.DiagonalQubitUnitary, qml.BlockEncode
_ARRAYS = *_MATRICES, qml.StatePrep, qml.MPSPrep, qml.MottonenStatePreparation
_CONTAINERS = qml.QSVT, qml.ops.Prod, qml.ops.op_math.ChangeOpBasis, qml.ControlledSequence, qml.QuantumPhaseEstimation
_PREPARING_TEMPLATES = qml.MottonenStatePreparation, qml.ArbitraryStatePreparation, qml.CosineWindow, qml.Superposition
_IDLE = qml.Identity, qml.Barrier, qml.Snapshot, qml.GlobalPhase
_MOST_JOINED_WIRES = 10  # up to here, controls become part of the matrix, which gives shorter circuits
_MOST_TEMPLATE_WIRES = 14  # of a preparing template, which is simulated to find its state


class _Context(NamedTuple):
    """The controls and the adjoint that an operator stands inside."""

    controls: Wires = Wires([])
    values: tuple[int, ...] = ()
    inverse: bool = False

    def around(self, op: Operator) -> Operator:
        op = qml.adjoint(op) if self.inverse else op
        return qml.ctrl(op, self.controls, self.values) if self.controls else op


def is_constant(op: Operator) -> bool:
    """JAX marks no array as trainable, so its angles never count as constant, nor do its matrices under a shift."""
    if op.batch_size is not None or not all(has_value(datum) and not is_trainable(datum) for datum in op.data):
        return False
    if not any(map(is_jax_float, op.data)):
        return True
    leaves = [part for part in nested_operators(op) if any(map(is_jax_float, part.data)) and not _wraps(part)]
    return all(isinstance(part, _ARRAYS) for part in leaves) and not feeds_gradient_transform()


def holds_arrays(op: Operator) -> bool:
    """Whether any of its data are matrices or states, and not angles."""
    if not op.hyperparameters and not isinstance(op, qml.ops.CompositeOp):
        return isinstance(op, _ARRAYS)
    return any(isinstance(part, (*_ARRAYS, qml.Superposition, Composite)) for part in nested_operators(op))


def begins_with_preparation(ops: Sequence[Operator], seen: set[Hashable]) -> set[Hashable]:
    """The wires, other than those ``seen`` already, whose first gate prepares a state, perhaps inside a template."""
    found = set[Hashable]()
    for op in ops:
        if seen.issuperset(op.wires):
            continue
        if isinstance(op, (qml.operation.StatePrepBase, qml.MPSPrep, *_PREPARING_TEMPLATES)):
            found.update(wire for wire in op.wires if wire not in seen)
        elif not op.has_matrix and not isinstance(op, qml.ops.SymbolicOp | Composite) and op.has_decomposition:
            found |= begins_with_preparation(op.decomposition(), seen)
        note_use(seen, op)
    return found


def _wraps(op: Operator) -> bool:
    return isinstance(op, qml.ops.Adjoint | qml.ops.Controlled | qml.ops.Pow | qml.ops.Conditional | qml.ops.Prod)


def _under_control(columns: np.ndarray, values: Sequence[int]) -> np.ndarray:
    """The columns of the controlled operator, with the controls as the last qubits."""
    chosen = np.zeros([2] * len(values))
    chosen[tuple(values)] = 1
    return np.kron(columns, np.diag(chosen.ravel())) + np.kron(np.eye(*columns.shape), np.diag(1 - chosen.ravel()))


def note_use(used: set[Hashable], op: Operator) -> None:
    """Keep ``used`` the set of the wires that may have left 0."""
    if isinstance(op, qml.ops.MidMeasure) and op.reset:
        used.difference_update(op.wires)
    elif not isinstance(op, _IDLE):
        used.update(op.wires)


def _holds_matrix(op: Operator) -> bool:
    if isinstance(op, qml.ops.Adjoint | qml.ops.Controlled | qml.ops.Pow):
        return _holds_matrix(op.base)
    return isinstance(op, _MATRICES) or (isinstance(op, _CONTAINERS) and any(map(_holds_matrix, op.decomposition())))


def _unitary(op: Operator) -> np.ndarray:
    if isinstance(op, qml.ops.Pow) and isinstance(op.z, Integral):  # a high power would magnify the base's rounding
        power = Factors.of_matrix(np.linalg.matrix_power(_unitary(op.base), int(op.z)))
        return power.matrix(np.ones(2 ** len(op.wires)))
    return checked_unitary("The circuit", as_constant(op.name, op), max(rounding_in([[op]]), DOUBLE_ROUNDING))


def _state(op: Operator) -> Wanted:
    if isinstance(op, qml.MPSPrep):
        return of_stock_operator("The circuit", op)
    if isinstance(op, qml.StatePrep):
        vector = read_numbers(op.name, op.data[0]).values.ravel()
        require_unit_vector("The circuit", Numbers(vector, max(rounding_in([[op]]), DOUBLE_ROUNDING)))
    else:
        tape = qml.tape.QuantumScript([as_constant(op.name, op)], [qml.state()])
        vector = qml.execute([tape], qml.device("default.qubit", wires=op.wires), diff_method=None)[0]
    return (vector / np.linalg.norm(vector))[:, None]


class Replacer:
    def __init__(
        self,
        table_for: Callable[[Wanted, float, Edges | None], Table],
        used: set[Hashable] | None,
        has_templates: bool,
        graph: Graph,
    ) -> None:
        """``table_for`` also gets the share of the allowed loss that the circuit may have."""
        self._table_for, self._graph = table_for, graph
        self._used = None if used is None else set(used)  # the wires that may have left 0, or None if any may have
        self._has_templates = has_templates

    def _gates(self, op: Operator, context: _Context, is_state: bool) -> list[Operator]:
        wires, edges_for = op.wires, self._graph.edges_for
        is_joined = len(wires) + len(context.controls) <= _MOST_JOINED_WIRES
        if isinstance(op, qml.DiagonalQubitUnitary) and len(wires) > _MOST_JOINED_WIRES:
            entries = read_numbers(op.name, op.data[0])
            if (defect := np.abs(np.abs(entries.values) - 1).max()) > entries.tolerance:
                raise ValueError(f"{op.name} is {defect:.3g} from unitary. Pass entries of modulus 1.")
            table = diagonal_table(entries.values)
        elif not isinstance(wanted := _state(op) if is_state else _unitary(op), np.ndarray):
            table, wires, is_joined = self._table_for(wanted, 1, edges_for(wanted.wires)), wanted.wires, False
        elif is_joined and context.controls:
            # The controls dilute a loss. A controlled state has no fidelity of its own, so it stays exact.
            share = 0 if is_state else 0.5 ** len(context.controls)
            wires = wires + context.controls
            table = self._table_for(_under_control(wanted, context.values), share, edges_for(wires))
        else:
            table = self._table_for(wanted, 1, edges_for(wires))
        gates = table_gates(table, wires)
        if context.controls and not is_joined:
            gates = elementary_gates(Conditioned(Circuit(gates, wires), context.controls, context.values))
        if self._graph.pairs is not None:
            everywhere = self._graph.wires
            gates = table_gates(self._graph.directed(table_of(Circuit(gates, everywhere), everywhere)), everywhere)
        return handed_out(inverted(gates) if context.inverse else gates)

    def _of_parts(self, parts: Sequence[Operator], context: _Context) -> list[Operator] | None:
        parts = parts[:: -1 if context.inverse else 1]
        found = [self.replacement(part, context) for part in parts]
        if all(gates is None for gates in found):
            return None
        return [gate for part, gates in zip(parts, found, strict=True) for gate in gates or [context.around(part)]]

    def _is_preparation(self, op: Operator, context: _Context) -> bool:
        if self._used is None or not self._used.isdisjoint(op.wires) or context.inverse:
            return False
        is_template = isinstance(op, _PREPARING_TEMPLATES) and len(op.wires) <= _MOST_TEMPLATE_WIRES
        return isinstance(op, qml.StatePrep | qml.MPSPrep) or (self._has_templates and is_template)

    def _replacement(self, op: Operator, context: _Context) -> list[Operator] | None:
        """The gates for ``op`` in its context, or ``None`` if nothing in it is to be replaced."""
        if isinstance(op, qml.ops.Conditional):
            gates = self._replacement(op.base, context)
            return gates and [qml.ops.Conditional(op.meas_val, gate) for gate in _on_wires(gates, op.wires[0])]
        if isinstance(op, qml.ops.Adjoint):
            return self._replacement(op.base, context._replace(inverse=not context.inverse))
        if isinstance(op, qml.ops.Controlled):
            values = (*context.values, *map(int, op.control_values))
            return self._replacement(op.base, _Context(context.controls + op.control_wires, values, context.inverse))
        if isinstance(op, _CONTAINERS):
            return self._of_parts(op.decomposition(), context)
        if isinstance(op, qml.ops.Pow) and _holds_matrix(op):
            if (
                is_constant(op)
                and not has_two_meanings(op)
                and len(op.wires) <= _MOST_JOINED_WIRES
                and has_value(op.z)
                and not is_trainable(op.z)
            ):
                return self._gates(op, context, False)
            if isinstance(op.z, Integral):
                return self._of_parts([op.base if int(op.z) > 0 else qml.adjoint(op.base)] * abs(int(op.z)), context)
        is_state = self._is_preparation(op, context)
        return (
            self._gates(op, context, is_state) if (is_state or isinstance(op, _MATRICES)) and is_constant(op) else None
        )

    def replacement(self, op: Operator, context: _Context | None = None) -> list[Operator] | None:
        gates = self._replacement(op, context or _Context())
        self.note_use(op)
        return gates

    def note_use(self, op: Operator) -> None:
        if self._used is not None:
            note_use(self._used, op)


def _on_wires(gates: list[Operator], wire: Hashable) -> list[Operator]:
    """The gates with each global phase as gates on a wire, which every way of measuring in mid-circuit can control."""
    return [
        part for gate in gates for part in (phase_on_wire(gate.data[0], wire) if gate.name == "GlobalPhase" else [gate])
    ]
