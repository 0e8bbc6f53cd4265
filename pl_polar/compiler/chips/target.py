"""What a circuit is made for, and so what it costs."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pl_polar.circuits.costs import CNOT_COSTS, Costs
from pl_polar.circuits.coupling import (
    Coupling,
    Edges,
    both_ways,
    edges_among,
    is_connected,
    line,
    listed_cnots,
    routed,
    undirected,
)
from pl_polar.circuits.gate_table import Table, cnot_pairs
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.chips.hardware import Hardware
from pl_polar.compiler.chips.native import Placed
from pl_polar.compiler.chips.placing import Chip, Demand, path_demand
from pl_polar.compiler.chips.waiting import layers_waited


@dataclass(frozen=True, eq=False)
class Target:
    """By default any two qubits may be joined, by a CNOT that never errs."""

    coupling: Coupling = None
    costs: Costs = CNOT_COSTS
    """The entangler, and its error. On a chip that error is a typical one, for circuits that are not placed yet."""
    chip: Chip | None = None
    most_qubits: float = math.inf
    _shapes: dict[tuple[Edges, int], bool] = field(default_factory=dict, init=False)

    @classmethod
    def of_hardware(cls, hardware: Hardware, fewest_qubits: int, most_qubits: int) -> "Target":
        chip = Chip(hardware, fewest_qubits, most_qubits)
        error = float(np.median([hardware._error_of(pair) for pair in chip.edges] or [0]))
        return cls(None, Costs(error, hardware.has_free_angle), chip)

    def has_room(self, qubits: int) -> bool:
        """Whether a coupling connects the first ``qubits`` positions."""
        if qubits > self.most_qubits or not isinstance(self.coupling, tuple):
            return qubits <= self.most_qubits
        return is_connected(tuple(edge for edge in self.coupling if max(edge) < qubits), qubits)

    def edges(self, order: Sequence[int]) -> Edges | None:
        """The pairs that a coupling joins, by their places in this order of all qubits."""
        return edges_among(order, listed_cnots(self.coupling, len(order)))

    def has_line(self, qubits: int) -> bool:
        return (edges := self.edges(range(qubits))) is None or set(line(qubits)) <= set(edges)

    def pairs(self, table: Table, qubits: int) -> Sequence[Pair]:
        """Those of the circuit's entangling gates."""
        return self.costs.form.of_table(table, qubits).pairs if self.costs.has_free_angle else cnot_pairs(table)

    def count(self, table: Table, qubits: int) -> int:
        return len(self.pairs(table, qubits))

    def survival(self, gates: int, placed: Placed | None = None) -> float:
        """The chance that no gate errs."""
        return self.costs.survival(gates) if placed is None else placed.survival

    def _has_shape(self, pairs: Edges, qubits: int) -> bool:
        assert self.chip is not None
        if (pairs, qubits) not in self._shapes:
            self._shapes[pairs, qubits] = bool(self.chip.places(Demand(dict.fromkeys(pairs, 1), [0.0] * qubits)))
        return self._shapes[pairs, qubits]

    def can_run(self, table: Table, qubits: int) -> bool:
        """Whether every pair of the circuit can be joined."""
        pairs = undirected(cnot_pairs(table))
        if self.chip is None:
            return qubits <= self.most_qubits and (
                (edges := self.edges(range(qubits))) is None or set(pairs) <= set(edges)
            )
        is_on_line = bool(pairs) and set(pairs) <= set(line(qubits))
        return (is_on_line and self._has_shape(line(qubits), qubits)) or self._has_shape(pairs, qubits)

    def routed(self, table: Table, qubits: int) -> Table:
        """The same unitary on pairs that can be joined, if there is room for it."""
        if not self.has_room(qubits) or self.can_run(table, qubits):
            return table
        return routed(table, self.edges(range(qubits)) or line(qubits), qubits)

    def placed(
        self, table: Table, reads: Sequence[float], prefers_path: bool, fresh: tuple[int, ...] = ()
    ) -> Placed | None:
        """The circuit on the chip's best qubits. A path leaves room to prepare an input that is entangled."""
        assert self.chip is not None
        pairs = self.pairs(table, len(reads))
        waits = layers_waited(pairs, len(reads), fresh)
        demands = [Demand(Counter((min(pair), max(pair)) for pair in pairs), reads, waits)]
        if prefers_path and set(undirected(pairs)) <= set(line(len(reads))):
            demands.insert(0, path_demand(reads, pairs, waits))
        places = (qubits for demand in demands for qubits in self.chip.places(demand))
        return next((Placed(table, self.chip.hardware, tuple(qubits), fresh) for qubits in places), None)

    def coupling_of(self, placed: Placed | None) -> Coupling:
        """The coupling that a finished plan keeps to."""
        if self.chip is None or placed is None or self.chip.joins_all:
            return self.coupling
        return both_ways(self.chip.edges_among(placed.qubits)) or None
