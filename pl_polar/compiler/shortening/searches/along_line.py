"""Climbing the ladder of a fit along a line. See docs/mathematics/line.md."""

import math
from collections.abc import Iterator

import numpy as np

from pl_polar.circuits.gate_table import cnot_pairs, on_qubits
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.line.ladder import Fit, Ladder, Rung
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.display.notices import progress

_WORK_PER_QUBIT, _LEAST_QUBITS = 4e9, 30  # about half a minute on 50 qubits
_LOSSLESS_SHARE = 0.4  # of that work; a circuit that is exact shows itself early
_ALL_BUT_EXACT = 1e-6
_REFINEMENTS = 3  # under ``max_loss``, how often the gap below the shortest circuit is halved
_LOOKAHEAD = 4  # a depth that ends this few CNOTs past the budget is followed by another, which is pruned back


def _is_deep_enough(job: Shortening, cnots: int) -> bool:
    """Whether the circuits of the next depth, which are longer than ``cnots`` before pruning, are of no use."""
    limit, leader, view = job.limit, job.leader, job.task.view
    if limit.seeks_fewest_gates:
        exact = [known.cnots for known in job.task.known if known.is_exact]
        return cnots > min([*exact, math.inf if leader is None else leader.gates])
    if cnots > limit.most_gates + _LOOKAHEAD or not limit.most_gates:
        return True
    return (
        leader is not None and view.cautious_score(view.ceiling, job.target.survival(cnots)) < leader.expected - job.tie
    )


def _is_beaten_off_the_line(job: Shortening) -> bool:
    """Whether a circuit on another graph is all but exact. A line takes several CNOTs for each of its far pairs."""
    leader = job.leader
    if leader is None or job.limit.seeks_fewest_gates or job.target.costs.gate_error:
        return False
    return leader.score > 1 - _ALL_BUT_EXACT and any(abs(a - b) > 1 for a, b in cnot_pairs(leader.table))


class LineSearch(Search):
    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        if (view := job.task.line) is None or job.task.core is not None or job.target.chip is not None:
            return
        if not job.target.has_line(view.qubits) or _is_beaten_off_the_line(job):
            return

        def candidate(rung: Rung) -> Candidate:
            return Candidate(
                on_qubits(rung.circuit.table(), view.order), view.order, rung.score, rung.error <= view.eps
            )

        work = _WORK_PER_QUBIT * max(view.qubits, _LEAST_QUBITS) * (_LOSSLESS_SHARE if job.must_be_lossless else 1)
        ladder, entered = Ladder(view, job.target.costs, Budget(work), job.fresh_rng()), 0
        is_hopeless = job.must_be_lossless and view.error(np.ones(len(view.scored_pairs))) > view.eps
        with progress(None, "Shortening along the line", "climb") as bar:
            ladder.budget.on_spending = bar.update
            for cnots in ladder.depths():
                yield from map(candidate, ladder.rungs[entered:])
                if job.limit.most_depth < math.inf and ladder.blocks is not None:
                    savings = ladder.savings(ladder.blocks)
                    for most in (1, 2):  # pruning leaves a few full blocks in every layer, which set its depth
                        yield candidate(
                            ladder.record(ladder.refitted(savings.at_price(1e-12, most), ladder.blocks.loss))
                        )
                entered = len(ladder.rungs)
                if is_hopeless or _is_deep_enough(job, cnots):
                    break
            # Pruning takes large steps, so try some counts between the shortest circuit that serves and the next.
            for _ in range(_REFINEMENTS if job.limit.seeks_fewest_gates else 0):
                serving = [rung for rung in ladder.rungs if job.limit.allows(rung.cnots, rung.score, False)]
                best = min(serving, key=lambda rung: (rung.cnots, -rung.score), default=ladder.rungs[0])
                below = max((rung.cnots for rung in ladder.rungs if rung.cnots < best.cnots), default=best.cnots)
                if best.cnots - below < 2:
                    return
                shorter = ladder.savings(Fit(best.circuit, best.loss)).within((best.cnots + below) // 2)
                yield candidate(ladder.record(ladder.refitted(shorter, best.loss)))
