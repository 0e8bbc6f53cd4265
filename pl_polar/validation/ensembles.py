"""Checks on priors, pure states and positive matrices."""

import numpy as np

from pl_polar.linalg.arrays import DOUBLE_ROUNDING, split_norms
from pl_polar.linalg.cholesky import pivoted_cholesky_rows
from pl_polar.linalg.factors import entrywise_weight, is_significant, noise_floor
from pl_polar.validation.arrays import Numbers, read_weights

_RESCALE = "Pass normalize=True to rescale them."
_MOST_FACTORED_SIZE = 32


def read_priors(value: object, count: int, normalize: bool) -> np.ndarray:
    """Probabilities for ``count`` states; ``None`` means equally likely."""
    if value is None:
        return np.full(count, 1 / count)
    priors = read_weights("priors", value, count)
    total = priors.values.sum()
    if not normalize and abs(total - 1) > priors.tolerance:
        raise ValueError(f"priors must sum to 1, but sum to {total:.12g}. {_RESCALE}")
    return priors.values / total


def require_unit_norms(norms: np.ndarray, tolerance: float, normalize: bool, remedy: str = _RESCALE) -> None:
    """Pure states must have norm 1 or, under ``normalize``, any norm but 0."""
    if not norms.all():
        raise ValueError(f"states[{norms.argmin()}] is all zeros, which is no state. Remove that row.")
    worst = np.abs(norms - 1).argmax()
    if not normalize and abs(norms[worst] - 1) > tolerance:
        raise ValueError(f"states must have norm 1, but states[{worst}] has norm {norms[worst]:.12g}. {remedy}")


def positive_spectrum(name: str, matrix: Numbers, least: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a positive semidefinite matrix that are not noise, and their vectors as rows.

    Negative ones down to ``least`` are excused.
    """
    array = matrix.values
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise ValueError(f"{name} must be square, but has shape {array.shape}. Pass an (N, N) matrix.")
    scale = split_norms(array.reshape(1, -1))[1][0]
    if (skew := np.abs(array - array.conj().T).max()) > matrix.tolerance * scale:
        raise ValueError(
            f"{name} must be Hermitian, but differs from its conjugate transpose by {skew:.3g}. "
            "If that is noise, pass (M + M.conj().T) / 2."
        )
    values, vectors = np.linalg.eigh(array)
    if values[0] < least - matrix.tolerance * scale:
        raise ValueError(
            f"{name} must be positive semidefinite, but is indefinite, with the eigenvalue {values[0]:.3g}. "
            "Check how it was computed, or clip its negative eigenvalues."
        )

    def weight(chosen: np.ndarray) -> np.ndarray:
        return entrywise_weight(np.abs(array), vectors[:, chosen], vectors[:, chosen])

    kept = is_significant(values, scale, matrix.rounding, len(array), weight)
    return values[kept][::-1], vectors.T[kept][::-1]


def factored_density_matrices(matrices: Numbers) -> tuple[np.ndarray, np.ndarray] | None:
    """Many small density matrices as mixtures of unit rows, far sooner than by their eigenvectors.

    A probability of 0 pads a mixture. The result is ``None`` unless every matrix is a state to double precision.
    """
    stack, size = matrices.values, matrices.values.shape[-1]
    traces = np.einsum("kii->k", stack).real
    if size > min(len(stack), _MOST_FACTORED_SIZE) or np.abs(traces - 1).max() > matrices.tolerance:
        return None
    floor = noise_floor(DOUBLE_ROUNDING, size)
    rows = pivoted_cholesky_rows(stack, floor)
    if not np.abs((rows.swapaxes(1, 2) @ rows.conj() - stack).view(float)).max() <= 2 * floor:
        return None
    weights = np.vecdot(rows, rows).real
    return weights / weights.sum(axis=1, keepdims=True), rows / np.sqrt(np.where(weights > 0, weights, 1))[..., None]


def split_density_matrix(
    name: str, matrix: Numbers, normalize: bool = False, remedy: str = _RESCALE
) -> tuple[np.ndarray, np.ndarray]:
    """A density matrix as a mixture: probabilities, and orthonormal rows."""
    weights, rows = positive_spectrum(name, matrix)
    trace = np.trace(matrix.values).real
    if not weights.size:
        raise ValueError(f"{name} is all zeros, which is no state. Pass a density matrix, of trace 1.")
    if not normalize and abs(trace - 1) > matrix.tolerance:
        raise ValueError(f"{name} must have trace 1, but has trace {trace:.12g}. {remedy}")
    return weights / weights.sum(), rows
