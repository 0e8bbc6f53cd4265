"""Matrices on which LAPACK's iteration fails."""

import numpy as np
import pytest

from pl_polar.linalg.eigen import eigenvalues, schur_form


def test_entries_far_below_rounding_do_not_stop_the_solvers():
    dust = np.zeros((4, 4), dtype=complex)
    dust[0, 1], dust[0, 2], dust[1, 2] = 2.2958450216584675e-49, 4.8100872182186e-66, 1.5040389444259048e-49
    matrix = -1j * (np.eye(4) + dust + dust.T)
    assert eigenvalues(np.array([matrix, 1e-20 * np.eye(4)])) / [[-1j], [1e-20]] == pytest.approx(np.ones((2, 4)))
    triangle, basis = schur_form(matrix)
    assert basis @ np.triu(triangle) @ basis.conj().T == pytest.approx(matrix, abs=1e-15)
