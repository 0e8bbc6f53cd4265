"""A seeded sweep over problem, method, cut, coupling, shortening, kind of input, interface and device.

Set ``SWEEP`` to a number of seeds for a longer run of the slow part.
"""

import os
from functools import partial
from itertools import pairwise

import jax
import mpmath
import networkx as nx
import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import torch

import pl_polar as plp
from tests import shot_sources
from tests.codes import after, fidelity_by_running, random_kraus
from tests.support import cnot_places, distance, pick, projectors, scipy_polar, slow, states, unitary

PROBLEMS = ["polar", "procrustes", "pgm", "lowdin", "optimal_measurement", "measurement", "unambiguous_measurement"]
INTERFACES = [
    np.asarray,
    np.ndarray.tolist,
    torch.tensor,
    partial(qml.numpy.array, requires_grad=False),
    jax.numpy.asarray,
]
DEVICES = ["auto", "default.qubit", "lightning.qubit", "polar.qubit", "default.mixed"]
LIMITS = [None] * 4 + [{}, {"max_cnots": 1}, {"max_loss": 0.05}, {"cnot_error": 0.1}]
QUICK, EPS = 30, 1e-3
ONCE_FAILED = 128, 217  # a device with no readout error; a star with no path as long as the circuit


def drawn_states(rng, count, size):
    """Linearly independent, and not nearly dependent, so that QSVT stays short."""
    while True:
        qubits = [np.array([[1, 0], [0, 1], [1, 1], [1, 1j], [3, -4]])[rng.integers(5, size=count)] for _ in range(3)]
        rows = pick(
            rng,
            [
                states(rng, count, size),
                rng.normal(size=(count, size)),
                np.eye(size)[rng.permutation(size)[:count]],
                rng.integers(-1, 2, (count, size)),
                np.einsum("ka,kb,kc->kabc", *qubits).reshape(count, 8)[:, :size],
            ],
        )
        if (norms := np.linalg.norm(rows, axis=1, keepdims=True)).all() and scipy.linalg.svdvals(rows / norms)[
            -1
        ] > 0.3:
            return rows / norms


def drawn_problem(rng, name):
    """The call without its options, and the matrix A if the isometry is known in closed form."""
    size = pick(rng, [2, 3, 4, 4, 6, 8])
    count = int(rng.integers(1, min(size, 4) + 1))
    first, second, priors = drawn_states(rng, count, size), drawn_states(rng, count, size), rng.dirichlet([8] * count)
    given, extra = pick(rng, INTERFACES), {}
    if size in (2, 4, 8) and name not in ("polar", "measurement") and rng.random() < 0.4:
        wires = ["q", 5, "a"][: size.bit_length() - 1]
        given, extra = lambda rows: [qml.StatePrep(row, wires) for row in rows], {"wire_order": wires}
    if name == "measurement":
        effects = projectors(first) / scipy.linalg.svdvals(first)[0] ** 2
        return partial(plp.measurement, given(effects)), first, None
    if name == "polar":
        return partial(plp.polar, given(first.T)), first, first.T
    arguments, matrix = {
        "procrustes": ([given(first), given(second)], second.T @ first.conj()),
        "pgm": ([given(first), priors], np.sqrt(priors)[:, None] * first.conj()),
        "lowdin": ([given(first)], first.T),
    }.get(name, ([given(first), priors], None))
    return partial(getattr(plp, name), *arguments, **extra), first, matrix


@pytest.mark.filterwarnings("ignore:.*single")
@pytest.mark.parametrize("seed", [n if n < QUICK else slow(n) for n in range(int(os.environ.get("SWEEP", 120)))])
def test_no_wrong_answer_and_no_raw_error(seed):
    rng = np.random.default_rng(seed)
    make, rows, matrix = drawn_problem(rng, name := pick(rng, PROBLEMS))
    methods = ["qsvt", "synthesis", "sequential", "shortest"] + ["preconditioned"] * (name != "polar")
    options = {"method": pick(rng, methods), "eps": EPS}
    if options["method"] not in ("qsvt", "preconditioned"):
        options["coupling"] = pick(rng, [None, "line", [(k + 1, k) for k in range(12)]])
    rcond = 1e-6
    if matrix is not None and len(rows) > 1 and rng.random() < 0.3:
        values = scipy.linalg.svdvals(matrix)[: len(rows)]
        if values[-1] < 0.7 * values[-2]:
            rcond = values[-2:].mean() / values[0]
            options |= pick(rng, [{"rank": len(rows) - 1}, {"cutoff": values[-2:].mean()}])
    plan = make(**options)
    if matrix is not None:
        assert distance(plan.matrix(), scipy_polar(matrix, rcond)) < 1e-5
    elif name == "measurement":
        assert plan.povm()[:-1] == pytest.approx(projectors(rows) / scipy.linalg.svdvals(rows)[0] ** 2, abs=1e-5)
    else:
        assert plan.converged and plan.guess_probability > 0
    if (limit := pick(rng, LIMITS)) is not None:
        parent, plan = plan, plan.shorten(**limit)
        assert plan.resources().cnots <= limit.get("max_cnots", np.inf)
        assert plan.loss == pytest.approx(parent.score - plan.score)
        assert plan.loss <= limit.get("max_loss", np.inf if limit else 2 * EPS) + 1e-9
    if coupling := options.get("coupling"):
        assert all(a - b == 1 or (coupling == "line" and b - a == 1) for a, b in cnot_places(plan))
    x = states(rng, 2, plan.shape[1])
    is_small = len(plan.wires) <= 5 and plan.degree < 20
    device, amplitudes = pick(rng, DEVICES if is_small else DEVICES[::3]), x @ plan.matrix().T
    assert distance(plan.apply(pick(rng, INTERFACES)(x), device=device), amplitudes) <= (
        2 * EPS if plan.degree else 1e-6
    )
    if isinstance(plan, plp.MeasurementPlan):
        expected = np.einsum("kij,si,sj->sk", plan.povm(), x.conj(), x).real
        assert plan.run(x, device=device).probabilities == pytest.approx(expected, abs=EPS)
        if name != "measurement":
            assert plan.run(rows, device=device).probabilities == pytest.approx(plan.confusion(), abs=EPS)
        if len(plan.wires) <= 10 and plan.degree < 20:
            assert decoded(plan, x[0]) == pytest.approx(expected[0], abs=EPS)


def probabilities_of_gates(plan, x, queue_gates):
    @qml.qnode(qml.device("lightning.qubit", wires=plan.wires))
    def circuit():
        qml.StatePrep(x, plan.input_wires, pad_with=0)
        queue_gates()
        return qml.probs()

    return circuit()


def decoded(plan, x):
    """The outcomes' probabilities, from decoding every reading of the plan's trainable circuit."""
    (ansatz, weights), width = plan.ansatz(), len(plan.wires)
    outcomes = plan.decode(np.indices([2] * width).reshape(width, -1).T)
    odds = probabilities_of_gates(plan, x, lambda: ansatz(weights))
    return np.bincount(outcomes, odds, len(plan.exact(x).probabilities))


def drawn_device(rng):
    coupling = pick(rng, [None, "line", [(k + 1, k) for k in range(8)], [(0, k) for k in range(1, 9)]])
    entangler = pick(rng, ["CNOT", "CZ", "ECR", "IsingZZ", "IsingXX"])
    errors = {"gate_error": 0.03, "readout_error": pick(rng, [0, 0.02, (0.01, 0.05)])}
    times = pick(rng.spawn(1)[0], [{}, {"gate_time": 1, "pulse_time": 0.1, "t1": 60, "t2": 40}])
    return plp.Hardware(coupling, entangler=entangler, **errors, **times)


@pytest.mark.parametrize(
    "seed", [n if n < 4 else slow(n) for n in {*range(int(os.environ.get("SWEEP", 120)) // 4), *ONCE_FAILED}]
)
def test_any_problem_on_any_device(seed):
    rng = np.random.default_rng(seed)
    make, rows, _ = drawn_problem(rng, name := pick(rng, PROBLEMS))
    extra = {"labels": rng.integers(2, size=len(rows))} if name in ("pgm", "optimal_measurement") and seed % 2 else {}
    limit, device = pick(rng, [{}, {"max_cnots": 2}, {"max_loss": 0.05}]), drawn_device(rng)
    limit |= {"max_depth": 2} if seed % 5 == 3 and "max_loss" not in limit else {}
    plan = make(eps=EPS, **extra).shorten(hardware=device, **limit)
    assert plan.depth() <= limit.get("max_depth", np.inf)
    assert plan.resources().two_qubit_gates <= limit.get("max_cnots", np.inf)
    assert plan.loss <= limit.get("max_loss", np.inf) + 1e-9 and len(set(plan.placement)) == len(plan.wires)
    assert {gate.name for gate in plan.gates() if len(gate.wires) == 2} <= {device.entangler}
    (x,), weights = states(rng, 1, plan.shape[1]), plan.ansatz()[1]
    plan = plan.with_weights(weights + 0.2 * rng.normal(size=weights.shape)) if seed % 3 == 2 else plan
    assert decoded(plan, x) == pytest.approx(plan.exact(x).probabilities, abs=1e-6)
    if name in ("pgm", "optimal_measurement") and not extra:
        noisy = plan.run(rows, noise_model=device).probabilities
        assert plan.priors @ noisy.diagonal() == pytest.approx(plan.expected_score, abs=1e-6)


@pytest.mark.parametrize("seed", [n if n < 1 else slow(n) for n in range(int(os.environ.get("SWEEP", 120)) // 4)])
def test_channels_and_recoveries(seed):
    rng = np.random.default_rng(seed)
    inputs, outputs = rng.integers(2, 5, 2)
    kraus = pick(rng, [1, 1, 0.8]) * random_kraus(rng, rng.integers(2, 4), outputs, inputs)
    kraus = pick(rng, [kraus, np.concatenate([kraus, kraus, 0 * kraus]) / np.sqrt(2)])
    options = {"method": pick(rng, ["qsvt", "synthesis", "shortest"]), "eps": EPS}
    options |= {"coupling": "line"} if options["method"] != "qsvt" and rng.random() < 0.3 else {}
    problem, code = pick(rng, [plp.channel, plp.petz_recovery, plp.optimal_recovery]), drawn_states(rng, 2, inputs)
    code = scipy.linalg.orth(code.T).T
    given = pick(rng, INTERFACES[:4])(kraus)
    parent = plan = problem(given, **options) if problem is plp.channel else problem(given, code, **options)
    if (limit := pick(rng, [*LIMITS, {"hardware": drawn_device(rng)}])) is not None:
        plan = plan.shorten(**limit)
        assert plan.loss <= limit.get("max_loss", np.inf if limit else 2 * EPS) + 1e-9
    (x,), device = states(rng, 1, plan.shape[1]), pick(rng, DEVICES[::3] if plan.degree else DEVICES[:4])
    rho, result = np.outer(x, x.conj()), plan.run(x, device=device)
    is_exact = problem is plp.channel and (plan is parent or not limit)
    assert result.density_matrix * result.success_probability == pytest.approx(
        after(kraus if is_exact else plan.kraus(), rho), abs=2 * EPS
    )
    if problem is not plp.channel and np.linalg.norm(kraus) ** 2 > inputs - 0.01:
        assert fidelity_by_running(plan, kraus, code, device=device) == pytest.approx(plan.score, abs=4 * EPS)


def drawn_wide_states(rng):
    """Circuits for product states, perhaps before gates that they all share, and their Gram matrix's root."""
    qubits, count = int(rng.integers(21, 33)), int(rng.integers(2, 7))
    spread = pick(rng, [np.pi, 0.6, 0.6, 0.05, 1e-4, 1e-5, 1e-6, 1e-7])
    angles = rng.uniform(0, 0.6, qubits) + rng.uniform(0, spread, (count, qubits))
    wires = pick(rng, [list(range(qubits)), [f"w{k:02}" for k in range(qubits)]])
    is_entangled, is_listed = rng.random() < 0.3, rng.random() < 0.3

    def circuit(features):
        qml.AngleEmbedding(features, wires, "Y")
        for pair in pairwise(wires) if is_entangled else ():
            qml.CZ(pair)

    given = [partial(circuit, row) for row in angles] if is_listed else partial(circuit, angles)
    # Close states leave the Gram matrix's small eigenvalues below double precision, so it is built in 60 digits.
    with mpmath.workdps(60):
        halves = [[mpmath.mpf(angle) / 2 for angle in row] for row in angles]
        gram = mpmath.matrix([[mpmath.fprod(map(mpmath.cos, np.subtract(a, b))) for b in halves] for a in halves])
        values, vectors = mpmath.eigsy(gram)
        root = vectors * mpmath.diag([mpmath.sqrt(value) for value in values]) * vectors.T
    return given, np.array(root.tolist(), dtype=float), spread


@pytest.mark.parametrize("seed", [n if n < 8 else slow(n) for n in range(int(os.environ.get("SWEEP", 120)) // 4)])
def test_wide_states_agree_with_their_gram_matrix(seed):
    rng = np.random.default_rng(seed)
    given, root, spread = drawn_wide_states(rng)
    methods = ["sequential", "shortest"] + ["qsvt", "preconditioned"] * (spread > 1e-3)
    plan = plp.pgm(given, method=(method := pick(rng, methods)), eps=EPS)
    expected, allowed = np.column_stack([root**2, np.zeros(len(root))]), 1e-9 + 1e-13 / spread
    assert plan.rank == len(root)
    assert plan.confusion() == pytest.approx(expected, abs=allowed)
    assert plan.guess_probability == pytest.approx(np.diag(expected).mean(), abs=allowed)
    assert plan.exact(given).probabilities == pytest.approx(expected, abs=allowed)
    assert plan.predict(given).probabilities == pytest.approx(expected, abs=EPS if method == "qsvt" else allowed)
    if plan.method == "sequential" and len(root) <= 4:  # more states take long to fit
        assert plan.run(given).probabilities == pytest.approx(expected, abs=1e-9 + 1e-12 / spread**0.5)


@pytest.mark.parametrize("seed", [n if n < 2 else slow(n) for n in range(int(os.environ.get("SWEEP", 120)) // 6)])
def test_any_data_set_is_loaded_as_promised(seed):
    rng = np.random.default_rng(seed)
    rows = states(rng, int(rng.integers(1, 9)), int(rng.integers(2, 17)))
    rows = pick(rng, [rows, rows.real, np.abs(rows), rows.real * (np.abs(rows) >= np.median(np.abs(rows), 1)[:, None])])
    limit = pick(rng, [{}, {"max_cnots": int(rng.integers(8))}, {"max_loss": pick(rng, [1e-8, 1e-3, 0.1])}])
    coupling = pick(rng, [None, "line", [(k + 1, k) for k in range(3)]])
    loader = plp.prepare_batch(pick(rng, INTERFACES[:4])(rows), normalize=True, coupling=coupling, **limit)
    device = qml.device(pick(rng, DEVICES[1:4]), wires=loader.wires)
    found = np.array(qml.QNode(lambda: (loader(loader.angles), qml.state())[1], device)()).reshape(len(rows), -1)
    overlaps = np.vecdot(rows, found[:, : rows.shape[1]]) / np.linalg.norm(rows, axis=1)
    assert overlaps == pytest.approx(np.sqrt(loader.fidelities), abs=1e-3)
    assert loader.fidelities.min() >= 1 - limit.get("max_loss", 1 if limit else 0) - 1e-10
    assert loader.resources().cnots <= limit.get("max_cnots", np.inf)


@pytest.mark.parametrize("seed", [slow(n) for n in range(int(os.environ.get("SWEEP", 120)) // 12)])
def test_any_shallow_process_is_learned_or_reported(seed, recwarn):
    rng = np.random.default_rng(seed)
    qubits = int(rng.integers(2, 9))
    pairs = [rng.permutation(qubits)[:2].tolist() for _ in range(rng.integers(1, 5))]
    process = [(pick(rng, [unitary(rng, 4), qml.CNOT.compute_matrix()]), pair) for pair in pairs]
    options = pick(rng, [{}, {"max_cnots": 3 * len(pairs)}, {"coupling": nx.Graph(pairs)}])
    learned = plp.learn(shot_sources.readings(process, qubits, settings=200, seed=seed), **options)
    assert learned.resources().cnots <= options.get("max_cnots", np.inf)
    is_reported = any(word in str(each.message) for each in recwarn for word in ("incomplete", "contrast"))
    assert shot_sources.fidelity_of(learned, process) > 0.98 or (is_reported and qubits > 4)
