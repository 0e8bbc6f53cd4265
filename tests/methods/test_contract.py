"""What every plan promises, whatever its problem and its method."""

import pickle
from functools import partial
from typing import NamedTuple

import numpy as np
import pennylane as qml
import pytest
import qiskit.qasm2
import qiskit.quantum_info

import pl_polar as plp
from pl_polar.methods.selection import METHODS
from tests.devices.doubles import CachingDouble
from tests.support import (
    ELEMENTARY,
    density_matrices,
    distance,
    final_state,
    flagged_block,
    gaussian,
    projectors,
    scipy_polar,
    states,
    textbook_pgm,
    total_variation,
    with_spectrum,
)

EPS = 0.05
RNG = np.random.default_rng(11)
IN, OUT, PRIORS = states(RNG, 3, 4), states(RNG, 3, 4), np.array([0.5, 0.3, 0.2])
SPREAD = (np.eye(4)[:3] + 0.4 * IN) / np.linalg.norm(np.eye(4)[:3] + 0.4 * IN, axis=1, keepdims=True)
MIXED, WIDE, LOW = (
    density_matrices(RNG, 2, 2, 2),
    with_spectrum(RNG, (2, 3), [1, 0.6]),
    with_spectrum(RNG, (3, 3), [1, 0.7, 0.2]),
)
QUBITS, ANGLES = states(RNG, 3, 2), np.array([0.2, 2.0])
TURNED = np.stack([np.cos(ANGLES / 2), np.sin(ANGLES / 2)], axis=1)


class Case(NamedTuple):
    """A plan's maker, and its isometry by SciPy; or, where the rows' basis is free, the measurement that it makes."""

    make: object
    isometry: np.ndarray | None = None
    povm: np.ndarray | None = None


def helstrom(priors, matrices):
    values, vectors = np.linalg.eigh(priors[0] * matrices[0] - priors[1] * matrices[1])
    first = vectors[:, values > 0] @ vectors[:, values > 0].conj().T
    return np.stack([first, np.eye(2) - first, np.zeros((2, 2))])


def unambiguous(rows):
    """The closed form for two equally likely real states of one qubit."""
    effects = projectors(rows[::-1] @ [[0, 1], [-1, 0]]) / (1 + abs(rows[0] @ rows[1]))
    return np.stack([*effects, np.eye(2) - effects.sum(axis=0)])


def prepared(eps, method="shortest"):
    """A preparation takes no eps, and has no QSVT circuit."""
    return plp.prepare(SPREAD[0], normalize=True, method="shortest" if method == "qsvt" else method)


CASES = {
    "prepare": Case(prepared, scipy_polar(SPREAD[:1].T)),
    "polar, wide": Case(partial(plp.polar, WIDE), scipy_polar(WIDE)),
    "polar, tall": Case(partial(plp.polar, WIDE.T), scipy_polar(WIDE.T)),
    "polar, cut": Case(partial(plp.polar, LOW, cutoff=0.4), scipy_polar(LOW, 0.4)),
    "procrustes": Case(partial(plp.procrustes, SPREAD[:2], OUT[:2]), scipy_polar(OUT[:2].T @ SPREAD[:2].conj())),
    "procrustes, unequal": Case(partial(plp.procrustes, SPREAD[:2], TURNED), scipy_polar(TURNED.T @ SPREAD[:2].conj())),
    "procrustes, circuits": Case(
        partial(plp.procrustes, qml.RY(ANGLES, "q"), [qml.X("q"), qml.Z("q")]), scipy_polar(TURNED[::-1])
    ),
    "pgm": Case(partial(plp.pgm, SPREAD, PRIORS), scipy_polar(np.sqrt(PRIORS)[:, None] * SPREAD.conj())),
    "pgm, dependent": Case(partial(plp.pgm, QUBITS), scipy_polar(QUBITS.conj())),
    "pgm, mixed": Case(partial(plp.pgm, MIXED), povm=textbook_pgm(MIXED, [0.5, 0.5])),
    "optimal": Case(
        partial(plp.optimal_measurement, TURNED, [0.6, 0.4], tol=1e-13), povm=helstrom([0.6, 0.4], projectors(TURNED))
    ),
    "effects": Case(
        partial(plp.measurement, 0.6 * MIXED), povm=np.stack([*0.6 * MIXED, np.eye(2) - 0.6 * MIXED.sum(0)])
    ),
    "unambiguous": Case(partial(plp.unambiguous_measurement, TURNED), povm=unambiguous(TURNED)),
    "rewards": Case(
        partial(plp.optimal_measurement, TURNED, [0.6, 0.4], tol=1e-13, rewards=[[0, 2], [1, 0]]),
        povm=helstrom([1.2, 0.4], projectors(TURNED))[[1, 0, 2]],
    ),
    "lowdin": Case(partial(plp.lowdin, SPREAD), scipy_polar(SPREAD.T)),
}
PAIRS = [
    (name, method.name)
    for name in CASES
    for method in METHODS
    if not (name.startswith("polar") and method.name == "preconditioned")
    if name != "prepare" or method.name in ("synthesis", "sequential")
]
SHORTENED = [
    ("polar, wide", {}),
    ("polar, tall", {"max_cnots": 1}),
    ("procrustes", {"max_cnots": 1, "coupling": "line"}),
    ("procrustes, circuits", {"max_cnots": 0}),
    ("pgm", {"max_cnots": 1}),
    ("pgm, dependent", {}),
    ("effects", {"cnot_error": 0.1}),
    ("unambiguous", {"max_loss": 0.01}),
    ("lowdin", {"max_cnots": 1}),
    ("prepare", {"max_cnots": 0}),
]
PAIRS_AND_SHORTENED = PAIRS + SHORTENED


@pytest.fixture(scope="module", params=PAIRS_AND_SHORTENED, ids=lambda pair: f"{pair[0]} by {pair[1]}")
def made(request):
    name, method = request.param
    if isinstance(method, dict):
        return CASES[name].make(eps=EPS, method="qsvt").shorten(**method), CASES[name], 1e-10
    plan = CASES[name].make(eps=EPS, method=method)
    assert plan.method == method
    return plan, CASES[name], EPS if method == "qsvt" else 1e-10


def test_the_block_and_the_wires(made):
    plan, case, allowed = made
    rows, columns = plan.shape
    block = flagged_block(plan.op(), plan.input_wires, plan.output_wires)[:, :columns]
    assert distance(block[:rows], plan.matrix()) <= allowed
    if plan.method == "fitted":
        assert not plan.flag_wires and plan.wires[: len(plan.input_wires)] == case.make(eps=EPS).input_wires
        return
    if case.povm is None:
        assert distance(plan.matrix(), case.isometry) < 1e-10
    else:
        assert plan.povm() == pytest.approx(case.povm, abs=1e-5)
    if not isinstance(plan, plp.MeasurementPlan):
        assert np.abs(block[rows:]).max(initial=0) < 1e-10
    assert plan.wires[: len(plan.input_wires)] == plan.input_wires and plan.op().wires == plan.wires
    assert sorted(map(str, [*plan.output_wires, *plan.flag_wires])) == sorted(map(str, plan.wires))
    usual = case.make(eps=EPS)
    assert (plan.input_wires, len(plan.output_wires)) == (usual.input_wires, len(usual.output_wires))


def test_every_member(made, rng):
    plan, case, allowed = made
    x, usual = gaussian(rng, 2, plan.shape[1]), case.make(eps=EPS)
    for device in ("lightning.qubit", "polar.qubit", CachingDouble(wires=plan.wires)):
        assert plan.run(x, device=device).amplitudes == pytest.approx(plan.predict(x).amplitudes, abs=1e-9)
    assert plan.exact(x).amplitudes == pytest.approx(x @ plan.matrix().T)
    mixed = density_matrices(rng, 1, plan.shape[1], 2)[0]
    assert total_variation(*(go(density_matrix=mixed).probabilities for go in (plan.run, plan.exact))) <= 2 * allowed
    assert total_variation(plan.run(x, shots=4000).probabilities, plan.predict(x).probabilities) < 0.06
    for member in (
        "singular_values",
        "rank",
        "sigma_min",
        "eps",
        *("shape", "error_bound") * (plan.method != "fitted"),
    ):
        assert getattr(plan, member) == pytest.approx(getattr(usual, member))
    assert plan.positive_factor() == pytest.approx(usual.positive_factor()) and plan.leakage <= allowed
    assert plan.degree == plan.resources().queries == plan.run(x).queries and "degree" in repr(plan)
    if plan.method != "qsvt":
        for member in ("angles", "alpha", "encoding"):
            with pytest.raises(ValueError, match=f"{member} is QSVT's"):
                getattr(plan, member)
    moved = plan.map_wires({wire: f"w{k}" for k, wire in enumerate(plan.wires)})
    for twin in (moved, pickle.loads(pickle.dumps(plan))):
        assert twin.run(x).amplitudes == pytest.approx(plan.predict(x).amplitudes, abs=1e-9)
        assert twin.to_openqasm() == plan.to_openqasm()


def test_the_gates_are_what_is_counted_and_exported(made, rng):
    plan, wires = made[0], made[0].wires
    gates, cost, start = plan.gates(), plan.resources(), states(rng, 1, 2 ** len(wires))[0]
    names, expected = [gate.name for gate in gates], final_state("polar.qubit", wires, [plan.op()], start)
    assert set(names) <= ELEMENTARY
    assert (cost.cnots, cost.rotations) == (names.count("CNOT"), sum(map(names.count, ["RX", "RY", "RZ"])))
    assert final_state("lightning.qubit", wires, gates, start) == pytest.approx(expected, abs=1e-9)
    circuit = qiskit.qasm2.loads(plan.to_openqasm(), strict=True)
    assert abs(np.vdot(qiskit.quantum_info.Statevector(start).evolve(circuit.reverse_bits()).data, expected)) > 1 - 1e-9
    assert qml.estimator.estimate(plan.op(), gate_set={*ELEMENTARY, "X"}).gate_counts.get("CNOT", 0) == cost.cnots
    specs = qml.tape.QuantumScript([plan.op()]).specs["resources"]
    assert (specs.gate_types.get("CNOT", 0), specs.depth) == (cost.cnots, circuit.depth())


def test_adjoint_power_and_control(made, rng):
    plan = made[0]
    wires, start = ["c", *plan.wires], states(rng, 2, 2 ** len(plan.wires)) / np.sqrt(2)
    on = final_state("polar.qubit", plan.wires, [plan.op()], start[1] * np.sqrt(2)) / np.sqrt(2)
    for device in ("lightning.qubit", "polar.qubit"):
        found = final_state(device, wires, [qml.ctrl(plan.op(), "c")], start.ravel())
        assert found == pytest.approx(np.append(start[0], on), abs=1e-9)
        for inverse in (qml.adjoint(plan.op()), qml.pow(plan.op(), -1)):
            assert final_state(device, wires, [plan.op(), inverse], start.ravel()) == pytest.approx(
                start.ravel(), abs=1e-9
            )


def test_gradients_in_the_gates_around_it(made):
    plan, theta = made[0], np.array([0.3, -0.8])

    def circuit(theta):
        qml.RY(theta[0], plan.input_wires[-1])
        plan.op()
        qml.RX(theta[1], plan.output_wires[-1])
        return qml.expval(qml.Z(plan.output_wires[-1]) + qml.X(plan.output_wires[-1]))

    exact = qml.QNode(circuit, qml.device("polar.qubit"))
    expected = [(exact(theta + step) - exact(theta - step)) / 2 for step in np.pi / 2 * np.eye(2)]
    assert np.abs(expected).max() > 1e-2
    for device in (exact.device, qml.device("lightning.qubit", wires=plan.wires), CachingDouble(wires=plan.wires)):
        assert qml.grad(qml.QNode(circuit, device))(qml.numpy.array(theta)) == pytest.approx(expected, abs=1e-9)


def test_amplification(made, rng):
    plan, x = made[0], states(rng, 1, made[0].shape[1])[0]
    result, ideal = plan.run(x, amplify=True), plan.matrix() @ x
    if isinstance(plan, plp.MeasurementPlan):
        ideal = ideal * (plan.outcomes < len(plan.povm()) - 1)
    assert result.success_probability >= 1 - 2 * EPS
    assert np.linalg.norm(result.state - ideal / np.linalg.norm(ideal)) <= 2 * EPS


@pytest.mark.parametrize("name", CASES)
def test_shortest_is_the_shortest(name):
    plan = CASES[name].make(eps=EPS, method="shortest")
    costs = [CASES[name].make(eps=EPS, method=method).resources().cnots for case, method in PAIRS if case == name]
    assert plan.resources().cnots == min(costs) and plan.method != "shortest"


CHANNELS = {
    "channel": partial(plp.channel, 0.9 * np.linalg.qr(WIDE.T)[0].T.reshape(1, 2, 3)),
    "Petz": partial(plp.petz_recovery, [qml.AmplitudeDamping(0.3, 0), qml.RY(0.4, 0)]),
    "optimal recovery": partial(
        plp.optimal_recovery, [qml.AmplitudeDamping(0.3, 0), qml.RY(0.4, 1)], np.linalg.qr(IN[:2].T)[0].T
    ),
}


@pytest.mark.parametrize("method", ["qsvt", "synthesis", "fitted"])
@pytest.mark.parametrize("name", CHANNELS)
def test_a_channel_keeps_the_promises_that_need_no_output_vector(name, method, rng):
    make = partial(CHANNELS[name], eps=EPS)
    made = [make().shorten(max_cnots=2) if method == "fitted" else make(method=method)]
    test_the_gates_are_what_is_counted_and_exported(made, rng)
    test_adjoint_power_and_control(made, rng)
    test_gradients_in_the_gates_around_it(made)
