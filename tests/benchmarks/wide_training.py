"""Computed circuits beside trained ones, and torch modules on wide embeddings."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pennylane as qml
import torch

import pl_polar as plp
from pl_polar.circuits.ansatz import BlockCircuit
from pl_polar.circuits.costs import CNOT_COSTS
from pl_polar.circuits.gate_table import cnots_in
from pl_polar.circuits.ising import IsingCircuit
from pl_polar.compiler.fitting.along_line import AlongLine, mean_log_fidelity
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.descent import climbed
from pl_polar.compiler.fitting.packing import jolted
from pl_polar.mps.truncation import overlaps_after
from pl_polar.nn.pairs import Pairs
from tests.benchmarks.tools import table, timed
from tests.processes import breast_cancer, ising, pairs_of, product_inputs

ISING_LAYERS = 3


def trained(identity, train, seconds, rng):
    """L-BFGS on the gates themselves, with the log fidelity, from one random start after another."""
    objective = AlongLine(identity, list(zip(*train.tensors, strict=True)), mean_log_fidelity(np.ones(len(train))))
    deadline, best, budget = time.perf_counter() + seconds, (-np.inf, identity), Budget()
    while time.perf_counter() < deadline:
        circuit, value, before = jolted(identity, rng.choice([0.05, 0.3]), rng), -np.inf, -np.inf
        while time.perf_counter() < deadline and not value - before < 1e-3 * abs(value):
            before, (circuit, value) = value, climbed(circuit, objective, budget, 150, 1e-9)
        best = max(best, (value, circuit), key=lambda each: each[0])
    return best[1]


def rivals(train, qubits, seconds, rng):
    """A brick wall of general gates; and layers of ZZ rotations, with a general rotation on each qubit between them."""
    starts, tables = BlockCircuit.empty(qubits).starts, []
    for form, layers in ((BlockCircuit, 4), (IsingCircuit, 2 * ISING_LAYERS)):
        pairs = tuple((q, q + 1) for layer in range(layers) for q in range(layer % 2, qubits - 1, 2))
        circuit = trained(form(pairs, starts, np.tile(np.eye(4) + 0j, (len(pairs), 1, 1))), train, seconds, rng)
        tables.append(
            (circuit if form is IsingCircuit else CNOT_COSTS.written(circuit, np.full(len(pairs), 3))).table()
        )
    return tables


def three_ways(rng):
    rows = []
    for qubits in (6, 12, 50):
        process, budget = ising(qubits, 16), 2 * ISING_LAYERS * (qubits - 1)
        seen, unseen = (pairs_of(process, product_inputs(qubits, count, seed)) for count, seed in ((8, 1), (3, 2)))
        seconds, short = timed(lambda: plp.procrustes(*seen).shorten(max_cnots=budget), repeats=1)  # noqa: B023
        train, test = (Pairs(*pairs, short.wires) for pairs in (seen, unseen))
        found = [short.fidelities(*unseen)]
        for gates in rivals(train, qubits, seconds, rng):
            assert short.resources().cnots <= budget == cnots_in(gates)
            found.append(
                np.abs([overlaps_after(gates, ket, [bra]) for ket, bra in zip(*test.tensors, strict=True)]) ** 2
            )
        rows.append([qubits, budget, seconds, *(1 - each.mean() for each in found)])
    header = ["qubits", "CNOTs", "seconds each", "shortened", "brick wall", "Ising ansatz"]
    table("An Ising evolution from 8 pairs: one minus the fidelity on 3 unseen pairs", header, rows)


def energies(rng):
    """A circuit for the ground state of one field is trained on, for the energy at another field."""
    qubits = 8

    def hamiltonian(field):
        return qml.sum(
            *(-1 * qml.Z(q) @ qml.Z(q + 1) for q in range(qubits - 1)), *(-field * qml.X(q) for q in range(qubits))
        )

    known, wanted = (np.linalg.eigh(qml.matrix(hamiltonian(field), range(qubits))) for field in (1.3, 1.0))
    circuit, first = plp.prepare(known[1][:, 0]).shorten(max_cnots=14, coupling="line").ansatz()

    @qml.qnode(qml.device("lightning.qubit", wires=qubits))
    def energy(weights):
        circuit(weights)
        return qml.expval(hamiltonian(1.0))

    def excess(start):
        weights, found = torch.tensor(start, requires_grad=True), []
        optimiser = torch.optim.LBFGS([weights], max_iter=200, max_eval=200, line_search_fn="strong_wolfe")

        def closure():
            optimiser.zero_grad()
            (value := energy(weights)).backward()
            found.append(value.item() - wanted[0][0])
            return value

        optimiser.step(closure)
        return [min(found[:steps]) for steps in (1, 20, 200)]

    random = np.array([excess(rng.uniform(0, 2 * np.pi, len(first))) for _ in range(5)])
    rows = [
        ["shortened plan", *excess(first)],
        ["random, median of 5", *np.median(random, 0)],
        ["random, best of 5", *random.min(0)],
    ]
    table(
        "The energy above an 8-qubit Ising chain's ground state, with 14 CNOTs",
        ["start", "at first", "20 steps", "200 steps"],
        rows,
    )


def chained(inputs, scale):
    wires = range(inputs.shape[1])
    qml.AngleEmbedding(inputs * scale[0], wires, rotation="Y")
    for wire in wires[:-1]:
        qml.CZ([wire, wire + 1])
    qml.AngleEmbedding(inputs * scale[1], wires, rotation="Y")


def one_pass(qubits):
    """The seconds of a forward and backward pass over the training rows, and the process's peak memory."""
    train, labels = map(torch.tensor, breast_cancer()[:2])
    train = train.repeat(1, qubits // 30)
    model = plp.nn.PGMClassifier(embedding=chained, weight_shapes={"scale": (2, qubits)}).double()
    torch.nn.init.constant_(model.scale, 0.5 * (30 / qubits) ** 0.5)
    model.fit(train, labels)
    seconds = timed(lambda: torch.nn.functional.nll_loss(model(train).log(), labels).backward(), repeats=2)[0]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def passes():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [[qubits, *pool.submit(one_pass, qubits).result()] for qubits in (30, 300)]
    table(
        "PGMClassifier with a chain of CZ gates, on 285 rows", ["qubits", "seconds", "GiB of the whole process"], rows
    )


def scaled(inputs, scale):
    qml.AngleEmbedding(inputs * scale, range(inputs.shape[1]), rotation="Y")


def trained_classifier():
    """Each step fits 200 of the training rows, and lowers the loss on the other 85."""
    train, labels = map(torch.tensor, breast_cancer()[:2])
    model = plp.nn.PGMClassifier(embedding=scaled, weight_shapes={"scale": 30}).double()
    torch.nn.init.ones_(model.scale)
    optimiser, generator = torch.optim.Adam(model.parameters(), 0.02), torch.Generator().manual_seed(0)
    for _ in range(30):
        fitted, held = torch.randperm(len(train), generator=generator).split(200)
        optimiser.zero_grad()
        odds = model.fit(train[fitted], labels[fitted])(train[held])
        torch.nn.functional.nll_loss((odds / odds.sum(dim=1, keepdim=True)).log(), labels[held]).backward()
        optimiser.step()
    return model.fit(train, labels)


def accuracy():
    seconds, model = timed(trained_classifier, repeats=1)
    table(
        "A trained 30-qubit embedding of the breast-cancer data",
        ["test rows right", "seconds"],
        [[model.score(*breast_cancer()[2:]), seconds]],
    )


def main():
    three_ways(np.random.default_rng(0))
    energies(np.random.default_rng(0))
    passes()
    accuracy()
