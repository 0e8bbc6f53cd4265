"""Layers with no pairs of their own, shots, probabilities, wire orders and free phases."""

import pickle

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import torch

import pl_polar as plp
from pl_polar.methods import polynomial
from tests.support import states, unitary


def by_svd(x, inputs, outputs, rank=None):
    left, _, right = torch.linalg.svd(outputs.T @ inputs.conj(), full_matrices=False)
    return x @ (left[:, :rank] @ right[:rank]).T


@pytest.mark.parametrize("qdevice", [None, "auto"])
@pytest.mark.parametrize(("dtype", "rank", "scale"), [(float, None, 1), (float, None, 1e-5), (complex, 2, 1)])
def test_a_layer_without_pairs_has_the_values_and_gradients_of_the_svd(qdevice, dtype, rank, scale):
    torch.manual_seed(0)
    x, inputs, outputs = (torch.randn(6, size, dtype=dtype) for size in (3, 3, 4))
    inputs[:, 0] *= scale
    data, layer = (
        [side.requires_grad_() for side in (x, inputs, outputs)],
        plp.nn.ProcrustesLayer(qdevice=qdevice, rank=rank),
    )
    found, wanted = pickle.loads(pickle.dumps(layer))(*data), by_svd(*data, rank)
    torch.testing.assert_close(found, wanted, atol=1e-5, rtol=0)
    slopes = [torch.autograd.grad(each[:, 0].real.sum(), data) for each in (found, wanted)]
    torch.testing.assert_close(*slopes, atol=1e-5, rtol=1e-5)
    with torch.no_grad():
        plan = layer.plan_for(inputs, outputs)
        assert plan.apply(x) == pytest.approx(found.numpy(), abs=1e-9 if qdevice else 1e-5)
        assert plan.singular_values == pytest.approx(scipy.linalg.svdvals(outputs.T @ inputs.conj()))


def test_missing_pairs_and_amplitudes_with_shots_are_refused():
    layer = plp.nn.ProcrustesLayer(qdevice=None)
    for call in (lambda: layer.plan, lambda: layer(torch.ones(2)), lambda: plp.nn.ProcrustesLayer(np.eye(2))):
        with pytest.raises(ValueError, match="no pairs of its own"):
            call()
    with pytest.raises(ValueError, match="all zeros"):
        layer(torch.ones(2), torch.zeros(1, 2), torch.ones(1, 2))
    with pytest.raises(ValueError, match="output='probabilities'"):
        plp.nn.ProcrustesLayer(shots=10)


def test_no_device_needs_no_angles(monkeypatch):
    monkeypatch.delattr(polynomial.Polynomial, "angles")
    layer = plp.nn.ProcrustesLayer([[2.0, 0], [0, 1]], [[0, 1.0], [1, 0]], qdevice=None)
    assert layer(torch.tensor([3.0, 4])).tolist() == pytest.approx([4, 3])
    assert plp.nn.PGMClassifier().fit([[1, 0], [0, 1.0]], [0, 1])([[0.6, 0.8]])[0].tolist() == pytest.approx(
        [0.36, 0.64]
    )


@pytest.mark.parametrize(
    "qdevice", [None, "auto", "default.qubit", "instance", pytest.param("aer", marks=pytest.mark.plugins)]
)
def test_a_layer_with_shots_trains_and_its_frequencies_are_the_probabilities(qdevice):
    torch.manual_seed(1)
    method = "synthesis" if qdevice in ("instance", "aer") else None
    made = {"instance": lambda: qml.device("default.qubit", seed=1), "aer": lambda: qml.device("qiskit.aer", wires=1)}
    options = {"qdevice": made.get(qdevice, lambda: qdevice)(), "output": "probabilities", "method": method}
    outputs, x = torch.nn.Parameter(torch.tensor([[1, 0.3], [-0.3, 1.5]], dtype=float)), 2 * torch.eye(2, dtype=float)
    layer = plp.nn.ProcrustesLayer(torch.eye(2, dtype=float), outputs, shots=2000, **options)
    found, exact = layer(x), by_svd(x / 2, layer.inputs, outputs) ** 2
    torch.testing.assert_close(found * 2000, (found * 2000).round())
    torch.testing.assert_close(found, exact, atol=0.03, rtol=0)
    torch.testing.assert_close(
        *(torch.autograd.grad(each[0, 1], outputs) for each in (found, exact)), atol=1e-5, rtol=0
    )
    optimiser = torch.optim.SGD(layer.parameters(), lr=1)
    for _ in range(8):
        optimiser.zero_grad()
        layer(x)[0, 0].backward()
        optimiser.step()
    assert layer(x)[0, 1] > 0.9


@pytest.mark.parametrize("qdevice", [None, "lightning.qubit"])
def test_the_classifier_s_frequencies_are_repeatable_and_near_its_probabilities(qdevice):
    samples, labels = states(np.random.default_rng(2), 4, 2).real, [0, 1, 1, 2]
    classifier, runs = plp.nn.PGMClassifier(qdevice=qdevice, shots=4000).fit(samples, labels), []
    for _ in range(2):
        torch.manual_seed(0)
        runs.append(classifier(samples))
    exact = plp.pgm(samples, labels=labels, normalize=True).exact(samples).probabilities[:, :-1]
    assert torch.equal(*runs)
    assert 1e-4 < np.abs(runs[0].numpy() - exact).max() < 0.03


def test_wire_order_orders_the_circuits_against_rows():
    def embedding(inputs):
        qml.RY(inputs[..., 0], "a")

    circuits, order, rows = [qml.X("a"), qml.Identity("a")], ["b", "a"], torch.eye(4)
    assert plp.nn.overlaps(rows, circuits, wire_order=order).real.tolist() == [[0, 1], [1, 0], [0, 0], [0, 0]]
    assert plp.nn.pgm(circuits, rows[2], wire_order=order[::-1]).tolist() == pytest.approx([1, 0])
    assert plp.nn.guess_probability(circuits, wire_order=order) == pytest.approx(1)
    classifier = plp.nn.PGMClassifier(embedding=embedding, wire_order=order).fit([[0.0], [np.pi]], [0, 1])
    assert classifier.plan.input_wires.tolist() == order
    assert classifier.encode([[np.pi]]).real[0].tolist() == pytest.approx([0, 1, 0, 0])
    with pytest.raises(ValueError, match="wire_order"):
        plp.nn.overlaps(rows, wire_order=order)


def test_free_phases_let_every_row_fit_outputs_whose_phases_are_lost():
    rng = np.random.default_rng(3)
    inputs, hidden = states(rng, 12, 4), unitary(rng, 4)
    outputs = inputs @ hidden.T * np.exp(6j * rng.random((12, 1)))
    circuit, weights = plp.polar(hidden, method="synthesis").ansatz()
    options = {"ansatz": circuit, "weights": weights + 0.1, "max_cnots": 3, "rivals": ["manifold"], "seed": 0}
    report = plp.nn.compare(inputs[:8], outputs[:8], test=(inputs[8:], outputs[8:]), phases="free", **options)
    assert list(report.rows) == ["procrustes", "shortened", "manifold", "ansatz"]
    for row in report.rows.values():
        assert max(row.train_loss, row.test_loss, row.distance**2, report.optimum) < 1e-5
