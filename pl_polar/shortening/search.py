"""Running the frontiers of all allowed registers until a limit is met, and choosing a circuit from them."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.costs import CNOT_COSTS, MOST_PER_BLOCK, Costs
from pl_polar.circuits.coupling import Edges
from pl_polar.display.notices import progress
from pl_polar.fitting.budget import Budget
from pl_polar.fitting.least_squares import refined, step_work
from pl_polar.fitting.packing import output_of
from pl_polar.fitting.pruning import Pruner
from pl_polar.linalg.threads import one_thread
from pl_polar.shortening.exact import ExactCircuit
from pl_polar.shortening.frontier import Found, Frontier
from pl_polar.shortening.goals import ExactGoal, Goal

_WORK = 6e10  # for the climb of one call; several seconds
_LOSSLESS_WORK = 1e10  # for the climb that may lose nothing, and half of it for pruning each exact circuit
_SKETCH_ENTRIES = 2**16  # past this many amplitudes, the search steers by fewer vectors if the goal allows
_ROOMY_ENTRIES, _MOST_ROOM = 2**12, 4  # a larger goal may take longer, by the root of its size and up to this factor
_LOOKAHEAD = 2  # circuits with this many CNOTs past the limit are pruned back to it
_QUICK_EXACT_CNOTS = 130  # an exact circuit that is expected to be no longer than this is always built
_MOST_MERGED_CNOTS = 1000  # a longer exact circuit came from a formula, which leaves nothing to merge
_SINGLE_STEPS, _STRIDE = 28, 5  # past the first count, the climb's steps grow by one for each so many further CNOTs
_NEARLY_LOSSLESS = 0.995  # from this score on, a least-squares fit usually makes a circuit exact if it can be exact
_LARGEST_POLISHING_STEP, _LARGEST_PRUNING_STEP = 4e9, 3e8  # pruning takes hundreds of steps, and polishing about ten
_PLATEAU = 8  # the climb ends when this many further CNOTs have gained nothing
_TIE = 1e-7


class Limit(NamedTuple):
    """With none of the first three, nothing may be lost. ``cnot_error`` may come with ``max_cnots``."""

    least_score: float | None = None
    max_cnots: int | None = None
    cnot_error: float | None = None
    has_free_angle: bool = False
    """Whether ZZ rotations by any angle are counted, and fitted, in place of CNOTs."""

    @property
    def is_lossless(self) -> bool:
        return self[:3] == (None, None, None)

    @property
    def costs(self) -> Costs:
        return Costs(self.cnot_error or 0, self.has_free_angle)

    def merit(self, cnots: int, score: float, is_lossless: bool) -> tuple[float, float]:
        """A key by which circuits whose score of chance is 0 compare. It starts with −∞ if the limit is missed."""
        if self.max_cnots is not None and cnots > self.max_cnots:
            return -np.inf, -cnots
        if self.max_cnots is not None or self.cnot_error is not None:
            return score * self.costs.survival(cnots), -cnots
        return (
            -cnots if (is_lossless if self.least_score is None else score >= self.least_score - 1e-12) else -np.inf
        ), score


class Task(NamedTuple):
    goal: Goal
    exact_goal: ExactGoal
    """What the plan itself does."""
    eps: float
    registers: dict[int, Edges | None]
    """Each allowed number of qubits, with its coupling."""
    exact: Callable[[], ExactCircuit | None]
    known: Sequence[CnotCircuit]
    """Circuits that are at hand, such as the plan's own."""


def _counts() -> Iterator[int]:
    count = 0
    while True:
        yield count
        count += 1 + max(0, count - _SINGLE_STEPS) // _STRIDE


def _size(found: Found) -> tuple[int, int]:
    return CNOT_COSTS.count(found.circuit), found.circuit.qubits


def rising(found: Sequence[Found]) -> list[Found]:
    """The circuits that score more than every smaller circuit, the smallest first."""
    kept: list[Found] = []
    for each in sorted(found, key=lambda each: (_size(each), -each.score)):
        if not kept or each.score > kept[-1].score + _TIE:
            kept = [*(other for other in kept if _size(other)[0] < _size(each)[0]), each]
    return kept


class Shortening:
    def __init__(self, task: Task, limit: Limit, rng: np.random.Generator) -> None:
        self.task, self.limit, self.rng = task, limit, rng
        self._budget, self._costs = Budget(_WORK), limit.costs
        self._tick: Callable[[], object] = lambda: None
        self._seen: list[Found] = []
        self._goal_on, self._exact_goal_on = cache(task.goal.on), cache(task.exact_goal.on)

    def _scored(self, circuit: CnotCircuit) -> Found:
        goal = self._goal_on(circuit.qubits)
        return Found(goal.score(output_of(circuit, goal.inputs)), circuit)

    def _exact_circuits(self, most_cnots: float) -> list[CnotCircuit]:
        circuits, exact = list(self.task.known), self.task.exact()
        if exact is not None and exact.cnots <= max(most_cnots, _QUICK_EXACT_CNOTS) and exact.cnots < np.inf:
            circuits.append(CnotCircuit.of_table(exact.table(), exact.qubits))
        most_merged = np.inf if self._costs.has_free_angle else _MOST_MERGED_CNOTS
        return [self._costs.rewritten(each) if len(each.pairs) < most_merged else each for each in circuits]

    def _levels(self, goal: Goal, work: float, is_needed: Callable[[int], bool]) -> Iterator[tuple[int, list[Found]]]:
        """After each count of CNOTs, the best circuit that each register has for each count so far."""
        goals = {qubits: goal.on(qubits) for qubits in self.task.registers}
        frontiers = [
            Frontier(goals[qubits].sketched(_SKETCH_ENTRIES >> qubits, rng), edges, self._costs, self._budget, rng)
            for (qubits, edges), rng in zip(self.task.registers.items(), self.rng.spawn(len(goals)), strict=True)
        ]
        size, scored = max(frontier.goal.inputs.size for frontier in frontiers), dict[int, Found]()
        self._budget.renew(work * np.clip((size / _ROOMY_ENTRIES) ** 0.5, 1, _MOST_ROOM))

        def truly_scored(found: Found) -> Found:
            whole = goals[len(found.circuit.starts)]
            if id(found.circuit) not in scored:
                scored[id(found.circuit)] = found._replace(score=whole.score(output_of(found.circuit, whole.inputs)))
            return scored[id(found.circuit)]

        for count in _counts():
            for frontier in frontiers:
                frontier.extend(count, is_needed(count))
            self._tick()
            yield count, [truly_scored(rivals[0]) for frontier in frontiers for rivals in frontier.best.values()]
            if not self._budget.is_left or not any(frontier.pairs for frontier in frontiers):
                return

    def _lossless(self, circuit: CnotCircuit) -> CnotCircuit | None:
        """The circuit, polished if need be, if it then does what the plan does within eps."""
        goal = self._exact_goal_on(circuit.qubits)
        output = output_of(circuit, goal.inputs)
        is_affordable = step_work(circuit, goal.inputs) < _LARGEST_POLISHING_STEP
        if is_affordable and goal.score(output) > _NEARLY_LOSSLESS and goal.error(output) > 1e-11:
            polished = refined(circuit, goal.residual(output), self._budget, patience=10)[0]
            circuit = min(polished, circuit, key=lambda each: goal.error(output_of(each, goal.inputs)))
            output = output_of(circuit, goal.inputs)
        return circuit if goal.error(output) <= self.task.eps else None

    def _pruned(self, circuit: CnotCircuit) -> CnotCircuit:
        goal = self._exact_goal_on(qubits := circuit.qubits)
        if step_work(circuit, goal.inputs) > _LARGEST_PRUNING_STEP or len(circuit.pairs) > _QUICK_EXACT_CNOTS:
            return circuit
        residual, may_swap = goal.residual(output_of(circuit, goal.inputs)), self.task.registers.get(qubits) is None
        pruner = Pruner(residual, Budget(_LOSSLESS_WORK / 2), self.rng, may_swap, costs=self._costs)
        return self._lossless(pruner.fewer_cnots(circuit, len(circuit.pairs))) or circuit

    def _without_loss(self) -> Found | None:
        exact = [self._pruned(each) for each in map(self._lossless, self._exact_circuits(np.inf)) if each]
        best = min(map(self._scored, exact), key=_size, default=None)
        tried, found = set[float](), list[Found]()

        def is_needed(count: int) -> bool:
            """Only the last few counts below the best circuit are likely to beat it."""
            return best is None or 0 < _size(best)[0] - count <= MOST_PER_BLOCK

        for count, found in self._levels(self.task.exact_goal, _LOSSLESS_WORK, is_needed):
            for each in sorted(found, key=_size):
                if each.score not in tried and (best is None or _size(each) < _size(best)):
                    tried.add(each.score)
                    if circuit := self._lossless(each.circuit):
                        best = self._scored(self._pruned(circuit) if len(circuit.pairs) > 3 else circuit)
            if best is not None and count >= _size(best)[0] + (_size(best)[0] - 1 > 0):
                break
        self._seen = [self._scored(each.circuit) for each in found if best is None or _size(each)[0] < _size(best)[0]]
        return best

    def _expected(self, found: Found) -> float:
        """The score under noise, if any error of a gate leaves only the score of chance."""
        chance = self.task.goal.chance
        return chance + (found.score - chance) * self._costs.survival(_size(found)[0])

    def _chosen(self, found: list[Found]) -> Found | None:
        least, most, error, _ = self.limit
        if least is not None:
            return min((each for each in found if each.score >= least - 1e-12), key=_size, default=None)
        affordable = rising([each for each in found if most is None or _size(each)[0] <= most])
        return affordable[-1] if error is None else max(affordable, key=self._expected)

    def _within_limit(self) -> Found | None:
        least, most, error, has_free_angle = self.limit
        # This is the very search that runs with no limit.
        lossless = Shortening(self.task, Limit(has_free_angle=has_free_angle), copy.deepcopy(self.rng))
        if error is not None and most is None:
            most = int(1 / error) if error else 2**62
        exact = list(map(self._scored, self._exact_circuits(most or 0)))
        for count, found in self._levels(self.task.goal, _WORK, lambda count: True):
            self._seen += [each for each in found if all(each is not other for other in self._seen)]
            chosen, top = self._chosen(self._seen + exact), max(found, key=lambda each: each.score)
            enough = np.inf if self.limit.max_cnots is None else self.limit.max_cnots + _LOOKAHEAD
            if chosen is not None and (self.limit.max_cnots is None or error):
                enough = min(enough, _size(chosen)[0] + (1 if least is not None else 2) * _LOOKAHEAD)
            is_perfect = top.score > self.task.goal.ceiling - 1e-6 and count > _size(top)[0]
            if count >= enough or is_perfect or _has_levelled_off(self._seen, count):
                break
        if self._chosen(self._seen + exact) is None:
            exact = list(map(self._scored, self._exact_circuits(np.inf)))
        self._seen += exact
        if (chosen := self._chosen(self._seen)) is not None and exact:
            # Near the exact circuit's length, pruning that circuit often does better than climbing.
            affordable = _size(chosen)[0] if self.limit.max_cnots is None else self.limit.max_cnots
            if 2 * affordable >= min(map(_size, exact))[0] and (rival := lossless._without_loss()):
                self._seen.append(rival)
        return self._chosen(self._seen)

    def run(self) -> tuple[Found | None, list[Found]]:
        """The chosen circuit, if any meets the limit; and the best circuits that were met on the way."""
        with one_thread(), progress(None, "Shortening", "CNOT count") as bar:
            self._tick = bar.update
            chosen = self._without_loss() if self.limit.is_lossless else self._within_limit()
        return chosen, rising(self._seen + ([chosen] if chosen else []))


def _has_levelled_off(found: list[Found], count: int) -> bool:
    """Whether many further CNOTs have gained nothing at all."""
    last = rising(found)[-1]
    earlier = max((each.score for each in found if _size(each)[0] <= count - _PLATEAU), default=-np.inf)
    return last.score < earlier + 1e-5
