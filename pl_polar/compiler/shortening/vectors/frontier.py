"""The best circuits that we find for each number of CNOTs, on one register.

The search climbs through the counts in turn, and never looks at the user's limit. A larger budget therefore repeats all
that a smaller budget did, and cannot end with a lower score. See docs/mathematics/shortening.md.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit
from pl_polar.circuits.costs import MOST_PER_BLOCK, Costs
from pl_polar.circuits.coupling import Edges
from pl_polar.circuits.small_gates import Pair
from pl_polar.circuits.two_qubit import merged, without_blocks
from pl_polar.compiler.fitting.budget import Budget, rewriting_work
from pl_polar.compiler.fitting.descent import climbed
from pl_polar.compiler.fitting.layouts import allowed_pairs, random_blocks, random_cnots, random_layout
from pl_polar.compiler.fitting.packing import jolted, output_of
from pl_polar.compiler.fitting.parallel import for_each
from pl_polar.compiler.fitting.sweeps import Insertion, insertions, swept
from pl_polar.compiler.fitting.vectors import OnVectors
from pl_polar.compiler.shortening.vectors.goals import Goal

# These were set on the ``shortening`` and ``measurements`` benchmarks.
_KEPT = 6  # rival circuits per count
_TWINS = 1e-5  # circuits whose scores are this close are taken to be the same circuit
_HEAT, _FINAL = (18, 3e-4), (120, 1e-5)  # the most steps and the tolerance of a short and of a full climb
_STARTS_PER_BATCH, _MOST_BATCHES = 8, 3
_CHEAP_CNOTS, _CHEAP_FACTOR = 2, 3  # such short circuits climb in microseconds, so they get more batches
_DETOUR = 40, 1e-4  # the same for a climb on a detour
_DETOUR_BATCHES = 48
_CLIMB_WORK, _FEWEST_STEPS = 4e9, 8  # a very large goal gets fewer steps, so that one count cannot take minutes
_LEVEL_WORK = 6e8  # a count of CNOTs gets further random starts while it has cost less than this
_HOPELESS = 0.3  # random starts that fall this share short of the best circuit are given up
_JOLT = 0.03  # takes an inherited circuit off the saddle point that it often sits on
_NEW_RECORD = 2e-4  # pruning goes on to the next lower count only after it has gained this much
_SAME_PAIR_ODDS = 0.3  # how often a second place on the same pair is offered for a new block
_SCOUTING_WORK, _SCOUTS, _SCOUTING_SWEEPS = 1.5e9, 48, 6


class Found(NamedTuple):
    score: float
    circuit: CnotCircuit


class Frontier:
    def __init__(self, goal: Goal, edges: Edges | None, costs: Costs, budget: Budget, rng: np.random.Generator) -> None:
        self.goal, self.edges, self.costs, self.rng = goal, edges, costs, rng
        self.qubits = len(goal.inputs).bit_length() - 1
        self.pairs = allowed_pairs(edges, self.qubits)
        self.best: dict[int, list[Found]] = {}
        self._budget, self._scouts = Budget(within=budget), list[list[BlockCircuit]]()
        first, last, objective = goal.sharpness[0], goal.sharpness[-1], goal.objective()
        # An inherited circuit is already near an optimum, which the smoothest objective would lead it away from.
        middle = (first + last) / 4 if first < last else last
        self._smooth, self._middling, self._sharp = (
            replace(objective, sharpness=each) for each in (first, middle, last)
        )
        self._polishing = replace(objective, sharpness=goal.polish_sharpness) if goal.polish_sharpness else None
        self._detours, self._ceiling, self._chance = goal.detours(), goal.ceiling, goal.chance

    def _climbed(self, objective: OnVectors, limits: tuple[int, float], start: CnotCircuit, budget: Budget) -> Found:
        circuit = climbed(start, objective, budget, *limits)[0]
        return Found(self.goal.score(output_of(circuit, self.goal.inputs)), circuit)

    def _all_climbed(self, starts: list[CnotCircuit], objective: OnVectors, limits: tuple[int, float]) -> list[Found]:
        """Where each start leads, the best first."""
        if not starts:
            return []
        steps = min(limits[0], max(_FEWEST_STEPS, int(_CLIMB_WORK / (work := objective.work(starts[0])))))
        found = for_each(partial(self._climbed, objective, (steps, limits[1])), starts, self._budget, steps * work)
        return sorted(found, key=lambda each: -each.score)

    def _keep(self, found: Found) -> None:
        """Note a circuit, if it is among the best few for its count and is no twin of a better one."""
        rivals = self.best.setdefault(self.costs.count(found.circuit), [])
        if all(found.score > each.score for each in rivals if abs(each.score - found.score) < _TWINS):
            others = [each for each in rivals if abs(each.score - found.score) >= _TWINS]
            rivals[:] = sorted([*others, found], key=lambda each: -each.score)[:_KEPT]

    def _race(self, starts: list[CnotCircuit], objective: OnVectors, finalists: int) -> float:
        """Give each start a short climb, and finish the best few. Returns their top score."""
        finals = self._all_climbed(starts, objective, _HEAT)[:finalists]
        for sharper in filter(None, (self._sharp, self._polishing)):
            finals = self._all_climbed([each.circuit for each in finals], sharper, _FINAL)
        for found in finals:
            self._keep(found)
        return finals[0].score if finals else -np.inf

    def _written(self, blocks: BlockCircuit, cnots: int) -> list[CnotCircuit]:
        """The blocks in that many CNOTs, if they can hold so many."""
        self._budget.spend(rewriting_work(len(blocks.pairs)))
        return [] if (circuit := self.costs.within(blocks, cnots)) is None else [circuit]

    def _swept(self, circuit: BlockCircuit, count: int) -> BlockCircuit:
        return swept(circuit, self._smooth, self._budget, count)[0]

    def _grown(self, blocks: BlockCircuit, count: int) -> list[BlockCircuit]:
        """With one more block, in each of ``count`` places. The first is the best place, and the others are drawn."""
        options, seen = list[Insertion](), set[Pair]()
        for option in insertions(blocks, self._smooth, self.pairs, self._budget):
            if len(options) < 3 * count and (option.pair not in seen or self.rng.random() < _SAME_PAIR_ODDS):
                seen.add(option.pair)
                options.append(option)
        ranks = [0, *sorted(1 + self.rng.permutation(max(0, len(options) - 1))[: count - 1])]
        return [blocks.with_block(*options[rank][1:]) for rank in ranks[: len(options)]]

    def _from_parents(self, cnots: int) -> Iterator[CnotCircuit]:
        """The best circuits of the last three counts, with CNOTs added to their blocks or with a new block."""
        counts = sorted((count for count in self.best if count < cnots), reverse=True)[:MOST_PER_BLOCK]
        parents = [(count, each) for count in counts for each in self.best[count][: 1 + (count == counts[0])]]
        for count, parent in parents:
            blocks = merged(parent.circuit)
            yield from self._written(self._swept(blocks, 3), cnots)
            for _ in range((cnots - count - 1) // MOST_PER_BLOCK):
                blocks = next(iter(self._grown(blocks, 1)), blocks)
            for grown in self._grown(blocks, 2):
                yield from self._written(self._swept(grown, 4), cnots)

    def _scout(self) -> None:
        """Find rival circuits with one more block than the last rivals had, from those and from random starts."""
        size, rivals = len(self._scouts), list[tuple[BlockCircuit, float]]()
        until = self._budget.spent + _SCOUTING_WORK / (2 + size)
        for parent in (self._scouts[-1] if size else []) + [None] * _SCOUTS:
            if rivals and self._budget.spent > until:
                break
            if parent is None:
                starts = [random_blocks(self.qubits, random_layout(self.edges, self.qubits, size, self.rng), self.rng)]
            else:
                starts = self._grown(parent, 2)
            rivals += [swept(start, self._smooth, self._budget, _SCOUTING_SWEEPS) for start in starts]
        distinct = {round(score, 4): circuit for circuit, score in rivals}
        self._scouts.append([distinct[score] for score in sorted(distinct, reverse=True)[: _SCOUTS // 4]])

    def _from_scouts(self, cnots: int) -> Iterator[CnotCircuit]:
        """Growth cannot find a circuit whose overlap with the identity is 0, so random starts are tried."""
        if self.goal.is_like_a_hidden_circuit and self.pairs:
            while len(self._scouts) <= (cnots + 1) // 2:
                self._scout()
            for size in sorted({-(-cnots // MOST_PER_BLOCK), (cnots + 1) // 2}):
                yield from self._written(self._scouts[size][0], cnots)

    def _prune(self, cnots: int) -> None:
        """Offer the best circuit, less one CNOT, to the count below. Go on down for as long as records fall."""
        while cnots - 1 in self.best and self._budget.is_left:
            circuit = self.best[cnots][0].circuit
            blocks = merged(circuit)
            weakest = np.arange(len(blocks.pairs)) == self.costs.block_errors(blocks)[:, 0].argmin()
            trials = self._written(blocks, cnots - 1) + self._written(
                merged(without_blocks(blocks, weakest)), cnots - 1
            )
            trials += [circuit.without(int(place)) for place in self.rng.permutation(cnots)[:2]]
            record = self.best[cnots - 1][0].score
            if self._race([jolted(each, _JOLT, self.rng) for each in trials], self._sharp, 1) < record + _NEW_RECORD:
                return
            cnots -= 1

    def _try_random_starts(self, cnots: int, until: float) -> None:
        for _ in range(_MOST_BATCHES * (_CHEAP_FACTOR if 0 < cnots <= _CHEAP_CNOTS else 1)):
            best = self.best[cnots][0].score if cnots in self.best else -np.inf
            if best > -np.inf and (self._budget.spent > until or best > self._ceiling - 1e-6):
                return
            layouts = [random_layout(self.edges, self.qubits, cnots, self.rng) for _ in range(_STARTS_PER_BATCH)]
            starts = [random_cnots(self.qubits, layout, self.rng, self.costs.form) for layout in layouts]
            if self._race(starts, self._smooth, 1) < best - _HOPELESS * (best - self._chance):
                return

    def _with_random_cnot(self, rivals: list[Found]) -> CnotCircuit:
        """One of the circuits, with one more CNOT between random gates, on a random pair and at a random place."""
        rest = rivals[self.rng.integers(len(rivals))].circuit
        place = int(self.rng.integers(len(rest.pairs) + 1))
        fresh = random_cnots(
            self.qubits, [self.pairs[int(self.rng.integers(len(self.pairs)))]], self.rng, self.costs.form
        )
        gates = np.concatenate([rest.gates[:place], fresh.gates, rest.gates[place:]])
        return type(rest)((*rest.pairs[:place], *fresh.pairs, *rest.pairs[place:]), rest.starts, gates)

    def _try_detours(self, cnots: int) -> None:
        """For a goal with very many local optima, grow the last count's circuits at random, and climb from there."""
        if (detours := self._detours) is None or cnots > detours.most_cnots or cnots - 1 not in self.best:
            return
        until = self._budget.spent + detours.work
        # Each further CNOT can stand in more places, so the batches grow with the count.
        for _ in range(min(_DETOUR_BATCHES, cnots * len(self.pairs) * 2)):
            if self._budget.spent > until or self.best[cnots][0].score > self._ceiling - 1e-6:
                return
            starts = [self._with_random_cnot(self.best[cnots - 1]) for _ in range(_STARTS_PER_BATCH)]
            climbs = self._all_climbed(starts, detours.objective, _DETOUR)
            self._race([each.circuit for each in climbs], self._smooth, 1)

    def extend(self, cnots: int, is_needed: bool = True) -> None:
        """Search the next count of CNOTs, above all of those before. A count that is not needed only serves pruning."""
        if cnots and not self.pairs:
            return
        until, inherited = self._budget.spent + _LEVEL_WORK, [*self._from_parents(cnots), *self._from_scouts(cnots)]
        self._race([jolted(each, _JOLT, self.rng) for each in inherited], self._middling, 2)
        if not cnots:
            self._race([self.costs.form.empty(self.qubits)], self._sharp, 1)
        self._try_random_starts(cnots, until)
        if is_needed:
            self._try_detours(cnots)
        self._prune(cnots)
