"""The states of a broadcast circuit, all at once."""

from collections.abc import Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator, StatePrepBase
from pennylane.wires import Wires

from pl_polar.linalg.arrays import split_norms
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.oracles.foreign import read_circuit, rounding_in
from pl_polar.ops.oracles.lowering import as_constant, parts_of, require_real_angles, require_unit_vector
from pl_polar.ops.oracles.select import batch_entry
from pl_polar.simulation.kernels import evolve, flagged_view, leading
from pl_polar.validation.arrays import Numbers

_MOST_MATRIX_WIRES = 2


class _Batch:
    """States with one axis per wire, and a last axis for the batch."""

    def __init__(self, name: str, wires: Wires, count: int, rounding: float) -> None:
        self.name, self.rounding, self.touched = name, rounding, Wires([])
        self.axes = {wire: axis for axis, wire in enumerate(wires)}
        self.state = np.zeros((*[2] * len(wires), count), dtype=complex)
        self.state[(0,) * len(wires)] = 1

    def _prepare(self, op: qml.StatePrep) -> None:
        units, norms = split_norms(np.asarray(op.data[0], dtype=complex))
        require_unit_vector(self.name, Numbers(op.data[0][np.abs(norms - 1).argmax()], self.rounding))
        rest = flagged_view(self.state, self.axes, op.wires, op.wires).copy()
        amplitudes = units.T.reshape(*[2] * len(op.wires), *[1] * (len(self.axes) - len(op.wires)), -1)
        leading(self.state, self.axes, op.wires)[...] = amplitudes * rest

    def _turn(self, op: Operator) -> None:
        require_real_angles(self.name, op)
        view = leading(self.state, self.axes, op.wires)
        columns, matrices = view.reshape(2 ** len(op.wires), -1, view.shape[-1]), op.matrix().T
        view[...] = np.einsum("jib,jrb->irb", matrices, columns).reshape(view.shape)

    def apply(self, op: Operator) -> None:
        is_rotation = not isinstance(op, qml.ops.Exp | qml.ops.CompositeOp) and not any(op.ndim_params)
        is_vector_or_matrix = isinstance(op, StatePrepBase | qml.MottonenStatePreparation | qml.QubitUnitary)
        if op.batch_size is None:
            evolve(read_circuit(self.name, op), self.state, self.axes)
        elif op.name == "GlobalPhase":
            self.state *= np.exp(-1j * op.data[0])
        elif isinstance(op, qml.StatePrep) and not Wires.shared_wires([op.wires, self.touched]):
            self._prepare(op)
        elif is_rotation and op.has_matrix and len(op.wires) <= _MOST_MATRIX_WIRES:
            self._turn(op)
        elif op.has_decomposition and not is_vector_or_matrix and not isinstance(op, qml.ops.Exp):
            for part in parts_of(op):
                self.apply(part)
        else:
            for place in range(self.state.shape[-1]):
                evolve(read_circuit(self.name, batch_entry(op, place)), self.state[..., place : place + 1], self.axes)
        self.touched = Wires.all_wires([self.touched, op.wires])


@unqueued
def broadcast_rows(name: str, ops: Sequence[Operator], wires: Wires, count: int) -> np.ndarray:
    """The ``count`` states that these operators prepare on ``wires``, as rows."""
    batch = _Batch(name, wires, count, rounding_in([ops]))
    for op in ops:
        batch.apply(as_constant(name, op))
    return batch.state.reshape(-1, count).T
