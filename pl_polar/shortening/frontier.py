"""The best circuits that we find for each number of CNOTs, on one register.

The search climbs through the counts in turn, and never looks at the user's limit. A larger budget therefore repeats all
that a smaller budget did, and cannot end with a lower score. See docs/mathematics/shortening.md.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pl_polar.shortening.goals import Goal, Overlap
from pl_polar.synthesis.cnot_circuit import BlockCircuit, CnotCircuit, Pairs, output_of
from pl_polar.synthesis.coupling import Edges, cnot_sequence, line
from pl_polar.synthesis.descent import Trace, descended
from pl_polar.synthesis.least_squares import Match, Spend
from pl_polar.synthesis.swaps import without_blocks
from pl_polar.synthesis.sweeps import insertions, sweep_work, swept
from pl_polar.synthesis.two_qubit import merged, truncation_errors, with_cnots

_KEPT = 3
_FIRST_STEPS, _LAST_STEPS = 18, 120
_LEVEL_WORK = 0.45e6  # a count of CNOTs gets further random starts while it has cost less than this
_MOST_BATCHES = 5
_HOPELESS = 0.3  # random starts that fall this share short of the best circuit are given up
_SCOUTING_WORK, _SCOUTS = 1.5e6, 48


class Found(NamedTuple):
    score: float
    circuit: CnotCircuit


def _with_budget(blocks: BlockCircuit, cnots: int) -> CnotCircuit | None:
    """The blocks in that many CNOTs, shared out so that the blocks change least."""
    if cnots > 3 * len(blocks.pairs):
        return None
    least, choices = np.where(np.arange(cnots + 1) == 0, 0, np.inf), []
    for losses in truncation_errors(blocks.gates) ** 2 if blocks.pairs else []:
        options = [np.append(np.full(count, np.inf), least)[: cnots + 1] + losses[count] for count in range(4)]
        least = np.min(options, axis=0)
        choices.append(np.argmin(options, axis=0))
    counts = []
    for choice in choices[::-1]:
        counts.append(choice[cnots])
        cnots -= counts[-1]
    return with_cnots(blocks, np.array(counts[::-1], dtype=int))


class Frontier:
    def __init__(self, goal: Goal, edges: Edges | None, spend: Spend, rng: np.random.Generator) -> None:
        self.goal, self.edges, self.rng, self._spend = goal, edges, rng, spend
        self.qubits = len(goal.inputs).bit_length() - 1
        self.pairs: Pairs = edges or list(itertools.combinations(range(self.qubits), 2))
        self.best: dict[int, list[Found]] = {}
        self._inputs = goal.inputs.astype(np.complex64) if goal.inputs.size > 2048 else goal.inputs
        self._scouts: list[list[BlockCircuit]] = []
        self._work = 0.0

    def _count(self, work: float) -> None:
        self._work += work
        self._spend(work)

    def _climbed(self, circuit: CnotCircuit, sharpness: float, steps: int) -> Found:
        def evaluate(point: CnotCircuit) -> tuple[float, np.ndarray]:
            self._count(330 + (len(point.pairs) + self.qubits) * (14 + self._inputs.size / 170))
            value, cotangent = self.goal.smoothed((trace := Trace(point, self._inputs)).output, sharpness)
            return -value, -trace.gradient(cotangent)[0]

        circuit = descended(circuit, evaluate, steps, 1e-5 if steps == _LAST_STEPS else 3e-4)[0]
        return Found(self.goal.score(output_of(circuit, self.goal.inputs)), circuit)

    def _keep(self, found: Found) -> None:
        """Note a circuit, if it is among the best few for its count and is no twin of a better one."""
        rivals = self.best.setdefault(len(found.circuit.pairs), [])
        alike = [each for each in rivals if abs(each.score - found.score) < 1e-5]
        if all(found.score > each.score for each in alike):
            others = [each for each in rivals if all(each is not twin for twin in alike)]
            rivals[:] = sorted([*others, found], key=lambda each: -each.score)[:_KEPT]

    def _race(self, starts: list[tuple[CnotCircuit, float]], finalists: int) -> float:
        """Give each start a short descent at its own sharpness, and finish the best. Returns their top score."""
        heats = sorted((self._climbed(*start, _FIRST_STEPS) for start in starts), key=lambda each: -each.score)
        finals = [self._climbed(each.circuit, self.goal.sharpness[-1], _LAST_STEPS) for each in heats[:finalists]]
        if sharpness := self.goal.polish_sharpness:
            finals = [self._climbed(each.circuit, sharpness, _LAST_STEPS) for each in finals]
        for found in finals:
            self._keep(found)
        return max((found.score for found in finals), default=-np.inf)

    def _match(self, circuit: BlockCircuit) -> Match:
        inputs = self.goal.inputs
        return Match(inputs, self.goal.smoothed(output_of(circuit, inputs), self.goal.sharpness[0])[1])

    def _swept(self, circuit: BlockCircuit, count: int) -> tuple[BlockCircuit, float]:
        match = self._match(circuit)
        for sweep in range(count):
            match = self._match(circuit) if sweep and type(self.goal) is not Overlap else match
            self._count(sweep_work(circuit, match))
            circuit, overlap = swept(circuit, match)
        return circuit, overlap

    def _grown(self, blocks: BlockCircuit, count: int) -> list[BlockCircuit]:
        """With one more block, in each of ``count`` places. The first is the best place, and the others are drawn."""
        self._count(len(self.pairs) / self.qubits * sweep_work(blocks, match := self._match(blocks)))
        options, seen = [], set()
        for option in insertions(blocks, match, self.pairs):
            if option.pair not in seen or self.rng.random() < 0.3:
                seen.add(option.pair)
                options.append(option)
        ranks = [0, *np.sort(self.rng.permutation(np.arange(1, min(len(options), 3 * count)))[: count - 1])]
        return [blocks.with_block(*options[rank][1:]) for rank in ranks[: len(options)]]

    def _jolted(self, circuit: CnotCircuit, size: float) -> CnotCircuit:
        return circuit.turned(size * self.rng.normal(size=1 + 3 * self.qubits + 4 * len(circuit.pairs)))

    def _from_parents(self, cnots: int) -> Iterator[CnotCircuit | None]:
        counts = sorted((count for count in self.best if count < cnots), reverse=True)[:3]
        parents = [(count, each) for count in counts for each in self.best[count][: 1 + (count == counts[0])]]
        for count, parent in parents:
            blocks = merged(parent.circuit)
            yield _with_budget(self._swept(blocks, 3)[0], cnots)
            for _ in range((cnots - count - 1) // 3):
                blocks = next(iter(self._grown(blocks, 1)), blocks)
            for grown in self._grown(blocks, 2):
                yield _with_budget(self._swept(grown, 4)[0], cnots)

    def _from_scouts(self, cnots: int) -> Iterator[CnotCircuit | None]:
        """Many rival circuits of whole blocks. A hidden circuit whose overlap with the identity is 0 needs the luck."""
        if not isinstance(self.goal, Overlap) or not self.pairs:
            return
        while len(self._scouts) <= (cnots + 1) // 2:
            size, until = len(self._scouts), self._work + _SCOUTING_WORK / (2 + len(self._scouts))
            rivals: list[tuple[BlockCircuit, float]] = []
            for parent in (self._scouts[-1] if size else []) + [None] * _SCOUTS:
                if rivals and self._work > until:
                    break
                starts = [self._random_blocks(size)] if parent is None else self._grown(parent, 2)
                rivals += [self._swept(start, 6) for start in starts]
            ranked = {round(self.goal.score(output_of(each, self.goal.inputs)), 4): each for each, _ in rivals}
            self._scouts.append([ranked[score] for score in sorted(ranked, reverse=True)[: _SCOUTS // 4]])
        for size in {-(-cnots // 3), (cnots + 1) // 2}:
            yield _with_budget(self._scouts[size][0], cnots)

    def _random_pairs(self, count: int) -> Pairs:
        """A brick wall or a random sequence. With no coupling, the wall stands on a random line."""
        if not count:
            return []
        if self.rng.random() < 0.35:
            return [self.pairs[k] for k in self.rng.integers(len(self.pairs), size=count)]
        order = self.rng.permutation(self.qubits).tolist()
        edges = self.edges or tuple((order[a], order[b]) for a, b in line(self.qubits))
        skipped = int(self.rng.integers(len(edges)))
        return cnot_sequence(edges, self.qubits, skipped + count)[skipped:]

    def _random_blocks(self, size: int) -> BlockCircuit:
        blocks = BlockCircuit.empty(self.qubits)
        for place, pair in enumerate(self._random_pairs(size)):
            blocks = blocks.with_block(place, pair, np.eye(4))
        return blocks.turned(self.rng.normal(size=1 + 3 * self.qubits + 15 * size))

    def _prune(self, cnots: int) -> None:
        """Offer the best circuit, less one CNOT, to the count below. Go on down for as long as records fall."""
        while cnots > 0:
            circuit = self.best[cnots][0].circuit
            blocks = merged(circuit)
            weakest = np.arange(len(blocks.pairs)) == truncation_errors(blocks.gates)[:, 0].argmin()
            trials = [_with_budget(each, cnots - 1) for each in (blocks, merged(without_blocks(blocks, weakest)))]
            trials += [circuit.without(int(place)) for place in self.rng.permutation(cnots)[:2]]
            record = self.best[cnots - 1][0].score if cnots - 1 in self.best else np.inf
            starts = [(self._jolted(each, 0.03), self.goal.sharpness[-1]) for each in trials if each]
            if self._race(starts, 1) < record + 2e-4:
                return
            cnots -= 1

    def extend(self, cnots: int) -> None:
        """Search the next count of CNOTs, which must be above all of those before."""
        if cnots and not self.pairs:
            return
        first, last = self.goal.sharpness[0], self.goal.sharpness[-1]
        until, inherited = self._work + _LEVEL_WORK, [*self._from_parents(cnots), *self._from_scouts(cnots)]
        starts = [
            (self._jolted(each, 0.03), (first + last) / 4 if first < last else last) for each in inherited if each
        ]
        if not cnots:
            starts.append((with_cnots(BlockCircuit.empty(self.qubits), np.zeros(0, dtype=int)), last))
        self._race(starts, 2)
        for _ in range(_MOST_BATCHES):
            best = self.best[cnots][0].score if cnots in self.best else -np.inf
            if best > -np.inf and (self._work > until or best > self.goal.ceiling - 1e-6):
                break
            starts = [(CnotCircuit.random(self.qubits, self._random_pairs(cnots), self.rng), first) for _ in range(4)]
            if self._race(starts, 1) < best - _HOPELESS * (best - self.goal.chance):
                break
        if cnots - 1 in self.best:
            self._prune(cnots)
