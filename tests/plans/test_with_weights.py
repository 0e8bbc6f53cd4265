"""Trained weights as a plan again, and batches on their way to a sampler and back."""

import pickle

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit_aer.noise import NoiseModel
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import pl_polar as plp
from tests.support import slow

STATES = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 3)))[0].T + 0.3
STATES /= np.linalg.norm(STATES, axis=1, keepdims=True)


def _chip(entangler):
    return plp.Hardware([(0, 1), (2, 1)], entangler=entangler, gate_error=0.02, readout_error=0.03, pulse_error=0.002)


PLANS = {
    "qsvt": lambda: plp.polar([[2, 1], [0, 1]], eps=1e-2),
    "flags": lambda: plp.pgm(STATES, method="synthesis").on([*"ab"], "w"),
    "measurement": lambda: plp.pgm(STATES).shorten(hardware=_chip("ECR"), max_cnots=1),
    "state": lambda: plp.prepare(STATES[0]).shorten(hardware=_chip("IsingXX")),
    "free phases": lambda: plp.procrustes(STATES, STATES[::-1], phases="free").shorten(hardware=_chip("CZ")),
    "channel": lambda: plp.channel(qml.AmplitudeDamping(0.3, 0)).shorten(),
}


@pytest.mark.parametrize("name", PLANS)
def test_the_plan_has_the_circuit_of_the_ansatz(name, rng):
    plan = PLANS[name]()
    circuit, weights = plan.ansatz()
    same = plan.with_weights(weights)
    assert same.score == pytest.approx(plan.score, abs=plan.eps)
    if plan.method == "fitted":
        assert same.loss == pytest.approx(plan.loss) and len(same.tradeoff) == len(plan.tradeoff)
    if plan._program.placed:
        assert same.expected_score == pytest.approx(plan.expected_score) and same.placement == plan.placement
    weights += 0.1 * rng.normal(size=len(weights))
    new, wanted = plan.with_weights(torch.tensor(weights)), qml.matrix(circuit, wire_order=plan.wires)(weights)
    weights[:] = 0
    new = pickle.loads(pickle.dumps(new))
    assert (new.wires, new.output_wires, type(new)) == (plan.wires, plan.output_wires, type(plan))
    assert qml.matrix(new.op(), wire_order=plan.wires) == pytest.approx(wanted) and new.score < plan.score
    assert new.shorten(max_cnots=1).resources().cnots <= 1 or name == "state"


@pytest.mark.parametrize("name", ["flags", "measurement"])
def test_the_readings_keep_their_meaning(name, rng):
    plan = PLANS[name]()
    circuit, weights = plan.ansatz()
    new = plan.with_weights(weights := weights + rng.normal(size=len(weights)))
    matrix = qml.matrix(circuit, wire_order=plan.wires)(weights)[:, :: 2 ** (len(plan.wires) - 2)]
    outcomes = plan.decode([f"{k:0{len(plan.wires)}b}" for k in range(len(matrix))])
    wanted = np.abs(STATES @ matrix.T) ** 2 @ (outcomes[:, None] == np.arange(4))
    assert new.confusion() == pytest.approx(wanted) and new.score == pytest.approx(np.trace(wanted) / 3)
    if name == "measurement":
        noisy = new.run(STATES, noise_model=_chip("ECR")).probabilities
        assert new.expected_score == pytest.approx(np.trace(noisy) / 3)


def _product(angles):
    return [qml.RY(angle, wire) for wire, angle in enumerate(angles)]


@pytest.mark.parametrize("options", [{"max_cnots": 0}, slow(None)])
def test_a_wide_measurement_keeps_its_decoder(options, rng):
    states = [_product(row) for row in 0.3 * rng.normal(size=(2, 16))]
    plan = plp.pgm(states, method="sequential")
    plan = plan if options is None else plan.shorten(**options)
    weights = plan.ansatz()[1]
    assert plan.with_weights(weights).score == pytest.approx(plan.score, abs=1e-6)
    new = plan.with_weights(weights + 0.1 * rng.normal(size=len(weights)))
    assert new.confusion() == pytest.approx(new.run(states, shots=4000, seed=0).probabilities, abs=0.04)


def test_a_wide_state_gets_its_new_score(rng):
    state = [*_product(rng.normal(size=16)), *(qml.CNOT([wire, wire + 1]) for wire in range(15))]
    plan = plp.prepare(state)
    circuit, weights = plan.ansatz()
    weights += 0.05 * rng.normal(size=len(weights))
    ops, device = qml.tape.make_qscript(circuit)(weights).operations, qml.device("lightning.qubit", wires=16)
    found, wanted = qml.execute([qml.tape.QuantumScript(own, [qml.state()]) for own in (ops, state)], device)
    assert plan.with_weights(weights).score == pytest.approx(abs(np.vdot(found, wanted)) ** 2, abs=1e-6)


def test_a_gradient_through_the_copy_is_refused():
    plan = plp.prepare([0.6, 0.8])
    weights = plan.ansatz()[1]

    @qml.qnode(qml.device("default.qubit"))
    def qnode(weights):
        plan.with_weights(weights).op()
        return qml.expval(qml.Z(0))

    for gradient in (
        lambda: qnode(torch.tensor(weights, requires_grad=True)).backward(),
        lambda: qml.grad(qnode)(qml.numpy.array(weights)),
        lambda: jax.grad(qnode)(jax.numpy.array(weights)),
    ):
        with pytest.raises(TypeError, match=r"ansatz\(\)"):
            gradient()
    for wrong in (weights[1:], weights * np.nan, [weights] * 2):
        with pytest.raises(ValueError, match="weights"):
            plan.with_weights(wrong)


def test_trained_weights_run_on_a_chip_as_expected(rng):
    backend = FakeManilaV2()
    plan = plp.pgm(STATES).shorten(hardware=backend, max_cnots=2)
    weights = plan.ansatz()[1]
    trained = plan.with_weights(weights + 0.2 * rng.normal(size=len(weights)))
    basis = [np.eye(4)[k] for k in range(4)]
    assert len(trained.to_qiskit(basis)) == 4
    expected = trained.run(STATES, noise_model=NoiseModel.from_backend(backend)).probabilities
    assert trained.expected_score == pytest.approx(np.trace(expected) / 3, abs=0.015)
    sampler = SamplerV2(backend, options={"simulator": {"seed_simulator": 0}})
    results = sampler.run(trained.to_qiskit(STATES), shots=4000).result()
    outcomes = trained.decode([result.data.meas for result in results])
    assert (outcomes == np.arange(3)[:, None]).mean() == pytest.approx(trained.expected_score, abs=0.04)


def test_batches_become_lists_and_sweeps_keep_their_axes():
    plan = plp.pgm(np.eye(4), method="shortest")
    flips = np.pi * np.array([[0, 1], [1, 0], [1, 1]])
    for batch in (
        np.eye(4)[1:],
        qml.AngleEmbedding(flips, [0, 1]),
        _product(flips.T),
        [_product(row) for row in flips],
    ):
        results = StatevectorSampler().run(plan.to_qiskit(batch), shots=2).result()
        assert plan.decode([result.data.meas for result in results]).tolist() == [[1, 1], [2, 2], [3, 3]]
    circuit = (measuring := plan.to_qiskit(_product([np.pi, 0]))).copy_empty_like()
    circuit.rx(Parameter("angle"), 1)
    (result,) = StatevectorSampler().run([(circuit.compose(measuring), [[[0]], [[np.pi]]])], shots=3).result()
    assert plan.decode(result.data.meas).tolist() == [[[2] * 3], [[3] * 3]]


def test_shortening_a_trained_plan_keeps_its_circuit_or_says_that_it_does_not():
    plan = plp.prepare([1, 0, 0, 1], normalize=True).shorten()
    trained = plan.with_weights(plan.ansatz()[1] + 0.5)
    assert trained.shorten().run().amplitudes == pytest.approx(trained.run().amplitudes, abs=1e-5)
    with pytest.warns(UserWarning, match="does not keep what the weights were trained for"):
        assert trained.shorten(max_cnots=1).score == pytest.approx(1)
