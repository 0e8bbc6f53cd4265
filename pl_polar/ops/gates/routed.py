"""Circuits for devices whose qubits are not all coupled."""

from collections.abc import Sequence

import pennylane as qml
from pennylane.operation import Operator

from pl_polar.circuits.coupling import Edges, bridge
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.gates.circuit import elementary_gates


class Routed(Composite):
    """``target`` with every CNOT on one of ``edges``, which are (control, target) positions in its wires."""

    target: Composite
    edges: Edges

    def __init__(self, target: Composite, edges: Edges) -> None:
        super().__init__(target.wires, target=target, edges=edges, caption=target.caption)

    def _bridged(self, cnot: Operator) -> list[Operator]:
        pairs = bridge(*self.wires.indices(cnot.wires), self.edges, len(self.wires))
        return [gate for pair in pairs for gate in self._directed(pair)]

    def _directed(self, pair: tuple[int, int]) -> list[Operator]:
        """Hadamards on both wires turn a CNOT round, where only the other direction is allowed."""
        if pair in self.edges:
            return [qml.CNOT(self.wires.subset(pair))]
        hadamards = [qml.Hadamard(self.wires.subset([place])) for place in pair]
        return [*hadamards, qml.CNOT(self.wires.subset(pair[::-1])), *hadamards]

    def _gates(self) -> Sequence[Operator]:
        gates = elementary_gates(self.target)
        return [part for gate in gates for part in (self._bridged(gate) if gate.name == "CNOT" else [gate])]
