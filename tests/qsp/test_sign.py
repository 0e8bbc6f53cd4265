import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pl_polar as plp
from tests.benchmarks.peers import limit_degree


@given(st.floats(-2, 0), st.floats(-10, np.log10(0.5)))
def test_the_polynomial_keeps_its_bounds(log_gap, log_eps):
    gap, eps = 10**log_gap, min(0.5, 10**log_eps)
    p = plp.sign_polynomial(gap, eps)
    x = np.append(np.sin(np.linspace(0, np.pi / 2, 8 * p.degree() + 50)), gap)
    values = p(x)
    assert not p.coef[::2].any()
    assert np.abs(values).max() < 1
    assert values[x >= gap].min() >= 1 - eps
    assert p.degree() == plp.sign_degree(gap, eps)


@pytest.mark.parametrize("gap", [0.1, 0.07, 0.03, 0.01, 1e-3, 1e-4])
@pytest.mark.parametrize(("eps", "most"), [(1e-3, 1.15), (1e-6, 1.08), (1e-10, 1.08)])
def test_the_degree_is_near_the_limit(gap, eps, most):
    assert plp.sign_degree(gap, eps) <= most * limit_degree(gap, eps)


def test_a_unitary_needs_one_query():
    assert plp.sign_polynomial(1, 1e-10).degree() == 1


@pytest.mark.parametrize(
    ("gap", "eps", "words"),
    [
        (0, 1e-3, "gap"),
        (1.5, 1e-3, "gap"),
        (np.nan, 0.1, "gap"),
        (0.1, 0.7, "eps"),
        (0.1, 1e-14, "eps"),
        (1e-200, 0.1, "limit"),
    ],
)
def test_bad_arguments_are_named(gap, eps, words):
    with pytest.raises(ValueError, match=words):
        plp.sign_polynomial(gap, eps)
