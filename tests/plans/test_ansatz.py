"""A plan's circuit with free angles."""

import pickle

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from qiskit import qasm2

import pl_polar as plp
from tests.processes import brick_wall, overlap, pairs_of, product_inputs, simulated
from tests.support import states, unitary


def matrix_of(circuit, weights):
    return qml.matrix(circuit, wire_order=circuit.wires)(weights)


@pytest.mark.parametrize("kind", ["synthesis", "sequential", "shortened", "identity", "qsvt", "routed"])
def test_it_equals_the_plans_operator_with_its_phase(kind, rng):
    plan = {
        "synthesis": lambda: plp.polar(unitary(rng, 8), method="synthesis").on(["a", (0, 1), 7]),
        "sequential": lambda: plp.pgm(qml.AngleEmbedding(rng.normal(size=(3, 5)), range(5)), method="sequential"),
        "shortened": lambda: plp.pgm(states(rng, 4, 8)).shorten(max_cnots=3),
        "identity": lambda: plp.polar(1j * np.eye(4), method="shortest"),
        "qsvt": lambda: plp.polar(np.diag([1, 0.9]), eps=0.1),
        "routed": lambda: plp.polar(unitary(rng, 4), method="shortest", coupling=[(1, 0)]),
    }[kind]()
    circuit, weights = plan.ansatz()
    circuit = pickle.loads(pickle.dumps(circuit))
    assert weights.shape == (3 * len(plan.wires) + 6 * plan.resources().cnots + 1,)
    assert matrix_of(circuit, weights) == pytest.approx(qml.matrix(plan.op(), wire_order=plan.wires), abs=1e-10)
    assert matrix_of(circuit, np.array([0 * weights, weights]))[1] == pytest.approx(matrix_of(circuit, weights))
    with pytest.raises(ValueError, match="weights has shape"):
        circuit(weights[1:])


def test_the_export_takes_trained_weights_and_refuses_others(rng):
    circuit, weights = plp.polar(unitary(rng, 4), method="shortest").on(["a", 3]).ansatz()
    text = circuit.to_openqasm(torch.tensor(weights, requires_grad=True), measure=True)
    assert qasm2.loads(text, strict=True).count_ops()["measure"] == 2
    for wrong in (weights[1:], [weights, weights], 1j * weights):
        with pytest.raises(ValueError, match="real angles"):
            circuit.to_openqasm(wrong)


@pytest.mark.parametrize(
    "gate", [np.eye(2), [[0, 1], [1, 0]], np.array([[1, 1], [1, -1]]) / np.sqrt(2), np.diag([1, 1j])]
)
def test_no_direction_is_lost_at_special_gates(gate):
    circuit, weights = plp.polar(gate, method="shortest").ansatz()
    slopes = [
        (matrix_of(circuit, weights + 1e-6 * step) - matrix_of(circuit, weights)).ravel() / 1e-6 for step in np.eye(4)
    ]
    assert np.linalg.svd(np.array(slopes).view(float), compute_uv=False).min() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize("interface", ["autograd", "torch", "jax", "layer"])
def test_gradients_agree_with_finite_differences(device, interface, rng):
    circuit, weights = plp.polar(unitary(rng, 4)).shorten(max_cnots=2).ansatz()

    @qml.qnode(qml.device(device, wires=2))
    def energy(inputs, weights):
        qml.AngleEmbedding(inputs, range(2))
        circuit(weights)
        return qml.expval(qml.X(0) @ qml.Z(1) + qml.Y(1))

    x, steps = np.array([0.3, 0.8]), 1e-6 * np.eye(len(weights))
    expected = [(energy(x, weights + step) - energy(x, weights - step)) / 2e-6 for step in steps]
    if interface == "autograd":
        found = qml.grad(lambda w: energy(x, w))(qml.numpy.array(weights))
    elif interface == "jax":
        found = jax.grad(lambda w: energy(x, w))(jax.numpy.array(weights))
    elif interface == "torch":
        found = torch.autograd.functional.jacobian(lambda w: energy(x, w), torch.tensor(weights))
    else:
        layer = qml.qnn.TorchLayer(energy, {"weights": weights.shape}, {"weights": torch.tensor(weights)})
        layer(torch.tensor(x)).backward()
        found = layer.weights.grad
    assert np.asarray(found) == pytest.approx(expected, abs=2e-5)


def test_a_wide_plan_hands_its_circuit_on():
    inputs, outputs = pairs_of(brick_wall(16, 1), product_inputs(16, 4, 1))
    circuit, weights = plp.procrustes(inputs, outputs).shorten(max_loss=1e-6).ansatz()
    gates = [gate for gate in qml.tape.make_qscript(circuit)(weights) if gate.name != "GlobalPhase"]
    found = np.exp(-1j * weights[-1]) * overlap(simulated(outputs[0], 16), simulated([*inputs[0], *gates], 16))
    assert found == pytest.approx(1, abs=1e-5)


def test_a_very_long_circuit_is_refused(rng):
    with pytest.raises(plp.TooLargeError, match="20,000"):
        plp.polar(rng.normal(size=(16, 16))).ansatz()
