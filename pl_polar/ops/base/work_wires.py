"""Refusing a plan whose extra wires, which must start in 0, were left set by an earlier plan in the same circuit."""

from collections.abc import Callable, Sequence

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.ops.base.versions import queue_becoming_a_tape

_LEAVE_WIRES_ALONE = qml.Identity, qml.Barrier, qml.Snapshot, qml.GlobalPhase


def _may_clear(op: object) -> bool:
    if isinstance(op, qml.ops.MidMeasure):
        return op.reset or op.postselect is not None
    return not isinstance(op, _LEAVE_WIRES_ALONE)


def wires_left_set(needed: Wires) -> Wires:
    """Those of the wires on which the latest operator of the recording circuit is a plan that may leave them set."""
    queue, unsettled, found = qml.QueuingManager.active_context(), set(needed), set()
    for op, notes in reversed(queue.items()) if needed and queue is not None else ():
        if (touched := unsettled.intersection(getattr(op, "wires", ()))) and _may_clear(op):
            found |= touched.intersection(notes["left_set"]()) if "left_set" in notes else set()
            if not (unsettled := unsettled - touched):
                break
    return Wires([wire for wire in needed if wire in found])


def note_plan(ops: Sequence[Operator], left_set: Callable[[], Wires], taken: Wires) -> None:
    """Note, beside a plan's queued operators, which wires they may leave set, and which they found set."""
    for op in ops:
        qml.QueuingManager.update_info(op, left_set=left_set, taken=taken)


class ChecksWorkWires:
    """The check waits until the circuit is complete, since ``qml.adjoint`` or a template may yet take the operator."""

    @property
    def _queue_category(self) -> str:
        if (queue := queue_becoming_a_tape()) is not None and (taken := queue.get_info(self).get("taken")):
            raise ValueError(
                f"This plan needs the wires {taken.tolist()} in 0, but an earlier plan in the same circuit may have "
                "left them set. Give it wires of its own, as in plan.on(plan.input_wires, 'w'), or reset them first."
            )
        return "_ops"
