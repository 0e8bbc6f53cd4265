"""Wide circuits reach a Lightning device as few matrices, and give the answers of their gates."""

import itertools
from functools import partial

import numpy as np
import pennylane as qml
import pytest
import torch

import pl_polar as plp
from pl_polar.circuits.blocks import Footprint, blocks
from pl_polar.devices.fusion import LEAST_FUSED_WIRES, fused
from pl_polar.devices.speeds import GPU, SPEEDS
from tests.devices.doubles import CachingDouble

ONE_QUBIT = [qml.X, qml.Y, qml.Z, qml.Hadamard, qml.S, qml.T, qml.SX]
ROTATIONS = [qml.RX, qml.RY, qml.RZ, qml.PhaseShift, qml.CRY, qml.IsingXX, qml.IsingZZ, qml.SingleExcitation]
ENTANGLERS = [qml.CNOT, qml.CZ, qml.CY, qml.SWAP, qml.Toffoli]
LIGHTNING = ["lightning.qubit", pytest.param(GPU, marks=pytest.mark.gpu)]


def random_state(rng, wires, gates=12):
    ops = [qml.GlobalPhase(rng.normal()), *(qml.RY(rng.normal(), wire) for wire in wires)]
    for kind in rng.choice([*ONE_QUBIT, *ROTATIONS, *ENTANGLERS], gates):
        on = [wires[place] for place in rng.choice(len(wires), kind.num_wires, replace=False)]
        ops.append(kind(*rng.normal(size=kind.num_params), wires=on))
    return ops


def layered(angles, wires):
    for wire, angle in zip(wires, angles, strict=True):
        qml.RY(angle, wire)
    for pair in itertools.pairwise(wires):
        qml.CNOT(pair)


def test_blocks_keep_the_order_of_gates_that_do_not_commute(rng):
    footprints = []
    for _ in range(600):
        target, control = 1 << rng.choice(9, 2, replace=False)
        footprints.append(Footprint(int(target), int(control) * (rng.random() < 0.5), rng.random() < 0.9))
    groups = list(blocks(footprints, 4))
    place = {gate: place for place, gate in enumerate(gate for group in groups for gate in group)}
    assert sorted(place) == list(range(600)) and len(groups) < 300
    for later, own in enumerate(footprints):
        blockers = [
            k for k, other in enumerate(footprints[:later]) if own.changed & other.wires or own.read & other.changed
        ]
        assert all(place[earlier] < place[later] for earlier in blockers)
    for group in groups:
        assert np.bitwise_or.reduce([footprints[gate].wires for gate in group]).item().bit_count() <= 4
        assert len(group) == 1 or all(footprints[gate].may_join for gate in group)


@pytest.mark.slow
@pytest.mark.parametrize("name", [GPU, "lightning.qubit"])
@pytest.mark.parametrize("is_fast", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_fused_query_has_the_matrix_of_its_gates(name, is_fast, seed):
    rng, wires = np.random.default_rng(seed), ["a", 1, "c", 0, "e"]
    query = plp.pgm([random_state(rng, wires) for _ in range(3)], wire_order=wires, eps=0.1).op().encoding.op
    for op in (query.fastest() if is_fast else query, query.adjoint()):
        found = qml.matrix(qml.tape.QuantumScript(fused(op, SPEEDS[name], 2.0**28)), wire_order=op.wires)
        assert found == pytest.approx(qml.matrix(op), abs=1e-10)


@pytest.mark.parametrize("name", LIGHTNING)
@pytest.mark.parametrize("width", [LEAST_FUSED_WIRES, LEAST_FUSED_WIRES + 1])
def test_a_run_on_each_side_of_the_first_fused_width(name, width, graph, rng):
    wires = [f"q{k}" for k in range(width - 2)]
    states = [random_state(rng, wires) for _ in range(2)]
    plan = plp.pgm(states, wire_order=wires, sigma_min=0.5, eps=0.2)
    x = qml.prod(*states[0][::-1])
    assert plan.run(x, device=name).amplitudes == pytest.approx(plan.run(x, device="polar.qubit").amplitudes, abs=1e-10)


def test_a_wide_query_is_sent_as_far_fewer_gates(rng):
    states = [partial(layered, angles, range(24)) for angles in rng.normal(size=(4, 24))]
    query, query_gates = plp.pgm(states, sigma_min=0.5, eps=0.2).op().encoding.op, 4 * 24 + 23
    assert len(fused(query, SPEEDS[GPU], 2.0**27)) < query_gates / 6


def through(interface, function, x):
    if interface == "torch":
        return torch.autograd.functional.jacobian(function, torch.tensor(x)).numpy()
    if interface == "jax":
        jax = pytest.importorskip("jax")
        jax.config.update("jax_enable_x64", True)
        return np.asarray(jax.grad(function)(jax.numpy.array(x)))
    return qml.grad(function)(qml.numpy.array(x))


@pytest.mark.parametrize("interface", ["autograd", "torch", "jax"])
@pytest.mark.parametrize("name", [*LIGHTNING, "mock"])
def test_adjoint_gradients_of_the_input_and_of_the_states(name, interface, rng):
    wires = list(range(LEAST_FUSED_WIRES - 1))
    angles = rng.normal(scale=0.3, size=(2, len(wires)))
    device = CachingDouble(wires=len(wires) + 2) if name == "mock" else qml.device(name, wires=len(wires) + 2)

    def circuit(x):
        layered([x[0], *angles[0, 1:]], wires)
        states = [partial(layered, [x[1], *angles[0, 1:]], wires), partial(layered, angles[1], wires)]
        plan = plp.pgm(states, sigma_min=0.3, eps=0.3)
        plan.op()
        return qml.expval(qml.Z(plan.output_wires[0]))

    x, plain = np.array([0.4, 0.9]), qml.QNode(circuit, qml.device("polar.qubit"))
    found = through(interface, qml.QNode(circuit, device, diff_method="adjoint"), x)
    expected = [(plain(x + step) - plain(x - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert found == pytest.approx(expected, abs=1e-6) and np.abs(found).min() > 1e-3
