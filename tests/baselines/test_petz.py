import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp
from pl_polar.baselines import petz_pgm
from pl_polar.qsp.powers import PowerPolynomial
from tests.benchmarks.peers import plain_response
from tests.support import born, oracle_calls, projectors, states, textbook_pgm, total_variation

RNG = np.random.default_rng(1)
CASES = {
    "two states": (np.array([[1, 0], [0.6, 0.8]]), [0.5, 0.5]),
    "complex, three": (states(RNG, 3, 2), [0.2, 0.3, 0.5]),
    "two qubits, rank 2": (states(RNG, 2, 3), [0.7, 0.3]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("eps", [0.5, 0.01, 1e-5])
def test_outcomes_and_the_states_left(case, eps):
    rows, priors = CASES[case]
    inputs = np.concatenate([rows, np.ones((1, rows.shape[1])) / np.sqrt(rows.shape[1])])
    result = petz_pgm(rows, priors, eps=eps).run(inputs)
    assert (
        total_variation(result.probabilities, born(textbook_pgm(projectors(rows), priors), projectors(inputs))) <= eps
    )
    assert np.abs(np.vecdot(rows, result.post_states)) == pytest.approx(1)


def test_gate_by_gate_and_its_count():
    rows, _ = CASES["two states"]
    plan = petz_pgm(rows, eps=0.01)
    result = plan.run(rows[0], device="lightning.qubit")
    assert total_variation(result.probabilities, np.array([0.9, 0.1, 0])) <= 0.01
    assert np.abs(result.post_states) == pytest.approx(rows)
    assert plan.wires.tolist() == list(range(10))
    assert plan.resources().state_preparations == oracle_calls(plan.op()) == 2 * result.queries


@pytest.mark.parametrize("exponent", [0.5, -0.5])
@pytest.mark.parametrize("gap", [1, 0.5, 0.01])
def test_the_powers_keep_their_relative_error(exponent, gap):
    polynomial = PowerPolynomial.within(exponent, gap, 1e-4)
    scale, x = 0.99 / polynomial.peak(), np.geomspace(gap, 1, 300)
    assert plain_response(polynomial.angles(scale, 1e-10), x) == pytest.approx(scale * x**exponent, rel=1.001e-4)


def test_far_beyond_simulation():
    plan = petz_pgm([qml.Hadamard(0), qml.X(29)], sigma_min=1e-4, eps=1e-8, wire_order=range(30))
    assert plan.resources().state_preparations > 1e12
    with pytest.raises(plp.TooLargeError, match=f"{len(plan.wires)} qubits"):
        plan.run(qml.X(0))


def test_mixed_states_are_refused():
    with pytest.raises(ValueError, match="states must be pure"):
        petz_pgm([np.eye(2) / 2, np.diag([1, 0])])
