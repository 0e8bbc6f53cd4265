"""The polar isometry of a tall matrix, for an iteration that needs one in every step."""

import numpy as np
import scipy.linalg

from pl_polar.linalg.arrays import DOUBLE_ROUNDING, dagger
from pl_polar.linalg.factors import Factors, noise_floor

_LEAST_RATIO = 1e-6  # of the extreme singular values, for which two Cholesky steps give an accurate QR
_ONE_STEP_CONDITION = 100  # of the columns at unit length, for which one Cholesky step is orthogonal to about 1e-12


def _cholesky_factor(rows: np.ndarray) -> np.ndarray:
    """The upper triangle R with R†R = rows†rows. Only half of that product is computed."""
    half_product = scipy.linalg.blas.zherk if np.iscomplexobj(rows) else scipy.linalg.blas.dsyrk
    return np.linalg.cholesky(half_product(1, rows.T, lower=True)).T


def _polar_by_cholesky(rows: np.ndarray) -> np.ndarray | None:
    """It is quicker than an SVD if there are many rows. It gives ``None`` if their columns are nearly dependent."""
    try:
        triangle = _cholesky_factor(rows)
        inverse = np.linalg.inv(triangle)
        if np.linalg.norm(np.linalg.norm(triangle, axis=0)[:, None] * inverse) > _ONE_STEP_CONDITION:
            rows = rows @ inverse
            last = _cholesky_factor(rows)
            triangle, inverse = last @ triangle, np.linalg.inv(last)
        core = Factors.of_matrix(triangle)
    except np.linalg.LinAlgError:
        return None
    if core.values[-1] <= _LEAST_RATIO * core.values[0]:
        return None
    return rows @ (inverse @ core.left @ dagger(core.right))


def tall_polar(rows: np.ndarray) -> np.ndarray:
    """The polar isometry, without the singular values that are rounding noise."""
    if len(rows) >= 4 * rows.shape[1] and (quick := _polar_by_cholesky(rows)) is not None:
        return quick
    factors = Factors.of_matrix(rows)
    return factors.matrix(factors.values > factors.values[0] * noise_floor(DOUBLE_ROUNDING, rows.shape[1]))


def small_polar(matrix: np.ndarray) -> np.ndarray:
    """The unitary nearest to a small square matrix."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
