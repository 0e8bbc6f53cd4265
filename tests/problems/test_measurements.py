import cvxpy
import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pl_polar as plp
from tests.support import born, density_matrices, projectors, states, textbook_pgm, total_variation

ensembles = {
    "count": st.integers(1, 5),
    "dimension": st.integers(2, 4),
    "rank": st.integers(0, 2),
    "seed": st.integers(0, 999),
}


def ensemble(count, dimension, rank, seed):
    """What to pass, the density matrices and the priors. Rank 0 stands for rows."""
    rng = np.random.default_rng(seed)
    passed = density_matrices(rng, count, dimension, rank) if rank else states(rng, count, dimension)
    return passed, passed if rank else projectors(passed), rng.dirichlet(np.full(count, 4))


def guess_rate(plan, matrices, priors, device="auto"):
    return priors @ np.diag(plan.run(density_matrix=matrices, device=device).probabilities)


def test_two_equally_likely_states_reach_the_helstrom_bound(device):
    rows = [[1, 0], [0.6, 0.8]]
    assert np.trace(plp.pgm(rows).run(rows, device=device).probabilities) / 2 == pytest.approx(0.9, abs=1e-6)


@given(power=st.sampled_from([1, 2]), encoding=st.sampled_from(["direct", "swap", "rotation"]), **ensembles)
def test_the_circuit_is_within_eps_of_the_textbook_pgm(power, encoding, **options):
    passed, matrices, priors = ensemble(**options)
    plan, povm = (
        plp.pgm(passed, priors, power=power, encoding=encoding, eps=1e-3),
        textbook_pgm(matrices, priors, power),
    )
    inputs = np.concatenate([matrices, [np.eye(len(povm[0])) / len(povm[0])]])
    assert total_variation(plan.run(density_matrix=inputs).probabilities, born(povm, inputs)) <= 1e-3
    assert plan.povm() == pytest.approx(povm, abs=1e-7)
    assert plan.guess_probability == pytest.approx(priors @ np.diag(born(povm, matrices)))


def test_mixed_states_gate_by_gate():
    passed, matrices, priors = ensemble(3, 3, 2, 0)
    found = plp.pgm(passed, priors).run(density_matrix=matrices, device="lightning.qubit").probabilities
    assert total_variation(found, born(textbook_pgm(matrices, priors), matrices)) <= 1e-6


def test_identical_states_and_a_zero_prior():
    plan = plp.pgm([[1, 0], [1, 0], [0, 1]], [0.25, 0.75, 0])
    found = plan.run(np.eye(2), device="lightning.qubit").probabilities
    assert found == pytest.approx(np.array([[0.25, 0.75, 0, 0], [0, 0, 0, 1]]), abs=1e-6)


def test_normalize_rescales_both_and_single_precision_needs_no_flag(rng):
    assert plp.pgm([[5, 0], [3, 4]], [2, 2], normalize=True).guess_probability == pytest.approx(0.9)
    assert plp.pgm(3 * projectors([[1, 0], [0.6, 0.8]]), normalize=True).guess_probability == pytest.approx(0.9)
    rows = states(rng, 3, 8)
    single = plp.pgm(projectors(rows).astype(np.complex64), np.full(3, 1 / 3, dtype=np.float32))
    assert (single.shape, single.guess_probability) == (
        (3, 8),
        pytest.approx(plp.pgm(rows).guess_probability),
    )


def sdp_optimum(matrices, priors):
    dual = cvxpy.Variable(matrices.shape[1:], hermitian=True)
    bounds = [dual >> p * rho for p, rho in zip(priors, matrices, strict=True)]
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.real(cvxpy.trace(dual))), bounds).solve(solver="SCS", eps=1e-9)


@pytest.mark.parametrize(
    "options", [(2, 2, 0, 0), (5, 2, 0, 1), (4, 4, 0, 2), (3, 3, 2, 3), (4, 2, 2, 4), (3, 4, 4, 5)]
)
def test_the_optimal_circuit_matches_an_sdp(options):
    passed, matrices, priors = ensemble(*options)
    plan, optimum = plp.optimal_measurement(passed, priors), sdp_optimum(matrices, priors)
    assert plan.converged
    assert guess_rate(plan, matrices, priors, "lightning.qubit") == pytest.approx(optimum, abs=1e-5)


@given(**ensembles)
def test_the_pgm_is_pretty_good(**options):
    passed, matrices, priors = ensemble(**options)
    good, best = (guess_rate(make(passed, priors), matrices, priors) for make in (plp.pgm, plp.optimal_measurement))
    assert best**2 - 3e-6 <= good <= best + 3e-6


def test_a_state_that_is_never_worth_guessing_keeps_its_outcome():
    plan = plp.optimal_measurement(
        [np.diag([1, 0]), np.eye(2) / 2, np.diag([0, 1]), np.eye(2) / 2], [0.45, 0.1, 0.45, 0]
    )
    assert plan.run([1, 0]).probabilities == pytest.approx([1, 0, 0, 0, 0], abs=2e-6)


def test_an_unconverged_iteration_says_so_and_its_bound_holds():
    passed, matrices, priors = ensemble(4, 3, 2, 7)
    with pytest.warns(UserWarning, match="did not converge"):
        plan = plp.optimal_measurement(passed, priors, max_iterations=1)
    assert not plan.converged
    assert 1e-5 < sdp_optimum(matrices, priors) - plan.guess_probability <= plan.optimality_gap


def test_the_optimal_measurement_of_circuits_is_helstroms():
    plan = plp.optimal_measurement([qml.Identity("q"), qml.Hadamard("q")], [0.8, 0.2])
    assert plan.input_wires.tolist() == ["q"]
    assert plan.guess_probability == pytest.approx((1 + np.sqrt(1 - 4 * 0.16 * 0.5)) / 2, abs=1e-7)


@pytest.mark.parametrize("make", [plp.pgm, plp.optimal_measurement])
@pytest.mark.parametrize(
    ("passed", "priors", "words"),
    [
        (np.eye(2), [1, 0.5], "priors must sum to 1, but sum to 1.5. Pass normalize=True"),
        (np.eye(2), [1.5, -0.5], r"priors\[1\] is -0.5"),
        (np.eye(2), [1], "priors must hold one number"),
        (np.eye(2), [np.nan, 1], "priors must be finite"),
        ([[1, 0], [1, 1]], None, r"states\[1\] has norm 1.41"),
        ([[1, 0], [0, 0]], None, r"states\[1\] is all zeros"),
        ([np.eye(2)], None, r"states\[0\] must have trace 1, but has trace 2"),
        ([np.diag([1.5, -0.5])], None, r"states\[0\] must be positive semidefinite.*-0.5"),
        ([[[0.5, 1], [0, 0.5]]], None, r"states\[0\] must be Hermitian"),
        (np.ones((1, 2, 3)), None, r"states\[0\] must be square"),
    ],
)
def test_bad_input_is_named(make, passed, priors, words):
    with pytest.raises(ValueError, match=words):
        make(passed, priors)


def test_very_many_states(rng):
    plan = plp.pgm(np.tile(np.eye(2), (20_000, 1)))
    assert plan.guess_probability == pytest.approx(2 / 40_000)
    with pytest.raises(plp.TooLargeError, match="states, of shape"):
        plp.pgm(np.broadcast_to(1.0, (10**6, 10**6)))
