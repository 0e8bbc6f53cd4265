"""One-qubit axes that a unitary respects. They reveal structure that one-qubit gates before and after have hidden."""

import numpy as np

from pl_polar.circuits.gate_table import PAULIS
from pl_polar.circuits.small_gates import exp_pauli, on_each_qubit, on_qubit
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget

Z_AXIS = np.array([0.0, 0, 1])


def frame_of(axis: np.ndarray) -> np.ndarray:
    """The least rotation R with R·Z·R† = axis·σ."""
    normal = np.array([-axis[1], axis[0], 0])
    sine = np.linalg.norm(normal)
    return exp_pauli(-np.arctan2(sine, axis[2]) / 2 * (normal / sine if sine > 1e-15 else np.array([0.0, 1, 0])))


def in_frames(unitary: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The matrix M for which ``unitary`` is the gates ``after``, times M, times the adjoints of the gates
    ``before``.
    """
    return on_each_qubit(before.swapaxes(1, 2), on_each_qubit(after.conj().swapaxes(1, 2), unitary).T).T


def with_paulis(state: np.ndarray) -> np.ndarray:
    """X, Y and Z of each qubit times the state, in shape (rows, qubits, 3, …)."""
    qubits = len(state).bit_length() - 1
    return np.moveaxis(np.stack([on_qubit(PAULIS, state, qubit) for qubit in range(qubits)]), 2, 0)


def times(matrix: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The matrix applied along the first axis."""
    return (matrix @ states.reshape(len(states), -1)).reshape(states.shape)


def kept_axes(target: MatrixTarget) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """For each qubit that has them, axes n and m with U·(n·σ) = (m·σ)·U. Such a qubit only controls the others."""
    unitary, probes = target.columns, target.probes
    both = np.concatenate([times(unitary, with_paulis(probes)), -with_paulis(unitary @ probes)], axis=2)
    systems = both.transpose(1, 0, 3, 2).reshape(target.qubits, -1, 6)
    _, values, vectors = np.linalg.svd(np.concatenate([systems.real, systems.imag], axis=1), full_matrices=False)
    found = {}
    for qubit in np.flatnonzero(values[:, -1] < 2 * EXACT).tolist():
        axes = vectors[qubit, -1].reshape(2, 3)
        axes = axes * np.sign(axes[0, np.abs(axes[0]).argmax()]) / np.linalg.norm(axes, axis=1, keepdims=True)
        found[qubit] = axes[0], axes[1]
    return found


def _commutator_grams(target: MatrixTarget, qubit: int) -> np.ndarray:
    """For each output qubit, the quadratic form in n ⊗ m that gives the squared norm of [U·(n·σ)·U†, m·σ]."""
    unitary, probes, qubits = target.columns, target.probes[:, : 1 + 32 // len(target.columns)], target.qubits
    states = np.concatenate([probes[:, None], with_paulis(probes).reshape(len(probes), 3 * qubits, -1)], axis=1)
    pulled = times(unitary.T, states.conj()).conj()
    images = times(unitary, np.moveaxis(on_qubit(PAULIS, pulled, qubit), 0, 2))  # rows, states, j, probes
    commutators = images[:, 1:].reshape(len(probes), qubits, 3, 3, -1) - with_paulis(images[:, 0])
    rows = commutators.transpose(1, 3, 2, 0, 4).reshape(qubits, 9, -1)
    return (rows.conj() @ rows.swapaxes(1, 2)).real


def commuting_axes(target: MatrixTarget, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Up to ``count`` sets of input and output axes in which the unitary only permutes the basis and changes phases.

    That holds when the image of every input axis commutes with every output axis. With one side's axes fixed, the
    other side's best axes are eigenvectors, so the two sides take turns, from several starts.
    """
    grams = []
    for qubit in range(target.qubits):
        grams.append(_commutator_grams(target, qubit))
        if np.linalg.eigvalsh(grams[-1])[:, 0].max() > 1e-12:
            return []
    form, rng = np.reshape(grams, (target.qubits, target.qubits, 3, 3, 3, 3)), np.random.default_rng(0)
    form = form.transpose(0, 2, 4, 1, 3, 5).reshape(9 * target.qubits, -1)
    axes, other = rng.normal(size=(48, target.qubits, 3)), np.zeros(0)
    axes[0] = Z_AXIS

    def best_reply(matrix: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        forms = (fixed[..., None] * fixed[..., None, :]).reshape(len(fixed), -1) @ matrix
        values, vectors = np.linalg.eigh(forms.reshape(len(fixed), -1, 3, 3))
        return vectors[..., 0], values[..., 0].sum(axis=1)

    for _ in range(40):
        other = best_reply(form, axes)[0]
        axes, costs = best_reply(form.T, other)
    found: list[tuple[np.ndarray, np.ndarray]] = []
    for start in np.flatnonzero(costs < 1e-12).tolist():
        if len(found) < count and all(np.abs(np.vecdot(axes[start], seen)).min() < 0.99 for seen, _ in found):
            found.append((axes[start], other[start]))
    return found
