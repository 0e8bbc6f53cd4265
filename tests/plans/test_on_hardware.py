"""Plans that are shortened for one device."""

import itertools
import pickle

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2, FakeSherbrooke, FakeTorino

import pl_polar as plp
from pl_polar.compiler.chips.hardware import ENTANGLERS
from pl_polar.compiler.chips.placing import Chip, Demand
from tests.aer import score_on_chip, score_with_waiting
from tests.benchmarks.chips import trap_matrices
from tests.processes import angle_states, brick_wall, ising, one_by_one, pairs_of, product_inputs
from tests.support import slow, states, unitary

FORK = [(0, 1), (2, 1), (1, 3), (4, 3), (4, 5)]


def entanglers_of(plan):
    return [gate for gate in plan.gates() if len(gate.wires) == 2]


def physical_pairs(plan):
    place = dict(zip(plan.wires, plan.placement, strict=True))
    return [tuple(place[wire] for wire in gate.wires) for gate in entanglers_of(plan)]


@pytest.fixture(scope="module")
def torino():
    return plp.Hardware.from_backend(FakeTorino())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gate_error": 1.5}, r"gate_error is 1.5, outside \[0, 1\]"),
        ({"gate_error": float("nan")}, "gate_error is nan"),
        ({"readout_error": {1: (0.1, -0.1)}}, r"readout_error\[1\] is -0.1"),
        ({"readout_error": [0.1, 0.1, 0.1]}, "dict by qubit"),
        ({"gate_error": {(0, 2): 0.1}}, r"pair \(0, 2\), which is not in coupling"),
        ({"readout_error": {9: 0.1}}, "qubit 9"),
        ({"entangler": "iSWAP"}, "entangler"),
    ],
)
def test_bad_numbers_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        plp.Hardware(FORK, **options)


def test_bad_calls_are_named():
    plan = plp.pgm(np.eye(8))
    with pytest.raises(plp.TooLargeError, match="hardware has only 2"):
        plan.shorten(hardware=plp.Hardware([(0, 1), (1, 2), (2, 3)], gate_error={(1, 2): 1}))
    for options in ({"cnot_error": 0.1}, {"coupling": "line"}):
        with pytest.raises(ValueError, match="both given"):
            plan.shorten(hardware=plp.Hardware(), **options)
    with pytest.raises(TypeError, match="hardware is 'torino'"):
        plan.shorten(hardware="torino")
    with pytest.raises(ValueError, match="hardware="):
        _ = plan.shorten().placement
    with pytest.raises(ValueError, match="no working pair"):
        plp.pgm(np.eye(8)[:3] + 0.1, normalize=True).run(np.eye(8)[0], noise_model=plp.Hardware("line"))


def test_a_backend_becomes_plain_numbers(torino):
    target = FakeTorino().target
    broken = {pair for pair, each in target["cz"].items() if each.error == 1}
    assert broken
    assert not broken & set(torino.coupling)
    assert np.mean(torino.readout_error[0]) == pytest.approx(target["measure"][0,].error)
    assert torino.gate_error == plp.Hardware.from_backend(target).gate_error
    assert torino == pickle.loads(stored := pickle.dumps(torino))
    assert b"qiskit" not in stored
    assert "CZ gate" in str(torino)
    assert len(str(torino).splitlines()) < 10


def test_the_beam_finds_the_best_place_that_trying_all_places_finds(rng):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    gates, reads = {pair: rng.uniform(0, 0.05) for pair in graph.edges}, dict(enumerate(rng.uniform(0, 0.1, 9)))
    chip = Chip(hardware := plp.Hardware(graph, gate_error=gates, readout_error=reads), 1, 1)
    demand = Demand({(0, 2): 3, (2, 3): 1, (1, 2): 5}, [1, 0.1, 0.5, 2])

    def cost(qubits):
        if not all(graph.has_edge(qubits[a], qubits[b]) for a, b in demand.gates):
            return np.inf
        on_pairs = sum(n * hardware._error_of((qubits[a], qubits[b])) for (a, b), n in demand.gates.items())
        return on_pairs + sum(weight * reads[qubit] for weight, qubit in zip(demand.reads, qubits, strict=True))

    assert cost(chip.places(demand)[0]) == pytest.approx(min(map(cost, itertools.permutations(range(9), 4))))
    assert chip.places(Demand({(0, 1): 1, (1, 2): 1, (0, 2): 1}, [1] * 3)) == []


@pytest.mark.parametrize("entangler", ENTANGLERS)
def test_every_form_of_the_circuit_is_the_same_unitary_in_the_devices_gates(entangler, rng):
    hardware = plp.Hardware(FORK, entangler=entangler, gate_error=0.001)
    short = plp.polar(unitary(rng, 8), method="synthesis").on(["a", "b", "c"]).shorten(hardware=hardware, max_cnots=5)
    short = pickle.loads(pickle.dumps(short))
    matrix, cost, (circuit, weights) = short.matrix(), short.resources(), short.ansatz()
    assert {gate.name for gate in entanglers_of(short)} == {entangler}
    assert set(physical_pairs(short)) <= set(FORK)
    assert cost.two_qubit_gates == len(entanglers_of(short)) == 5 <= cost.cnots
    assert short.depth() == qml.tape.QuantumScript(entanglers_of(short)).graph.get_depth()
    assert all(0 < angle <= np.pi / 2 for gate in entanglers_of(short) for angle in gate.data)
    assert qml.matrix(short.op(), short.wires) == pytest.approx(matrix, abs=1e-9)
    assert qml.matrix(qml.tape.QuantumScript(short.gates()), short.wires) == pytest.approx(matrix, abs=1e-9)
    assert qml.matrix(circuit, wire_order=short.wires)(weights) == pytest.approx(matrix, abs=1e-9)
    assert Operator(qasm2.loads(short.to_openqasm(), strict=True)).reverse_qargs().equiv(Operator(matrix))
    moved = weights + rng.normal(size=len(weights))
    trained = Operator(qasm2.loads(circuit.to_openqasm(moved), strict=True)).reverse_qargs()
    assert trained.equiv(Operator(qml.matrix(circuit, wire_order=short.wires)(moved)))
    (row,), exported = states(rng, 1, 8), short.to_qiskit(measure=False)
    assert sum(len(each.qubits) == 2 for each in exported.data) == 5
    final = Statevector(short.to_qiskit(row, measure=False)).data.reshape([2] * exported.num_qubits).T
    found = np.moveaxis(final, short.placement, range(3)).reshape(8, -1)[:, 0]
    assert found == pytest.approx(matrix @ row, abs=1e-9)
    assert short.expected_score == pytest.approx(short.score * (1 - 0.00125) ** 5)


def test_a_plan_with_no_device_exports_and_has_a_depth(rng):
    plan = plp.pgm(rows := states(rng, 3, 4), eps=0.1)
    assert plan.resources().two_qubit_gates == plan.resources().cnots
    assert plan.depth() == qml.tape.QuantumScript(entanglers_of(plan)).graph.get_depth()
    counts = Statevector(plan.to_qiskit(rows[1], measure=False)).reverse_qargs().sample_counts(20_000)
    assert plan.decode(counts) / 20_000 == pytest.approx(plan.run(rows[1]).probabilities, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("entangler", ["ECR", "IsingXX"])
def test_a_measurement_avoids_bad_parts_and_scores_what_it_expects(entangler, rng):
    errors = {"gate_error": dict.fromkeys(FORK, 0.01) | {(0, 1): 0.2}, "pulse_error": 0.001}
    hardware = plp.Hardware(
        FORK, entangler=entangler, readout_error=dict.fromkeys(range(5), (0.01, 0.06)) | {5: 0.3}, **errors
    )
    rows, priors = states(rng, 3, 8), [0.5, 0.3, 0.2]
    short = (plan := plp.pgm(rows, priors)).shorten(hardware=hardware)
    assert not {0, 5} & set(short.placement)
    noisy = short.run(rows, noise_model=hardware).probabilities
    assert priors @ np.diag(noisy) == pytest.approx(short.expected_score, abs=1e-9)
    assert priors @ np.diag(short.run(rows).probabilities) == pytest.approx(short.score)
    assert short.expected_score < short.score
    bounded = plan.shorten(hardware=hardware, max_loss=0.01)
    assert bounded.score >= plan.score - 0.01
    assert short.expected_score >= bounded.expected_score - 1e-3
    assert plan.shorten(hardware=hardware, max_cnots=1).resources().two_qubit_gates <= 1
    assert not hasattr(short.shorten(max_cnots=1), "placement")
    assert plp.plot.chip(short).get_legend()


def test_a_chip_with_no_path_serves_and_a_star_is_used_as_a_star(rng):
    star = plp.Hardware(nx.star_graph(3), gate_error=0.001)
    gates = [*(qml.RY(rng.uniform(1, 2), q) for q in range(4)), *(qml.CZ([2, q]) for q in (0, 1, 3))]
    short = plp.prepare(qml.matrix(qml.tape.QuantumScript(gates), range(4))[:, 0]).shorten(hardware=star, max_loss=1e-9)
    assert (short.resources().two_qubit_gates, short.placement[2]) == (3, 0)
    rho, state = short.run(noise_model=star).density_matrix, short.run().state
    assert np.vdot(state, rho @ state).real == pytest.approx(short.expected_score)


@pytest.mark.parametrize("kind", ["one qubit", "effects", "unambiguous", "lowdin", "rewards", "free phases"])
def test_every_problem_can_be_placed(kind, rng):
    rows, hardware = states(rng, 3, 4), plp.Hardware(FORK, entangler="CZ", gate_error=0.005, readout_error=0.01)
    plan = {
        "one qubit": lambda: plp.pgm(states(rng, 3, 2)),
        "effects": lambda: plp.measurement([np.diag([0.9, 0.6]), np.diag([0.1, 0.4])]),
        "unambiguous": lambda: plp.unambiguous_measurement(rows),
        "lowdin": lambda: plp.lowdin(rows[:2]),
        "rewards": lambda: plp.optimal_measurement(rows, rewards=[[30, -5], [0, 20], [10, 10]]),
        "free phases": lambda: plp.procrustes(rows, states(rng, 3, 4), phases="free"),
    }[kind]()
    short = plan.shorten(hardware=hardware)
    assert set(physical_pairs(short)) <= set(FORK)
    assert nx.is_connected(nx.Graph(FORK).subgraph(short.placement))
    assert 0.9 * plan.score < short.expected_score <= short.score + 1e-9
    assert short.run(x := np.ones(short.shape[1])).probabilities == pytest.approx(
        short.exact(x).probabilities, abs=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "backend", [FakeManilaV2, lambda: GenericBackendV2(4, seed=1), FakeTorino, FakeFez, FakeSherbrooke]
)
def test_the_sampler_takes_the_circuit_and_aer_agrees_with_the_expected_score(backend, rng):
    backend, rows = backend(), states(rng, 4, 8)
    short = plp.pgm(rows).shorten(hardware=backend)
    aer = score_on_chip(short, short.to_qiskit(), short.placement, rows, backend, 5000)
    assert score_with_waiting(short, rows, backend, 5000) == pytest.approx(short.expected_score, abs=0.015)
    ours = short.run(rows, noise_model=NoiseModel.from_backend(backend), shots=5000, seed=0).probabilities
    assert ours.diagonal().mean() == pytest.approx(aer, abs=0.015)
    (result,) = SamplerV2(backend).run([short.to_qiskit(rows[2])], shots=2000).result()
    assert short.decode(result.data.meas.get_counts())[2] / 2000 == pytest.approx(ours[2, 2], abs=0.1)
    for wrapper in (result, result.data):
        with pytest.raises(TypeError, match=r"\.data\.meas"):
            short.decode(wrapper)
    with pytest.raises(ValueError, match=r"Pass shape \(8,\), or \(B, 8\) for a batch\.$"):
        short.to_qiskit([1, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("Ising step, 6 qubits", 5), ("six XX rotations, 4 qubits", 6), ("random, 3 qubits", 12)]
)
def test_free_angles_are_fitted(name, most, rng):
    matrix = trap_matrices(rng)[name]
    short = plp.polar(matrix, method="shortest").shorten(hardware=plp.Hardware(entangler="IsingXX"), max_loss=1e-9)
    assert len(entanglers_of(short)) <= most
    assert (
        np.trace(matrix.conj().T @ qml.matrix(qml.tape.QuantumScript(short.gates()), short.wires)).real / len(matrix)
        > 1 - 1e-9
    )


@pytest.mark.slow
def test_two_wide_states_on_torino(torino):
    plan, circuits = plp.pgm(angle_states(2, 0.6)), one_by_one(angle_states(2, 0.6))
    exact, short = plan.shorten(hardware=torino, max_loss=0), plan.shorten(hardware=torino)
    assert len(physical_pairs(exact)) == 98
    assert set(physical_pairs(exact)) <= set(torino.coupling)
    assert short.expected_score >= 0.8
    for each in (exact, short):
        ran = each.run(circuits, noise_model=torino, shots=20_000, seed=1).probabilities
        assert ran.diagonal().mean() == pytest.approx(each.expected_score, abs=0.01)
        assert each.to_qiskit(circuits[0]).count_ops().get("cz", 0) == each.resources().two_qubit_gates


def test_a_wide_measurement_takes_the_best_qubits():
    hardware = plp.Hardware("line", entangler="IsingZZ", gate_error=0.02, readout_error={0: 0.4, 20: 0.0})
    short = plp.pgm(angle_states(2, 0.9, 16)).shorten(hardware=hardware)
    assert 0 not in short.placement
    assert short.expected_score == pytest.approx(short.score)


@pytest.mark.parametrize(("entangler", "gates"), [("IsingZZ", 15), slow("CZ", 30)])
def test_a_wide_process_is_fitted_in_the_devices_entangler(entangler, gates):
    hardware = plp.Hardware(nx.cycle_graph(20), entangler=entangler, gate_error={(3, 4): 0.3})
    process = [*(qml.RX(0.4, q) for q in range(16)), *(qml.IsingZZ(0.7, [q, q + 1]) for q in range(15))]
    short = plp.procrustes(*pairs_of(process, product_inputs(16, 4, 1))).shorten(hardware=hardware, max_loss=1e-6)
    assert short.resources().two_qubit_gates == gates
    assert not {3, 4} <= set(short.placement)
    assert short.fidelities(*pairs_of(process, product_inputs(16, 1, 2))) == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("process", [ising(10, 8), brick_wall(9, 2)])
def test_a_shallow_process_on_a_few_qubits_is_also_fitted_along_the_line(process):
    qubits = len(qml.tape.QuantumScript(process).wires)
    short = plp.procrustes(*pairs_of(process, product_inputs(qubits, 8, 1))).shorten(max_cnots=6 * (qubits - 1))
    assert short.fidelities(*pairs_of(process, product_inputs(qubits, 3, 2))).min() > 0.998
