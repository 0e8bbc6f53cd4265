"""Small codes, their noise, and independent figures for a recovery."""

import functools

import cvxpy
import numpy as np
import pennylane as qml

from tests.support import gaussian

LEUNG = (np.eye(16)[[0b0000, 0b0011]] + np.eye(16)[[0b1111, 0b1100]]) / np.sqrt(2)
REPETITION = np.eye(8)[[0, 7]]


def _stabilised(*words):
    """The two codewords that the Pauli words fix, with X on every qubit as the logical X."""
    qubits = range(len(words[0]))
    zero = np.eye(2 ** len(qubits))[0]
    for word in words:
        zero = zero + qml.matrix(qml.pauli.string_to_pauli_word(word), qubits) @ zero
    return np.array([zero, zero[::-1]]) / np.linalg.norm(zero)


FIVE = _stabilised("XZZXI", "IXZZX", "XIXZZ", "ZXIXZ")
STEANE = _stabilised("IIIXXXX", "IXXIIXX", "XIXIXIX")


def on_each(kind, strength, code):
    return [kind(strength, wires=wire) for wire in range(len(code[0]).bit_length() - 1)]


# The code, the noise, and the entanglement fidelities of the Petz map and of the optimum.
TABLE = {
    "Leung, damping": (LEUNG, on_each(qml.AmplitudeDamping, 0.1, LEUNG), 0.982376, 0.987517),
    "repetition, flips": (REPETITION, on_each(qml.BitFlip, 0.1, REPETITION), 0.949403, 0.972),
    "five qubits, damping": (FIVE, on_each(qml.AmplitudeDamping, 0.1, FIVE), 0.982706, 0.988172),
    "five qubits, depolarising": (FIVE, on_each(qml.DepolarizingChannel, 0.05, FIVE), 0.958244, 0.977668),
}


def random_kraus(rng, count, outputs, inputs):
    return np.linalg.qr(gaussian(rng, count * outputs, inputs))[0].reshape(count, outputs, inputs)


def multiplied_out(noise):
    """The Kraus operators of one channel per wire."""
    return functools.reduce(lambda so_far, op: [np.kron(a, b) for a in so_far for b in op.kraus_matrices()], noise, [1])


def after(kraus, rho):
    return sum(each @ rho @ each.conj().T for each in kraus)


def fidelity_by_running(plan, kraus, code, prior=None, **options):
    """Σ ⟨a|prior·(the plan's run on the noisy |a⟩⟨b|)·prior|b⟩, from runs on states that span all matrices."""
    size = len(code)
    prior, basis = np.eye(size) / size if prior is None else prior, np.eye(size)
    vectors = [basis[a] + (1 if a <= b else 1j) * basis[b] for a in range(size) for b in range(size)]
    logical = np.array([np.outer(v, v.conj()) / np.vdot(v, v) for v in vectors])
    result = plan.run(density_matrix=[after(kraus, code.T @ rho @ code.conj()) for rho in logical], **options)
    outputs = result.density_matrix * result.success_probability[:, None, None]
    images = np.linalg.solve(logical.reshape(size**2, -1), outputs.reshape(size**2, -1)).reshape([size] * 4)
    return np.einsum("ai,abij,jb->", prior, images, prior).real


def cvxpy_optimum(kraus, code, **options):
    """The semidefinite program over the recovery's Choi matrix."""
    rows = np.array([(each @ code.T).T.ravel() for each in kraus]) / len(code)
    choi = cvxpy.Variable((rows.shape[1],) * 2, hermitian=True)
    size = rows.shape[1] // len(code)
    keeps_trace = cvxpy.partial_trace(choi, (len(code), size), 0) == np.eye(size)
    objective = cvxpy.Maximize(cvxpy.real(cvxpy.sum(cvxpy.multiply(rows.T @ rows.conj(), choi))))
    return cvxpy.Problem(objective, [choi >> 0, keeps_trace]).solve(solver="SCS", **{"eps": 1e-9} | options)
