"""Every kernel against dense matrices, and every gradient and Jacobian against finite differences."""

from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit
from pl_polar.circuits.costs import CNOT_COSTS
from pl_polar.circuits.gate_table import run_table
from pl_polar.circuits.two_qubit import truncation_errors, with_cnots
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.layouts import random_blocks, random_cnots, random_layout
from pl_polar.compiler.fitting.least_squares import Match, tangents_of
from pl_polar.compiler.fitting.packing import output_of, packed, padded_to_lanes, turned
from pl_polar.compiler.shortening.vectors.effects import Effects, kraus_rows
from pl_polar.compiler.shortening.vectors.goals import FreeOverlap, Overlap, Reward
from pl_polar.compiler.synthesis.gathering import _Gathering
from pl_polar.compiler.synthesis.search.peeling import Unspreading
from pl_polar.compiler.synthesis.search.spread import Spread
from pl_polar.mps.chain import Chain
from tests.fitting.support import dense, gradient_of, slopes
from tests.support import gaussian, states, unitary

SHAPES = [(1, 0, 1), (1, 0, 5), (2, 3, 1), (3, 5, 3), (4, 7, 6)]  # qubits, blocks, vectors
FORMS = [random_cnots, random_blocks]


def drawn(form, qubits, blocks, rng):
    return form(qubits, [pair[:: rng.choice([1, -1])] for pair in random_layout(None, qubits, blocks, rng)], rng)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("qubits", "blocks", "count"), SHAPES)
def test_the_output_is_pennylanes(form, qubits, blocks, count, rng):
    circuit, inputs = drawn(form, qubits, blocks, rng), states(rng, count, 2**qubits).T
    assert output_of(circuit, inputs) == pytest.approx(dense(circuit) @ inputs, abs=1e-13)


@pytest.mark.parametrize(("qubits", "blocks"), [(1, 0), (3, 6)])
def test_a_moved_circuit_of_cnots_is_still_its_table(qubits, blocks, rng):
    circuit = drawn(random_cnots, qubits, blocks, rng)
    circuit = turned(circuit, rng.normal(size=circuit.freedom))
    assert run_table(circuit.table(), np.eye(2**qubits)) == pytest.approx(dense(circuit), abs=1e-13)
    assert dense(CnotCircuit.of_table(circuit.table(), qubits)) == pytest.approx(dense(circuit), abs=1e-13)


def drawn_goal(name, size, count, rng):
    inputs, outputs, weights = states(rng, count, size).T, states(rng, count, size).T, rng.dirichlet([3] * count)
    if name in ("overlap", "free phases"):
        return (Overlap if name == "overlap" else FreeOverlap)(inputs, outputs, weights)
    if name in ("guess", "rewards"):
        return Reward(inputs * np.sqrt(weights), np.eye(count) if name == "guess" else rng.normal(size=(count, 3)))
    count = min(count, size)
    rows = unitary(rng, 3 * count)[:, :count]
    kraus = kraus_rows(rows, np.arange(3 * count) % 4, 5)
    return Effects(unitary(rng, size)[:, :count], kraus, rng.dirichlet([3] * count))


@pytest.mark.parametrize("sharpness", [2.0, 10.5, 40.0])
@pytest.mark.parametrize("name", ["overlap", "free phases", "guess", "rewards", "effects"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("qubits", "blocks", "count"), SHAPES)
def test_gradients(name, sharpness, form, qubits, blocks, count, rng):
    circuit, goal = drawn(form, qubits, blocks, rng), drawn_goal(name, 2**qubits, count, rng)
    objective = replace(goal.objective(), sharpness=sharpness)
    expected = slopes(lambda moved: objective.evaluate(*packed(moved)[:2])[0], circuit)
    assert gradient_of(objective, packed(circuit)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["overlap", "free phases", "guess", "effects"])
@pytest.mark.parametrize(("qubits", "blocks", "count"), SHAPES[1:])
def test_the_compiled_values_are_the_scores(name, qubits, blocks, count, rng):
    circuit, goal = drawn(random_blocks, qubits, blocks, rng), drawn_goal(name, 2**qubits, max(2, count), rng)
    value = replace(goal.objective(), sharpness=1e9).evaluate(*packed(circuit)[:2])[0]
    output = dense(circuit) @ goal.inputs
    expected = goal.fidelity(output, goal.outcomes(output)) if name == "effects" else goal.score(output)
    assert value == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", ["match", "gathering", "effects"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("qubits", "blocks", "count"), [*SHAPES, (2, 41, 2), (3, 45, 4)])
def test_jacobians(name, form, qubits, blocks, count, rng):
    circuit, goal = drawn(form, qubits, blocks, rng), drawn_goal("effects", 2**qubits, count, rng)
    inputs, output = goal.inputs, dense(circuit) @ goal.inputs
    residuals = {"match": Match(inputs, gaussian(rng, *inputs.shape)), "gathering": _Gathering(inputs, 1)}
    residual = residuals.get(name) or goal.residual(output)
    found = residual.derivatives(output.T, tangents_of(packed(circuit), padded_to_lanes(inputs), inputs.shape[1]))
    expected = slopes(lambda moved: residual.value(output_of(moved, inputs).T).ravel(), circuit)
    assert found.reshape(expected.shape) == pytest.approx(expected, abs=1e-5)


def test_the_spread_is_the_weight_of_the_paulis_images(rng):
    matrix, expected = dense(drawn(random_blocks, 3, 2, rng)), np.zeros((3, 3))
    for qubit in range(3):
        for pauli in (qml.X, qml.Y, qml.Z):
            image = matrix @ qml.matrix(pauli(qubit), range(3)) @ matrix.conj().T
            for word, coefficient in qml.pauli_decompose(image, pauli=True).items():
                expected[qubit, list(word)] += abs(coefficient) ** 2 / 3
    spread = Spread(matrix)
    assert spread.weights == pytest.approx(expected, abs=1e-5)
    on_pair = np.diagonal(spread.grams([(2, 0)])[0], axis1=1, axis2=2).reshape(3, 4, 4)
    assert on_pair[:, 1:].sum(axis=(1, 2)) == pytest.approx(expected[:, 2], abs=1e-5)


def test_the_gradient_of_the_spread(rng):
    circuit, scale = drawn(random_blocks, 3, 4, rng), rng.random((3, 3))
    objective = Unspreading(unitary(rng, 8), 2, lambda weights: ((scale * weights**2).sum(), 2 * scale * weights))

    def without_starts(whole):
        blocks, sites, knobs = packed(whole)
        return type(packed(whole))(blocks[3:], sites[3:], knobs[10:] - [3, 0])

    expected = slopes(lambda moved: objective.evaluate(*without_starts(moved)[:2])[0], circuit, 1e-2)[10:]
    assert gradient_of(objective, without_starts(circuit)) == pytest.approx(expected, abs=1e-3)
    assert np.abs(expected).max() > 0.03


@pytest.mark.parametrize(("slots", "readings"), [(1, 1), (8, 8), (12, 5), (5, 12)])
def test_the_matching_is_scipys(slots, readings, rng):
    masses, outcomes = rng.random((slots, readings)).round(1), np.empty(readings, dtype=np.int64)
    masses[:, slots:] = 0  # so that the spare readings add nothing
    compiled.effects.assign(masses, np.arange(slots, dtype=float), outcomes)
    best = np.sqrt(masses)[linear_sum_assignment(np.sqrt(masses), maximize=True)].sum()
    assert np.sqrt(masses)[outcomes, np.arange(readings)].sum() == pytest.approx(best)


@pytest.mark.parametrize(("size", "rank"), [(3, 1), (6, 3)])
def test_the_projectors_are_scipys(size, rank, rng):
    matrices = (half := rng.normal(size=(5, size, size))) + half.mT
    tops = np.array([scipy.linalg.eigh(matrix)[1][:, -rank:] for matrix in matrices])
    compiled.jacobi.project_on_top(matrices, np.tile(np.eye(size), (5, 1, 1)), rank)
    assert matrices == pytest.approx(tops @ tops.mT, abs=1e-5)


@pytest.mark.parametrize(
    ("gate", "count"),
    [
        (qml.RX(0.3, 0) @ qml.S(1), 0),
        (qml.CZ([0, 1]), 1),
        (qml.IsingYY(-np.pi / 2, [0, 1]), 1),
        (qml.ISWAP([0, 1]), 2),
        (qml.IsingZZ(1e-5, [0, 1]), 2),
        (qml.SWAP([0, 1]), 3),
    ],
    ids=str,
)
def test_a_block_in_its_fewest_cnots(gate, count, rng):
    for dress in (np.eye(4), np.kron(unitary(rng, 2), unitary(rng, 2))):
        circuit = BlockCircuit.empty(3).with_block(0, (2, 0), dress @ gate.matrix() @ dress.T + 0j)
        assert np.argmax(truncation_errors(circuit.gates)[0] < 1e-9) == count
        for cnots in {count, max(count, 2), 3}:
            written = with_cnots(circuit, np.array([cnots]))
            assert len(written.pairs) == cnots
            assert run_table(written.table(), np.eye(8)) == pytest.approx(dense(circuit), abs=1e-12)


def test_a_budget_goes_to_the_blocks_that_need_it(rng):
    circuit = (
        BlockCircuit.empty(3).with_block(0, (0, 1), qml.CZ([0, 1]).matrix() + 0j).with_block(1, (1, 2), unitary(rng, 4))
    )
    assert dense(CNOT_COSTS.within(circuit, 4)) == pytest.approx(dense(circuit), abs=1e-12)
    assert CNOT_COSTS.within(circuit, 7) is None


@pytest.mark.parametrize(
    "run",
    [lambda table: run_table(table, np.eye(2)), Chain(1, 4).apply, lambda table: CnotCircuit.of_table(table, 1)],
    ids=["run_table", "Chain", "of_table"],
)
@pytest.mark.parametrize("kind", [6, -1, 1.5])
def test_an_unknown_kind_of_gate_is_an_error(run, kind):
    with pytest.raises(ValueError, match="unknown kind"):
        run(np.array([[kind, 0, 0, 0.3]]))
