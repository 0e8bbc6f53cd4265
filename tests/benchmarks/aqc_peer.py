"""The Néel row of the ``line`` benchmark, with qiskit-addon-aqc-tensor. It runs in that package's own environment."""

import json
import sys
import time
from functools import partial

import quimb.tensor
from qiskit import QuantumCircuit
from qiskit_addon_aqc_tensor import generate_ansatz_from_circuit
from qiskit_addon_aqc_tensor.objective import MaximizeStateFidelity
from qiskit_addon_aqc_tensor.simulation import tensornetwork_from_circuit
from qiskit_addon_aqc_tensor.simulation.quimb import QuimbSimulator
from scipy.optimize import minimize


def evolved_neel(qubits, steps, span=2):
    circuit = QuantumCircuit(qubits)
    circuit.x(range(0, qubits, 2))
    for layer in range(2 * steps + 1):
        angle = span / steps / (4 if layer in (0, 2 * steps) else 2)
        for first in range(layer % 2, qubits - 1, 2):
            for gate in (circuit.rxx, circuit.ryy, circuit.rzz):
                gate(angle, first, first + 1)
    return circuit


def main(qubits):
    """Print the CNOTs, and the fidelity and the whole time after each iteration. It starts from two Trotter steps."""
    start, history = time.perf_counter(), []
    settings = QuimbSimulator(partial(quimb.tensor.CircuitMPS, cutoff=1e-10), autodiff_backend="jax")
    target = tensornetwork_from_circuit(evolved_neel(qubits, 16), settings)
    ansatz, first = generate_ansatz_from_circuit(evolved_neel(qubits, 2), qubits_initially_zero=True)
    objective = MaximizeStateFidelity(target, ansatz, settings)

    def note(intermediate_result):
        history.append((1 - float(intermediate_result.fun), time.perf_counter() - start))

    minimize(objective.loss_function, first, method="L-BFGS-B", jac=True, options={"maxiter": 200}, callback=note)
    print(json.dumps({"cnots": 3 * sum(len(each.qubits) == 2 for each in ansatz.data), "history": history}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
