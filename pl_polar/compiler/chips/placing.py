"""The connected set of a chip's qubits on which a circuit errs least, by a beam search."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from pl_polar.circuits.coupling import Edges, line
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.chips.hardware import Hardware
from pl_polar.validation.limits import TooLargeError

_BEAM, _MOST_TRIES, _WIDER = 300, 3, 4  # a search that ends in dead ends alone is tried again with a wider beam
_BRANCHES = 6000  # for each wire; on a chip that joins many pairs, the beam is narrower
_PULSES_PER_GATE = 2
TYPICAL_GATES = 2
"""Per pair, for choosing qubits before the circuit is known."""


class Demand(NamedTuple):
    """What a circuit asks of its qubits."""

    gates: Mapping[Pair, float]
    """The number of entanglers on each pair of wires. These pairs must be joined, even if the number is 0."""
    reads: Sequence[float]
    """For each wire, the harm of a misreading, in units of the harm of a gate's error."""
    waits: Sequence[float] = ()
    """For each wire, how many layers of gates it waits through."""


def path_demand(reads: Sequence[float], pairs: Sequence[Pair] | None = None, waits: Sequence[float] = ()) -> Demand:
    """That of a circuit along a line. Every pair of neighbours is joined, so that an input can be prepared there."""
    usual = dict.fromkeys(line(len(reads)), TYPICAL_GATES if pairs is None else 0)
    return Demand(usual | Counter((min(pair), max(pair)) for pair in pairs or ()), reads, waits)


class _Partial(NamedTuple):
    cost: float
    qubits: tuple[int, ...]
    used: int
    """The same qubits, as the bits of a number."""


def _members(mask: int) -> Iterator[int]:
    while mask:
        yield (lowest := mask & -mask).bit_length() - 1
        mask ^= lowest


class Chip:
    """The working part of a device, for circuits of ``fewest`` to ``most`` wires."""

    def __init__(self, hardware: Hardware, fewest: int, most: int) -> None:
        self.hardware, (qubits, edges) = hardware, hardware._working(most)
        pieces = list(nx.connected_components(nx.Graph([*edges, *zip(qubits, qubits, strict=True)])))
        self.largest_piece = max(map(len, pieces), default=0)
        if self.largest_piece < fewest:
            raise TooLargeError(
                f"The circuit needs {fewest} working qubits that are joined to each other, but hardware has only "
                f"{self.largest_piece}. A pair or a qubit whose error makes it useless is not counted. Pass a larger "
                "device, or a device with smaller errors."
            )
        usable = {qubit for piece in pieces if len(piece) >= fewest for qubit in piece}
        self.qubits, self.edges = sorted(usable), tuple(edge for edge in edges if edge[0] in usable)
        self._near, self._all = dict.fromkeys(self.qubits, 0), sum(1 << qubit for qubit in self.qubits)
        self._errors: dict[Pair, float] = {}
        self._tight_fits: dict[object, list[list[int]]] = {}  # shapes that leave little choice, and took long to place
        for a, b in self.edges:
            self._near[a] |= 1 << b
            self._near[b] |= 1 << a
            error = hardware._error_of((a, b)) + _PULSES_PER_GATE * sum(map(hardware._pulse_error_of, (a, b)))
            self._errors[a, b] = self._errors[b, a] = min(error, self._errors.get((a, b), error))
        self._misread = {qubit: sum(hardware._misreading_of(qubit)) / 2 for qubit in self.qubits}
        layer = np.median([hardware._time_of(pair) + 1.5 * hardware._time_of(pair[:1]) for pair in self.edges] or [0])
        lifetimes = {qubit: hardware._lifetimes_of(qubit) for qubit in self.qubits}
        self._waiting = {qubit: float(layer) * (0.2 / t1 + 0.4 / t2) for qubit, (t1, t2) in lifetimes.items()}

    def pair_error(self, a: int, b: int) -> float:
        return self._errors[a, b]

    def waiting_error(self, qubit: int) -> float:
        """The harm of waiting through one typical layer, in the units of a gate's error."""
        return self._waiting[qubit]

    @property
    def typical_waiting_error(self) -> float:
        return float(np.quantile(list(self._waiting.values()), 0.3))

    @property
    def joins_all(self) -> bool:
        return len(self._errors) == len(self.qubits) * (len(self.qubits) - 1)

    def _around(self, mask: int) -> int:
        found = 0
        for qubit in _members(mask):
            found |= self._near[qubit]
        return found

    def _reach(self, start: int, allowed: int, enough: int) -> int:
        """The allowed qubits that paths from ``start`` reach, or at least that many of them."""
        found, fresh = 0, start
        while fresh and found.bit_count() < enough:
            found |= (fresh := self._around(fresh) & allowed & ~found)
        return found

    def neighbours(self, qubits: Sequence[int]) -> list[int]:
        mask = sum(1 << qubit for qubit in qubits)
        return list(_members(self._around(mask) & ~mask))

    def best_neighbour(self, qubits: Sequence[int]) -> int:
        return min(self.neighbours(qubits), key=self._misread.__getitem__)

    def lack_of_path(self, wires: int) -> TooLargeError:
        return TooLargeError(
            f"hardware has no path of {wires} working qubits that we can find, and a wide circuit needs one. Pass a "
            "larger device, or use fewer qubits."
        )

    def gate_error(self, demand: Demand, qubits: Sequence[int]) -> float:
        """The mean error of the demand's pairs on these qubits, with that of the one-qubit gates around each."""
        return float(np.mean([self._errors[qubits[a], qubits[b]] for a, b in demand.gates])) if demand.gates else 0.0

    def edges_among(self, qubits: Sequence[int]) -> Edges:
        """The working pairs, with their directions, as positions in the list."""
        places = {qubit: place for place, qubit in enumerate(qubits)}
        return tuple(sorted((places[a], places[b]) for a, b in self.edges if a in places and b in places))

    def places(self, demand: Demand, count: int = 1) -> list[list[int]]:
        """The best connected sets of qubits that were found, each with one qubit per wire. There may be none."""
        links: list[dict[int, float]] = [{} for _ in demand.reads]
        for (a, b), gates in demand.gates.items():
            links[a][b] = links[b][a] = links[a].get(b, 0) + gates
        if (shape := tuple(frozenset(own) for own in links)) in self._tight_fits:
            return self._tight_fits[shape][:count]
        order = _in_order(links, demand.reads)
        widest = max(1, *(near.bit_count() for near in self._near.values()))
        for attempt in range(_MOST_TRIES):
            beam = max(count, min(_BEAM, _BRANCHES // widest)) * _WIDER**attempt
            found, was_cut = self._searched(links, demand, order, beam, looks_ahead=attempt > 0)
            if found or not was_cut:
                break
        places = [[partial.qubits[order.index(wire)] for wire in range(len(order))] for partial in found[:count]]
        if attempt:
            self._tight_fits[shape] = places
        return places

    def _searched(
        self, links: list[dict[int, float]], demand: Demand, order: list[int], beam: int, looks_ahead: bool
    ) -> tuple[list[_Partial], bool]:
        partials, was_cut, turn_of = [_Partial(0, (), 0)], False, {wire: turn for turn, wire in enumerate(order)}
        reads, waits = demand.reads, demand.waits or [0.0] * len(order)
        for turn, wire in enumerate(order):
            joined = [(turn_of[other], gates) for other, gates in links[wire].items() if turn_of[other] < turn]
            # Two ways to fill the same qubits have the same future if the wires that await partners sit alike.
            waiting = [k for k in range(turn + 1) if any(turn_of[other] > turn for other in links[order[k]])]
            best: dict[object, _Partial] = {}
            for cost, qubits, used in partials:
                free = self._all & ~used & (self._around(used) if used and not joined else -1)
                for earlier, _ in joined:
                    free &= self._near[qubits[earlier]]
                for qubit in _members(free):
                    more = reads[wire] * self._misread[qubit] + waits[wire] * self._waiting[qubit]
                    more += sum(n * self._errors[qubits[k], qubit] for k, n in joined)
                    longer = _Partial(cost + more, (*qubits, qubit), used | 1 << qubit)
                    key = longer.used, tuple(longer.qubits[k] for k in waiting)
                    if key not in best or longer.cost < best[key].cost:
                        best[key] = longer
            options, left = list(best.values()), len(order) - turn - 1
            if looks_ahead and waiting and all(links[later] for later in order[turn + 1 :]):
                options = [each for each in options if self._has_room(each, waiting, left)]
            partials, was_cut = heapq.nsmallest(beam, options), was_cut or len(options) > beam
        return partials, was_cut

    def _has_room(self, partial: _Partial, waiting: list[int], left: int) -> bool:
        ends = sum(1 << partial.qubits[turn] for turn in waiting)
        return self._reach(ends, self._all & ~partial.used, left).bit_count() >= left


def _in_order(links: list[dict[int, float]], reads: Sequence[float]) -> list[int]:
    """The wires, each of which is joined to an earlier wire if any is. A path is walked from one of its ends."""
    order, left, pull = list[int](), set(range(len(links))), [0] * len(links)
    while left:
        wire = max(left, key=lambda wire: (pull[wire], bool(links[wire]), -len(links[wire]), reads[wire], -wire))
        order.append(wire)
        left.remove(wire)
        for other in links[wire]:
            pull[other] += 1
    return order
