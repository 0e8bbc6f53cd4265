"""The fits, for each of a few shapes that a chip has. They know one error for all pairs."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from pl_polar.circuits.costs import Costs
from pl_polar.circuits.coupling import Coupling, Edges, both_ways, distances, undirected
from pl_polar.circuits.gate_table import cnot_pairs
from pl_polar.compiler.chips.placing import TYPICAL_GATES, Chip, Demand, path_demand
from pl_polar.compiler.chips.target import Target
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.compiler.shortening.searches.along_line import LineSearch
from pl_polar.compiler.shortening.searches.from_shots import LearnedLayers, LearnedUnitary
from pl_polar.compiler.shortening.searches.known import KnownCircuits
from pl_polar.compiler.shortening.searches.on_graph import GOOD_SCORE, GraphSearch
from pl_polar.compiler.shortening.searches.on_vectors import VectorSearch
from pl_polar.compiler.shortening.searches.shallow_walls import ShallowWalls
from pl_polar.compiler.shortening.view import UNREAD_HARM

_OPTIMISM = 0.75  # the search counts on this share of the error, since its model of noise is too gloomy
_MOST_SHAPED_WIRES, _MOST_RELABELLED_WIRES = 8, 7  # a wider circuit keeps to a path if the chip has one
_SHAPES = 300  # connected sets, among which the best that is no path is sought


class ChipShapes(Search):
    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        if job.target.chip is not None and job.task.core is None and job.task.readings is None:
            yield from _Shapes(job, job.target.chip).candidates()


class _Shapes:
    def __init__(self, job: Shortening, chip: Chip) -> None:
        self._job, self._chip, self._width, vectors = job, chip, job.task.view.qubits, job.task.vectors
        self._room = min(job.task.view.most_qubits, chip.largest_piece)
        self._reads = [1.0 if vectors is not None and vectors.goal.is_read else UNREAD_HARM] * self._width

    def _fitted(self, search: Search, coupling: Coupling, gate_error: float) -> Shortening:
        target = Target(
            coupling, Costs(_OPTIMISM * gate_error, self._chip.hardware.has_free_angle), most_qubits=self._room
        )
        return replace(
            self._job,
            target=target,
            searches=[KnownCircuits(are_short=True), search, *[ShallowWalls()] * isinstance(search, VectorSearch)],
        ).run()

    def _cost_of_set(self, qubits: list[int]) -> tuple[float, float]:
        """A rough harm of using these qubits, and their pairs' mean error. Distant qubits need more gates."""
        edges = undirected(self._chip.edges_among(qubits))
        error = self._chip.gate_error(Demand(dict.fromkeys(edges, 1), ()), qubits)
        gates = TYPICAL_GATES * self._width * distances(edges, self._width).mean() ** 0.5
        misread = sum(map(sum, map(self._chip.hardware._misreading_of, qubits))) / 2
        return gates * (error + 1e-9) + self._reads[0] * misread, error

    def _branched_set(self) -> list[int] | None:
        """The best connected set whose pairs are no mere path."""
        sets = self._chip.places(Demand({}, self._reads), _SHAPES)
        degrees = ([*Counter(itertools.chain(*undirected(self._chip.edges_among(each)))).values()] for each in sets)
        branched = [each for each, own in zip(sets, degrees, strict=True) if own and (max(own) > 2 or min(own) > 1)]
        return min(branched, key=self._cost_of_set, default=None)

    def _shape(self, qubits: list[int], free: Candidate | None) -> Edges:
        """The set's pairs, numbered so that the wires which a free circuit joins are near, with room for more wires."""
        if free is not None and self._width <= _MOST_RELABELLED_WIRES:
            pairs = [pair for pair in cnot_pairs(free.table) if max(pair) < self._width]
            apart = distances(undirected(self._chip.edges_among(qubits)), self._width)
            orders = itertools.permutations(range(self._width))
            qubits = [qubits[k] for k in min(orders, key=lambda to: sum(apart[to[a], to[b]] for a, b in pairs))]
        while len(qubits) < self._room and self._chip.neighbours(qubits):
            qubits = [*qubits, self._chip.best_neighbour(qubits)]
        return both_ways(self._chip.edges_among(qubits))

    def candidates(self) -> Iterator[Candidate]:
        chip, task, usual = self._chip, self._job.task, path_demand(self._reads)
        paths = chip.places(usual)
        error = chip.gate_error(usual, paths[0]) if paths else 0.0
        typical = error or self._job.target.costs.gate_error
        if task.shots is not None:
            for search, coupling in itertools.product((LearnedUnitary(), LearnedLayers()), (None, "line")):
                yield from self._fitted(search, coupling, typical).best_few()
            return
        if task.pairs is not None:  # on the graph of the states, which the chip may have
            yield from self._fitted(GraphSearch(finds_graph=False), None, typical).best_few()
        if task.line is not None and paths:
            yield from self._fitted(LineSearch(), "line", error).best_few()
        if task.vectors is None:
            if self._job.leader is None or self._job.leader.score < GOOD_SCORE:
                yield from self._fitted(GraphSearch(finds_graph=True), None, typical).best_few()
            if not paths and self._job.winner is None:
                raise chip.lack_of_path(self._width)
            return
        if paths and self._width == 1 and self._room > 1:
            pair = path_demand(self._reads * 2)
            error = chip.gate_error(pair, chip.places(pair)[0])
        if paths and not (chip.joins_all and not isinstance(chip.hardware.gate_error, dict)):
            # A circuit may take more wires than its input, and the chip's longest path may be too short for those.
            has_room = self._room == self._width or chip.places(path_demand(self._reads[:1] * self._room))
            yield from self._fitted(
                VectorSearch(), "line" if has_room else self._shape(paths[0], None), error
            ).best_few()
        if paths and not chip.joins_all and not 2 < self._width <= _MOST_SHAPED_WIRES:
            return
        branched, free = None if chip.joins_all else self._branched_set(), None
        if chip.joins_all or self._width <= _MOST_SHAPED_WIRES:
            job = self._fitted(VectorSearch(), None, error if paths or not branched else self._cost_of_set(branched)[1])
            free = job.leader
            yield from job.best_few()
        if branched is not None:
            yield from self._fitted(
                VectorSearch(), self._shape(branched, free), self._cost_of_set(branched)[1]
            ).best_few()
