"""Short circuits for wide measurements, their decoders, and their noisy runs."""

import pickle
from functools import partial

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg

import pl_polar as plp
from pl_polar.compiler.shortening.readings import local_bases
from tests.aer import aer_counts, aer_noise, aer_score
from tests.processes import angle_states, breast_cancer, ghz_pair, one_by_one
from tests.support import cnot_noise, is_on_a_line, states


@pytest.fixture(autouse=True)
def quick_search(monkeypatch):
    monkeypatch.setattr(local_bases, "_WORK", local_bases._WORK / 6)


def entangled(count, qubits, seed=0, shared=False):
    """States whose entangling gates are followed by their own rotations, or else end their circuits."""
    rng = np.random.default_rng(seed)
    first, last = (qml.AngleEmbedding(rng.uniform(0, 0.9, (count, qubits)), range(qubits), axis) for axis in "YX")
    bonds = [qml.CNOT([q, q + 1]) for start in (0, 1) for q in range(start, qubits - 1, 2)]
    return one_by_one([first, *bonds] if shared else [first, *bonds, last])


def exact_table(plan, circuits):
    """P(outcome | state) from a state vector, with every reading sent through ``decode``."""
    width = len(plan.wires)
    outcomes = plan.decode(np.arange(2**width)[:, None] >> np.arange(width)[::-1] & 1)
    tapes = [qml.tape.QuantumScript([*gates, *plan.gates()], [qml.probs(plan.wires)]) for gates in circuits]
    odds = qml.execute(tapes, qml.device("lightning.qubit", wires=plan.wires))
    return np.array([np.bincount(outcomes, each, plan.confusion().shape[1]) for each in odds])


@pytest.fixture(scope="module")
def four():
    plan = plp.pgm(angle_states(4, 0.6), method="sequential")
    return plan, plan.shorten(max_cnots=0), one_by_one(angle_states(4, 0.6))


def test_states_that_are_far_apart_need_no_cnot():
    short = plp.pgm(angle_states(4, np.pi)).shorten(max_loss=1e-3)
    assert short.resources().cnots == 0
    assert aer_score(short, one_by_one(angle_states(4, np.pi)), 500) >= 0.999


def test_the_estimate_agrees_with_aer(four):
    plan, short, circuits = four
    assert (short.resources().cnots, short.method, len(short.flag_wires)) == (0, "fitted", 0)
    assert short.score >= 0.618
    assert 0 < short.score_error <= 0.002
    assert plan.score_error == 0
    assert short.loss == pytest.approx(plan.score - short.score)
    assert short.priors @ np.diag(short.confusion()) == pytest.approx(short.score)
    assert aer_score(short, circuits, 1000) == pytest.approx(short.score, abs=0.025)
    assert "estimated_score" in repr(short)


def test_two_near_states_beat_reading_each_qubit_where_they_differ_most():
    assert plp.pgm(angle_states(2, 0.6)).shorten(max_cnots=0).score >= 0.835


def test_runs_estimates_and_pickles_agree(four):
    _, short, circuits = four
    odds = short.run(circuits).probabilities
    assert odds == pytest.approx(short.confusion(), abs=0.012)
    assert not odds[:, -1].any()
    assert np.array_equal(short.exact(circuits[1:2]).probabilities, odds[1:2])
    moved = pickle.loads(pickle.dumps(short)).on([f"q{k}" for k in range(50)])
    first = [gate.map_wires(dict(enumerate(moved.wires))) for gate in circuits[0]]
    counts = moved.run([first], shots=500, seed=3).counts
    assert np.array_equal(counts, short.run(circuits[:1], shots=500, seed=3).counts)
    assert counts.sum() == 500
    with pytest.raises(plp.TooLargeError, match="decode"):
        _ = short.outcomes
    assert short.shorten().score == short.score


@pytest.mark.slow
@pytest.mark.parametrize("is_turned", [False, True])
def test_ghz_states_are_told_apart_by_their_parity(is_turned, rng):
    turns = [qml.Rot(*rng.uniform(0, 6, 3), qubit) for qubit in range(30 * is_turned)]
    circuits = [[*gates, *turns] for gates in ghz_pair(30)]
    assert aer_score(plp.pgm(circuits).shorten(max_cnots=0), circuits, 200) >= 0.99


def test_no_limit_takes_one_qubit_gates_only_if_they_provably_lose_nothing():
    assert plp.pgm(ghz_pair(30)).shorten().resources().cnots == 0
    patterns = [qml.BasisState(bits, range(20)) for bits in np.kron(np.eye(4, dtype=int), np.ones(5, dtype=int))]
    short = plp.pgm(patterns).shorten()
    assert (short.resources().cnots, short.score) == (0, pytest.approx(1))
    assert short.decode([0] * 10 + [1, 1, 0, 1, 1] + [0] * 4 + [1]) == 2  # two misread bits
    plan = plp.pgm(angle_states(2, 0.6, 30))
    exact = plan.shorten()
    assert (exact.resources().cnots, exact.score_error, len(exact.flag_wires)) == (58, 0, 0)
    assert exact.run(angle_states(2, 0.6, 30)).probabilities == pytest.approx(plan.confusion(), abs=1e-9)


def test_a_small_error_per_cnot_chooses_the_exact_circuit():
    plan = plp.pgm(angle_states(2, 0.6, 30))
    assert [plan.shorten(cnot_error=error).resources().cnots for error in (1e-4, 0.01)] == [58, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("shared", "limit"), [(False, {"max_cnots": 0}), (True, {"max_cnots": 14}), (True, {})])
def test_scores_with_priors_labels_and_rewards_match_a_state_vector(shared, limit):
    circuits, priors = entangled(3, 15, shared=shared), np.array([0.2, 0.5, 0.3])
    rewards = np.array([[1, -1, 0.3], [-2, 1, 0.3]])
    plan = plp.optimal_measurement(circuits, priors, labels=["b", "a", "b"], rewards=rewards)
    short = plan.shorten(**limit, coupling="line")
    table = np.array([[0, 1, 0], [0.4, 0, 0.6]]) @ exact_table(short, circuits)
    assert short.confusion() == pytest.approx(table, abs=0.02 if limit else 1e-6)
    assert short.score == pytest.approx(np.sum(0.5 * rewards * table[:, :-1]), abs=4 * short.score_error + 1e-6)
    assert short.optimality_gap == pytest.approx(plan.score - short.score, abs=1e-6)
    assert short.score > 0.3
    assert is_on_a_line(short)


@pytest.mark.slow
def test_a_budget_undoes_as_many_shared_layers_as_it_can():
    plan = plp.pgm(entangled(2, 16, shared=True))
    assert max(cnots for cnots, _ in plan.shorten(max_cnots=10).tradeoff if cnots <= 10) == 7
    assert plan.shorten(max_cnots=15).score > plan.shorten(max_cnots=0).score - 0.004


def test_vectors_of_fifteen_qubits_and_other_devices():
    circuits = one_by_one(angle_states(3, 1, 15))
    rows = np.array(
        [qml.execute([qml.tape.QuantumScript(c, [qml.state()])], qml.device("default.qubit"))[0] for c in circuits]
    )
    short = plp.pgm(rows).shorten(max_cnots=0)
    table = exact_table(short, circuits)
    assert len(short.outcomes) == 2**15
    assert short.run(rows, device="lightning.qubit").probabilities == pytest.approx(table, abs=1e-9)
    assert short.run(rows).probabilities == pytest.approx(table, abs=0.01)
    counts = short.run(circuits[:1], device="default.qubit", shots=2000).counts[0]
    assert counts / 2000 == pytest.approx(table[0], abs=0.05)


def ring(qubits):
    return [[*gates, qml.CNOT([qubits - 1, 0])] for gates in entangled(2, qubits, shared=True)]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["exact", "flags ignored", "undone", "ring"])
def test_noisy_runs_agree_with_aer(case):
    circuits = {"undone": entangled(2, 16, shared=True), "ring": ring(15)}.get(
        case, one_by_one(angle_states(2, 0.9, 16))
    )
    plan, model = plp.pgm(circuits, method="sequential"), aer_noise(0.02, (0.005, 0.04))
    plan = {"exact": lambda: plan, "undone": partial(plan.shorten, max_cnots=15)}.get(case, plan.shorten)()
    ours = plan.run(circuits[1:], noise_model=model, shots=1500, seed=0).counts[0]
    assert ours / 1500 == pytest.approx(aer_counts(plan, circuits[1], 1500, model) / 1500, abs=0.055)
    assert abs(ours[1] / 1500 - plan.confusion()[1, 1]) > 0.05


def test_pennylanes_noise_models_serve_if_their_errors_are_paulis(four):
    plan, short, circuits = four
    assert plan.run(circuits[0][0], noise_model=cnot_noise(0.01), shots=1000, seed=0).probabilities[-1] > 0.5
    decay = qml.noise.partial_wires(qml.AmplitudeDamping, 1.0)
    on_reading = qml.NoiseModel({}, {qml.noise.meas_eq(qml.sample): lambda m, **_: [decay(wire) for wire in m.wires]})
    assert short.run(circuits[3][0], noise_model=on_reading, shots=50).counts[short.decode([0] * 50)] == 50
    with pytest.raises(ValueError, match=r"AmplitudeDamping.*no mixture of Pauli errors"):
        plan.run(circuits[0], noise_model=qml.NoiseModel({qml.noise.op_eq(qml.RZ): decay}), shots=10)


def product_gram(first, second):
    return np.cos((first[:, None] - second) / 2).prod(axis=2)


def test_hundreds_of_wide_samples_are_classified_from_their_overlaps():
    train, labels, test, _ = breast_cancer()
    embedded = partial(qml.AngleEmbedding, wires=range(30), rotation="Y")
    plan = plp.pgm(embedded(train), labels=np.array(["no", "yes"])[labels])
    root = scipy.linalg.inv(scipy.linalg.sqrtm(product_gram(train, train)))
    expected = np.abs(product_gram(test[:9], train) @ root) ** 2 @ np.eye(2)[labels]
    assert plan.classes.tolist() == ["no", "yes"]
    assert plan.exact(embedded(test[:9])).probabilities[:, :2] == pytest.approx(expected, abs=1e-8)
    assert plan.predict(embedded(test[:9])).probabilities[:, :2] == pytest.approx(expected, abs=2e-6)
    own = np.abs(scipy.linalg.inv(root)) ** 2 @ np.eye(2)[labels]
    assert plan.confusion()[:, :2] == pytest.approx(np.array([own[labels == c].mean(axis=0) for c in (0, 1)]), abs=1e-8)


@pytest.mark.slow
def test_breast_cancer_needs_no_cnot():
    train, labels, test, truth = breast_cancer()
    embedded = partial(qml.AngleEmbedding, wires=range(30), rotation="Y")
    short = plp.pgm(embedded(train), labels=labels).shorten(max_cnots=0)
    odds = short.run(embedded(test), shots=2000, seed=0).probabilities
    assert odds[np.arange(len(truth)), truth].mean() >= 0.84
    assert np.mean(odds.argmax(axis=1) == truth) >= 0.92


@pytest.mark.parametrize(
    "make",
    [
        partial(plp.optimal_measurement, rewards=[[1, 0, 0.6], [0, 1, 0.6], [1, 0, 0.6]]),
        partial(plp.optimal_measurement, labels=[1, 0, 1]),
        partial(plp.pgm, labels=[1, 0, 1], power=2),
        plp.unambiguous_measurement,
    ],
)
def test_wide_circuits_give_what_short_vectors_with_their_overlaps_give(make):
    angles = np.random.default_rng(1).uniform(0, 0.7, (3, 2, 24))
    circuits = one_by_one([qml.AngleEmbedding(angles[:, k], range(24), axis) for k, axis in enumerate("YZ")])
    narrow = make(np.linalg.cholesky(plp.overlap_matrix(circuits)).conj(), [0.2, 0.3, 0.5])
    plan = make(circuits, [0.2, 0.3, 0.5])
    assert plan.confusion() == pytest.approx(narrow.confusion(), abs=1e-4)
    assert plan.predict(circuits).probabilities == pytest.approx(plan.exact(circuits).probabilities, abs=2e-6)
    plan = make(circuits, [0.2, 0.3, 0.5], method="shortest")
    assert plan.run(circuits).probabilities == pytest.approx(plan.exact(circuits).probabilities, abs=1e-8)
    assert plan.resources().cnots < 300


@pytest.mark.parametrize("method", ["qsvt", "preconditioned"])
def test_the_other_methods_run_a_measurement_that_mixes_its_circuits(method, rng):
    circuits = one_by_one(qml.AngleEmbedding(rng.uniform(0, 3, (3, 2)), range(2)))
    options = {"labels": [1, 0, 1], "method": method}
    plan = plp.optimal_measurement(circuits, overlap=plp.overlap_matrix(circuits), **options)
    expected = plp.optimal_measurement(circuits, **options).exact(circuits).probabilities
    assert plan.run(circuits, device="lightning.qubit").probabilities == pytest.approx(expected, abs=1e-4)


def test_states_that_are_too_entangled_are_refused(rng):
    with pytest.raises(plp.TooLargeError, match="entangle"):
        plp.pgm(states(rng, 2, 2**16)).shorten(max_cnots=0)


def test_a_circuit_for_a_noisy_device_does_not_count_on_perfect_readings():
    states, device = angle_states(2, 0.6), plp.Hardware(gate_error=0.004, readout_error=0.015)
    short = plp.pgm(states).shorten(cnot_error=0.004)
    guesses = short.run(states, noise_model=device, shots=20_000, seed=0).probabilities
    assert short.resources().cnots == 0 and guesses.diagonal().mean() > 0.8
