import numpy as np
import pytest

import pl_polar as plp
from pl_polar.qsp.angles import sign_angles
from pl_polar.qsp.sign import sign_below_gap
from tests.support import distance, states


def test_only_what_needs_the_angles_finds_them(monkeypatch, rng):
    calls = []
    monkeypatch.setattr(plp.methods.polynomial, "sign_angles", lambda *key: (calls.append(key), sign_angles(*key))[1])
    plan = plp.procrustes(states(rng, 3, 4), states(rng, 3, 4))
    assert plan.resources().queries == plan.degree
    assert distance(plan.exact(np.eye(4)).amplitudes.T, plan.matrix()) < 1e-14
    assert "degree" in repr(plan) and plan.op().label() == "Polar"
    assert not calls
    assert len(plan.angles) == plan.degree + 1
    plan.map_wires({0: "a"}).run(np.ones(4))
    assert len(calls) == 1


@pytest.mark.parametrize(("gap", "eps"), [(1, 0.1), (0.3, 1e-2), (0.01, 1e-6), (0.02, 1e-10)])
def test_the_closed_form_below_the_gap_is_the_polynomial(gap, eps):
    for x in gap * np.array([1e-6, 0.1, 0.7, 1]):
        assert sign_below_gap(gap, eps, x) == pytest.approx(plp.sign_polynomial(gap, eps)(x), rel=1e-7)
