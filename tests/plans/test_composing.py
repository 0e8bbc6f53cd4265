"""Two plans in one circuit must not share an extra wire that the first may leave set."""

import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp

PROJECTOR = plp.polar([[1, 0], [0, 0]])


def success(plan, *steps, start=qml.X):
    @qml.qnode(qml.device("default.qubit"))
    def circuit():
        start(0)
        for step in steps:
            step()
        return qml.probs(wires=plan.flag_wires or plan.wires)

    return circuit()[0]


@pytest.mark.parametrize("first", ["op", "gates"])
@pytest.mark.parametrize("second", ["op", "gates"])
@pytest.mark.parametrize(
    "plan",
    [
        PROJECTOR,
        plp.procrustes([[1, 0]], [[1, 0]], method="synthesis"),
        plp.channel([np.diag([1, 0.5])]),
        plp.channel(qml.AmplitudeDamping(0.3, 0)),
    ],
)
def test_a_second_call_on_the_same_wires_is_refused(plan, first, second):
    with pytest.raises(ValueError, match=r"needs the wires .* plan\.on\("):
        success(plan, getattr(plan, first), lambda: qml.RX(0.1, 0), qml.Barrier, getattr(plan, second))


def test_the_remedies_work():
    other = PROJECTOR.on(PROJECTOR.input_wires, "w")
    assert success(other, PROJECTOR.op, other.op) == pytest.approx(0, abs=1e-9)

    def reset():
        for wire in PROJECTOR.flag_wires:
            qml.measure(wire, reset=True)

    assert success(PROJECTOR, PROJECTOR.op, reset, PROJECTOR.op) == pytest.approx(0, abs=1e-9)


def test_what_leaves_no_flag_set_is_allowed():
    op, unitary = PROJECTOR.op, plp.polar([[2, 1], [0, 1]], eps=1e-9)

    def postselect():
        for wire in PROJECTOR.flag_wires:
            qml.measure(wire, postselect=0)

    assert success(unitary, unitary.op, unitary.op) == pytest.approx(1, abs=1e-4)
    assert success(PROJECTOR, op, postselect, op, start=qml.Hadamard) == pytest.approx(1)
    for undo in (qml.adjoint(op), lambda: qml.adjoint(op()), lambda: list(map(qml.adjoint, PROJECTOR.gates()[::-1]))):
        assert success(PROJECTOR, op, undo) == pytest.approx(1)
        assert success(PROJECTOR, op, undo, op) == pytest.approx(0, abs=1e-9)
    assert success(PROJECTOR, op, lambda: qml.Reflection(op())) == pytest.approx(0, abs=1e-9)
