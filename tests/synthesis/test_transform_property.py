"""A random QNode gives the same result with ``plp.synthesize`` as without it.

Set ``SWEEP`` to a number of seeds for a longer run of the slow part.
"""

import functools
import os

import jax
import numpy as np
import pennylane as qml
import pytest
import torch

import pl_polar as plp
from tests.support import gaussian, pick, slow, states, unitary

QUICK = 60
LABELS = [[0, 1, 2, 3], [3, 1, 0, 2], [1, 2, 5, 7], ["a", "b", "c", "d"], ["q", 0, (1, 2), -3]]


def drawn_matrix(rng, qubits):
    """Random, or with the structure that lets synthesis leave a qubit idle or touch the qubits in another order."""
    size, few = 2**qubits, 2 ** (qubits // 2)
    makers = [
        lambda: unitary(rng, size),
        lambda: np.eye(size),
        lambda: np.eye(size)[rng.permutation(size)],
        lambda: np.kron(np.eye(size // few), unitary(rng, few)),
        lambda: np.kron(unitary(rng, few), np.eye(size // few)),
        lambda: np.diag(np.exp(1j * np.pi / 2 * rng.integers(4, size=size))),
    ]
    return pick(rng, makers)()


def drawn_vector(rng, qubits):
    size = 2**qubits
    return pick(rng, [states(rng, 1, size)[0], np.eye(size)[rng.integers(size)], np.full(size, size**-0.5)])


def drawn_gate(rng, wires):
    """A function that queues one operator on some of the wires."""
    order = [wires[k] for k in rng.permutation(len(wires))]
    count = int(rng.integers(1, min(len(wires), 2 + (rng.random() < 0.15)) + 1))
    own, spare = order[:count], order[count:]
    matrix, block = drawn_matrix(rng, count), 0.3 * gaussian(rng, 2 ** (count - 1), 2 ** (count - 1))
    phases = np.exp(1j * pick(rng, [rng.uniform(0, 6, 2**count), np.pi * (np.arange(2**count) % 2)]))
    angle, value = rng.uniform(0, 6), int(rng.integers(2))
    make = pick(
        rng,
        [
            lambda: qml.QubitUnitary(matrix, own),
            lambda: qml.QubitUnitary(matrix, own),
            lambda: qml.DiagonalQubitUnitary(phases, own),
            lambda: qml.BlockEncode(block, own),
            lambda: qml.RY(angle, own[:1]),
        ],
    )
    wrappers = [make, make, lambda: qml.adjoint(make()), lambda: qml.adjoint(make)()]
    wrappers += [lambda: qml.prod(make(), qml.RX(angle, order[-1:]))]
    wrappers += [lambda: qml.pow(qml.QubitUnitary(matrix, own), 2 + value)]
    if spare:
        wrappers += [
            lambda: qml.ctrl(make(), spare[:1], [value]),
            lambda: qml.ctrl(qml.adjoint(make()), spare[:1]),
            lambda: qml.ControlledQubitUnitary(matrix, spare[:1] + own, [value]),
            lambda: qml.CNOT([spare[0], own[0]]),
        ]
    return pick(rng, wrappers)


def drawn_preparation(rng, wires):
    own = [wires[k] for k in rng.permutation(len(wires))[: rng.integers(1, len(wires) + 1)]]
    vector, kind = drawn_vector(rng, len(own)), pick(rng, [qml.StatePrep, qml.AmplitudeEmbedding])
    return lambda: kind(vector, own)


def drawn_measurement(rng, wires):
    some = [wires[k] for k in rng.permutation(len(wires))[:2]]
    return pick(
        rng,
        [
            qml.probs,
            qml.probs,
            qml.state,
            lambda: qml.probs(some),
            lambda: qml.expval(qml.X(some[:1]) @ qml.Y(some[1:])),
            lambda: qml.density_matrix(some),
            lambda: (qml.probs(), qml.var(qml.Z(some[:1]))),
        ],
    )


class Holder:
    def __init__(self, steps):
        self.steps = steps

    def __call__(self):
        apply_all(self.steps)

    def method(self):
        apply_all(self.steps)


def apply_all(steps):
    for step in steps:
        step()


CALLABLES = [
    lambda steps: lambda: apply_all(steps),
    lambda steps: functools.partial(apply_all, steps),
    lambda steps: Holder(steps).method,
    Holder,
]


@pytest.mark.parametrize("seed", [n if n < QUICK else slow(n) for n in range(int(os.environ.get("SWEEP", 300)))])
def test_the_transform_changes_no_result(seed):
    rng = np.random.default_rng(seed)
    wires = pick(rng, LABELS)[: rng.integers(2, 5)]
    before = [drawn_gate(rng, wires) for _ in range(rng.integers(2))]
    body = [drawn_preparation(rng, wires)] * (rng.random() < 0.5)
    body += [drawn_gate(rng, wires) for _ in range(rng.integers(1 - len(body), 4))]
    inner, measure = pick(rng, CALLABLES)(body), drawn_measurement(rng, wires)
    name = pick(rng, ["default.qubit", "default.qubit", "lightning.qubit", "polar.qubit"])
    device_wires = pick(rng, [None, None, wires[::-1], [*wires, "idle"]])

    def circuit(function):
        apply_all(before)
        function()
        return measure()

    def flat(result):
        return np.concatenate([np.ravel(each) for each in (result if isinstance(result, tuple) else [result])])

    # The reference has its wires fixed in their order of first use, since a device's own decompositions can change it.
    tape = qml.tape.make_qscript(circuit)(inner)
    order = sorted(tape.wires) if device_wires is None and is_standard(tape) else device_wires or tape.wires
    reference = flat(qml.QNode(circuit, qml.device("default.qubit", wires=order))(inner))
    qnode = qml.QNode(circuit, qml.device(name, wires=device_wires))
    try:
        plain = flat(qnode(inner))
    except (RuntimeError, ValueError) as error:  # as on about one circuit in a thousand
        pytest.skip(f"PennyLane fails without the transform: {error}")
    transform = functools.partial(plp.synthesize, scope=pick(rng, ["matrices", "all"]))
    found = flat(transform(qnode)(inner) if rng.random() < 0.5 else qnode(transform(inner)))
    if plain.shape == reference.shape and np.allclose(plain, reference, atol=1e-7):
        assert found == pytest.approx(plain, abs=1e-7)
    else:  # the device itself does not keep the order of first use
        assert found.shape == plain.shape and np.sort(np.abs(found)) == pytest.approx(np.sort(np.abs(plain)), abs=1e-7)


def is_standard(tape):
    """Whether the operators' wires are 0, 1, …, which a device without wires keeps in that order."""
    return set(tape.wires) == set(range(len(tape.wires)))


def drawn_named_gate(rng, wires):
    """A function of the weights that queues one gate, which may be constant or trainable."""
    own, angle, place = [wires[k] for k in rng.permutation(len(wires))], rng.uniform(0, 6), int(rng.integers(3))
    constant = [
        lambda: qml.CNOT(own[:2]),
        lambda: (qml.CZ(own[:2]), qml.T(own[:1]), qml.CZ(own[1::-1])),
        lambda: qml.Toffoli(own[:3]),
        lambda: qml.IsingZZ(angle, own[:2]),
        lambda: qml.QFT(own[:3]),
        lambda: qml.H(own[:1]),
        lambda: qml.SWAP(own[:2]),
    ]
    trainable = [lambda w: qml.RY(w[place], own[:1]), lambda w: qml.CRX(w[place], own[:2])]
    gate = pick(rng, constant)
    return pick(rng, trainable) if rng.random() < 0.3 else lambda w: gate()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("SWEEP", 300)) // 10))
def test_shortening_every_run_changes_no_result_and_no_gradient(seed, request):
    request.addfinalizer(functools.partial(torch.set_default_dtype, torch.get_default_dtype()))
    torch.set_default_dtype(torch.float64)  # Lightning's results and gradients take this type
    rng = np.random.default_rng(seed)
    wires = pick(rng, LABELS[:-1])  # PennyLane cannot differentiate these gates on a wire that is a tuple
    gates, start = [drawn_named_gate(rng, wires) for _ in range(10)], rng.uniform(0, 6, 3)
    name, method = pick(
        rng, [("default.qubit", "backprop"), ("default.qubit", "parameter-shift"), ("lightning.qubit", "adjoint")]
    )

    @qml.qnode(qml.device(name), diff_method=method)
    def circuit(weights):
        qml.RX(weights[0], wires[:1])
        for gate in gates:
            gate(weights)
        return qml.expval(qml.X(wires[:1]) @ qml.Z(wires[1:2]) + qml.Y(wires[2:3]) + qml.Z(wires[:1]))

    def value_and_gradient(qnode):
        if seed % 3 == 0:
            return qnode(start), qml.grad(qnode)(qml.numpy.array(start))
        if seed % 3 == 1:
            with jax.experimental.enable_x64():
                return jax.value_and_grad(qnode)(jax.numpy.array(start))
        (value := qnode(weights := torch.tensor(start, requires_grad=True))).backward()
        return value.item(), weights.grad

    found, expected = (np.hstack(value_and_gradient(each)) for each in (plp.synthesize(circuit, scope="all"), circuit))
    assert found == pytest.approx(expected, abs=1e-8)
