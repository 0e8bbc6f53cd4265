import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp
from pl_polar.baselines import compare_pgm, compare_procrustes, dme_procrustes
from pl_polar.baselines.clocks import sine_clock
from tests.support import (
    distance,
    final_state,
    oracle_calls,
    projectors,
    scipy_polar,
    states,
    trace_distance,
    unitary,
)

RNG = np.random.default_rng(4)
PAIR, TRIPLE, WIDE = np.array([[1, 0], [0.6, 0.8]]), states(RNG, 3, 2), states(RNG, 2, 4)
CASES = {
    "two states": (PAIR, PAIR[::-1]),
    "complex, three": (TRIPLE, TRIPLE @ unitary(RNG, 2)),
    "two qubits, rank 2": (WIDE, states(RNG, 2, 3)),
    "one pair": (TRIPLE[:1], TRIPLE[1:2]),
}


def error(plan, inputs, outputs, x):
    ideal = scipy_polar(outputs.T @ inputs.conj()) @ x
    return trace_distance(plan.run(x).density_matrix, projectors([ideal / np.linalg.norm(ideal)])[0])


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("eps", [0.5, 0.1, 0.01])
def test_within_eps_with_real_and_with_exact_evolution(case, eps):
    inputs, outputs = CASES[case]
    real, exact = (
        error(dme_procrustes(inputs, outputs, eps=eps, exact_evolution=flag), inputs, outputs, inputs[0])
        for flag in (False, True)
    )
    assert exact < real <= eps


def test_a_partial_overlap_takes_rounds_and_finer_steps():
    inputs, outputs = np.array([[1, 0]]), np.array([[0.6, 0.8j]])
    whole, partial = (dme_procrustes(inputs, outputs, min_overlap=overlap) for overlap in (1, 0.28))
    assert error(partial, inputs, outputs, np.array([0.28, 0.96])) <= 0.1
    assert partial.resources().state_preparations == 5 * 2 * partial.parameters["copies"]
    assert partial.parameters["copies"] > 10 * whole.parameters["copies"]


def on_success(plan, device, ops, wires, x):
    @qml.qnode(qml.device(device, wires=wires))
    def circuit():
        qml.StatePrep(x, plan.input_wires)
        for op in ops:
            qml.apply(op)
        return qml.density_matrix(plan.flag_wires + plan.output_wires)

    return circuit()[:2, :2]


@pytest.mark.parametrize("options", [{"clock_qubits": 1, "steps": 1}, {"clock_qubits": 4, "exact_evolution": True}])
def test_the_gates_agree_with_the_channel(options):
    plan = dme_procrustes(TRIPLE[:2], TRIPLE[1:], **options)
    result = plan.run(TRIPLE[0])
    found = on_success(plan, "lightning.qubit", [plan.op()], plan.wires, TRIPLE[0])
    assert result.success_probability > 0.01
    assert distance(found, result.density_matrix * result.success_probability) < 1e-12
    assert plan.resources().state_preparations == oracle_calls(plan.op())


@pytest.mark.slow
def test_the_gates_agree_with_powers_of_the_channel():
    # Too many copies for a state vector, so they share wires that are reset after each use.
    plan = dme_procrustes(TRIPLE[:2], TRIPLE[1:], clock_qubits=2, steps=2)
    ops = []
    for step in plan.op().decomposition():
        copy = [wire for wire in step.wires if wire >= 5]
        ops.append(qml.map_wires(step, dict(zip(copy, "abc", strict=False))))
        ops += [qml.AmplitudeDamping(1.0, wire) for wire in "abc"[: len(copy)]]
    result, found = (
        plan.run(TRIPLE[0]),
        on_success(plan, "default.mixed", ops, [*range(5), *"abc"], TRIPLE[0]),
    )
    assert distance(found, result.density_matrix * result.success_probability) < 1e-6


@pytest.mark.parametrize("qubits", [1, 2, 5])
def test_the_clock_is_the_sine_window(qubits):
    wires, size = qml.wires.Wires(range(qubits)), 2**qubits
    expected = np.sqrt(2 / size) * np.sin(np.pi * (np.arange(size) + 0.5) / size)
    assert abs(expected @ final_state("default.qubit", wires, [sine_clock(wires)])) == pytest.approx(1)


@pytest.mark.slow
def test_far_beyond_simulation():
    plan = dme_procrustes(PAIR, PAIR, eps=1e-8, sigma_min=1e-4)
    assert plan.resources().state_preparations > 1e20
    for attempt, words in ((lambda: plan.run([1, 0]), r"density matrix on \d+ qubits"), (plan.op, "copies")):
        with pytest.raises(plp.TooLargeError, match=words):
            attempt()


def test_the_comparisons():
    for comparison in (compare_pgm(TRIPLE, [0.2, 0.3, 0.5]), compare_procrustes(*CASES["two states"])):
        assert all(0 < row.error <= 0.1 for row in comparison.rows.values())
        assert min(comparison.rows, key=lambda name: comparison.rows[name].state_preparations) == "qsvt"
        assert "ε³" in str(comparison) and "<table>" in comparison._repr_html_()
    assert compare_pgm(PAIR, eps=1e-7).rows["dme"].error is None
