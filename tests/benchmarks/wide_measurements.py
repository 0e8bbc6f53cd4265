"""Short measurements of wide states. Qiskit Aer's matrix-product simulator checks the exported circuits."""

from functools import partial

import numpy as np
import pennylane as qml

import pl_polar as plp
from tests.aer import aer_noise, aer_score
from tests.benchmarks.tools import peak_bytes, table, timed
from tests.processes import angle_states, breast_cancer, ghz_pair, one_by_one


def feature_map_states():
    """Those of the 50-qubit demo."""
    rng = np.random.default_rng(0)
    features, weights = 2 * rng.normal(size=(8, 50)) / np.sqrt(50), rng.uniform(0, 2 * np.pi, (2, 50, 3))
    embedding = qml.AngleEmbedding(features, range(50), rotation="Y")
    return one_by_one([embedding, qml.StronglyEntanglingLayers(weights, range(50))])


def guesses():
    rows = []
    for name, states, limit in [
        ("4, angles up to π", one_by_one(angle_states(4, np.pi)), {"max_loss": 1e-3}),
        ("2, angles up to 0.6", one_by_one(angle_states(2, 0.6)), {"max_cnots": 0}),
        ("4, angles up to 0.6", one_by_one(angle_states(4, 0.6)), {"max_cnots": 0}),
        ("8 from a feature map", feature_map_states(), {"max_cnots": 100}),
        ("GHZ pair", ghz_pair(50), {"max_cnots": 0}),
    ]:
        plan = plp.pgm(states, method="sequential")
        seconds, short = timed(plan.shorten, repeats=1, **limit)
        aer = aer_score(short, states, 8000 // len(states))
        exact = [plan.resources().cnots, plan.score]
        rows.append(
            [name, *exact, limit, short.resources().cnots, f"{short.score:.4f}", short.score_error, aer, seconds]
        )
    header = ["states", "exact CNOTs", "exact score", "limit", "CNOTs", "score", "error", "Aer, 8,000 shots", "seconds"]
    table("Right guesses on 50 qubits", header, rows)


def under_noise():
    rows = []
    for count, cnot_error in ((4, 0.004), (2, 0.004), (2, 0.0004)):
        states, model = one_by_one(angle_states(count, 0.6)), aer_noise(cnot_error, 0.015)
        plan = plp.pgm(states, method="sequential")
        seconds, chosen = timed(plan.shorten, cnot_error=cnot_error, repeats=1)
        for name, each in (("exact", plan), ("exact, flags ignored", plan.shorten()), ("cnot_error=", chosen)):
            ours, result = timed(each.run, states, noise_model=model, shots=10_000, seed=0, repeats=1)
            theirs, aer = timed(aer_score, each, states, 500, model, repeats=1)
            share, search = result.probabilities.diagonal().mean(), seconds if each is chosen else ""
            rows.append([count, cnot_error, name, each.resources().cnots, share, aer, 20 * theirs / ours, search])
    header = ["states", "CNOT error", "circuit", "CNOTs", "run", "Aer", "Aer's time per shot / ours", "search (s)"]
    table("With 1.5% readout error; 10,000 shots of each state, and 500 in Aer", header, rows)


def classes():
    train, labels, test, truth = breast_cancer()
    embedded = partial(qml.AngleEmbedding, wires=range(30), rotation="Y")
    seconds, plan = timed(plp.pgm, embedded(train), labels=labels, repeats=1)
    searching, short = timed(plan.shorten, max_cnots=0, repeats=1)
    rows = []
    for name, run, making in (("exact", plan.exact, seconds), ("no CNOT", short.run, searching)):
        running, result = timed(run, embedded(test), repeats=1)
        odds = result.probabilities[:, :-1]
        single = odds[np.arange(len(truth)), truth].mean()
        rows.append([name, single, np.mean(odds.argmax(axis=1) == truth), making, running])
    table(
        "Breast cancer on 30 qubits: the 284 test rows",
        ["circuit", "one shot", "majority", "plan (s)", "run (s)"],
        rows,
    )


def growth():
    def shortened(qubits):
        return plp.pgm(angle_states(4, 0.6 * np.sqrt(50 / qubits), qubits)).shorten(max_cnots=0)

    rows = []
    for qubits in (50, 500):
        seconds, short = timed(shortened, qubits, repeats=1)
        bits = np.random.default_rng(0).integers(2, size=(100_000, qubits))
        rows.append([qubits, short.score, seconds, peak_bytes(shortened, qubits) / 2**20, timed(short.decode, bits)[0]])
    table("Four product states", ["qubits", "score", "seconds", "MiB", "seconds to decode 100,000 shots"], rows)


def main():
    guesses()
    under_noise()
    classes()
    growth()
