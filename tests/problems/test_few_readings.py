"""The search for the best measurement keeps its rows few, and loses nothing by it."""

import numpy as np
import pytest

import pl_polar as plp
from pl_polar.solvers.discrimination import _Iteration
from pl_polar.solvers.effect_ranks import thin_start
from pl_polar.solvers.weighted_states import WeightedStates
from tests.benchmarks.semidefinite import best_reward
from tests.support import density_matrices, gaussian, projectors, states


def effect_ranks(plan):
    return [int(np.sum(np.linalg.eigvalsh(effect) > 1e-12)) for effect in plan.povm()[:-1]]


@pytest.mark.parametrize(("qubits", "most_cnots"), [(2, 3), (3, 14), (4, 63)])
def test_exclusion_needs_no_extra_qubit(qubits, most_cnots, rng):
    rows = states(rng, 2**qubits, 2**qubits)
    priors = rng.dirichlet(np.full(len(rows), 5))
    plan = plp.optimal_measurement(rows, priors, rewards=1 - np.eye(len(rows)), method="synthesis")
    found = plan.run(rows).probabilities
    assert np.diag(found).max() < 1e-9
    assert found[:, -1].max() < 1e-12
    assert len(plan.wires) == qubits
    assert plan.resources().cnots <= most_cnots


@pytest.mark.parametrize(("count", "size"), [(5, 16), (12, 4), (6, 3)])
def test_exclusion_of_real_states_is_real_and_gives_every_answer_one_reading(count, size, rng):
    rows = rng.normal(size=(count, size))
    plan = plp.optimal_measurement(rows, rewards=1 - np.eye(count), normalize=True)
    assert plan.score == pytest.approx(1, abs=1e-9)
    assert effect_ranks(plan) == [1] * count
    assert np.abs(np.imag(plan.povm())).max() < 1e-12


def test_the_same_call_gives_the_same_measurement(rng):
    rows = states(rng, 6, 8)
    first, second = (plp.optimal_measurement(rows, rewards=1 - np.eye(6)).povm() for _ in range(2))
    assert np.array_equal(first, second)


def test_a_search_that_sheds_rows_agrees_with_a_semidefinite_program(rng):
    rows, priors, rewards = states(rng, 24, 8), rng.dirichlet(np.ones(24)), rng.random((24, 24))
    plan = plp.optimal_measurement(rows, priors, rewards=rewards)
    assert plan.converged
    assert plan.score == pytest.approx(best_reward(projectors(rows), priors, rewards), abs=1e-6)
    assert sum(effect_ranks(plan)) <= 16


def test_a_search_that_sheds_rows_reaches_the_helstrom_bound(rng):
    matrices = density_matrices(rng, 2, 72, 72)
    bound = (1 + np.abs(np.linalg.eigvalsh(0.4 * matrices[0] - 0.6 * matrices[1])).sum()) / 2
    plan = plp.optimal_measurement(matrices, [0.4, 0.6], rewards=2 * np.eye(2), tol=1e-5)
    assert bound - 1e-5 <= plan.score / 2 <= bound + 1e-12


def test_commuting_states_are_guessed_by_the_largest_joint_probability(rng):
    diagonals, priors = rng.dirichlet(np.ones(16), size=20), rng.dirichlet(np.ones(20))
    plan = plp.optimal_measurement([np.diag(each) for each in diagonals], priors, rewards=2 * np.eye(20))
    assert plan.score / 2 == pytest.approx((priors[:, None] * diagonals).max(axis=0).sum(), abs=1e-7)


@pytest.mark.parametrize("may_resize", [False, True])
def test_a_block_that_is_too_low_grows(may_resize, rng):
    """The first answer is the best for every input, so its effect is the identity, of rank 8."""
    bras = np.concatenate([np.eye(8), 0.05 * gaussian(rng, 56, 8)])
    weighted = WeightedStates(bras, np.repeat(np.arange(8), 8))
    iteration = _Iteration(weighted, *thin_start(weighted))
    assert iteration.reaches(1e-9, 200, may_resize) == may_resize
    assert np.linalg.norm(iteration.kraus[: iteration.heights[0]]) ** 2 == pytest.approx(8 if may_resize else 1)


@pytest.mark.parametrize("count", [4, 20])
@pytest.mark.parametrize("limit", [0, 1, 12])
def test_all_starts_share_one_limit_on_steps(count, limit, rng):
    rows, rewards = states(rng, count, count), rng.random((count, count))
    with pytest.warns(UserWarning, match="did not converge"):
        plan = plp.optimal_measurement(rows, rewards=rewards, max_iterations=limit, tol=1e-12)
    assert plan.iterations == limit
    assert not plan.converged


def test_a_rare_state_does_not_lengthen_the_qsvt_circuit_for_rewards(rng):
    rows, rewards = states(rng, 3, 4), np.column_stack([np.eye(3), np.full(3, 0.6)])
    priors = np.array([0.6, 0.4 - 1e-9, 1e-9])
    plan = plp.optimal_measurement(rows, priors, rewards=rewards)
    found = plan.run(rows).probabilities
    assert plan.degree < 50
    assert found[:, -1].max() < 1e-5
    assert priors @ (found[:, :-1] * rewards).sum(axis=1) == pytest.approx(
        best_reward(projectors(rows), priors, rewards), abs=1e-5
    )


@pytest.mark.parametrize("cut", [{"rank": 2}, {"cutoff": 0.01}])
def test_a_cut_with_rewards_drops_the_rarest_state(cut):
    plan = plp.optimal_measurement(np.eye(3), [0.6, 0.4 - 1e-9, 1e-9], rewards=2 * np.eye(3), method="synthesis", **cut)
    assert plan.run(np.eye(3)).probabilities == pytest.approx(np.eye(4)[[0, 1, 3]], abs=1e-9)
