"""The polar step of the search for the best measurement, whose route depends on how the rows are conditioned."""

import numpy as np
import pytest
import scipy.linalg

from pl_polar.linalg.tall_polar import tall_polar


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("column_scale", [1, 1e-3])
@pytest.mark.parametrize("dependence", [1, 1e-2, 1e-4])
@pytest.mark.parametrize("columns", [2, 8, 32])
def test_the_step_agrees_with_scipy_and_keeps_the_dtype(columns, dependence, column_scale, is_complex):
    rng = np.random.default_rng(columns)
    rows = rng.normal(size=(20 * columns, columns))
    if is_complex:
        rows = rows + 1j * rng.normal(size=rows.shape)
    rotation = np.linalg.qr(rng.normal(size=(columns, columns)))[0]
    rows = (rows * np.geomspace(1, dependence, columns)) @ rotation * np.geomspace(1, column_scale, columns)
    found = tall_polar(rows)
    assert found.dtype == rows.dtype
    assert np.abs(found - scipy.linalg.polar(rows)[0]).max() < 1e-10
    assert np.abs(found.conj().T @ found - np.eye(columns)).max() < 1e-11
