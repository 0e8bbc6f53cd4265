"""The pairs of a circuit's wires that the transform's CNOTs may join."""

import reprlib
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.coupling import (
    Edges,
    both_ways,
    directed,
    distances,
    edges_within,
    line,
    listed_pairs,
    routed,
    undirected,
)
from pl_polar.circuits.gate_table import Table, cnot_pairs, cnot_table
from pl_polar.ops.gates.unitary import table_gates

LabelCouplingLike: TypeAlias = str | Iterable[Sequence[Hashable]] | None
LabelCoupling: TypeAlias = frozenset[tuple[Hashable, Hashable]] | str | None


def read_label_coupling(value: LabelCouplingLike) -> LabelCoupling:
    if value is None or (isinstance(value, str) and value == "line"):
        return value
    try:
        pairs = frozenset((a, b) for a, b in listed_pairs(value))
        if all(a != b for a, b in pairs):
            return pairs
    except (TypeError, ValueError):
        pass
    raise ValueError(f"coupling cannot be {reprlib.repr(value)}. Pass 'line', or pairs of two different wire labels.")


class Graph:
    """A coupling, on the places of ``wires``. A route through another wire would add that wire to the circuit."""

    def __init__(self, coupling: LabelCoupling, wires: Wires) -> None:
        self.wires = wires
        self._places = places = {wire: place for place, wire in enumerate(wires)}
        self.pairs: Edges | None = None if coupling is None else both_ways(line(len(wires)))
        if isinstance(coupling, frozenset):
            self.pairs = tuple(sorted((places[a], places[b]) for a, b in coupling if a in places and b in places))

    def edges_for(self, wires: Wires) -> Edges | None:
        """The pairs that a search on these wires should keep to, by their places among them."""
        qubits = [self._places[wire] for wire in wires if wire in self._places]
        if (
            self.pairs is None
            or len(qubits) < len(wires)
            or np.isinf(distances(self.pairs, len(self.wires))[np.ix_(qubits, qubits)]).any()
        ):
            return None
        return edges_within(qubits, undirected(self.pairs))

    def holds(self, table: Table) -> bool:
        return self.pairs is None or set(cnot_pairs(table)) <= set(self.pairs)

    def _without_path(self, table: Table) -> list[tuple[int, int]]:
        if self.pairs is None:
            return []
        return [pair for pair in cnot_pairs(table) if np.isinf(distances(self.pairs, len(self.wires))[pair])]

    def connects(self, table: Table) -> bool:
        return not self._without_path(table)

    def routed(self, table: Table) -> Table:
        """The same unitary with every CNOT on a pair, in either direction."""
        if self.pairs is None:
            return table
        for a, b in self._without_path(table):
            raise ValueError(
                f"coupling has no path from wire {self.wires[a]!r} to wire {self.wires[b]!r} through the circuit's "
                f"wires {reprlib.repr(self.wires.tolist())}. List pairs of those labels, or apply qml.Identity to the "
                "wires between."
            )
        return routed(table, self.pairs, len(self.wires))

    def directed(self, table: Table) -> Table:
        """The same unitary with every CNOT on a pair, in a direction in which the pair is listed."""
        return table if self.holds(table) else directed(self.routed(table), self.pairs or ())

    def on_pairs(self, gate: Operator) -> list[Operator]:
        """Any gate but a CNOT stays as it is."""
        if gate.name != "CNOT" or self.pairs is None:
            return [gate]
        return table_gates(self.directed(cnot_table([self.wires.indices(gate.wires)])), self.wires)
