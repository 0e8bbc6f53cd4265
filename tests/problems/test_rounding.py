"""Nothing is dropped as rounding unless it is rounding; and data in other forms."""

import numpy as np
import pennylane as qml
import pytest
import qiskit
import scipy.sparse
import torch

import pl_polar as plp
from pl_polar import nn
from tests.support import distance, run_matrix, scipy_polar


def ranks(matrix):
    return round(nn.polar(matrix).double().square().sum().item()), plp.polar(matrix, method="shortest", eps=0.5).rank


@pytest.mark.filterwarnings("ignore:A's singular values below")
def test_half_precision_keeps_what_it_was_given():
    assert ranks(torch.diag(torch.tensor([1, 0.01])).bfloat16()) == (2, 2)
    assert ranks(torch.diag(torch.tensor([1.0] * 255 + [0.2])).bfloat16()) == (256, 256)
    assert min(ranks(torch.randn(512, 512, generator=torch.Generator().manual_seed(0)).bfloat16())) >= 480
    identity = torch.eye(64).bfloat16()
    assert plp.procrustes(identity, identity).matrix() == pytest.approx(np.eye(64))


@pytest.mark.filterwarnings("ignore:A's singular values below")
def test_single_precision_noise_is_still_dropped(rng):
    left, right = (torch.tensor(rng.normal(size=shape)).float() for shape in ((60, 3), (3, 60)))
    assert ranks(left @ right) == (3, 3)
    assert ranks(torch.kron((left @ right)[:5, :5], torch.ones(20, 20))) == (3, 3)


def test_a_value_just_below_sigma_min_is_reported():
    plan = plp.polar(torch.diag(torch.tensor([1, 0.1212])).bfloat16(), sigma_min=0.125, eps=1e-10)
    assert plan.rank == 1 and plan.leakage == pytest.approx(plan.run([0, 1]).amplitudes[1].real)


def test_small_weights_of_density_matrices():
    weights = np.exp(-np.outer([1.2, 1.5], np.arange(16)))
    weights /= weights.sum(axis=1, keepdims=True)
    plan = plp.pgm([np.diag(row).astype(np.float32) for row in weights])
    assert plan.run(np.eye(16)[13]).probabilities == pytest.approx(
        [*weights[:, 13] / weights[:, 13].sum(), 0], abs=1e-5
    )
    found = plp.polar(np.eye(2)).run(density_matrix=np.diag([0.9985, 0.0015]).astype(np.float16)).probabilities
    assert found == pytest.approx([0.9985, 0.0015, 0], abs=1e-4)


def test_the_optimality_gap_is_that_of_the_plan_as_built():
    with pytest.warns(UserWarning, match="drops singular values"):
        plan = plp.optimal_measurement([np.diag([0.9, 0.1, 0]), np.diag([0.9, 0, 0.1])], sigma_min=0.1)
    assert not plan.converged and plan.guess_probability + plan.optimality_gap == pytest.approx(0.55, abs=1e-6)


@pytest.mark.parametrize("shape", [(3, 3), (2, 4), (3, 1)])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
def test_a_stock_block_encode_of_any_shape(shape, form, rng):
    matrix = rng.normal(size=shape) / 6
    plan = plp.polar(plp.BlockEncoding(qml.BlockEncode(form(matrix), [2, 0, 1]), [0, 1], [2], alpha=1))
    assert distance(run_matrix(plan, "auto"), scipy_polar(matrix)) <= 1e-6


@pytest.mark.filterwarnings("error")
def test_a_stock_block_encode_that_rescales():
    op = qml.BlockEncode(np.diag([3.0, -2]), [1, 0])
    plan = plp.polar(plp.BlockEncoding(op, [0], [1], alpha=1))
    assert plan.matrix() == pytest.approx(np.diag([1, -1])) and plan.singular_values == pytest.approx([3, 2])
    assert plp.polar(plp.BlockEncoding(op, [0], [1], alpha=9)).singular_values == pytest.approx([3, 2])


class Ket:
    """What matters of QuTiP's Qobj: it can be called, and gives its entries by ``full``."""

    dims, shape = ((2,), (1,)), (2, 1)

    def __init__(self, *entries):
        self.entries = entries

    def __call__(self, other):
        raise TypeError("a ket acts on nothing")

    def full(self):
        return np.array(self.entries, dtype=complex)[:, None]


def test_states_from_other_libraries_and_of_mixed_kinds():
    assert plp.pgm([Ket(1, 0), Ket(0.6, 0.8)]).run(Ket(1, 0)).probabilities == pytest.approx([0.9, 0.1, 0], abs=1e-6)
    assert plp.pgm([[1, 0], np.eye(2) / 2]).guess_probability == pytest.approx(2 / 3)
    with pytest.raises(TypeError, match=r"qml\.from_qiskit"):
        plp.pgm([qiskit.QuantumCircuit(1), qiskit.QuantumCircuit(1)])


def test_wire_labels_that_are_floats(device):
    plan = plp.pgm([qml.X([0.0]), qml.X([1.0])])
    assert plan.run(qml.X([1.0]), device=device).probabilities == pytest.approx([0, 1, 0], abs=1e-6)
