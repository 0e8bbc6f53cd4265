"""Running the frontiers of all allowed registers until a limit is met, and choosing a circuit from them."""

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.display.notices import progress
from pl_polar.linalg.threads import one_thread
from pl_polar.shortening.exact import ExactCircuit
from pl_polar.shortening.frontier import Found, Frontier
from pl_polar.shortening.goals import ExactGoal, Goal
from pl_polar.synthesis.cnot_circuit import CnotCircuit, output_of
from pl_polar.synthesis.coupling import Edges
from pl_polar.synthesis.least_squares import refined, step_work
from pl_polar.synthesis.pruning import Pruner
from pl_polar.synthesis.two_qubit import consolidated

_WORK = 24e6  # about that many microseconds on one core
_SKETCH_ENTRIES = 2**16  # past this many amplitudes, the search steers by fewer vectors if the goal allows
_ROOMY_ENTRIES, _MOST_ROOM = 2**12, 5  # a larger goal may take longer, by the root of its size and up to this factor
_LOSSLESS_WORK = 6e6
_LOOKAHEAD = 2  # circuits with this many CNOTs past the limit are pruned back to it
_QUICK_EXACT_CNOTS = 130  # an exact circuit that is expected to be no longer than this is always built
_TIE = 1e-7


class Limit(NamedTuple):
    """At most one of these is given. With none, nothing may be lost."""

    least_score: float | None = None
    max_cnots: int | None = None
    cnot_error: float | None = None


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
        count += 1 + max(0, count - 28) // 5


def _size(found: Found) -> tuple[int, int]:
    return len(found.circuit.pairs), len(found.circuit.starts)


def rising(found: Sequence[Found]) -> list[Found]:
    """The circuits that score more than every smaller circuit, the smallest first."""
    kept: list[Found] = []
    for each in sorted(found, key=lambda each: (_size(each), -each.score)):
        if not kept or each.score > kept[-1].score + _TIE:
            kept = [*(other for other in kept if _size(other)[0] < _size(each)[0]), each]
    return kept


class Search:
    def __init__(self, task: Task, limit: Limit, rng: np.random.Generator) -> None:
        self.task, self.limit, self.rng = task, limit, rng
        self._work, self._allowed = 0.0, _WORK
        self._tick: Callable[[], object] = lambda: None
        self._seen: list[Found] = []

    def _spend(self, work: float) -> bool:
        self._work += work
        return self._work < self._allowed

    def _scored(self, circuit: CnotCircuit) -> Found:
        goal = self.task.goal.on(len(circuit.starts))
        return Found(goal.score(output_of(circuit, goal.inputs)), circuit)

    def _exact_circuits(self, most_cnots: float) -> list[CnotCircuit]:
        circuits, exact = list(self.task.known), self.task.exact()
        if exact is not None and exact.cnots <= max(most_cnots, _QUICK_EXACT_CNOTS) and exact.cnots < np.inf:
            circuits.append(CnotCircuit.of_table(exact.table(), exact.qubits))
        return [consolidated(each) if len(each.pairs) < 1000 else each for each in circuits]

    def _levels(self, goal: Goal) -> Iterator[tuple[int, list[Found]]]:
        """After each count of CNOTs, the best circuit that each register has for each count so far."""
        goals = {qubits: goal.on(qubits) for qubits in self.task.registers}
        frontiers = [
            Frontier(goals[qubits].sketched(_SKETCH_ENTRIES >> qubits, rng), edges, self._spend, rng)
            for (qubits, edges), rng in zip(self.task.registers.items(), self.rng.spawn(len(goals)), strict=True)
        ]
        size, scored = max(frontier.goal.inputs.size for frontier in frontiers), dict[int, Found]()
        self._allowed += (self._allowed - self._work) * (np.clip((size / _ROOMY_ENTRIES) ** 0.5, 1, _MOST_ROOM) - 1)

        def truly_scored(found: Found) -> Found:
            whole = goals[len(found.circuit.starts)]
            if id(found.circuit) not in scored:
                scored[id(found.circuit)] = found._replace(score=whole.score(output_of(found.circuit, whole.inputs)))
            return scored[id(found.circuit)]

        for count in _counts():
            for frontier in frontiers:
                frontier.extend(count)
            self._tick()
            yield count, [truly_scored(rivals[0]) for frontier in frontiers for rivals in frontier.best.values()]
            if not self._spend(0) or not any(frontier.pairs for frontier in frontiers):
                return

    def _lossless(self, circuit: CnotCircuit) -> CnotCircuit | None:
        """The circuit, polished if need be, if it then does what the plan does within eps."""
        goal = self.task.exact_goal.on(len(circuit.starts))
        output = output_of(circuit, goal.inputs)
        if goal.error(output) > 1e-11 and goal.score(output) > 0.995 and step_work(circuit, goal.inputs) < 5e5:
            polished = refined(circuit, goal.residual(output), self._spend, patience=10)[0]
            circuit = min(polished, circuit, key=lambda each: goal.error(output_of(each, goal.inputs)))
        return circuit if goal.error(output_of(circuit, goal.inputs)) <= self.task.eps else None

    def _pruned(self, circuit: CnotCircuit) -> CnotCircuit:
        goal = self.task.exact_goal.on(qubits := len(circuit.starts))
        if step_work(circuit, goal.inputs) > 5e4 or len(circuit.pairs) > _QUICK_EXACT_CNOTS:
            return circuit
        residual, self._allowed = goal.residual(output_of(circuit, goal.inputs)), self._work + _LOSSLESS_WORK / 2
        pruner = Pruner(residual, self._spend, self.rng, self.task.registers.get(qubits) is None)
        return self._lossless(pruner.fewer_cnots(circuit, len(circuit.pairs))) or circuit

    def _without_loss(self) -> Found | None:
        exact = [self._pruned(each) for each in map(self._lossless, self._exact_circuits(np.inf)) if each]
        best = min(map(self._scored, exact), key=_size, default=None)
        self._allowed, tried, found = self._work + _LOSSLESS_WORK, set[float](), list[Found]()
        for count, found in self._levels(self.task.exact_goal):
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
        """The score under noise, if each CNOT leaves a share 1 − 4e/3 of the score's excess over chance."""
        chance = self.task.goal.chance
        return chance + (found.score - chance) * max(0, 1 - 4 * (self.limit.cnot_error or 0) / 3) ** _size(found)[0]

    def _chosen(self, found: list[Found]) -> Found | None:
        least, most, error = self.limit
        if least is not None:
            return min((each for each in found if each.score >= least - 1e-12), key=_size, default=None)
        affordable = rising([each for each in found if most is None or _size(each)[0] <= most])
        return affordable[-1] if error is None else max(affordable, key=self._expected)

    def _within_limit(self) -> Found | None:
        least, most, error = self.limit
        lossless = Search(self.task, Limit(), copy.deepcopy(self.rng))  # the very search that runs with no limit
        if error == 0:
            most = 2**62
        elif error is not None:
            most = int(1 / error)
        exact = list(map(self._scored, self._exact_circuits(most or 0)))
        for count, found in self._levels(self.task.goal):
            self._seen += [each for each in found if all(each is not other for other in self._seen)]
            chosen, top = self._chosen(self._seen + exact), max(found, key=lambda each: each.score)
            if self.limit.max_cnots is not None:
                enough: float = self.limit.max_cnots + _LOOKAHEAD
            else:
                enough = np.inf if chosen is None else _size(chosen)[0] + (1 if least is not None else 2) * _LOOKAHEAD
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
            chosen = self._without_loss() if self.limit == Limit() else self._within_limit()
        return chosen, rising(self._seen + ([chosen] if chosen else []))


def _has_levelled_off(found: list[Found], count: int) -> bool:
    """Whether many further CNOTs have gained nothing at all."""
    last = rising(found)[-1]
    earlier = max((each.score for each in found if _size(each)[0] <= count - 8), default=-np.inf)
    return last.score < earlier + 1e-5
