"""States whose parameters are trainable in ways that could give a wrong gradient without a word."""

import jax
import numpy as np
import pennylane as qml
import pytest
import torch

import pl_polar as plp

DEVICE = qml.device("polar.qubit")


def differences(function, point, step=1e-5):
    return [(function(point + each) - function(point - each)) / (2 * step) for each in step * np.eye(len(point))]


def by_shortest(w):
    qml.RY(w[0], 0)
    plan = plp.pgm([qml.RY(w[0], 0), qml.RY(w[1], 0)], method="shortest")
    plan.op()
    return qml.probs(wires=plan.flag_wires + plan.output_wires)


def test_shortest_gives_a_plain_call_and_a_differentiated_call_the_same_circuit():
    qnode, w = qml.QNode(by_shortest, DEVICE), qml.numpy.array([0.3, 1.4])
    jacobian = qml.jacobian(qnode)(w)
    assert jacobian.shape == (len(qnode(w)), 2) and jacobian[1] == pytest.approx([0.2131, -0.2131], abs=1e-4)
    weights = torch.tensor([0.3, 1.4], requires_grad=True)
    with torch.no_grad():
        assert len(qnode(weights)) == len(jacobian)
    assert qnode(jax.numpy.array([0.3, 1.4])) == pytest.approx(qnode(w), abs=1e-6)


def test_a_view_through_a_custom_function_keeps_its_own_gradient():
    class Reversed(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            return x.view_as(x)

        @staticmethod
        def backward(context, gradient):
            return -gradient

    @qml.qnode(DEVICE)
    def circuit(a, b):
        plan = plp.pgm([qml.RY(a, 0), qml.RX(b, 0)])
        plan.op()
        return qml.probs(wires=plan.flag_wires + plan.output_wires)

    gradients = []
    for copy in (lambda x: x, torch.clone):
        a = torch.tensor(0.8, dtype=torch.float64, requires_grad=True)
        circuit(a, copy(Reversed.apply(a)))[0].backward()
        gradients.append(a.grad.item())
    assert abs(gradients[1]) > 0.1 and gradients[0] == pytest.approx(gradients[1])


def with_state(prepare):
    @qml.qnode(DEVICE)
    def circuit(w):
        plan = plp.pgm([lambda: prepare(w), qml.Hadamard(0) @ qml.Hadamard(1)], sigma_min=0.2)
        plan.op()
        return qml.probs(wires=plan.flag_wires + plan.output_wires)

    return lambda w: circuit(w)[0]


@pytest.mark.parametrize("interface", ["autograd", "torch"])
def test_a_state_with_an_amplitude_of_zero(interface):
    value = with_state(lambda w: qml.StatePrep(w, [0, 1], normalize=True))

    def gradient(point):
        if interface == "autograd":
            return qml.grad(value)(qml.numpy.array(point))
        return torch.autograd.functional.jacobian(value, torch.tensor(point)).numpy()

    point = np.array([0.6, 0.1, -0.3, 0.8])
    assert gradient(point) == pytest.approx(differences(value, point), abs=1e-4)
    with pytest.raises(ValueError, match="amplitude"):
        gradient(np.array([0.6, 0.0, 0.0, 0.8]))


def test_a_gate_that_cannot_be_trained_is_named():
    value = with_state(lambda w: qml.SpecialUnitary(w, 0))
    with pytest.raises((ValueError, TypeError), match="SpecialUnitary"):
        qml.grad(value)(qml.numpy.array([0.3, 0.5, 0.1]))
