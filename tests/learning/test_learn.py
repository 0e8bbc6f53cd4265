"""``plp.learn``, on shots from simulators that share no code with it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import pl_polar as plp
from tests import graph_processes as on
from tests import shot_sources as sources
from tests.benchmarks.learning import by_inversion
from tests.support import slow, unitary

pytestmark = pytest.mark.filterwarnings("error:The (learned|readings|contrast)")


def _layers(graph, depth, seed=0):
    rng = np.random.default_rng(seed)
    return sources.matrices(on.random_layers((on.colours(graph, rng) * depth)[:depth], rng))


@pytest.mark.parametrize(
    ("graph", "depth", "is_named"),
    [
        (on.ring(8), 2, False),
        slow(on.ring(14), 3, False),
        slow(on.honeycomb(16), 3, True),
        slow(nx.path_graph(50), 3, False),
    ],
)
def test_shallow_circuits_are_learned(graph, depth, is_named):
    process = _layers(graph, depth)
    learned = plp.learn(sources.readings(process, len(graph)), coupling=graph if is_named else None)
    assert (
        sources.fidelity_of(learned, process) > 1 - 4e-4 * len(graph) and learned.misfit < 1.5 and learned.score > 0.99
    )
    assert learned.contrast == pytest.approx(0.97, abs=0.04) and learned.resources().cnots <= 3 * len(process) + 6


@pytest.mark.parametrize("qubits", [1, 2, slow(3)])
def test_any_small_unitary_is_learned_as_well_as_by_inversion(qubits, rng):
    process = [(unitary(rng, 2**qubits), list(range(qubits)))]
    learned = plp.learn(readings := sources.readings(process, qubits))
    rival = sources.fidelity(process, [(by_inversion(readings), process[0][1])], qubits)
    assert sources.fidelity_of(learned, process) > max(0.997, rival - 2e-5)


def test_a_start_keeps_its_pairs_and_shows_the_difference():
    meant = [qml.CNOT([qubit, qubit + 1]) for qubit in (0, 2, 4, 6, 1, 3, 5)]
    process = sources.matrices([*meant, qml.IsingZZ(0.3, [3, 4])])
    learned = plp.learn(sources.readings(process, 8, settings=150), start=meant)
    assert sources.fidelity_of(learned, process) > 0.992 > sources.fidelity(process, sources.matrices(meant), 8)
    assert {frozenset(gate.wires) for gate in learned.gates() if len(gate.wires) == 2} == {
        frozenset(gate.wires) for gate in meant
    }


def test_a_learned_plan_has_the_members_of_a_shortened_one():
    process, wires = qml.IsingXY(0.9, ["b", "a"]), ["b", "a"]
    learned = pickle.loads(pickle.dumps(plp.learn(plp.Experiment(wires, 100).run(process, seed=0))))
    assert abs(np.vdot(qml.matrix(learned.op(), wire_order=wires), process.matrix())) == pytest.approx(4, abs=0.01)
    assert learned.resources().cnots == 2 and "signal explained" in repr(learned)
    assert learned.fidelities([[0, 1, 0, 0]], process.matrix()[None, :, 1]) == pytest.approx([1], abs=0.01)
    assert learned.with_weights(learned.ansatz()[1] + 0.05).misfit > 2 > learned.shorten().misfit
    placed = learned.shorten(hardware=plp.Hardware("line", gate_error=0.01))
    assert 0.9 < placed.expected_score < placed.score and placed.to_qiskit().count_ops()["cx"] == 2
    with pytest.warns(UserWarning, match=r"incomplete.*near the wires \['b', 'a'\]"):
        assert learned.shorten(max_cnots=0).misfit > 5
    with pytest.raises(ValueError, match="has only readings"):
        learned.positive_factor()
    assert len(plp.plot.misfit(learned).patches) == 2


def test_random_bits_have_no_signal_and_noise_lowers_the_contrast(rng):
    experiment = plp.Experiment(7, 100)
    with pytest.warns(UserWarning, match="no signal"):
        learned = plp.learn(plp.Readings(experiment.inputs, experiment.bases, rng.integers(2, size=(100, 50, 7))))
    assert learned.score == 0 and not learned.resources().cnots
    with pytest.warns(UserWarning, match="contrast is as low as 0.[23]"):
        plp.learn(sources.readings([], 7, settings=100, flip=0.35))


@pytest.mark.slow
def test_from_a_fake_chip():
    circuit, experiment, backend = QuantumCircuit(2), plp.Experiment(2, 60), FakeManilaV2()
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    sampler = SamplerV2(backend, options={"simulator": {"seed_simulator": 0}})
    result = sampler.run(transpile(experiment.to_qiskit(circuit), backend, seed_transpiler=0), shots=500).result()
    learned = plp.learn(experiment.read(result))
    assert abs(np.vdot(learned.matrix(), Operator(circuit).reverse_qargs().data)) / 4 > 0.995


@pytest.mark.parametrize("qubits", [2, slow(7)])
def test_from_classical_shadows(qubits, rng):
    process, inputs = (
        [qml.IsingXX(0.8, [q, q + 1]) for q in range(0, qubits - 1, 2)],
        rng.normal(size=(40, qubits, 4)).view(complex),
    )
    inputs /= np.linalg.norm(inputs, axis=2, keepdims=True)
    tapes = [
        qml.tape.QuantumScript(
            [*map(qml.StatePrep, row, range(qubits)), *process],
            [qml.classical_shadow(range(qubits), seed=k)],
            shots=600,
        )
        for k, row in enumerate(inputs)
    ]
    bits, bases = np.swapaxes(qml.execute(tapes, qml.device("default.qubit", seed=0)), 0, 1)
    assert sources.fidelity_of(plp.learn(plp.Readings(inputs, bases, bits)), sources.matrices(process)) > 0.99


def test_every_form_of_readings_is_the_same_data():
    inputs, bits = np.array([[4, 0], [5, 3]]), np.array([[[0, 1], [0, 1], [1, 1]]] * 2)
    forms = [
        ([[2, 0], [1, 1]], bits),
        (["ZX", "yy"], [{"01": 2, "11": 1}] * 2),
        ([[*"ZX"], [*"YY"]], [["01", "01", "11"], bits[1] > 0]),
    ]
    for bases, given in forms:
        readings = plp.Readings(inputs, bases, given)
        assert readings.bases.tolist() == [[2, 0], [1, 1]] and readings.bits.tolist() == bits.tolist()
    inputs[:] = 0
    assert readings.inputs.tolist() == [[4, 0], [5, 3]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bits": [[[0, -1]]]}, r"bits\[0\]\[0, 1\] is -1. Pass bits"),
        ({"bits": [{"011": 2}]}, "'011'. Pass strings of 2 bits"),
        ({"bits": [[[0, 1, 1]]]}, r"bits\[0\] has shape \(1, 3\)"),
        ({"bits": [[[0, 1]]] * 2}, "bits has 2 entries, but inputs has 1"),
        ({"bases": ["XW"]}, "unknown basis 'W'"),
        ({"bases": [[0, 3]]}, "is 3. Pass 0, 1 or 2"),
        ({"bases": ["XYZ"]}, r"bases\[0\] has shape \(3,\)"),
        ({"inputs": [[0, 6]]}, r"inputs\[0, 1\] is 6"),
        ({"inputs": [[[1, 0], [1, 1]]]}, "has norm 1.41"),
        ({}, "1 settings, too few"),
    ],
)
def test_bad_readings_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        plp.learn(plp.Readings(**{"inputs": [[0, 1]], "bases": [[0, 1]], "bits": [[[0, 1]]]} | change))


def test_inputs_may_be_labels():
    for inputs in (["0+", "1-i"], [["0", "+"], ["1", "-i"]]):
        assert plp.Readings(inputs, ["ZX"] * 2, [{"00": 1}] * 2).inputs.tolist() == [[4, 0], [5, 3]]
    with pytest.raises(ValueError, match="unknown state '2'"):
        plp.Readings(["02"], ["ZX"], [{"00": 1}])


@pytest.mark.parametrize(
    ("inputs", "bases", "message"),
    [(range(6), [2], "in one basis"), ([4, 5], range(3), "on one axis"), ([0, 1, 4, 5], [0, 2], "its conjugate")],
)
def test_settings_that_cannot_determine_a_unitary_are_refused(inputs, bases, message, rng):
    readings = plp.Readings(rng.choice(inputs, (50, 2)), rng.choice(bases, (50, 2)), rng.integers(2, size=(50, 9, 2)))
    with pytest.raises(ValueError, match=message):
        plp.learn(readings)


def test_a_budget_that_suffices_finds_a_sparse_process():
    gates = [*(qml.RX(0.3 + 0.2 * k, k) for k in range(5)), qml.CNOT([0, 3]), qml.IsingXX(0.6, [1, 2]), qml.CZ([3, 4])]
    learned = plp.learn(sources.readings(process := sources.matrices(gates), 5, settings=200), max_cnots=4)
    assert sources.fidelity_of(learned, process) > 0.99 and learned.resources().cnots == 4


@pytest.mark.parametrize(("qubits", "is_named"), [(5, True), slow(5, False), slow(12, True)])
def test_gates_that_commute_take_no_more_than_their_own_cnots(qubits, is_named):
    process = sources.matrices([qml.CZ([3, 4]), qml.IsingXX(0.6, [2, 4]), qml.CNOT([0, 1])])
    coupling = nx.Graph([pair for _, pair in process]) if is_named else None
    learned = plp.learn(sources.readings(process, qubits), max_cnots=4, coupling=coupling)
    assert sources.fidelity_of(learned, process) > 0.995


def test_the_misfit_of_a_few_qubits_tells_where_a_gate_is_missing():
    process = sources.matrices([qml.CNOT([0, 1]), qml.CNOT([2, 3]), qml.IsingXX(0.6, [4, 5])])
    with pytest.warns(UserWarning, match=r"near the wires \[(4|5|4, 5)\]"):
        plp.learn(sources.readings(process, 6, settings=150), start=sources.as_gates(process[:2]))


def test_a_qiskit_circuit_is_a_process_and_a_start():
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, 2)
    circuit.barrier()
    circuit.cx(2, 0)
    learned = plp.learn(plp.Experiment([*"cab"], 60).run(circuit, seed=0), start=circuit)
    assert abs(np.vdot(learned.matrix(), Operator(circuit).reverse_qargs().data)) / 8 > 0.999


CHIP = plp.Hardware(gate_error=0.1, readout_error=0.05)


@pytest.mark.parametrize(
    ("qubits", "options"),
    [
        (2, {}),
        (2, {"device": "lightning.qubit", "seed": None}),
        (2, {"noise_model": CHIP}),
        (9, {"noise_model": CHIP}),
        (22, {}),
    ],
)
def test_an_experiment_reads_what_the_state_gives(qubits, options):
    experiment, process = plp.Experiment(qubits, 6), [qml.RX(0.5, 0), qml.CNOT([0, 1])]
    if "device" in options:
        options = options | {"device": qml.device("lightning.qubit", wires=2, seed=0)}
    readings = experiment.run(process, shots=4000, **{"seed": 0} | options)
    shrinking = (1 - 0.1 * 4 / 3) * 0.9 if "noise_model" in options else 1
    for inputs, bases, bits in zip(readings.inputs, readings.bases, readings.bits, strict=True):
        state = sources._vector(sources.matrices(process), sources._STATES[inputs[:2]]).ravel()
        mean = np.vdot(state, qml.matrix((qml.X, qml.Y, qml.Z)[bases[1]](1), [0, 1]) @ state).real
        assert 1 - 2 * bits[:, 1].mean() == pytest.approx(shrinking * mean, abs=0.06)


def test_an_executor_changes_no_shot():
    with ThreadPoolExecutor(2) as pool:
        runs = [plp.Experiment(2, 20).run(qml.CZ([0, 1]), seed=3, executor=executor) for executor in (None, pool)]
    assert np.array_equal(runs[0].bits, runs[1].bits)
