"""No result of ``shorten`` is worse than a circuit that is known, whichever search could have found it."""

import itertools
import logging

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import pl_polar as plp
from pl_polar.circuits.gate_table import cnot_table
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.search import Search
from pl_polar.compiler.shortening.selection import SEARCHES
from tests.support import sample_of, slow


def cnots(plan):
    return plan.resources().cnots


def state_after(gates, qubits):
    return qml.execute([qml.tape.QuantumScript(gates, [qml.state()])], qml.device("default.qubit", wires=qubits))[0]


def bell_states(a=0, b=1):
    flips = [[], [qml.X(a)], [qml.X(b)], [qml.X(a), qml.X(b)]]
    return [[*own, qml.H(a), qml.CNOT([a, b])] for own in flips]


def right_guesses(plan, states):
    """From the plan's gates on another simulator."""
    found = []
    for number, state in enumerate(states):
        tape = qml.tape.QuantumScript([*state, *plan.gates()], [qml.sample(wires=plan.wires)], shots=100)
        found.append(np.mean(plan.decode(qml.device("default.qubit", seed=1).execute(tape)) == number))
    return np.mean(found)


@pytest.mark.slow
@pytest.mark.parametrize("qubits", [3, 14, 15])
@pytest.mark.parametrize("limit", [{}, {"cnot_error": 0.01}, {"max_cnots": 10}, {"max_loss": 1e-3}])
def test_idle_wires_cost_a_bell_measurement_nothing(qubits, limit):
    states = bell_states(0, qubits - 1)
    short = plp.pgm(states, wire_order=range(qubits), method="shortest").shorten(**limit)
    assert (cnots(short), len(short.wires)) == (1, qubits)
    assert short.score == pytest.approx(1, abs=1e-5)
    assert right_guesses(short, states) == 1


def test_idle_wires_cost_helstroms_measurement_nothing():
    states = [[qml.I(0)], [qml.H(0)]]
    short = plp.pgm(states, wire_order=range(15), method="shortest").shorten()
    assert cnots(short) == 0
    assert short.score == pytest.approx((1 + 0.5**0.5) / 2, abs=1e-6)
    assert short.run(states).probabilities[1, 1] == pytest.approx(short.score, abs=1e-6)


@pytest.mark.parametrize("qubits", [4, 16])
def test_a_measurement_borrows_an_idle_wire_in_any_state(qubits):
    trine = [[qml.RY(4 * np.pi * k / 3, 1), *(qml.RX(0.3 + w, w) for w in range(qubits) if w != 1)] for k in range(3)]
    plan = plp.pgm(trine, method="shortest")
    short = plan.shorten()
    assert len(short.wires) == qubits and cnots(short) <= 3
    np.testing.assert_allclose(short.run(trine, device="default.qubit").probabilities, plan.confusion(), atol=1e-5)


def test_a_wide_vector_that_joins_two_distant_qubits_takes_one_cnot():
    vector = np.zeros(2**15)
    vector[[0, 2**14 + 1]] = 0.5**0.5
    (tape,), _ = plp.synthesize(qml.tape.QuantumScript([qml.StatePrep(vector, range(15))]))
    from_gates = plp.prepare([qml.H(0), qml.CNOT([0, 14])], wire_order=range(15)).shorten()
    for gates in (plp.prepare(vector).gates(), tape.operations, from_gates.gates()):
        assert sum(gate.name == "CNOT" for gate in gates) == 1
        np.testing.assert_allclose(state_after(gates, 15), vector, atol=1e-9)


@pytest.mark.slow
def test_a_line_is_kept_only_if_it_is_asked_for():
    plan = plp.prepare([qml.H(0), *(qml.CNOT([0, wire]) for wire in range(1, 16))])
    on_line = plan.shorten(coupling="line")
    assert all(abs(gate.wires[0] - gate.wires[1]) == 1 for gate in on_line.gates() if gate.name == "CNOT")
    assert cnots(on_line) == cnots(plan.shorten()) == 15


def product_inputs(qubits, count=5):
    angles = np.random.default_rng(qubits).uniform(0, 6, (count, qubits, 3))
    return [[qml.Rot(*own, wire) for wire, own in enumerate(row)] for row in angles]


@pytest.mark.parametrize("as_vectors", [False, slow(True)])
def test_a_budget_that_is_just_enough_is_enough(as_vectors):
    process = [qml.IsingXX(0.5, pair) for pair in [(0, 1), (3, 4), (4, 5), (9, 10)]]
    inputs = product_inputs(15)
    sides = inputs, [[*own, *process] for own in inputs]
    sides = [[state_after(own, 15) for own in side] for side in sides] if as_vectors else sides
    short = plp.procrustes(*sides).shorten(max_cnots=8)
    assert cnots(short) <= 8 and short.score == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_the_users_gates_are_rewritten():
    gates = [qml.H(wire) for wire in range(16)]
    for cost, mixer in [(0.4, 0.9), (0.7, 0.3)]:
        gates += [*(qml.IsingZZ(cost, [k, k + 1]) for k in range(15)), *(qml.RX(mixer, k) for k in range(16))]
    (tape,), _ = plp.synthesize(qml.tape.QuantumScript(gates), scope="all")
    short = plp.prepare(gates).shorten()
    assert cnots(short) <= sum(gate.name == "CNOT" for gate in tape.operations) < 60
    np.testing.assert_allclose(state_after(short.gates(), 16), state_after(gates, 16), atol=1e-6)


@pytest.mark.slow
def test_the_smallest_amplitudes_are_dropped():
    vector = np.zeros(2**10)
    places = [768, 3, 66, 129, 384, 576, 192, 12, 48, 258, 513]
    vector[places] = [0.9873, -0.1131, -0.0588, 0.0588, 0.0379, -0.0379, -0.0341, -0.0274, -0.0274, 0.0036, -0.0036]
    short = plp.prepare(vector, normalize=True).shorten(max_loss=1e-3)
    assert cnots(short) <= 17
    assert abs(np.vdot(vector, state_after(short.gates(), 10))) ** 2 >= 0.999 * (vector @ vector)


BASIS = np.eye(2)
WIRING = {
    "discard the last": [np.kron(BASIS, row[None]) for row in BASIS],
    "discard the middle": [np.kron(np.kron(BASIS, row[None]), BASIS) for row in BASIS],
    "append": [np.kron(BASIS, BASIS[:, :1])],
    "insert": [np.kron(np.kron(BASIS, BASIS[:, :1]), BASIS)],
}


@pytest.mark.parametrize("name", WIRING)
def test_a_channel_that_only_adds_or_drops_wires_needs_no_cnot(name, rng):
    kraus = np.array(WIRING[name])
    state = unitary_group.rvs(kraus.shape[2], random_state=rng)[0]
    wanted = sum(np.outer(each @ state, (each @ state).conj()) for each in kraus)
    for plan in (plp.channel(kraus), plp.channel(kraus).shorten(), plp.channel(kraus, method="qsvt").shorten()):
        gates = [qml.StatePrep(state, plan.input_wires), *plan.gates()]
        tape = qml.tape.QuantumScript(gates, [qml.density_matrix(plan.output_wires)])
        assert cnots(plan) == 0
        np.testing.assert_allclose(qml.device("default.qubit").execute(tape), wanted, atol=1e-6)
        np.testing.assert_allclose(plan.run(state).density_matrix, wanted, atol=1e-6)


def test_a_channel_that_misses_the_identity_by_rounding_has_no_flag():
    plan = plp.channel(qml.ThermalRelaxationError(0.3, 1.0, 1.5, 30.0, 0))
    assert not plan.flag_wires and cnots(plan) <= 8


def entangled(qubits, seed, active):
    """A few gates that leave the line, on some of the wires."""
    rng = np.random.default_rng(seed)
    wires = sorted(rng.choice(qubits, min(active, qubits), replace=False).tolist())
    gates = [qml.RY(rng.uniform(0.5, 2.5), wire) for wire in wires]
    for pair in [*itertools.pairwise(wires), (wires[0], wires[min(2, len(wires) - 1)])]:
        gates += [qml.CNOT(pair), qml.RX(rng.uniform(0.5, 2.5), pair[1])]
    return wires, gates


def planned(problem, qubits, active):
    """A plan whose own circuit has no flag, or else a shortened plan; and the CNOTs of the gates that were given."""
    wires, gates = entangled(qubits, qubits + active, active)
    given, order = sum(gate.name == "CNOT" for gate in gates), {"wire_order": range(qubits), "method": "shortest"}
    starts = [[qml.RY(angle, wires[0]), qml.RX(2 * angle, wires[-1])] for angle in (0.3, 1.4, 2.9)]
    states = [[*own, *gates] for own in starts]
    if problem == "prepare":
        return plp.prepare(gates, **order), given
    if problem == "procrustes":
        return plp.procrustes(starts, states, **order), given
    if problem == "channel":
        return plp.channel([qml.AmplitudeDamping(0.3, 0), *gates][: 1 + 4 * (qubits - 1)]), None
    if problem == "polar":
        return plp.polar(qml.matrix(qml.tape.QuantumScript(gates), wire_order=range(qubits)), method="shortest"), None
    return getattr(plp, problem)(states, **order), None


TARGETS = {
    "any pair": {},
    "line": {"coupling": "line"},
    "noisy": {"cnot_error": 0.01},
    "chip": {"hardware": plp.Hardware("line", entangler="CZ", gate_error=0.004, readout_error=0.01)},
    "ions": {"hardware": plp.Hardware(entangler="IsingZZ", gate_error=0.003)},
}
WIDE = ["prepare", "procrustes", "lowdin", "pgm", "optimal_measurement"]
SHAPES = [(3, 3), (7, 3), (14, 3), (15, 3), (15, 15), (21, 3), (21, 21), (27, 3)]
CASES = [
    *((problem, *shape, target) for problem in WIDE for shape in SHAPES for target in TARGETS),
    *((problem, 2, 2, target) for problem in ("polar", "channel", "unambiguous_measurement") for target in TARGETS),
]


@pytest.mark.parametrize(("problem", "qubits", "active", "target"), sample_of(CASES, 0, 8))
def test_no_result_is_worse_than_a_known_circuit(problem, qubits, active, target):
    (plan, given), options = planned(problem, qubits, active), TARGETS[target]
    if "cnot_error" in options:
        short, rivals = plan.shorten(**options), [plan.shorten(max_cnots=count) for count in (0, 2)]

        def earned(each):
            return each.score * (1 - 1.25 * options["cnot_error"]) ** cnots(each)

        assert all(earned(short) >= earned(rival) - 0.01 - 4 * rival.score_error for rival in rivals)
        return
    budgets = [plan.shorten(max_cnots=count, **options) for count in (0, 2, 5)]
    scores = [each.expected_score if "hardware" in options else each.score for each in budgets]
    assert all(larger >= smaller - 1e-7 for smaller, larger in itertools.pairwise(scores))
    # What one call has found is known to the next.
    best = budgets[-1]
    count = best.resources().two_qubit_gates
    assert best.shorten(max_loss=0, **options).resources().two_qubit_gates <= count
    if "hardware" not in options:
        assert best.shorten(max_cnots=count, **options).score >= best.score - 1e-7 - 4 * best.score_error
        assert cnots(best.shorten(**options)) <= count
    if target == "any pair":
        known = [given] * (given is not None) + [cnots(plan)] * (not plan.flag_wires)
        assert cnots(plan.shorten()) <= min(known, default=np.inf)
        for count in known:
            assert plan.shorten(max_cnots=count).score >= plan.score - 1e-6


class Swap(Search):
    """A complete search: three CNOTs between the first and the last input qubit."""

    def candidates(self, job):
        last = job.task.input_qubits - 1
        yield Candidate(cnot_table([(0, last), (last, 0), (0, last)]), tuple(range(last + 1)))


@pytest.mark.parametrize("options", [{}, {"hardware": plp.Hardware(gate_error=0.01)}])
def test_a_new_search_is_one_class_and_one_entry(options, caplog):
    inputs = product_inputs(16, 2)
    outputs = [[gate.map_wires({0: 15, 15: 0}) for gate in own] for own in inputs]
    plan, usual = plp.procrustes(inputs, outputs), list(SEARCHES)
    SEARCHES[:] = [Swap(), usual[-1]]
    try:
        with caplog.at_level(logging.DEBUG, "pl_polar"):
            short = plan.shorten(max_cnots=3, **options)
    finally:
        SEARCHES[:] = usual
    assert cnots(short) == 3 and short.score == pytest.approx(1, abs=1e-6)
    assert "Swap: 3 gates" in caplog.text
