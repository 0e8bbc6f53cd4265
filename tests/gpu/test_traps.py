"""The traps of ``lightning.gpu`` that the library steps around, and that the mock has the same ones."""

import numpy as np
import pennylane as qml
import pytest

from tests.devices.doubles import CachingDouble
from tests.support import unitary

pytestmark = pytest.mark.gpu


def on_each_device(circuit, wires, gradient):
    """What the card, its mock and ``default.qubit`` give."""
    devices = qml.device("lightning.gpu", wires=wires), CachingDouble(wires=wires), qml.device("default.qubit")
    qnodes = [qml.QNode(circuit, device) for device in devices]
    return [(qml.grad(qnode) if gradient else qnode)(qml.numpy.array(0.4)) for qnode in qnodes]


@pytest.mark.parametrize("is_controlled", [False, True])
def test_the_adjoint_method_confuses_stock_matrices(is_controlled, rng):
    matrices = [unitary(rng, 4) for _ in range(2)]

    def circuit(theta):
        qml.Hadamard(2)
        qml.RY(theta, 0)
        for matrix in matrices:
            qml.ControlledQubitUnitary(matrix, [2, 0, 1]) if is_controlled else qml.QubitUnitary(matrix, [0, 1])
        return qml.expval(qml.Z(0))

    card, mock, right = on_each_device(circuit, 3, gradient=True)
    assert abs(card - right) > 0.01 and card == pytest.approx(mock)


def test_a_run_confuses_stock_matrices_that_print_alike():
    first, second = np.eye(64), np.eye(64)[[*range(16), *range(32, 48), *range(16, 32), *range(48, 64)]]

    def circuit(theta):
        qml.RY(theta, 0)
        qml.QubitUnitary(first, range(6))
        qml.QubitUnitary(second, range(6))
        return qml.expval(qml.Z(0))

    card, mock, right = on_each_device(circuit, 6, gradient=False)
    assert abs(card - right) > 0.01 and card == pytest.approx(mock)
