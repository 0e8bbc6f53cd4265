"""Shots of a process and the fidelity of a circuit with it, by plain NumPy that shares no code with the library.

A process is a list of (matrix, qubits). Wide ones must keep to a line.
"""

import numpy as np
import pennylane as qml
import scipy.linalg

import pl_polar as plp
from tests import graph_processes as on

_X, _Z, _ONE = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.eye(2)
_STATES = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [2**0.5, 0], [0, 2**0.5]]) / 2**0.5
_MOST_VECTOR_QUBITS = 16


def matrices(ops):
    return [(op.matrix(), op.wires.tolist()) for op in ops if op.wires]


def ising_chain(qubits, time=0.5, steps=6):
    """Second-order steps of ΣZZ + 0.75 ΣX + 0.6 ΣZ."""

    def layer(first, share):
        for left in range(first, qubits - 1, 2):
            ends, field = [1 if qubit in (0, qubits - 1) else 0.5 for qubit in (left, left + 1)], 0.75 * _X + 0.6 * _Z
            term = np.kron(_Z, _Z) + ends[0] * np.kron(field, _ONE) + ends[1] * np.kron(_ONE, field)
            yield scipy.linalg.expm(-1j * share * time / steps * term), [left, left + 1]

    layers = [(0, 0.5), *[(1, 1), (0, 1)] * (steps - 1), (1, 1), (0, 0.5)]
    return [gate for first, share in layers for gate in layer(first, share)]


def _vector(process, states):
    state = np.ones(())
    for own in states:
        state = np.multiply.outer(state, own)
    for matrix, qubits in process:
        front = np.moveaxis(state, qubits, range(len(qubits)))
        state = np.moveaxis((matrix @ front.reshape(len(matrix), -1)).reshape(front.shape), range(len(qubits)), qubits)
    return state


def _tensors(process, states):
    """For a batch of inputs, as right-canonical tensors with the axes (input, left, bit, right)."""
    tensors = [states[:, qubit, None, :, None] + 0j for qubit in range(states.shape[1])]
    weights = [np.ones((len(states), 1))] * len(tensors)
    for matrix, qubits in process:
        if len(qubits) == 1:
            tensors[qubits[0]] = matrix @ tensors[qubits[0]]
            continue
        left, gate = min(qubits), matrix if qubits[0] < qubits[1] else matrix[[0, 2, 1, 3]][:, [0, 2, 1, 3]]
        assert abs(qubits[0] - qubits[1]) == 1
        first, second = tensors[left : left + 2]
        both = first.reshape(len(states), -1, first.shape[3]) @ second.reshape(*second.shape[:2], -1)
        both = (gate @ both.reshape(*first.shape[:2], 4, -1)).reshape(both.shape)
        _, values, right = np.linalg.svd(np.repeat(weights[left], 2, axis=1)[..., None] * both, full_matrices=False)
        kept = int((values > 3e-5).sum(axis=1).max())
        weights[left + 1], tensors[left + 1] = values[:, :kept], right[:, :kept].reshape(len(states), kept, 2, -1)
        tensors[left] = (both @ right[:, :kept].conj().mT).reshape(*first.shape[:3], kept)
    return tensors


def readings(process, qubits, settings=400, shots=250, flip=0.015, seed=0):
    experiment, rng = plp.Experiment(qubits, settings, seed=seed), np.random.default_rng(seed + 1)
    states, turns = _STATES[experiment.inputs], _STATES.conj().reshape(3, 2, 2)[experiment.bases]
    bits = np.empty((settings, shots, qubits), dtype=bool)
    if qubits <= _MOST_VECTOR_QUBITS:
        for setting in range(settings):
            whole = [*process, *((turn, [qubit]) for qubit, turn in enumerate(turns[setting]))]
            odds = np.abs(_vector(whole, states[setting]).ravel()) ** 2
            bits[setting] = rng.choice(len(odds), shots, p=odds / odds.sum())[:, None] >> np.arange(qubits)[::-1] & 1
    else:
        carried = np.ones((settings, shots, 1))
        for qubit, tensor in enumerate(_tensors(process, states)):
            tensor = turns[:, qubit, None] @ tensor
            zero, one = carried @ tensor[:, :, 0], carried @ tensor[:, :, 1]
            sizes = np.linalg.norm(zero, axis=2), np.linalg.norm(one, axis=2)
            bits[..., qubit] = read = rng.random((settings, shots)) * np.hypot(*sizes) ** 2 < sizes[1] ** 2
            carried = np.where(read[..., None], one, zero) / np.where(read, sizes[1], sizes[0])[..., None]
    return plp.Readings(experiment.inputs, experiment.bases, bits ^ (rng.random(bits.shape, np.float32) < flip))


def fidelity(process, gates, qubits, count=8):
    """The process fidelity on a few qubits; or else the mean fidelity on random product inputs."""
    states = np.random.default_rng(7).normal(size=(count, qubits, 4)).view(complex)
    states /= np.linalg.norm(states, axis=2, keepdims=True)
    if qubits <= 6:
        states = np.eye(2)[np.array(list(np.ndindex(*[2] * qubits)))]
    if qubits <= _MOST_VECTOR_QUBITS:
        overlaps = np.array([np.vdot(_vector(process, row), _vector(gates, row)) for row in states])
        return abs(overlaps.mean()) ** 2 if qubits <= 6 else np.mean(np.abs(overlaps) ** 2)
    carried = np.ones((count, 1, 1))
    for bra, ket in zip(_tensors(process, states), _tensors(gates, states), strict=True):
        carried = np.einsum("sab,saxc,sbxd->scd", carried, bra.conj(), ket, optimize=True)
    return np.mean(np.abs(carried) ** 2)


def fidelity_of(plan, process):
    return fidelity(process, matrices(on.exported_gates(plan)), len(plan.wires))


def as_gates(process):
    return [qml.QubitUnitary(*gate) for gate in process]
