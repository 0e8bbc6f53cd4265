"""Minimum-error state discrimination, by the iteration of Ježek, Řeháček and Fiurášek."""

from dataclasses import dataclass

import numpy as np

from pl_polar.linalg.arrays import DOUBLE_ROUNDING, padded
from pl_polar.linalg.factors import Factors, noise_floor

_CHECK_EVERY = 5
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True, eq=False)
class Optimum:
    """The PGM of ``rows``, with row k counted for state ``owners[k]``, is within ``gap`` of the optimum."""

    rows: np.ndarray
    owners: np.ndarray
    gap: float
    iterations: int


def _adjoint(stack: np.ndarray) -> np.ndarray:
    return stack.conj().swapaxes(-1, -2)


def _polar(stack: np.ndarray) -> np.ndarray:
    factors = Factors.of_matrix(stack.reshape(-1, stack.shape[-1]))
    kept = factors.values > factors.values[0] * noise_floor(DOUBLE_ROUNDING, stack.shape[-1])
    return factors.matrix(kept).reshape(stack.shape)


def _duality_gap(stack: np.ndarray, weighted: np.ndarray) -> float:
    """Y + λ·1 is feasible for the dual problem, so the optimum is at most N·λ above Tr Y, the present value."""
    kraus = _polar(stack)
    lagrange = (_adjoint(kraus) @ (kraus @ weighted)).sum(axis=0)
    excess = np.linalg.eigvalsh(weighted - (lagrange + _adjoint(lagrange)) / 2).max()
    return max(0.0, float(weighted.shape[-1] * excess))


def optimise(rows: np.ndarray, owners: np.ndarray, rounding: float, tol: float, max_iterations: int) -> Optimum:
    """The optimal measurement for pᵢρᵢ = Σ |row⟩⟨row| over state i's rows."""
    span = Factors.of_matrix(rows.T)
    basis = span.left[:, span.values > noise_floor(rounding, max(rows.shape))]
    reduced = rows @ basis.conj()
    labels, ranks = np.unique(owners, return_counts=True)
    bras = np.stack([padded(reduced[owners == label].conj(), ranks.max(), basis.shape[1]) for label in labels])
    weighted = _adjoint(bras) @ bras
    stack = np.linalg.norm(bras, axis=2, keepdims=True) * bras
    iterations = 0
    while iterations < max_iterations and (iterations % _CHECK_EVERY or _duality_gap(stack, weighted) > tol):
        stack = _polar(stack) @ weighted
        iterations += 1
    # Rotating a state's rows leaves its outcome alone and exposes the ones that never fire.
    _, values, directions = np.linalg.svd(stack, full_matrices=False)
    stack = values[..., None] * directions
    alive = np.linalg.norm(_polar(stack), axis=2) ** 2 > _NEGLIGIBLE
    gap = _duality_gap(stack * alive[..., None], weighted)
    return Optimum(stack[alive].conj() @ basis.T, labels[np.nonzero(alive)[0]], gap, iterations)
