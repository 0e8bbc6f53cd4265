"""Trainable circuits that the tests and the benchmark ``trainable`` share."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import pennylane as qml


class Ansatz(NamedTuple):
    qubits: int
    weights: int
    gates: Callable


def uccsd(electrons, qubits):
    singles, doubles = qml.qchem.excitations_to_wires(*qml.qchem.excitations(electrons, qubits))
    start = qml.qchem.hf_state(electrons, qubits)
    return Ansatz(qubits, len(singles) + len(doubles), lambda w: qml.UCCSD(w, range(qubits), singles, doubles, start))


def singles_doubles(electrons, qubits):
    (singles, doubles), start = qml.qchem.excitations(electrons, qubits), qml.qchem.hf_state(electrons, qubits)
    count = len(singles) + len(doubles)
    return Ansatz(qubits, count, lambda w: qml.AllSinglesDoubles(w, range(qubits), start, singles, doubles))


def paired(electrons, qubits):
    shape, start = qml.kUpCCGSD.shape(1, qubits, 0), qml.qchem.hf_state(electrons, qubits)
    return Ansatz(qubits, shape[1], lambda w: qml.kUpCCGSD(w.reshape(shape), range(qubits), 1, 0, start))


def fabric(electrons, qubits):
    shape, start = qml.GateFabric.shape(2, qubits), qml.qchem.hf_state(electrons, qubits)
    return Ansatz(qubits, 4 * shape[1], lambda w: qml.GateFabric(w.reshape(shape), range(qubits), start))


def qaoa(qubits):
    def gates(w):
        for qubit in range(qubits):
            qml.H(qubit)
        for layer in range(2):
            for pair in itertools.combinations(range(qubits), 2):
                qml.IsingZZ(w[layer], pair)
            for qubit in range(qubits):
                qml.RX(w[2 + layer], qubit)

    return Ansatz(qubits, 4, gates)


def iqp(qubits):
    return Ansatz(qubits, qubits, lambda w: qml.IQPEmbedding(w, range(qubits), n_repeats=2))


def chain(qubits):
    places = list(itertools.product([*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)] * 2, range(3)))

    def gates(w):
        for number, (qubit, axis) in enumerate(places):
            (qml.IsingXX, qml.IsingYY, qml.IsingZZ)[axis](w[number], [qubit, qubit + 1])

    return Ansatz(qubits, len(places), gates)


def layers(qubits):
    """No search shortens these."""
    return Ansatz(qubits, 9 * qubits, lambda w: qml.StronglyEntanglingLayers(w.reshape(3, qubits, 3), range(qubits)))


def qnode_of(ansatz, device="default.qubit", measure=None, **options):
    def circuit(weights):
        ansatz.gates(weights)
        return measure() if measure else qml.expval(qml.Z(0) @ qml.Z(2) + qml.X(1) @ qml.X(3) + 0.5 * qml.Z(1))

    return qml.QNode(circuit, qml.device(device, wires=ansatz.qubits), **options)


def plain(circuit):
    return qml.transforms.decompose(circuit, gate_set={"CNOT", "RX", "RY", "RZ", "Hadamard", "GlobalPhase"})


def cnots_of(qnode, *arguments):
    return [op.name for op in qml.workflow.construct_tape(plain(qnode), level="user")(*arguments).operations].count(
        "CNOT"
    )
