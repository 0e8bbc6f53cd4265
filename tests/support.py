"""Random data, and references that use nothing from the library."""

import os

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import scipy.stats

ELEMENTARY = {"CNOT", "RX", "RY", "RZ", "Hadamard", "PauliX", "GlobalPhase"}


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def states(rng, count, dimension):
    rows = gaussian(rng, count, dimension)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def unitary(rng, dimension):
    return scipy.stats.unitary_group.rvs(dimension, random_state=rng) if dimension > 1 else np.eye(1) * 1j


def with_spectrum(rng, shape, values):
    rank = len(values)
    return (unitary(rng, shape[0])[:, :rank] * values) @ unitary(rng, shape[1])[:rank]


def density_matrices(rng, count, dimension, rank):
    roots = gaussian(rng, count, dimension, rank)
    matrices = roots @ roots.conj().swapaxes(1, 2)
    return matrices / np.trace(matrices, axis1=1, axis2=2)[:, None, None]


def projectors(rows):
    return np.einsum("ki,kj->kij", rows, np.conj(rows))


def scipy_polar(matrix, rcond=1e-9):
    """SciPy's factor is a full isometry, so cut it down to the row space."""
    matrix = np.asarray(matrix)
    rows = scipy.linalg.orth(matrix.conj().T, rcond=rcond)
    return scipy.linalg.polar(matrix)[0] @ rows @ rows.conj().T


def textbook_pgm(matrices, priors, power=1):
    """S^(-1/2) (pρ)^power S^(-1/2), then the inconclusive element."""
    weighted = [np.linalg.matrix_power(p * rho, power) for p, rho in zip(priors, matrices, strict=True)]
    values, vectors = scipy.linalg.eigh(sum(weighted))
    kept = values > 1e-12
    root = (vectors[:, kept] / np.sqrt(values[kept])) @ vectors[:, kept].conj().T
    elements = [root @ matrix @ root for matrix in weighted]
    return np.stack([*elements, np.eye(len(root)) - sum(elements)])


def born(povm, matrices):
    return np.einsum("kij,sji->sk", povm, matrices).real


def total_variation(first, second):
    return np.abs(first - second).sum(axis=-1).max() / 2


def trace_distance(first, second):
    return np.abs(np.linalg.eigvalsh(first - second)).sum() / 2


def distance(first, second):
    return np.linalg.norm(np.atleast_2d(first - second), 2)


def final_state(device, wires, ops, start=None):
    """What a user's QNode gives for ``ops``, from a state or a batch of states of all wires."""

    @qml.qnode(qml.device(device, wires=wires))
    def circuit():
        if start is not None:
            qml.StatePrep(start, wires)
        for op in ops:
            qml.apply(op)
        return qml.state()

    return circuit()


def flagged_block(op, inputs, outputs, device="lightning.qubit"):
    """The matrix from ``inputs`` to ``outputs``, with all other wires 0 on both sides."""
    wires = [wire for wire in op.wires if wire not in outputs] + list(outputs)
    columns = [
        final_state(device, wires, [qml.StatePrep(basis, inputs), op])[: 2 ** len(outputs)]
        for basis in np.eye(2 ** len(inputs), dtype=complex)
    ]
    return np.stack(columns, axis=1)


def run_matrix(plan, device="lightning.qubit"):
    """The matrix that a plan's runs make, column by column."""
    return plan.run(np.eye(plan.shape[1]), device=device).amplitudes.T


def unrolled(op, keep=lambda op: op.name in ELEMENTARY):
    return [op] if keep(op) else [gate for part in op.decomposition() for gate in unrolled(part, keep)]


def oracle_calls(op):
    """State oracles met on unrolling ``op``, one by one."""
    if type(op).__name__ == "StateOracle":
        return 1
    if type(op).__name__ == "Conditioned":
        return oracle_calls(op.target)
    return sum(map(oracle_calls, op.decomposition())) if hasattr(op, "shortcut") else 0


def cnot_noise(strength):
    """Depolarising noise on both wires after each CNOT."""

    def channels(op, **_):
        for wire in op.wires:
            qml.DepolarizingChannel(strength, wire)

    return qml.NoiseModel({qml.noise.op_eq(qml.CNOT): channels})


def cnot_places(plan):
    """The positions in ``plan.wires`` of each CNOT's control and target."""
    return [tuple(plan.wires.indices(gate.wires)) for gate in plan.gates() if gate.name == "CNOT"]


def is_on_a_line(plan):
    return all(abs(control - target) == 1 for control, target in cnot_places(plan))


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def sample_of(cases, quick, slow=0):
    """A seeded share of the cases for the quick tests, and a further share behind the marker. SWEEP runs them all."""
    order = np.random.default_rng(0).permutation(len(cases))[: None if "SWEEP" in os.environ else quick + slow]
    marks = [[] if place < quick else [pytest.mark.slow] for place in range(len(order))]
    return [pytest.param(*cases[number], marks=mark) for number, mark in zip(order, marks, strict=True)]
