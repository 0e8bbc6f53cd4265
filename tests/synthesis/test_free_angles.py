"""``plp.synthesize`` of circuits that train: one search, and the results and gradients of the untransformed QNode."""

import jax
import numpy as np
import pennylane as qml
import pytest
import scipy.optimize
import torch
from scipy.stats import unitary_group

import pl_polar as plp
from pl_polar.transform import runs
from tests import ansatz_family as family
from tests.ansatz_family import Ansatz, cnots_of, qnode_of
from tests.support import slow

pnp = qml.numpy


@pytest.fixture
def searches(monkeypatch):
    """A list that gains an entry at each search of a run."""
    made, search = [], runs._layout
    runs.LAYOUTS.clear()
    monkeypatch.setattr(runs, "_layout", lambda *arguments: made.append(0) or search(*arguments))
    return made


def short(qnode, **options):
    return plp.synthesize(qnode, scope="all", **options)


def _random_ansatz(seed, qubits=4):
    rng = np.random.default_rng(seed)
    words = ["".join(rng.choice(list("XYZ"), 3)) for _ in range(3)]
    kinds = [
        lambda w, q: qml.RX(w[0], q[0]),
        lambda w, q: qml.PhaseShift(w[0], q[0]),
        lambda w, q: qml.Rot(w[0], 0.4, w[1], q[0]),
        lambda w, q: qml.CRot(w[0], w[1], np.pi / 2, q[:2]),
        lambda w, q: qml.IsingXY(w[0], q[:2]),
        lambda w, q: qml.ControlledPhaseShift(w[0] * w[1], q[:2]),
        lambda w, q: qml.adjoint(qml.SingleExcitationPlus(w[0], q[:2])),
        lambda w, q: qml.DoubleExcitation(w[0], q[:4]),
        lambda w, q: qml.ctrl(qml.RY(w[0], q[0]), q[1:3], [1, 0]),
        lambda w, q: qml.pow(qml.IsingZZ(w[0], q[:2]), 3),
        lambda w, q: qml.evolve(0.5 * qml.X(q[0]) @ qml.Y(q[1]), w[0]),
        lambda w, q: qml.Toffoli(q[:3]),
        lambda w, q: qml.T(q[0]),
        lambda w, q: qml.H(q[0]),
        lambda w, q: qml.SWAP(q[:2]),
        *(lambda w, q, word=word: qml.PauliRot(w[0], word, q[:3]) for word in words),
    ]
    steps = [
        (kinds[k], rng.integers(5, size=2).tolist(), rng.permutation(qubits).tolist())
        for k in rng.permutation(len(kinds))[:9]
    ]
    bits = rng.integers(2, size=seed % (qubits + 1))

    def gates(weights):
        if len(bits):
            qml.BasisState(bits, range(len(bits)))
        for kind, (first, second), wires in steps:
            kind((weights[first], weights[second]), wires)

    return Ansatz(qubits, 5, gates)


def _special_weights(size, rng):
    return [rng.normal(size=size), np.zeros(size), np.full(size, np.pi / 2), np.full(size, 0.7)]


def _differences(qnode, weights, step=1e-5):
    return np.array(
        [(qnode(weights + move) - qnode(weights - move)) / (2 * step) for move in step * np.eye(len(weights))]
    )


METHODS = [("default.qubit", "backprop"), ("lightning.qubit", "adjoint"), ("lightning.qubit", "parameter-shift")]


@pytest.mark.parametrize("seed", [2, 4, *map(slow, [0, 1, 3, *range(5, 24)])])
def test_the_state_and_the_gradients_stay_for_all_weights(seed, rng, searches):
    ansatz = _random_ansatz(seed)
    states = qnode_of(ansatz, measure=qml.state)
    short_states = short(states)
    first = pnp.array(rng.normal(size=5))
    assert cnots_of(short_states, first) <= cnots_of(states, first)
    count = len(searches)
    for number, weights in enumerate(_special_weights(5, rng)):
        assert short_states(pnp.array(weights)) == pytest.approx(states(weights), abs=1e-10)
        device, method = METHODS[(seed + number) % 3]
        qnode = short(qnode_of(ansatz, device, diff_method=method))
        qnode(tensor := torch.tensor(weights, requires_grad=True)).backward()
        assert tensor.grad.numpy() == pytest.approx(_differences(qnode_of(ansatz), weights), abs=1e-7)
    assert len(searches) <= count + 1  # a measurement can add a wire to the tape


@pytest.mark.parametrize(
    ("ansatz", "most"),
    [
        (family.fabric(4, 8), 69),
        (family.chain(10), 54),
        slow(family.iqp(8), 68),
        slow(family.paired(4, 8), 56),
        slow(family.qaoa(10), 103),
        slow(family.singles_doubles(4, 8), 135),
        slow(family.uccsd(4, 8), 135),
        slow(family.uccsd(2, 10), 115),
    ],
)
def test_templates_become_short(ansatz, most, rng):
    stock = qnode_of(ansatz, measure=qml.state)
    assert cnots_of(qnode := short(stock), pnp.zeros(ansatz.weights)) <= most
    weights = rng.normal(size=ansatz.weights)
    assert qnode(pnp.array(weights)) == pytest.approx(stock(weights), abs=1e-10)


SMALL = family.uccsd(2, 4)


def test_one_search_serves_every_interface(rng, searches):
    qnode, weights = short(stock := qnode_of(SMALL)), rng.normal(size=3)
    value, slopes = stock(weights), _differences(stock, weights)
    assert qml.grad(qnode)(pnp.array(weights)) == pytest.approx(slopes, abs=1e-7)
    assert qml.gradients.param_shift(qnode)(pnp.array(weights)) == pytest.approx(slopes, abs=1e-7)
    with torch.no_grad():
        assert qnode(2 * torch.tensor(weights / 2, requires_grad=True)).item() == pytest.approx(value)
    assert qnode(torch.tensor(weights, dtype=torch.float32)).item() == pytest.approx(value, abs=1e-5)
    assert np.array(jax.jit(jax.grad(qnode))(jax.numpy.array(weights))) == pytest.approx(slopes, abs=1e-4)
    assert np.array(jax.vmap(qnode)(jax.numpy.array([weights, -weights]))) == pytest.approx(
        [value, stock(-weights)], abs=1e-5
    )
    assert len(searches) == 1


def test_changing_numbers_cause_two_searches(searches):
    qnode = short(stock := qnode_of(SMALL))
    found, wanted = (
        scipy.optimize.minimize(each, [0.1, 0.2, 0.3], method="COBYLA", options={"maxiter": 12})
        for each in (qnode, stock)
    )
    assert found.fun == pytest.approx(wanted.fun) and len(searches) == 2


def test_changing_states_cause_two_searches_of_the_run(rng, searches):
    @qml.qnode(qml.device("default.qubit"))
    def stock(row, weights):
        qml.AmplitudeEmbedding(row, range(2), normalize=True)
        family.chain(3).gates(weights)
        return qml.state()

    qnode, weights = short(stock), pnp.array(rng.normal(size=12))
    for row in rng.normal(size=(4, 4)):
        assert qnode(row, weights) == pytest.approx(stock(row, weights))
    assert len(searches) == 2


@pytest.mark.parametrize(("device", "method"), METHODS)
def test_a_torch_layer_takes_batches(device, method, searches):
    def circuit(inputs, weights):
        qml.IQPEmbedding(inputs, range(4))
        for wire in range(4):
            qml.PhaseShift(weights[wire], wire)
        family.chain(4).gates(weights)
        return qml.expval(qml.Z(0) @ qml.X(1))

    inputs, found = torch.linspace(0, 3, 8).reshape(2, 4), []
    for qnode in (
        qml.QNode(circuit, qml.device("default.qubit")),
        short(qml.QNode(circuit, qml.device(device, wires=4), diff_method=method)),
    ):
        layer = qml.qnn.TorchLayer(qnode, {"weights": 18}, init_method={"weights": torch.linspace(0, 2, 18)})
        (values := layer(inputs)).sum().backward()
        found.append(torch.cat([values, layer(inputs[0] + 1)[None], layer.weights.grad]).detach().numpy())
    assert found[1] == pytest.approx(found[0], abs=1e-5) and len(searches) == 1


def test_angles_that_cancel_keep_their_batch_and_their_gradient():
    @short
    @qml.qnode(qml.device("default.qubit"))
    def qnode(batch, weight):
        qml.BasisState([0, 0], [0, 1])
        qml.SingleExcitation(batch, [0, 1])
        qml.SingleExcitation(weight, [0, 1])
        return qml.expval(qml.Z(0))

    (values := qnode(np.arange(3.0), weight := torch.tensor(0.3, requires_grad=True))).sum().backward()
    assert values.tolist() == pytest.approx([1, 1, 1]) and weight.grad == 0 and not cnots_of(qnode, np.ones(2), weight)


def test_the_cache_tells_layouts_apart():
    @qml.qnode(qml.device("default.qubit", wires=[*"abc", 0]))
    def stock(weight, bits, wires, word, is_on):
        qml.BasisState(bits, wires)
        qml.cond(qml.measure(0) == is_on, qml.H)(wires[0])
        for _ in range(2):
            qml.PauliRot(weight, word, wires)
            qml.SingleExcitation(weight, wires[1:])
        return qml.probs(wires=[*"abc"])

    qnode, weight = short(stock), pnp.array(0.7)
    for case in [
        ([1, 0, 1], [*"abc"], "XYZ", 0),
        ([0, 1, 1], [*"abc"], "XYZ", 0),
        ([0, 1, 1], [*"cab"], "XYZ", 0),
        ([0, 1, 1], [*"cab"], "XXZ", 0),
        ([0, 1, 1], [*"cab"], "XXZ", 1),
    ]:
        assert qnode(weight, *case) == pytest.approx(stock(weight, *case))


def test_only_a_qnode_knows_its_start_by_default(rng):
    weights, stock = pnp.array(rng.normal(size=3)), qnode_of(SMALL)
    wanted = qml.matrix(stock)(weights)
    assert qml.matrix(short(stock, from_zero=False))(weights) == pytest.approx(wanted)
    assert qml.matrix(short(SMALL.gates), wire_order=range(4))(weights) == pytest.approx(wanted)
    from_zero = qml.matrix(short(SMALL.gates, from_zero=True), wire_order=range(4))(weights)
    assert from_zero[:, 0] == pytest.approx(wanted[:, 0]) and not np.allclose(from_zero, wanted)


def test_a_gate_that_stays_ends_the_knowledge_of_its_wires():
    @qml.qnode(qml.device("default.mixed"))
    def stock(weights):
        qml.BitFlip(0.3, 1)
        qml.SpecialUnitary(weights, 2)
        qml.DoubleExcitation(weights[1], range(4))
        qml.SingleExcitation(weights[2], [0, 1])
        return qml.state()

    weights, qnode = pnp.array([0.3, 0.5, 0.9]), short(stock, from_zero=True)
    assert qnode(weights) == pytest.approx(stock(weights))


@pytest.mark.parametrize("ansatz", [slow(family.singles_doubles(4, 8)), family.singles_doubles(2, 4)])
def test_a_frozen_ansatz_is_no_longer_than_its_prepared_state(ansatz, rng):
    stock, weights = qnode_of(ansatz, measure=qml.state), rng.normal(size=ansatz.weights)
    assert short(stock)(weights) == pytest.approx(stock(weights))
    assert cnots_of(short(stock), weights) <= plp.prepare(stock(weights)).resources().cnots


def test_a_matrix_on_known_wires_is_a_state(rng):
    tape = qml.tape.QuantumScript([qml.QubitUnitary(matrix := unitary_group.rvs(8, random_state=rng), range(3))])
    (new,), _ = short(tape, from_zero=True)
    assert qml.matrix(new, wire_order=range(3))[:, 0] == pytest.approx(matrix[:, 0])
    assert [op.name for op in new].count("CNOT") <= 4


def test_the_named_parameters_of_a_tape_are_free(searches):
    for angle in (0.0, 0.4):
        ops = [qml.IsingXX(angle, [0, 1]), qml.IsingYY(0.3, [0, 1]), qml.IsingZZ(2 * angle, [0, 1])]
        (new,), _ = short(tape := qml.tape.QuantumScript(ops, trainable_params=[0, 2]))
        assert qml.matrix(new, wire_order=[0, 1]) == pytest.approx(qml.matrix(tape, wire_order=[0, 1]))
        assert sorted(np.abs(new.get_parameters())) == pytest.approx([angle, 2 * angle])
    assert len(searches) == 1


@pytest.mark.slow
@pytest.mark.parametrize("from_zero", [False, True])
@pytest.mark.parametrize("is_free", [True, False])
@pytest.mark.parametrize("coupling", [[("a", "c"), ("c", "b"), ("d", "c")], "line"])
def test_every_cnot_keeps_to_the_coupling(coupling, is_free, from_zero, rng):
    weights, labels = (pnp.array if is_free else np.array)(rng.normal(size=5)), dict(enumerate("dabc"))
    (tape,), _ = qml.map_wires(qml.tape.make_qscript(_random_ansatz(2).gates)(weights), labels)
    (new,), _ = short(tape, coupling=coupling, from_zero=from_zero)
    pairs = (
        coupling if coupling != "line" else [pair[::way] for pair in zip("abc", "bcd", strict=True) for way in (1, -1)]
    )
    assert {op.wires.labels for op in new if len(op.wires) > 1} <= set(pairs) and new.wires == tape.wires
    found, wanted = (qml.matrix(each, wire_order=tape.wires)[:, : 1 if from_zero else None] for each in (new, tape))
    assert found == pytest.approx(wanted, abs=1e-10)


def test_matrices_keep_to_the_coupling_and_route_through_other_wires(rng):
    tape = qml.tape.QuantumScript([qml.QubitUnitary(unitary_group.rvs(4, random_state=rng), [2, 0]), qml.H(1)])
    (new,), _ = plp.synthesize(tape, coupling="line")
    assert all(abs(op.wires[0] - op.wires[-1]) <= 1 for op in new if op.wires) and new.wires == tape.wires
    assert qml.matrix(new, wire_order=range(3)) == pytest.approx(qml.matrix(tape, wire_order=range(3)))
    with pytest.raises(ValueError, match=r"coupling has no path from wire . to wire .*qml.Identity"):
        plp.synthesize(tape, coupling=[(0, 1)])
    with pytest.raises(ValueError, match="coupling cannot be 'ring'"):
        plp.synthesize(tape, coupling="ring")


def test_an_option_of_shorten_is_named():
    with pytest.raises(TypeError, match="synthesize has no option 'max_cnots'"):
        plp.synthesize(qml.QNode(qml.state, qml.device("default.qubit", wires=1)), max_cnots=3)
