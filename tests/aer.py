"""Qiskit Aer as an independent simulator of exported circuits."""

from collections import defaultdict
from functools import cache

import numpy as np
import pennylane as qml
import scipy.linalg
from qiskit import ClassicalRegister, QuantumCircuit, qasm2, transpile
from qiskit_aer import AerSimulator, noise
from qiskit_aer.library import SaveDensityMatrix


def aer_noise(cnot_error, readout_error):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(4 * cnot_error / 3, 2), "cx")
    up, down = np.broadcast_to(readout_error, 2)
    model.add_all_qubit_readout_error(noise.ReadoutError([[1 - up, up], [down, 1 - down]]))
    return model


def aer_counts(plan, gates, shots, model=None, seed=0):
    """What ``decode`` makes of Aer's samples of the exported circuit. The input's CNOTs become noiseless CZ gates."""
    start = qasm2.loads(qml.to_openqasm(qml.tape.QuantumScript(gates), wires=plan.wires, measure_all=False))
    start.remove_final_measurements()
    circuit = qasm2.loads(plan.to_openqasm(measure=True))
    if model is None:  # Aer's bonds explode on rings of CNOTs, unless Qiskit first cancels those that are undone
        circuit = transpile(circuit.compose(start, front=True), basis_gates=["u", "cx"], optimization_level=1)
    else:
        circuit.compose(transpile(start, basis_gates=["u", "cz"], optimization_level=0), front=True, inplace=True)
    simulator = AerSimulator(method="matrix_product_state", noise_model=model, seed_simulator=seed)
    counts = simulator.run(circuit, shots=shots).result().get_counts()
    return plan.decode({bits[::-1]: count for bits, count in counts.items()})


def aer_score(plan, states, shots, model=None):
    """The share of right guesses among equally likely states, with that many shots of each."""
    return np.mean([aer_counts(plan, gates, shots, model, 10**6 * k)[k] / shots for k, gates in enumerate(states)])


@cache
def _simulator_of(backend):
    return AerSimulator(method="density_matrix", noise_model=noise.NoiseModel.from_backend(backend))


def score_on_chip(plan, circuit, qubits, rows, backend, shots):
    """The share of right guesses under the backend's noise. Each state is put on ``qubits`` by one noiseless gate."""
    circuits = []
    for row in rows:
        start = QuantumCircuit(circuit.num_qubits)
        basis = np.column_stack([row, scipy.linalg.null_space(row.conj()[None])])
        start.unitary(basis, qubits[: len(plan.input_wires)][::-1])
        circuits.append(circuit.compose(start, front=True))
    counts = _simulator_of(backend).run(circuits, shots=shots, seed_simulator=0).result().get_counts()
    return np.mean([plan.decode(own)[k] / shots for k, own in enumerate(counts)])


def scheduled(circuit, backend, inputs=()):
    """With delays, and every gate as late as possible. A qubit that holds no input has none before its first gate."""
    ends, waits = defaultdict(float), []
    for step in circuit.data[::-1]:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        end = max(ends[qubit] for qubit in qubits)
        waits.append((step, {qubit: end - ends[qubit] for qubit in qubits}))
        ends.update(dict.fromkeys(qubits, end + (backend.target[step.name][qubits].duration or 0)))
    result = circuit.copy_empty_like()
    for step, after in [(None, {qubit: max(ends.values()) - ends.get(qubit, 0) for qubit in inputs}), *waits[::-1]]:
        if step is not None:
            result.append(step)
        for qubit, seconds in after.items():
            if round(seconds / backend.dt):
                result.delay(round(seconds / backend.dt), qubit)
    return result


def score_with_waiting(plan, rows, backend, shots, transpiled=None):
    """By default the circuit is the plan's own, on its own placement."""
    if transpiled is None:
        circuit, starts, ends = plan.to_qiskit(measure=False), plan.placement, plan.placement
    else:
        layout = transpiled.layout
        circuit, starts, ends = transpiled, layout.initial_index_layout(True), layout.final_index_layout()
    circuit = scheduled(circuit, backend, starts[: len(plan.input_wires)])
    circuit.add_register(ClassicalRegister(len(plan.wires)))
    circuit.measure(ends, range(len(plan.wires))[::-1])
    return score_on_chip(plan, circuit, starts, rows, backend, shots)


def fidelity_with_waiting(circuit, qubits, state, backend):
    circuit = scheduled(circuit, backend)
    circuit.append(SaveDensityMatrix(len(qubits)), qubits[::-1])
    density = np.array(_simulator_of(backend).run(circuit, shots=1).result().data()["density_matrix"])
    return np.vdot(state, density @ state).real
