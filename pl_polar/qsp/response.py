"""What a sequence of phases does in the plane of one singular value."""

import numpy as np

_CHUNK = 2**15  # pairs of (value, angle) at a time: they stay in the processor's cache


def _multiply_out(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The product of the matrices [[a, −b*], [b, a*]] along the first axis, the first applied first."""
    while len(a) > 1:
        pairs = len(a) // 2 * 2
        a0, b0, a1, b1 = a[:pairs:2], b[:pairs:2], a[1::2], b[1::2]
        merged = a1 * a0 - b1.conj() * b0, b1 * a0 + a1.conj() * b0
        if pairs < len(a):
            merged = np.concatenate([merged[0], a[-1:]]), np.concatenate([merged[1], b[-1:]])
        a, b = merged
    return a[0], b[0]


def plane_matrices(angles: np.ndarray, values: np.ndarray, sines: np.ndarray) -> np.ndarray:
    """Z(φ_d)·R ⋯ Z(φ_1)·R·Z(φ_0) for each value σ, with R = [[σ, s], [s, −σ]] and Z(φ) = diag(e^iφ, e^−iφ).

    Entry [k, 0, 0] is the complex polynomial of ``qml.QSVT``'s block at ``values[k]``.
    """
    turns = np.exp(1j * angles)[:, None]
    a, b = np.full(len(values), turns[0, 0]), np.zeros(len(values), dtype=complex)
    step = max(16, _CHUNK // max(1, len(values)))
    for start in range(1, len(angles), step):
        turn = turns[start : start + step]
        a1, b1 = _multiply_out(1j * turn * values, 1j * turn.conj() * sines)  # i·R is in SU(2)
        a, b = a1 * a - b1.conj() * b, b1 * a + a1.conj() * b
    # σ² + s² misses 1 by a rounding error, which the degree would multiply.
    scale = (1, -1j, -1, 1j)[(len(angles) - 1) % 4] / np.hypot(np.abs(a), np.abs(b))
    return (np.stack([a, -b.conj(), b, a.conj()], axis=-1) * scale[:, None]).reshape(-1, 2, 2)
