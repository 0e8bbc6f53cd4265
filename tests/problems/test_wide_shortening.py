import pickle

import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp
from tests.processes import brick_wall, heisenberg, ising, overlap, pairs_of, product_inputs, simulated
from tests.support import slow

QUBITS = 16


def vector(gates, wires=tuple(range(QUBITS))):
    tape = qml.tape.QuantumScript(gates, [qml.state()])
    return qml.execute([tape], qml.device("lightning.qubit", wires=wires))[0]


def vectors(circuits):
    return np.array([vector(gates) for gates in circuits])


def assert_on_a_line(plan):
    places = [plan.wires.indices(gate.wires) for gate in plan.gates() if len(gate.wires) == 2]
    assert all(abs(a - b) == 1 for a, b in places) and not plan.flag_wires
    assert len(places) == plan.resources().cnots


@pytest.fixture(scope="module")
def learned():
    process = brick_wall(24, 2)
    return process, plp.procrustes(*pairs_of(process, product_inputs(24, 6, 1))).shorten(max_cnots=69)


def test_a_wide_process_is_learned_for_unseen_inputs(learned):
    process, short = learned
    inputs, outputs = pairs_of(process, product_inputs(24, 2, 2))
    found = [
        abs(overlap(simulated(output, 24), simulated([*given, *short.gates()], 24))) ** 2
        for given, output in zip(inputs, outputs, strict=True)
    ]
    assert min(found) > 0.999 and short.fidelities(inputs, outputs) == pytest.approx(found, abs=1e-6)
    assert short.resources().cnots <= 69 and short.method == "fitted"
    assert_on_a_line(short)


def test_a_wide_result_is_a_full_plan(learned):
    short = learned[1]
    again = pickle.loads(pickle.dumps(short))
    assert again.to_openqasm() == short.to_openqasm() and (again.score, again.loss) == (short.score, 1 - short.score)
    assert (short.resources().cnots, short.score) in short.tradeoff
    assert (np.diff(short.tradeoff, axis=0) > 0).all()
    assert short.shorten().resources().cnots <= short.resources().cnots
    assert short.on([f"q{k}" for k in range(24)]).score == short.score


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"weights": [3, 0, 1]}, {"phases": "free"}, {"rank": 2, "weights": [3, 2, 1]}], ids=str
)
def test_the_score_agrees_with_state_vectors(options):
    inputs, outputs = pairs_of(ising(QUBITS, 2, 0.5), product_inputs(QUBITS, 3, 3))
    short = plp.procrustes(inputs, outputs, **options).shorten(max_cnots=12)
    kets, bras, images = vectors(outputs), vectors(inputs), vectors([[*gates, short.op()] for gates in inputs])
    (left, first), second = np.linalg.qr(kets.T), np.linalg.qr(bras.T).R
    weights = np.array(options.get("weights", [1, 1, 1]))
    turn, values, back = np.linalg.svd((first * weights) @ second.conj().T)
    rank = options.get("rank", 3)
    moved = images.T @ np.linalg.solve(second, back[:rank].conj().T)
    expected = np.vdot(left @ turn[:, :rank] * values[:rank], moved).real / values[:rank].sum()
    if "phases" in options:
        expected = np.abs(np.vecdot(kets, images)).mean()
        assert np.angle(np.vecdot(short.phases[:, None] * kets, images)) == pytest.approx(0, abs=1e-5)
    assert short.score == pytest.approx(expected, abs=1e-6)
    assert short.fidelities(bras, kets) == pytest.approx(np.abs(np.vecdot(kets, images)) ** 2, abs=1e-6)


def random_ising_step(qubits, seed):
    angles = np.random.default_rng(seed).uniform(0.2, 1, (2, qubits))
    turns = [qml.RX(angle, wire) for wire, angle in enumerate(angles[0])]
    return turns + [qml.IsingZZ(angle, [wire, wire + 1]) for wire, angle in enumerate(angles[1, 1:])]


@pytest.mark.parametrize(("seed", "spare"), [(0, 0), slow(1, 0), slow(2, 0), slow(3, 0), slow(4, 7), slow(5, 7)])
@pytest.mark.slow
def test_a_budget_that_suffices_gives_the_process_own_count(seed, spare):
    pairs = pairs_of(random_ising_step(20, seed), product_inputs(20, 4, seed))
    short = plp.procrustes(*pairs).shorten(max_cnots=38 + spare)
    assert short.resources().cnots == 38 and short.score > 1 - 1e-9


@pytest.mark.slow
def test_outputs_of_unknown_phase_need_no_state_vectors(rng):
    inputs, outputs = pairs_of(random_ising_step(22, 0), product_inputs(22, 6, 1))
    phases = np.append(0, rng.uniform(0, 6, 5))
    outputs = [[*gates, qml.GlobalPhase(phase)] for gates, phase in zip(outputs, phases, strict=True)]
    plan = plp.procrustes(inputs[:5], outputs[:5], phases="free")
    assert plan.phases == pytest.approx(np.exp(1j * phases[:5]), abs=1e-5)
    assert plan.shorten(max_cnots=42).fidelities(inputs[5:], outputs[5:]) == pytest.approx([1], abs=1e-6)


@pytest.mark.slow
def test_a_larger_budget_never_scores_lower():
    plan = plp.prepare([qml.X(0), qml.X(5), qml.X(11), *heisenberg(QUBITS, 4)])
    scores = [plan.shorten(max_cnots=budget).score for budget in (0, 5, 12, 20, 33)]
    assert scores == sorted(scores) and scores[0] < 0.5 < 0.99 < scores[-1]
    assert plan.shorten(max_loss=0.02).score >= 0.98
    assert plan.shorten(cnot_error=0.05).resources().cnots < plan.shorten(cnot_error=1e-4).resources().cnots


@pytest.mark.parametrize("are_related", [True, False])
def test_with_no_limit_nothing_is_lost(are_related):
    inputs = product_inputs(QUBITS, 2, 4)
    outputs = pairs_of(brick_wall(QUBITS, 1), inputs)[1] if are_related else product_inputs(QUBITS, 2, 5)
    short, (kets, bras) = plp.procrustes(inputs, outputs).shorten(), map(vectors, (outputs, inputs))
    (left, first), second = np.linalg.qr(kets.T), np.linalg.qr(bras.T).R
    turn, _, back = np.linalg.svd(first @ second.conj().T)
    expected = left @ turn @ back @ second
    assert np.abs(vectors([[*gates, short.op()] for gates in inputs]).T - expected).max() < 1e-6
    assert_on_a_line(short)


@pytest.mark.parametrize(("layers", "cnots"), [(0, 0), (2, 57)])
def test_with_no_limit_a_hidden_circuit_is_found(layers, cnots):
    process = brick_wall(20, layers)
    short = plp.procrustes(*pairs_of(process, product_inputs(20, 6, 0))).shorten()
    assert short.resources().cnots == cnots
    assert short.fidelities(*pairs_of(process, product_inputs(20, 1, 1))) == pytest.approx([1], abs=1e-9)


@pytest.mark.parametrize("limit", [{}, {"max_cnots": 6}], ids=str)
def test_lowdin_has_its_input_at_the_front_of_the_line(limit):
    circuits = [[qml.RY(angle * (1 + wire % 3), wire) for wire in range(QUBITS)] for angle in (0.1, 0.3, -0.2)]
    short, given = plp.lowdin(circuits).shorten(**limit), vectors(circuits)
    order = short.output_wires.tolist()
    images = np.array(
        [vector([qml.BasisState(k, short.input_wires), *short.gates()], order) for k in range(len(circuits))]
    )
    best = np.linalg.svd(given, compute_uv=False).sum()
    assert short.score == pytest.approx(np.vdot(given, images).real / best, abs=1e-6)
    assert limit or short.score == pytest.approx(1, abs=1e-6)
    assert np.abs(short.orthonormal() - images).max() < 1e-6 and np.abs(short.matrix().T - images).max() < 1e-6
    assert short.fidelities(np.eye(3), circuits) == pytest.approx(np.abs(np.vecdot(given, images)) ** 2, abs=1e-6)
    assert_on_a_line(short)


def test_an_overlap_far_below_the_smallest_double_does_not_stop_the_fit():
    inputs = product_inputs(300, 3, 6)
    flips = [qml.RX(np.pi - 1e-3, wire) for wire in range(300)]
    inputs[0] = [qml.Identity(0)]
    assert plp.procrustes(*pairs_of(flips, inputs)).shorten(max_cnots=0).score == pytest.approx(1, abs=1e-6)


def test_states_that_are_too_entangled_are_refused_by_their_cut():
    bells = [gate for wire in range(12) for gate in (qml.H(wire), qml.CNOT([wire, wire + 12]))]
    with pytest.raises(plp.TooLargeError, match=r"little entanglement, but .* qubit"):
        plp.prepare(bells).shorten(max_cnots=10)


@pytest.mark.slow
def test_a_coupling_need_not_hold_the_line(learned):
    short = learned[1].shorten(max_cnots=1, coupling=[(0, k) for k in range(1, 24)])
    assert all(gate.wires[0] == 0 for gate in short.gates() if gate.name == "CNOT")
    assert short.resources().cnots <= 1


def test_fidelities_of_exact_plans():
    inputs, outputs = product_inputs(QUBITS, 2, 7), product_inputs(QUBITS, 2, 8)
    plan = plp.procrustes(inputs, outputs, method="sequential")
    expected = np.abs(np.vecdot(vectors(outputs), plan.exact(vectors(inputs)).amplitudes)) ** 2
    assert plan.fidelities(inputs, outputs) == pytest.approx(expected, abs=1e-6)
    small = plp.procrustes([[1, 0]], [[0, 1]])
    assert small.fidelities([[3, 4]], [qml.X(0)]) == pytest.approx([0.36], abs=1e-5)
    with pytest.raises(ValueError, match="outputs has 3 amplitudes"):
        small.fidelities([[1, 0]], [[1, 0, 0]])
    with pytest.raises(ValueError, match="inputs acts on"):
        small.fidelities([qml.X("far")], [[1, 0]])


def test_what_needs_a_vector_of_a_wide_circuit_is_refused():
    inputs = product_inputs(40, 2, 9)
    narrowing, widening = (
        plan.shorten(max_cnots=0) for plan in (plp.procrustes(inputs, np.eye(2)), plp.lowdin(inputs))
    )
    for plan, x in ((narrowing, inputs[0]), (widening, [1, 0])):
        for member in (plan.exact, plan.predict) if plan is narrowing else (plan.exact, plan.predict, plan.run):
            with pytest.raises(plp.TooLargeError):
                member(x)
        with pytest.raises(plp.TooLargeError):
            plan.matrix()
    assert np.diag(narrowing.run(inputs).probabilities) == pytest.approx(narrowing.fidelities(inputs, np.eye(2)))
