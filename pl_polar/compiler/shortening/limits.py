"""The kinds of limit, and the one rule that chooses among candidates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import ClassVar

from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.mps.decoding import STANDARD_ERROR

_ROUNDING = 1e-10  # of an exact circuit's score


@dataclass(frozen=True)
class Limit(ABC):
    seeks_fewest_gates: ClassVar[bool] = True
    """Whether the fewest gates win among the circuits that meet the limit, or else the best score to expect."""
    most_gates: float = field(default=math.inf, kw_only=True)
    most_depth: float = field(default=math.inf, kw_only=True)

    @abstractmethod
    def allows(self, gates: int, score: float, is_lossless: bool) -> bool: ...

    def is_met_by(self, candidate: Candidate) -> bool:
        return candidate.depth <= self.most_depth and self.allows(
            candidate.gates, candidate.score, candidate.is_lossless
        )


class NoLoss(Limit):
    """The circuit must do what the plan does, within ``eps``."""

    def allows(self, gates: int, score: float, is_lossless: bool) -> bool:
        return is_lossless


@dataclass(frozen=True)
class LeastScore(Limit):
    """The score without noise must reach this."""

    score: float

    def allows(self, gates: int, score: float, is_lossless: bool) -> bool:
        return score >= self.score - _ROUNDING * min(1, abs(self.score) + 0.01)


@dataclass(frozen=True)
class GateBudget(Limit):
    """The circuit may have this many gates. With no number, only the target's errors hold it back."""

    most_gates: float = math.inf
    seeks_fewest_gates = False

    def allows(self, gates: int, score: float, is_lossless: bool) -> bool:
        return gates <= self.most_gates


def rising(candidates: Iterable[Candidate], value: Callable[[Candidate], float], tie: float) -> list[Candidate]:
    """The candidates whose value is above that of every smaller circuit, the smallest first.

    A gain counts only if it is above ``tie``, and above what the errors of estimated scores could explain.
    """
    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda each: (each.gates, each.qubits, -value(each))):
        if kept:
            doubt = 2 * min(STANDARD_ERROR, math.hypot(kept[-1].score_error, candidate.score_error))
            if value(candidate) <= value(kept[-1]) + max(tie, doubt):
                continue
        kept = [*(each for each in kept if each.gates < candidate.gates), candidate]
    return kept


def chosen(candidates: Iterable[Candidate], limit: Limit, tie: float) -> Candidate | None:
    """The best of the candidates that meet the limit."""
    allowed = list(filter(limit.is_met_by, candidates))
    if limit.seeks_fewest_gates or not allowed:
        return min(allowed, key=lambda each: (each.gates, each.qubits, -each.expected), default=None)
    return rising(allowed, lambda each: each.expected, tie)[-1]
