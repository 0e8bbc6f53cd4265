"""Backends and targets as they really come: simulators, gaps in the calibration, and gates with fixed angles."""

import numpy as np
import pytest
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import CXGate, CZGate, RXGate, RXXGate, RYGate, RZGate, RZZGate, SXGate
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime.fake_provider import FakeCairoV2

import pl_polar as plp
from tests.aer import aer_noise
from tests.support import unitary

ANGLE, BELL = Parameter("angle"), plp.prepare(np.array([1, 0, 0, 1]) / np.sqrt(2))
PAIRS, QUBITS = [(0, 1), (1, 2), (2, 3)], [(0,), (1,), (2,), (3,)]


def errors(places, error):
    return {place: InstructionProperties(error=error) for place in places}


def target_of(**changes):
    gates = {
        "entangler": (CXGate(), errors(PAIRS, 0.01)),
        "pulse": (SXGate(), errors(QUBITS, 0.001)),
        "turn": (RZGate(ANGLE), errors(QUBITS, 0)),
        "measure": (Measure(), errors(QUBITS, 0.02)),
    } | changes
    target = Target(num_qubits=4)
    for gate, properties, *bounds in gates.values():
        if bounds and not hasattr(target, "gate_has_angle_bounds"):
            pytest.skip("bounds on angles came with Qiskit 2.2")
        target.add_instruction(gate, properties, **({"angle_bounds": bounds} if bounds else {}))
    return target


def assert_supported(circuit, target):
    for instruction in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        assert target.instruction_supported(instruction.name, qubits, parameters=instruction.params), instruction


def test_a_noisy_simulator_is_no_perfect_chip():
    short = plp.pgm(np.eye(4)).shorten(hardware=AerSimulator(noise_model=aer_noise(0.05, 0.2)))
    assert short.expected_score == pytest.approx(0.64)
    model = noise.NoiseModel()
    for pair, error in (((3, 4), 0.2), ((4, 5), 0.04)):
        model.add_quantum_error(noise.depolarizing_error(error, 2), "cx", pair)
    short = BELL.shorten(hardware=AerSimulator(noise_model=model))
    assert sorted(short.placement) == [4, 5] and short.expected_score == pytest.approx(0.97)


@pytest.mark.parametrize(
    "changes",
    [
        {"measure": (Measure(), errors(QUBITS[1:], 0.02))},
        {"pulse": (SXGate(), errors(QUBITS[1:], 0.001))},
        {"turn": (RZGate(ANGLE), errors(QUBITS[1:], 0))},
        {"entangler": (CXGate(), errors(PAIRS, 0.01) | {(0, 1): None})},
        {"measure": (Measure(), errors(QUBITS, 0.02) | {(0,): None})},
        {"pulse": (RYGate(ANGLE), errors(QUBITS, 0.001) | errors([(0,)], 0.1))},
    ],
)
def test_a_part_that_is_missing_or_uncalibrated_is_not_chosen(changes):
    short = BELL.shorten(hardware=(target := target_of(**changes)))
    assert 0 not in short.placement and short.expected_score < 0.99
    assert_supported(short.to_qiskit(), target)


@pytest.mark.parametrize(
    "changes",
    [
        {"pulse": (RXGate(np.pi / 2), errors(QUBITS, 0.001))},
        {"pulse": (RXGate(ANGLE), errors(QUBITS, 0.001), (0, np.pi / 2))},
        {"entangler": (RZZGate(ANGLE), errors(PAIRS, 0.01), (0, np.pi / 2))},
        {"fixed": (RXXGate(np.pi / 2), errors([*PAIRS, (0, 3)], 0.001))},
        {"entangler": (CZGate(), errors(PAIRS, 1)), "other": (RZZGate(ANGLE), errors(PAIRS, 0.01))},
    ],
)
def test_only_gates_and_angles_that_the_target_supports_are_written(changes, rng):
    matrix, target = unitary(rng, 4), target_of(**changes)
    short = plp.polar(matrix).shorten(hardware=target, max_loss=1e-9)
    assert_supported(circuit := short.to_qiskit(measure=False), target)
    expected = Operator(np.eye(16)).compose(Operator(short.matrix()), short.placement[::-1])
    assert Operator(circuit).data == pytest.approx(expected.data, abs=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"entangler": (RXXGate(np.pi / 2), errors(PAIRS, 0.01))},
        {"entangler": (RZZGate(ANGLE), errors(PAIRS, 0.01), (0, 0.5))},
        {"turn": (RZGate(np.pi / 4), errors(QUBITS, 0))},
    ],
)
def test_too_few_angles_are_refused(changes, rng):
    with pytest.raises(ValueError, match=r"angle.*plp\.Hardware"):
        plp.polar(unitary(rng, 4)).shorten(hardware=target_of(**changes)).to_qiskit()


def test_a_target_of_no_size_has_any_number_of_qubits():
    target = Target.from_configuration(["cx", "rz", "sx", "x", "measure"])
    circuit = plp.prepare(np.eye(8)[[0, 7]].sum(axis=0), normalize=True).shorten(hardware=target).to_qiskit()
    assert circuit.num_qubits == 3 and circuit.count_ops()["cx"] == 2


@pytest.mark.slow
def test_a_chip_that_mixes_two_entanglers():
    backend, vector = FakeCairoV2(), np.eye(128)[[0, 127]].sum(axis=0) / np.sqrt(2)
    short = plp.prepare(vector).shorten(hardware=backend, max_loss=1e-9)
    assert_supported(circuit := short.to_qiskit(measure=False), backend.target)
    assert {"cx", "ecr"} <= circuit.count_ops().keys()
    narrow = type(circuit)(7, global_phase=circuit.global_phase)
    for instruction in circuit.data:
        narrow.append(
            instruction.operation, [short.placement.index(circuit.find_bit(q).index) for q in instruction.qubits]
        )
    assert Statevector(narrow).data == pytest.approx(vector, abs=1e-4)


@pytest.mark.parametrize(
    ("hardware", "qubits"),
    [
        (plp.Hardware("line", readout_error={0: 0.6}), [1, 2]),
        (plp.Hardware("line", gate_error={(0, 1): 1}), [1, 2]),
        (plp.Hardware(readout_error={0: 0.6, 1: 0.6}), [2, 3]),
        (plp.Hardware(readout_error={3000: 0.01}), [0, 1]),
        (plp.Hardware("line", readout_error={10**6: 0.01, 0: 0.3}), [1, 2]),
        (plp.Hardware(readout_error={qubit: 0.3 - qubit / 20_000 for qubit in range(3000)}), [2998, 2999]),
    ],
)
def test_a_chip_of_no_fixed_size_has_as_many_working_qubits_as_are_needed(hardware, qubits):
    short = plp.pgm(np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]), normalize=True).shorten(
        hardware=hardware
    )
    assert sorted(short.placement) == qubits
    assert short.run([1, 0, 0, 1], noise_model=hardware).probabilities[0] == pytest.approx(short.expected_score)
