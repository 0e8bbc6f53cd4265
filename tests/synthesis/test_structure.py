"""Synthesis finds the structure of a matrix, and never pretends to a structure that is not there."""

import itertools
from functools import reduce

import numpy as np
import pytest
import qiskit.quantum_info
import qiskit.synthesis
import scipy.linalg
import scipy.stats

import pl_polar as plp
from pl_polar.compiler.synthesis import choice
from pl_polar.compiler.synthesis.strategy import Offer, Stage, Strategy
from tests.benchmarks.peers import iten_bound
from tests.support import cnot_places, distance, final_state, gaussian, is_on_a_line, slow, states, unitary
from tests.synthesis.circuits import (
    cnots_of,
    controlled,
    dressed,
    family,
    ising,
    matrix_of,
    qiskit_cnots,
    relabelled,
    targets,
)

TOFFOLI = controlled(np.eye(2)[::-1], 2)
TARGETS = targets(np.random.default_rng(5))
LONG = ("Fredkin", "Fourier", "2 Ising", "4 controls", "diagonal on 8", "modulo", "14 qubits")


def checked_cnots(matrix, **options):
    """The CNOTs of the matrix's circuit, once its gates have given the matrix on Lightning, phase included."""
    plan = plp.polar(matrix, method="synthesis", **options)
    inputs = states(np.random.default_rng(0), 3, matrix.shape[1])
    for x in inputs:
        start = np.zeros((2 ** len(plan.input_wires), 2 ** (len(plan.wires) - len(plan.input_wires))), dtype=complex)
        start[: len(x), 0] = x
        found = final_state("lightning.qubit", plan.wires, plan.gates(), start.ravel())
        assert np.linalg.norm(found.reshape(len(matrix), -1)[:, 0] - matrix @ x) < 1e-10
    assert options.get("coupling") != "line" or is_on_a_line(plan)
    return len(cnot_places(plan))


@pytest.mark.parametrize("name", [slow(name) if any(part in name for part in LONG) else name for name in TARGETS])
@pytest.mark.parametrize("is_dressed", [False, slow(True)])
def test_the_named_matrices(name, is_dressed, rng):
    matrix, most = TARGETS[name]
    matrix = relabelled(matrix, rng)
    assert checked_cnots(dressed(matrix, rng) if is_dressed else matrix) <= most


@pytest.mark.slow
def test_ordinary_circuits_come_back_about_as_short_as_their_sources():
    ratios = []
    for name, (matrix, source) in family(7).items():
        ours = checked_cnots(matrix)
        assert ours <= qiskit_cnots(matrix), name
        ratios.append((ours + 1) / (source + 1))
    assert len(ratios) >= 40 and scipy.stats.gmean(ratios) <= 1.15


@pytest.mark.parametrize("order", [(0, 1, 2), slow((0, 2, 1)), slow((2, 0, 1))])
def test_toffoli_on_a_line(order):
    matrix = TOFFOLI.reshape([2] * 6).transpose(*order, *(3 + np.array(order))).reshape(8, 8)
    assert checked_cnots(matrix, coupling="line") <= 8


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 20))])
def test_a_real_rotation_of_three_qubits(seed):
    assert checked_cnots(scipy.stats.special_ortho_group.rvs(8, random_state=seed)) <= 11


@pytest.mark.parametrize("qubits", [3, slow(4), slow(5), slow(6)])
def test_cliffords_take_no_more_than_qiskits_own_synthesis(qubits):
    cliffords = [qiskit.quantum_info.random_clifford(qubits, seed) for seed in range(5)]
    theirs = [cnots_of(qiskit.synthesis.synth_clifford_full(each)) for each in cliffords]
    assert sum(checked_cnots(each.to_matrix()) for each in cliffords) <= sum(theirs)


def test_procrustes_finds_the_toffoli_gate_behind_its_pairs(rng):
    inputs = states(rng, 8, 8)
    plan = plp.procrustes(inputs, inputs @ TOFFOLI.T, method="shortest")
    assert plan.resources().cnots == 6 and distance(plan.apply(np.eye(8)).T, TOFFOLI) < 1e-10


@pytest.mark.parametrize("size", [1e-9, slow(1e-5)])
@pytest.mark.parametrize("name", ["identity", "Toffoli", slow("product")])
def test_a_matrix_that_is_nearly_structured_is_not_rounded(name, size, rng):
    exact = {"identity": np.eye(8), "Toffoli": TOFFOLI, "product": np.kron(unitary(rng, 2), unitary(rng, 4))}[name]
    noise = gaussian(rng, 8, 8)
    assert checked_cnots(exact @ scipy.linalg.expm(1j * size * (noise + noise.conj().T))) <= 19


def test_a_product_over_any_split_and_past_the_limit_on_size(rng):
    factors = [unitary(rng, size) for size in (4, 2, 8, 4)]
    assert checked_cnots(relabelled(reduce(np.kron, factors), rng)) == 3 + 14 + 3


def test_few_columns_and_idle_qubits(rng):
    assert checked_cnots(np.eye(256, 128)) == 0
    assert checked_cnots(np.kron(states(rng, 1, 4).T, unitary(rng, 4))) == 1 + 3
    assert checked_cnots((np.eye(128)[:, [0]] + np.eye(128)[:, [-1]]) / np.sqrt(2)) == 6


@pytest.mark.slow
def test_one_fixed_vector_costs_no_more_than_a_generic_matrix(rng):
    assert checked_cnots(scipy.linalg.block_diag(1, unitary(rng, 127))) <= 2 * iten_bound(7, 128)


@pytest.mark.slow
def test_shortest_sees_the_structure(rng):
    plan = plp.polar(np.kron(controlled(np.eye(2)[::-1], 1), np.diag(rng.uniform(1, 2, 64))), method="shortest")
    assert (plan.method, plan.alternatives()["synthesis"], plan.resources().cnots) == ("synthesis", 1, 1)


def test_the_search_is_deterministic_and_keeps_to_a_coupling(rng):
    matrix, star = matrix_of(ising(rng, 4, 1)), [(1, 0), (1, 2), (3, 2)]
    programs = []
    for _ in range(2):
        choice._remembered.cache_clear()
        plan = plp.polar(matrix, method="synthesis", coupling=star)
        programs.append(plan.to_openqasm())
    assert programs[0] == programs[1] and sorted(cnot_places(plan)) == sorted(2 * star)


def test_a_strategy_whose_circuit_is_wrong_is_passed_over(monkeypatch, rng):
    class Boastful(Strategy):
        stage = Stage.FORM

        def offers(self, target, synthesiser):
            asked.append(target)
            yield Offer(0, lambda best: np.zeros((0, 4)))

    asked = []
    monkeypatch.setattr(choice, "STRATEGIES", [Boastful(), *choice.STRATEGIES])
    assert checked_cnots(unitary(rng, 8)) == 14 and asked


@pytest.mark.slow
def test_every_permutation_of_two_qubits_and_some_of_three(rng):
    for order in [*itertools.permutations(range(4)), *(rng.permutation(8) for _ in range(8))]:
        assert checked_cnots(np.eye(len(order))[list(order)]) <= (3 if len(order) == 4 else 14)
