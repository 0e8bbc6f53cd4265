from collections import Counter

import numpy as np
import pennylane as qml
import pytest
import qiskit.qasm2
import scipy.linalg
from qiskit.quantum_info import Statevector

import pl_polar as plp
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.export.resources import count_resources
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.controlled_rotation import ControlledRotation
from pl_polar.ops.gates.unitary import Unitary
from pl_polar.ops.oracles.cascade import Cascade
from tests.ops.examples import NAMES, build
from tests.support import distance, final_state, gaussian, oracle_calls, states, unitary, unrolled


def cnots(gates):
    return sum(gate.name == "CNOT" for gate in gates)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES)
def test_pennylane_decomposes_to_one_qubit_gates_and_cnots(name, graph, rng):
    plan = build(name, eps=0.5).plan
    gate_set = {"CNOT", "RX", "RY", "RZ", "GlobalPhase"}
    [tape], _ = qml.transforms.decompose(qml.tape.QuantumScript([plan.op()]), gate_set=gate_set)
    assert {op.name for op in tape} <= gate_set
    assert cnots(tape) == plan.resources().cnots
    start = states(rng, 1, 2 ** len(plan.wires))[0]
    whole, gates = (final_state("lightning.qubit", plan.wires, ops, start) for ops in ([plan.op()], tape))
    assert distance(whole, gates) < 1e-10


@pytest.mark.parametrize("name", NAMES)
def test_qiskit_reads_and_reproduces_the_export(name, rng):
    plan = build(name, eps=0.3).plan
    circuit = qiskit.qasm2.loads(plan.to_openqasm(), strict=True)
    counts, cost = Counter(circuit.count_ops()), plan.resources()
    assert (counts["cx"], counts["rx"] + counts["ry"] + counts["rz"]) == (cost.cnots, cost.rotations)
    assert (circuit.num_qubits, counts["measure"]) == (cost.qubits, 0)
    start = states(rng, 1, 2**cost.qubits)[0]
    theirs = Statevector(start).evolve(circuit.reverse_bits()).probabilities()
    assert theirs == pytest.approx(
        np.abs(final_state("lightning.qubit", plan.wires, [plan.op()], start)) ** 2, abs=1e-11
    )


def test_the_export_measures_when_asked_and_refuses_to_be_huge(rng):
    assert qiskit.qasm2.loads(plp.polar([[1]]).to_openqasm(measure=True), strict=True).count_ops()["measure"] == 3
    with pytest.raises(plp.TooLargeError, match="sigma_min"):
        plp.polar(gaussian(rng, 256, 256), eps=0.01).to_openqasm()


@pytest.mark.parametrize("name", NAMES)
def test_state_preparations_are_the_oracle_calls(name):
    plan = build(name, eps=0.3).plan
    assert oracle_calls(plan.op()) == plan.resources().state_preparations


@pytest.mark.parametrize("rotation", [qml.RY, qml.RZ])
@pytest.mark.parametrize("controls", range(1, 12))
def test_controlled_rotations_take_linearly_many_cnots(rotation, controls, rng):
    values = rng.integers(2, size=controls).tolist()
    gates = unrolled(ControlledRotation(rotation(0.7, controls), range(controls), values))
    assert cnots(gates) == (2**controls if controls < 6 else 16 * controls - 40)
    start, wires = states(rng, 1, 2 << controls)[0], range(controls + 1)
    expected = final_state(
        "lightning.qubit", wires, [qml.ctrl(rotation(0.7, controls), range(controls), values)], start
    )
    assert distance(final_state("lightning.qubit", wires, gates, start), expected) < 1e-12


def awkward_unitaries(rng, size):
    hermitian = (h := gaussian(rng, size, size)) + h.conj().T
    yield from (unitary(rng, size), np.eye(size), np.eye(size)[::-1], np.eye(size)[rng.permutation(size)])
    yield from (scipy.linalg.hadamard(size) / np.sqrt(size), scipy.linalg.dft(size, "sqrtn"))
    yield from (scipy.linalg.expm(1j * step * hermitian) for step in (1e-3, 1e-5, 1e-8, 1e-12))


@pytest.mark.parametrize(("qubits", "expected"), [(1, 0), (2, 3), (3, 19), (4, 95)])
def test_synthesis_is_exact_also_near_the_identity(qubits, expected, rng):
    for place, matrix in enumerate(awkward_unitaries(rng, 2**qubits)):
        op = Unitary(Frozen(matrix), range(qubits))
        gates = unrolled(op)
        assert cnots(gates) == count_resources(op).cnots <= expected
        assert place > 1 or cnots(gates) == (expected, 0)[place]  # the random matrix, and the identity
        assert distance(qml.matrix(qml.tape.QuantumScript(gates), wire_order=range(qubits)), matrix) < 1e-12


@pytest.mark.parametrize(("real", "most"), [(False, 246), (True, 120)])
def test_an_oracle_takes_about_r_times_its_dimension_in_cnots(real, most, rng):
    rows = states(rng, 8, 16)
    rows = rows.real / np.linalg.norm(rows.real, axis=1, keepdims=True) if real else rows
    gates = unrolled(Cascade(rows, range(3), range(3, 7)))
    assert cnots(gates) <= most
    start = np.kron(np.ones(8), np.eye(16)[0]) / np.sqrt(8)
    assert distance(final_state("lightning.qubit", range(7), gates, start), rows.ravel() / np.sqrt(8)) < 1e-13


def test_equal_weights_cost_no_cnot():
    assert count_resources(Cascade.of_weights(np.full(16, 1 / 16), range(4))).cnots == 0


@pytest.mark.parametrize("name", ["polar/block_encode", "pgm/rotation", "circuits/direct"])
def test_the_gates_of_a_controlled_operator(name, rng):
    target = build(name).plan.encoding.adjoint()
    op = Conditioned(target, ["c", "d"], [0, 1])
    gates, start = unrolled(op), states(rng, 1, 2 ** len(op.wires))[0]
    expected = start.reshape(4, -1).copy()
    expected[1] = qml.matrix(target, wire_order=target.wires) @ expected[1]
    assert distance(final_state("lightning.qubit", op.wires, gates, start), expected.ravel()) < 1e-12
    assert cnots(gates) == count_resources(op).cnots
