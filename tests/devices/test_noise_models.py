"""Noise models in other gates and directions than ours, and rules for the readout."""

import numpy as np
import pennylane as qml
import pytest
from qiskit_aer.noise import NoiseModel, depolarizing_error

import pl_polar as plp
from tests.devices.aer import aer_probabilities
from tests.support import states, total_variation, unitary

ROWS = states(np.random.default_rng(8), 4, 4)
PLAN = plp.pgm(ROWS, method="synthesis")


def aer_model(one_qubit, two_qubit=("cx",)):
    model = NoiseModel(basis_gates=["rz"])
    for names, error in ((one_qubit, depolarizing_error(0.03, 1)), (two_qubit, depolarizing_error(0.02, 2))):
        if names:
            model.add_all_qubit_quantum_error(error, list(names))
    return model


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("one_qubit", "two_qubit"),
    [
        (["u1", "u2", "u3"], ["cx"]),
        (["u2", "u3"], ["cx"]),
        (["u3"], ["cz"]),
        (["u"], ["cx"]),
        (["r"], ["cx"]),
        (["r"], ["rxx"]),
        (["sx", "x"], ["rzz"]),
        (["h", "sx"], ["cx"]),
    ],
    ids=str,
)
def test_a_model_in_other_gates_gives_aers_answer(one_qubit, two_qubit):
    model = aer_model(one_qubit, two_qubit)
    found = PLAN.run(ROWS[0], noise_model=model).probabilities
    assert found[:4] == pytest.approx(aer_probabilities(PLAN, ROWS[0], model), abs=1e-7)
    assert total_variation(found, PLAN.run(ROWS[0], noise_model=aer_model([], two_qubit)).probabilities) > 0.02
    gates = [gate for gate in PLAN.gates(noise_model=model) if gate.name != "QubitChannel"]
    ours, native = (qml.matrix(qml.tape.QuantumScript(each), wire_order=PLAN.wires) for each in (PLAN.gates(), gates))
    assert abs(np.vdot(ours, native)) == pytest.approx(4, abs=1e-9)


def test_rules_that_never_fire_are_named():
    with pytest.warns(UserWarning, match="rules for iswap, rxx, t, which never fire"):
        PLAN.run(ROWS[0], noise_model=aer_model(["t"], ["cx", "rxx", "iswap"]))
    flip = qml.noise.partial_wires(qml.BitFlip, 0.1)
    with pytest.warns(UserWarning, match="rules for T, which never fire"):
        PLAN.run(ROWS[0], noise_model=qml.NoiseModel({qml.noise.op_eq(kind): flip for kind in (qml.CNOT, qml.T)}))


def test_the_direction_of_a_coupling_is_kept():
    model = NoiseModel()
    model.add_quantum_error(depolarizing_error(0.2, 2), "cx", [1, 0])
    plan = plp.pgm(ROWS, method="synthesis", coupling=[(0, 1)])
    with pytest.raises(ValueError, match=r"no rule for the CNOT on the wires \[0, 1\].*directions"):
        plan.run(ROWS, noise_model=model)
    plan = plp.pgm(ROWS, method="synthesis", coupling=[(1, 0)])
    found = plan.run(ROWS[0], noise_model=model).probabilities
    assert found[:4] == pytest.approx(aer_probabilities(plan, ROWS[0], model), abs=1e-7)
    assert total_variation(found, plan.confusion()[0]) > 0.1


@pytest.mark.parametrize(
    ("condition", "flipped"),
    [
        (qml.noise.wires_in([0]), [0]),
        (qml.noise.wires_in([0, 2]) & qml.noise.meas_eq(qml.sample), [0, 2]),
        (qml.noise.wires_eq([1, 2]), [1, 2]),
        (qml.noise.meas_eq(qml.probs), [0, 1, 2]),
    ],
    ids=str,
)
def test_a_readout_rule_applies_to_its_own_wires(condition, flipped):
    model = qml.NoiseModel({}, meas_map={condition: qml.noise.partial_wires(qml.BitFlip, 0.2)})
    found = plp.pgm(np.eye(8), method="synthesis").run(np.eye(8)[0], noise_model=model).probabilities
    wires = [[0.8, 0.2] if wire in flipped else [1, 0] for wire in range(3)]
    assert found[:8] == pytest.approx(np.einsum("a,b,c->abc", *wires).ravel())


def test_a_readout_rule_that_never_fires_is_refused():
    model = qml.NoiseModel({}, meas_map={qml.noise.meas_eq(qml.expval): qml.noise.partial_wires(qml.BitFlip, 0.2)})
    with pytest.raises(ValueError, match="meas_map"):
        PLAN.run(ROWS[0], noise_model=model)


@pytest.mark.parametrize("route", ["synthesize", "adjoint", "fold", "zne"])
def test_a_condition_on_wires_never_meets_a_global_phase(route, rng):
    matrix = unitary(rng, 4)
    plan, met = plp.polar(matrix, method="synthesis"), []

    def flip(op, **_):
        met.append(op.name)
        qml.BitFlip(0.01, op.wires[0])

    model = qml.NoiseModel({qml.noise.wires_in([0]): flip})
    device = qml.add_noise(qml.device("default.mixed", wires=2), model)

    @qml.qnode(device)
    def circuit():
        bodies = {"synthesize": plp.synthesize(lambda: qml.QubitUnitary(matrix, [0, 1]) and None)}
        (bodies | {"adjoint": qml.adjoint(plan.gates)}).get(route, plan.gates)()
        return qml.expval(qml.Z(0))

    if route == "fold":
        circuit = qml.noise.fold_global(circuit, 3)
    elif route == "zne":
        circuit = qml.noise.mitigate_with_zne(circuit, [1, 3], qml.noise.fold_global, qml.noise.richardson_extrapolate)
    state = matrix[0].conj() if route == "adjoint" else matrix[:, 0]
    assert circuit() == pytest.approx(np.abs(state) ** 2 @ [1, 1, -1, -1], abs=0.25)
    assert met and not any("Phase" in name for name in met)
