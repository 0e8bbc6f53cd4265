"""Valid input that is easy to refuse by mistake, and errors whose remedies work."""

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
import torch

import pl_polar as plp
from pl_polar.validation import limits
from tests.support import density_matrices, gaussian, slow, states


@pytest.mark.parametrize(("size", "rank"), [(2, 2), (3, 2), (4, 1), (8, 3)])
def test_a_density_matrix_is_prepared(size, rank, rng):
    (matrix,) = density_matrices(rng, 1, size, rank)
    labels = ["a", "b", "c"][: (size - 1).bit_length()]
    plan = plp.prepare(2 * matrix, normalize=True, wire_order=labels)

    @qml.qnode(qml.device("default.qubit"))
    def state():
        plan.op()
        return qml.density_matrix(labels)

    assert state()[:size, :size] == pytest.approx(matrix, abs=1e-9)
    assert plan.run().density_matrix == pytest.approx(matrix, abs=1e-9)
    assert plan.shorten().run().density_matrix == pytest.approx(matrix, abs=1e-6)


def sparse_vector(places, amplitudes, qubits):
    return scipy.sparse.coo_array((amplitudes, (np.zeros(len(places), dtype=int), places)), shape=(1, 2**qubits))


def amplitudes_after(gates, qubits):
    """A simulator that holds only the nonzero amplitudes."""
    places, values = np.zeros(1, dtype=np.int64), np.ones(1, dtype=complex)
    for gate in gates:
        bits = [1 << (qubits - 1 - wire) for wire in gate.wires]
        if gate.name == "GlobalPhase":
            values = values * np.exp(-1j * gate.data[0])
        elif gate.name == "CNOT":
            places = np.where(places & bits[0], places ^ bits[1], places)
        else:
            columns = gate.matrix()[:, (places & bits[0] > 0).astype(int)] * values
            places, owners = np.unique([places & ~bits[0], places | bits[0]], return_inverse=True)
            np.add.at(values := np.zeros(len(places), dtype=complex), owners.ravel(), columns.ravel())
            places, values = places[abs(values) > 1e-11], values[abs(values) > 1e-11]
    return dict(zip(places.tolist(), values, strict=True))


@pytest.mark.parametrize(("count", "qubits"), [(3, 21), (20, 60), slow(140, 30), slow(512, 40)])
def test_a_long_sparse_vector_is_prepared(count, qubits, rng):
    places, (amplitudes,) = rng.choice(2**qubits, count, replace=False), states(rng, 1, count)
    plan = plp.prepare(sparse_vector(places, amplitudes, qubits))
    assert amplitudes_after(plan.gates(), qubits) == pytest.approx(dict(zip(places, amplitudes, strict=True)), abs=1e-8)
    assert plan.resources().cnots < 2 * count * qubits


@pytest.mark.parametrize("qubits", [20, 21])
def test_a_sparse_vector_in_single_precision(qubits):
    plan = plp.prepare(sparse_vector([0, 1], np.float32([0.6, 0.8]), qubits))
    assert amplitudes_after(plan.gates(), qubits) == pytest.approx({0: 0.6, 1: 0.8})


@pytest.mark.slow
def test_the_petz_map_of_many_weak_errors(rng):
    code = np.linalg.qr(gaussian(rng, 256, 2))[0].T
    score = plp.petz_recovery([qml.AmplitudeDamping(0.07, wire) for wire in range(8)], code).score
    errors = code.T[None]
    for wire in range(8):
        step = [
            np.kron(np.kron(np.eye(2**wire), k), np.eye(128 >> wire))
            for k in qml.AmplitudeDamping(0.07, 0).kraus_matrices()
        ]
        errors = np.concatenate([operator @ errors for operator in step])
    columns = np.hstack(list(errors))
    values, vectors = np.linalg.eigh(columns.conj().T @ columns)
    root = ((vectors * values.clip(0) ** 0.5) @ vectors.conj().T).reshape(256, 2, 256, 2)
    assert score == pytest.approx(np.sum(np.abs(np.trace(root, axis1=1, axis2=3)) ** 2) / 4, abs=1e-6)


def test_a_channel_may_hold_a_template(rng):
    layers = qml.BasicEntanglerLayers(rng.normal(size=(2, 2)), [0, 1])
    found = plp.channel([layers, qml.BitFlip(0, 1)]).run([1, 0, 0, 0]).density_matrix
    assert found == pytest.approx(np.outer(qml.matrix(layers)[:, 0], qml.matrix(layers)[:, 0].conj()), abs=1e-6)


def test_lowdin_takes_a_bound_on_the_error_of_its_overlaps():
    overlap = np.array([[1, 1.002, 0.2], [1.002, 1, 0.2], [0.2, 0.2, 1]])
    with pytest.raises(ValueError, match=r"threshold=0\.00909"):
        plp.lowdin(overlap=overlap, overlap_error=3e-3)
    for threshold in (0.00909, 0.02):
        basis = plp.lowdin(overlap=overlap, threshold=threshold, overlap_error=3e-3).canonical()
        assert basis.T @ overlap @ basis == pytest.approx(np.eye(2), abs=1e-5)


def test_a_superoperator_is_told_how_to_become_kraus_operators():
    kraus = qml.AmplitudeDamping(0.3, 0).kraus_matrices() @ qml.RX(0.4, 0).matrix()
    S, d = sum(np.kron(each, each.conj()) for each in kraus), 2
    with pytest.raises(ValueError, match=r"eigh\(S.reshape\(d, d, d, d\).swapaxes\(1, 2\).reshape\(d \* d, -1\)\)"):
        plp.channel(S)
    w, v = np.linalg.eigh(S.reshape(d, d, d, d).swapaxes(1, 2).reshape(d * d, -1))
    found = plp.channel((v * w.clip(0) ** 0.5).T.reshape(-1, d, d)).run([0.6, 0.8]).density_matrix
    assert found.ravel() == pytest.approx(S @ [0.36, 0.48, 0.48, 0.64], abs=1e-7)
    with pytest.raises(ValueError, match="pass the left ones alone"):
        plp.channel([(each, each) for each in kraus])


BELL = plp.pgm(np.eye(4), method="synthesis")


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: plp.channel([1e200 * np.eye(2)]), ValueError, "no channel"),
        (lambda: plp.prepare(np.ones((4, 64))), ValueError, "If each row is a state"),
        (lambda: plp.prepare([[1, 0], [0, -1]]), ValueError, "positive semidefinite"),
        (lambda: plp.procrustes(np.eye(2), [np.eye(2) / 2] * 2), ValueError, "outputs .* must hold pure states"),
        (lambda: plp.channel(qml.BitFlip(0.1, 0)).run([1, 0]).amplitudes, ValueError, "a channel's output is mixed"),
        (lambda: plp.Hardware(readout_error=[0.1, [0.2]]), TypeError, r"readout_error is \[0.2\]"),
        (lambda: BELL.decode({"01": 2**63}), ValueError, "in pieces"),
        (lambda: BELL.decode([{"01": 1}, "01"]), TypeError, "both counts and '01'"),
        (lambda: plp.pgm(qml.RY(np.ones(0), 0)), ValueError, "no circuits"),
        (lambda: BELL.run(qml.RY(np.ones(0), 0)), ValueError, "no circuits"),
        (lambda: plp.prepare(qml.RX(0.3 + 0.2j, 0)), ValueError, "complex angle"),
    ],
)
def test_our_own_errors(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize(
    "call", [plp.overlap_matrix, plp.nn.overlaps, lambda rows: plp.lowdin(rows, rank=2).coefficients()]
)
def test_a_table_too_large_for_memory_is_refused(call, monkeypatch, rng):
    monkeypatch.setattr(limits, "machine_bytes", lambda: 8 * 2**30)
    with pytest.raises(plp.TooLargeError, match="40,000"):
        call(states(rng, 40_000, 2))


@pytest.mark.slow
def test_the_members_of_a_shortened_wide_measurement():
    def shortened(qubits):
        circuits = qml.AngleEmbedding(np.array([[0.0] * qubits, [0.5] * qubits]), range(qubits), "Y")
        return plp.pgm(circuits, method="shortest").shorten(max_cnots=0)

    wide = shortened(24)
    assert not hasattr(wide, "outcomes")
    with pytest.raises(plp.TooLargeError, match="decode"):
        _ = wide.outcomes
    with pytest.raises(ValueError, match=r"^apply .* device='lightning.qubit'"):
        shortened(16).apply(qml.X(0))
    assert np.linalg.norm(shortened(16).apply(qml.X(0), device="lightning.qubit")) == pytest.approx(1)


@pytest.mark.parametrize("device", ["default.qubit", "polar.qubit"])
def test_the_quantum_fisher_information_and_vectorised_derivatives(device):
    plan = plp.pgm([[1, 0], [0.6, 0.8]], eps=0.3)

    def qnode(apply, device=device):
        def circuit(w):
            qml.RY(w[0], 0)
            apply()
            qml.RY(w[1], 1)
            return qml.expval(qml.Z(1))

        return qml.QNode(circuit, qml.device(device))

    point = qml.numpy.array([0.3, 0.4])
    found = qml.gradients.quantum_fisher(qnode(plan.op))(point)
    assert found == pytest.approx(qml.gradients.quantum_fisher(qnode(plan.gates))(point))
    for derivative in (torch.autograd.functional.jacobian, torch.autograd.functional.hessian):
        for apply in (lambda w: plan.op(), lambda w: plp.pgm(qml.RY(w * torch.tensor([1, 4]), 0), eps=0.4).op()):

            def loss(w, on, apply=apply):
                return qnode(lambda: apply(w), on)(w)

            found = derivative(lambda w: loss(w, device), torch.tensor(point), vectorize=True)
            assert found == pytest.approx(derivative(lambda w: loss(w, "default.qubit"), torch.tensor(point)))
