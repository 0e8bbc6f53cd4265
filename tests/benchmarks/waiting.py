"""Time on a chip: ``expected_score`` beside Aer with relaxation on the delays, and shallow GHZ and W states."""

import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke, FakeTorino

import pl_polar as plp
from tests.aer import fidelity_with_waiting
from tests.benchmarks.tools import table, timed


def ghz(qubits):
    return [qml.H(0), *(qml.CNOT([qubit, qubit + 1]) for qubit in range(qubits - 1))]


def named_states(qubits):
    ends, rng, chain = np.isin(np.arange(2**qubits), [0, 2**qubits - 1]), np.random.default_rng(0), np.ones((1, 2))
    for _ in range(qubits):
        chain = (chain @ rng.normal(size=(2, 8)).view(complex)).reshape(-1, 2)
    vectors = {"GHZ": 1.0 * ends, "W": 1.0 * (np.bitwise_count(np.arange(2**qubits)) == 1), "bond 2": chain[:, 0]}
    return {name: vector / np.linalg.norm(vector) for name, vector in vectors.items()}


def from_the_middle(name, qubits):
    circuit, middle = QuantumCircuit(qubits), qubits // 2
    circuit.h(middle) if name == "GHZ" else circuit.x(middle)
    arms = (
        [(q, q - 1, q, q + 1) for q in range(middle - 1, 0, -1)],
        [(q, q + 1, qubits - q - 1, qubits - q) for q in range(middle, qubits - 1)],
    )
    for parent, child, passed, held in [(middle, middle - 1, middle, qubits), *arms[0], *arms[1]]:
        if name == "GHZ":
            circuit.cx(parent, child)
            continue
        angle = np.arccos(np.sqrt(passed / held))  # a rotation under control takes one CNOT if its target is 0
        circuit.ry(angle, child)
        circuit.cx(parent, child)
        circuit.ry(-angle, child)
        circuit.cx(child, parent)
    return circuit


def on_chips(qubits=10, backends=(FakeSherbrooke, FakeTorino)):
    rows = []
    for backend in (kind() for kind in backends):
        for name, state in named_states(qubits).items():
            seconds, short = timed(plp.prepare(state).shorten, hardware=backend, repeats=1)
            ours, rival = fidelity_with_waiting(short.to_qiskit(measure=False), short.placement, state, backend), None
            if name in ("GHZ", "W"):
                placed = transpile(from_the_middle(name, qubits), backend, optimization_level=3, seed_transpiler=0)
                rival = fidelity_with_waiting(placed, placed.layout.final_index_layout(), state, backend)
            rows.append([backend.name, name, short.depth(), short.expected_score, ours, rival, seconds])
    table("States", ["chip", "state", "depth", "expected_score", "Aer", "from the middle", "seconds"], rows)


def wide():
    seconds, short = timed(plp.prepare(ghz(100)).shorten, hardware=FakeSherbrooke(), max_loss=1e-6, repeats=1)
    table("GHZ on 100 of Sherbrooke's qubits", ["depth", "score", "seconds"], [[short.depth(), short.score, seconds]])


def main():
    on_chips()
    wide()
