"""Qiskit's objects keep their qubits' numbers, and labels sort as people read them."""

import itertools

import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit, quantum_info
from qiskit.circuit.library import CXGate
from qiskit_aer import noise

import pl_polar as plp

X_FIRST, CNOT = np.kron([[0, 1], [1, 0]], np.eye(2)), qml.CNOT.compute_matrix()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("given", "matrix"),
    [
        (quantum_info.SparsePauliOp("IX"), X_FIRST),
        (quantum_info.Pauli("IX"), X_FIRST),
        (quantum_info.Clifford(CXGate()), CNOT),
        (quantum_info.Operator(CXGate()), CNOT),
        (CXGate(), CNOT),
    ],
)
def test_qiskits_qubit_is_our_wire_in_an_operator(given, matrix):
    assert plp.polar(given).matrix() == pytest.approx(matrix)


def test_qiskits_qubit_is_our_wire_in_a_state():
    (circuit := QuantumCircuit(2)).x(0)
    vector, other = quantum_info.Statevector(circuit), quantum_info.DensityMatrix.from_label("00")
    for state in (vector, quantum_info.StabilizerState(circuit), quantum_info.DensityMatrix(circuit)):
        assert plp.prepare(state).run().probabilities[0b10] == pytest.approx(1)
    assert plp.pgm([vector, other]).run(qml.X(0)).probabilities[0] == pytest.approx(1)
    assert plp.polar(np.eye(4)).run(vector).probabilities[0b10] == pytest.approx(1)
    with pytest.raises(plp.TooLargeError, match="from_qiskit_op"):
        plp.polar(quantum_info.Pauli("X" * 30))


@pytest.mark.parametrize("form", ["Kraus", "Choi", "SuperOp", "Stinespring", "PTM", "Chi", "Aer"])
def test_qiskits_channels(form):
    error = noise.pauli_error([("I", 1)]).tensor(noise.amplitude_damping_error(0.3))  # it damps qubit 0
    given = error if form == "Aer" else getattr(quantum_info, form)(error.to_quantumchannel())
    assert plp.channel(given).run(np.eye(4)[0b11]).probabilities == pytest.approx([0, 0.3, 0, 0.7, 0], abs=1e-7)
    own = [qml.AmplitudeDamping(0.3, 0), qml.Identity(1)]
    for recovery in (plp.petz_recovery, plp.optimal_recovery):
        assert recovery(given, np.eye(4)[:2]).score == pytest.approx(recovery(own, np.eye(4)[:2]).score) == 1


def test_numbers_inside_labels_sort_as_numbers():
    labels = [f"q{k}" for k in range(20)]
    plan = plp.prepare([qml.Hadamard("q0"), *map(qml.CNOT, itertools.pairwise(labels))], coupling="line")
    assert plan.wires.tolist() == labels and plan.resources().cnots == 19
    mixed = [2, 10, ("a", 2), ("a", 10), "a", "a1b2", "a1b10", "a01c", "b"]
    assert plp.prepare([qml.X([wire]) for wire in mixed[::-1]]).wires.tolist() == mixed
