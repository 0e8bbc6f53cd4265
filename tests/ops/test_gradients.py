import numpy as np
import pennylane as qml
import pytest
import torch

import pl_polar as plp
from tests.ops.examples import build
from tests.support import gaussian, unitary

THETA = np.array([0.3, -0.8, 1.1])
PROBLEMS = ["polar/dilation", "polar/block_encode", "procrustes/reflection", "pgm/direct", "circuits/direct"]
METHODS = [
    ("default.qubit", "backprop"),
    ("default.qubit", "adjoint"),
    ("lightning.qubit", "best"),
    ("lightning.qubit", "adjoint"),
    ("lightning.qubit", "parameter-shift"),
    ("polar.qubit", "backprop"),
    ("polar.qubit", "adjoint"),
    ("polar.qubit", "parameter-shift"),
]


def around(plan, device, method, wrap=lambda op: op, extra=(), **options):
    @qml.qnode(qml.device(device, wires=[*plan.wires, *extra], **options), diff_method=method)
    def circuit(theta):
        for wire in extra:
            qml.Hadamard(wire)
        qml.RY(theta[0], plan.input_wires[-1])
        qml.RZ(theta[1], plan.input_wires[-1])
        wrap(plan.op())
        qml.RX(theta[2], plan.output_wires[-1])
        return qml.expval(qml.Z(plan.output_wires[-1]))

    return circuit


def finite_differences(plan, **options):
    circuit = around(plan, "lightning.qubit", None, **options)
    slopes = np.array([circuit(THETA + step) - circuit(THETA - step) for step in 1e-5 * np.eye(3)]) / 2e-5
    assert np.abs(slopes).min() > 1e-4
    return slopes


def torch_gradient(circuit):
    theta = torch.tensor(THETA, requires_grad=True)
    circuit(theta).backward()
    return theta.grad.numpy()


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(("device", "method"), METHODS)
def test_each_method_agrees_with_finite_differences(name, device, method):
    plan = build(name, eps=0.1).plan
    circuit, expected = around(plan, device, method), finite_differences(plan)
    assert torch_gradient(circuit) == pytest.approx(expected, abs=1e-6)
    assert qml.grad(circuit)(qml.numpy.array(THETA)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["polar/dilation", "procrustes/reflection", "pgm/direct"])
def test_parameter_shift_with_shots(name):
    plan = build(name, eps=0.1).plan
    circuit = qml.set_shots(around(plan, "lightning.qubit", "parameter-shift", seed=1), 40_000)
    assert torch_gradient(circuit) == pytest.approx(finite_differences(plan), abs=4 / np.sqrt(80_000))


WRAPPERS = {
    "adjoint": lambda op: qml.adjoint(op),
    "Conditioned": lambda op: plp.ops.Conditioned(op, ["c", "d"], [1, 0]),
    "ctrl": lambda op: qml.ctrl(op, "c"),
    "ctrl on 0 of adjoint": lambda op: qml.ctrl(qml.adjoint(op), "c", control_values=[0]),
    "ctrl on two": lambda op: qml.ctrl(op, ["c", "d"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("device", ["lightning.qubit", "polar.qubit"])
def test_the_default_method_under_adjoint_and_control(wrapper, device, graph):
    plan, options = (
        build("procrustes/reflection", eps=0.5).plan,
        {"wrap": WRAPPERS[wrapper], "extra": ["c", "d"]},
    )
    circuit = around(plan, device, "best", **options)
    assert torch_gradient(circuit) == pytest.approx(finite_differences(plan, **options), abs=1e-6)


def test_gates_that_lightning_mishandles_are_replaced_in_a_users_encoding(rng):
    def encode():
        qml.BlockEncode(gaussian(rng, 2, 2) / 4, wires=["a", 0])
        qml.DiagonalQubitUnitary(np.exp(1j * np.arange(4)), wires=["a", 0])
        qml.PCPhase(0.3, dim=1, wires=["a", 0])
        qml.ControlledQubitUnitary(unitary(rng, 2), wires=["a", 0])
        qml.CRot(0.1, 0.2, 0.3, wires=["a", 0])

    plan = plp.polar(plp.BlockEncoding(encode, [0], ["a"], 1), eps=0.3)
    assert torch_gradient(around(plan, "lightning.qubit", "adjoint")) == pytest.approx(
        finite_differences(plan), abs=1e-6
    )


def test_a_traced_array_is_refused():
    with pytest.raises(TypeError, match="A is being differentiated"):
        qml.grad(lambda matrix: plp.polar(matrix).alpha)(qml.numpy.eye(2))
