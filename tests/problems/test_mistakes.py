"""Inputs that are easily mistaken for others, and calls that other libraries make."""

import inspect
import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import scipy.sparse
from sklearn import datasets, ensemble

import pl_polar as plp
from tests.support import distance, run_matrix, scipy_polar, states

CIRCUITS = [qml.RY(0.3, 0), qml.RY(1.4, 0)]
ROWS = np.array([[np.cos(angle / 2), np.sin(angle / 2)] for angle in (0.3, 1.4)])
OVERLAPS = ROWS @ ROWS.T


@pytest.mark.parametrize("width", [1, 40])
@pytest.mark.parametrize("problem", [plp.pgm, plp.lowdin, plp.optimal_measurement])
def test_a_fidelity_kernel_is_not_taken_for_the_overlaps(problem, width):
    with pytest.raises(ValueError, match="fidelity kernel"):
        problem(CIRCUITS, overlap=OVERLAPS**2, method="preconditioned", wire_order=range(width))


@pytest.mark.parametrize("method", ["qsvt", "preconditioned"])
@pytest.mark.parametrize("given", [OVERLAPS.round(2), OVERLAPS - 0.015 * (1 - np.eye(2))], ids=["rounded", "off"])
def test_a_small_mismatch_is_within_the_error_bound(given, method):
    plan = plp.pgm(CIRCUITS, overlap=given, method=method)
    assert distance(run_matrix(plan), scipy_polar(ROWS)) <= plan.error_bound < 0.5


def test_a_sample_weight_of_two_is_the_sample_twice(rng):
    X, y, unseen = rng.normal(size=(3, 2)), np.array([0, 1, 1]), rng.normal(size=(5, 2))
    weighted = plp.sklearn.PGMClassifier().fit(X, y, sample_weight=[2, 1, 1])
    repeated = plp.sklearn.PGMClassifier().fit(X[[0, 0, 1, 2]], y[[0, 0, 1, 2]])
    assert weighted.predict_proba(unseen) == pytest.approx(repeated.predict_proba(unseen))
    X, y = datasets.load_iris(return_X_y=True)
    assert ensemble.AdaBoostClassifier(plp.sklearn.PGMClassifier(), n_estimators=3).fit(X, y).score(X, y) > 0.8


def test_outside_the_samples_span_both_classifiers_go_by_the_priors():
    basis = np.eye(3)
    for classifier in (plp.nn.PGMClassifier(), plp.sklearn.PGMClassifier(offset=0)):
        assert classifier.fit(basis[[0, 1, 1]], ["a", "b", "b"]).predict(basis[2:]).tolist() == ["b"]


def test_a_missing_member_is_an_attribute_error():
    plan = plp.pgm(ROWS, method="synthesis")
    for thing in (plan, plp.measurement([np.eye(2)]), plan.shorten(), plan.run(ROWS, shots=10)):
        assert not hasattr(thing, "alpha") and inspect.getmembers(thing)
    assert plan.on(["data"]).wires.tolist() == ["data"]


def test_observables_that_hold_a_matrix(rng):
    matrix = (half := states(rng, 4, 4)) + half.conj().T
    for observable in (qml.Hermitian(matrix, [0, 1]), qml.SparseHamiltonian(scipy.sparse.csr_matrix(matrix), [0, 1])):
        assert distance(run_matrix(plp.polar(observable), "auto"), scipy.linalg.signm(matrix)) < 1e-6


def test_a_wide_hamiltonian_is_told_the_limit_that_applies():
    with pytest.raises(plp.TooLargeError, match=r"13 qubits.*limit is 12"):
        plp.polar(qml.dot(np.arange(1.0, 14), [qml.Z(wire) for wire in range(13)]))


@pytest.mark.slow
def test_a_limit_on_the_address_space_is_seen_before_allocating():
    program = """
import resource, numpy as np, pl_polar as plp
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9, 6 * 10**9))
plp.pgm(np.eye(40, 4096)).povm()
"""
    assert "TooLargeError" in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr


def test_inputs_may_be_the_same_lists_of_gates_as_the_states():
    circuits = [[qml.Hadamard(0), qml.CNOT([0, 1])], [qml.X(0), qml.X(1)]]
    plan, right = plp.pgm(circuits), (1 + 0.5**0.5) / 2
    for member in (plan.run, plan.exact):
        assert member(circuits).probabilities.diagonal() == pytest.approx([right, right], abs=1e-6)


def test_effects_move_no_further_than_their_rounding():
    effects = np.array([np.diag([1 + 2.9e-5, 8e-5]), np.diag([0, 1 - 8e-5])])
    assert np.abs(plp.measurement(effects).povm()[:2] - effects).max() <= 3e-5


@pytest.mark.parametrize(
    "kraus", [np.sqrt([np.diag([0.8, 0.3]), np.diag([0.2, 0.7])]), qml.AmplitudeDamping(0.3, 0).kraus_matrices()]
)
def test_kraus_operators_given_as_effects(kraus):
    with pytest.raises(ValueError, match="Pass their effects M†M") as refusal:
        plp.measurement(kraus)
    assert "divide" not in str(refusal.value)
    effects = [M.conj().T @ M for M in kraus]
    assert plp.measurement(effects).povm()[:2] == pytest.approx(np.array(effects), abs=1e-7)


def test_rows_of_weight_zero_do_not_count_for_bagging(rng):
    X = rng.normal(size=(10_001, 2))
    y = (X[:, 0] > 0).astype(int)
    with pytest.raises(plp.TooLargeError, match="BaggingClassifier"):
        plp.sklearn.PGMClassifier(copies=100).fit(X, y)
    bag = ensemble.BaggingClassifier(plp.sklearn.PGMClassifier(), max_samples=200, n_estimators=3, random_state=0)
    assert bag.fit(X, y).score(X, y) > 0.9
    y, weighted = np.append(0, 1 + y[1:60]), plp.sklearn.PGMClassifier(class_weight={0: 5, 1: 2})
    assert ensemble.BaggingClassifier(weighted, max_samples=20, random_state=0).fit(X[:60], y).score(X[:60], y) > 0.7
    totals = np.bincount(y)[1:] * [2, 1]
    assert weighted.fit(X[:60], y, sample_weight=y > 0).class_prior_ == pytest.approx(totals / totals.sum())


def test_the_manuals_facts_about_flags_and_narrow_inputs(rng):
    assert len(plp.pgm(np.eye(4)[[0, 3]], method="synthesis").flag_wires) == 1
    matrix, x = np.linalg.qr(rng.normal(size=(32, 16)))[0], np.linalg.qr(rng.normal(size=(16, 1)))[0][:, 0]
    plan = plp.polar(matrix)
    found = plan.run(qml.StatePrep(x, plan.input_wires[1:])).amplitudes
    assert len(plan.input_wires) == 5 and found == pytest.approx(matrix @ x, abs=1e-5)
