"""The pretty-good measurement of weighted real samples, each of which comes as several copies.

A sample is *lifted* either to its overlaps with all samples, or to its *features*: the coordinates of its copies in the
symmetric subspace. The samples are sorted by class, and ``counts`` says how many each class has.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import gammaln

from pl_polar.linalg.factors import Factors

PIECE = 2**22  # lifted entries at a time


class CopiesMeasurement(NamedTuple):
    """A lifted sample times ``whitening`` times ``readings`` gives the amplitudes, of which each class has ``counts``.

    The axis between the two matrices has one entry for each of the singular ``values``.
    """

    values: np.ndarray
    whitening: np.ndarray
    readings: np.ndarray
    counts: np.ndarray


@lru_cache(maxsize=8)
def _monomials(size: int, copies: int) -> tuple[np.ndarray, np.ndarray]:
    """The factors of each monomial, and the root of the number of their orders."""
    factors = np.array(list(itertools.combinations_with_replacement(range(size), copies)))
    repeats = [gammaln(np.unique(row, return_counts=True)[1] + 1).sum() for row in factors]
    return factors, np.exp((gammaln(copies + 1) - np.array(repeats)) / 2)


def features(units: np.ndarray, copies: int) -> np.ndarray:
    """Rows whose overlaps are those of the units, to the power ``copies``."""
    factors, scales = _monomials(units.shape[1], copies)
    lifted = np.tile(scales, (len(units), 1))
    for places in factors.T:
        lifted *= units[:, places]
    return lifted


def by_features(units: np.ndarray, roots: np.ndarray, counts: np.ndarray, copies: int) -> CopiesMeasurement:
    """In a time that is linear in the samples. Each class is reduced to as many rows as there are features."""
    size, triangles = len(_monomials(units.shape[1], copies)[1]), []
    for members in np.split(np.arange(len(units)), np.cumsum(counts)[:-1]):
        triangle = np.zeros((0, size))
        for piece in np.array_split(members, 1 + len(members) // max(size, PIECE // size)):
            rows = roots[piece, None] * features(units[piece], copies)
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), "r"))
        triangles.append(triangle)
    svd = Factors.of_matrix(np.vstack(triangles))
    return CopiesMeasurement(svd.values, svd.right, svd.left.T, np.array(list(map(len, triangles))))


def by_kernel(units: np.ndarray, roots: np.ndarray, counts: np.ndarray, copies: int) -> CopiesMeasurement:
    """In a time that does not depend on the number of copies."""
    squares, vectors = scipy.linalg.eigh(roots[:, None] * (units @ units.T) ** copies * roots, driver="evd")
    values = np.sqrt(np.maximum(squares, np.finfo(float).tiny))
    return CopiesMeasurement(values, roots[:, None] * vectors / values, vectors.T, counts)
