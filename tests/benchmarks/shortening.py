"""Shortened circuits. Every score comes from running the circuit, and is the median over five draws."""

import warnings

import numpy as np
import pennylane as qml
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from sklearn import datasets, preprocessing

import pl_polar as plp
from tests.benchmarks.tools import table, timed
from tests.support import states, unitary
from tests.synthesis.circuits import ising, matrix_of

DRAWS = 5


def guessed_right(plan, rows, labels=None, **options):
    labels = np.arange(len(rows)) if labels is None else labels
    return plan.run(rows, **options).probabilities[np.arange(len(rows)), labels].mean()


def summary(results):
    """The median of each figure but the last, and the largest of the last, which is the seconds."""
    return *np.median(results, axis=0)[:-1].tolist(), max(result[-1] for result in results)


def lossless(rng):
    def ghz_basis(size):
        return np.concatenate([(np.eye(size) + sign * np.eye(size)[::-1])[: size // 2] for sign in (1, -1)]) / 2**0.5

    cases, rows = {f"the GHZ basis on {n} qubits": ghz_basis(2**n) for n in (2, 3, 4)}, []
    cases["the trine"] = np.array([[np.cos(angle), np.sin(angle)] for angle in np.pi / 3 * np.arange(3)])
    cases["000000 against 111111"] = np.eye(64)[[0, 63]]
    for name, given in cases.items():
        plan = plp.pgm(given, method="shortest")
        seconds, short = timed(plan.shorten, repeats=1)
        rows.append((name, plan.resources().cnots, short.resources().cnots, guessed_right(short, given), seconds))
    table("shorten() with no limit", ("states", "exact CNOTs", "shortened", "guessed right", "seconds"), rows)


def budgets(rng):
    rows = []
    for count, budget in ((4, 10), (4, 14), (8, 20)):
        results = []
        for _ in range(DRAWS):
            plan = plp.pgm(given := states(rng, count, 16))
            seconds, short = timed(plan.shorten, max_cnots=budget, coupling="line", repeats=1)
            results.append((guessed_right(short, given) / guessed_right(plan, given), seconds))
        rows.append((count, budget, *summary(results)))
    table("Random states on 4 qubits, on a line", ("states", "max_cnots", "share of the exact score", "seconds"), rows)


def iris(rng):
    (X, y), rows = datasets.load_iris(return_X_y=True), []
    X = preprocessing.scale(X)
    for copies, budget in ((1, 2), (4, 12)):
        classifier = plp.sklearn.PGMClassifier(copies=copies).fit(X, y)
        plan = classifier.plan()
        seconds, short = timed(plan.shorten, max_cnots=budget, repeats=1)
        found = guessed_right(short, classifier.encode(X), y)
        rows.append((copies, plan.resources().cnots, plan.guess_probability, short.resources().cnots, found, seconds))
    table("Iris in one shot", ("copies", "exact CNOTs", "its score", "shortened", "its score", "seconds"), rows)


def manila(rng):
    model, rows = NoiseModel.from_backend(FakeManilaV2(), readout_error=False), []

    def with_every_reading_a_guess(plan, given):
        @qml.qnode(qml.device("default.mixed", wires=plan.wires))
        def readings():
            qml.StatePrep(given, plan.input_wires)
            plan.gates(noise_model=model)
            return qml.probs(plan.wires)

        return readings().max(axis=0).sum() / len(given)

    for count, qubits in ((4, 4), (8, 4), (4, 5)):
        results = []
        for _ in range(DRAWS):
            plan = plp.pgm(given := states(rng, count, 2**qubits), method="synthesis", coupling="line")
            seconds, short = timed(plan.shorten, cnot_error=0.011, repeats=1)
            before, after = with_every_reading_a_guess(plan, given), guessed_right(short, given, noise_model=model)
            results.append((plan.resources().cnots, before, short.resources().cnots, after, after - before, seconds))
        rows.append((count, qubits, *summary(results)))
    header = ("states", "qubits", "exact CNOTs", "its score", "shortened", "its score", "gain", "seconds")
    table("cnot_error=0.011 under the noise of FakeManilaV2", header, rows)


def random_gates(rng, qubits):
    gates = [qml.QubitUnitary(unitary(rng, 4), [first, first + 1]) for first in (0, 2, 4, 1, 3)]
    return qml.matrix(qml.tape.QuantumScript(gates), wire_order=range(qubits))


def few_pairs(rng):
    cases = {
        f"one Ising step on {n} qubits": (lambda n=n: matrix_of(ising(rng, n, 1)), 3 * (n - 1)) for n in (6, 8, 10)
    }
    cases["two Ising steps on 6 qubits"] = lambda: matrix_of(ising(rng, 6, 2)), 30
    cases["five random two-qubit gates on 6 qubits"] = lambda: random_gates(rng, 6), 15
    rows = []
    for name, (make, budget) in cases.items():
        results = []
        for _ in range(DRAWS):
            size = len(hidden := make())
            inputs, qubits = states(rng, 4, size), size.bit_length() - 1
            plan = plp.procrustes(inputs, outputs := inputs @ hidden.T + 0.2 * states(rng, 4, size))
            seconds, short = timed(plan.shorten, max_cnots=budget, repeats=1)
            rival = plp.nn.TrainedUnitary(qubits, layers=budget // qubits, seed=0)
            with warnings.catch_warnings(action="ignore"):
                rival.fit(inputs, outputs, max_seconds=seconds)
            matrices = plan.matrix(), rival.matrix().numpy(force=True), short.apply(np.eye(size)).T
            results.append((*(abs(np.vdot(each, hidden) / size) ** 2 for each in matrices), seconds))
        rows.append((name, budget, *summary(results)))
    header = ("hidden process", "max_cnots", "polar isometry", "trained as long", "shortened", "seconds")
    table("Process fidelity from four pairs with noise 0.2", header, rows)


def many_outcomes(rng):
    roots = unitary(rng, 320)[:, :8].reshape(40, 8, 8)
    cases = {
        "40 effects of rank 8": (plp.measurement(roots.conj().mT @ roots), 2),
        "1,000 states of one qubit": (plp.pgm(states(rng, 1000, 2)), 1),
    }
    rows = [(name, most, timed(plan.shorten, max_cnots=most, repeats=1)[0]) for name, (plan, most) in cases.items()]
    table("Measurements with many outcomes", ("measurement", "max_cnots", "seconds"), rows)


def main():
    for part in (lossless, budgets, iris, manila, few_pairs, many_outcomes):
        part(np.random.default_rng(0))
