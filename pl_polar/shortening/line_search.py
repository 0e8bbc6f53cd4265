"""Climbing the ladder of a fit along a line until a limit is met, and choosing a circuit."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.gate_table import Table
from pl_polar.display.notices import progress
from pl_polar.fitting.budget import Budget
from pl_polar.linalg.threads import one_thread
from pl_polar.shortening.ladder import Fit, Ladder, Rung
from pl_polar.shortening.line_task import LineTask
from pl_polar.shortening.search import Limit

_WORK_PER_QUBIT, _LEAST_QUBITS = 4e9, 30  # about half a minute on 50 qubits
_LOSSLESS_SHARE = 0.4  # of that work; a circuit that is exact shows itself early
_REFINEMENTS = 3  # under ``max_loss``, how often the gap below the chosen circuit is halved
_SCORE_DIGITS = 10  # a gain in a later digit is rounding, and is worth no CNOT


class KnownCircuit(NamedTuple):
    """A circuit that needs no fit: the exact circuit, or the plan's own."""

    cnots: int
    """An estimate, so that the gates are found only if they may win."""
    score: float
    is_lossless: bool
    table: Callable[[], Table]


class LineShortening:
    def __init__(
        self, task: LineTask, known: list[KnownCircuit], limit: Limit, eps: float, rng: np.random.Generator
    ) -> None:
        self.task, self.known, self.limit, self.eps = task, known, limit, eps
        self._costs, self._is_lossless = limit.costs, limit.is_lossless
        work = _WORK_PER_QUBIT * max(task.qubits, _LEAST_QUBITS) * (_LOSSLESS_SHARE if self._is_lossless else 1)
        self._ladder = Ladder(task, self._costs, Budget(work), rng)

    def _merit(self, cnots: int, score: float, is_lossless: bool) -> tuple[float, float]:
        """Larger is better, and it begins with minus infinity for a circuit that misses the limit."""
        return self.limit.merit(cnots, score, is_lossless)

    def _rung_merit(self, rung: Rung) -> tuple[float, float]:
        score = round(rung.score, _SCORE_DIGITS) if self.limit.least_score is None else rung.score
        return self._merit(rung.cnots, score, rung.error <= self.eps)

    def _best(self) -> Rung:
        return max(self._ladder.rungs, key=self._rung_merit)

    def _is_past_the_limit(self, cnots: int) -> bool:
        """Whether the circuits of the next depth, which are longer than ``cnots`` before pruning, are of no use."""
        if (most := self.limit.max_cnots) is not None and (cnots > most or not most or not self.limit.cnot_error):
            return cnots > most or not most
        merits = [self._rung_merit(self._best()), *(self._merit(*each[:3]) for each in self.known)]
        return self._merit(cnots, 1.0, True)[0] < max(merits)[0]

    def _refine(self) -> None:
        """Pruning takes large steps, so try some counts between the chosen circuit and the next shorter one."""
        for _ in range(_REFINEMENTS):
            best = self._best()
            below = max((rung.cnots for rung in self._ladder.rungs if rung.cnots < best.cnots), default=best.cnots)
            if best.cnots - below < 2 or self._rung_merit(best)[0] == -math.inf:
                return
            shorter = self._ladder.savings(Fit(best.circuit, best.loss)).within((best.cnots + below) // 2)
            self._ladder.record(self._ladder.refitted(shorter, best.loss))

    def run(self) -> tuple[CnotCircuit | None, list[tuple[int, float]]]:
        """The chosen circuit, if any meets the limit; and the CNOTs and scores of the best circuits that were met."""
        is_hopeless = self._is_lossless and self.task.error(np.ones(len(self.task.scored_pairs))) > self.eps
        with one_thread(), progress(None, "Shortening along the line", "climb") as bar:
            self._ladder.budget.on_spending = bar.update
            for cnots in self._ladder.depths():
                if is_hopeless or self._is_past_the_limit(cnots):
                    break
            if self.limit.least_score is not None:
                self._refine()
        for each in self.known:
            # Two CNOTs often make one rotation by a free angle.
            hoped = self._merit(each.cnots // (1 + self._costs.has_free_angle), *each[1:3])
            if hoped > self._rung_merit(self._best()) and hoped[0] > -math.inf:
                circuit = self._costs.rewritten(CnotCircuit.of_table(each.table(), self.task.qubits))
                error = 0 if each.is_lossless else math.inf
                self._ladder.rungs.append(Rung(self._costs.count(circuit), each.score, 0, error, circuit))
        points: list[tuple[int, float]] = []
        for rung in sorted(self._ladder.rungs, key=lambda rung: (rung.cnots, -rung.score)):
            points += [rung[:2]] if not points or rung.score > points[-1][1] + 10**-_SCORE_DIGITS else []
        return (self._best().circuit if self._rung_merit(self._best())[0] > -math.inf else None), points
