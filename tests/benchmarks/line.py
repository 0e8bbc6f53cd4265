"""Wide processes and states, fitted along a line.

Qiskit Aer checks the exported circuits. For the row of qiskit-addon-aqc-tensor, set ``AQC_PYTHON`` to the Python of an
environment that has ``qiskit-addon-aqc-tensor[quimb-jax]``.
"""

import json
import os
import subprocess
from functools import partial
from pathlib import Path

import numpy as np
import pennylane as qml
from qiskit import qasm2, transpile
from qiskit_aer import AerSimulator

import pl_polar as plp
from tests import processes
from tests.benchmarks.tools import peak_bytes, table, timed
from tests.processes import brick_wall, heisenberg, ising, neel, overlap, pairs_of, product_inputs, simulated

QUBITS = 50


def by_aer(gates, plan):
    """The tensors after some gates and the plan's exported circuit."""
    start = qml.to_openqasm(qml.tape.QuantumScript(gates), wires=plan.wires, measure_all=False)
    circuit = qasm2.loads(start).compose(qasm2.loads(plan.to_openqasm()))
    circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    simulator = AerSimulator(method="matrix_product_state", matrix_product_state_truncation_threshold=1e-16)
    circuit.save_matrix_product_state()
    sites, bonds = simulator.run(circuit, shots=1).result().data()["matrix_product_state"]
    return [np.stack(site, axis=1) * np.ravel(bond) for site, bond in zip(sites, [*bonds, 1], strict=True)]


def learn(process, qubits, budget):
    return plp.procrustes(*pairs_of(process, product_inputs(qubits, 8, 1))).shorten(max_cnots=budget)


def learning():
    unseen, rows = product_inputs(QUBITS, 3, 2), []
    cases = [
        (f"{depth} random layers", brick_wall(QUBITS, depth), [most]) for depth, most in ((2, 147), (3, 222), (4, 294))
    ]
    cases += [("Ising", ising(QUBITS, 16), [294, 369]), ("Heisenberg", heisenberg(QUBITS, 16), [369])]
    for name, process, budgets in cases:
        inputs, outputs = pairs_of(process, unseen)
        truths = [simulated(each, QUBITS) for each in outputs]
        for budget in budgets:
            seconds, short = timed(learn, process, QUBITS, budget, repeats=1)
            found = short.fidelities(inputs, outputs)
            gap = abs(abs(overlap(truths[0], by_aer(inputs[0], short))) ** 2 - found[0])
            rows.append((name, budget, short.resources().cnots, f"{found.mean():.6f}", gap, seconds))
        for steps in (3, 4) if name == "Ising" else ():
            trotter = [simulated(each, QUBITS) for each in pairs_of(ising(QUBITS, steps), unseen)[1]]
            fidelity = np.mean([abs(overlap(*pair)) ** 2 for pair in zip(truths, trotter, strict=True)])
            rows.append((f"{steps} Trotter steps", None, 2 * steps * (QUBITS - 1), f"{fidelity:.6f}", None, None))
    table("Learning a process", ("process", "budget", "CNOTs", "unseen fidelity", "gap to Aer", "seconds"), rows)


def prepared(state, **limit):
    return plp.prepare(state, normalize=True).shorten(**limit)


def preparing():
    evolved, ground, rows = neel(QUBITS) + heisenberg(QUBITS, 16, 2), processes.xxz_ground_state(QUBITS), []
    bell_curve = np.exp(-((np.linspace(-1, 1, 2**20) - 0.1) ** 2) / 0.08)
    cases = [
        ("evolved Néel state", evolved, simulated(evolved, QUBITS), {"max_cnots": 320}),
        ("evolved Néel state", evolved, simulated(evolved, QUBITS), {"max_cnots": 369}),
        ("ground state", ground, ground, {"max_cnots": 320}),
        ("ground state", ground, ground, {"max_cnots": 400}),
        ("Gaussian", bell_curve, None, {"max_loss": 0.003}),
    ]
    for name, state, truth, limit in cases:
        seconds, short = timed(partial(prepared, state, **limit), repeats=1)
        tensors = by_aer([qml.RZ(0.0, 0)], short)
        if truth is None:
            vector = np.ones(1)
            for tensor in tensors:
                vector = np.tensordot(vector, tensor, 1)
            found = np.vdot(state, vector.ravel()) / np.linalg.norm(state)
        else:
            found = overlap(truth, tensors)
        gap = abs(abs(found) ** 2 - short.score)
        rows.append((name, str(limit), short.resources().cnots, f"{short.score:.5f}", gap, seconds))
    table("Preparing a state", ("state", "limit", "CNOTs", "fidelity", "gap to Aer", "seconds"), rows)


def beside_aqc():
    if "AQC_PYTHON" not in os.environ:
        print("AQC_PYTHON is not set, so qiskit-addon-aqc-tensor was not run.")
        return
    command = [os.environ["AQC_PYTHON"], "-P", str(Path(__file__).with_name("aqc_peer.py")), str(QUBITS)]
    peer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    fidelity, their_seconds = peer["history"][-1]
    state = neel(QUBITS) + heisenberg(QUBITS, 16, 2)
    seconds, short = timed(partial(prepared, state, max_loss=1 - fidelity), repeats=1)
    rows = [
        ("qiskit-addon-aqc-tensor", peer["cnots"], f"{fidelity:.5f}", their_seconds, peer["history"][0][1]),
        ("pl_polar", short.resources().cnots, f"{short.score:.5f}", seconds, None),
    ]
    table("The evolved Néel state", ("tool", "CNOTs", "fidelity", "seconds", "seconds to its first step"), rows)


def growth():
    rows = []
    for qubits in (QUBITS, 10 * QUBITS):
        job = partial(learn, brick_wall(qubits, 2), qubits, 3 * (qubits - 1))
        seconds, short = timed(job, repeats=1)
        rows.append((qubits, short.resources().cnots, f"{short.score:.6f}", seconds, peak_bytes(job) / 2**20))
    table("Two random layers", ("qubits", "CNOTs", "score", "seconds", "peak MiB"), rows)


def main():
    learning()
    preparing()
    beside_aqc()
    growth()
