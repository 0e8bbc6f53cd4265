"""Gradients in the parameters of the states themselves."""

import itertools
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
import torch

import pl_polar as plp
from tests.support import final_state, scipy_polar, states

jax.config.update("jax_enable_x64", True)

pytestmark = pytest.mark.filterwarnings("ignore:A singular value has moved")

POINTS = {
    "generic": [0.3, 1.9, -0.7, 0.5],
    "a zero and two equal": [0.0, 1.7, 0.6, 0.6],
    "orthogonal, σ = 1": [0.4, 0.4 + np.pi, 0.0, 0.0],
}
METHODS = [
    *(("default.qubit", method) for method in ("backprop", "adjoint", "parameter-shift")),
    *(("lightning.qubit", method) for method in ("adjoint", "parameter-shift")),
    *(("polar.qubit", method) for method in ("backprop", "adjoint", "parameter-shift")),
]
LOOSE = {"eps": 0.3}


def measurement(w):
    return plp.pgm([[qml.RY(w[0], 0), qml.RZ(w[2], 0)], [qml.RY(w[1], 0), qml.RZ(w[3], 0)]], sigma_min=0.35, **LOOSE)


def pairs(w):
    outputs = [qml.RX(w[2], 0), [qml.X(0), qml.RX(w[3], 0)]]
    return plp.procrustes([qml.RY(w[0], 0), qml.RY(w[1], 0)], outputs, sigma_min=0.6, **LOOSE)


def encoded(w):
    def circuit():
        qml.RY(w[0], 0)
        qml.CRY(w[2], [0, "a"])
        qml.RX(w[1], 0)
        qml.RY(w[3], "a")

    return plp.polar(plp.BlockEncoding(circuit, [0], ["a"], 1), sigma_min=0.6, **LOOSE)


def loss(planner, device, method, wrap=lambda op: op):
    @qml.qnode(qml.device(device), diff_method=method)
    def circuit(w):
        qml.RY(w[0], 0)  # shared with the states
        qml.RX(0.8, 0)
        qml.RY(1.1, "control")
        plan = planner(w)
        wrap(plan.op())
        return qml.expval(
            qml.Z(plan.output_wires[0])
            + qml.X(plan.output_wires[0]) / 2
            + qml.Y((plan.flag_wires or ["control"])[0]) / 3
        )

    return circuit


def differences(function, point, step=1e-5):
    point = np.array(point, dtype=float)
    moves = step * np.eye(point.size).reshape(-1, *point.shape)
    slopes = np.array([function(point + move) - function(point - move) for move in moves]) / (2 * step)
    assert np.abs(slopes).max() > 1e-3
    return slopes.reshape(*point.shape, *slopes.shape[1:])


def gradient(interface, function, point):
    if interface == "torch":
        function(w := torch.tensor(point, dtype=torch.float64, requires_grad=True)).backward()
        return w.grad.numpy()
    if interface == "autograd":
        return qml.grad(function)(qml.numpy.array(point))
    return np.array((jax.jit if interface == "jit" else lambda f: f)(jax.grad(function))(jnp.array(point)))


@cache
def truth(planner, point):
    return differences(loss(planner, "lightning.qubit", None), POINTS[point])


def grid():
    """Every combination. The quick run takes polar.qubit's own gradient in full, and a sample of the rest."""
    cases = itertools.product([measurement, pairs, encoded], METHODS, ["torch", "autograd", "jax"], POINTS)
    for number, (planner, (device, method), interface, point) in enumerate(cases):
        sampled = number % 10 == 0 and method != "parameter-shift" and interface != "jax"
        quick = sampled or (device, method) == ("polar.qubit", "backprop")
        yield pytest.param(planner, device, method, interface, point, marks=[] if quick else [pytest.mark.slow])


@pytest.mark.parametrize(("planner", "device", "method", "interface", "point"), list(grid()))
def test_gradients_agree_with_finite_differences(planner, device, method, interface, point):
    found = gradient(interface, loss(planner, device, method), POINTS[point])
    assert found == pytest.approx(truth(planner, point), abs=1e-6)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", "polar.qubit"])
def test_a_parameter_that_the_states_share_with_the_input(device):
    @qml.qnode(qml.device(device))
    def chance(w):
        qml.RY(w[0], 0)
        plan = plp.pgm([qml.RY(w[0], 0), qml.RY(w[1], 0)], eps=1e-3)
        plan.op()
        return qml.expval(qml.Projector([0, 0, 0], plan.wires))

    helstrom = np.cos(0.55) / 4  # the slope of (1 + sin((w₁ − w₀)/2)) / 2
    assert gradient("torch", chance, [0.3, 1.4]) == pytest.approx([-helstrom, helstrom], abs=1e-2)


@pytest.mark.parametrize("planner", [measurement, pairs, encoded])
@pytest.mark.parametrize(("device", "method"), [METHODS[0], METHODS[3], METHODS[5]])
def test_a_plan_built_once_follows_an_optimiser(planner, device, method):
    w = torch.tensor(POINTS["generic"], dtype=torch.float64, requires_grad=True)
    plan, optimiser = planner(w), torch.optim.SGD([w], lr=0.1)
    matrix, fresh = plan.matrix(), loss(planner, "polar.qubit", None)
    for _ in range(3):
        optimiser.zero_grad()
        loss(lambda _: plan, device, method)(w).backward()
        assert w.grad.numpy() == pytest.approx(differences(fresh, w.tolist()), abs=1e-6)
        optimiser.step()
    assert np.array_equal(plan.matrix(), matrix)


def ansatz(weights, features, qubits):
    def embedding():
        qml.AngleEmbedding(features, range(qubits), "Y")
        qml.StronglyEntanglingLayers(weights, range(qubits))
        qml.AngleEmbedding(qml.math.convert_like(features, weights) * weights[0, 0, 0], range(qubits))

    return embedding


@pytest.mark.parametrize("form", ["pgm", "swap", "rotation", "lowdin", "procrustes", "cut", "many", "adjoint", "ctrl"])
def test_two_queries_match_the_whole_state_at_a_high_degree(form, rng):
    features, start = rng.uniform(0, 3, (6 if form == "many" else 3, 2)), rng.uniform(0, 3, (1, 2, 3))
    options = {"sigma_min": 0.01, "eps": 1e-4} | ({"encoding": form} if form in ("swap", "rotation") else {})

    def planner(w):
        circuit = ansatz(w, features, 2)
        if form == "procrustes":
            return plp.procrustes(circuit, ansatz(2 * w, features[::-1].copy(), 2), **options)
        if form == "cut":
            return plp.pgm(circuit, sigma_min=0.4, cutoff=0.3, eps=1e-4)
        return (plp.lowdin if form == "lowdin" else plp.pgm)(circuit, **options)

    wires = [*planner(start).wires, "c"]
    state, probe = states(rng, 2, 2 ** len(wires))
    wrap = {"adjoint": qml.adjoint, "ctrl": lambda op: qml.ctrl(op, "c")}.get(form, lambda op: op)

    @qml.qnode(qml.device("polar.qubit", wires=wires))
    def output(w):
        qml.StatePrep(state, wires)
        wrap(planner(w).op())
        return qml.state()

    expected = differences(lambda w: (output(w) @ probe).real, start, 1e-6)
    assert gradient("torch", lambda w: (output(w) @ torch.tensor(probe)).real, start) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("tilt", [0, *(pytest.param(tilt, marks=pytest.mark.slow) for tilt in (1e-9, 1e-6, 1e-3))])
def test_singular_values_at_and_near_one_at_a_high_degree(tilt):
    def planner(w):
        gates = [qml.RY(w[0], 0), qml.CRY(w[2], [0, "a"]), qml.RX(w[1], 0), qml.RY(w[3], "a")]
        return plp.polar(plp.BlockEncoding(gates, [0], ["a"], 1), sigma_min=0.01, eps=1e-3)

    point = [0.3, 0.8, tilt, tilt]
    expected = differences(loss(planner, "lightning.qubit", None), point, 1e-6)
    assert gradient("autograd", loss(planner, "polar.qubit", "backprop"), point) == pytest.approx(expected, abs=1e-6)


def test_the_queries_of_a_gradient_do_not_grow_with_the_degree(monkeypatch):
    calls, counts, real = [], [], plp.simulation.kernels._apply_tree
    monkeypatch.setattr(plp.simulation.kernels, "_apply_tree", lambda *a, **k: (calls.append(1), real(*a, **k)))
    for least in (0.1, 0.001):
        calls.clear()
        circuit = loss(lambda w, s=least: plp.pgm(qml.RY(w, 0), sigma_min=s), "polar.qubit", "best")
        gradient("torch", circuit, [0.3, 1.4])
        counts.append(len(calls))
    assert counts[0] == counts[1] > 0


def test_other_modes_and_orders_on_polar_qubit():
    circuit, point = loss(measurement, "polar.qubit", "backprop"), POINTS["generic"]
    slopes = truth(measurement, "generic")
    curvature = differences(lambda w: gradient("autograd", circuit, w), point)
    w = torch.tensor(point, dtype=torch.float64)
    for transform in (torch.func.grad, torch.func.jacrev, torch.func.jacfwd):
        assert transform(circuit)(w).numpy() == pytest.approx(slopes, abs=1e-6)
    assert torch.autograd.functional.hessian(circuit, w).numpy() == pytest.approx(curvature, abs=1e-6)
    assert qml.jacobian(qml.grad(circuit))(qml.numpy.array(point)) == pytest.approx(curvature, abs=1e-6)
    assert gradient("jit", circuit, point) == pytest.approx(slopes, abs=1e-6)


@pytest.mark.slow
def test_jax_second_derivatives_and_jit_on_other_devices():
    circuit, point = loss(measurement, "polar.qubit", "backprop"), POINTS["generic"]
    curvature = differences(lambda w: gradient("autograd", circuit, w), point)
    assert np.array(jax.hessian(circuit)(jnp.array(point))) == pytest.approx(curvature, abs=1e-6)
    for device, method in METHODS[0], METHODS[3], METHODS[4]:
        found = gradient("jit", loss(measurement, device, method), point)
        assert found == pytest.approx(truth(measurement, "generic"), abs=1e-6)


@pytest.mark.slow
def test_a_constant_plan_under_every_transform_on_polar_qubit():
    plan = plp.polar([[0, 2], [3, 0]], eps=1e-10)

    @qml.qnode(qml.device("polar.qubit"))
    def circuit(theta):
        qml.RY(theta, 0)
        plan.op()
        return qml.expval(qml.Z(0))  # −cos θ

    theta = torch.tensor(0.5, dtype=torch.float64)
    assert torch.func.grad(circuit)(theta) == pytest.approx(np.sin(0.5))
    assert torch.func.hessian(circuit)(theta) == pytest.approx(np.cos(0.5))
    assert torch.func.jacfwd(torch.func.jacfwd(circuit))(theta) == pytest.approx(np.cos(0.5))
    assert jax.hessian(circuit)(0.5) == pytest.approx(np.cos(0.5))
    assert np.array(jax.jit(jax.vmap(jax.grad(circuit)))(jnp.array([0.5, 1]))) == pytest.approx(np.sin([0.5, 1]))
    assert len(jax.make_jaxpr(circuit)(0.5).eqns) < 100


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["torch", "autograd", "jax"])
@pytest.mark.parametrize(("device", "method"), [METHODS[0], *METHODS[3:6]])
def test_the_angles_are_trainable(interface, device, method):
    plan = plp.polar([[2, 1], [0, 1]], eps=0.3)

    @qml.qnode(qml.device(device), diff_method=method)
    def circuit(angles):
        qml.RY(0.7, 0)
        plp.PolarIsometry(plan.encoding, angles)
        return qml.expval(qml.Z(0) @ qml.Z(1) + qml.X(1))

    assert gradient(interface, circuit, plan.angles.tolist()) == pytest.approx(
        differences(circuit, plan.angles), abs=1e-6
    )


def test_jit_needs_sigma_min():
    with pytest.raises(ValueError, match=r"jax\.jit.*Pass sigma_min"):
        jax.jit(loss(lambda w: plp.pgm(qml.RY(w, 0)), "default.qubit", "backprop"))(jnp.array([0.3, 1.4]))


@pytest.mark.parametrize("interface", ["torch", "autograd", "jax"])
@pytest.mark.parametrize("method", ["preconditioned", "synthesis"])
def test_the_other_methods_refuse_the_gradient(method, interface):
    with pytest.raises(TypeError, match=r"read as a constant.*method='qsvt'"):
        gradient(interface, loss(lambda w: plp.pgm(qml.RY(w, 0), method=method), "polar.qubit", "best"), [0.3, 1.4])


def test_shortest_keeps_the_gradient():
    w = torch.tensor([0.3, 1.4], requires_grad=True)
    assert plp.pgm(qml.RY(w, 0), method="shortest").method == "qsvt"
    assert plp.pgm(qml.RY(w.detach(), 0), method="shortest").method == "synthesis"


@pytest.mark.filterwarnings("error")
def test_polar_qubit_warns_when_training_leaves_the_users_own_bound():
    w = torch.tensor([0.3, 1.4], dtype=torch.float64, requires_grad=True)
    plan = plp.pgm(qml.RY(w, 0), sigma_min=0.27)
    circuit = loss(lambda _: plan, "polar.qubit", "best")
    circuit(w)
    w.data[1] = 0.5
    with pytest.warns(UserWarning, match="moved below the sigma_min"):
        circuit(w)


def test_block_encode_shows_pennylanes_own_templates():
    plan = plp.polar([[2, 1], [0, 1]], encoding="block_encode", eps=0.1)
    sequence = plan.op().decomposition()[1]
    assert isinstance(plan.encoding.op, qml.BlockEncode) and isinstance(sequence, qml.QSVT)
    assert sum(isinstance(op, qml.BlockEncode) for op in sequence.decomposition()) == plan.degree


def test_program_capture_keeps_the_operator():
    plan = plp.polar([[0, 2], [3, 0]], eps=1e-3)
    qml.capture.enable()
    try:
        recorded = jax.make_jaxpr(lambda: (plan.op(), qml.expval(qml.Z(0)))[1])()
        tape = qml.tape.plxpr_to_tape(recorded.jaxpr, recorded.consts)
    finally:
        qml.capture.disable()
    assert qml.execute([tape], qml.device("default.qubit"))[0] == pytest.approx(-1, abs=3e-3)


GATES = {
    "evolve": lambda w: qml.evolve(0.7 * qml.X(0) @ qml.Y(1), w[0]),
    "Trotter": lambda w: qml.TrotterProduct(qml.dot([1.0, 0.5], [qml.X(0), qml.Z(0) @ qml.X(1)]), w[0]),
    "CRot": lambda w: qml.CRot(w[0], w[1], w[2], [0, 1]),
    "Ising": lambda w: qml.IsingXY(w[0], [0, 1]),
    "controlled": lambda w: qml.ctrl(qml.adjoint(qml.U3(w[0], w[1], w[2], 1)), 0, control_values=[0]),
    "SpecialUnitary": lambda w: qml.SpecialUnitary(w, 1),
    "amplitudes": lambda w: qml.StatePrep(qml.math.stack([w[0] * 1j, w[1] + 0j]), 1, normalize=True),
}


@pytest.mark.parametrize("name", GATES)
def test_other_gates_keep_their_phases_and_their_gradients(name):
    def circuits(w):
        return [
            [GATES[name](w), qml.Hadamard(0), GATES[name](w * 2) if name != "amplitudes" else qml.S(0)],
            qml.RY(w[2], 1),
        ]

    point = np.array([0.7, 1.3, -0.6])
    rows = np.stack([final_state("default.qubit", [0, 1], np.atleast_1d(ops)) for ops in circuits(point)])
    assert plp.pgm(circuits(torch.tensor(point, requires_grad=True))).matrix() == pytest.approx(
        scipy_polar(rows.conj())
    )
    circuit = loss(lambda w: plp.pgm(circuits(w), sigma_min=0.1), "polar.qubit", "best")
    assert gradient("torch", circuit, point.tolist()) == pytest.approx(differences(circuit, point), abs=1e-6)
