import functools

import jax
import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import scipy.sparse
import torch

import pl_polar as plp
from tests.support import ELEMENTARY, final_state, gaussian, states, unitary

RNG = np.random.default_rng(3)
WIRES = ["a", 1, "c", 0, (2, 2)]
TWO, THREE, STATE = unitary(RNG, 4), unitary(RNG, 8), states(RNG, 1, 8)[0]
PHASES = [qml.PCPhase(angle, 2, WIRES[:2]) for angle in (0.3, 0.5, 0.9)]
OPERATORS = {
    "unitary": qml.QubitUnitary(THREE, WIRES[:3]),
    "controlled unitary": qml.ControlledQubitUnitary(TWO, WIRES[:3], control_values=[0]),
    "diagonal": qml.DiagonalQubitUnitary(np.exp(1j * RNG.uniform(0, 6, 8)), WIRES[1:4]),
    "block": qml.BlockEncode(0.2 * gaussian(RNG, 2, 2), WIRES[:2]),
    "adjoint": qml.adjoint(qml.QubitUnitary(THREE, WIRES[:3])),
    "control of adjoint": qml.ctrl(
        qml.adjoint(qml.QubitUnitary(1j * TWO[:1, :1] / abs(TWO[0, 0]) * np.eye(2), 0)), ["a", 1], [1, 0]
    ),
    "QSVT": qml.QSVT(qml.BlockEncode(0.2 * gaussian(RNG, 2, 2), WIRES[:2]), PHASES),
    "adjoint of QSVT": qml.adjoint(qml.QSVT(qml.BlockEncode(0.2 * gaussian(RNG, 2, 2), WIRES[:2]), PHASES)),
    "single precision": qml.QubitUnitary(torch.tensor(TWO, dtype=torch.complex64), WIRES[:2]),
}


def replaced(*ops):
    (tape,), _ = plp.synthesize(qml.tape.QuantumScript(ops))
    return tape.operations


def cnots(ops):
    return sum(op.name == "CNOT" for op in ops)


@pytest.mark.parametrize("name", OPERATORS)
def test_the_gates_equal_the_operator_with_its_phase(name, rng):
    op, start = OPERATORS[name], states(rng, 1, 32)[0]
    gates = replaced(op)
    assert {gate.name for gate in gates} <= {*ELEMENTARY, "PCPhase", "Adjoint(PCPhase)"}
    found, expected = (np.asarray(final_state("default.qubit", WIRES, ops, start)) for ops in (gates, [op]))
    assert found == pytest.approx(expected, abs=1e-6 if name == "single precision" else 1e-10)


def test_the_counts_of_generic_unitaries_and_states(rng):
    assert [cnots(replaced(qml.QubitUnitary(unitary(rng, 2**n), range(n)))) for n in (3, 4)] == [14, 63]
    assert [cnots(replaced(qml.StatePrep(states(rng, 1, 2**n)[0], range(n)))) for n in (3, 5)] <= [3, 15]


@pytest.mark.parametrize(
    "op",
    [
        qml.StatePrep(STATE, WIRES[:3]),
        qml.AmplitudeEmbedding(3 * STATE[:5], WIRES[:3], pad_with=0.2, normalize=True),
        qml.ctrl(qml.StatePrep(STATE, WIRES[:3]), 0),
    ],
    ids=["StatePrep", "AmplitudeEmbedding", "controlled"],
)
def test_a_preparation_on_fresh_wires(op):
    gates = replaced(qml.Hadamard(0), op)
    assert {gate.name for gate in gates} <= ELEMENTARY
    state = np.kron((op.base if op.name.startswith("C(") else op).data[0], [1, 0])
    idle = np.eye(16)[0] if op.name.startswith("C(") else state
    expected = np.stack([idle.reshape(8, 2), state.reshape(8, 2)], axis=1).ravel() / np.sqrt(2)
    assert final_state("default.qubit", WIRES, gates) == pytest.approx(expected, abs=1e-10)


def test_a_preparation_stays_where_its_wires_may_have_left_zero():
    prepare = qml.StatePrep(STATE, range(3))
    assert replaced(qml.X(1), prepare)[-1] is prepare
    assert [op.name for op in replaced(qml.adjoint(prepare))] == ["Adjoint(StatePrep)"]

    def circuit(function):
        qml.X(1)
        function()

    def inner():
        qml.StatePrep(STATE, range(3))

    tape = qml.tape.make_qscript(circuit)(plp.synthesize(inner))
    assert [op.name for op in tape.operations] == ["PauliX", "StatePrep"]


def circuit(angles, matrix=THREE):
    qml.StatePrep(STATE, range(3))
    qml.RY(angles[0], 0)
    qml.QubitUnitary(matrix, range(3))
    qml.RX(angles[1], 2)
    return qml.expval(qml.Z(2) @ qml.X(0))


@pytest.mark.parametrize("interface", ["autograd", "torch", "jax", "jit"])
@pytest.mark.parametrize(("device", "method"), [("default.qubit", "parameter-shift"), ("lightning.qubit", "adjoint")])
def test_gradients_of_the_gates_around_it(interface, device, method):
    angles, plain = np.array([0.4, 1.1]), qml.QNode(circuit, qml.device("default.qubit"))
    expected = [(plain(angles + step) - plain(angles - step)) / 2 for step in np.pi / 2 * np.eye(2)]
    short = qml.compile(plp.synthesize(qml.QNode(circuit, qml.device(device, wires=3), diff_method=method)))
    if interface == "autograd":
        found = qml.grad(short)(qml.numpy.array(angles))
    elif interface == "torch":
        found = torch.autograd.functional.jacobian(short, torch.tensor(angles))
    else:
        with jax.experimental.enable_x64():
            found = (jax.jit if interface == "jit" else lambda f: f)(jax.grad(short))(jax.numpy.array(angles))
    assert np.asarray(found) == pytest.approx(expected, abs=1e-9)
    assert qml.specs(short)(angles)["resources"].gate_types["CNOT"] <= 17


def test_a_trainable_matrix_is_left_as_it_is():
    gradients = []
    for transform in (plp.synthesize, lambda qnode: qnode):
        matrix = torch.tensor(THREE, requires_grad=True)
        transform(qml.QNode(circuit, qml.device("default.qubit")))([0.4, 1.1], matrix).backward()
        gradients.append(matrix.grad.numpy())
    assert np.abs(gradients[1]).max() > 0.01 and gradients[0] == pytest.approx(gradients[1], abs=1e-9)


def test_a_quantum_function_and_a_pipeline():
    device = qml.device("default.qubit")
    expected = qml.QNode(circuit, device)([0.4, 1.1])
    on_function = qml.QNode(plp.synthesize(circuit), device)
    in_pipeline = qml.compile(qml.QNode(circuit, device), pipeline=[plp.synthesize, qml.transforms.merge_rotations])
    for qnode in (on_function, in_pipeline):
        assert qnode([0.4, 1.1]) == pytest.approx(expected, abs=1e-10)
    assert qml.specs(on_function)([0.4, 1.1])["resources"].gate_types["CNOT"] == 17


@pytest.mark.parametrize(
    ("op", "words"),
    [(qml.QubitUnitary([[1, 1], [0, 1]], 0), "unitary"), (qml.StatePrep([1.0, 1.0], 0), "norm")],
)
def test_what_is_no_gate_is_refused(op, words):
    with pytest.raises(ValueError, match=words):
        replaced(op)


@pytest.mark.parametrize(
    "given", [TWO, qml.QubitUnitary(TWO, [0, 1]), plp.polar(TWO)], ids=["matrix", "operator", "plan"]
)
def test_what_is_no_circuit_is_refused(given):
    with pytest.raises(TypeError, match="method='synthesis'"):
        plp.synthesize(given)


@pytest.mark.parametrize("wires", [["a", "b"], [1, 2], [2, 1]], ids=str)
@pytest.mark.parametrize("reading", [qml.probs, qml.state])
def test_a_device_without_wires_keeps_their_order(wires, reading):
    @qml.qnode(qml.device("default.qubit"))
    def qnode():
        qml.QubitUnitary(TWO, wires)
        return reading()

    assert plp.synthesize(qnode)() == pytest.approx(TWO[:, 0] if reading is qml.state else abs(TWO[:, 0]) ** 2)


@pytest.mark.parametrize("op", [qml.StatePrep([0, 1, 0, 0], [0, 1]), qml.QubitUnitary(np.eye(4)[[1, 0, 3, 2]], [0, 1])])
def test_an_idle_wire_stays(op):
    (tape,), _ = plp.synthesize(qml.tape.QuantumScript([op], [qml.probs()]))
    assert qml.execute([tape], qml.device("default.qubit"))[0] == pytest.approx([0, 1, 0, 0])


class Preparer:
    def __call__(self, vector=STATE):
        qml.StatePrep(vector, range(3))


@pytest.mark.parametrize("function", [functools.partial(Preparer(), STATE), Preparer().__call__, Preparer()])
def test_any_callable_knows_the_wires_in_use(function):
    used = qml.tape.make_qscript(lambda: (qml.X(0), plp.synthesize(function)()))()
    assert [op.name for op in used.operations] == ["PauliX", "StatePrep"]
    assert cnots(qml.tape.make_qscript(plp.synthesize(function))().operations) == 3


@pytest.mark.parametrize("angle", [0.3, qml.numpy.array(0.3)])
@pytest.mark.parametrize("place", [0, 2])
def test_trainable_params_are_kept_by_position(angle, place):
    ops = [qml.RX(angle, 0), qml.QubitUnitary(TWO, [0, 1]), qml.RY(angle, 1)]
    tape = qml.tape.QuantumScript(ops, [qml.expval(qml.Z(1))], trainable_params=[place])
    (short,), _ = plp.synthesize(tape)
    assert short.trainable_params == [place and len(short.get_parameters(trainable_only=False)) - 1]
    gradients = []
    for each in (tape, short):
        shifted, combine = qml.gradients.param_shift(each)
        gradients.append(combine(qml.execute(shifted, qml.device("default.qubit"))))
    assert gradients[1] == pytest.approx(gradients[0])


def test_a_matrix_that_a_tape_names_as_trainable_is_left():
    ops = [qml.RX(0.3, 0), qml.QubitUnitary(TWO, [0, 1])]
    (short,), _ = plp.synthesize(qml.tape.QuantumScript(ops, trainable_params=[1]))
    assert short.operations == ops and short.trainable_params == [1]


@pytest.mark.parametrize(
    "op",
    [
        qml.AmplitudeEmbedding([0.70711, 0.70711], 0, normalize=True),
        qml.AmplitudeEmbedding([0.70711], 0, pad_with=0.70711),
        qml.StatePrep([0.707107, 0.707107], 0),
        qml.StatePrep(scipy.sparse.csr_matrix([[0.5**0.5, 0.5**0.5]]), 0),
    ],
    ids=["normalize", "pad_with", "six digits", "sparse"],
)
def test_vectors_that_pennylane_accepts(op):
    assert final_state("default.qubit", [0], replaced(op)) == pytest.approx([0.5**0.5] * 2, abs=1e-10)
    for given in ([op, qml.Z(0)], [[op, qml.Z(1)], qml.Z(0)]):
        assert plp.pgm(given).guess_probability == pytest.approx((1 + 0.5**0.5) / 2, abs=1e-5)


def test_a_vector_that_is_far_from_norm_one_works_with_the_remedy():
    with pytest.raises(ValueError, match="normalize=True"):
        replaced(qml.StatePrep([0.71, 0.71], 0))
    gates = replaced(qml.StatePrep([0.71, 0.71], 0, normalize=True))
    assert final_state("default.qubit", [0], gates) == pytest.approx([0.5**0.5] * 2, abs=1e-10)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
def test_block_encodings_are_exact(form):
    def matrix_of(op):
        return qml.matrix(qml.tape.QuantumScript(replaced(op)), wire_order=op.wires)

    expected = scipy.linalg.block_diag(TWO, -TWO.conj().T)
    assert matrix_of(qml.BlockEncode(form(TWO), range(3))) == pytest.approx(expected, abs=1e-10)
    block = np.array([[0.1, 0.2j, 0], [0, 0.3, 0.1]])
    expected = qml.matrix(qml.BlockEncode(block, range(3)))
    assert matrix_of(qml.BlockEncode(form(block), range(3))) == pytest.approx(expected, abs=1e-10)
    assert matrix_of(qml.QubitUnitary(form(TWO), range(2))) == pytest.approx(TWO, abs=1e-10)
