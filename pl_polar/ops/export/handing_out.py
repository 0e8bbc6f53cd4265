"""Our plain gates, made ready to stand in a user's circuit."""

from collections.abc import Sequence

from pennylane.operation import Operator

from pl_polar.ops.export.estimator import mark_for_estimator
from pl_polar.ops.gates.phase import with_noiseless_phases


def handed_out(gates: Sequence[Operator]) -> list[Operator]:
    """The gates in the form that PennyLane's noise transforms and its estimator treat correctly."""
    mark_for_estimator(gates)
    return list(with_noiseless_phases(gates))
