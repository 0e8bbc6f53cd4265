"""Kraus operators, in shape (count, outputs, inputs). They stand for the channel ρ → Σ KρK†."""

import numpy as np

from pl_polar.linalg.arrays import dagger

NO_WEIGHT = 1e-13
"""An operator of this squared norm is rounding. PennyLane's own channels add 1e-14 under each square root."""


def canonical(kraus: np.ndarray) -> np.ndarray:
    """The same channel as orthogonal operators, the largest first, without those that are only rounding."""
    _, sizes, rows = np.linalg.svd(kraus.reshape(len(kraus), -1), full_matrices=False)
    kept = max(1, np.count_nonzero(sizes**2 > NO_WEIGHT * sizes[0] ** 2))
    return (sizes[:kept, None] * rows[:kept]).reshape(-1, *kraus.shape[1:])


def independent(kraus: np.ndarray) -> np.ndarray:
    """The same channel in the fewest operators. Operators that are independent already stay as they are."""
    nonzero = kraus[np.linalg.norm(kraus, axis=(1, 2)) ** 2 > NO_WEIGHT * np.linalg.norm(kraus) ** 2 / len(kraus)]
    rows = nonzero.reshape(len(nonzero), -1)
    if len(rows) <= rows.shape[1]:
        squares = np.linalg.eigvalsh(rows.conj() @ rows.T)
        if squares[0] > NO_WEIGHT * squares[-1]:
            return nonzero
    return canonical(kraus)


def stacked(kraus: np.ndarray) -> np.ndarray:
    return kraus.reshape(-1, kraus.shape[2])


def remainder_of(kraus: np.ndarray) -> np.ndarray:
    """Rows S with S†S = 1 − Σ K†K, which is the probability of failure."""
    values, vectors = np.linalg.eigh(dagger(stacked(kraus)) @ stacked(kraus))
    return dagger(vectors * np.sqrt(np.abs(1 - values)))[1 - values > 10 * NO_WEIGHT]
