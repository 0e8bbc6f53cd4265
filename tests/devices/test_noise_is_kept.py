"""No noise is dropped or doubled, whatever describes it and however the circuit is run."""

import itertools

import numpy as np
import pennylane as qml
import pytest
import qiskit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator, noise

import pl_polar as plp
from tests.aer import aer_noise
from tests.support import sample_of, states, unitary

ROWS = states(np.random.default_rng(5), 3, 3)
FLIP_TARGET = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.BitFlip(0.1, op.wires[1])})
MODELS = {
    "hardware": plp.Hardware(gate_error=0.01, readout_error=(0.2, 0.05), pulse_error=0.002),
    "trap": plp.Hardware(entangler="IsingXX", gate_error=0.01, readout_error={0: 0.1, 1: 0.3}),
    "aer": aer_noise(0.01, (0.2, 0.05)),
    "pennylane": FLIP_TARGET
    + qml.NoiseModel({}, {qml.noise.wires_in([0, 1]): qml.noise.partial_wires(qml.BitFlip, 0.2)}),
}
PLANS = {
    "unitary": lambda: plp.polar(ROWS, method="synthesis"),
    "flagged": lambda: plp.procrustes(ROWS[:2], ROWS[1:], method="synthesis"),
    "qsvt": lambda: plp.polar(ROWS, eps=0.5, sigma_min=0.9),
    "measurement": lambda: plp.pgm(ROWS, method="synthesis"),
    "unambiguous": lambda: plp.unambiguous_measurement(ROWS[:2]),
    "channel": lambda: plp.channel([0.6 * np.eye(3), 0.7 * np.eye(3)[::-1]]),
    "shortened": lambda: plp.lowdin(ROWS).shorten(max_cnots=1),
}
INPUTS = {
    "vector": {"x": ROWS[0]},
    "batch": {"x": ROWS},
    "mixed": {"density_matrix": np.diag([0.2, 0.3, 0.5])},
}


@pytest.mark.parametrize(("model", "plan", "x"), sample_of(list(itertools.product(MODELS, PLANS, INPUTS)), 16, 68))
def test_probabilities_are_the_limit_of_the_counts(model, plan, x):
    plan, options = PLANS[plan](), INPUTS[x] | {"noise_model": MODELS[model]}
    device = qml.device("default.mixed", wires=plan.wires, seed=0)
    counted = plan.run(**options, device=device, shots=40_000).probabilities
    assert plan.run(**options).probabilities == pytest.approx(counted, abs=0.012)
    assert plan.run(**options, shots=40_000, seed=0).probabilities == pytest.approx(counted, abs=0.017)


@pytest.mark.parametrize("model", [plp.Hardware(readout_error=0.2), aer_noise(0, 0.2)])
def test_a_misreading_changes_the_probabilities_and_not_the_state(model):
    plan = plp.polar(np.eye(2), method="shortest")
    assert plan.run([1, 0], noise_model=model).probabilities == pytest.approx([0.8, 0.2, 0])
    assert plan.run([0.6, 0.8], noise_model=model).density_matrix == pytest.approx(np.outer([0.6, 0.8], [0.6, 0.8]))


@pytest.mark.parametrize(
    "noisy",
    [
        lambda qnode: qml.add_noise(qnode, FLIP_TARGET),
        lambda qnode: qml.add_noise(qnode, FLIP_TARGET, level="device"),
        lambda qnode: qnode.update(device=qml.add_noise(qnode.device, FLIP_TARGET)),
        lambda qnode: qml.noise.insert(qnode, qml.BitFlip, 0.02),
        lambda qnode: qml.add_noise(qml.noise.fold_global(qnode, 3), FLIP_TARGET),
    ],
)
@pytest.mark.parametrize("name", ["qsvt", "flagged", "measurement"])
def test_the_noise_transforms_find_the_same_gates_in_the_operator(noisy, name, graph):
    plan = PLANS[name]()

    def probabilities(apply):
        def circuit():
            qml.RY(0.5, 1)
            apply()
            return qml.probs(wires=plan.wires)

        return qml.QNode(circuit, qml.device("default.mixed", wires=plan.wires))

    found = noisy(probabilities(plan.op))()
    assert found == pytest.approx(noisy(probabilities(plan.gates))(), abs=1e-9)
    assert np.abs(found - probabilities(plan.op)()).max() > 0.01


def test_a_flip_after_the_cnot_of_a_bell_pair():
    plan = plp.prepare([qml.Hadamard(0), qml.CNOT([0, 1])])
    after_cz = qml.NoiseModel({qml.noise.op_eq(qml.CZ): lambda op, **_: qml.DepolarizingChannel(0.15, op.wires[1])})

    @qml.qnode(qml.device("default.mixed", wires=2))
    def parity(op):
        op()
        return qml.expval(qml.Z(0) @ qml.Z(1))

    assert qml.add_noise(parity, FLIP_TARGET)(plan.op) == pytest.approx(0.8)
    assert qml.add_noise(parity, after_cz)(plan.shorten(hardware=plp.Hardware(entangler="CZ")).op) == pytest.approx(0.8)


def two_qubit_errors(name, *pairs):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.01, 1), "sx")
    for place, pair in enumerate(pairs):
        model.add_quantum_error(noise.depolarizing_error(0.1 + place / 100, 2), name, pair)
    return model


def test_a_cnot_that_the_model_would_leave_noiseless_is_refused(rng):
    matrix, model = unitary(rng, 8), two_qubit_errors("cx", (0, 1), (1, 2))
    with pytest.raises(ValueError, match="coupling="):
        plp.polar(matrix, method="synthesis").run(np.ones(8), noise_model=model)
    plan = plp.polar(matrix, method="synthesis", coupling=[(0, 1), (1, 2)])
    assert np.linalg.norm(plan.run(np.ones(8), noise_model=model).density_matrix) < 0.6
    with pytest.raises(ValueError, match="iswap, cannot fire"):
        plan.run(np.ones(8), noise_model=two_qubit_errors("iswap", (0, 1), (1, 2)))


def test_a_model_with_errors_of_reset_and_readout_alone():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 1), "reset")
    model.add_all_qubit_readout_error([[0.8, 0.2], [0.2, 0.8]])
    plan = plp.pgm(np.eye(4), method="synthesis")
    assert plan.run(np.eye(4)[0], noise_model=model).probabilities[0] == pytest.approx(0.64)


@pytest.mark.parametrize("singles", [["rx", "rz"], ["r"], ["ry", "rz"], ["sx", "x", "rz"], ["u"]], ids=str)
def test_a_backends_model_gives_aers_answer_for_the_exported_circuit(singles, rng):
    target = GenericBackendV2(2, ["cz", *singles], seed=0).target
    for name, qubit in itertools.product(set(singles) - {"rz"}, range(2)):
        target.update_instruction_properties(name, (qubit,), qiskit.transpiler.InstructionProperties(error=0.02))
    backend = AerSimulator(target=target)
    model = noise.NoiseModel.from_backend(backend, readout_error=False, thermal_relaxation=False)
    short = plp.polar(unitary(rng, 4)).shorten(hardware=target, max_loss=1e-9)
    circuit = short.to_qiskit(measure=False)
    circuit.save_probabilities(short.placement[::-1])
    expected = AerSimulator(method="density_matrix", noise_model=model).run(circuit).result().data()["probabilities"]
    found = short.run(np.eye(4)[0], noise_model=model).probabilities
    assert found[:4] == pytest.approx(expected, abs=1e-7)
    assert np.abs(found - short.run(np.eye(4)[0]).probabilities).max() > 0.02


@pytest.mark.parametrize("turn", ["rx", "ry"])
def test_a_model_with_one_kind_of_pulse_finds_it_in_any_plan(turn):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 1), turn)
    for gate in (qml.RX(np.pi, 0), qml.RY(np.pi, 0), qml.X(0)):
        assert plp.prepare(gate).run(noise_model=model).probabilities[1] == pytest.approx(0.95)


def test_every_level_of_add_noise_sees_the_gates_or_is_refused(device):
    plan, drift = PLANS["qsvt"](), qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.RX(0.1, op.wires[1])})

    @qml.qnode(qml.device(device, wires=plan.wires), diff_method=None)
    def circuit(apply):
        apply()
        return qml.probs()

    expected = qml.add_noise(circuit, drift)(plan.gates)
    assert qml.add_noise(circuit, drift, level="device")(plan.op) == pytest.approx(expected)
    for level in ("top", "gradient"):
        with pytest.raises(ValueError, match=r"plan\.gates\(\)"):
            qml.add_noise(circuit, drift, level=level)(plan.op)
        assert qml.add_noise(circuit, drift, level=level)(plan.gates) == pytest.approx(expected)
