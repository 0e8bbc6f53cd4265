"""Which singular values a circuit must map to 1, and which to 0."""

from dataclasses import dataclass

import numpy as np

from pl_polar.methods.measured_overlaps import blurred_edges
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.storage import Stored
from pl_polar.validation.limits import TooLargeError

_LARGEST_SLACK = 1e-4  # the polynomial's margin covers this much below its gap


@dataclass(frozen=True)
class Promise(Stored):
    """The singular values that a circuit must map to 1, and those that it must map to 0, in A's own units."""

    sigma_min: float
    slack: float
    """How far below ``sigma_min`` rounding may put a value that is meant to be covered."""
    cut: float = 0
    """Values up to here must map to 0."""
    count: int | None = None
    """How many are covered, if that is not to be told from ``sigma_min``."""

    def rank(self, values: np.ndarray) -> int:
        """How many of the falling ``values`` are covered."""
        return self.count or int(np.sum(values >= self.sigma_min - self.slack))


UNITARY_PROMISE = Promise(1, 1e-9)
"""The promise for a matrix whose singular values are all 1."""


def _kept(problem: Problem, options: Options) -> int:
    """How many singular values are above the cut."""
    values = problem.matrix.significant_values
    if options.rank is not None:
        if (count := options.rank) > len(values) and not options.lenient:
            raise ValueError(f"rank is {count}, but A has only rank {len(values)}. Pass {len(values)} or less.")
        asked = f"rank={count}"
    elif options.cutoff is not None:
        if not (count := int(np.sum(values > options.cutoff * (1 + 1e-13)))):
            raise ValueError(
                f"cutoff is {options.cutoff:g}, which leaves nothing: A's largest singular value is {values[0]:.6g}. "
                "Pass a smaller one; it is in A's own units."
            )
        asked = f"cutoff={options.cutoff:g}"
    else:
        return len(values)
    if options.lenient:
        return min(count, len(values))
    if count not in (clean := clean_cuts(values, problem.matrix.rounding)):
        choices = [*clean[clean < count][-1:], clean[clean > count][0]]
        raise ValueError(
            f"{asked} cuts through a cluster of equal singular values, at {values[count - 1]:.6g}, so what it keeps "
            f"is not defined. Pass {' or '.join(f'rank={choice}' for choice in choices)}."
        )
    return count


def clean_cuts(values: np.ndarray, rounding: float) -> np.ndarray:
    """The ranks that part no two values which differ only by rounding."""
    apart = -np.diff(values) > 1e-13 * values[0] + min(4 * rounding, _LARGEST_SLACK) * values[:-1]
    return np.flatnonzero(np.append(apart, True)) + 1


def _require_spectrum_or_bound(problem: Problem, options: Options) -> None:
    """Planning needs either the singular values, or a bound on them from the user."""
    if options.sigma_min is None and not problem.matrix.has_spectrum:
        raise TooLargeError(
            f"sigma_min is None, but {problem.matrix.why_unknown()}. Pass sigma_min, a lower bound on A's nonzero "
            "singular values" + ("." if options.cutoff is None else " above the cutoff.")
        )
    if options.rank is not None and not problem.uses_spectrum(options):
        raise ValueError(
            f"rank is {options.rank}, but with sigma_min the circuits are not simulated, so their singular values are "
            "unknown. Pass cutoff in its place, or leave sigma_min out."
        )


def promise_for(problem: Problem, options: Options) -> Promise:
    """The promise that the options ask for."""
    _require_spectrum_or_bound(problem, options)
    given, has_values = options.sigma_min, problem.uses_spectrum(options)
    largest = problem.matrix.significant_values[0] if has_values else problem.matrix.norm_bound
    slack = 1e-14 if given is None else min(max(1e-9, 4 * problem.matrix.rounding), _LARGEST_SLACK)
    if given is not None and given / largest > 1 + max(1e-12, 4 * problem.matrix.rounding):
        raise ValueError(
            f"sigma_min is {given:g}, but no singular value of A exceeds {largest:.6g}. "
            "Pass a smaller one; it is in A's own units."
        )
    if given is not None and not has_values:
        return Promise(given, given * slack, options.cutoff or 0)
    values, count = problem.matrix.spectrum("planning").values, _kept(problem, options)
    cut = float(values[count]) if options.cuts and count < len(values) else 0
    if problem.matrix.trainable_tensors:  # the values will move
        cut = max(cut, options.cutoff or 0)
    least = float(values[count - 1] if given is None else min(given, largest))
    if least <= cut and not (options.lenient and given is None):
        raise ValueError(
            f"sigma_min is {least:g}, but rank={options.rank} maps {cut:.6g} to 0. Pass a larger one, or leave it out."
        )
    if options.cuts or problem.matrix.has_given_overlaps:
        count = min(count, int(np.sum(values >= least * (1 - slack))))
        if problem.matrix.has_given_overlaps and problem.matrix.overlap_error:
            lowest, cut = blurred_edges(problem.matrix, options, count, cut)
            least = min(least, lowest)
        return Promise(least, least * slack, cut, count)
    return Promise(least, least * slack, count=count if given is None else None)
