import numpy as np
import pytest
import scipy.linalg
import torch
from hypothesis import given
from hypothesis import strategies as st

import pl_polar as plp
from tests.support import distance, gaussian, scipy_polar


def test_real_data_gives_scipys_answer(rng, device):
    inputs, outputs = rng.normal(size=(2, 9, 3))
    plan, expected = (
        plp.procrustes(inputs, outputs, eps=0.01),
        scipy.linalg.orthogonal_procrustes(inputs, outputs)[0],
    )
    assert plan.matrix().dtype == float
    assert distance(plan.matrix(), expected.T) < 1e-12
    assert distance(plan.run(inputs[0], device=device).amplitudes, inputs[0] @ expected) <= 0.01 * np.linalg.norm(
        inputs[0]
    )


@given(
    sizes=st.tuples(st.integers(1, 6), st.integers(1, 5), st.integers(1, 5)),
    encoding=st.sampled_from(["reflection", "swap"]),
    scale=st.sampled_from([1, 1e-30, 1e30]),
    seed=st.integers(0, 999),
)
def test_any_count_dimensions_weights_and_scale(sizes, encoding, scale, seed):
    rng, (count, rows, columns) = np.random.default_rng(seed), sizes
    inputs, outputs, weights = (
        gaussian(rng, count, columns),
        gaussian(rng, count, rows),
        rng.uniform(0.5, 2, count),
    )
    plan = plp.procrustes(scale * inputs, scale * outputs, weights, encoding=encoding)
    found = plan.run(np.eye(columns)).amplitudes.T
    assert distance(found, scipy_polar((outputs.T * weights) @ inputs.conj())) <= 1e-6
    assert plan.wires.tolist() == list(range(len(plan.wires)))
    assert plan.wires[: len(plan.input_wires)] == plan.input_wires


@pytest.mark.parametrize(
    ("inputs", "outputs", "weights"),
    [
        ([3, 4], [0, 1j], None),
        ([[3, 4]] * 3, [[0, 1j]] * 3, None),
        ([np.array([[3], [4]])], [np.array([[0], [1j]])], None),
        (torch.tensor([[3.0, 4], [1, 0]]), [[0, 1j], [1, 0]], [2, 0]),
        ([[3, 4], [0, 0]], [[0, 1j], [1, 0]], None),
    ],
)
def test_one_pair_however_it_comes(inputs, outputs, weights):
    result = plp.procrustes(inputs, outputs, weights).run([[3, 4], [4, -3]], device="lightning.qubit")
    assert distance(result.amplitudes, np.array([[0, 5j], [0, 0]])) <= 5e-6
    assert result.success_probability == pytest.approx([1, 0], abs=2e-6)


@pytest.mark.parametrize(
    ("inputs", "outputs", "weights", "words"),
    [
        (np.eye(3), np.eye(3)[:2], None, "outputs must hold one state for each of the 3 inputs, but holds 2"),
        (np.eye(2), np.eye(2), [1, -1], r"weights\[1\] is -1"),
        (np.eye(2), np.eye(2), [1], "weights must hold one number for each of the 2"),
        (np.eye(2), np.eye(2), [0, 0], "weights are all 0"),
        (np.eye(2), np.zeros((2, 2)), None, "all zeros"),
        ([[1, 2], [1, 2]], [[3, 1], [-3, -1]], None, "cancel"),
        (np.ones((2, 2, 2)), np.eye(2), None, r"inputs.*\(2, 2, 2\)"),
        (1e-200 * np.eye(2), 1e-200 * np.eye(2), None, "beyond double precision"),
    ],
)
def test_bad_input_is_named(inputs, outputs, weights, words):
    with pytest.raises(ValueError, match=words):
        plp.procrustes(inputs, outputs, weights)
