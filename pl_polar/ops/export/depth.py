"""A circuit's depth, without unrolling what repeats.

Entry [i, j] of an operator's delays is the most gates on a path from wire j's start to wire i's end. They compose
as matrices do, with maximum for sum and sum for product.
"""

from collections.abc import Sequence

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import derived
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Repeat, is_own
from pl_polar.ops.qsvt.sequence import QSVTSequence


def _then(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (second[:, :, None] + first).max(axis=1)


def _in_sequence(ops: Sequence[Operator], wires: Wires, least: int) -> np.ndarray:
    delays = np.where(np.eye(len(wires)), 0, -np.inf)
    for op in ops:
        rows = wires.indices(op.wires)
        if is_own(op) and rows:
            delays[rows] = _then(
                delays[rows], _DELAYS[least](op) if isinstance(op, Composite) else _of_gates(op, least)
            )
        elif len(rows) >= least and op.name != "GlobalPhase":
            delays[rows] = delays[rows].max(axis=0) + 1
    return delays


def _power(delays: np.ndarray, count: int) -> np.ndarray:
    if count == 0:
        return np.where(np.eye(len(delays)), 0, -np.inf)
    half = _power(_then(delays, delays), count // 2)
    return _then(half, delays) if count % 2 else half


def _of_gates(op: Operator, least: int) -> np.ndarray:
    if isinstance(op, Repeat) and not op.inverse:
        return _power(_DELAYS[least](op.target), op.count)
    if isinstance(op, QSVTSequence) and not op.inverse:
        entering, leaving = (op.projectors.phase(np.float64(1), side) for side in (0, 1))
        first = _in_sequence([entering, op.UA, leaving], op.wires, least)
        period = _in_sequence([op.UA.adjoint(), entering, op.UA, leaving], op.wires, least)
        return _then(first, _power(period, len(op.projectors) // 2 - 1))
    return _in_sequence(op.gates(), op.wires, least)


_DELAYS = {1: derived(lambda op: _of_gates(op, 1)), 2: derived(lambda op: _of_gates(op, 2))}
"""By the least number of wires of a gate that counts."""


@unqueued
def depth_of(op: Operator, least: int = 1) -> int:
    """The most one-qubit gates and CNOTs on any path through one of the library's operators."""
    return int(_in_sequence([op], op.wires, least).max(initial=0))
