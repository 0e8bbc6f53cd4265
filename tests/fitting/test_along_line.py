import numpy as np
import pytest

from pl_polar.compiler.fitting.along_line import AlongLine, log_of_sum, mean_log_fidelity
from pl_polar.compiler.fitting.layouts import random_blocks, random_cnots
from pl_polar.compiler.fitting.packing import packed
from pl_polar.mps.truncation import of_vector, spread
from tests.fitting.support import dense, gradient_of, slopes
from tests.support import states

WEIGHTS = np.arange(1.0, 4)
LAYOUTS = [], [(1, 2)], [(0, 1), (2, 3), (2, 1), (1, 2), (3, 4), (0, 1), (3, 2), (1, 2)], [(2, 3), (3, 4), (2, 3)]


@pytest.mark.parametrize("pairs", LAYOUTS, ids=str)
@pytest.mark.parametrize("form", [random_blocks, random_cnots])
@pytest.mark.parametrize(
    "combination", [mean_log_fidelity(WEIGHTS), log_of_sum(WEIGHTS, False), log_of_sum(WEIGHTS, True)]
)
def test_overlaps_match_matrices_and_gradients_match_finite_differences(pairs, form, combination):
    rng = np.random.default_rng(0)
    circuit, inputs, outputs = form(5, pairs, rng), states(rng, 3, 32), states(rng, 3, 32)
    tensors = [[of_vector(row, 5, 64, 0).tensors for row in pair] for pair in zip(inputs, outputs, strict=True)]
    objective = AlongLine(circuit, tensors, combination)
    assert np.exp(objective.logarithms(circuit)) == pytest.approx(np.vecdot(outputs, inputs @ dense(circuit).T))
    differences = slopes(lambda moved: objective.evaluate(*packed(moved)[:2])[0], circuit)
    assert gradient_of(objective, packed(circuit)) == pytest.approx(differences, abs=1e-6)


@pytest.mark.parametrize("places", [[1, 2, 3], [4, 3, 2], [3, 0, 4], [2, 4, 0]], ids=str)
def test_a_state_is_spread_over_a_longer_line(places):
    vector = states(np.random.default_rng(1), 1, 8)[0]
    found = np.ones(1)
    for tensor in spread(of_vector(vector, 3, 8, 0).tensors, places, 5):
        found = np.tensordot(found, tensor, 1)
    assert np.moveaxis(found[..., 0], places, [0, 1, 2])[..., 0, 0].ravel() == pytest.approx(vector)
