"""The matrix factorisations behind gate synthesis."""

import cmath
import math

import numpy as np

from pl_polar.linalg.eigen import schur_form

_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
# Columns: the eigenvalues of 1, XX, YY and ZZ on the magic basis.
_MAGIC_SIGNS = np.array([[1, 1, -1, 1], [1, -1, 1, 1], [1, 1, 1, -1], [1, -1, -1, -1]])
_MIXTURES = np.exp(1j * (0.1 + np.pi * np.arange(7) / 7))
_OFF_DIAGONAL = 1 - np.eye(4)
_DIAGONAL = 3e-15  # a few roundings; a mixture that leaves no more than this cannot be improved on


def euler_angles(unitary: np.ndarray) -> tuple[float, float, float, float]:
    """(first, tilt, last, phase) with ``unitary = exp(i·phase) RZ(last) RY(tilt) RZ(first)``."""
    (top, corner), (bottom, last) = unitary.tolist()
    phase = cmath.phase(top * last - corner * bottom) / 2
    a, b = (cmath.phase(entry * cmath.exp(-1j * phase)) for entry in (top, bottom))
    return -a - b, 2 * math.atan2(abs(bottom), abs(top)), b - a, phase


def tensor_factors(products: np.ndarray) -> np.ndarray:
    """For each of a stack of products A ⊗ B of two one-qubit gates, A and B, in shape (products, 2, 2, 2)."""
    outer = products.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)  # each row is B times an entry of A
    squares = np.vecdot(outer, outer).real
    longest = np.arange(len(outer)), squares.argmax(axis=1)
    factors = np.empty((len(outer), 2, 4), dtype=complex)
    factors[:, 1] = outer[longest] * np.sqrt(2 / squares[longest])[:, None]
    factors[:, 0] = np.vecdot(factors[:, 1:], outer) / 2
    return factors.reshape(-1, 2, 2, 2)


def _real_eigenvectors(squares: np.ndarray) -> np.ndarray:
    """A rotation that diagonalises each symmetric unitary matrix of a stack.

    The real and imaginary parts of such a matrix share their eigenvectors. One mixture of the two parts can merge two
    eigenvalues by accident. Four eigenvalues make six pairs, so one of seven mixtures separates them all.
    """
    best, errors = np.empty(squares.shape), np.full(len(squares), np.inf)
    for turn in _MIXTURES:
        if not (places := np.flatnonzero(errors > _DIAGONAL)).size:
            break
        bases = np.linalg.eigh((turn * squares[places]).real)[1]
        found = np.abs((bases.mT @ squares[places] @ bases) * _OFF_DIAGONAL).max(axis=(1, 2))
        is_better = found < errors[places]
        best[places[is_better]], errors[places[is_better]] = bases[is_better], found[is_better]
    best[..., 0] *= np.sign(np.linalg.det(best))[:, None]
    return best


def canonical_forms(unitaries: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each two-qubit unitary of a stack as one-qubit gates, exp(i(p + x·XX + y·YY + z·ZZ)), and one-qubit gates.

    Returns the stacks of the two gates before, of (p, x, y, z), and of the two gates after.
    """
    magic = _MAGIC.conj().T @ unitaries @ _MAGIC
    before = _real_eigenvectors(magic.mT @ magic)
    turned = magic @ before
    angles = np.angle((turned * turned).sum(axis=1)) / 2
    after = (turned * np.exp(-1j * angles)[:, None]).real
    is_mirrored = np.linalg.det(after) < 0
    after[is_mirrored, :, 0] *= -1
    angles[is_mirrored, 0] += np.pi
    sides = tensor_factors(_MAGIC @ np.concatenate([before.mT, after]) @ _MAGIC.conj().T)
    return sides[: len(angles)], angles @ _MAGIC_SIGNS / 4, sides[len(angles) :]


def canonical_form(unitary: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """:func:`canonical_forms` of one unitary."""
    before, coordinates, after = canonical_forms(unitary[None])
    return before[0], coordinates[0], after[0]


def demultiplex(upper: np.ndarray, lower: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``upper ⊕ lower`` as a unitary, the angles of a multiplexed RZ on the first qubit, and a unitary."""
    diagonal, after = schur_form(upper @ lower.conj().T)
    phases = np.angle(np.diag(diagonal))
    return np.exp(0.5j * phases)[:, None] * (after.conj().T @ lower), -phases, after


def gray_code_angles(angles: np.ndarray) -> np.ndarray:
    """The rotations of a CNOT ladder in Gray-code order that turns by ``angles[c]`` when the controls read c."""
    size = len(angles)
    spectrum = angles
    for bit in range(size.bit_length() - 1):
        low, high = spectrum.reshape(2**bit, 2, -1).transpose(1, 0, 2)
        spectrum = np.stack([low + high, low - high], axis=1).ravel() / 2
    steps = np.arange(size)
    return spectrum[steps ^ (steps >> 1)]
