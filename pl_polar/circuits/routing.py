"""Putting a short circuit on a coupling by swaps, of which most merge into the circuit's own blocks.

A swap takes three CNOTs alone, but only one more beside a block of one or two CNOTs. A beam search chooses the order of
the blocks that commute, and the swaps, so that every qubit ends where the circuit should leave it.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit
from pl_polar.circuits.axis_form import AxisCircuit
from pl_polar.circuits.coupling import Edges, distances, routed, undirected
from pl_polar.circuits.gate_table import Table, cnots_in
from pl_polar.circuits.small_gates import SWAP_MATRIX
from pl_polar.circuits.swaps import without_swaps
from pl_polar.circuits.two_qubit import consolidated, fewest_cnots, merged, runs_of, tidied, with_cnots

_MOST_QUBITS, _MOST_CNOTS = 10, 80
_BEAM = 60  # partial circuits kept for each count of CNOTs
_SWAP_CNOTS = 3
_CNOTS_PER_STEP = 0.7  # expected for each edge that a qubit has still to travel; set on Fourier and random circuits


class _PartialRouting(NamedTuple):
    done: int
    """A bit for each block that was applied."""
    places: tuple[int, ...]
    """Where each qubit's state is now."""
    steps: tuple[tuple[int, int, int, bool], ...]
    """Each step's block, or −1 for a lone swap; its two places; and whether it swaps them."""


class _Router:
    def __init__(self, circuit: AxisCircuit, goal: list[int], edges: Edges) -> None:
        runs, qubits = runs_of(circuit.pairs), len(circuit.ends)
        self.goal, self.edges, self.apart = goal, undirected(edges), distances(edges, qubits).tolist()
        self.pairs, layers = [circuit.pairs[run[0]] for run in runs], circuit.layers(runs)
        self.gates = np.array([circuit.matrix(run) for run in runs]).reshape(-1, 4, 4)
        self.prices = np.transpose([fewest_cnots(self.gates), fewest_cnots(SWAP_MATRIX @ self.gates)]).tolist()
        self.needs = [
            sum(1 << k for k, other in enumerate(layers) if any(other.get(q, np.inf) < own[q] for q in own))
            for own in layers
        ]

    def _ready(self, done: int) -> list[int]:
        return [k for k, needs in enumerate(self.needs) if not done >> k & 1 and not needs & ~done]

    def _children(self, partial: _PartialRouting) -> Iterator[tuple[int, _PartialRouting]]:
        done, places, steps = partial

        def swapped(a: int, b: int) -> tuple[int, ...]:
            return tuple(b if place == a else a if place == b else place for place in places)

        for block in self._ready(done):
            a, b = (places[qubit] for qubit in self.pairs[block])
            if self.apart[a][b] == 1:
                plain, with_swap = self.prices[block]
                yield max(1, plain), _PartialRouting(done | 1 << block, places, (*steps, (block, a, b, False)))
                yield (
                    max(1, with_swap),
                    _PartialRouting(done | 1 << block, swapped(a, b), (*steps, (block, a, b, True))),
                )
        for a, b in self.edges:
            yield _SWAP_CNOTS, _PartialRouting(done, swapped(a, b), (*steps, (-1, a, b, True)))

    def _cnots_to_come(self, partial: _PartialRouting) -> float:
        done, places, _ = partial
        waiting = [k for k in range(len(self.pairs)) if not done >> k & 1]
        gaps = [self.apart[places[a]][places[b]] - 1 for a, b in (self.pairs[k] for k in self._ready(done))]
        homeward = sum(self.apart[place][home] for place, home in zip(places, self.goal, strict=True))
        swaps = _SWAP_CNOTS * min(gaps, default=0) + _CNOTS_PER_STEP * homeward
        return sum(self.prices[k][0] + _CNOTS_PER_STEP for k in waiting) + swaps

    def best(self, limit: int) -> _PartialRouting | None:
        """The first finished circuit, taking the counts of CNOTs in turn, up to but not including ``limit``."""
        by_count, seen = defaultdict[int, list[_PartialRouting]](list), set[object]()
        by_count[0].append(_PartialRouting(0, tuple(range(len(self.goal))), ()))
        for count in range(limit):
            fresh = {each[:2]: each for each in by_count.pop(count, []) if each[:2] not in seen}
            for partial in sorted(fresh.values(), key=self._cnots_to_come)[:_BEAM]:
                if partial.done.bit_count() == len(self.pairs) and list(partial.places) == self.goal:
                    return partial
                seen.add(partial[:2])
                for price, child in self._children(partial):
                    by_count[count + price].append(child)
        return None


def _by_swaps(circuit: CnotCircuit, edges: Edges, limit: int) -> CnotCircuit | None:
    """The same unitary with every CNOT on an edge, if the search finds it in fewer than ``limit`` CNOTs."""
    blocks, goal = without_swaps(merged(circuit))
    form = AxisCircuit.of(consolidated(with_cnots(blocks, fewest_cnots(blocks.gates))))
    if not form.pairs or (found := (router := _Router(form, goal, edges)).best(limit)) is None:
        return None
    gates = []
    for block, _, _, swaps in found.steps:
        # The one-qubit gates that ended the circuit now begin it, so every block turns with them.
        turn = np.kron(*form.ends[list(router.pairs[block])])
        gate = turn @ router.gates[block] @ turn.conj().T if block >= 0 else np.eye(4)
        gates.append(SWAP_MATRIX @ gate if swaps else gate)
    result = merged(BlockCircuit(tuple(step[1:3] for step in found.steps), form.ends, np.array(gates, dtype=complex)))
    return with_cnots(result, fewest_cnots(result.gates))


def shortest_routing(table: Table, edges: Edges, qubits: int) -> Table:
    """The same unitary with every CNOT on an edge, by bridges or, if the circuit is short, by swaps."""
    bridged = routed(table, edges, qubits)
    if bridged is table or qubits > _MOST_QUBITS or cnots_in(table) > _MOST_CNOTS:
        return bridged
    swapped = _by_swaps(CnotCircuit.of_table(table, qubits), edges, cnots_in(tidied(bridged, qubits)))
    return bridged if swapped is None else swapped.table()
