import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev, Polynomial

import pl_polar as plp
from pl_polar.qsp.angles import sign_angles
from tests.benchmarks.peers import plain_response
from tests.support import distance, run_matrix


def stock_block(angles, x):
    phases = [qml.PCPhase(angle, dim=1, wires=0) for angle in angles]
    return qml.matrix(qml.QSVT(qml.BlockEncode(x, wires=0), phases))[0, 0].real


@pytest.mark.parametrize("solver", ["nlft", "pyqsp"])
@given(degree=st.integers(0, 24), height=st.floats(0.05, 0.99), seed=st.integers(0, 999))
def test_the_stock_qsvt_gives_the_polynomial(solver, degree, height, seed):
    coefficients = np.zeros(degree + 1)
    coefficients[degree % 2 :: 2] = np.random.default_rng(seed).normal(size=degree // 2 + 1)
    p = Chebyshev(coefficients)
    p = p * height / np.abs(p(np.cos(np.linspace(0, np.pi, 2000)))).max()
    angles = plp.phase_angles(p, solver=solver)
    assert len(angles) == degree + 1
    for x in (0.13, 0.9):
        assert stock_block(angles, x) == pytest.approx(p(x), abs=1e-8)


def test_the_solvers_agree_on_a_sign_polynomial_and_print_nothing(capsys):
    p = plp.sign_polynomial(0.2, 1e-3)
    assert plp.phase_angles(p, tol=1e-11) == pytest.approx(plp.phase_angles(p, solver="pyqsp", tol=1e-11), abs=1e-8)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(("gap", "eps"), [(2e-4, 1e-6), (2e-3, 1e-10), (1 - 1e-9, 1e-10)])
def test_high_degrees_and_tight_errors_hold(gap, eps):
    x = np.append(np.linspace(gap, min(1, 3 * gap), 30), [max(gap, 0.5), 1])
    assert np.abs(1 - plain_response(sign_angles(gap, eps, "nlft"), x)).max() <= eps


def test_other_series_and_domains_are_converted():
    for p in (Polynomial([0, 0.3, 0, 0.4]), Chebyshev([0, 0.9], domain=[-2, 2])):
        assert stock_block(plp.phase_angles(p), 0.7) == pytest.approx(p(0.7), abs=1e-8)


def test_plans_share_read_only_angles_from_a_bounded_cache():
    first, second = plp.polar(np.diag([1, 0.25])), plp.polar([[0, 12], [3, 0]])
    assert np.shares_memory(first.angles, second.angles)
    assert not first.angles.flags.writeable
    for gap in np.linspace(0.5, 0.9, 140):
        sign_angles(gap, 0.1, "nlft")
    assert len(sign_angles.cache) <= 128


@pytest.mark.parametrize(
    ("poly", "options", "words"),
    [
        ([0.2, 0.3], {}, "even or odd"),
        ([0, 1.2], {}, "within 1"),
        ([0, 0.5j], {}, "real"),
        ([0, 0.5], {"solver": "roots"}, "solver"),
        ([0, 0.1, 0, 0.5], {"solver": "pyqsp", "tol": 1e-30}, "missed tol"),
        ([0] * 2001 + [0.5], {"solver": "pyqsp"}, "limit"),
    ],
)
def test_what_cannot_be_solved_is_refused(poly, options, words):
    with pytest.raises(ValueError, match=words):
        plp.phase_angles(poly, **options)


@pytest.mark.parametrize(
    ("poly", "options", "expected"),
    [
        (np.poly1d([0.5, 0, 0.25, 0]), {}, lambda x: x**3 / 2 + x / 4),
        ([0, 0.25, 0, 0.5], {"basis": "monomial"}, lambda x: x**3 / 2 + x / 4),
        ([0, 1], {}, lambda x: x),
        ([0, 0, 0, 1], {"basis": "monomial"}, lambda x: x**3),
        (np.polynomial.Legendre.basis(3), {}, lambda x: 2.5 * x**3 - 1.5 * x),
        (np.polynomial.Chebyshev.basis(5), {}, lambda x: np.cos(5 * np.arccos(x))),
        (np.polynomial.Hermite([0, 0, 0.25]), {"basis": "monomial"}, lambda x: x**2 - 0.5),
    ],
)
def test_each_basis_and_polynomials_that_touch_one(poly, options, expected):
    x = np.linspace(-1, 1, 41)
    assert plain_response(plp.phase_angles(poly, **options), x) == pytest.approx(expected(x), abs=1e-8)


def test_the_least_eps_at_small_gaps():
    found = plp.pgm(np.eye(2), [1 - 16e-8, 16e-8], eps=1e-10).run([0, 1], device="polar.qubit").probabilities
    assert found == pytest.approx([0, 1, 0], abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [*np.geomspace(0.9, 1e-4, 25), 8e-5, 4e-5, 2.3e-5])
def test_the_least_eps_at_every_gap(gap):
    values = np.minimum(np.append(np.linspace(gap, 4 * gap, 40), np.geomspace(gap, 1, 24)), 1)
    assert distance(run_matrix(plp.polar(np.diag(values), eps=1e-10), "polar.qubit"), np.eye(64)) <= 1e-10


@pytest.mark.slow
@pytest.mark.parametrize(("low", "high"), [(0.5, 0.501), (1e-3, 1.5e-3), (1e-9, 1e-3), (0.998, 1), (0.05, 0.0505)])
def test_the_least_eps_with_a_cut(low, high):
    dropped = np.append(np.linspace(0, low, 20), np.linspace(max(0, 4 * low - 3 * high), low, 28))
    plan = plp.polar(np.diag([*np.geomspace(high, 1, 16), *dropped]), cutoff=low, eps=1e-10)
    assert distance(run_matrix(plan, "polar.qubit"), np.diag([1] * 16 + [0] * 48)) <= 1e-10
