"""The likelihoods of readings, their slopes and the noisy sampler, against dense vectors."""

from functools import reduce

import numpy as np
import pennylane as qml
import pytest

from pl_polar.circuits.small_gates import exp_pauli
from pl_polar.compiler.chips import sampling
from pl_polar.compiler.chips.noisy_table import NoisyTable
from pl_polar.mps.readings import ReadingOdds, readout_matrices, reduced_states
from pl_polar.mps.stack import overlap_table, stacked
from pl_polar.mps.truncation import compressed, of_vector
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.unitary import table_of
from pl_polar.simulation.chains import running_chain
from tests.support import states

BITS = (np.arange(16)[:, None] >> np.arange(4)[::-1] & 1).astype(bool)


def tensors_of(row):
    return compressed(of_vector(row, 4, 16, 0).tensors, 0, 16).tensors


def examples(rng, is_product):
    rows = [reduce(np.kron, states(rng, 4, 2)) for _ in range(3)] if is_product else states(rng, 3, 16)
    return np.array(rows), stacked([tensors_of(row) for row in rows])


@pytest.mark.parametrize("is_product", [True, False])
@pytest.mark.parametrize("largest_error", [0, 0.2])
def test_likelihoods_and_samples(is_product, largest_error, rng):
    (rows, stack), misread = examples(rng, is_product), rng.uniform(0, largest_error, (4, 2))
    readings, odds = ReadingOdds.of(stack, misread), np.abs(rows) ** 2 @ reduce(np.kron, readout_matrices(misread)).T
    assert pytest.approx(odds, abs=1e-12) == np.exp(readings.log_likelihoods(BITS)).T
    drawn = readings.sampled(40_000, rng).reshape(3, -1, 4) @ [8, 4, 2, 1]
    assert np.array([np.bincount(each, minlength=16) / 40_000 for each in drawn]) == pytest.approx(odds, abs=0.01)
    assert (readings.confusability() >= np.abs(rows) @ np.abs(rows).T - 1e-12).all()
    assert overlap_table(stack, stack) == pytest.approx(rows.conj() @ rows.T)
    assert reduced_states(stack)[1][1, 2] == pytest.approx(qml.math.reduce_statevector(rows[2], [1, 2]))


@pytest.mark.parametrize(("is_product", "error"), [(True, 0), (True, 0.1), (False, 0)])
def test_slopes_agree_with_finite_differences(is_product, error, rng):
    readings = ReadingOdds.of(examples(rng, is_product)[1], rng.uniform(0, error, (4, 2)))
    weights, z = rng.normal(size=(16, 3)), rng.normal(size=8).view(complex)

    def value(step):
        gates = exp_pauli(step * np.stack([z.imag, z.real, 0 * z.real], axis=1))
        return np.sum(weights * readings.turned(gates).log_likelihoods(BITS))

    assert 2 * (readings.slopes(BITS, weights) @ z).real == pytest.approx((value(1e-6) - value(-1e-6)) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("pairs", [[(0, 1), (2, 1), (2, 3)], [(3, 2), (2, 1), (0, 1)], [(3, 0), (1, 2), (0, 1)]])
@pytest.mark.parametrize("most_held", [11, 0])
def test_noisy_shots_follow_the_density_matrix(pairs, most_held, rng, monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_HELD_QUBITS", most_held)
    (row,), gates, noisy = states(rng, 1, 16), [], []
    row = np.abs(row) ** 3 * row / np.linalg.norm(np.abs(row) ** 4)  # far from uniform, so that errors show
    for pair in pairs:
        gates += (own := [qml.RX(rng.normal() / 2, pair[0]), qml.RY(rng.normal() / 2, pair[1]), qml.CNOT(pair)])
        odds = [1 - 0.125, *[0.125 / 15] * 15]
        paulis = [qml.matrix(p, wire_order=[0, 1]) for p in qml.pauli.pauli_group(2)]
        noisy += [*own, qml.QubitChannel([np.sqrt(p) * each for p, each in zip(odds, paulis, strict=True)], pair)]
    tape = qml.tape.QuantumScript([qml.StatePrep(row, range(4)), *noisy], [qml.probs(range(4))])
    table = table_of(Circuit(gates), qml.wires.Wires(range(4)))
    sampler = sampling.Sampler(NoisyTable.depolarised(table, 0.1, 4))
    bits = sampler.of_input(lambda table: running_chain(tensors_of(row), 0).apply(table))(40_000, rng)
    expected = qml.execute([tape], qml.device("default.mixed"))[0]
    assert np.bincount(bits @ [8, 4, 2, 1], minlength=16) / 40_000 == pytest.approx(expected, abs=0.008)
