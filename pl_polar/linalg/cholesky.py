"""Cholesky factors: one that is right to the rounding of its own entries, and many at once of any rank."""

import numpy as np
import scipy.linalg


def _residual(gram: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """S − A†A without cancellation: the products of the entries' leading halves are exact."""
    bits = (52 - (2 * len(gram)).bit_length()) // 2
    units = 2.0 ** (np.frexp(np.abs(factor).max(axis=0))[1] - bits)
    high = np.round(factor / units) * units
    low = factor - high
    return (gram - high.conj().T @ high) - (high.conj().T @ low + low.conj().T @ factor)


def refined_cholesky(gram: np.ndarray) -> np.ndarray:
    """The upper triangular A with A†A = S. The plain one errs by S's condition number, which Newton steps remove."""
    gram = np.triu(gram) + np.triu(gram, 1).conj().T
    factor = scipy.linalg.cholesky(gram)
    for _ in range(2):
        half = scipy.linalg.solve_triangular(factor, _residual(gram, factor), trans="C")
        error = scipy.linalg.solve_triangular(factor, half.conj().T, trans="C")
        factor = factor + (np.triu(error, 1) + np.diag(np.diag(error).real / 2)) @ factor
    return factor


def pivoted_cholesky_rows(stack: np.ndarray, floor: float) -> np.ndarray:
    """For each positive matrix, rows whose projectors add up to it. A row is 0 once no pivot is above ``floor``."""
    rows, each = np.zeros(stack.shape, dtype=stack.dtype), np.arange(len(stack))
    diagonals = np.einsum("kii->ki", stack).real.copy()
    for step in range(stack.shape[1]):
        places = diagonals.argmax(axis=1)
        pivots = diagonals[each, places]
        if not (is_kept := pivots > floor).any():
            return rows[:, :step]
        column = stack[each, :, places] - (rows[each, None, :step, places].conj() @ rows[:, :step])[:, 0]
        rows[:, step] = column = column * (is_kept / np.sqrt(np.maximum(pivots, floor)))[:, None]
        diagonals -= (column * column.conj()).real
    return rows
