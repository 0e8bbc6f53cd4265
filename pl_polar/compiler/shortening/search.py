"""What a search is, and what it is given."""

import copy
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pl_polar.circuits.gate_table import cnot_depths, cnot_table
from pl_polar.compiler.chips.target import Target
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.limits import Limit, NoLoss, chosen, rising
from pl_polar.compiler.shortening.task import Task
from pl_polar.linalg.threads import one_thread
from pl_polar.validation.limits import TooLargeError

_LOG = logging.getLogger(__name__)


class Search(ABC):
    """One way to find circuits. To offer a new one, put an instance of it in ``selection.SEARCHES``."""

    @abstractmethod
    def candidates(self, job: "Shortening") -> Iterator[Candidate]:
        """The circuits that it finds, which are none if it does not apply.

        Each is entered in ``job`` before the search goes on. The search may ask ``job`` when to stop, but a larger
        budget must repeat all that a smaller budget did.
        """


@dataclass(eq=False)
class Shortening:
    """One call of ``shorten``: what is asked for, and the candidates so far."""

    task: Task
    target: Target
    limit: Limit
    seeded: np.random.Generator
    searches: Sequence[Search]
    candidates: list[Candidate] = field(default_factory=list, init=False)
    refusals: list[ValueError] = field(default_factory=list, init=False)
    """Why searches could not run."""

    def run(self) -> Self:
        for search in self.searches:
            try:
                with one_thread():
                    for candidate in search.candidates(self):
                        self._enter(candidate, type(search).__name__)
            except TooLargeError as refusal:
                self.refusals.append(refusal)
        return self

    def fresh_rng(self) -> np.random.Generator:
        """Every search starts from the same seed, so that none depends on which others ran."""
        return copy.deepcopy(self.seeded)

    @property
    def must_be_lossless(self) -> bool:
        return isinstance(self.limit, NoLoss)

    @property
    def tie(self) -> float:
        return self.task.view.tie

    def scored(self, candidate: Candidate) -> Candidate:
        return self.task.view.scored(candidate, self.must_be_lossless) if math.isnan(candidate.score) else candidate

    def _enter(self, candidate: Candidate, source: str) -> None:
        view, target = self.task.view, self.target
        if candidate.placed is None:
            if not target.can_run(candidate.table, candidate.qubits):
                return
            candidate = replace(self.scored(candidate), gates=target.count(candidate.table, candidate.qubits))
            expected = view.cautious_score(candidate.score, target.survival(candidate.gates))
            if target.chip is None and target.costs.gate_error and self.could_win(candidate.gates, candidate.score):
                expected = view.expected(candidate, target)
            candidate = replace(candidate, expected=expected)
        if self.limit.most_depth < math.inf:
            pairs = candidate.placed.pairs if candidate.placed else target.pairs(candidate.table, candidate.qubits)
            candidate = replace(candidate, depth=int(cnot_depths(cnot_table(pairs)).max(initial=0)))
        _LOG.debug(
            "%s: %d gates, score %.9g, expected %.9g", source, candidate.gates, candidate.score, candidate.expected
        )
        self.candidates.append(candidate)

    @property
    def leader(self) -> Candidate | None:
        """The best candidate so far. On a chip, it may not be placed yet."""
        return chosen(self.candidates, self.limit, self.tie)

    @property
    def winner(self) -> Candidate | None:
        is_ready = (each for each in self.candidates if each.placed is not None or self.target.chip is None)
        return chosen(is_ready, self.limit, self.tie)

    def could_win(self, gates: int, score: float | None = None) -> bool:
        """Whether a circuit of that many gates may beat the leader, if it has that score or else the best possible."""
        score, leader = self.task.view.ceiling if score is None else score, self.leader
        if not self.limit.allows(gates, score, True):
            return False
        if leader is None or self.limit.seeks_fewest_gates:
            return leader is None or gates < leader.gates
        return score > leader.expected + (-self.tie if gates < leader.gates else self.tie)

    def curve(self) -> list[Candidate]:
        """The best score without noise for each number of gates."""
        shallow = (each for each in self.candidates if each.depth <= self.limit.most_depth)
        return rising(shallow, lambda each: each.score, self.tie)

    def best_few(self) -> list[Candidate]:
        """The curve and the leader, which are all that another job needs of this one."""
        return list(dict.fromkeys([*self.curve(), *filter(None, [self.leader])]))
