"""The minimum-error measurement, as the PGM of a reweighted ensemble."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.display import warn
from pl_polar.docstrings import documented
from pl_polar.methods.selection import read_options, with_encoding
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.guarding import guarded
from pl_polar.problems.ensemble import Ensemble, read_ensemble
from pl_polar.problems.measurement_plan import (
    MEASUREMENT_ENCODINGS,
    MeasurementPlan,
    combined_problem,
    measurement_problem,
)
from pl_polar.problems.planning import make_plan
from pl_polar.solvers.discrimination import Optimum, optimise, optimise_gains
from pl_polar.validation.arrays import ArrayLike, read_numbers
from pl_polar.validation.labels import Labels
from pl_polar.validation.limits import NoSuchMemberError
from pl_polar.validation.options import read_count, read_positive

_SECONDS_PER_PRODUCT = 6e-8  # for a typical number of steps, as measured on two cores


@dataclass(frozen=True, eq=False, repr=False)
class OptimalMeasurementPlan(MeasurementPlan):
    """A measurement plan that says how near the optimum it is.

    >>> plan = plp.optimal_measurement([[1, 0], [0.6, 0.8]], [0.9, 0.1])
    >>> plan.converged, plan.optimality_gap < 1e-7
    (True, True)
    """

    optimality_gap: float
    """A proven bound on how far the best possible ``score`` is above this plan's score.

    For an unambiguous measurement it refers to ``guess_probability``, and compares with measurements that never err.
    """
    converged: bool
    """Whether ``optimality_gap`` reached the tolerance."""
    iterations: int
    """How many steps the classical optimisation took."""
    _tol: float = field(default=1e-7, kw_only=True)
    _bound: float | None = field(default=None, kw_only=True)

    @property
    def pgm_priors(self) -> np.ndarray:
        """The priors for which :func:`pgm` of the same pure states is this measurement.

        Pass them to :func:`pgm` to train the states while the weights that the iteration found stay fixed.
        """
        ensemble, sides = self._states("pgm_priors"), self._problem.matrix.sides
        if sides is None or sides[0] is not None or sides[2] is not ensemble.parts or not ensemble.is_pure:
            raise NoSuchMemberError(
                "pgm_priors belongs to an optimal_measurement of pure states, with no rewards and no shared labels. "
                "Use povm() for the effects of this measurement."
            )
        return np.bincount(ensemble.state_of_part, sides[1] ** 2)

    def _value(self) -> float:
        return self.guess_probability if self._scores_fidelity else self.score

    def _certified(self, bound: float) -> Self:
        """The plan with its ``optimality_gap`` measured from a proven upper bound on the optimum."""
        gap = max(0.0, bound - self._value())
        # A measurement that errs is no solution of the unambiguous problem, however often it guesses right.
        errs = self._scores_fidelity and self.priors @ (1 - self.confusion()[:, -1]) - self._value() > self.eps
        return replace(self, optimality_gap=gap, converged=bool(gap <= self._tol and not errs), _bound=bound)

    def _refreshed(self, parent: Self) -> Self:
        return self._certified(parent._value() + parent.optimality_gap if self._bound is None else self._bound)

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"optimality_gap": self.optimality_gap, "converged": self.converged}


def _read_rewards(rewards: ArrayLike | None, states: int) -> np.ndarray | None:
    """The rewards, or ``None`` if they are the identity."""
    if rewards is None:
        return None
    table = read_numbers("rewards", rewards).values
    if table.ndim != 2 or len(table) != states or table.imag.any():
        raise ValueError(
            f"rewards must be real, with one row for each of the {states} states or classes and one column per answer, "
            f"but is {table.dtype} of shape {table.shape}. Pass shape ({states}, answers)."
        )
    return None if np.array_equal(table, np.eye(states)) else table.real.copy()


def _optimum_for_rewards(
    ensemble: Ensemble, rewards: np.ndarray, tol: float, max_iterations: int, as_isometry: bool
) -> Optimum:
    """Answer j stands for the weighted state Σₖ pₖ·rewards[k, j]·ρₖ, and the best guess among those is the answer."""
    least, spans = rewards.min(axis=1), np.ptp(rewards, axis=1)
    # A row of zeros would drop its state from the span, and the circuit would then be inconclusive for that state.
    shifts = least - np.where(spans > 0, 0, spans.max() or 1)
    gains, rows = (rewards - shifts[:, None])[ensemble.state_of_part], ensemble.weighted_rows("rewards=")
    total = float(ensemble.weights @ gains.sum(axis=1))
    tol *= min(1, spans.max() or 1)  # tiny rewards would otherwise be solved by any measurement
    found = optimise_gains(rows, gains / total, ensemble.parts.rounding, tol / total, max_iterations, as_isometry)
    return replace(found, value=total * found.value + float(ensemble.priors @ shifts), gap=total * found.gap)


@documented
@guarded
def optimal_measurement(
    states: StatesLike,
    priors: ArrayLike | None = None,
    *,
    normalize: bool = False,
    eps: float = 1e-6,
    sigma_min: float | None = None,
    encoding: str = "direct",
    solver: str = "nlft",
    wire_order: WiresLike = None,
    tol: float = 1e-7,
    max_iterations: int = 10_000,
    method: str = "qsvt",
    coupling: CouplingLike = None,
    cutoff: float | None = None,
    rank: int | None = None,
    overlap: ArrayLike | None = None,
    overlap_error: float = 0,
    rewards: ArrayLike | None = None,
    labels: Labels | None = None,
) -> OptimalMeasurementPlan:
    """Plan the measurement that names the right state most often or, more generally, that earns the most.

    A classical iteration, by Ježek, Řeháček and Fiurášek, reweights the states until their pretty-good measurement is
    optimal. The circuit is then built as for :func:`pgm`. The iteration needs the states' overlaps, so circuits are
    simulated even when ``sigma_min`` is given, unless ``overlap`` is given too.

    Args:
        {{states}}
        {{priors}}
        {{normalize}}
        {{eps__measurement}}
        {{sigma_min}}
        {{encoding__measurement}}
        {{solver}}
        {{wire_order}}
        tol: The iteration stops when the best possible score is provably within this of the plan's score.
        max_iterations: The iteration stops after this many steps in any case, with a warning.
        {{method}}
        {{coupling}}
        {{cutoff}}
        {{rank}}
        {{overlap}}
        {{overlap_error}}
        rewards: A table in which ``rewards[k, j]`` is what answer j earns if the state was k. There may be more or
            fewer answers than states. The default is the identity. ``1 - np.eye(r)`` asks for a state that did *not*
            come in, and a constant extra column lets the measurement abstain. An inconclusive result earns the state's
            least reward.
        {{labels}}

    Returns:
        The plan. Its ``score`` is the guess probability or the expected reward, and its ``optimality_gap`` bounds how
        much higher the score could be.

    Raises:
        ValueError: If the states or the priors are not normalised, or if an argument has the wrong shape or range.
        TooLargeError: If the circuit, or the simulation that planning needs, is past a limit.

    >>> states, priors = [[1, 0], [0.6, 0.8]], [0.9, 0.1]
    >>> print(round(plp.optimal_measurement(states, priors).guess_probability, 4))
    0.9665
    """
    options = read_options(eps, sigma_min, solver, method, coupling, cutoff, rank)
    options = with_encoding(options, encoding, MEASUREMENT_ENCODINGS)
    tol, max_iterations = read_positive("tol", tol), read_count("max_iterations", max_iterations, least=0)
    ensemble = read_ensemble(states, priors, normalize, wire_order, overlap, overlap_error, options)
    ensemble = ensemble.by_class(labels, options)
    parts, table = ensemble.parts, _read_rewards(rewards, len(ensemble.priors))
    if table is not None and parts.stand_ins is not None:
        raise ValueError("rewards= needs the states' vectors, but overlap= forbids simulating them. Leave overlap out.")
    rows = ensemble.weighted_rows("optimal_measurement")
    if (minutes := _SECONDS_PER_PRODUCT * len(rows) * min(rows.shape) ** 2 / 60) > 2 and max_iterations > 20:
        warn(
            f"Optimising {len(rows):,} states in {min(rows.shape):,} dimensions may take {minutes:,.0f} minutes. "
            "pgm(power=2) is usually almost as good; or pass a larger tol."
        )
    if table is None:
        optimum = optimise(rows, ensemble.state_of_part, parts.rounding, tol, max_iterations)
    else:
        # QSVT is shortest if the singular values are equal, but a cut needs them to differ.
        optimum = _optimum_for_rewards(ensemble, table, tol, max_iterations, as_isometry=not options.cuts)
    if optimum.gap > tol:
        warn(
            f"optimal_measurement did not converge in max_iterations={max_iterations}: the optimum may be "
            f"{optimum.gap:.3g} higher, above tol={tol:g}. Pass a larger max_iterations, or a larger tol."
        )
    count = len(ensemble.priors) if table is None else table.shape[1]
    if ensemble.is_pure and table is None:  # only the weights change, so the user's oracle serves as it is
        weights = np.zeros(count)
        weights[optimum.outcome_of_row] = np.linalg.norm(optimum.rows, axis=1) ** 2
        problem = measurement_problem(parts, weights[ensemble.state_of_part], ensemble.state_of_part, count)
    else:
        problem = combined_problem(parts, optimum.rows, optimum.outcome_of_row, count)
    report = {"optimality_gap": optimum.gap, "converged": optimum.gap <= tol, "iterations": optimum.iterations}
    plan = make_plan(OptimalMeasurementPlan, problem, options, _ensemble=ensemble, _rewards=table, _tol=tol, **report)
    if (lost := optimum.value - plan.score) < 1e-13 * max(1, abs(optimum.value)):
        return plan
    if optimum.gap <= tol < optimum.gap + lost:
        warn(
            f"The plan drops singular values that the optimal measurement needs, so the optimum may be "
            f"{optimum.gap + lost:.3g} higher, above tol={tol:g}. Pass a smaller sigma_min or cutoff, or a larger rank."
        )
    return replace(plan, optimality_gap=optimum.gap + lost, converged=optimum.gap + lost <= tol)
