"""Cuts, completion, unknown phases and Hamiltonians."""

import warnings
from functools import partial

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg
import scipy.special

import pl_polar as plp
from tests.support import distance, gaussian, run_matrix, scipy_polar, states, unitary, with_spectrum

METHODS = ["qsvt", "preconditioned", "synthesis"]


@pytest.mark.parametrize("cut", ["rank", "cutoff"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", ["polar", "procrustes", "pgm", "lowdin", "optimal_measurement"])
def test_a_cut_is_the_truncated_svd(problem, method, cut, rng):
    rows = with_spectrum(rng, (4, 4), [1, 0.8, 0.3, 0.1])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    make = partial(plp.procrustes, np.eye(4), rows) if problem == "procrustes" else partial(getattr(plp, problem), rows)
    whole = make(method="synthesis")
    values = whole.singular_values
    method = "shortest" if (problem, method) == ("polar", "preconditioned") else method
    with warnings.catch_warnings(action="ignore" if problem == "optimal_measurement" else "error"):
        plan = make(method=method, **{cut: 2 if cut == "rank" else (values[1] + values[2]) / 2})
    matrices = {"polar": rows, "procrustes": rows.T, "lowdin": rows.T, "pgm": rows.conj()}
    left, _, right = scipy.linalg.svd(matrices.get(problem, whole.matrix() @ whole.positive_factor()))
    assert distance(run_matrix(plan, "polar.qubit"), left[:, :2] @ right[:2]) <= 1e-6
    assert plan.rank == 2 and plan.leakage <= 1e-6


@pytest.mark.parametrize("eps", [0.3, 1e-3, 1e-10])
@pytest.mark.parametrize(("low", "high"), [(0.01, 0.1), (0.5, 0.505), (1e-5, 1e-3), (0.9, 1)])
def test_the_step_keeps_eps_on_both_sides(low, high, eps):
    kept, dropped = np.linspace(high, 1, 7), np.linspace(0, low, 9)
    plan = plp.polar(np.diag([*kept, *dropped]), cutoff=low, eps=eps)
    assert distance(run_matrix(plan, "polar.qubit"), np.diag([1] * 7 + [0] * 9)) <= eps


def test_a_cut_where_the_spectrum_is_unknown():
    circuits = [qml.RY(angle, 0) for angle in (0, 0.1)]
    plan = plp.pgm(circuits, cutoff=0.1, sigma_min=0.9)
    assert distance(run_matrix(plan), np.outer([1, 1], [np.cos(0.025), np.sin(0.025)]) / np.sqrt(2)) <= 1e-6


def noisy_low_rank_pairs(rng, noise):
    inputs = states(rng, 200, 4) @ unitary(rng, 16)[:4]
    outputs = inputs @ unitary(rng, 16)
    return [side + noise * gaussian(rng, 200, 16) / np.sqrt(32) for side in (inputs, outputs)]


def test_noisy_pairs_of_low_rank():
    clean, noisy = (noisy_low_rank_pairs(np.random.default_rng(0), noise) for noise in (0, 0.01))
    with pytest.raises(plp.TooLargeError, match=r"rank=4 or cutoff=.*method="):
        plp.procrustes(*noisy)
    plan = plp.procrustes(*noisy, rank=4)
    assert plan.degree <= 4 * plp.procrustes(*clean).degree
    assert distance(run_matrix(plan, "polar.qubit"), scipy_polar(noisy[1].T @ noisy[0].conj(), 0.1)) <= 1e-6


@pytest.mark.slow
def test_sixteen_qam_at_half_a_photon():
    grid = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() * np.sqrt(0.05)
    rows = grid[:, None] ** np.arange(16) / np.sqrt(scipy.special.factorial(np.arange(16)))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    with pytest.raises(plp.TooLargeError, match=r"rank=.*cutoff=.*method="):
        plp.pgm(rows)
    expected = np.mean(np.abs(np.diag(scipy.linalg.polar(rows.T)[1])) ** 2)
    for options in ({"method": "shortest"}, {"cutoff": 1e-3}, {"rank": 10}):
        found = plp.pgm(rows, **options).run(rows).probabilities
        assert found.diagonal().mean() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rank": 2}, r"cluster.*rank=1 or rank=3"),
        ({"rank": 4}, "only rank 3"),
        ({"cutoff": 5}, "leaves nothing"),
        ({"rank": 1, "cutoff": 1}, "one of the two"),
        ({"cutoff": 1, "sigma_min": 0.5}, "above the cutoff"),
    ],
)
def test_a_cut_with_no_meaning_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        plp.polar(np.diag([2, 1, 1, 0]), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cut", [{"cutoff": 1e-4}, {"threshold": 1e-8}, {"rank": 3}])
def test_lowdin_with_duplicate_orbitals(cut, method, rng):
    rows = states(rng, 3, 5)[[0, 1, 1, 2, 0]]
    overlap = rows.conj() @ rows.T
    values, vectors = scipy.linalg.eigh(overlap)
    plan = plp.lowdin(overlap=overlap, method=method, eps=1e-7, **cut)
    assert distance(plan.coefficients(), vectors[:, 2:] / np.sqrt(values[2:]) @ vectors[:, 2:].conj().T) <= 1e-6
    assert plan.canonical().conj().T @ overlap @ plan.canonical() == pytest.approx(np.eye(3), abs=1e-6)
    assert plp.lowdin(overlap=np.ones((2, 2)), rank=1, method=method).coefficients() == pytest.approx(8**-0.5, abs=1e-6)


@pytest.mark.slow
def test_lowdins_bound_holds_at_condition_1e8():
    basis = scipy.linalg.hadamard(4) / 2  # with these powers of 2, S and its root are exact
    values = 4.0 ** np.array([0, -3, -9, -13])
    found = plp.lowdin(overlap=basis * values @ basis, eps=1e-10).coefficients()
    assert distance(found, basis * values**-0.5 @ basis) <= (1e-10 + 1e-15 * 2**13) * 2**13


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tie", [False, True])
def test_completion(method, tie, rng):
    inputs, outputs = (np.eye(3)[:1], np.eye(3)[1:2]) if tie else (states(rng, 2, 4), states(rng, 2, 4))
    plan, matrix = plp.procrustes(inputs, outputs, complete=True, method=method, eps=1e-9), outputs.T @ inputs.conj()
    found, identity = run_matrix(plan), np.eye(len(matrix))
    assert found.conj().T @ found == pytest.approx(identity, abs=1e-8)
    assert np.vdot(found, matrix) == pytest.approx(scipy.linalg.svdvals(matrix).sum())
    assert np.linalg.norm(found - identity) <= np.linalg.norm(scipy.linalg.polar(matrix)[0] - identity) + 1e-8
    assert plan.matrix() @ plan.positive_factor() == pytest.approx(matrix, abs=1e-12)
    assert plan.singular_values == pytest.approx(scipy.linalg.svdvals(matrix)[: len(plan.singular_values)])


def test_completion_after_a_cut():
    assert plp.polar(np.diag([-1, -0.01]), rank=1, complete=True).matrix() == pytest.approx(np.diag([-1, 1]))
    with pytest.raises(ValueError, match="square"):
        plp.polar(np.ones((2, 3)), complete=True)


def test_unknown_phases(rng):
    hidden, inputs = unitary(rng, 16), states(rng, 200, 16)
    outputs = inputs @ hidden.T + 0.2 * gaussian(rng, 200, 16) / np.sqrt(32)
    turns = np.exp(2j * np.pi * rng.random(200))
    free = plp.procrustes(inputs, turns[:, None] * outputs, phases="free")
    known, found = (
        abs(np.vdot(hidden, u) / 16) ** 2 for u in (scipy_polar(outputs.T @ inputs.conj()), run_matrix(free, "auto"))
    )
    assert found >= known - 0.002 > 0.99
    assert abs(np.mean(free.phases * turns)) > 0.99
    with pytest.warns(UserWarning, match="orthogonal groups"):
        plp.procrustes(np.eye(2), np.eye(2), phases="free")


def hydrogen(atoms):
    places = np.array([[0, 0, 1.4 * k] for k in range(atoms)])
    return qml.qchem.molecular_hamiltonian(qml.qchem.Molecule(["H"] * atoms, places))[0]


@pytest.mark.parametrize("device", ["lightning.qubit", "polar.qubit"])
def test_the_sign_of_the_hydrogen_molecule(device, rng):
    shifted = hydrogen(2) + 0.85 * qml.Identity(0)
    energies, vectors = scipy.linalg.eigh(qml.matrix(shifted, wire_order=range(4)))
    plan, x = plp.polar(shifted, eps=1e-3), np.eye(16) if device == "polar.qubit" else states(rng, 1, 16)
    assert (energies < 0).sum() == 1
    assert (
        distance(plan.run(x, device=device).amplitudes.T, vectors * np.sign(energies) @ vectors.conj().T @ x.T) <= 1e-3
    )


@pytest.mark.slow
def test_four_hydrogen_atoms_plan():
    shifted = hydrogen(4) + 2 * qml.Identity(0)
    plan = plp.polar(shifted, eps=1e-3)
    assert plan.sigma_min == pytest.approx(np.abs(scipy.linalg.eigvalsh(qml.matrix(shifted))).min())
    assert plan.resources().queries == plan.degree
