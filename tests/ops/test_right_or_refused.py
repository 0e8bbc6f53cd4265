"""A gradient through a plan equals finite differences, or asking for it raises our error."""

import copy
import itertools
import pickle

import jax
import numpy as np
import pennylane as qml
import pytest
import torch

import pl_polar as plp
from tests.support import sample_of

jax.config.update("jax_enable_x64", True)

POINT = np.array([0.3, 1.4])
REFUSAL = "is being differentiated or traced, but is read as a constant"


def two(w):
    return [qml.RY(w[0], 0), qml.RY(w[1], 0)]


def three(w):
    return [*two(w), qml.RY(2.6, 0)]


def rows(w):
    return qml.math.stack([qml.math.cos(w / 2), qml.math.sin(w / 2)], axis=1)


def turned(w):
    return [qml.RX(w[1], 0), [qml.X(0), qml.RZ(w[0], 0)]]


def encoding(w):
    return plp.BlockEncoding([qml.RY(w[0], 0), qml.CRY(w[1], [0, "a"]), qml.RX(0.4, 0)], [0], ["a"], 1)


def priors(w):
    return w / qml.math.sum(w)


# Each problem, and whether QSVT must carry its whole gradient.
PROBLEMS = {
    "pgm": (lambda w, **o: plp.pgm(two(w), **o), True),
    "pgm of a batch": (lambda w, **o: plp.pgm(qml.RY(w, 0), [0.8, 0.2], power=2, **o), True),
    "pgm with labels": (lambda w, **o: plp.pgm(three(w), labels=[0, 1, 1], **o), True),
    "pgm with labels and a power": (lambda w, **o: plp.pgm(three(w), labels=[0, 1, 1], power=2, **o), False),
    "pgm of rows": (lambda w, **o: plp.pgm(rows(w), **o), False),
    "pgm with trained priors": (lambda w, **o: plp.pgm(two(w), priors(w), **o), False),
    "pgm of a matrix gate": (
        lambda w, **o: plp.pgm([qml.RY(0.3, 0), qml.QubitUnitary(qml.RY.compute_matrix(w[1]), 0)], **o),
        False,
    ),
    "optimal": (lambda w, **o: plp.optimal_measurement(two(w), [0.8, 0.2], **o), False),
    "optimal with labels": (lambda w, **o: plp.optimal_measurement(three(w), labels=[0, 1, 1], **o), False),
    "optimal with rewards": (lambda w, **o: plp.optimal_measurement(two(w), rewards=[[2, 0], [0, 1]], **o), False),
    "unambiguous": (lambda w, **o: plp.unambiguous_measurement(two(w), **o), False),
    "procrustes": (lambda w, **o: plp.procrustes(two(w), turned(w), **o), True),
    "procrustes with weights": (lambda w, **o: plp.procrustes(two(POINT), turned(POINT), w, **o), False),
    "free phases": (lambda w, **o: plp.procrustes(two(w), turned(w), phases="free", **o), False),
    "complete": (lambda w, **o: plp.procrustes(two(w), turned(w), complete=True, **o), False),
    "shortened": (lambda w, **o: plp.pgm(two(w), **o).shorten(max_cnots=0), False),
    "lowdin": (lambda w, **o: plp.lowdin(two(w), **o), True),
    "matrix": (lambda w, **o: plp.polar(rows(w), **o), False),
    "hamiltonian": (lambda w, **o: plp.polar(qml.Z(0) + w[0] * qml.X(0), **o), False),
    "block-encoding": (lambda w, **o: plp.polar(encoding(w), **o), True),
    "stock block-encoding": (
        lambda w, **o: plp.polar(plp.BlockEncoding(qml.BlockEncode(rows(w)[:1] / 2, [1, 0]), [0], [1], 1), **o),
        False,
    ),
    "effects": (lambda w, **o: plp.measurement([qml.math.diag(w / 2), qml.math.diag(1 - w / 2)], **o), False),
    "channel": (lambda w, **o: plp.channel(qml.AmplitudeDamping(w[0], 0), **o), False),
    "petz": (lambda w, **o: plp.petz_recovery(qml.AmplitudeDamping(w[0], 0), **o), False),
    "recovery": (lambda w, **o: plp.optimal_recovery([qml.RY(w[1], 0), qml.BitFlip(w[0], 0)], **o), False),
}
UNMETHODICAL = {
    "prepare": lambda w: plp.prepare(two(w)),
    "prepare a vector": lambda w: plp.prepare(w, normalize=True),
    "qpe": lambda w: plp.baselines.qpe_polar(encoding(w), eps=0.4),
    "petz_pgm": lambda w: plp.baselines.petz_pgm(two(w), eps=0.4),
}
METHODS = ("qsvt", "shortest", "synthesis", "sequential", "preconditioned")
DEVICES = {"default.qubit": "backprop", "polar.qubit": "backprop", "lightning.qubit": "adjoint"}


def qnode_of(planner, form="op", device="default.qubit", diff_method="best"):
    @qml.qnode(qml.device(device), diff_method=diff_method)
    def circuit(w):
        plan = planner(w)
        qml.RY(w[0], plan.input_wires[0])
        getattr(plan, form)()
        flags = [qml.Projector([0], [wire]) for wire in plan.flag_wires]
        return qml.expval(qml.prod(*flags, qml.Z(plan.output_wires[-1]) + qml.X(plan.output_wires[-1]) / 2))

    return circuit


def gradient(interface, circuit, point=POINT):
    if interface == "torch":
        value = circuit(w := torch.tensor(point, requires_grad=True))  # the forward pass must work
        return lambda: torch.autograd.grad(value, w)[0].numpy()
    if interface == "jax":
        return lambda: np.asarray(jax.grad(circuit)(jax.numpy.array(point)))
    return lambda: qml.grad(circuit)(qml.numpy.array(point))


def differences(circuit, point=POINT, step=1e-3):
    return [(circuit(point + move) - circuit(point - move)) / (2 * step) for move in step * np.eye(len(point))]


CASES = list(itertools.product(PROBLEMS, METHODS, ("torch", "autograd", "jax"), ("op", "gates")))


@pytest.mark.parametrize(("problem", "method", "interface", "form"), sample_of(CASES, quick=40, slow=160))
def test_a_gradient_is_right_or_refused(problem, method, interface, form):
    planner, is_carried = PROBLEMS[problem]
    options = {"method": method, "eps": 0.02 if form == "gates" else 1e-3}
    try:
        planner(POINT, **options)
    except ValueError:
        pytest.skip("the method does not solve this problem")
    device = list(DEVICES)[CASES.index((problem, method, interface, form)) % 7 % 3]
    find = gradient(interface, qnode_of(lambda w: planner(w, **options), form, device, DEVICES[device]))
    if is_carried and method in ("qsvt", "shortest"):
        exact = qnode_of(lambda w: planner(w, eps=1e-9), device="polar.qubit")
        assert find() == pytest.approx(differences(exact), abs=40 * options["eps"])
        bound = {"sigma_min": 0.9 * planner(POINT).sigma_min, "eps": options["eps"]}
        fixed_angles = qnode_of(lambda w: planner(w, **bound), form, device, DEVICES[device])
        assert gradient(interface, fixed_angles)() == pytest.approx(differences(fixed_angles, step=1e-5), abs=1e-5)
    else:
        with pytest.raises(TypeError, match=REFUSAL):
            find()


@pytest.mark.parametrize("interface", ["torch", "autograd", "jax"])
@pytest.mark.parametrize("problem", UNMETHODICAL)
def test_the_other_planners_refuse_and_take_detached_tensors(problem, interface):
    with pytest.raises(TypeError, match=REFUSAL):
        gradient(interface, qnode_of(UNMETHODICAL[problem], device="polar.qubit"))()
    if problem.startswith("prepare"):
        found = gradient(interface, qnode_of(lambda w: UNMETHODICAL[problem](qml.math.detach(w))))()
        assert found == pytest.approx(differences(qnode_of(lambda _: UNMETHODICAL[problem](POINT))), abs=1e-6)


@pytest.mark.parametrize("form", ["op", "gates"])
@pytest.mark.parametrize(
    ("device", "diff_method"), [*DEVICES.items(), ("default.mixed", "backprop"), ("default.qubit", "parameter-shift")]
)
def test_torch_gives_the_value_and_refuses_the_gradient_on_every_device(device, diff_method, form):
    circuit = qnode_of(lambda w: plp.pgm(two(w), method="synthesis"), form, device, diff_method)
    value = circuit(torch.tensor(POINT, requires_grad=True))
    assert value.item() == pytest.approx(circuit(POINT), abs=1e-6)
    with pytest.raises(TypeError, match=REFUSAL):
        value.backward()


def test_the_refusal_follows_a_plan_but_not_its_pickle():
    w, angle = torch.tensor(POINT, requires_grad=True), torch.tensor(0.2, requires_grad=True)
    plan = plp.polar(rows(w), method="synthesis")
    with torch.no_grad():
        fixed = plp.polar(rows(w), method="synthesis")

    @qml.qnode(qml.device("default.qubit"))
    def circuit(apply):
        qml.RY(angle, 0)
        apply()
        return qml.expval(qml.Z(0))

    followers = [plan.shorten().op, plan.on([0]).gates, lambda: qml.adjoint(plan.op())]
    followers += [lambda: plan.amplified_op([1, 0], 0.9), lambda: fixed.amplified_op(qml.RY(w[0], 0), 0.9)]
    for apply in followers:
        with pytest.raises(TypeError, match=REFUSAL):
            circuit(apply).backward()
    (alone,) = torch.autograd.grad(circuit(plan.op), angle)  # nothing is asked of w
    for twin in (fixed, pickle.loads(pickle.dumps(plan)), copy.deepcopy(plan)):
        angle.grad = None
        circuit(twin.op).backward()
        assert angle.grad.item() == pytest.approx(alone.item()) != 0


@pytest.mark.parametrize("transform", [torch.func.grad, torch.func.jacfwd])
def test_torchs_function_transforms_are_refused_too(transform):
    with pytest.raises(TypeError, match=REFUSAL):
        transform(qnode_of(lambda w: plp.polar(rows(w), method="synthesis")))(torch.tensor(POINT))


@pytest.mark.parametrize("interface", ["autograd", "jax"])
@pytest.mark.parametrize(
    "number",
    [
        lambda w: plp.pgm(two(w)).guess_probability,
        lambda w: plp.pgm(two(w)).run([1, 0]).probabilities[0],
        lambda w: plp.pgm(two(w)).singular_values[0],
        lambda w: plp.lowdin(two(w)).matrix()[0, 0].real,
        lambda w: plp.pgm(two(POINT)).run(qml.RY(w[0], 0)).probabilities[0],
        lambda w: plp.overlap_matrix(two(w))[0, 1].real,
    ],
)
def test_plain_numbers_do_not_pass_for_a_gradient_of_zero(number, interface):
    with pytest.raises(TypeError, match=REFUSAL):
        gradient(interface, number)()


def test_the_remedies_hold_the_weights_and_the_phases_fixed():
    weights = plp.optimal_measurement(two(POINT), [0.8, 0.2])
    phases = plp.procrustes(two(POINT), turned(POINT), phases="free")

    def rephased(w):
        ends = [qml.GlobalPhase(-np.angle(phase)) for phase in phases.phases]
        return plp.procrustes(two(w), [[turn, end] for turn, end in zip(turned(w), ends, strict=True)], eps=1e-9)

    for plan, planner in ((weights, lambda w: plp.pgm(two(w), weights.pgm_priors, eps=1e-9)), (phases, rephased)):
        assert planner(POINT).matrix() == pytest.approx(plan.matrix())
        circuit = qnode_of(planner, device="polar.qubit")
        assert gradient("torch", circuit)() == pytest.approx(differences(circuit), abs=1e-4)


def test_gates_under_a_noise_model_refuse_and_add_noise_carries_the_gradient():
    noise = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.BitFlip(0.01, op.wires[1])})

    def circuit(w, model):
        plp.pgm(two(w), sigma_min=0.26, eps=0.5).gates(noise_model=model)
        return qml.expval(qml.Z(1))

    qnode = qml.QNode(circuit, qml.device("default.mixed"))
    with pytest.raises(TypeError, match=r"qml\.add_noise"):
        gradient("torch", lambda w: qnode(w, noise))()
    found = gradient("torch", lambda w: qml.add_noise(qnode, noise)(w, None))()
    assert found == pytest.approx(differences(lambda w: qnode(w, noise)), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["param_shift", "finite_diff"])
def test_a_gradient_transform_under_jax_shifts_the_plans_own_gates(name):
    circuit = qnode_of(lambda w: plp.pgm(two(w), sigma_min=0.26, eps=0.5), "gates")
    found = getattr(qml.gradients, name)(circuit, argnums=0)(jax.numpy.array(POINT))
    assert np.asarray(found) == pytest.approx(differences(circuit), abs=1e-5)


@pytest.mark.parametrize("form", ["op", "gates", "kept op"])
@pytest.mark.parametrize(("start", "moved"), [(1.4, 0.6), (0.3, 1.4)], ids=["a value falls", "the rank rises"])
def test_a_plan_that_is_built_once_finds_new_angles(device, form, start, moved):
    w = torch.tensor([0.3, start], dtype=torch.float64, requires_grad=True)
    plan = plp.pgm(two(w), eps=1e-4)
    op = plan.op()

    @qml.qnode(qml.device(device, wires=plan.wires), diff_method=None)
    def recognised():
        qml.RY(0.3, 0)
        qml.apply(op) if form == "kept op" else getattr(plan, form)()
        return qml.probs(wires=plan.flag_wires + plan.output_wires)

    recognised()
    w.data[1] = moved
    assert float(recognised()[0]) == pytest.approx((1 + np.sin((moved - 0.3) / 2)) / 2, abs=1e-4)
