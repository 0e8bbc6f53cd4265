"""``shorten(hardware=)`` on IBM's fake chips, under Aer's noise model with waiting; and on ion traps."""

import numpy as np
import pennylane as qml
from qiskit import transpile
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeSherbrooke, FakeTorino

import pl_polar as plp
from pl_polar.compiler.chips.placing import Chip, Demand, path_demand
from tests.aer import score_with_waiting
from tests.benchmarks.tools import table, timed
from tests.processes import angle_states
from tests.support import states, unitary

SHOTS = 40_000  # for all states together


def rival_score(plan, rows, backend, hardware):
    """A circuit for a line with the median error, placed by Qiskit's level 3."""
    short = plan.shorten(cnot_error=np.median(list(hardware.gate_error.values())), coupling="line")
    placed = transpile(short.to_qiskit(measure=False), backend, optimization_level=3, seed_transpiler=0)
    return score_with_waiting(short, rows, backend, SHOTS // len(rows), placed)


def measurements(backends=(FakeTorino, FakeSherbrooke)):
    rows = []
    for backend in (each() for each in backends):
        hardware = plp.Hardware.from_backend(backend)
        for count, qubits in ((4, 4), (8, 4), (4, 5)):
            given = states(np.random.default_rng([count, qubits, 0]), count, 2**qubits)
            seconds, short = timed((plan := plp.pgm(given)).shorten, hardware=hardware, repeats=1)
            scores = (
                score_with_waiting(short, given, backend, SHOTS // count),
                rival_score(plan, given, backend, hardware),
            )
            rows.append([backend.name, count, qubits, short.expected_score, *scores, seconds])
    table("Right guesses in Aer", ["chip", "states", "qubits", "expected_score", "ours", "rival", "seconds"], rows)


def wide():
    hardware, plan, rows = plp.Hardware.from_backend(FakeTorino()), plp.pgm(angle_states(2, 0.6)), []
    for limit in ({"max_loss": 0}, {}):
        seconds, short = timed(plan.shorten, hardware=hardware, repeats=1, **limit)
        ran = (
            short.run(angle_states(2, 0.6), noise_model=hardware, shots=20_000, seed=0).probabilities.diagonal().mean()
        )
        rows.append([limit, short.resources().two_qubit_gates, short.score, short.expected_score, ran, seconds])
    table("Two states of 50 qubits on Torino", ["limit", "gates", "score", "expected", "noisy run", "seconds"], rows)
    chip, rows = Chip(plp.Hardware.from_backend(FakeFez()), 1, 1), []
    for wires in (5, 50, 100):
        demands = path_demand([1.0] * wires), Demand({}, [1.0] * wires)
        rows.append(
            [wires, *(timed(chip.places, each, repeats=1)[0] for each in demands), bool(chip.places(demands[0]))]
        )
    table("Seconds to choose qubits among Fez's 156", ["wires", "path", "any connected set", "path found"], rows)


def trap_matrices(rng):
    step = [
        *(qml.RX(rng.uniform(0.2, 1), q) for q in range(6)),
        *(qml.IsingZZ(rng.uniform(0.2, 1), [q, q + 1]) for q in range(5)),
    ]
    turns = [qml.IsingXX(rng.uniform(0.2, 1.4), rng.permutation([a, b]).tolist()) for a in range(4) for b in range(a)]
    matrices = (qml.matrix(qml.tape.QuantumScript(gates), range(size)) for gates, size in ((step, 6), (turns, 4)))
    return dict(
        zip(
            ["Ising step, 6 qubits", "six XX rotations, 4 qubits", "random, 3 qubits"],
            [*matrices, unitary(rng, 8)],
            strict=True,
        )
    )


def traps(rng):
    rows = []
    for entangler in ("IsingZZ", "IsingXX"):
        for name, matrix in trap_matrices(rng).items():
            plan = plp.polar(matrix, method="shortest")
            seconds, short = timed(plan.shorten, hardware=plp.Hardware(entangler=entangler), max_loss=1e-9, repeats=1)
            rows.append([name, entangler, plan.resources().cnots, short.resources().two_qubit_gates, seconds])
    table("Entanglers with a free angle", ["matrix", "entangler", "CNOTs of the exact plan", "gates", "seconds"], rows)


def main():
    measurements()
    wide()
    traps(np.random.default_rng(0))
