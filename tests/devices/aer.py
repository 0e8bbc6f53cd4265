"""Aer's own answer for a plan's gates under a noise model."""

import numpy as np
import qiskit
from qiskit_aer import AerSimulator

NAMES = {"CNOT": "cx", "PauliX": "x", "Hadamard": "h", "Rot": "r", "IsingXX": "rxx", "IsingZZ": "rzz"}
GATES = qiskit.circuit.library.get_standard_gate_name_mapping()


def aer_probabilities(plan, x, model):
    """The probability of each reading of all of the wires. Aer adds the noise itself; our channels are left out."""
    circuit = qiskit.QuantumCircuit(len(plan.wires))
    start = np.kron(x, np.eye(2 ** len(plan.wires) // len(x))[0])
    circuit.set_density_matrix(qiskit.quantum_info.DensityMatrix(start).reverse_qargs())
    for gate in plan.gates(noise_model=model):
        if gate.name not in ("QubitChannel", "GlobalPhase"):
            name, angles = NAMES.get(gate.name, gate.name.lower()), list(map(float, gate.data))
            name = "u" if name == "u3" and "u" in model.noise_instructions else name
            angles = [angles[1], np.pi / 2 - angles[0]] if name == "r" else angles
            circuit.append(GATES[name].base_class(*angles), plan.wires.indices(gate.wires))
    circuit.save_probabilities(list(range(len(plan.wires)))[::-1])
    return AerSimulator(method="density_matrix", noise_model=model).run(circuit).result().data()["probabilities"]
