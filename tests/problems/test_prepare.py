import pickle
from functools import reduce

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse

import pl_polar as plp
from tests.processes import brick_wall, overlap, simulated


def state_of(plan):
    return qml.matrix(qml.tape.QuantumScript(plan.gates()), wire_order=plan.wires)[:, 0]


def dense(tensors):
    return reduce(lambda left, right: np.tensordot(left, right, 1), tensors).ravel()


TENSORS = simulated(brick_wall(5, 3), 5)
STATE = dense(TENSORS)
OPEN_ENDS = [TENSORS[0][0], *TENSORS[1:-1], TENSORS[-1][..., 0]]
FORMS = {
    "vector": STATE,
    "list": STATE.tolist(),
    "sparse": scipy.sparse.csr_array(STATE[None]),
    "gates": brick_wall(5, 3),
    "StatePrep": qml.StatePrep(STATE, range(5)),
    "tensors": TENSORS,
    "open ends": OPEN_ENDS,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["shortest", "synthesis", "sequential"])
def test_every_form_is_prepared_with_its_phase(form, method):
    plan = plp.prepare(FORMS[form], method=method)
    assert plan.wires.tolist() == list(range(5)) and not plan.flag_wires and plan.score == 1
    assert np.abs(state_of(plan) - STATE).max() < 1e-7 and np.abs(plan.run().amplitudes - STATE).max() < 1e-7
    assert np.abs(plan.exact().amplitudes - STATE).max() < 1e-7
    assert pickle.loads(pickle.dumps(plan)).to_openqasm() == plan.to_openqasm()


@pytest.mark.parametrize("state", [[1j], [0.6, 0.8j], [0.6, 0, -0.8], np.eye(8)[5]], ids=str)
def test_tiny_and_padded_states(state):
    plan = plp.prepare(state)
    assert np.abs(plan.run().amplitudes - state).max() < 1e-7
    assert np.abs(plan.shorten().run().amplitudes - state).max() < 1e-6


def test_the_score_is_the_fidelity_and_the_wires_are_kept():
    plan = plp.prepare(STATE, wire_order=list("edcba"), coupling="line")
    short = plan.shorten(max_cnots=3)
    assert short.wires.tolist() == list("edcba") and type(short) is plp.PreparationPlan
    assert short.score == pytest.approx(abs(np.vdot(STATE, state_of(short))) ** 2, abs=1e-9)
    assert short.fidelities([[1]], [STATE]) == pytest.approx([short.score], abs=1e-9) and short.score < 0.99
    assert plan.shorten(max_loss=0.05).score >= 0.95


@pytest.mark.parametrize("work_wires", [None, ["w0", "w1"]])
def test_mps_prep_is_a_state_wherever_circuits_are(work_wires):
    bond_two = simulated(brick_wall(4, 1), 4)
    ghz = [np.eye(2) / np.sqrt(2), *[np.einsum("ab,bc->abc", np.eye(2), np.eye(2))] * 2, np.eye(2)]
    op, vector = qml.MPSPrep(ghz, list("abcd"), work_wires), dense(ghz)
    plan = plp.prepare(op)
    assert plan.wires.tolist() == list("abcd") and np.abs(state_of(plan) - vector).max() < 1e-7
    other = qml.StatePrep(dense(bond_two), list("abcd"))
    assert plp.overlap_matrix([op, other])[0, 1] == pytest.approx(np.vdot(vector, dense(bond_two)))
    assert plp.pgm([op, other], method="shortest").run(op).probabilities[0] > 0.5


def test_a_sparse_vector_of_forty_qubits():
    places = np.array([0, 2**40 - 1])
    ghz = scipy.sparse.coo_array(([1, 1j], ([0, 0], places)), shape=(1, 2**40))
    plan = plp.prepare(ghz, normalize=True)
    expected = simulated([qml.H(0), qml.S(0), *(qml.CNOT([k, k + 1]) for k in range(39))], 40)
    assert overlap(expected, simulated(plan.gates(), 40)) == pytest.approx(1, abs=1e-6)
    assert plan.resources().cnots == 39


def test_a_state_with_no_exact_circuit_can_still_be_shortened():
    rng = np.random.default_rng(0)
    tensors = [0.1 * rng.normal(size=(20, 2, 20)) for _ in range(22)]
    for tensor in tensors:
        tensor[0, :, 0] = rng.normal(size=2) + 2
    tensors[0], tensors[-1] = tensors[0][:1], tensors[-1][..., :1]
    plan = plp.prepare(tensors, normalize=True)
    for member in (plan.resources, plan.gates, plan.to_openqasm):
        with pytest.raises(plp.TooLargeError, match="shorten"):
            member()
    short = pickle.loads(pickle.dumps(plan)).shorten(max_cnots=0)
    found = abs(overlap(tensors, simulated(short.gates(), 22))) ** 2 / overlap(tensors, tensors).real
    assert short.score == pytest.approx(found, abs=1e-6) and found > 0.5


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([1, 1], "norm 1.414.*normalize=True"),
        ([0, 0], "all zeros"),
        ([1, np.nan], "state"),
        ([np.ones((2, 2)), np.ones((2, 2))], "norm .* not 1"),
        ([np.ones((2, 2)), np.ones((3, 2))], r"state\[1\] has shape \(3, 2\)"),
        ([np.ones((2, 2)), np.full((2, 2), np.nan)], r"state\[1\]"),
        (np.ones((2, 4)), "must be one vector"),
    ],
)
def test_bad_states_are_refused(state, message):
    with pytest.raises(ValueError, match=message):
        plp.prepare(state)


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="method"):
        plp.prepare([1, 0], method="qsvt")
    with pytest.raises(ValueError, match="Leave x out"):
        plp.prepare([1, 0]).run(qml.X(0))
