"""Wide processes and states for tests and benchmarks, and an independent simulator for them."""

from functools import partial

import numpy as np
import pennylane as qml
from scipy.linalg import expm
from scipy.stats import unitary_group

X, Y, Z = (qml.matrix(gate(0)) for gate in (qml.X, qml.Y, qml.Z))


def product_inputs(qubits, count, seed):
    """Lists of one-qubit gates that make states which are uniform on each qubit's sphere."""
    rng = np.random.default_rng(seed)
    angles = np.arccos(rng.uniform(-1, 1, (count, qubits))), rng.uniform(0, 2 * np.pi, (count, qubits))
    return [
        [qml.Rot(0.0, tilt, turn, wire) for wire, (tilt, turn) in enumerate(zip(*row, strict=True))]
        for row in zip(*angles, strict=True)
    ]


def brick_wall(qubits, layers, seed=0):
    rng = np.random.default_rng(seed)
    pairs = [(a, a + 1) for layer in range(layers) for a in range(layer % 2, qubits - 1, 2)]
    return [qml.QubitUnitary(unitary_group.rvs(4, random_state=rng), pair) for pair in pairs]


def _layers(steps, time):
    """For second-order Trotter steps: which of two parts each layer evolves, and for how long."""
    return [(k % 2, time / steps / (2 if k in (0, 2 * steps) else 1)) for k in range(2 * steps + 1)]


def ising(qubits, steps, time=1):
    """Trotter steps for ΣZZ + 0.75 ΣX + 0.6 ΣZ. Each step has 2 CNOTs per pair of neighbours."""
    pairs, gates = [(a, a + 1) for start in (0, 1) for a in range(start, qubits - 1, 2)], []
    for is_coupling, span in _layers(steps, time):
        if is_coupling:
            gates += [qml.IsingZZ(2 * span, pair) for pair in pairs]
        else:
            gates += [qml.QubitUnitary(expm(-1j * span * (0.75 * X + 0.6 * Z)), wire) for wire in range(qubits)]
    return gates


def heisenberg(qubits, steps, time=1):
    """Trotter steps for Σ(XX + YY + ZZ)/4."""
    term = sum(np.kron(pauli, pauli) for pauli in (X, Y, Z)) / 4
    return [
        qml.QubitUnitary(expm(-1j * span * term), (a, a + 1))
        for start, span in _layers(steps, time)
        for a in range(start, qubits - 1, 2)
    ]


def neel(qubits):
    return [qml.X(wire) for wire in range(0, qubits, 2)]


def pairs_of(process, inputs):
    return inputs, [[*gates, *process] for gates in inputs]


def _update(tensors, values, site, gate, cutoff):
    """One step of time-evolving block decimation, on right isometries with the Schmidt values to their left."""
    both = np.einsum("abcd,lcm,mdr->labr", gate.reshape(2, 2, 2, 2), *tensors[site : site + 2], optimize="greedy")
    both = both.reshape(2 * len(both), -1)
    _, kept, right = np.linalg.svd(np.repeat(values[site], 2)[:, None] * both, full_matrices=False)
    bond, norm = int(np.count_nonzero(kept > cutoff * kept[0])), np.linalg.norm(kept)
    tensors[site] = (both @ right[:bond].conj().T / norm).reshape(-1, 2, bond)
    tensors[site + 1], values[site + 1] = right[:bond].reshape(bond, 2, -1), kept[:bond] / norm


def simulated(gates, qubits, cutoff=1e-8):
    """The tensors after gates on single wires and on neighbours. This shares no code with the library."""
    tensors, values = [np.array([1 + 0j, 0]).reshape(1, 2, 1)] * qubits, [np.ones(1)] * qubits
    for gate in gates:
        wires = sorted(gate.wires) or [0]
        matrix = qml.matrix(gate, wire_order=wires)
        if len(wires) == 1:
            tensors[wires[0]] = matrix @ tensors[wires[0]]
        else:
            assert wires[1] == wires[0] + 1
            _update(tensors, values, wires[0], matrix, cutoff)
    return tensors


def overlap(bra, ket):
    carried = np.ones((1, 1))
    for upper, lower in zip(bra, ket, strict=True):
        carried = np.tensordot(upper.conj(), np.tensordot(carried, lower, 1), ([0, 1], [0, 1]))
    return carried[0, 0]


def xxz_ground_state(qubits, anisotropy=2.5):
    """The ground state of Σ(XX + YY + 2.5 ZZ) that grows from the Néel state, by evolution in imaginary time."""
    term = np.kron(X, X) + np.kron(Y, Y) + anisotropy * np.kron(Z, Z)
    tensors, values = simulated(neel(qubits), qubits), [np.ones(1)] * qubits
    for step, count in ((0.05, 30), (0.02, 40), (0.005, 60)):
        update = partial(_update, tensors, values, gate=expm(-step / 2 * term), cutoff=1e-5)
        for site in count * [*range(qubits - 1), *range(qubits - 2, -1, -1)]:
            update(site)
    return [tensors[0] / np.sqrt(overlap(tensors, tensors)), *tensors[1:]]


def angle_states(count, largest, qubits=50):
    """Product states, as one broadcast circuit."""
    angles = np.random.default_rng(0).uniform(0, largest, (count, qubits))
    return qml.AngleEmbedding(angles, range(qubits), rotation="Y")


def one_by_one(broadcast):
    """The gates of each state of a broadcast circuit, which is an operator or a list of operators."""
    tape = qml.tape.QuantumScript(broadcast if isinstance(broadcast, list) else [broadcast])
    return [each.operations for each in qml.transforms.broadcast_expand(tape)[0]]


def ghz_pair(qubits):
    chain = [qml.CNOT([qubit, qubit + 1]) for qubit in range(qubits - 1)]
    return [[qml.RY(sign * np.pi / 2, 0), *chain] for sign in (1, -1)]


def breast_cancer():
    """The even rows and their labels, then the odd rows and theirs: standardised, clipped to ±3 and halved."""
    from sklearn.datasets import load_breast_cancer

    features, labels = load_breast_cancer(return_X_y=True)
    angles = np.clip((features - features.mean(axis=0)) / features.std(axis=0), -3, 3) / 2
    return angles[::2], labels[::2], angles[1::2], labels[1::2]
