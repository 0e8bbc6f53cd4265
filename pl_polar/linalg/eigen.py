"""Eigenvalues and Schur forms of matrices that are not Hermitian."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
import scipy.linalg

from pl_polar.linalg.arrays import DOUBLE_ROUNDING

_Found = TypeVar("_Found")


def _solved(solver: Callable[[np.ndarray], _Found], matrices: np.ndarray) -> _Found:
    """LAPACK can fail on a multiple of the identity that has other entries far below rounding, so those become 0."""
    try:
        return solver(matrices)
    except np.linalg.LinAlgError:
        sizes = np.abs(matrices)
        return solver(np.where(sizes < DOUBLE_ROUNDING * sizes.max(axis=(-2, -1), keepdims=True), 0, matrices))


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    return _solved(np.linalg.eigvals, matrices)


def schur_form(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A triangular T and a unitary V with matrix = V·T·V†."""
    return _solved(partial(scipy.linalg.schur, output="complex"), matrix)
