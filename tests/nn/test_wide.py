"""Overlaps, classifiers and comparisons whose circuits are too wide for state vectors."""

import copy
import io
from functools import partial

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import torch

import pl_polar as plp
from pl_polar.nn import circuits
from pl_polar.nn.circuit_losses import CircuitLoss
from pl_polar.nn.pairs import Pairs
from tests.benchmarks.wide_training import trained_classifier
from tests.processes import breast_cancer, pairs_of, product_inputs
from tests.support import slow, states, unitary


@pytest.fixture
def always_wide(monkeypatch):
    """Small circuits then take the way of wide ones, where state vectors can check them."""
    return partial(monkeypatch.setattr, circuits.Circuits, "is_wide", True)


def mixed_gates(x, w):
    qml.Hadamard(2)
    qml.CNOT([2, 3])
    qml.AngleEmbedding(x, range(8), rotation="Y")
    qml.CZ([0, 1])
    qml.IsingXX(w[0], [5, 3])
    qml.CRY(x[..., 0] * w[1], [7, 6])
    qml.RX(w[2], 7)
    qml.CNOT([6, 7])
    qml.PauliRot(w[3], "YZX", [0, 1, 2])
    qml.SingleExcitation(w[4], [5, 6])
    qml.adjoint(qml.Rot(w[5], x[..., 1], 0.3, 4))
    qml.ctrl(qml.RZ(w[6], 4), 3, control_values=0)
    qml.GlobalPhase(x[..., 2])
    qml.AngleEmbedding(x, range(8), rotation="X")
    qml.IsingZZ(w[7], [0, 7])


def by_vectors(gates):
    tape = qml.tape.make_qscript(lambda: (gates(), qml.state())[1])()
    return qml.execute([tape], qml.device("default.qubit", wires=8), diff_method="backprop")[0].reshape(-1, 256)


@pytest.mark.parametrize("angles", ["random", "zero", "equal"])
@pytest.mark.parametrize("form", ["batch", "list", "two sides"])
def test_overlaps_agree_with_state_vectors_in_value_and_gradient(angles, form, always_wide, rng):
    always_wide()
    x, w = (torch.tensor(rng.normal(size=shape) * (angles != "zero"), requires_grad=True) for shape in ((3, 8), 8))
    rows = x[[0, 0, 1]] if angles == "equal" else x
    bras = [partial(mixed_gates, row, w) for row in rows] if form == "list" else partial(mixed_gates, rows, w)
    other = [lambda: qml.StatePrep([0.6, 0, 0, 0.8j], [1, 2]), partial(qml.BasicEntanglerLayers, w[None], range(8))]
    found = plp.nn.overlaps(bras, other if form == "two sides" else None)
    vectors = by_vectors(partial(mixed_gates, rows, w))
    kets = torch.cat([torch.as_tensor(by_vectors(each)) for each in other]) if form == "two sides" else vectors
    expected, probe = vectors.conj() @ kets.T, torch.tensor(states(rng, 3, len(kets)))
    assert torch.allclose(found, expected, atol=1e-10)
    ours, theirs = (
        torch.autograd.grad((probe * each).sum().real, (x, w), retain_graph=True) for each in (found, expected)
    )
    assert torch.allclose(torch.cat([ours[0].ravel(), ours[1]]), torch.cat([theirs[0].ravel(), theirs[1]]), atol=1e-9)


@pytest.mark.parametrize("spread", [0, 0.1, 3])
def test_overlaps_agree_with_a_closed_form_on_a_hundred_qubits(spread, rng):
    x = torch.tensor(spread * rng.uniform(size=(4, 100)), requires_grad=True)
    ending = torch.tensor(rng.normal(size=(3, 100, 3)), requires_grad=True)

    def embedding():
        qml.AngleEmbedding(x, range(100), rotation="Y")
        qml.StronglyEntanglingLayers(ending, range(100))

    found, expected = plp.nn.overlaps(embedding), torch.cos((x[:, None] - x) / 2).prod(dim=2)
    assert torch.allclose(found.real, expected, rtol=1e-10, atol=0)
    (ours, idle), (theirs,) = (
        torch.autograd.grad(found.abs().log().sum(), (x, ending)),
        torch.autograd.grad(expected.abs().log().sum(), x),
    )
    assert torch.allclose(ours, theirs, atol=1e-8)
    assert not idle.any()


def test_overlaps_of_rows_and_their_precision(rng):
    rows = torch.tensor(3 * states(rng, 3, 4), dtype=torch.complex64)
    assert plp.nn.overlaps(rows).numpy() == pytest.approx((rows.conj() @ rows.T).numpy(), abs=1e-5)
    assert plp.nn.overlaps(rows, [[qml.X(0), qml.X(1)]]).numpy() == pytest.approx(
        rows[:, 3:].conj().resolve_conj().numpy()
    )
    assert plp.nn.overlaps(qml.AngleEmbedding(torch.ones(2, 40), range(40))).dtype == torch.complex64
    with pytest.raises(ValueError, match="kets must have the bras' dimension, 4"):
        plp.nn.overlaps(rows, np.eye(2))


def layered(inputs, scale, layers=1):
    wires = range(inputs.shape[-1])
    for layer in range(layers):
        qml.AngleEmbedding(inputs * scale[layer % 2], wires, rotation="Y")
        for wire in wires[:-1]:
            qml.CZ([wire, wire + 1])
    qml.AngleEmbedding(inputs * scale[1], wires, rotation="Y")


def test_too_much_entanglement_is_refused():
    with pytest.raises(plp.TooLargeError, match="limit is 64"):
        plp.nn.overlaps(partial(layered, torch.ones(2, 50), torch.ones(2, 50, requires_grad=True), 7))


def classifier_for(features, **options):
    model = plp.nn.PGMClassifier(embedding=layered, weight_shapes={"scale": (2, features)}, **options).double()
    model.scale.data[0], model.scale.data[1] = 0.3, 0.7
    return model


@pytest.mark.parametrize("options", [{}, {"rank": 3}])
def test_the_classifier_from_overlaps_is_the_classifier_from_vectors(options, always_wide, rng):
    samples = torch.tensor(rng.normal(size=(7, 4)))[[0, 1, 2, 3, 4, 5, 6, 0]]
    X, found = torch.tensor(rng.normal(size=(5, 4)), requires_grad=True), []
    for _ in range(2):
        model = classifier_for(4, eps=1e-10, **options).fit(samples, list("abcabcaa"))
        states = partial(layered, samples[:7], model.scale)
        odds = model(X)
        guess = (
            plp.nn.guess_probability(states, np.arange(1, 8) / 28, 2)
            + plp.nn.pgm(states, partial(layered, X, model.scale))[1, 2]
        )
        found.append([odds, model(samples), guess, *torch.autograd.grad(odds[:, 1].sum() + guess, (model.scale, X))])
        always_wide()
    for narrow, wide in zip(*found, strict=True):
        assert torch.allclose(narrow, wide, atol=1e-7)


def test_a_wide_classifier_saves_copies_and_gives_its_plan(rng):
    X, labels = torch.tensor(rng.normal(size=(6, 30)) / 2, dtype=torch.float32), list("abbaab")
    model = classifier_for(30).float().fit(X, labels)
    odds = model(X.reshape(2, 3, 30))
    assert (odds.dtype, odds.shape, model(X[:0]).shape) == (torch.float32, (2, 3, 2), (0, 2))
    assert torch.allclose(model(X[1]), odds[0, 1], atol=1e-6)
    torch.save(model, file := io.BytesIO())
    loaded = classifier_for(30).float()
    loaded.load_state_dict(model.state_dict())
    for other in (copy.deepcopy(model), torch.load(io.BytesIO(file.getvalue()), weights_only=False), loaded):
        assert torch.equal(other(X), model(X))
    plan, inputs = model.plan, partial(layered, X.double(), model.scale.detach().double())
    assert plan.classes.tolist() == ["a", "b"]
    assert plan.exact(inputs).probabilities[:, :2] == pytest.approx(model(X).detach().numpy(), abs=1e-5)
    with pytest.raises(plp.TooLargeError, match="overlaps"):
        model.encode(X)
    with pytest.raises(plp.TooLargeError, match="qdevice=None"):
        classifier_for(30, qdevice="lightning.qubit").fit(X, labels)(X)


def scaled_angles(inputs, scale):
    qml.AngleEmbedding(inputs * scale, range(inputs.shape[-1]), rotation="Y")


@pytest.mark.parametrize(("qubits", "dtype"), [(200, torch.float32), slow(1200, torch.float64)])
def test_tiny_overlaps_still_give_the_label_and_the_gradient(qubits, dtype):
    # The two fitted states are orthogonal, so each probability is cos(difference / 2) to the power 2 * qubits.
    samples, X = (torch.tensor(each, dtype=dtype)[:, None].expand(-1, qubits) for each in ([0, np.pi], [1.56, 1.58]))
    model = plp.nn.PGMClassifier(embedding=scaled_angles, weight_shapes={"scale": 1}).to(dtype)
    model.scale.data.fill_(1)
    model.fit(samples, ["low", "high"])
    halves = (X[:, :1] - samples[:, 0]).double() / 2
    assert model.predict(X).tolist() == ["low", "high"]
    found = model.log_prob(X).flip(1)
    assert found.dtype == dtype and torch.allclose(found.double(), 2 * qubits * halves.cos().log(), rtol=1e-5)
    found[0, 0].backward()
    assert model.scale.grad.item() == pytest.approx(-2 * qubits * (halves * halves.tan())[0, 0].item(), rel=1e-4)
    with pytest.warns(UserWarning, match="log_prob"):
        assert not model(X).any()


def test_log_prob_has_a_gradient_beside_a_probability_of_zero():
    model, X = plp.nn.PGMClassifier().fit(torch.eye(3), [0, 1, 2]), torch.tensor([[3.0, 4, 0]], requires_grad=True)
    assert model.log_prob(X).exp().tolist() == [pytest.approx([0.36, 0.64, 0])]
    torch.nn.functional.nll_loss(model.log_prob(X), torch.tensor([0])).backward()
    assert X.grad.tolist() == [pytest.approx([6 / 25 - 2 / 3, 8 / 25, 0], abs=1e-6)]


@pytest.mark.slow
def test_a_trained_wide_embedding_labels_the_breast_cancer_data():
    model = trained_classifier()
    assert model.score(*breast_cancer()[2:]) >= 0.94
    assert model.plan.shorten(max_cnots=0).score > 0.8


def ising_step(weights, wires):
    for wire, angle in zip(wires, weights[0], strict=True):
        qml.RX(angle, [wire])
    for place, angle in enumerate(weights[1, :-1]):
        qml.IsingZZ(angle, wires[place : place + 2])


def ising_pairs(wires, count, seed):
    truth = np.random.default_rng(0).uniform(0.2, 0.8, (2, len(wires)))
    process = qml.tape.make_qscript(ising_step)(truth, range(len(wires))).operations
    sides = pairs_of(process, product_inputs(len(wires), count, seed))
    return [[[gate.map_wires(dict(enumerate(wires))) for gate in gates] for gates in side] for side in sides]


@pytest.mark.parametrize("loss", ["distance", "log_fidelity"])
def test_the_engines_losses_have_the_gradients_of_finite_differences(loss, rng):
    wires = qml.wires.Wires(range(9))
    pairs, x = Pairs(*ising_pairs(range(9), 2, 0), wires), torch.tensor(rng.normal(size=8))
    of_gates = (
        CircuitLoss.squared_distance(wires, *pairs.rows())
        if loss == "distance"
        else CircuitLoss.log_fidelity(wires, list(zip(*pairs.tensors, strict=True)))
    )

    def gates(w):
        return [*qml.tape.make_qscript(mixed_gates)(x, w).operations[:-1], qml.RY(w[7], 8)]

    w = torch.tensor(rng.normal(size=8), requires_grad=True)
    inputs, outputs = pairs.rows()
    links = np.vecdot(outputs, inputs @ qml.matrix(qml.tape.QuantumScript(gates(w.detach())), wires).numpy().T)
    expected = np.mean(2 - 2 * links.real if loss == "distance" else -np.log(np.abs(links) ** 2))
    assert of_gates(gates(w)).item() == pytest.approx(expected, abs=1e-6)
    assert torch.autograd.gradcheck(lambda w: of_gates(gates(w)), w)


@pytest.mark.slow
@pytest.mark.parametrize("wires", [["a", "b", "c"], list(range(16))])
def test_compare_trains_the_users_ansatz_at_any_width(wires):
    first, budget = np.zeros((2, len(wires))), 2 * len(wires) - 2
    options = {"ansatz": partial(ising_step, wires=wires), "weights": first, "max_cnots": budget, "steps": 60}
    report = plp.nn.compare(*ising_pairs(wires, 6, 1), test=ising_pairs(wires, 2, 2), seed=0, **options)
    row = report.rows["ansatz"]
    assert (row.cnots, first.any()) == (budget, False)
    assert (row.test_fidelity, row.train_loss, row.distance) == pytest.approx((1, 0, 0), abs=2e-3)
    assert report.rows["shortened"].fidelity > 0.999 > report.rows["circuit"].fidelity
    assert ("manifold" in report.rows) == ("procrustes" in report.rows) == (len(wires) == 3)
    assert ("The row 'manifold' is left out" in str(report)) == (len(wires) > 3)
    assert report.plot().lines


def test_training_goes_on_from_a_shortened_plan(rng):
    inputs = states(rng, 8, 8)
    outputs = inputs @ scipy.linalg.expm(0.3 * scipy.linalg.logm(unitary(rng, 8)))
    circuit, weights = (short := plp.procrustes(inputs, outputs).shorten(max_cnots=3)).ansatz()
    model = plp.nn.TrainedUnitary(3, ansatz=circuit, weights=weights)
    assert model.matrix().detach().numpy() == pytest.approx(short.matrix())
    assert model.fidelities(inputs, outputs) == pytest.approx(short.fidelities(inputs, outputs))
    losses = model.fit(inputs, outputs, steps=20).losses
    assert losses[0] == pytest.approx(np.linalg.norm(short.apply(inputs) - outputs) ** 2 / 8)
    assert losses[-1] == pytest.approx(np.linalg.norm(model(inputs).detach().numpy() - outputs) ** 2 / 8)
    torch.save(model, file := io.BytesIO())
    for other in (copy.deepcopy(model), torch.load(io.BytesIO(file.getvalue()), weights_only=False)):
        assert torch.equal(other.weights, model.weights)
        assert other.weights is not model.weights
        assert other.float()(torch.eye(8)).dtype == torch.complex64
    assert model.cnots == 3


@pytest.mark.parametrize(
    ("ansatz", "message"),
    [
        (lambda w: (qml.RX(w[0], 0), qml.expval(qml.Z(0))), "ansatz measures"),
        (lambda w: (qml.RX(w[0], 0), qml.measure(0)), "ansatz measures"),
        (lambda w: qml.RX(w[0], "far"), r"acts on \['far'\]"),
        (lambda w: qml.RX(w[0].item(), 0), "ignores its weights"),
        (lambda w: qml.RX(w, 0), "batch"),
        (None, "weights is given, but ansatz is not"),
    ],
)
def test_a_bad_ansatz_is_named(ansatz, message):
    with pytest.raises(ValueError, match=message):
        plp.nn.compare(np.eye(4), np.eye(4), ansatz=ansatz, weights=[0.1, 0.2])
