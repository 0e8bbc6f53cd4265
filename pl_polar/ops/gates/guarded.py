"""A circuit that was made from trainable tensors, and cannot pass their gradient on."""

from collections.abc import Sequence

import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.variables import Variable, in_double_precision
from pl_polar.ops.gates.multiplexer import Multiplexer


class Guarded(Composite):
    """``target``, and a rotation by a tensor of 0 whose backward pass raises. A device may drop a global phase."""

    target: Composite
    zero: Variable

    def __init__(self, target: Composite, zero: TensorLike) -> None:
        super().__init__(target.wires, target=target, zero=Variable(zero[None]), caption=target.label())

    def _gates(self) -> Sequence[Operator]:
        return [self.target, Multiplexer(Wires([]), self.wires[0], rz=self.zero)]


@unqueued
def guarded_gates(gates: Sequence[Operator], zero: TensorLike | None, wires: Wires) -> list[Operator]:
    """The same for plain gates. The 0 joins an angle if there is one, since one more gate would draw more noise."""
    if zero is None:
        return list(gates)
    for place, gate in enumerate(gates):
        if gate.name in ("RX", "RY", "RZ"):
            return [
                *gates[:place],
                type(gate)(zero + in_double_precision(gate.data[0]), gate.wires),
                *gates[place + 1 :],
            ]
    return [*gates, qml.RZ(zero, wires[:1])]
