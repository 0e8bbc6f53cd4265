import re
import warnings

import numpy as np
import pennylane as qml
import pytest
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st

import pl_polar as plp
from tests.support import distance, gaussian, run_matrix, scipy_polar, with_spectrum


@given(
    shape=st.tuples(st.integers(1, 7), st.integers(1, 7)),
    values=st.lists(st.sampled_from([1, 1 - 1e-12, 0.9, 0.5, 0.5, 0.2]), min_size=1, max_size=7),
    eps=st.sampled_from([0.5, 1e-2, 1e-6, 1e-10]),
    encoding=st.sampled_from(["dilation", "block_encode"]),
    seed=st.integers(0, 999),
)
def test_any_shape_rank_and_spectrum(shape, values, eps, encoding, seed):
    matrix = with_spectrum(np.random.default_rng(seed), shape, values[: min(shape)])
    plan = plp.polar(matrix, eps=eps, encoding=encoding)
    assert distance(run_matrix(plan), scipy_polar(matrix)) <= eps
    assert distance(plan.matrix(), scipy_polar(matrix)) < 1e-12


A = np.array([[2, 1, 0], [0, -1, 3]])
FORMS = {
    "list": A.tolist(),
    "float32": A.astype(np.float32),
    "complex64": A.astype(np.complex64),
    "fortran": np.asfortranarray(A),
    "object": A.astype(object),
    "sparse": scipy.sparse.csr_array(A),
    "sparse matrix": scipy.sparse.coo_matrix(A),
    "torch": torch.tensor(A),
    "bfloat16": torch.tensor(A).bfloat16(),
    "conjugate view": torch.tensor(A + 0j).conj(),
    "torch sparse": torch.tensor(A).to_sparse(),
    "torch rows": list(torch.tensor(A)),
    "pennylane": qml.numpy.array(A, dtype=float),
    **{f"times {scale}": A * scale for scale in (1e-30, 1e30, 1e-300, 1e300)},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form):
    assert distance(run_matrix(plp.polar(FORMS[form])), scipy_polar(A)) <= 1e-6


@pytest.mark.parametrize("matrix", [[[-3]], [[2j]], np.eye(2), np.eye(5)])
def test_unitaries_take_one_query(matrix):
    plan = plp.polar(matrix, eps=1e-10)
    assert plan.degree == 1
    assert distance(run_matrix(plan), scipy_polar(matrix)) <= 1e-10


def test_low_rank_in_single_precision(rng):
    matrix = with_spectrum(rng, (8, 8), [1, 0.5])
    plan = plp.polar(matrix.astype(np.complex64), eps=1e-5)
    assert (plan.rank, plan.sigma_min) == (2, pytest.approx(0.5))
    assert distance(run_matrix(plan), scipy_polar(matrix)) <= 1e-5
    assert plp.polar(matrix.astype(np.complex64), eps=1e-10).leakage <= 1e-10


def test_rounding_noise_beside_a_small_singular_value_maps_to_zero(rng):
    matrix = with_spectrum(rng, (4, 4), [1, 0.5, 0.001]).astype(np.complex64)
    plan = plp.polar(matrix)
    assert plan.rank == 3
    assert distance(run_matrix(plan, "polar.qubit"), scipy_polar(matrix.astype(complex), 1e-5)) <= 1e-6


def test_sigma_min_is_no_cut_off():
    with warnings.catch_warnings(action="error"):
        plan = plp.polar(np.diag([10, 0.1, 0.05, 0.01, 0.001]), sigma_min=0.1)
    assert np.diag(run_matrix(plan, "polar.qubit")).real == pytest.approx([1, 1, 0.94, 0.29, 0.03], abs=0.01)
    assert np.diag(plan.matrix()) == pytest.approx([1, 1, 0, 0, 0])
    assert plan.leakage == pytest.approx(0.94, abs=0.01)


def test_pyqsp_as_the_solver():
    assert distance(run_matrix(plp.polar(A, solver="pyqsp")), scipy_polar(A)) <= 1e-6


def test_the_data_is_neither_changed_nor_kept(rng):
    matrix = gaussian(rng, 2, 2)
    original = matrix.copy()
    plans = [plp.polar(matrix), plp.polar(matrix, encoding="block_encode"), plp.lowdin(matrix.T)]
    plans.append(plp.procrustes(np.eye(2), matrix.T))
    assert np.array_equal(matrix, original)
    matrix[:] = 0
    for plan in plans:
        assert distance(run_matrix(plan), scipy_polar(original)) <= 1e-6


def test_the_degree_limit_names_a_sigma_min_that_works():
    matrix = np.diag([1, 0.123456, 1e-11])
    with pytest.raises(plp.TooLargeError, match=r"1e-11, needs degree 1.4e\+12.*2,000,000") as caught:
        plp.polar(matrix)
    assert plp.polar(matrix, sigma_min=float(re.search(r"sigma_min=(\S+)", str(caught.value))[1])).rank == 2


@pytest.mark.parametrize(
    ("matrix", "options", "error", "words"),
    [
        ([[1, np.nan]], {}, ValueError, r"A must be finite, but holds nan at \[0, 1\]"),
        (np.zeros((2, 2)), {}, ValueError, "A is all zeros"),
        ([[1, 2], [3]], {}, ValueError, r"A is ragged.*\[2, 1\]"),
        ([1, 2], {}, ValueError, r"A must be a matrix.*\(2,\)"),
        ([], {}, ValueError, "A is empty"),
        ([["a"]], {}, TypeError, "A must hold numbers"),
        (None, {}, TypeError, "A must hold numbers"),
        (np.ma.masked_equal(A, 0), {}, ValueError, "A has 2 masked"),
        (qml.CRX(0.3, [0, 1]), {}, TypeError, "BlockEncoding"),
        (scipy.sparse.eye(10**6), {}, plp.TooLargeError, "limit"),
        (np.broadcast_to(1.0, (10**5, 10**5)), {}, plp.TooLargeError, "limit"),
        (A, {"eps": 0.6}, ValueError, "eps must be from 1e-10 to 0.5, but is 0.6"),
        (A, {"eps": 1e-11}, ValueError, "eps"),
        (A, {"eps": np.nan}, ValueError, "eps"),
        (A, {"eps": "small"}, TypeError, "eps"),
        (A, {"sigma_min": -1}, ValueError, "sigma_min.*-1"),
        (A, {"sigma_min": 50}, ValueError, "sigma_min is 50"),
        (A, {"sigma_min": 1e-9}, plp.TooLargeError, "sigma_min"),
        (A, {"sigma_min": 1e-3, "solver": "pyqsp"}, plp.TooLargeError, "nlft"),
        (A, {"encoding": "swap"}, ValueError, "encoding.*'swap'.*'dilation'"),
    ],
)
def test_bad_input_is_named(matrix, options, error, words):
    with pytest.raises(error, match=words):
        plp.polar(matrix, **options)
