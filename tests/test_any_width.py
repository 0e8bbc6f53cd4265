"""Answers do not depend on idle wires, on the length of a circuit, or on whether its states come as one batch."""

import itertools
from functools import partial

import numpy as np
import pennylane as qml
import pytest
import torch

import pl_polar as plp
from pl_polar.validation import limits
from tests.support import sample_of

WIDTHS = (14, 15, 19, 20, 21, 26, 27)
HAMILTONIANS = qml.X(0) @ qml.X(1) + qml.Z(0), qml.Z(0) + qml.X(0) @ qml.X(1)
# From a few angles and the state's number to gates on the wires 0 to 2.
CORES = {
    "rotations": lambda w, k: [qml.RY(w[k], 0), qml.CNOT([0, 2]), qml.RX(w[2] * (k + 1), 2), qml.CRZ(w[3], [2, 1])],
    "product formula": lambda w, k: [qml.RY(w[0], 0), qml.RY(w[1], 1), qml.TrotterProduct(HAMILTONIANS[k], 1.0)],
    "trained formula": lambda w, k: [qml.RY(0.7, 0), qml.ApproxTimeEvolution(HAMILTONIANS[k], w[0], 1)],
    "evolution": lambda w, k: [qml.Hadamard(2), qml.evolve(qml.X(0) @ qml.Y(1) @ qml.Z(2), w[k])],
    "amplitudes": lambda w, k: [
        qml.AmplitudeEmbedding(w * torch.tensor([1, 1, k, 1]), [2, 0], normalize=True),
        qml.CNOT([0, 1]),
    ],
    "phases": lambda w, k: [qml.Hadamard(0), qml.GlobalPhase(w[k]), qml.MultiRZ(w[2] * k, [0, 1, 2])],
}
POINT = np.array([0.3, 1.4, 0.8, -0.5])


def circuits(core, w, width, spacing=1):
    """Two states. The core's wires are that far apart, and all other wires are idle."""
    places = {wire: wire * spacing for wire in range(3)}
    return [[qml.Identity(range(width)), *(op.map_wires(places) for op in CORES[core](w, k))] for k in range(2)]


def vectors(core, point):
    tapes = [qml.tape.QuantumScript(ops, [qml.state()]) for ops in circuits(core, torch.tensor(point), 3)]
    return np.array(qml.execute(tapes, qml.device("default.qubit", wires=3)))


@pytest.mark.parametrize(
    ("core", "width", "spacing"), sample_of(list(itertools.product(CORES, WIDTHS, (1, 6))), 14, 70)
)
def test_idle_wires_change_no_overlap_and_no_gradient(core, width, spacing):
    def expected(point):
        overlap = np.vdot(*vectors(core, point))
        return np.array([overlap.real, overlap.imag, (1 + np.sqrt(1 - abs(overlap) ** 2)) / 2])

    def found(w):
        overlap = plp.nn.overlaps(circuits(core, w, width, spacing))[0, 1]
        return torch.stack([overlap.real, overlap.imag, plp.nn.guess_probability(circuits(core, w, width, spacing))])

    if core == "phases":  # the states are too near for the derivative of the guess probability to be told
        expected, found = (lambda w, own=own: own(w)[:2] for own in (expected, found))
    assert found(torch.tensor(POINT)).numpy() == pytest.approx(expected(POINT), abs=1e-9)
    slopes = np.transpose([(expected(POINT + step) - expected(POINT - step)) / 2e-6 for step in 1e-6 * np.eye(4)])
    assert torch.autograd.functional.jacobian(found, torch.tensor(POINT)).numpy() == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize(("core", "width"), sample_of(list(itertools.product(CORES, WIDTHS)), 6, 20))
def test_idle_wires_change_no_plan_and_no_count(core, width):
    states, narrow = (circuits(core, torch.tensor(POINT), qubits) for qubits in (width, 3))
    overlap = np.vdot(*vectors(core, POINT))
    assert plp.overlap_matrix(states)[0, 1] == pytest.approx(overlap, abs=1e-9)
    plan = plp.pgm(states, method="shortest")
    assert plan.guess_probability == pytest.approx((1 + np.sqrt(1 - abs(overlap) ** 2)) / 2, abs=1e-7)
    assert plan.run(states).probabilities == pytest.approx(plp.pgm(narrow).confusion(), abs=1e-6)
    assert plp.pgm(states).degree == plp.pgm(narrow).degree
    assert plp.prepare(states[1]).resources().cnots <= plp.prepare(narrow[1]).alternatives().get("given", 3)


def uccsd(weights):
    singles, doubles = qml.qchem.excitations_to_wires(*qml.qchem.excitations(4, 8))
    return qml.UCCSD(weights, range(8), singles, doubles, init_state=qml.qchem.hf_state(4, 8))


@pytest.mark.slow
def test_a_circuit_of_thousands_of_gates_is_prepared(rng):
    circuit = uccsd(rng.uniform(0, 0.3, 26))
    (vector,) = qml.execute([qml.tape.QuantumScript([circuit], [qml.state()])], qml.device("default.qubit"))
    plan = plp.prepare(circuit)
    assert plan.rank == 1 and plan.matrix()[:, 0] == pytest.approx(vector, abs=1e-10)
    assert plan.exact().amplitudes == pytest.approx(vector, abs=1e-10)
    assert 0.1 < plan.shorten(max_cnots=0).score < 1


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "width"), sample_of(list(itertools.product(range(6), (4, 22))), 1, 3))
def test_circuits_of_thousands_of_gates_keep_their_rank(seed, width):
    rng = np.random.default_rng(seed)
    first, second, detour = (qml.StronglyEntanglingLayers(rng.normal(size=(120, 4, 3)), range(4)) for _ in range(3))
    states = [[first], [second], [first, detour, qml.adjoint(detour)]]
    plan = plp.pgm(states, wire_order=range(width), method="shortest")
    rows = np.array([qml.matrix(each)[:, 0] for each in (first, second, first)])
    assert plan.rank == 2 and plan.confusion() == pytest.approx(plp.pgm(rows).confusion(), abs=1e-9)


def batched_gates(a, rng):
    """Every gate that PennyLane lists as broadcasting, and the wrappers, with a batch."""
    special = {
        "PauliRot": lambda: qml.PauliRot(a, "XY", [0, 2]),
        "MultiRZ": lambda: qml.MultiRZ(a, [0, 1, 2]),
        "PCPhase": lambda: qml.PCPhase(a, 3, [0, 1]),
        "GlobalPhase": lambda: qml.GlobalPhase(a),
        "QubitUnitary": lambda: qml.QubitUnitary(qml.IsingXY.compute_matrix(a), [0, 1]),
        "ControlledQubitUnitary": lambda: qml.ControlledQubitUnitary(qml.RX.compute_matrix(a), [0, 1]),
        "DiagonalQubitUnitary": lambda: qml.DiagonalQubitUnitary(np.exp(1j * np.outer(a, [0, 1])), 0),
        "SpecialUnitary": lambda: qml.SpecialUnitary(np.outer(a, [1, 2, 3]), 0),
        "StatePrep": lambda: qml.StatePrep(np.stack([np.cos(a), np.sin(a)], 1), 4),
        "AmplitudeEmbedding": lambda: qml.AmplitudeEmbedding(np.stack([a, a * 0 + 1], 1), 4, normalize=True),
        "AngleEmbedding": lambda: qml.AngleEmbedding(np.outer(a, [1, 2]), [0, 1]),
        "IQPEmbedding": lambda: qml.IQPEmbedding(np.outer(a, [1, 2]), [0, 1]),
        "QAOAEmbedding": lambda: qml.QAOAEmbedding(np.outer(a, [1, 2]), np.ones((1, 3)), [0, 1]),
        "BasicEntanglerLayers": lambda: qml.BasicEntanglerLayers(np.outer(a, [1, 2])[:, None], [0, 1]),
        "StronglyEntanglingLayers": lambda: qml.StronglyEntanglingLayers(
            a[:, None, None, None] * np.ones((1, 2, 3)), [0, 1]
        ),
        "Prod": lambda: qml.RY(a, 0) @ qml.RY(a, 1) @ qml.RZ(0.3, 1),
        "Adjoint": lambda: qml.adjoint(qml.MultiRZ(a, [0, 1])),
        "Controlled": lambda: qml.ctrl(qml.IsingXX(a, [0, 1]), 2),
        "Pow": lambda: qml.pow(qml.RY(a, 0), 3),
        "Evolution": lambda: qml.evolve(qml.X(0) @ qml.Z(1), a),
    }
    plain = {
        name: partial(
            kind,
            *(a * (k + 1) if k != 1 else rng.normal() for k in range(kind.num_params)),
            wires=range(kind.num_wires),
        )
        for name in qml.ops.qubit.attributes.supports_broadcasting
        if name not in special and (kind := getattr(qml, name))
    }
    return special | plain


BATCH = np.array([0.3, 1.4, 2.2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "width"),
    sample_of(list(itertools.product(sorted(batched_gates(BATCH, np.random.default_rng())), (5, 22))), 30, 80),
)
def test_every_gate_that_broadcasts_stands_for_a_batch_of_states(name, width):
    def gates(angles):
        start = [qml.Rot(0.3 + wire, 1.0, 0.2, wire) for wire in range(4)]
        return [*start, batched_gates(angles, np.random.default_rng(0))[name](), qml.CNOT([0, 1])]

    def circuit(angles=BATCH):
        gates(angles)
        qml.Identity(range(width))

    tapes = [qml.tape.QuantumScript(gates(BATCH[k : k + 1]), [qml.state()]) for k in range(3)]
    rows = np.reshape(qml.execute(tapes, qml.device("default.qubit", wires=5)), (3, -1))
    assert plp.overlap_matrix(circuit) == pytest.approx(rows.conj() @ rows.T, abs=1e-9)
    assert plp.nn.overlaps(circuit).numpy() == pytest.approx(rows.conj() @ rows.T, abs=1e-9)
    plan = plp.pgm(circuit, method="shortest")
    assert plan.run(circuit).probabilities == pytest.approx(plp.pgm(rows).confusion(), abs=1e-6)


@pytest.mark.parametrize("width", [3, 30])
def test_an_empty_batch_has_no_overlaps(width):
    empty, full = (qml.AngleEmbedding(torch.ones(count, width), range(width)) for count in (0, 2))
    assert plp.nn.overlaps(empty).shape == (0, 0) and plp.nn.overlaps(full, empty).shape == (2, 0)


@pytest.mark.parametrize("samples", [3, 4, 5])
def test_an_embedding_that_does_not_broadcast_is_refused_for_any_number_of_samples(samples):
    def by_index(inputs):
        for wire in range(4):
            qml.RY(inputs[wire], wire)

    def by_enumerating(inputs):
        for wire, feature in enumerate(inputs):
            qml.RY(feature, wire)

    for embedding in (by_index, by_enumerating):
        with pytest.raises(ValueError, match=r"inputs\[\.\.\., i\]"):
            plp.nn.PGMClassifier(embedding=embedding).fit(torch.rand(samples, 4), torch.arange(samples) % 2)


def test_a_gradient_too_large_for_memory_is_refused_before_it_is_begun(monkeypatch):
    monkeypatch.setattr(limits, "machine_bytes", lambda: 8 * 2**30)

    def state(angles):
        turns = [qml.RY(angle, wire) for wire, angle in enumerate(angles)]
        return [*turns, *(qml.CNOT([wire, 23 - wire]) for wire in range(12)), *turns]

    with pytest.raises(plp.TooLargeError):
        plp.nn.guess_probability([state(row) for row in torch.rand(3, 24, requires_grad=True)])


def test_an_ansatz_on_a_grid_is_trained_on_state_vectors(rng):
    edges = [(k, k + 1) for k in range(16) if k % 4 < 3] + [(k, k + 4) for k in range(12)]

    def layer(angles):
        return [qml.IsingZZ(angle, edge) for angle, edge in zip(angles, edges, strict=True)]

    hidden = rng.uniform(0.2, 0.5, 24)
    inputs = [[qml.Rot(*turns, wire) for wire, turns in enumerate(row)] for row in rng.uniform(0, 6, (4, 16, 3))]
    outputs = [gates + layer(hidden) for gates in inputs]
    model = plp.nn.TrainedUnitary(16, ansatz=layer, weights=np.full(24, 0.3))
    model.fit(inputs, outputs, steps=40)
    assert model.weights.detach().numpy() == pytest.approx(hidden, abs=1e-3)
    assert model.fidelities(inputs, outputs) == pytest.approx(1, abs=1e-5)
