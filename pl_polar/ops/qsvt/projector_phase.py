"""The phase between two queries."""

from collections.abc import Hashable, Sequence

import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.variables import Variable, in_double_precision
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.controlled_rotation import controlled_rotation
from pl_polar.ops.gates.multiplexer import Multiplexer


class ProjectorPhase(Composite):
    """exp(±iφ(2Π − 1)), where Π asks that the ancillas be 0, and the sign wire picks + (on 0) or − (on 1)."""

    caption = "Π"
    angle: float

    def __init__(self, angle: float, ancilla_wires: WiresLike, sign_wire: Hashable) -> None:
        super().__init__(Wires([*ancilla_wires, sign_wire]), angle=float(angle))

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: object = None) -> str:
        return (base_label or self.caption) + ("" if decimals is None else f"({self.angle:.{decimals}f})")

    def _adjoint(self) -> "ProjectorPhase":
        return self.replace(angle=-self.angle)

    def _gates(self) -> Sequence[Operator]:
        ancillas, sign = self.wires.labels[:-1], self.wires[-1:]
        if not ancillas:
            return [qml.RZ(-2 * self.angle, sign)]
        inside = controlled_rotation(qml.RZ(-4 * self.angle, sign), ancillas, [0] * len(ancillas))
        return [qml.RZ(2 * self.angle, sign), inside]


def trained_phase(angle: TensorLike, ancillas: Sequence[Hashable], sign: Hashable) -> Circuit:
    """A :class:`ProjectorPhase` whose angle is a tensor."""
    table = qml.math.reshape(in_double_precision(angle), (1,))
    outside, inside = (Circuit([Multiplexer([], sign, rz=Variable(scale * table))]) for scale in (2, -4))
    return Circuit([outside, Conditioned(inside, ancillas, [0] * len(ancillas)) if ancillas else inside], caption="Π")
