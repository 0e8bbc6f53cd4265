"""A global phase that no noise rule for a set of wires fires on."""

import sys
from collections.abc import Hashable, Sequence
from types import FrameType

import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.work_wires import ChecksWorkWires

_NOWHERE = Wires(["no wire of any circuit"])


class GlobalPhase(ChecksWorkWires, qml.GlobalPhase):
    """The stock phase has no wires, so it meets every ``qml.noise.wires_in``, whose channel then has no wire to act on.

    A phase on a real wire would draw noise that no device has. So those conditions alone are shown a wire that no
    circuit has, also when they ask through a wrapper such as ``qml.adjoint``.
    """

    @property
    def wires(self) -> Wires:
        asker: FrameType | None = sys._getframe(1)
        while asker and asker.f_code.co_name == "wires":
            asker = asker.f_back
        return _NOWHERE if asker and asker.f_globals.get("__name__") == "pennylane.noise.conditionals" else self._wires

    def adjoint(self) -> "GlobalPhase":
        return GlobalPhase(-1 * self.data[0])

    def pow(self, z: float) -> list["GlobalPhase"]:
        return [GlobalPhase(z * self.data[0])]


def phase_on_wire(angle: TensorLike, wire: Hashable) -> list[Operator]:
    """Gates on one wire that equal ``GlobalPhase(angle)``."""
    return [qml.RZ(2 * angle, [wire]), qml.PhaseShift(-2 * angle, [wire])]


def with_noiseless_phases(gates: Sequence[Operator]) -> Sequence[Operator]:
    if qml.capture.enabled():  # a compiler knows only the stock phase
        return gates
    return [unqueued(GlobalPhase)(*gate.data) if gate.name == "GlobalPhase" else gate for gate in gates]
