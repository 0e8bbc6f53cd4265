"""One circuit for |k⟩|0⟩ → |k⟩|φₖ⟩ from a circuit for each state.

What the circuits share is applied once, with no control. A rotation whose angle differs is multiplexed over the
index. Every other gate is repeated under control, once per state.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import SIMULATION_ROUNDING, Circuit, is_own
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.oracles.lowering import ROTATIONS, Batch, is_variable, lower, sealed
from pl_polar.storage import Stored

Column: TypeAlias = Sequence[Operator]
Lowered: TypeAlias = dict[int, tuple[Operator, list[list[Operator]]]]
"""By an operator's id: the operator, which keeps that id in use, and its gates for each entry of its batch."""


def _is_shared(column: Column) -> bool:
    """Constants are merged by value, and tensors only if they are one and the same."""
    first = column[0]
    if all(gate is first for gate in column):
        return True
    if any(is_variable(gate) or getattr(gate, "variables", ()) for gate in column):
        return False
    if any(map(is_own, column)):
        return all(is_own(gate) and gate.digest == first.digest for gate in column)
    return all((gate.name, gate.wires, gate.data) == (first.name, first.wires, first.data) for gate in column)


def _is_alike(column: Column) -> bool:
    first = column[0]
    if all(gate is first for gate in column):
        return True
    same_gate = not is_own(first) and all((gate.name, gate.wires) == (first.name, first.wires) for gate in column)
    return same_gate or _is_shared(column)


def _joined(column: Column, index: Wires) -> list[Operator]:
    """Gates of the same kind, one per state, as one shared gate or as rotations with a batch of angles."""
    first = column[0]
    if _is_shared(column):
        return [first]
    if first.name not in ROTATIONS:
        return _merged([[g for part in gate.decomposition() for g in lower("", part, 0)] for gate in column], index)
    angles = [gate.data[0] for gate in column]
    if (tensor := next((angle for angle in angles if not isinstance(angle, Real)), None)) is None:
        return [type(first)(np.array(angles).view(Batch), wires=first.wires)]
    stacked = qml.math.stack([0 * tensor + angle if isinstance(angle, Real) else angle for angle in angles])
    return [type(first)(stacked, wires=first.wires)]


def _branches(lists: Sequence[Sequence[Operator]], index: Wires) -> list[Operator]:
    readings = np.ndindex((2,) * len(index))
    bodies = zip(lists, readings, strict=False)
    return [Conditioned(Circuit(sealed(gates, Wires([]))), index, reading) for gates, reading in bodies if gates]


def _merged(lists: list[list[Operator]], index: Wires) -> list[Operator]:
    if len({len(gates) for gates in lists}) == 1:
        result = []
        for alike, run in itertools.groupby(zip(*lists, strict=True), _is_alike):
            columns = list(run)
            joined = (gate for column in columns for gate in _joined(column, index))
            result += list(joined) if alike else _branches(list(zip(*columns, strict=True)), index)
        return result
    head = list(itertools.takewhile(_is_alike, zip(*lists, strict=False)))
    rests = [gates[len(head) :] for gates in lists]
    tail = list(itertools.takewhile(_is_alike, zip(*map(reversed, rests), strict=False)))
    middles = [gates[: len(gates) - len(tail)] for gates in rests]
    before, after = ([gate for column in end for gate in _joined(column, index)] for end in (head, tail[::-1]))
    return [*before, *_branches(middles, index), *after]


def batch_size(name: str, ops: Sequence[Operator]) -> int | None:
    """How many circuits a broadcast one stands for."""
    sizes = {op.batch_size for op in ops} - {None}
    if len(sizes) > 1:
        raise ValueError(f"{name} holds batches of the sizes {sorted(sizes)}. Give them all one size.")
    return sizes.pop() if sizes else None


def batch_entry(op: Operator, place: int) -> Operator:
    """One operator of a batch, built anew. PennyLane's own copies of some gates keep the batch's size."""
    if op.batch_size is None:
        return op
    leaves, structure = op._flatten()
    is_wrapper = isinstance(op, qml.ops.SymbolicOp | qml.ops.CompositeOp)  # its own parameters are plain numbers
    axes = [0] * len(leaves) if is_wrapper else op.ndim_params

    def single(leaf: TensorLike, own_axes: int) -> object:
        if isinstance(leaf, Operator):
            return batch_entry(leaf, place)
        return leaf[place] if qml.math.ndim(leaf) > own_axes else leaf

    return type(op)._unflatten(tuple(map(single, leaves, itertools.chain(axes, itertools.repeat(0)))), structure)


@unqueued
def unbatched(ops: Sequence[Operator], count: int) -> list[list[Operator]]:
    """The circuits that a broadcast one stands for. They share the operators that have no batch."""
    return [[batch_entry(op, place) for op in ops] for place in range(count)]


@dataclass(frozen=True, eq=False)
class Selection(Stored):
    """The layout of an oracle for ``count`` states. With no index it is one plain circuit."""

    name: str
    count: int
    index: Wires
    system: Wires
    rounding: float
    caption: str
    broadcast: bool = False

    def circuit(
        self, circuits: Sequence[Sequence[Operator]], trained: Collection[int] = (), kept: Lowered | None = None
    ) -> Circuit:
        """From a circuit a state, or a broadcast one. ``trained`` has the ids of the operators with tensors.

        The others are lowered once for all calls that pass the same ``kept``.
        """
        stores: tuple[Lowered, Lowered] = ({} if kept is None else kept, {})

        def gates_of(op: Operator, place: int) -> list[Operator]:
            if id(op) not in (store := stores[id(op) in trained]):
                copies = unbatched([op], self.count) if self.broadcast and op.batch_size else [[op]]
                lists = [
                    lower(self._name(place + k), each, self.rounding, id(op) in trained)
                    for k, (each,) in enumerate(copies)
                ]
                store[id(op)] = op, lists
            return store[id(op)][1][place if self.broadcast and op.batch_size else 0]

        each_state = list(circuits) * (self.count if self.broadcast else 1)
        lists = [[gate for op in ops for gate in gates_of(op, place)] for place, ops in enumerate(each_state)]
        gates = sealed(_merged(lists, self.index), self.index)
        wires = Wires.all_wires([self.index, self.system, *(gate.wires for gate in gates)])
        rounding, users_ops = max(self.rounding, SIMULATION_ROUNDING), () if self.index else tuple(circuits[0])
        return Circuit(gates, wires, self.caption).replace(rounding=rounding, users_ops=users_ops)

    def _name(self, place: int) -> str:
        return f"{self.name}[{place}]" if self.index else self.name
