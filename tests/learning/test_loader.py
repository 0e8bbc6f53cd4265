"""``plp.prepare_batch``: one layout for a data set, judged by PennyLane's and Qiskit's simulators."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pennylane as qml
import pytest
import torch
from qiskit import qasm2
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector

import pl_polar as plp
from pl_polar import nn
from tests.benchmarks.loading import digits, unit, wave_packets
from tests.support import slow, states


def _run(loader, angles):
    return qml.QNode(lambda: (loader(angles), qml.state())[1], qml.device("default.qubit", wires=loader.wires))()


@pytest.mark.parametrize("length", [1, 2, 5, 32])
@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize("coupling", [None, [(1, 0), (1, 2), (3, 1), (3, 4)]])
def test_with_no_limit_every_row_is_exact_with_its_phase(length, is_real, coupling, rng):
    rows = np.vstack([-np.eye(length)[-1:], unit(states(rng, 3, length).real) if is_real else states(rng, 3, length)])
    loader = plp.prepare_batch(rows, coupling=coupling)
    assert _run(loader, loader.angles)[:, :length] == pytest.approx(rows, abs=1e-10)
    assert loader.states(loader.encode(rows[0]))[:length] == pytest.approx(rows[0], abs=1e-10)
    gates = qml.tape.make_qscript(loader)(loader.angles[0]).operations
    assert not is_real or {gate.name for gate in gates} <= {"RY", "CNOT", "Hadamard"}
    assert coupling is None or {gate.wires.labels for gate in gates if gate.name == "CNOT"} <= set(coupling)


@pytest.mark.parametrize(
    ("rows", "options", "least"),
    [
        (digits()[:120], {"max_cnots": 10}, 0.92),
        slow(digits()[:400], {"max_cnots": 20}, 0.99),
        (wave_packets(16, 32), {"max_cnots": 8, "coupling": "line", "wires": [*"abcde"]}, 0.97),
        (digits()[:8], {"max_cnots": 0}, 0.4),
    ],
)
def test_a_short_layout_serves_unseen_rows(rows, options, least):
    loader = plp.prepare_batch(rows[::2], **options)
    assert np.vecdot(rows[::2], _run(loader, loader.angles)) == pytest.approx(np.sqrt(loader.fidelities), abs=1e-3)
    assert np.mean(np.abs(np.vecdot(rows[1::2], _run(loader, loader.encode(rows[1::2])))) ** 2) > least
    assert loader.resources().cnots == options["max_cnots"]


def test_a_rows_angles_depend_on_nothing_else(monkeypatch):
    rows = digits()[:40]
    loader = pickle.loads(pickle.dumps(plp.prepare_batch(rows, max_cnots=5)))
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(loader.encode(rows[::-1], executor=pool)[::-1], loader.angles)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert np.array_equal(loader.encode(rows[7]), loader.angles[7])


def test_max_loss_holds_for_every_row(rng):
    rows = unit(digits()[:80].reshape(80, 4, 2, 4, 2).sum(axis=(2, 4)).reshape(80, 16))
    loader = plp.prepare_batch(rows, max_loss=0.03)
    assert np.abs(np.vecdot(rows, _run(loader, loader.angles))).min() ** 2 >= 0.97 and loader.resources().cnots < 7
    with pytest.raises(ValueError, match=r"states\[\d+\] loses .* more than max_loss=0.03"):
        plp.prepare_batch(np.eye(16)[:3], max_loss=0.03).encode(unit(rng.normal(size=(3, 16))))


def test_in_a_training_loop(rng):
    rows = states(rng, 3, 4)
    loader, device = plp.prepare_batch(rows), qml.device("default.qubit")

    def qnode_behind(load):
        return qml.QNode(lambda inputs, weight: (load(inputs), qml.RX(weight, 0), qml.expval(qml.Z(0)))[2], device)

    ours, stock = qnode_behind(loader), qnode_behind(partial(qml.AmplitudeEmbedding, wires=[0, 1]))
    layer = qml.qnn.TorchLayer(ours, {"weight": ()}, init_method={"weight": torch.tensor(0.4)})
    assert layer(torch.tensor(loader.angles)).detach().numpy() == pytest.approx(stock(rows, 0.4), abs=1e-6)
    assert ours(loader.angles, torch.tensor(0.4)).numpy() == pytest.approx(stock(rows, 0.4), abs=1e-6)
    assert np.array(jax.vmap(ours, (0, None))(loader.angles, 0.4)) == pytest.approx(stock(rows, 0.4), abs=1e-5)
    assert plp.pgm(partial(loader, loader.angles)).score == pytest.approx(plp.pgm(rows).score)
    behind, plain = (
        nn.PGMClassifier(embedding=loader).fit(loader.angles, [0, 1, 0]),
        nn.PGMClassifier().fit(rows, [0, 1, 0]),
    )
    torch.testing.assert_close(behind(torch.tensor(loader.angles)), plain(torch.tensor(rows)))
    with pytest.raises(TypeError, match="no gradient"):
        loader.encode(torch.tensor(rows, requires_grad=True))


def test_the_exports_prepare_the_rows(rng):
    loader = plp.prepare_batch(rows := states(rng, 2, 8))
    circuit = loader.to_qiskit()
    assert Statevector(circuit.assign_parameters(loader.angles[1])).reverse_qargs().data == pytest.approx(rows[1])
    assert Statevector(qasm2.loads(loader.to_openqasm(loader.angles[0]))).reverse_qargs().equiv(rows[0])
    (result,) = StatevectorSampler().run([(circuit.measure_all(inplace=False), loader.angles)], shots=5).result()
    assert result.data.meas.shape == (2,)


@pytest.mark.parametrize("scope", ["matrices", "all"])
def test_the_transform_makes_a_batch_one_tape(scope):
    rows = digits()[:8]
    stock = qml.QNode(
        lambda rows: (qml.AmplitudeEmbedding(rows, range(6)), qml.state())[1], qml.device("default.qubit")
    )
    qnode = plp.synthesize(stock, scope=scope, max_loss=0.25)
    (tape,), _ = qml.workflow.construct_batch(qnode, level="user")(rows)
    assert 0 < [op.name for op in tape.operations].count("CNOT") < 10
    assert np.abs(np.vecdot(rows[2:5], qnode(rows[2:5]))).min() ** 2 >= 0.75
    assert qnode(torch.tensor(rows)).numpy() == pytest.approx(rows)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 0], [0, 0]], r"states\[1\] is all zeros"),
        ([[1, 0], [np.nan, 1]], r"states must be finite, but holds nan at \[1, 0\]"),
        ([[1, 0], [1, 1]], r"states\[1\] has norm 1.41"),
    ],
)
def test_a_bad_row_is_named(rows, message):
    with pytest.raises(ValueError, match=message):
        plp.prepare_batch(rows)
    with pytest.raises(ValueError, match=r"inputs has shape \(2,\), but each row must have the loader's 1 angles"):
        plp.prepare_batch([[1, 0]])([0.1, 0.2])
