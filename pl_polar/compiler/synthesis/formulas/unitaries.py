"""Any unitary by the block-ZXZ decomposition (Krol and Al-Ars, arXiv:2403.13692): 3, 19, 95, 423, … CNOTs.

The shape is fixed, so it is exact near the identity too, and can be counted unbuilt.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from pl_polar.circuits.factorisations import canonical_form, demultiplex, gray_code_angles
from pl_polar.circuits.gate_table import CNOT, HADAMARD, PAULIS, RX, RY, RZ, TableWriter, rotation
from pl_polar.circuits.two_qubit import TO_Y

_ZZ = np.array([1, -1, -1, 1])


def unitary_counts(qubits: int) -> dict[int, int]:
    """How many gates of each kind :func:`write_unitary` takes."""
    if qubits == 1:
        return {RZ: 2, RY: 1}
    blocks = 4 ** (qubits - 2)
    nodes = (blocks - 1) // 3
    turns = sum(4 ** (qubits - size) * 3 * 2 ** (size - 1) for size in range(3, qubits + 1))
    counts = {RX: blocks - 1, RY: 4 * blocks + 2, RZ: 9 * blocks + turns, HADAMARD: 2 * nodes}
    return counts | {CNOT: 2 * blocks + 1 + turns - 2 * nodes}


def write_three_cnots(out: TableWriter, matrix: np.ndarray, high: int, low: int) -> None:
    before, (phase, x, y, z), after = canonical_form(matrix)
    quarter = np.pi / 2
    out.one_qubit(before[0], high)
    out.one_qubit(rotation(RZ, quarter) @ before[1], low)
    out.cnot(low, high)
    out.add(RZ, high, quarter - 2 * z)
    out.add(RY, low, quarter - 2 * x)
    out.cnot(high, low)
    out.add(RY, low, 2 * y - quarter)
    out.cnot(low, high)
    out.one_qubit(after[0] @ rotation(RZ, -quarter), high)
    out.one_qubit(after[1], low)
    out.turn(phase + np.pi / 4)


def _easing_diagonal(matrix: np.ndarray) -> np.ndarray:
    """The exp(iψ·ZZ) after which ``matrix`` takes two CNOTs.

    The usual formula takes ψ from a trace, and loses its digits near the identity. Products of sines keep them.
    """
    _, coordinates, after = canonical_form(matrix)
    sine, cosine = np.sin(2 * coordinates[1:]), np.cos(2 * coordinates[1:])
    axes = [np.einsum("pij,ji->p", PAULIS, gate.conj().T @ PAULIS[2] @ gate).real / 2 for gate in after]
    slope = np.sum(axes[0] * axes[1] * cosine * np.roll(sine, 1) * np.roll(sine, 2))
    return np.exp(0.5j * np.arctan2(-sine.prod(), slope) * _ZZ)


def _two_cnots(out: TableWriter, matrix: np.ndarray, high: int, low: int) -> np.ndarray:
    """Write ``matrix`` but for a diagonal, which is returned and is still to be applied."""
    diagonal = _easing_diagonal(matrix)
    before, (phase, *coordinates), after = canonical_form(diagonal[:, None] * matrix)
    idle = int(np.argmin(np.abs(np.sin(2 * np.array(coordinates)))))
    coordinates[idle], coordinates[1] = coordinates[1], coordinates[idle]
    quarters, change = round(coordinates[1] / (np.pi / 2)), TO_Y[idle]
    pauli = PAULIS[1] if quarters % 2 else np.eye(2)
    for gate, qubit in zip(before, (high, low), strict=True):
        out.one_qubit(pauli @ change @ gate, qubit)
    out.cnot(high, low)
    out.add(RX, high, -2 * coordinates[0])
    out.add(RZ, low, -2 * coordinates[2])
    out.cnot(high, low)
    for gate, qubit in zip(after, (high, low), strict=True):
        out.one_qubit(gate @ change.conj().T, qubit)
    out.turn(phase + quarters * np.pi / 2)
    return diagonal.conj()


def _ladder(angles: np.ndarray, qubits: Sequence[int]) -> list[tuple[int, int, int, float]]:
    """A multiplexed RZ on the first qubit. Its last gate is a CNOT from the second."""
    top, rows = qubits[0], []
    for step, angle in enumerate(gray_code_angles(angles).tolist(), start=1):
        rows += [(RZ, top, top, angle), (CNOT, qubits[-min((step & -step).bit_length(), len(qubits) - 1)], top, 0)]
    return rows


def _write(out: TableWriter, matrix: np.ndarray, qubits: Sequence[int], owed: np.ndarray, last: bool) -> np.ndarray:
    """``owed`` is a diagonal on the two lowest qubits. Those only ever control, so it passes to the next block."""
    if len(qubits) == 2:
        if not last:
            return _two_cnots(out, matrix * owed, *qubits)
        write_three_cnots(out, matrix * owed, *qubits)
        return owed
    half, rest = len(matrix) // 2, qubits[1:]
    after, tilts, before = scipy.linalg.cossin(matrix, p=half, q=half, separate=True)
    first, opening, into = demultiplex(before[0], -1j * before[1])
    out_of, closing, fourth = demultiplex(after[0], 1j * after[1])
    # Across a Hadamard, each outer ladder's inner CNOT is a CZ, which the middle absorbs.
    signs, turn = np.repeat([1, -1], half // 2), np.exp(-1j * tilts)
    second, middle, third = demultiplex((out_of * turn) @ into, signs[:, None] * ((out_of / turn) @ into) * signs)
    hadamard = (HADAMARD, qubits[0], qubits[0], 0.0)
    ladders = [
        [*_ladder(opening, qubits)[:-1], hadamard],
        _ladder(middle, qubits),
        [hadamard, *_ladder(closing, qubits)[-2::-1]],
    ]
    for block, ladder in zip((first, second, third), ladders, strict=True):
        owed = _write(out, block, rest, owed, last=False)
        out.rows += ladder
    return _write(out, fourth, rest, owed, last)


def write_unitary(out: TableWriter, matrix: np.ndarray, qubits: Sequence[int]) -> None:
    """Append the gates of ``matrix``, with its phase."""
    if len(qubits) == 1:
        out.one_qubit(matrix.astype(complex), qubits[0])
    else:
        _write(out, matrix.astype(complex), qubits, np.ones(4), last=True)
