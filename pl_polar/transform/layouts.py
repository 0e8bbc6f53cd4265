"""A short circuit with free angles, from which each call makes its gates in a few array operations."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qml
from cachetools import LRUCache
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import Table, joined
from pl_polar.compiler.rewriting.free_angles import FreeAngles, Terms, free_rows
from pl_polar.ops.export.handing_out import handed_out
from pl_polar.ops.gates.phase import phase_on_wire
from pl_polar.ops.gates.unitary import table_gates
from pl_polar.validation.tensors import Tensor, is_trainable


class _Kind(NamedTuple):
    """Parameters of one kind are stacked, so that no gradient or batch axis spreads to angles that have none."""

    interface: str
    batch: tuple[int, ...]
    is_trained: bool

    @classmethod
    def of(cls, value: Tensor, is_named: bool) -> "_Kind":
        has_gradient = is_trainable(value)
        is_plain = isinstance(value, np.ndarray | float) and not has_gradient
        interface = "numpy" if is_plain else qml.math.get_interface(value)
        return cls(interface, tuple(np.shape(value)), bool(has_gradient) or is_named)


class _Sums(NamedTuple):
    """The share that the parameters of one kind have in the angles of some gates."""

    kind: _Kind
    members: list[int]
    places: list[int]
    terms: np.ndarray
    """For each of those gates, places among the members."""
    factors: np.ndarray

    @classmethod
    def of(cls, kind: _Kind, members: list[int], sums: dict[int, Terms]) -> "_Sums":
        width, place_of = max(map(len, sums.values())), {member: place for place, member in enumerate(members)}
        terms, factors = np.zeros((len(sums), width), dtype=int), np.zeros((len(sums), width))
        for row, own in enumerate(sums.values()):
            terms[row] = np.resize([place_of[member] for member in own], width)
            factors[row, : len(own)] = list(own.values())
        return cls(kind, members, list(sums), terms, factors.reshape(*factors.shape, *[1] * len(kind.batch)))

    def angles(self, values: Sequence[Tensor]) -> list[Tensor]:
        own = [values[member] for member in self.members]
        stack = (
            np.array(own, dtype=float)
            if self.kind.interface == "numpy"
            else qml.math.stack(own, like=self.kind.interface)
        )
        return list(qml.math.sum(stack[self.terms] * qml.math.convert_like(self.factors, stack), axis=1))


class FreeLayout:
    def __init__(self, table: Table, free: FreeAngles, phase: Terms, wires: Wires, own: Wires) -> None:
        """The table is on the places of ``wires``, and stands for gates on the wires ``own``."""
        table, self._wire = joined([table]), own[0]
        self._gates = handed_out([*table_gates(table, wires), qml.GlobalPhase(0.0)])  # the last is the free phase
        self._sums = {place: free.terms(table[place, 3]) for place in np.flatnonzero(free_rows(table)).tolist()}
        self._phase = free.terms(free.tag(phase))
        self._by_kinds: LRUCache[tuple[_Kind, ...], list[_Sums]] = LRUCache(8)

    def __len__(self) -> int:
        return len(self._gates)

    def _sums_for(self, kinds: tuple[_Kind, ...]) -> list[_Sums]:
        found = []
        for kind in dict.fromkeys(kinds):
            members = [number for number, own in enumerate(kinds) if own == kind]
            shares = {
                place: share
                for place, terms in [*self._sums.items(), (len(self) - 1, self._phase)]
                if (share := {number: factor for number, factor in terms.items() if kinds[number] == kind})
            }
            # Even if the parameters cancel, the results must keep their batch axis and their gradient of 0.
            phase = shares.pop(len(self) - 1, {} if shares else {members[0]: 0.0})
            groups = shares, {len(self) - 1: phase} if phase else {}
            found += [_Sums.of(kind, members, sums) for sums in groups if sums]
        return found

    def _at(self, gate: Operator, angle: Tensor) -> list[Operator]:
        if gate is self._gates[-1] and angle.ndim:  # default.qubit cannot apply NumPy's phases to torch's states
            return phase_on_wire(angle, self._wire)
        return [type(gate)(angle, wires=gate.wires)]

    def gates(self, values: Sequence[Tensor], named: Sequence[bool]) -> tuple[list[Operator], set[int]]:
        """The circuit at these values, and the ``id`` of each gate whose angle is trainable."""
        kinds = tuple(map(_Kind.of, values, named))
        if kinds not in self._by_kinds:
            self._by_kinds[kinds] = self._sums_for(kinds)
        # A batch gets a rotation of its own, since parameter shift cannot train an angle that has a batch axis.
        angles = defaultdict[int, dict[object, tuple[Tensor, bool]]](dict)
        for sums in self._by_kinds[kinds]:
            group, is_trained = sums.kind[:2], sums.kind.is_trained
            for place, angle in zip(sums.places, sums.angles(values), strict=True):
                own = angles[place]
                own[group] = (own[group][0] + angle, True) if group in own else (angle, is_trained)
        gates, trained = list[Operator](), set[int]()
        for place, gate in enumerate(self._gates):
            if place in angles:
                for angle, is_trained in angles[place].values():
                    gates += (new := self._at(gate, angle))
                    trained.update(map(id, new) if is_trained else ())
            elif place < len(self) - 1:
                gates.append(gate)
        return gates, trained
