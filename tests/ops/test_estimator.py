import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp


def t_gates(circuit):
    found = qml.estimator.estimate(circuit)
    return (found() if callable(found) else found).gate_counts.get("T", 0)


@pytest.mark.parametrize(("gate", "count"), [(qml.Hadamard(0), 0), (qml.CZ([0, 1]), 0), (qml.Toffoli([0, 1, 2]), 7)])
def test_rotations_by_multiples_of_a_quarter_of_pi_are_clifford_and_t_gates(gate, count):
    plan = plp.polar(gate.matrix(), method="synthesis")
    transformed = plp.synthesize(lambda: qml.QubitUnitary(gate.matrix(), gate.wires) and None)
    assert [t_gates(each) for each in (plan.op(), plan.gates, qml.adjoint(plan.op()), transformed)] == [count] * 4


def test_the_users_own_rotations_are_counted_as_before():
    assert t_gates(qml.RZ(np.pi, 0)) == t_gates(qml.RZ(1.0, 0)) > 1


def test_the_users_oracle_and_our_controlled_gates_are_counted_as_what_they_are():
    words = [qml.Z(k) @ qml.Z(k + 1) for k in range(9)] + [qml.X(k) for k in range(10)]
    oracle = qml.PrepSelPrep(qml.dot(np.linspace(0.5, 1, 19), words), control=range(10, 15))
    plan = plp.polar(plp.BlockEncoding(oracle, range(10), range(10, 15), 15), sigma_min=1, eps=0.01)
    query, ours = (qml.estimator.estimate(op).gate_counts for op in (oracle, plan.op()))
    assert 1 < ours["T"] / (plan.degree * query["T"]) < 1.1
    assert ours["Toffoli"] > plan.degree * query["Toffoli"]
