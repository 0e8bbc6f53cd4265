"""Every module and function of ``nn`` gives on a card what it gives on the CPU."""

import copy
import io
from functools import partial

import numpy as np
import pennylane as qml
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import pl_polar as plp
from pl_polar import nn
from tests.support import density_matrices, gaussian, scipy_polar, states, unitary

pytestmark = pytest.mark.gpu
CARD = "cuda"
LABELS = ["a", "b", "c", "a", "b", "a"]
TWIST = unitary(np.random.default_rng(0), 4)


def embedding(inputs, weights):
    wires = range(len(weights))
    qml.AngleEmbedding(inputs * weights, wires, rotation="Y")
    for wire in wires[1:]:
        qml.IsingZZ(weights[wire], [wire - 1, wire])
    qml.CZ([0, 2])
    qml.AngleEmbedding(inputs, wires)


def many_kinds_of_gate(inputs):
    qml.AmplitudeEmbedding(inputs, [0, 1], normalize=True)
    qml.Hadamard(2)
    qml.RX(np.linspace(0, 1, len(inputs)), 2)
    qml.PhaseShift(inputs[:, 0], 1)
    qml.GlobalPhase(inputs[:, 1])
    qml.QubitUnitary(TWIST, [2, 0])
    qml.IQPEmbedding(inputs[:, :3], range(3))
    qml.StronglyEntanglingLayers(inputs[None, :3, :3], range(3))
    qml.PauliRot(inputs[0, 0], "XYZ", range(3))
    qml.CRot(*inputs[1, :3], [2, 1])
    qml.SingleExcitation(inputs[:, 2], [0, 1])
    qml.ctrl(qml.RY(inputs[0, 1], 0), [1, 2])
    qml.adjoint(qml.U3(*inputs[2, :3], 1))
    qml.Toffoli([0, 1, 2])
    plp.polar(TWIST, method="shortest").op()


def ansatz(weights):
    qml.StronglyEntanglingLayers(weights, range(2))
    qml.IsingXY(weights[0, 0, 0], [0, 1])


def layer(rng, size=4, **options):
    return nn.ProcrustesLayer(
        torch.nn.Parameter(torch.tensor(gaussian(rng, 6, size))), gaussian(rng, 6, size), **options
    )


def classifier(rng, **options):
    return nn.PGMClassifier(**options).fit(torch.nn.Parameter(torch.tensor(rng.normal(size=(6, 4)))), LABELS)


def embedded(rng, width, **options):
    torch.manual_seed(0)
    model = nn.PGMClassifier(embedding=embedding, weight_shapes={"weights": width}, **options).double()
    return model.fit(rng.uniform(0, 0.1, (6, width)) if width > 4 else rng.normal(size=(6, width)), LABELS)


MODULES = {
    "layer": (layer, 4),
    "layer by linear algebra": (partial(layer, qdevice=None), 4),
    "layer on lightning.gpu": (partial(layer, qdevice="lightning.gpu", eps=1e-2), 4),
    "layer of few long pairs": (partial(layer, size=128, qdevice=None), 128),
    "layer with a cut": (partial(layer, qdevice=None, rank=2, method="shortest"), 4),
    "classifier": (classifier, 4),
    "classifier on a device": (partial(classifier, qdevice="auto"), 4),
    "embedding": (partial(embedded, width=4), 4),
    "wide embedding": (partial(embedded, width=30), 30),
    "circuit": (lambda _: nn.TrainedUnitary(2, seed=0), 4),
    "rotations": (lambda _: nn.TrainedUnitary(2, layers=0, seed=0), 4),
    "manifold": (lambda _: nn.TrainedUnitary(2, method="manifold", seed=0), 4),
    "ansatz": (lambda rng: nn.TrainedUnitary(2, ansatz=ansatz, weights=rng.normal(size=(2, 2, 3))), 4),
}


def with_gradients(output, tensors):
    weights = torch.linspace(-1, 2, output.numel(), device=output.device).reshape(output.shape)
    return [output, *torch.autograd.grad((output * weights).real.sum(), tensors)]


def answers(module, x):
    x = x.clone().requires_grad_()
    return with_gradients(module(x), [x, *module.parameters()])


def assert_same_on_the_card(found, expected, tolerance=1e-8):
    assert {tensor.device.type for tensor in found} == {CARD}
    torch.testing.assert_close([tensor.cpu() for tensor in found], list(expected), rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-8), (torch.float32, 1e-4)])
@pytest.mark.parametrize("name", MODULES)
def test_a_moved_module_keeps_its_values_and_gradients(name, dtype, tolerance, rng):
    make, size = MODULES[name]
    module, x = make(rng).to(dtype), torch.tensor(rng.uniform(0, 0.1, (5, size)), dtype=dtype)
    expected = answers(module, x)
    assert_same_on_the_card(answers(module.to(CARD), x.to(CARD)), expected, tolerance)
    assert module(x[:0].to(CARD)).device.type == CARD
    torch.testing.assert_close(answers(module.cpu(), x), expected)


@pytest.mark.parametrize("name", MODULES)
def test_the_result_is_where_the_input_is(name, rng):
    make, size = MODULES[name]
    module, x = make(rng), torch.tensor(rng.uniform(0, 0.1, (5, size)))
    expected = module(x)
    assert_same_on_the_card([module(x.to(CARD))], [expected])
    torch.testing.assert_close(module.to(CARD)(x.numpy()), expected)


@pytest.mark.parametrize("name", MODULES)
def test_what_is_stored_from_the_card_opens_on_both_sides(name, rng):
    make, size = MODULES[name]
    module, x = make(rng), torch.tensor(rng.uniform(0, 0.1, (5, size)))
    expected, twin = module(x), make(np.random.default_rng(1)).to(CARD)
    twin.load_state_dict(module.state_dict())
    torch.save(twin, stored := io.BytesIO())
    on_card, on_cpu = (
        torch.load(io.BytesIO(stored.getvalue()), weights_only=False, map_location=place) for place in (None, "cpu")
    )
    assert {weights.device.type for weights in on_card.parameters()} == {CARD}
    assert_same_on_the_card([each(x.to(CARD)) for each in (twin, on_card, copy.deepcopy(twin))], [expected] * 3)
    torch.testing.assert_close(on_cpu(x), expected)


FUNCTIONS = {
    "polar": (nn.polar, lambda rng: gaussian(rng, 3, 5, 4)),
    "polar with equal singular values": (nn.polar, lambda rng: unitary(rng, 4)),
    "polar with a cut": (partial(nn.polar, rank=2), lambda rng: rng.normal(size=(4, 6))),
    "overlaps with an array": (lambda x: nn.overlaps(x, TWIST), lambda rng: gaussian(rng, 3, 4)),
    "pgm of an array": (lambda x: nn.pgm(TWIST[:3], x, [0.5, 0.3, 0.2]), lambda rng: gaussian(rng, 3, 4)),
    "pgm of mixed states": (lambda x: nn.pgm(x, TWIST, power=1.5), lambda rng: density_matrices(rng, 3, 4, 2)),
    "priors": (lambda x: nn.guess_probability(x, x[:, 0].softmax(0)), lambda rng: rng.normal(size=(3, 4))),
    "gates": (lambda x: nn.overlaps(partial(many_kinds_of_gate, x)), lambda rng: rng.normal(size=(3, 4))),
    "circuits and rows": (
        lambda x: nn.pgm(qml.AngleEmbedding(x, range(2)), TWIST),
        lambda rng: rng.normal(size=(3, 2)),
    ),
    "a list of circuits": (
        lambda x: nn.guess_probability([qml.Hadamard(0), qml.RY(x[0], 0), qml.CRX(x[1], [0, 1])]),
        lambda rng: rng.normal(size=2),
    ),
    "an oracle": (
        lambda x: nn.guess_probability(plp.StateOracle(qml.CRY(x[0], ["k", "q"]), ["k"], ["q"])),
        lambda rng: rng.normal(size=1),
    ),
    "wide circuits": (
        lambda x: nn.pgm(partial(embedding, x[:3], x[5]), partial(embedding, x[3:5], x[5]), [0.5, 0.3, 0.2]),
        lambda rng: rng.uniform(0, 0.3, (6, 40)),
    ),
    "wide circuits that end alike": (
        lambda x: nn.guess_probability(
            lambda: (qml.AngleEmbedding(x[:3], range(40)), qml.BasicEntanglerLayers(x[3:], range(40)))
        ),
        lambda rng: rng.uniform(0, 0.3, (6, 40)),
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_keeps_its_values_and_gradients(name, rng):
    function, draw = FUNCTIONS[name]
    data = draw(rng)
    on_card, on_cpu = (torch.tensor(data, device=place, requires_grad=True) for place in (CARD, "cpu"))
    assert_same_on_the_card(with_gradients(function(on_card), on_card), with_gradients(function(on_cpu), on_cpu))


@pytest.mark.parametrize("shape", [(8, 8), (40, 33), (300, 64)])
def test_the_cards_polar_factor_of_a_matrix_of_low_rank_is_scipys(shape, rng):
    matrix = gaussian(rng, shape[0], 5) @ gaussian(rng, 5, shape[1])
    assert_same_on_the_card([nn.polar(torch.tensor(matrix, device=CARD))], [torch.tensor(scipy_polar(matrix))])


def test_second_derivatives_and_vmap(rng):
    module, x = layer(rng, qdevice=None), torch.tensor(rng.normal(size=(3, 4)))

    def transformed(x):
        hessian = torch.func.hessian(lambda matrix: nn.polar(matrix)[0, 1])(x)
        return [hessian, torch.func.vmap(module)(x), torch.func.jacrev(lambda x: module(x).real)(x)]

    expected = transformed(x)
    module.to(CARD)
    assert_same_on_the_card(transformed(x.to(CARD)), expected)


@pytest.mark.parametrize("width", [4, 30])
def test_a_classifier_on_the_card_fits_arrays_and_gives_its_plan(width, rng):
    on_cpu = embedded(rng, width)
    x, y = on_cpu.samples.numpy()[::-1], LABELS[::-1]
    on_card = copy.deepcopy(on_cpu).to(CARD).fit(x, y)
    assert on_card.samples.device.type == on_card.targets.device.type == CARD
    assert on_card.predict(x).tolist() == on_cpu.predict(x).tolist() and on_card.score(x, y) == on_cpu.score(x, y)
    assert on_card.plan.guess_probability == pytest.approx(on_cpu.plan.guess_probability)
    rows = torch.tensor(x.copy())
    assert_same_on_the_card([on_card.log_prob(rows.to(CARD)).exp()], [on_cpu(rows)])


@pytest.mark.parametrize("name", ["circuit", "manifold", "ansatz"])
def test_a_unitary_trains_on_the_card(name, rng):
    on_cpu, inputs = MODULES[name][0](rng), states(rng, 4, 4)
    on_card, pairs = copy.deepcopy(on_cpu).to(CARD), [torch.tensor(side) for side in (inputs, inputs @ TWIST)]
    moved = [side.to(CARD) for side in pairs]
    found, expected = on_card.fit(*moved, steps=8).losses, on_cpu.fit(*pairs, steps=8).losses
    assert found == pytest.approx(expected, abs=1e-6) and found[-1] < found[0] and on_card.cnots == on_cpu.cnots
    assert on_card.fidelities(*moved) == pytest.approx(on_cpu.fidelities(*pairs), abs=1e-6)
    assert_same_on_the_card([on_card.matrix()], [on_cpu.matrix()], 1e-6)


def test_a_wide_unitary_trains_on_the_card(rng):
    angles = rng.uniform(0, 1, (3, 16))
    inputs, outputs = (qml.AngleEmbedding(each, range(16)) for each in (angles, angles + 0.2))
    on_card, on_cpu = (nn.TrainedUnitary(16, layers=0, seed=0).to(place) for place in (CARD, "cpu"))
    found, expected = (model.fit(inputs, outputs, steps=5).losses for model in (on_card, on_cpu))
    assert found == pytest.approx(expected, abs=1e-6) and found[-1] < found[0]
    assert on_card.fidelities(inputs, outputs) == pytest.approx(on_cpu.fidelities(inputs, outputs), abs=1e-6)


def test_plans_and_comparisons_read_tensors_from_the_card(rng):
    inputs, outputs = (torch.tensor(states(rng, 4, 2), device=CARD) for _ in range(2))
    expected = scipy_polar((outputs.T @ inputs.conj()).cpu().numpy())
    assert plp.procrustes(inputs, outputs).apply(inputs[0]) == pytest.approx(
        expected @ inputs[0].cpu().numpy(), abs=1e-6
    )
    rows = nn.compare(inputs, outputs, rivals=["manifold"], seed=0).rows
    assert rows["manifold"].train_loss == pytest.approx(rows["procrustes"].train_loss, abs=1e-5)


@pytest.mark.parametrize("name", ["polar.qubit", "lightning.gpu"])
def test_a_qnode_differentiates_states_whose_angles_are_on_the_card(name):
    def circuit(angles):
        qml.RY(angles[0], 0)
        plp.pgm([qml.RY(angle, 0) for angle in angles], sigma_min=0.2, eps=0.01).op()
        return qml.expval(qml.Z(1))

    found = []
    for place, device in ((CARD, name), ("cpu", "default.qubit")):
        angles = torch.tensor([0.3, 1.4], dtype=torch.float64, device=place, requires_grad=True)
        found += torch.autograd.grad(qml.QNode(circuit, qml.device(device, wires=3))(angles), angles)
    assert_same_on_the_card(found[:1], found[1:], 1e-6)


class LargestOnTheCpu(TorchDispatchMode):
    entries = 0

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **(options or {}))
        if isinstance(result, torch.Tensor) and result.is_cpu:
            self.entries = max(self.entries, result.numel())
        return result


@pytest.mark.parametrize("name", ["layer", "classifier", "manifold", "embedding", "wide embedding"])
def test_the_states_stay_on_the_card(name, rng):
    rows = torch.tensor(rng.uniform(0, 0.1, (200, 128)), device=CARD, requires_grad=True)
    constants = rng.normal(size=(2, 128, 128))
    step = {
        "layer": lambda: partial(nn.ProcrustesLayer(*constants, qdevice=None).to(CARD), rows),
        "classifier": lambda: partial(nn.PGMClassifier().to(CARD).fit(constants[0], np.arange(128) % 2), rows),
        "manifold": lambda: partial(nn.TrainedUnitary(7, method="manifold").to(CARD), rows),
        "embedding": lambda: lambda: nn.guess_probability(partial(embedding, rows[1:51, :10], rows[0, :10])),
        "wide embedding": lambda: lambda: nn.guess_probability(partial(embedding, rows[1:101, :20], rows[0, :20])),
    }[name]()
    step()  # a module plans at its first call
    with LargestOnTheCpu() as largest:
        step().real.sum().backward()
    assert largest.entries < 10_000  # the gates' matrices are smaller, and each list of states or overlaps is not
