"""Fixed sequences of operators."""

from collections.abc import Sequence

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.ops.base.aliases import WireMap, WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.frozen import Digested
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.variables import Visit, variables_in
from pl_polar.ops.base.versions import Census
from pl_polar.ops.gates.controlled_rotation import ControlledRotation
from pl_polar.ops.gates.dense import Dense

ELEMENTARY = frozenset({"RX", "RY", "RZ", "Hadamard", "PauliX", "CNOT", "GlobalPhase"})
SIMULATION_ROUNDING = 1e-13
_FUSED_WIRES = 6


def is_own(op: Operator) -> bool:
    """Whether ``op`` has this library's ``gates()`` and ``census()``."""
    return isinstance(op, Composite | ControlledRotation)


class Steps(Digested):
    """The operators of a :class:`Circuit`, compared exactly, where ``qml.equal`` would allow 1e-5."""

    def __init__(self, ops: Sequence[Operator]) -> None:
        self.ops = tuple(ops)
        self.variables = variables_in(op for op in self.ops if isinstance(op, Composite))

    def with_visited_fields(self, visit: Visit) -> "Steps":
        return Steps([visit(op) for op in self.ops])

    def _contents(self) -> tuple[object, ...]:
        return tuple(
            op if isinstance(op, Composite) else (op.name, op.wires.labels, op.data, getattr(op, "control_values", 0))
            for op in self.ops
        )

    @unqueued
    def map_wires(self, wire_map: WireMap) -> "Steps":
        return Steps([op.map_wires(wire_map) for op in self.ops])

    def fastest(self) -> "Steps":
        return Steps([op.fastest() if isinstance(op, Composite) else op for op in self.ops])


class Circuit(Composite):
    """This library's operators and plain gates, in the order applied, under one name."""

    steps: Steps
    fast: bool = False
    rounding: float = SIMULATION_ROUNDING
    users_ops = ()  # the user's operators that the steps came from, for ``qml.estimator``; no part of its identity

    def __init__(self, ops: Sequence[Operator], wires: WiresLike = None, caption: str = "Circuit") -> None:
        wires = Wires.all_wires([op.wires for op in ops]) if wires is None else Wires(wires)
        steps = Steps(ops or [unqueued(qml.GlobalPhase)(0.0)])
        super().__init__(wires, steps=steps, caption=caption)

    def queue(self, context: qml.QueuingManager = qml.QueuingManager) -> "Circuit":
        for op in self.steps.ops:
            context.remove(op)
        return super().queue(context)

    @property
    def is_one_matrix(self) -> bool:
        """Whether the shortcut is the product of the steps."""
        small = self.fast and 0 < len(self.wires) <= _FUSED_WIRES
        return small and len(self.steps.ops) > 1 and not any(map(is_own, self.steps.ops))

    def _shortcut(self) -> Sequence[Operator]:
        if self.is_one_matrix:
            return Dense.of(self, qml.matrix(qml.tape.QuantumScript(self.steps.ops), wire_order=self.wires))
        return self.steps.ops

    def _gates(self) -> Sequence[Operator]:
        return [gate for op in self.steps.ops for gate in _elementary(op)]


def _elementary(op: Operator) -> list[Operator]:
    if is_own(op) or op.name in ELEMENTARY:
        return [op]
    if op.name == "CZ":  # its stock decomposition spends two CNOTs
        return [qml.Hadamard(op.wires[1:]), qml.CNOT(op.wires), qml.Hadamard(op.wires[1:])]
    return [gate for part in op.decomposition() for gate in _elementary(part)]


def elementary_gates(op: Operator) -> list[Operator]:
    """``op`` unrolled to one-qubit gates, CNOTs and global phases. A part that repeats is unrolled once."""
    unrolled: dict[int, tuple[Operator, list[Operator]]] = {}  # holding the operator keeps its id from being reused

    def unroll(part: Operator) -> list[Operator]:
        if not is_own(part):
            return [part]
        if id(part) not in unrolled:
            unrolled[id(part)] = part, [gate for inner in part.gates() for gate in unroll(inner)]
        return unrolled[id(part)][1]

    return unroll(op)


class Repeat(Composite):
    """``target``, applied ``count`` times."""

    target: Composite
    count: int

    def __init__(self, target: Composite, count: int) -> None:
        super().__init__(target.wires, target=target, count=count)

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: object = None) -> str:
        return super().label(base_label=base_label or f"{self.target.label()}^{self.count}")

    def _gates(self) -> Sequence[Operator]:
        return [self.target] * self.count

    def _census(self) -> Census:
        return [(self.target, self.count)]
