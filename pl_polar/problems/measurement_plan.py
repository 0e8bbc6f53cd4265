"""The plan of a measurement."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.factors import Factors, kept_count
from pl_polar.matrices.state_sum import StateSum
from pl_polar.matrices.states import States
from pl_polar.methods.action import LinearMap
from pl_polar.methods.problem import Problem, Readout
from pl_polar.plans.execution import Execution
from pl_polar.plans.idle_qubits import QubitStates, idle_states
from pl_polar.plans.inputs import Inputs
from pl_polar.plans.plan import Plan
from pl_polar.plans.result import Result
from pl_polar.plans.sampled import run_sampled
from pl_polar.plans.scoring import Scoring
from pl_polar.problems.ensemble import Ensemble
from pl_polar.problems.measurement_scoring import EffectsScoring, RewardScoring
from pl_polar.validation.labels import label_array
from pl_polar.validation.limits import COMPLEX_BYTES, NoSuchMemberError, costly_property, require_memory

MEASUREMENT_ENCODINGS = ("direct", "swap", "rotation")


def _grouped(rows: np.ndarray, owners: np.ndarray, count: int) -> list[np.ndarray]:
    """The rows of each of the first ``count`` owners."""
    order = np.argsort(owners, kind="stable")
    return np.split(rows[order], np.searchsorted(owners[order], np.arange(1, count + 1)))[:count]


def measurement_problem(parts: States, weights: np.ndarray, outcome_of_part: np.ndarray, outcomes: int) -> Problem:
    """The problem for Σ √weightsₖ |k⟩⟨partₖ|, with the weights renormalised. Reading k stands for part k."""
    matrix = StateSum(None, np.sqrt(weights / weights.sum()), parts)
    return Problem(matrix, Readout(len(parts), outcomes, outcome_of_part))


def combined_problem(
    parts: States, rows: np.ndarray, outcome_of_row: np.ndarray, outcomes: int, rounding: float | None = None
) -> Problem:
    """The problem for Σ |m⟩⟨rowₘ|, renormalised. The rows lie in the parts' span, in the basis of ``overlap_rows``."""
    if parts.has_vectors and parts.stand_ins is None:
        own = States.of_rows(rows, rounding or parts.rounding, parts.system_wires)
        return measurement_problem(own, own.norms**2, outcome_of_row, outcomes)
    # Only the parts have circuits, so the matrix is written as Σ |ketₖ⟩⟨partₖ|, where the kets are short vectors.
    span = Factors.of_matrix(parts.overlap_rows("planning").conj())
    span = span.leading(kept_count(span.significant(parts.rounding)))
    columns = (rows.conj() @ span.right / span.values) @ dagger(span.left) / np.linalg.norm(rows)
    kets = States.of_rows(np.ascontiguousarray(columns.T), parts.rounding)
    matrix = StateSum(kets, kets.norms / kets.norms.sum(), parts, float(kets.norms.sum()))
    return Problem(matrix, Readout(len(rows), outcomes, outcome_of_row))


@dataclass(frozen=True, eq=False, repr=False)
class MeasurementPlan(Plan):
    """The plan of a measurement, whose result is one of a few numbered outcomes, or else is inconclusive.

    These plans come from :func:`pgm`, :func:`optimal_measurement`, :func:`unambiguous_measurement` and
    :func:`measurement`. For the first three, an outcome is a guess of which state came in.

    >>> plan = plp.pgm([[1, 0], [0.6, 0.8]])
    >>> plan.run([1, 0]).probabilities.round(4)
    array([0.9, 0.1, 0. ])
    """

    _ensemble: Ensemble | None
    _rewards: np.ndarray | None = field(default=None, kw_only=True)
    _scores_fidelity: bool = field(default=False, kw_only=True)

    def _states(self, member: str) -> Ensemble:
        if self._ensemble is None:
            raise NoSuchMemberError(
                f"{member} needs an ensemble of states, but this measurement was given by its effects. "
                "Use exact(states).probabilities for the states that you have."
            )
        return self._ensemble

    @property
    def priors(self) -> np.ndarray:
        """The states' probabilities; with ``labels=``, the classes' probabilities."""
        return self._states("priors").priors.copy()

    @property
    def classes(self) -> np.ndarray:
        """The label that each row of :meth:`confusion` stands for. Without ``labels=``, it is the state's number."""
        ensemble = self._states("classes")
        return np.arange(len(ensemble.priors)) if ensemble.classes is None else label_array(ensemble.classes)

    @costly_property
    def outcomes(self) -> np.ndarray:
        """The outcome that each reading of ``output_wires`` stands for. A reading is the number that the wires spell.

        An entry that equals the number of outcomes means "inconclusive", and so do readings beyond the array's end.
        Several readings may share an outcome: a mixed state, for example, has one reading per eigenvector.
        :meth:`decode` applies this table for you. It also serves a plan that reads more than 20 wires, which has none.
        """
        return np.array(self._program.readout.table)

    def povm(self) -> np.ndarray:
        """The effects of the measurement, without the error that ``eps`` allows.

        Returns:
            An array of shape ``(outcomes + 1, N, N)``. The inconclusive effect is the last.

        Raises:
            TooLargeError: If the array would not fit in memory.

        >>> plp.pgm([[1, 0], [0, 1]]).povm()[1].round(6) + 0
        array([[0., 0.],
               [0., 1.]])
        """
        count, size = self._program.readout.num_outcomes, self.shape[1]
        self._problem.matrix.factors("povm")
        require_memory(COMPLEX_BYTES * (count + 4) * size**2, "povm()", "Use exact(x), which needs no dense matrix.")
        bras, outcomes = self.matrix(), self.outcomes
        effects = np.zeros((count + 1, size, size), dtype=bras.dtype)
        for effect, rows in zip(effects, _grouped(bras, outcomes, count), strict=False):
            np.matmul(rows.conj().T, rows, out=effect)
        effects[-1] = np.eye(size) - effects[:-1].sum(axis=0)
        return effects

    def _amplitudes(self, ensemble: Ensemble, member: str) -> np.ndarray:
        """The amplitude of each reading (columns) for each pure part of the ensemble (rows)."""
        require_memory(4 * COMPLEX_BYTES * len(ensemble.parts) * self.shape[0], member, "Use fewer states.")
        if not self._program.action.is_polar:
            return self._ideal(member).times(ensemble.parts.vectors(member))
        factors = self._problem.matrix.spectrum(member).leading(self.rank)
        return factors.apply(np.ones(self.rank), ensemble.parts.overlap_rows(member))

    def confusion(self) -> np.ndarray:
        """The probability of each outcome for each state of the ensemble, without the error that ``eps`` allows.

        For a shortened wide measurement whose :attr:`score_error` is not 0, it is an estimate from the same samples as
        the score. A single row is less certain than the score is.

        Returns:
            An array with one row per state or class, and one column per outcome.
            The last column is the inconclusive outcome.

        Raises:
            ValueError: For a plan from :func:`measurement`, which has no states.

        >>> plp.pgm([[1, 0], [0.6, 0.8]]).confusion().round(4)
        array([[0.9, 0.1, 0. ],
               [0.1, 0.9, 0. ]])
        """
        ensemble, readout = self._states("confusion()"), self._program.readout
        if self._shortening is not None and self._shortening.confusion is not None:
            return self._shortening.confusion.copy()
        parts = readout.tally(np.abs(self._amplitudes(ensemble, "confusion()")) ** 2, 1)
        table = np.zeros((len(ensemble.priors), readout.num_outcomes + 1))
        np.add.at(table, ensemble.state_of_part, ensemble.shares[:, None] * parts)
        return table

    @costly_property
    def guess_probability(self) -> float:
        """How often the measurement names the right state, for the priors as given."""
        ensemble = self._states("guess_probability")
        if self._rewards is not None:
            raise NoSuchMemberError(
                "guess_probability has no meaning here, as with rewards= an answer need not name a state. "
                "Use score, which is the expected reward."
            )
        if not self._program.action.is_polar:
            return float(ensemble.priors @ np.diagonal(self.confusion()))
        factors, rank = self._problem.matrix.spectrum("guess_probability"), self.rank
        parts = ensemble.weighted_rows("guess_probability") @ factors.right[:, :rank].conj()
        readings = _grouped(factors.left[:, :rank], self.outcomes, len(ensemble.priors))
        states = _grouped(parts, ensemble.state_of_part, len(ensemble.priors))
        return float(sum(np.linalg.norm(bras @ kets.T) ** 2 for bras, kets in zip(readings, states, strict=True)))

    @property
    def _scoring(self) -> Scoring:
        if self._scores_fidelity:
            return EffectsScoring(self, self._ensemble)
        figures = self.confusion, lambda: self.guess_probability, self.score_error
        return RewardScoring(self, self._states("score"), self._rewards, *figures)

    @property
    def score(self) -> float:
        """The number that the problem maximises, for the measurement that this plan makes.

        For :func:`pgm` and :func:`optimal_measurement` it is :attr:`guess_probability`, or the expected reward if
        ``rewards`` were given. For :func:`measurement` and :func:`unambiguous_measurement` it is the fidelity with the
        ideal measurement, which is 1 for an exact plan.
        """
        return super().score

    def _idle_qubits(self) -> tuple[QubitStates, QubitStates]:
        is_whole = self._ensemble is not None and len(self._ensemble.parts.system_wires) == len(self.input_wires)
        return idle_states(self._states("shorten").parts) if is_whole else {}, {}

    def _on_core(self, narrowed: Callable[[States, bool], States]) -> Self:
        ensemble = self._states("shorten")
        return replace(super()._on_core(narrowed), _ensemble=replace(ensemble, parts=narrowed(ensemble.parts, False)))

    def _computed(self, inputs: Inputs, member: str, kind: Callable[..., LinearMap], queries: int) -> Result:
        if self._program.readout.decoder is None:
            return super()._computed(inputs, member, kind, queries)
        return replace(run_sampled(self._program, inputs, Execution()), device=member)

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"outcomes": self._program.readout.num_outcomes}
        if self._ensemble is not None:
            facts = {"states" if self._ensemble.classes is None else "classes": len(self.priors)}
        estimate = {"estimated_score": self.score, "score_error": self.score_error} if self.score_error else {}
        return facts | super()._facts() | estimate
