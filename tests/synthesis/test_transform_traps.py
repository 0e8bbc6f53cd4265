"""Operators that the transform must keep in their place, or leave as they are."""

import jax
import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp
from pl_polar.circuits.gate_table import CNOT, RX, RZ, cnots_in, inverse_table, joined, run_table
from pl_polar.compiler.rewriting.cancelling import without_inverse_neighbours
from pl_polar.compiler.rewriting.fermions import fermion_tables
from pl_polar.compiler.rewriting.paulis import folded
from pl_polar.transform.lowering import Lowering

jax.config.update("jax_enable_x64", True)
EVERYTHING = plp.synthesize(scope="all")


def twice(gate=qml.CNOT):
    return gate([0, 1]), gate([0, 1])


def with_and_without(circuit, device="default.qubit", **options):
    plain = qml.QNode(circuit, qml.device(device, **options))
    return EVERYTHING(plain), plain


def transformed(ops, **options):
    return EVERYTHING(qml.tape.QuantumScript(ops, **options))[0][0]


@pytest.mark.parametrize("wrap", [lambda op: op, qml.adjoint])
def test_a_gate_does_not_pass_one_that_needs_its_wire_for_work(wrap):
    def circuit(angle):
        for wire in range(7):
            qml.X(wire)
        qml.RZ(angle, 0)
        wrap(qml.MultiControlledX(range(8), work_wires=range(8, 13), work_wire_type="zeroed"))
        twice(qml.SWAP)
        qml.X(8)
        return qml.expval(qml.Z(7))

    assert with_and_without(circuit, wires=13)[0](qml.numpy.array(0.3)) == pytest.approx(-1)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
@pytest.mark.parametrize(
    "gate",
    [
        lambda: qml.pow(qml.PhaseShift(4.0, 0), 0.5),
        lambda: qml.ctrl(qml.pow(qml.MultiRZ(8.0, range(1, 8)), 0.5), 0),
        lambda: qml.adjoint(qml.pow(qml.CRZ(9.0, [0, 1]), 1.5)),
        lambda: qml.ctrl(qml.pow(qml.RX(7.0, 1), 0.5), 0),
    ],
)
def test_a_power_with_two_meanings_is_left_alone(gate, device):
    def circuit():
        qml.Hadamard(0)
        twice()
        gate()
        return qml.state()

    short, plain = with_and_without(circuit, device, wires=8)
    assert short() == pytest.approx(plain())


@pytest.mark.parametrize("gate", [qml.RX(0.3 + 0.2j, 0), qml.MultiRZ(0.3 + 0.2j, range(7)), qml.IsingXX(0.2j, [0, 1])])
def test_a_complex_angle_is_left_alone(gate):
    kept = transformed([gate, *twice()]).operations
    assert kept[0] is gate and "CNOT" not in [op.name for op in kept]


def test_qutrit_gates_are_left_alone():
    ops = [qml.THadamard(0), qml.TAdd([0, 1]), qml.adjoint(qml.TRX(0.3, 0)), qml.QutritUnitary(np.eye(3), wires=1)]
    assert transformed(ops).operations == ops


def test_a_barrier_that_is_only_drawn_ends_no_run():
    for is_visual, count in ((True, 0), (False, 2)):
        ops = transformed([qml.CNOT([0, 1]), qml.Barrier([0, 1], only_visual=is_visual), qml.CNOT([0, 1])])
        assert [op.name for op in ops].count("CNOT") == count


@pytest.mark.parametrize("name", ["param_shift", "finite_diff", "metric_tensor"])
@pytest.mark.parametrize("on_function", [False, True])
def test_an_angle_of_jax_stays_a_parameter(name, on_function):
    def gates(x):
        qml.RX(x, 0)
        twice()

    def circuit(x):
        (EVERYTHING(gates) if on_function else gates)(x)
        return qml.expval(qml.Z(0))

    qnode = with_and_without(circuit, wires=3)[on_function]
    found = getattr(qml.gradients, name)(qnode)(jax.numpy.array(0.3))
    assert found == pytest.approx(0.25 if name == "metric_tensor" else -np.sin(0.3), abs=1e-6)


def test_a_tape_keeps_the_one_parameter_that_it_names():
    ops = [qml.RX(0.3, 0), *twice()]
    tapes, join = qml.gradients.param_shift(transformed(ops, measurements=[qml.expval(qml.Z(0))], trainable_params=[0]))
    assert join(qml.execute(tapes, qml.device("default.qubit"))) == pytest.approx(-np.sin(0.3))
    unnamed = qml.tape.QuantumScript([qml.IsingZZ(0.3, [0, 1]), qml.IsingZZ(-0.3, [0, 1])])
    for _ in range(2):  # the first call must not make the tape name its parameters
        assert all(len(op.wires) < 2 for op in EVERYTHING(unnamed)[0][0])


@pytest.mark.parametrize("then", [lambda: qml.GlobalPhase(0.3), plp.polar([[1, 2], [3, 1]], method="synthesis").gates])
def test_a_global_phase_does_not_pass_a_trainable_preparation(then):
    def circuit(x):
        qml.AmplitudeEmbedding(x, [0, 1], pad_with=0, normalize=True)
        then()
        return qml.expval(qml.X(0))

    found, expected = (qml.grad(qnode)(qml.numpy.array([1.0, 2, 3])) for qnode in with_and_without(circuit))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_cancelling_keeps_the_unitary(seed):
    rng = np.random.default_rng(seed)

    def random_table(length):
        kinds, pairs = rng.choice([RX, RZ, CNOT], length), [rng.choice(4, 2, replace=False) for _ in range(length)]
        rows = zip(kinds, pairs, strict=True)
        return np.array([(kind, a, b, 0) if kind == CNOT else (kind, a, a, rng.normal()) for kind, (a, b) in rows])

    start, detour, end = random_table(15), random_table(90), random_table(15)
    table = joined([start, detour, inverse_table(detour), end])
    assert run_table(found := without_inverse_neighbours(table, 4), np.eye(16)) == pytest.approx(
        run_table(table, np.eye(16))
    )
    assert cnots_in(found) < cnots_in(table) / 2


@pytest.mark.filterwarnings("error::UserWarning")
def test_inverse_neighbours_cancel_before_any_search(monkeypatch):
    monkeypatch.delattr("pl_polar.transform.run_search.rewritten")
    assert all(len(op.wires) < 2 for op in transformed([qml.QFT(range(8)), qml.adjoint(qml.QFT(range(8)))] * 40))


def cnots_of_the_same_unitary(ops, width):
    short = transformed(ops)
    start = qml.StatePrep(np.exp(1j * np.arange(2**width) ** 2), range(width), normalize=True)
    tapes = [qml.tape.QuantumScript([start, *gates], [qml.state()]) for gates in (short.operations, ops)]
    found, expected = qml.execute(tapes, qml.device("lightning.qubit", wires=width))
    assert found == pytest.approx(expected, abs=1e-10)
    return [op.name for op in short].count("CNOT")


@pytest.mark.parametrize(
    ("width", "time", "steps"), [(4, 0.01, 15), (3, 0.001, 15), pytest.param(8, 2.9, 40, marks=pytest.mark.slow)]
)
def test_an_ising_chain_takes_no_more_cnots_for_more_steps_or_smaller_ones(width, time, steps):
    step = [*(qml.IsingZZ(time, [k, k + 1]) for k in range(width - 1)), *(qml.RX(time, k) for k in range(width))]
    assert cnots_of_the_same_unitary(step * steps, width) <= width * (width - 1)


@pytest.mark.parametrize("seed", range(4))
def test_chains_of_fermions_in_any_frame_keep_their_unitary_and_its_sign(seed):
    rng = np.random.default_rng(seed)
    words = (
        [("YY", [0, 1]), ("YY", [1, 2]), ("Z", [1]), ("X", [0])]
        if seed % 2
        else [(w, [k, k + 1]) for w in ("XX", "YY") for k in range(3)]
    )
    ops = [qml.PauliRot(rng.uniform(-7, 7), *words[k]) for k in rng.integers(len(words), size=60)]
    table = joined([Lowering(qml.wires.Wires(range(4))).of(op).table for op in [qml.S(1), qml.CNOT([1, 3]), *ops]])
    tables = fermion_tables(folded(table, 4), 4)
    assert len(tables) == 2
    for found in tables:
        assert run_table(found, np.eye(16)) == pytest.approx(run_table(table, np.eye(16)), abs=1e-11)
