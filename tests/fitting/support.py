"""References for the fitting engine, from PennyLane's matrices and from finite differences."""

import numpy as np
import pennylane as qml

from pl_polar.circuits.small_gates import TWO_QUBIT_PAULIS
from pl_polar.compiler.fitting.packing import turned


def dense(circuit):
    gates = [qml.QubitUnitary(gate, [qubit]) for qubit, gate in enumerate(circuit.starts)]
    gates += [qml.QubitUnitary(gate, pair) for pair, gate in zip(circuit.pairs, circuit.gates, strict=True)]
    return qml.matrix(qml.tape.QuantumScript(gates), wire_order=range(circuit.qubits))


def slopes(function, circuit, step=1e-6):
    """The function's derivative in each of the circuit's angles."""
    moves = step * np.eye(circuit.freedom)
    return np.array([function(turned(circuit, move)) - function(turned(circuit, -move)) for move in moves]) / (2 * step)


def gradient_of(objective, circuit):
    """The derivative in each knob of a packed circuit, from the objective's environments."""
    blocks, sites, knobs = circuit
    environments = objective.evaluate(blocks, sites)[1]
    return np.array([np.vdot(environments[k], 1j * blocks[k] @ TWO_QUBIT_PAULIS[pauli]).real for k, pauli in knobs])
