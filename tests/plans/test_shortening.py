"""A shortened plan is short, and all that it reports is true of its own circuit."""

import itertools

import numpy as np
import pennylane as qml
import pytest
import torch
from sklearn import datasets, preprocessing

import pl_polar as plp
from tests.support import (
    born,
    cnot_places,
    density_matrices,
    distance,
    gaussian,
    is_on_a_line,
    projectors,
    run_matrix,
    scipy_polar,
    slow,
    states,
    textbook_pgm,
)
from tests.synthesis.circuits import ising, matrix_of

BELL = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
TRINE = np.array([[np.cos(angle), np.sin(angle)] for angle in np.pi / 3 * np.arange(3)])
ROWS = states(np.random.default_rng(4), 3, 8)


def ghz_basis(qubits):
    basis = np.eye(2**qubits)
    return np.concatenate([(basis + sign * basis[::-1])[: len(basis) // 2] for sign in (1, -1)]) / np.sqrt(2)


def guessed_right(plan, rows):
    return np.trace(plan.run(rows).probabilities) / len(rows)


@pytest.mark.parametrize(
    ("rows", "most"),
    [(BELL, 1), (TRINE, 1), (ghz_basis(3), 2), slow(ghz_basis(4), 3), (np.eye(64)[[0, 63]], 0), slow(ROWS, 8)],
    ids=["Bell", "trine", "GHZ 3", "GHZ 4", "000000 and 111111", "random"],
)
def test_nothing_is_lost_without_a_limit(rows, most, rng):
    short, inputs = plp.pgm(rows).shorten(), gaussian(rng, 3, len(rows)) @ rows
    inputs /= np.linalg.norm(inputs, axis=1, keepdims=True)
    expected = born(textbook_pgm(projectors(rows), [1 / len(rows)] * len(rows)), projectors(inputs))
    assert short.resources().cnots <= most and short.method == "fitted" and not short.flag_wires
    assert short.run(inputs).probabilities == pytest.approx(expected, abs=1e-6) and abs(short.loss) < 1e-6


@pytest.mark.slow
def test_the_bell_states_in_every_order():
    for order in itertools.permutations(range(4)):
        short = plp.pgm(BELL[list(order)]).shorten()
        assert short.resources().cnots == 1 and guessed_right(short, BELL[list(order)]) > 1 - 1e-6


@pytest.mark.parametrize("method", ["qsvt", slow("preconditioned"), slow("sequential")])
def test_a_measurement_reports_its_own_circuit(method, rng):
    mixed, priors = density_matrices(rng, 3, 4, 2), np.array([0.5, 0.3, 0.2])
    parent = plp.optimal_measurement(mixed, priors, method=method)
    short = parent.shorten(max_cnots=0)
    table = short.run(density_matrix=mixed).probabilities
    assert short.confusion() == pytest.approx(table) and born(short.povm(), mixed) == pytest.approx(table)
    assert short.score == pytest.approx(priors @ np.diag(table)) == short.guess_probability
    assert short.loss == pytest.approx(parent.score - short.score) and short.loss > 1e-3
    assert short.optimality_gap >= short.loss - 1e-9 and not short.converged and parent.converged
    assert len(short.outcomes) == 2 ** len(short.output_wires) and short.error_bound <= short.eps


def test_a_unitary_reports_its_own_circuit(rng):
    inputs, outputs = states(rng, 3, 8), states(rng, 3, 8)
    matrix, short = outputs.T @ inputs.conj(), plp.procrustes(inputs, outputs).shorten(max_cnots=2)
    built = run_matrix(short)
    assert distance(built.conj().T @ built, np.eye(8)) < 1e-10 and distance(built, short.matrix()) < 1e-10
    overlap = np.vdot(built, matrix) / np.linalg.norm(matrix, "nuc")
    assert short.score == pytest.approx(abs(overlap)) == overlap.real and short.loss == pytest.approx(1 - short.score)
    with pytest.raises(ValueError, match="span"):
        plp.lowdin(inputs).shorten(max_cnots=0).coefficients()


def test_a_unitary_that_loses_nothing_on_its_row_space(rng):
    inputs, outputs = states(rng, 2, 4), states(rng, 2, 4)
    short = plp.procrustes(inputs, outputs).shorten()
    assert short.resources().cnots <= 2
    assert distance(short.apply(inputs), inputs @ scipy_polar(outputs.T @ inputs.conj()).T) < 1e-6


def test_free_phases_are_fitted_again(rng):
    inputs = states(rng, 6, 4)
    outputs = inputs[:, [0, 1, 3, 2]] * np.exp(1j * rng.uniform(0, 6, (6, 1)))
    short = plp.procrustes(inputs, outputs, phases="free").shorten(max_cnots=1)
    assert short.score == pytest.approx(1, abs=1e-4)
    assert short.apply(inputs) == pytest.approx(short.phases[:, None] * outputs, abs=0.02)


def test_the_limits_and_the_tradeoff():
    plan = plp.pgm(ROWS)
    shorts = [plan.shorten(max_cnots=budget, coupling="line") for budget in (0, 1, 2)]
    scores = [guessed_right(short, ROWS) for short in shorts]
    assert scores == sorted(scores) and scores == pytest.approx([short.score for short in shorts])
    assert all(short.resources().cnots <= budget and is_on_a_line(short) for budget, short in enumerate(shorts))
    curve = np.array(shorts[-1].tradeoff)
    assert (np.diff(curve, axis=0) > 0).all() and (2, shorts[-1].score) in shorts[-1].tradeoff
    assert plp.plot.tradeoff(shorts[-1]).lines[0].get_xydata() == pytest.approx(curve)
    within = plan.shorten(max_loss=plan.score - scores[1] + 1e-3, coupling="line")
    assert within.resources().cnots <= 1 and within.loss <= plan.score - scores[1] + 1e-3
    assert plan.shorten(cnot_error=0.5).resources().cnots == 0
    assert plan.shorten(max_cnots=1, coupling="line").to_openqasm() == shorts[1].to_openqasm()


def test_the_plans_own_directed_coupling_is_kept():
    short = plp.pgm(ROWS, method="synthesis", coupling=[(1, 0), (1, 2)]).shorten(max_cnots=2)
    assert cnot_places(short) and set(cnot_places(short)) <= {(1, 0), (1, 2)}


@pytest.mark.slow
def test_four_random_states_on_a_line(rng):
    rows = states(rng, 4, 16)
    plan = plp.pgm(rows)
    assert guessed_right(plan.shorten(max_cnots=10, coupling="line"), rows) >= 0.96 * plan.score


@pytest.mark.slow
def test_a_process_is_learnt_from_four_noisy_pairs(rng):
    hidden, inputs, unseen = matrix_of(ising(rng, 6, 1)), states(rng, 4, 64), states(rng, 8, 64)
    outputs = inputs @ hidden.T + 0.2 * states(rng, 4, 64)
    short = plp.procrustes(inputs, outputs).shorten(max_cnots=15)
    assert abs(np.vdot(run_matrix(short), hidden) / 64) ** 2 > 0.98
    assert np.abs(np.vecdot(short.apply(unseen), unseen @ hidden.T)).min() > 0.98


def test_compare_adds_the_shortened_circuit(rng):
    inputs, unseen = states(rng, 2, 4), states(rng, 5, 4)
    hidden = np.eye(4)[[0, 1, 3, 2]]
    report = plp.nn.compare(inputs, inputs @ hidden, test=(unseen, unseen @ hidden), max_cnots=3, seed=0, steps=10)
    assert report.rows["shortened"].cnots <= 3 and report.rows["circuit"].cnots == 2
    assert report.rows["shortened"].fidelity > 0.999 and "Within 3 CNOTs" in str(report)


@pytest.mark.slow
def test_a_fitted_classifier_can_be_shortened():
    X, y = datasets.load_iris(return_X_y=True)
    X = preprocessing.scale(X)
    classifier = plp.sklearn.PGMClassifier(copies=1).fit(X, y)
    short = classifier.plan().shorten(max_cnots=2)
    assert short.run(classifier.encode(X)).probabilities[np.arange(150), y].mean() >= 0.69
    layer = plp.nn.PGMClassifier().fit(torch.tensor(classifier.encode(X)), y)
    assert layer.plan.shorten(max_cnots=2).score >= 0.69


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_cnots": -1}, "max_cnots"),
        ({"max_cnots": 2.5}, "max_cnots"),
        ({"max_loss": -0.1}, "max_loss"),
        ({"max_loss": np.nan}, "max_loss"),
        ({"cnot_error": 5}, "fraction"),
        ({"max_cnots": 0, "max_loss": 0.1}, "at most one limit"),
        ({"coupling": "ring"}, "coupling"),
    ],
)
def test_a_bad_limit_is_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        plp.pgm(BELL).shorten(**options)


def test_a_plan_that_is_too_large_or_does_not_know_its_vectors(rng):
    with pytest.raises(plp.TooLargeError, match="15 qubits"):
        plp.unambiguous_measurement(states(rng, 2, 2**15), method="qsvt").shorten(max_cnots=1)
    with pytest.raises(ValueError, match="needs the vectors"):
        plp.pgm([qml.RY(0.3, 0), qml.RY(1.4, 0)], sigma_min=0.1).shorten()
    with pytest.raises(ValueError, match="shorten"):
        _ = plp.pgm(BELL).tradeoff


def test_shortening_an_exclusion_is_not_biased_by_ties():
    rows = states(np.random.default_rng(1), 4, 8)
    short = plp.optimal_measurement(rows, rewards=1 - np.eye(4)).shorten(max_cnots=4)
    assert np.trace(short.run(rows).probabilities) / 4 < 1e-5


@pytest.mark.slow
def test_a_limit_near_the_exact_circuit_does_as_well_as_no_limit():
    rows = states(np.random.default_rng(3), 8, 8)
    plan = plp.optimal_measurement(rows, method="synthesis")
    lossless = plan.shorten().resources().cnots
    assert lossless < plan.resources().cnots
    for limit in ({"max_loss": 1e-6}, {"max_cnots": lossless}):
        short = plan.shorten(**limit)
        assert short.resources().cnots <= lossless
        assert np.trace(short.run(rows).probabilities) / 8 >= plan.score - 1e-6


@pytest.mark.parametrize("complete", [False, True])
def test_free_phases_are_scored_after_the_cut(complete):
    rng = np.random.default_rng(0)
    inputs, outputs = rng.normal(size=(3, 2)), rng.normal(size=(3, 2))
    short = plp.procrustes(inputs, outputs, phases="free", rank=1, complete=complete).shorten()
    assert (short.score, short.loss) == pytest.approx((1, 0), abs=1e-9)
