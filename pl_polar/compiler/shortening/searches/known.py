"""Circuits that are known already, and those that follow from them with no fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pl_polar.circuits.gate_table import cnots_in
from pl_polar.circuits.two_qubit import tidied
from pl_polar.compiler.rewriting.schedule import Rewriting, rewritten
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.compiler.shortening.vectors.goals import Fidelity
from pl_polar.compiler.synthesis.strategies.few_amplitudes import few_amplitudes_table
from pl_polar.validation.limits import TooLargeError

QUICK_CNOTS = 130
"""A circuit that is expected to be no longer than this is always built."""
_MOST_REWRITTEN_CNOTS, _FEWEST_REWRITTEN_QUBITS = 300, 5  # on fewer qubits, the fits do better
_REWRITTEN_SHARE = 0.6  # rewriting seldom leaves less of a circuit
_MOST_AMPLITUDES = 24
_MOST_ERRORS = 2  # a known circuit with more errors than this in an average shot is of no use


def _adapted(job: Shortening, candidate: Candidate) -> Candidate:
    table = job.target.routed(candidate.table, candidate.qubits)
    return replace(candidate, table=min(table, tidied(table, candidate.qubits), key=cnots_in))


@dataclass(frozen=True)
class KnownCircuits(Search):
    """The short ones are entered at once. The long ones wait, since a search may make it needless to build them."""

    are_short: bool

    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        for known in sorted(job.task.known, key=lambda each: each.cnots):
            # An estimate may be twice too high, and two CNOTs often make one rotation by a free angle.
            hoped = known.cnots // (2 - known.is_given) // (1 + job.target.costs.has_free_angle)
            is_useful = job.limit.seeks_fewest_gates or hoped * job.target.costs.gate_error <= _MOST_ERRORS
            if self.are_short == (known.cnots <= QUICK_CNOTS) and (
                self.are_short or (is_useful and job.could_win(hoped))
            ):
                try:
                    yield _adapted(job, known.build())
                except TooLargeError as refusal:
                    job.refusals.append(refusal)


class RewrittenCircuits(Search):
    """The user's own gates, after the passes of ``synthesize(scope="all")``."""

    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        for known in job.task.known if job.task.view.qubits >= _FEWEST_REWRITTEN_QUBITS else ():
            hoped = round(_REWRITTEN_SHARE * known.cnots)
            if known.is_given and known.cnots <= _MOST_REWRITTEN_CNOTS and job.could_win(hoped):
                given = job.scored(known.build())
                if job.limit.allows(hoped, given.score, given.is_lossless) and job.could_win(hoped, given.score):
                    yield _adapted(job, replace(given, table=rewritten(given.table, Rewriting(given.qubits))))


class FewerAmplitudes(Search):
    """The exact circuits of a sparse state without its smallest amplitudes."""

    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        view = job.task.vectors
        if view is None or not isinstance(view.goal, Fidelity) or job.must_be_lossless or job.task.core is not None:
            return
        state = view.goal.outputs[:, 0] + 0j
        order = np.argsort(-np.abs(state), kind="stable")[: np.count_nonzero(np.abs(state) > 1e-12)]
        for count in range(2, len(order) + 1) if len(order) <= min(_MOST_AMPLITUDES, len(state) // 8) else ():
            kept = np.sort(order[:count])
            if job.could_win(count - 1, (size := float(np.linalg.norm(state[kept]))) ** 2):
                table = few_amplitudes_table(kept, state[kept] / size, view.qubits)
                yield _adapted(job, Candidate(table, view.registers[0]))
