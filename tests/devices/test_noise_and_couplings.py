"""Noise models, couplings, and devices that queue jobs or hold tensor networks."""

import types

import networkx
import numpy as np
import pennylane as qml
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

import pl_polar as plp
from tests.devices.aer import aer_probabilities
from tests.support import (
    ELEMENTARY,
    cnot_noise,
    cnot_places,
    distance,
    run_matrix,
    scipy_polar,
    states,
    total_variation,
    unitary,
)

ROWS = states(np.random.default_rng(8), 3, 8)


@pytest.fixture(scope="module")
def plan():
    return plp.pgm(ROWS, method="synthesis", coupling="line")


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_aers_model_gives_aers_answer(gate, plan):
    backend = GenericBackendV2(3, [gate, "rz", "sx", "x"], coupling_map=[[1, 0], [1, 2]], seed=0)
    model = NoiseModel.from_backend(backend, readout_error=False)
    found, ideal = plan.run(ROWS[0], noise_model=model).probabilities, plan.exact(ROWS[0]).probabilities
    assert found[:3] == pytest.approx(aer_probabilities(plan, ROWS[0], model)[:3], abs=1e-7)
    assert 1e-3 < total_variation(found, ideal) < 0.1
    gates = [each for each in plan.gates(noise_model=model) if each.name != "QubitChannel"]
    rewritten, own = (qml.matrix(qml.tape.QuantumScript(each), wire_order=plan.wires) for each in (gates, plan.gates()))
    assert abs(np.vdot(rewritten, own)) == pytest.approx(8, abs=1e-9)


def test_aers_readout_errors_apply_to_shots():
    model = NoiseModel()
    model.add_all_qubit_readout_error(ReadoutError([[0.9, 0.1], [0.3, 0.7]]))
    found = plp.pgm(np.eye(2), method="synthesis").run(np.eye(2), noise_model=model, shots=20_000, seed=0)
    assert found.probabilities[:, :2] == pytest.approx(np.array([[0.9, 0.1], [0.3, 0.7]]), abs=0.02)


@pytest.mark.parametrize("kind", [qml.CZ, qml.ECR, qml.SX])
def test_a_model_for_other_gates_is_not_ignored(kind, plan):
    model = qml.NoiseModel({qml.noise.op_eq(kind): lambda op, **_: qml.DepolarizingChannel(0.01, op.wires[0])})
    assert 0.01 < total_variation(plan.run(ROWS, noise_model=model).probabilities, plan.confusion()) < 0.5


def test_a_model_that_can_never_fire_is_refused(plan):
    aers = NoiseModel()
    aers.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), "iswap")
    for model in (aers, qml.NoiseModel({qml.noise.op_eq(qml.ISWAP): qml.noise.partial_wires(qml.BitFlip, 0.1)})):
        with pytest.raises(ValueError, match="CNOT, RX, RY, RZ"):
            plan.run(ROWS, noise_model=model)


def probabilities(plan, transform):
    @transform
    @qml.qnode(qml.device("default.mixed", wires=plan.wires))
    def circuit():
        qml.StatePrep(ROWS[0], plan.input_wires)
        plan.gates()
        return qml.probs(plan.wires)

    return circuit()[:3]


def test_add_noise_with_a_condition_on_wires(plan):
    rule = qml.noise.wires_in([1]) & ~qml.noise.op_eq(qml.StatePrep)
    model = qml.NoiseModel({rule: lambda op, **_: qml.DepolarizingChannel(0.01, op.wires[0])})
    found = probabilities(plan, lambda qnode: qml.add_noise(qnode, model))
    assert found == pytest.approx(plan.run(ROWS[0], noise_model=model).probabilities[:3])
    assert found[0] < plan.confusion()[0, 0] - 0.01


def test_folding_and_inserting_see_the_gates(plan):
    tape = qml.tape.make_qscript(plan.gates)()
    (folded,), _ = qml.noise.fold_global(tape, 3)
    assert sum(len(gate.wires) == 2 for gate in folded.operations) == 3 * plan.resources().cnots
    noisy = probabilities(plan, lambda qnode: qml.noise.insert(qnode, qml.DepolarizingChannel, 0.01, position="all"))
    assert noisy[0] < plan.confusion()[0, 0] - 0.1


@pytest.mark.parametrize("method", ["synthesis", "sequential"])
@pytest.mark.parametrize(
    "coupling", [[(1, 0), (1, 2)], CouplingMap([(1, 0), (1, 2)]), networkx.DiGraph([(1, 0), (1, 2)])]
)
def test_each_cnot_has_the_listed_direction(coupling, method):
    plan = plp.pgm(ROWS, method=method, coupling=coupling)
    assert set(cnot_places(plan)) == {(1, 0), (1, 2)} and distance(run_matrix(plan), scipy_polar(ROWS.conj())) < 1e-10


def test_an_undirected_graph_as_a_coupling():
    plan = plp.pgm(ROWS, method="synthesis", coupling=networkx.star_graph(2))
    assert all(0 in pair for pair in cnot_places(plan))


class Queue(qml.devices.Device):
    """Another vendor's device, which only samples and notes each call."""

    backend = types.SimpleNamespace(max_shots=1000)

    def __init__(self, wires):
        super().__init__(wires=wires)
        self.calls = []

    def execute(self, circuits, execution_config=None):
        self.calls.append(circuits)
        return qml.device("default.qubit", wires=self.wires, seed=0).execute(circuits)


def test_a_batch_is_one_call_and_shots_are_split_to_the_limit(plan, rng):
    device, inputs = Queue(3), states(rng, 8, 8)
    result = plan.run(inputs, device=device, shots=2500)
    (tapes,) = device.calls
    assert [tape.shots.total_shots for tape in tapes] == [1000, 1000, 500] * 8 and (
        result.counts.sum(axis=1) == 2500
    ).all()
    assert total_variation(result.probabilities, plan.exact(inputs).probabilities) < 0.08
    device, rows = Queue(4), states(rng, 5, 2)
    assert plp.overlap_matrix(rows, device, shots=1000) == pytest.approx(rows.conj() @ rows.T, abs=0.2)
    assert len(device.calls) == 1


@pytest.mark.parametrize("amplify", [False, True])
def test_all_that_is_sent_keeps_to_the_line(amplify, rng):
    rows = states(rng, 2, 8 if amplify else 32)
    plan, device = plp.pgm(rows, method="synthesis", coupling="line", eps=0.2), Queue(5)
    assert plan.run(rows[0], device=device, shots=500, amplify=amplify).probabilities.argmax() == 0
    pairs = [gate.wires for gate in device.calls[-1][0].operations if len(gate.wires) > 1]
    assert all(abs(a - b) == 1 for a, b in pairs) and (amplify or len(pairs) <= plan.resources().cnots + 15)


def test_a_tensor_network_is_sent_gates_alone(rng):
    """A mock of ``lightning.tensor``, which needs a GPU. By its source, that device truncates large matrices."""

    class LightningTensor(Queue):
        __module__ = "pennylane_lightning.lightning_tensor.lightning_tensor"

    matrix, device = unitary(rng, 4), LightningTensor(4)
    assert distance(plp.polar(matrix).run(np.eye(4), device=device).amplitudes.T, matrix) < 1e-6
    assert {gate.name for tapes in device.calls for tape in tapes for gate in tape.operations} <= ELEMENTARY


def test_a_noisy_run_that_cannot_fit_is_refused():
    plan = plp.pgm(np.eye(2, 2**17), method="synthesis")
    with pytest.raises(plp.TooLargeError):
        plan.run(np.eye(1, 2**17)[0], noise_model=cnot_noise(0.01))


@pytest.mark.slow
def test_the_map_of_a_whole_chip_comes_with_a_warning(plan):
    chip = CouplingMap.from_line(133)
    with pytest.warns(UserWarning, match="133 qubits, and the plan takes qubits 0 to 2"):
        assert plp.pgm(ROWS, method="synthesis", coupling=chip).to_openqasm() == plan.to_openqasm()
    with pytest.warns(UserWarning, match="133 qubits.*hardware="):
        plan.shorten(max_cnots=1, coupling=chip)
