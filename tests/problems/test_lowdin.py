import numpy as np
import pennylane as qml
import pytest
import scipy.linalg

import pl_polar as plp
from tests.support import distance, gaussian


@pytest.mark.parametrize("encoding", ["dilation", "block_encode", "direct"])
def test_vectors(encoding, device, rng):
    vectors = gaussian(rng, 3, 5)
    expected = scipy.linalg.fractional_matrix_power(vectors.conj() @ vectors.T, -0.5)
    plan = plp.lowdin(vectors, encoding=encoding)
    assert distance(plan.coefficients(device=device), expected) <= 1e-6 * np.linalg.norm(expected, 2)
    assert distance(plan.orthonormal(device=device), expected.T @ vectors) <= 1e-6


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_an_overlap_matrix(scale, rng):
    vectors = gaussian(rng, 3, 6)
    overlap = vectors.conj() @ vectors.T
    expected = scipy.linalg.fractional_matrix_power(overlap, -0.5)
    plan = plp.lowdin(overlap=scale * overlap)
    assert distance(plan.coefficients() * np.sqrt(scale), expected) <= 1e-6 * np.linalg.norm(expected, 2)
    assert distance(plan.orthonormal(), expected.T @ scipy.linalg.cholesky(overlap).T) <= 1e-6


def test_long_vectors_and_circuits(rng):
    vectors = rng.normal(size=(3, 10_000))
    assert distance(plp.lowdin(vectors).orthonormal(), scipy.linalg.polar(vectors)[0]) <= 1e-6
    rows = np.array([[1, 0], [np.cos(0.5), np.sin(0.5)]])
    assert distance(plp.lowdin([qml.Identity(0), qml.RY(1, 0)]).orthonormal(), scipy.linalg.polar(rows)[0]) <= 1e-6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vectors": [[1, 2], [2, 4]]}, "vectors.*rank 1"),
        ({"vectors": [[1, 0], [0, 1], [1, 1]]}, "3 of them have rank 2"),
        ({"overlap": np.ones((3, 3))}, "overlap.*rank 1"),
        ({"overlap": [[1, 2], [2, 1]]}, "overlap.*indefinite.*-1"),
        ({"overlap": [[1, 0.5], [0, 1]]}, "overlap must be Hermitian"),
        ({"overlap": np.ones((2, 3))}, "overlap must be square"),
        ({}, "neither"),
        ({"vectors": np.eye(2), "overlap": np.eye(2)}, "both"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        plp.lowdin(**options)
