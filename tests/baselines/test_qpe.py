import numpy as np
import pytest

import pl_polar as plp
from pl_polar.baselines import qpe_polar
from tests.support import (
    distance,
    flagged_block,
    oracle_calls,
    projectors,
    scipy_polar,
    states,
    trace_distance,
    with_spectrum,
)

PAIR = np.array([[1, 0], [0.6, 0.8]])


@pytest.mark.parametrize("window", ["kaiser", "uniform"])
def test_two_states_in_a_users_qnode(window):
    plan = qpe_polar(PAIR, eps=0.05, window=window)
    assert distance(flagged_block(plan.op(), plan.input_wires, plan.output_wires), scipy_polar(PAIR)) <= 0.05
    ideal = projectors([scipy_polar(PAIR) @ PAIR[1]])[0]
    assert trace_distance(plan.run(PAIR[1]).density_matrix, ideal) <= 0.05


@pytest.mark.parametrize(
    ("shape", "values"), [((2, 2), [1, 1]), ((4, 4), [1, 0.3]), ((3, 4), [2, 1, 0.2]), ((2, 2), [1, 0.02])]
)
@pytest.mark.parametrize("eps", [0.3, 1e-2, 1e-6])
def test_complex_and_rank_deficient(shape, values, eps, rng):
    matrix = with_spectrum(rng, shape, values)
    assert distance(qpe_polar(matrix, eps=eps).apply(np.eye(shape[1])).T, scipy_polar(matrix)) <= eps


@pytest.mark.parametrize("problem", ["pgm", "procrustes"])
def test_on_a_problems_own_oracles(problem, rng):
    rows, others = states(rng, 3, 2), states(rng, 3, 2)
    source = plp.pgm(rows) if problem == "pgm" else plp.procrustes(rows, others)
    plan = qpe_polar(source.encoding, eps=0.05)
    expected = scipy_polar(rows.conj() if problem == "pgm" else others.T @ rows.conj())
    assert distance(plan.apply(np.eye(2)).T, expected) <= 0.05
    cost = plan.resources()
    assert cost.state_preparations == oracle_calls(plan.op()) == cost.queries * (1 if problem == "pgm" else 2)


@pytest.mark.slow
@pytest.mark.parametrize("window", ["kaiser", "uniform"])
def test_far_beyond_simulation(window):
    plan = qpe_polar(np.diag([1, 1e-8]), eps=1e-9, window=window)
    assert plan.resources().cnots > plan.resources().queries > 1e9
    with pytest.raises(plp.TooLargeError, match=f"{len(plan.wires)} qubits"):
        plan.run([1, 0])
