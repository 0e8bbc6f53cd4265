"""The plan of a measurement."""

from dataclasses import dataclass, field

import numpy as np

from pl_polar.matrices.state_sum import StateSum
from pl_polar.matrices.states import States
from pl_polar.methods.problem import Problem, Readout
from pl_polar.plans.plan import Plan
from pl_polar.plans.scoring import Scoring
from pl_polar.problems.ensemble import Ensemble
from pl_polar.problems.measurement_scoring import FidelityScoring, RewardScoring
from pl_polar.validation.limits import (
    COMPLEX_BYTES,
    NoSuchMemberError,
    require_memory,
)

MEASUREMENT_ENCODINGS = ("direct", "swap", "rotation")


def measurement_problem(parts: States, weights: np.ndarray, outcome_of_part: np.ndarray, outcomes: int) -> Problem:
    """The problem for Σ √weightsₖ |k⟩⟨partₖ|, with the weights renormalised. Reading k stands for part k."""
    matrix = StateSum(None, np.sqrt(weights / weights.sum()), parts)
    return Problem(matrix, Readout(len(parts), outcomes, outcome_of_part))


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
        """The states' probabilities."""
        return self._states("priors").priors.copy()

    @property
    def outcomes(self) -> np.ndarray:
        """The outcome that each reading of ``output_wires`` stands for. A reading is the number that the wires spell.

        An entry that equals the number of outcomes means "inconclusive", and so do readings beyond the array's end.
        Several readings may share an outcome: a mixed state, for example, has one reading per eigenvector.
        """
        return np.array(self._program.readout.outcome_of_reading)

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
        order = np.argsort(outcomes, kind="stable")
        groups = np.split(bras[order], np.searchsorted(outcomes[order], np.arange(1, count + 1)))
        for effect, rows in zip(effects, groups[:count], strict=False):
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

        Returns:
            An array with one row per state and one column per outcome. The last column is the inconclusive outcome.

        Raises:
            ValueError: For a plan from :func:`measurement`, which has no states.

        >>> plp.pgm([[1, 0], [0.6, 0.8]]).confusion().round(4)
        array([[0.9, 0.1, 0. ],
               [0.1, 0.9, 0. ]])
        """
        ensemble, readout = self._states("confusion()"), self._program.readout
        parts = readout.tally(np.abs(self._amplitudes(ensemble, "confusion()")) ** 2, 1)
        table = np.zeros((len(ensemble.priors), readout.num_outcomes + 1))
        np.add.at(table, ensemble.state_of_part, ensemble.shares[:, None] * parts)
        return table

    @property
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
        later = np.arange(1, len(ensemble.priors) + 1)  # both lists are sorted by state
        readings = np.split(factors.left[:, :rank], np.searchsorted(self.outcomes, later))
        states = np.split(parts, np.searchsorted(ensemble.state_of_part, later))
        return float(sum(np.linalg.norm(bras @ kets.T) ** 2 for bras, kets in zip(readings, states, strict=True)))

    @property
    def _scoring(self) -> Scoring:
        return FidelityScoring(self) if self._scores_fidelity else RewardScoring(self)

    @property
    def score(self) -> float:
        """The number that the problem maximises, for the measurement that this plan makes.

        For :func:`pgm` and :func:`optimal_measurement` it is :attr:`guess_probability`, or the expected reward if
        ``rewards`` were given. For :func:`measurement` and :func:`unambiguous_measurement` it is the fidelity with the
        ideal measurement, which is 1 for an exact plan.
        """
        return super().score

    def _facts(self) -> dict[str, object]:
        size = {"outcomes": self._program.readout.num_outcomes}
        return (size if self._ensemble is None else {"states": len(self.priors)}) | super()._facts()
