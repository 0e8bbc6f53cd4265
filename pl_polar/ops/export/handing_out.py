"""Our plain gates, made ready to stand in a user's circuit."""

from collections.abc import Sequence

from pennylane.operation import Operator

from pl_polar.compiler.chips.native import Placed
from pl_polar.ops.base.composite import FORMS_BY_DECOMPOSER, Composite, inverted
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.export.estimator import mark_for_estimator
from pl_polar.ops.export.native import native_gates
from pl_polar.ops.export.resources import listed_gates
from pl_polar.ops.gates.guarded import Guarded, guarded_gates
from pl_polar.ops.gates.phase import with_noiseless_phases


def handed_out(gates: Sequence[Operator]) -> list[Operator]:
    """The gates in the form that PennyLane's noise transforms and its estimator treat correctly."""
    mark_for_estimator(gates)
    return list(with_noiseless_phases(gates))


@unqueued
def plain_gates(op: Composite, placed: Placed | None) -> list[Operator]:
    """One-qubit gates, global phases, and CNOTs or the entangler of the chip on which ``op`` is placed."""
    if op.inverse:
        return inverted(plain_gates(op.adjoint(), placed))
    if isinstance(op, Guarded):
        return guarded_gates(plain_gates(op.target, placed), op.zero.array[0], op.wires)
    return listed_gates(op) if placed is None else native_gates(placed, op.wires)


def _for_noise(op: Composite) -> list[Operator]:
    return handed_out(plain_gates(op, op.placed))


FORMS_BY_DECOMPOSER.update(add_noise=_for_noise, insert=_for_noise)
