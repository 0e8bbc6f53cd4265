"""The measurement that tells linearly independent states apart with no error, and is inconclusive as seldom as can be.

Effect k must be eₖ·|uₖ⟩⟨uₖ|, where the unit vector uₖ is orthogonal to all of the other states. The task is to maximise
Σ cₖeₖ while the slack S = 1 − Σ eₖ|uₖ⟩⟨uₖ| stays positive. Any positive X with surpluses zₖ = ⟨uₖ|X|uₖ⟩ − cₖ ≥ 0 proves
that the optimum is at most Tr X. Mehrotra's predictor–corrector method moves e and X together towards XS = 0 and
zₖeₖ = 0. A barrier on e alone is simpler, but it creeps along the boundary for hundreds of steps.
"""

from typing import NamedTuple

import numpy as np

from pl_polar.linalg.arrays import DOUBLE_ROUNDING, dagger
from pl_polar.linalg.threads import one_thread

_MOST_STEPS = 100
_SHARE_OF_WAY_TO_BOUNDARY = 0.95


class _Point(NamedTuple):
    """The unknowns e, S, z and X, or a change in each of them."""

    strengths: np.ndarray
    slack: np.ndarray
    surpluses: np.ndarray
    proof: np.ndarray

    @property
    def mean_product(self) -> float:
        """The mean of the zₖeₖ and of the eigenvalues of XS, which is 0 at the optimum."""
        total = self.strengths @ self.surpluses + np.vdot(self.slack, self.proof).real
        return float(total) / (len(self.strengths) + len(self.slack))


def _room(numbers: np.ndarray, change: np.ndarray, inverse_root: np.ndarray, matrix_change: np.ndarray) -> float:
    """How much of a change, up to all of it, keeps the numbers and a matrix safely positive."""
    rate = min((change / numbers).min(), np.linalg.eigvalsh(dagger(inverse_root) @ matrix_change @ inverse_root)[0])
    return _SHARE_OF_WAY_TO_BOUNDARY / max(_SHARE_OF_WAY_TO_BOUNDARY, -float(rate))


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """An R with RR† = matrix⁻¹. It raises ``LinAlgError`` if the matrix is not positive."""
    return dagger(np.linalg.inv(np.linalg.cholesky(matrix)))


def _next_point(point: _Point, directions: np.ndarray, values: np.ndarray) -> _Point:
    strengths, slack, surpluses, proof = point
    slack_root, proof_root, bras = _inverse_root(slack), _inverse_root(proof), dagger(directions)
    inverse = slack_root @ dagger(slack_root)
    system = ((bras @ proof @ directions) * (bras @ inverse @ directions).conj()).real + np.diag(surpluses / strengths)
    scales = 1 / np.sqrt(system.diagonal())
    curvatures, turns = np.linalg.eigh(system * np.outer(scales, scales))
    # Nearly equal states leave directions so flat that rounding would make the system singular.
    curvatures, turns = np.maximum(curvatures, DOUBLE_ROUNDING * curvatures[-1]), scales[:, None] * turns

    def newton_step(products: np.ndarray, matrix_product: np.ndarray) -> _Point:
        """The change after which, to first order, the zₖeₖ and XS have the given values."""
        loads = (directions.conj() * (matrix_product @ inverse @ directions)).sum(axis=0).real
        change = turns @ ((values - loads + products / strengths) @ turns / curvatures)
        slack_change = -(directions * change) @ bras
        new_proof = (matrix_product - proof @ slack_change) @ inverse
        new_surpluses = (products - surpluses * change) / strengths
        return _Point(change, slack_change, new_surpluses - surpluses, (new_proof + dagger(new_proof)) / 2 - proof)

    def moved(step: _Point) -> _Point:
        primal = _room(strengths, step.strengths, slack_root, step.slack)
        dual = _room(surpluses, step.surpluses, proof_root, step.proof)
        lengths = primal, primal, dual, dual
        return _Point(*(old + length * change for old, length, change in zip(point, lengths, step, strict=True)))

    guess = newton_step(np.zeros_like(strengths), np.zeros_like(slack))
    aim = moved(guess).mean_product ** 2 / point.mean_product
    return moved(
        newton_step(aim - guess.surpluses * guess.strengths, aim * np.eye(len(slack)) - guess.proof @ guess.slack)
    )


def _upper_bound(proof: np.ndarray, directions: np.ndarray, values: np.ndarray) -> float:
    """Tr X, after X is made positive and multiples of |uₖ⟩⟨uₖ| make up for any negative surplus."""
    levels, axes = np.linalg.eigh(proof)
    loads = np.abs(levels) @ np.abs(dagger(axes) @ directions) ** 2
    return float(np.abs(levels).sum() + np.maximum(values - loads, 0).sum())


def best_strengths(directions: np.ndarray, values: np.ndarray, tol: float) -> tuple[np.ndarray, float, int]:
    """For the columns uₖ and the values cₖ: the best eₖ, a proven upper bound on Σ cₖeₖ, and the steps taken."""
    identity, start = np.eye(len(directions)), 2 * values.max()
    strengths = np.full(len(values), 0.5 / np.linalg.norm(directions, 2) ** 2)
    point = _Point(
        strengths, identity - (directions * strengths) @ dagger(directions), start - values, start * identity
    )
    bound, steps = np.inf, 0
    with one_thread(len(values) <= 256):
        while steps < _MOST_STEPS and bound - values @ point.strengths > tol:
            try:
                point = _next_point(point, directions, values)
            except np.linalg.LinAlgError:  # rounding has reached the boundary
                break
            bound, steps = min(bound, _upper_bound(point.proof, directions, values)), steps + 1
    return point.strengths, bound, steps
