"""Our gates for ``qml.specs``, which would take a matrix shortcut for a general unitary."""

from pennylane.operation import Operator

from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.versions import register_with_specs
from pl_polar.ops.export.depth import depth_of
from pl_polar.ops.export.resources import gate_counts
from pl_polar.ops.gates.circuit import ELEMENTARY
from pl_polar.ops.gates.controlled_rotation import ControlledRotation
from pl_polar.ops.gates.dense import Dense


class _Gates:
    """What ``qml.specs`` reads. The depth needs the real gates, so it waits until it is asked for."""

    @unqueued
    def __init__(self, op: Operator) -> None:
        self._op = op.hyperparameters["source"] if isinstance(op, Dense) else op
        counts = gate_counts(self._op)
        self.gate_types = {name: counts[name] for name in sorted(ELEMENTARY) if counts[name]}
        single = sum(self.gate_types.values()) - counts["CNOT"] - counts["GlobalPhase"]
        sizes = {0: counts["GlobalPhase"], 1: single, 2: counts["CNOT"]}
        self.gate_sizes = {size: count for size, count in sizes.items() if count}

    @property
    def depth(self) -> int:
        return depth_of(self._op)


for _kind in (Composite, ControlledRotation, Dense):
    register_with_specs(_kind, lambda op: _Gates(op))
