"""The quick ways to run a circuit give what its gates give, also when a gate or an angle is wrong."""

from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import torch

import pl_polar as plp
from pl_polar.circuits.gate_table import RY
from pl_polar.methods import polynomial
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.unitary import Isometry, table_of
from tests.support import states, unitary

SIMULATORS = ["default.qubit", "lightning.qubit", "polar.qubit"]


def by_gates(plan, rows):
    """One PennyLane gate at a time. The wires that are no inputs start in 0, and the flags are read as 0."""
    ops = [qml.StatePrep(rows, plan.input_wires), *plan.gates()]
    return flagged(plan, ops, "default.qubit", len(rows))


def flagged(plan, ops, device, count):
    device = qml.device(device, wires=plan.flag_wires + plan.output_wires)
    (state,) = qml.execute([qml.tape.QuantumScript(ops, [qml.state()])], device)
    return state.reshape(count, -1)[:, : plan.shape[0]]


def check_every_path(plan, rows, wanted):
    for device in ["auto", *SIMULATORS]:
        assert plan.run(rows, device=device).amplitudes == pytest.approx(wanted, abs=1e-9)
    for device in SIMULATORS:
        ops = [qml.StatePrep(rows, plan.input_wires), plan.op()]
        assert flagged(plan, ops, device, len(rows)) == pytest.approx(wanted, abs=1e-9)
    embedded = plan.run(qml.AmplitudeEmbedding(rows, plan.input_wires))
    assert embedded.amplitudes == pytest.approx(wanted, abs=1e-9)
    mixed = plan.run(density_matrix=rows[:, :, None] * rows[:, None].conj())
    assert mixed.probabilities[:, :-1] == pytest.approx(np.abs(wanted) ** 2, abs=1e-9)
    frequencies = plan.run(rows, shots=10**6).probabilities[:, :-1]
    assert frequencies == pytest.approx(np.abs(wanted) ** 2, abs=0.004)


@pytest.mark.parametrize("qubits", [3, 7, 9])
def test_a_spoiled_gate_spoils_every_fast_path(qubits):
    rng = np.random.default_rng(qubits)
    plan = plp.polar(np.eye(2**qubits), method="synthesis")
    layers = qml.StronglyEntanglingLayers(rng.normal(size=(3, qubits, 3)), range(qubits))
    table = table_of(Circuit([*layers.decomposition(), qml.GlobalPhase(0.3)]), plan.wires)
    table[np.flatnonzero(table[:, 0] == RY)[4], 3] += 0.5
    op = Circuit([Isometry.of_table(Frozen(table), plan.wires, 0)])
    spoiled, rows = (
        replace(plan, _program=replace(plan._program, op=op)),
        states(rng, 9, 2**qubits)[: 9 if qubits < 9 else 2],
    )
    wanted = by_gates(spoiled, rows)
    assert np.abs(wanted - np.exp(-0.3j) * rows @ qml.matrix(layers).T).max() > 0.01
    check_every_path(spoiled, rows, wanted)
    undone = flagged(plan, [qml.StatePrep(wanted, plan.wires), qml.adjoint(spoiled.op())], "default.qubit", len(rows))
    assert undone == pytest.approx(rows, abs=1e-9)


def test_a_spoiled_angle_spoils_every_fast_path(monkeypatch):
    def spoiled(self, solver):
        angles = np.array(true_angles(self, solver).array)
        angles[len(angles) // 2] += 0.5
        return Frozen(angles)

    true_angles, rng = polynomial.Polynomial.angles, np.random.default_rng(0)
    monkeypatch.setattr(polynomial.Polynomial, "angles", spoiled)
    inputs, outputs, rows = unitary(rng, 2) * [[1], [0.7]], unitary(rng, 2), states(rng, 5, 2)
    layer = plp.nn.ProcrustesLayer(eps=1e-3)
    wanted = by_gates(plan := layer.plan_for(inputs, outputs), rows)
    assert np.abs(wanted - rows @ scipy.linalg.polar(outputs.T @ inputs.conj())[0].T).max() > 0.01
    check_every_path(plan, rows, wanted)
    assert layer(torch.tensor(rows), inputs, outputs).numpy() == pytest.approx(wanted, abs=1e-9)


def test_an_oracle_of_nine_wires_reaches_a_simulator_as_few_matrices():
    rng = np.random.default_rng(1)
    given = unitary(rng, 128)[:4] + 0.02 * states(rng, 4, 128)
    plan = plp.pgm(given, normalize=True, eps=1e-3)
    device = qml.device("lightning.qubit", wires=plan.wires)
    (tape,), _ = device.preprocess_transforms()([qml.tape.QuantumScript([plan.op()], [qml.state()])])
    assert len(tape.operations) < plan.resources().cnots / 10
    rows = given / np.linalg.norm(given, axis=1, keepdims=True)
    found = plan.run(rows, device=device).amplitudes
    assert found == pytest.approx(rows @ scipy.linalg.polar(rows.conj())[0].T, abs=1e-3)


def test_specs_and_other_devices_still_see_the_gates():
    plan = plp.polar(unitary(np.random.default_rng(2), 8), method="synthesis")
    circuit = qml.QNode(lambda: (plan.op(), qml.probs())[1], qml.device("default.qubit"))
    assert qml.specs(circuit, level="device")()["resources"].gate_types["CNOT"] == plan.resources().cnots
    tape = qml.tape.QuantumScript([plan.op()])
    (sent,), _ = qml.devices.preprocess.decompose(tape, lambda op: op.has_matrix, name="a.chip")
    assert sum(op.name == "CNOT" for op in sent.operations) == plan.resources().cnots


def mixed_embedding(x):
    qml.Hadamard("b")
    qml.AmplitudeEmbedding(x[..., :2], ["c"], normalize=True)
    qml.IQPEmbedding(x, ["a", "b", "c"])
    qml.CRot(x[..., 0], 0.3, x[..., 1], ["c", "a"])
    qml.PauliRot(x[..., 2], "XYZ", ["b", "a", "c"])
    qml.ctrl(qml.RX(x[..., 1], "a"), ["b", "c"], [0, 1])
    qml.adjoint(qml.IsingXY(x[..., 0], ["b", "a"]))


@pytest.mark.parametrize("convert", [np.asarray, np.float32, torch.tensor])
def test_a_broadcast_circuit_gives_what_its_circuits_give(convert):
    rng = np.random.default_rng(3)
    matrix, x = unitary(rng, 8), rng.normal(size=(4, 3))
    plan = plp.polar(matrix, method="synthesis").on(["a", "b", "c"])
    plain = qml.QNode(lambda row: (mixed_embedding(row), qml.state())[1], qml.device("default.qubit", plan.wires))
    wanted = np.array([matrix @ plain(row) for row in x])
    assert plan.apply(lambda: mixed_embedding(convert(x))) == pytest.approx(wanted, abs=1e-6)


def test_a_bad_entry_of_a_batch_is_named():
    plan, mixed = plp.polar(np.eye(2)), np.array([np.eye(2) / 2] * 3)
    with pytest.raises(ValueError, match="norm 2"):
        plan.run(qml.StatePrep([[1, 0], [0, 2.0]], 0))
    with pytest.raises(ValueError, match="finite"):
        plan.run(qml.RX([0, np.nan], 0))
    for bad, fault in (
        ([[1.5, 0], [0, -0.5]], "positive"),
        ([[0.5, 0.1], [0, 0.5]], "Hermitian"),
        (np.eye(2), "trace"),
    ):
        mixed[1] = bad
        with pytest.raises(ValueError, match=rf"density_matrix\[1\] must .*{fault}"):
            plan.run(density_matrix=mixed)


def test_density_matrices_of_different_ranks_share_a_batch():
    rng = np.random.default_rng(4)
    roots = [states(rng, 1, 4 * rank).reshape(4, rank) for rank in (1, 4, 2, 3, 1)]
    mixed, matrix = np.array([root @ root.conj().T for root in roots]), unitary(rng, 4)
    found = plp.polar(matrix, method="synthesis").run(density_matrix=mixed).density_matrix
    assert found == pytest.approx(matrix @ mixed @ matrix.conj().T, abs=1e-10)
