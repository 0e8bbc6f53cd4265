"""``plp.synthesize`` with its options and inside more wrappers, and the structure of sparse and low-rank input."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest
import torch
from dask.distributed import Client

import pl_polar as plp
from pl_polar.compiler.rewriting import passes
from pl_polar.transform.runs import LAYOUTS
from pl_polar.transform.targets import RECENT
from tests import circuit_family
from tests.support import final_state, gaussian, slow, states, unitary

FAMILY = dict(circuit_family.family(3))
QUICK = ["ripple adder 4"]


def replaced(ops, **options):
    (tape,), _ = plp.synthesize(qml.tape.QuantumScript(ops), **options)
    return tape.operations


def cnots(ops):
    (tape,), _ = qml.transforms.decompose(
        qml.tape.QuantumScript(ops), gate_set={"CNOT", "RX", "RY", "RZ", "GlobalPhase"}
    )
    return sum(op.name == "CNOT" for op in tape.operations)


def output(ops, wires, start=None):
    start = np.eye(2 ** len(wires), 1)[:, 0] if start is None else start
    return np.asarray(final_state("default.qubit", list(wires), ops, start))


def assert_same_unitary(new, old, rng):
    wires = qml.tape.QuantumScript(old).wires
    start = states(rng, 1, 2 ** len(wires))[0]
    assert np.linalg.norm(output(new, wires, start) - output(old, wires, start)) < 1e-10


@pytest.mark.parametrize(
    "name", [name if name in QUICK else slow(name) for name in FAMILY if len(FAMILY[name].wires) <= 12]
)
def test_an_ordinary_circuit_keeps_its_unitary_and_gets_shorter(name, rng):
    old = FAMILY[name].operations
    new = replaced(old, scope="all")
    assert cnots(new) < cnots(old)
    assert_same_unitary(new, old, rng)


@pytest.mark.parametrize(
    ("ops", "most"),
    [
        ([qml.QFT(["d", 0, "b", 1])], 14),
        ([qml.Toffoli([(1, 2), 0, "a"]), qml.T([(1, 2)]), qml.Toffoli([0, (1, 2), "a"])], 0),
        slow([qml.MultiControlledX(range(5), [1, 0, 1, 1])], 30),
        slow([qml.ctrl(qml.Z(5), range(5), [1, 1, 0, 1, 1]), *map(qml.H, range(6, 9))], 34),
        ([qml.CZ([0, 1]), qml.CZ([0, 2]), qml.CZ([1, 0]), qml.GlobalPhase(0.3), qml.S(3)], 1),
        ([qml.CNOT([0, 1]), qml.CNOT([0, 1])], 0),
        (
            [
                qml.exp(qml.X(0) @ qml.Y(1) + qml.Z(1), 0.4j),
                qml.QubitUnitary(qml.matrix(qml.IsingXX(1e-4, [0, 1])), [1, 0]),
            ],
            3,
        ),
    ],
)
def test_templates_and_named_gates(ops, most, rng):
    new = replaced(ops, scope="all")
    assert cnots(new) <= most
    assert_same_unitary(new, ops, rng)


def test_a_preparing_template_is_a_state_only_on_fresh_wires(rng):
    op = qml.MottonenStatePreparation(vector := states(rng, 1, 8)[0], range(3))
    assert cnots(new := replaced([op], scope="all")) == 3
    assert output(new, range(3)) == pytest.approx(vector, abs=1e-10)
    assert replaced([op]) == [op]
    assert_same_unitary(replaced([qml.H(0), op], scope="all"), [qml.H(0), op], rng)


@pytest.mark.parametrize("template", [qml.PrepSelPrep, slow(qml.Qubitization)])
def test_a_template_that_prepares_a_state_on_its_way_is_shortened_as_a_unitary(template, rng):
    old = [template(qml.dot([0.3, -0.5], [qml.X(1), qml.Z(1) @ qml.Y(2)]), control=[0])]
    new = replaced(old, scope="all")
    assert cnots(new) < cnots(old)
    assert_same_unitary(new, old, rng)


def test_what_must_stay_stays_in_its_order_and_splits_the_runs():
    weights = qml.numpy.array([0.1, 0.2])
    fixed = [
        qml.PhaseFlip(weights[0], 1),
        qml.Snapshot(),
        qml.BitFlip(0.1, 0),
        qml.QubitUnitary(qml.RY(weights[1], 2).matrix(), 2),
        qml.Barrier([0, 1]),
    ]
    own = plp.pgm(np.eye(2) + 1, normalize=True).op()
    assert replaced([own], scope="all") == [own]
    ops = [gate for op in fixed for gate in (qml.CNOT([0, 1]), qml.SWAP([3, 4]), qml.SWAP([4, 3]), op)]
    new = replaced(ops, scope="all")
    assert [op for op in new if any(op is each for each in fixed)] == fixed
    # Only the two CNOTs around the gate on wire 2 can cancel.
    assert sum(op.name == "CNOT" for op in new) == 3 and "SWAP" not in {op.name for op in new}
    assert replaced(short := [qml.Toffoli([0, 1, 2]), qml.H(0)], scope="all") == short


def test_equal_blocks_are_searched_once(monkeypatch):
    sizes = []
    monkeypatch.setattr(passes, "shorter_table", lambda table, qubits, *_: sizes.append(qubits))
    copies = [qml.Toffoli([3 * k, 3 * k + 1, 3 * k + 2]) for k in range(8)]
    RECENT.clear()
    LAYOUTS.clear()
    replaced([*copies, *(qml.CNOT([3 * k + 2, 3 * k + 3]) for k in range(7))], scope="all")
    RECENT.clear()
    LAYOUTS.clear()
    assert 0 < sizes.count(3) < len(copies)


@pytest.mark.parametrize("make", [slow(ThreadPoolExecutor), slow(lambda: Client(n_workers=2, dashboard_address=None))])
def test_an_executor_gives_the_same_circuit(make, rng):
    ops = [*circuit_family.random_logic(7, rng)[:12], qml.QubitUnitary(unitary(rng, 8), [7, 8, 9])]
    alone = replaced(ops, scope="all")
    RECENT.clear()
    LAYOUTS.clear()
    with make() as pool:
        spread = replaced(ops, scope="all", executor=pool.get_executor() if hasattr(pool, "get_executor") else pool)
    assert len(spread) == len(alone) and all(map(qml.equal, spread, alone))


def test_a_state_and_a_matrix_lose_no_more_than_is_allowed(rng):
    vector, matrix = states(rng, 1, 32)[0], unitary(rng, 8)
    new = replaced([qml.StatePrep(vector, list("abcde"))], max_loss=0.1)
    assert abs(np.vdot(vector, output(new, "abcde"))) ** 2 >= 0.9 and cnots(new) < 13
    new = replaced([qml.adjoint(qml.QubitUnitary(matrix, range(3)))], max_loss=0.1)
    found = qml.matrix(qml.tape.QuantumScript(new), range(3))
    assert abs(np.trace(matrix @ found) / 8) ** 2 >= 0.9 and cnots(new) < 14


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"scope": "gates"}, ValueError, "scope.*'all'"),
        ({"max_loss": 2}, ValueError, "max_loss is 2"),
        ({"max_loss": -1}, ValueError, "max_loss"),
        ({"executor": 4}, TypeError, "executor"),
    ],
)
def test_bad_options(options, error, words):
    for circuit in (qml.tape.QuantumScript([qml.H(0)]), lambda: qml.H(0)):
        with pytest.raises(error, match=words):
            plp.synthesize(circuit, **options)


@pytest.mark.parametrize("kind", ["power", "root", "inverse power", "sequence", "estimation"])
def test_matrices_inside_wrappers(kind, rng):
    base = qml.QubitUnitary(unitary(rng, 4), ["a", "b"])
    op = {
        "power": qml.pow(base, 1000),
        "root": qml.pow(base, 0.5),
        "inverse power": qml.adjoint(qml.pow(base, -3)),
        "sequence": qml.ControlledSequence(base, [0, 1]),
        "estimation": qml.QuantumPhaseEstimation(base, estimation_wires=[0, 1]),
    }[kind]
    new = replaced([op])
    assert "QubitUnitary" not in repr(new)
    assert qml.matrix(qml.tape.QuantumScript(new), op.wires) == pytest.approx(qml.matrix(op), abs=1e-10)


@pytest.mark.parametrize("scope", ["matrices", "all"])
@pytest.mark.parametrize("method", ["deferred", "tree-traversal"])
def test_a_conditional_matrix_and_a_preparation_after_a_reset(method, scope, rng):
    matrix, vector = unitary(rng, 4), states(rng, 1, 4)[0]

    @qml.qnode(qml.device("default.qubit"), mcm_method=method)
    def circuit():
        qml.RY(1.0, 0), qml.H(1)
        bit, _ = qml.measure(0, reset=True), qml.measure(1, reset=True)
        qml.StatePrep(vector, [0, 1])
        qml.cond(bit, qml.QubitUnitary)(matrix, [0, 1])
        return qml.probs([0, 1])

    short = plp.synthesize(circuit, scope=scope)
    assert not {"StatePrep", "Conditional(QubitUnitary)"} & {
        op.name for op in qml.workflow.construct_tape(short)().operations
    }
    assert short() == pytest.approx(np.cos(0.5) ** 2 * abs(vector) ** 2 + np.sin(0.5) ** 2 * abs(matrix @ vector) ** 2)


def test_a_matrix_product_state_needs_no_work_wire(rng):
    tensors = [gaussian(rng, 2, 2), gaussian(rng, 2, 2, 2), gaussian(rng, 2, 2, 2), gaussian(rng, 2, 2)]
    vector = np.einsum("ai,ibj,jck,kd->abcd", *tensors).ravel()
    tensors[0] /= np.linalg.norm(vector)
    new = replaced([qml.MPSPrep(tensors, list("abcd"), work_wires=["w"], right_canonicalize=True)])
    assert output(new, "wabcd")[:16] == pytest.approx(vector / np.linalg.norm(vector), abs=1e-10) and cnots(new) <= 5


def test_a_batch_of_states_is_split_only_for_the_wider_scope(rng):
    rows = states(rng, 3, 8)
    tape = qml.tape.QuantumScript([qml.AmplitudeEmbedding(rows, range(3))], [qml.probs()])
    tapes, join = plp.synthesize(tape, scope="all")
    assert [cnots(each.operations) for each in tapes] == [3, 3, 3] and len(plp.synthesize(tape)[0]) == 1
    assert join(qml.execute(tapes, qml.device("default.qubit"))) == pytest.approx(abs(rows) ** 2)


@pytest.mark.parametrize(("count", "most"), [(2, 13), slow(16, 110), (32, 220), slow(100, 2000)])
def test_few_amplitudes(count, most, rng):
    vector = np.zeros(2**14, dtype=complex)
    vector[rng.choice(2**14, count, replace=False)] = states(rng, 1, count)[0]
    assert cnots(new := replaced([qml.StatePrep(vector, range(14))])) <= most
    assert output(new, range(14)) == pytest.approx(vector, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("qubits", "rank", "most"), [(8, 3, 70), (10, 14, 380), (10, 32, 545)])
def test_a_low_rank_across_any_split(qubits, rank, most, rng):
    half = 2 ** (qubits // 2)
    tensor = (gaussian(rng, half, rank) @ gaussian(rng, rank, half)).reshape([2] * qubits)
    vector = tensor.transpose(rng.permutation(qubits)).ravel() / np.linalg.norm(tensor)
    assert cnots(new := replaced([qml.StatePrep(vector, range(qubits))])) <= most
    assert output(new, range(qubits)) == pytest.approx(vector, abs=1e-10)


def test_a_vector_is_never_longer_than_its_shortest_plan():
    dicke = 1.0 * (np.bitwise_count(np.arange(256)) == 3) / np.sqrt(56)
    assert cnots(replaced([qml.StatePrep(dicke, range(8))])) <= plp.prepare(dicke).resources().cnots


def test_a_matrix_that_mixes_two_levels(rng):
    matrix = qml.matrix(qml.DoubleExcitation(rng.uniform(0.1, 3), [2, 0, 3, 1]), range(4))
    assert plp.polar(matrix, method="synthesis").resources().cnots <= 14


@pytest.mark.parametrize("qubits", [4, slow(5), slow(6)])
def test_the_fourier_matrix_on_a_line(qubits):
    plan = plp.polar(matrix := qml.matrix(qml.QFT(range(qubits))), method="synthesis", coupling="line")
    assert plan.resources().cnots <= 3 * qubits * (qubits - 1) // 2
    assert qml.matrix(qml.tape.QuantumScript(plan.gates()), plan.wires) == pytest.approx(matrix, abs=1e-10)


def test_constant_tensors_still_decide_the_type_of_the_result():
    @qml.qnode(qml.device("default.qubit"))
    def circuit(inputs, weights):
        qml.RY(inputs[0], 0), qml.CRX(weights[0], [0, 1]), qml.CRY(weights[1], [0, 1])
        return qml.expval(qml.Z(1))

    plain, short = (
        qml.qnn.TorchLayer(each, {"weights": 2}) for each in (circuit, plp.synthesize(circuit, scope="all"))
    )
    short.load_state_dict(plain.state_dict())
    assert torch.allclose(short.requires_grad_(False)(torch.tensor([0.3])), plain(torch.tensor([0.3])), atol=1e-6)


def test_a_gate_that_is_shorter_with_its_own_work_wires_stays():
    op = qml.MultiControlledX(range(5), work_wires=[5, 6], work_wire_type="zeroed")
    assert replaced([op], scope="all") == [op]


@pytest.mark.slow
def test_a_template_that_begins_with_a_basis_state():
    op = qml.UCCSD(
        [0.1, 0.2], range(4), s_wires=[[0, 1, 2]], d_wires=[[[0, 1], [2, 3]]], init_state=np.array([1, 1, 0, 0])
    )
    new = replaced([op], scope="all")
    assert cnots(new) < cnots([op]) / 2 and output(new, range(4)) == pytest.approx(output([op], range(4)), abs=1e-10)
