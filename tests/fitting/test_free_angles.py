"""Circuits of ZZ rotations, the fit with readout errors, and the noisy simulation that judges a circuit."""

import numpy as np
import pytest
import scipy.linalg

from pl_polar.circuits.ansatz import BlockCircuit
from pl_polar.circuits.gate_table import run_table
from pl_polar.circuits.ising import IsingCircuit, rotation_errors, with_rotations
from pl_polar.circuits.small_gates import TWO_QUBIT_PAULIS
from pl_polar.compiler.chips import densities
from pl_polar.compiler.chips.noisy_table import NoisyTable
from pl_polar.compiler.fitting.layouts import random_cnots
from pl_polar.compiler.fitting.packing import jolted, output_of, packed, turned
from pl_polar.compiler.shortening.vectors.goals import Reward
from pl_polar.compiler.shortening.vectors.misreading import MisreadReward
from pl_polar.mps.readings import readout_matrices
from tests.support import states, unitary

PAIRS = [(0, 1), (2, 1), (0, 2), (2, 0)]


@pytest.mark.parametrize(
    "angles", [(0, 0, 0), (0.3, 0, 0), (0, -np.pi / 4, 0), (0.2, 0, -1.1), (0.2, 0.5, 0.7), (np.pi / 4,) * 3]
)
def test_a_block_takes_one_rotation_for_each_of_its_coordinates(angles, rng):
    core = scipy.linalg.expm(1j * np.tensordot(angles, TWO_QUBIT_PAULIS[[5, 10, 15]], 1))
    gate = np.kron(unitary(rng, 2), unitary(rng, 2)) @ core @ np.kron(unitary(rng, 2), unitary(rng, 2))
    counts = np.argmax(rotation_errors(gate[None]) < 1e-9, axis=1)
    circuit = with_rotations(BlockCircuit(((0, 1),), BlockCircuit.empty(2).starts, gate[None]), counts)
    assert len(circuit.pairs) == np.count_nonzero(angles)
    assert run_table(circuit.table(), np.eye(4)) == pytest.approx(gate, abs=1e-10)


def test_a_moved_circuit_keeps_its_form_and_has_five_angles_per_gate(rng):
    circuit = jolted(random_cnots(3, PAIRS[:3], rng, IsingCircuit), 1, rng)
    assert rotation_errors(circuit.gates)[:, 1] == pytest.approx(0, abs=1e-12)
    assert rotation_errors(circuit.without(1).gates)[:, 1] == pytest.approx(0, abs=1e-12)
    matrix = output_of(circuit, np.eye(8))
    assert run_table(circuit.table(), np.eye(8)) == pytest.approx(matrix)
    slopes = [(output_of(turned(circuit, step), np.eye(8)) - matrix).ravel() for step in 1e-7 * np.eye(circuit.freedom)]
    assert np.linalg.matrix_rank(np.array(slopes).view(float), 1e-10) == circuit.freedom == 1 + 9 + 15


def test_the_gradient_with_readout_errors_agrees_with_finite_differences(rng):
    goal, circuit = Reward(states(rng, 5, 8).T, rng.uniform(size=(5, 3))), random_cnots(3, PAIRS, rng)
    objective, step = (
        MisreadReward(goal, readout_matrices(rng.uniform(0, 0.2, (3, 2))), 6),
        1e-6 * rng.normal(size=circuit.freedom),
    )
    ahead, behind = (packed(turned(circuit, sign * step))[:2] for sign in (1, -1))
    environments = objective.evaluate(*packed(circuit)[:2])[1]
    change = objective.evaluate(*ahead)[0] - objective.evaluate(*behind)[0]
    assert np.vdot(environments, ahead[0] - behind[0]).real == pytest.approx(change, rel=1e-5)


def test_sampled_errors_agree_with_the_density_matrix(rng, monkeypatch):
    noisy, rows = NoisyTable.depolarised(random_cnots(3, PAIRS, rng).table(), 0.05, 3), states(rng, 2, 8)
    wanted, found = run_table(noisy.table, rows.T)[:, 0], []
    for _ in range(2):
        found.append(
            (densities.noisy_weights(noisy, rows.T, np.eye(2)), densities.noisy_fidelity(noisy, rows[0], wanted))
        )
        monkeypatch.setattr(densities, "_MOST_DENSITY_ENTRIES", 0)
    assert found[0][0] == pytest.approx(found[1][0], abs=0.006)
    assert found[0][1] == pytest.approx(found[1][1], abs=0.01)
    assert 0.75 < found[0][1] < 0.9
