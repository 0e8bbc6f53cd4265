"""Shapes and norms."""

from collections.abc import Sequence

import numpy as np

DOUBLE_ROUNDING = float(np.finfo(float).eps)


def qubits_for(dimension: int) -> int:
    """The wires that hold ``dimension`` amplitudes; a register has at least one."""
    return max(1, int(dimension - 1).bit_length())


def padded(array: np.ndarray, *sizes: int) -> np.ndarray:
    """``array`` with zeros appended along its last axes, up to ``sizes``."""
    shape = (*array.shape[: array.ndim - len(sizes)], *sizes)
    if shape == array.shape:
        return array
    return np.pad(array, [(0, new - old) for new, old in zip(shape, array.shape, strict=True)])


def on_places(columns: np.ndarray, qubits: int, places: Sequence[int] = ()) -> np.ndarray:
    """Each column on a register whose other qubits are 0. By default, its own qubits are the last ones."""
    state = padded(columns.T, 2**qubits).T.reshape(*[2] * qubits, -1)
    return np.ascontiguousarray(np.moveaxis(state, range(qubits - len(places), qubits), places)).reshape(2**qubits, -1)


def split_norms(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """New unit rows, and the norms. A zero row becomes |0⟩ with norm 0."""
    parts = np.ascontiguousarray(rows).view(float)
    # Scaling by the largest entry first keeps the squares from overflowing or vanishing.
    largest = np.maximum(parts.max(axis=1), -parts.min(axis=1))
    units = parts / np.where(largest > 0, largest, 1)[:, None]
    units[largest == 0, 0] = 1
    lengths = np.sqrt(np.vecdot(units, units))
    units /= lengths[:, None]
    return units.view(rows.dtype), largest * lengths


def mixture_branches(densities: np.ndarray) -> np.ndarray:
    """For each matrix of a batch, rows whose projectors add up to it."""
    weights, vectors = np.linalg.eigh(densities)
    return (vectors * np.sqrt(np.maximum(weights, 0))[:, None]).swapaxes(1, 2)


def dagger(stack: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each matrix of a stack."""
    return stack.conj().swapaxes(-1, -2)
