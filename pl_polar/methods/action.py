"""What a circuit really applies, and how far that is from the ideal isometry."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pl_polar.linalg.factors import Factors
from pl_polar.matrices.states import States
from pl_polar.methods.measured_overlaps import added_error
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import Promise
from pl_polar.storage import Stored


class LinearMap(Protocol):
    """A matrix that need not be held entry by entry."""

    def times(self, rows: np.ndarray) -> np.ndarray:
        """The matrix times each row."""

    def dense(self) -> np.ndarray:
        """The entries."""


def polar_isometry(problem: Problem, promise: Promise, member: str) -> Factors:
    """The singular vectors that the promise pairs up, with singular values of 1."""
    factors = problem.matrix.factors(member)
    rank = promise.rank(factors.values)
    return replace(factors.leading(rank), values=np.ones(rank))


@dataclass(frozen=True, eq=False)
class Action(Stored):
    """A method's own account of its circuit. A plan reports nothing about accuracy that does not come from here.

    ``block`` and ``error_bound`` have no default, so that no method is taken to be exact without saying so.
    """

    is_polar = True
    """Whether the ideal map is the polar isometry of the problem's matrix."""

    def ideal(self, problem: Problem, promise: Promise, member: str) -> LinearMap:
        """The map that the circuit is meant to apply. An error names ``member`` as the thing that needed it."""
        return polar_isometry(problem, promise, member)

    def on_whole_register(self, problem: Problem, promise: Promise, member: str) -> LinearMap:
        """The ideal map, with any amplitudes that it puts on the readings past A's last row."""
        return self.ideal(problem, promise, member)

    def block(self, problem: Problem, promise: Promise, member: str) -> LinearMap:
        """The map that the circuit does apply when all of its flags read 0, errors included."""
        raise NotImplementedError

    def error_bound(self, problem: Problem, promise: Promise, eps: float) -> float:
        """A bound on the distance between those two maps, in the units of ``eps``."""
        raise NotImplementedError

    def leakage(self, problem: Problem, promise: Promise) -> float:
        """The largest value that the circuit gives a singular value that the promise does not cover."""
        return 0.0


@dataclass(frozen=True, eq=False)
class ExactAction(Action):
    """The circuit applies the ideal map, if the overlaps that it was planned from are right."""

    def block(self, problem: Problem, promise: Promise, member: str) -> LinearMap:
        return self.ideal(problem, promise, member)

    def error_bound(self, problem: Problem, promise: Promise, eps: float) -> float:
        matrix = problem.matrix
        if not matrix.has_given_overlaps:
            return eps
        rank = promise.rank(matrix.spectrum("error_bound").values)
        # Overlaps are never more exact than their rounding, which counts once it is large enough to matter.
        rounded = added_error(matrix, matrix.rounding / 100, rank)
        sides = [side for side in (matrix.sides or ())[::2] if isinstance(side, States)]
        error = max(matrix.overlap_error, *(side.overlap_mismatch for side in sides))
        given = added_error(matrix, error, rank) if error else 0
        return float(eps + given + (rounded if rounded > eps / 2 else 0))
