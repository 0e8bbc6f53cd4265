"""Each part of the rewriting, against the circuit's matrix."""

import numpy as np
import pennylane as qml
import pytest

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.axis_form import AxisCircuit
from pl_polar.circuits.coupling import line
from pl_polar.circuits.gate_table import CNOT, HADAMARD, PHASE, RZ, cnots_in, inverse_table, joined, run_table
from pl_polar.circuits.routing import shortest_routing
from pl_polar.circuits.two_qubit import runs_of
from pl_polar.compiler.rewriting.cutting import blocks_of
from pl_polar.compiler.rewriting.network import Effort, network_table
from pl_polar.compiler.rewriting.passes import by_fits, by_networks, commuted
from pl_polar.compiler.rewriting.paulis import folded, phase_at_zero
from pl_polar.compiler.rewriting.pool import SearchPool
from pl_polar.compiler.rewriting.toffolis import borrowing_toffolis, with_paired_toffolis
from pl_polar.transform.lowering import Lowering
from tests import circuit_family

QUBITS = 5


def drawn(rng, rows=70, cliffords=0.6):
    table = []
    for _ in range(rows):
        kind, (a, b) = rng.choice([0, 1, RZ, RZ, HADAMARD, CNOT, CNOT, CNOT, CNOT]), rng.permutation(QUBITS)[:2]
        angle = np.pi / 2 * rng.integers(-4, 5) if rng.random() < cliffords else rng.choice([np.pi / 4, rng.normal()])
        table.append((kind, a, b if kind == CNOT else a, angle * (kind < HADAMARD)))
    return np.array([*table, (PHASE, 0, 0, 0.3)])


def matrix(table, qubits=QUBITS):
    return run_table(table, np.eye(2**qubits))


def lowered(gates, qubits):
    lowering = Lowering(qml.wires.Wires(range(qubits)))
    return joined([lowering.of(gate).table for gate in gates])


PASSES = {
    "axes": lambda table: AxisCircuit.of(CnotCircuit.of_table(table, QUBITS)).in_cnots().table(),
    "folding": lambda table: folded(table, QUBITS),
    "commuting": lambda table: commuted(table, QUBITS),
    "network": lambda table: network_table(joined([table] * 2), QUBITS, Effort(3), 0),
    "networks": lambda table: by_networks(table, 4, 12, 3, SearchPool(), 0),
    "fits": lambda table: by_fits(table, QUBITS, 3, 12, 2e7, SearchPool(), 0),
    "pairing": lambda table: with_paired_toffolis(table, QUBITS),
}


@pytest.mark.parametrize("name", PASSES)
@pytest.mark.parametrize("seed", range(4))
def test_a_pass_keeps_the_unitary_with_its_phase(name, seed):
    table = drawn(np.random.default_rng(seed))
    wanted = np.linalg.matrix_power(matrix(table), 1 + (name == "network"))
    assert matrix(PASSES[name](table)) == pytest.approx(wanted, abs=1e-11)


@pytest.mark.parametrize("width", [2, 3, 4])
def test_blocks_keep_to_their_size_and_their_order_is_allowed(width, rng):
    table = drawn(rng, 200, 1)
    form = AxisCircuit.of(CnotCircuit.of_table(table, QUBITS))
    runs = runs_of(form.pairs)
    blocks = [
        [k for run in block for k in runs[run]]
        for block in blocks_of(form.layers(runs), [*map(len, runs)], width, 9, rng)
    ]
    order = [place for block in blocks for place in block]
    assert sorted(order) == list(range(cnots_in(table))) != order
    assert max(len({qubit for place in block for qubit in form.pairs[place]}) for block in blocks) == width
    assert matrix(form.reordered(order).in_cnots().table()) == pytest.approx(matrix(table), abs=1e-11)


def test_the_phase_of_clifford_gates_is_found_without_a_state_vector(rng):
    table = drawn(rng, cliffords=1)
    table = table[: np.flatnonzero(table[:, 0] == CNOT)[-1]]
    power = next(k for k in range(1, 10**4) if abs(np.linalg.matrix_power(matrix(table[:9]), k).trace()) > 31.9)
    repeated = joined([table, *[table[:9]] * power, inverse_table(table), np.array([(PHASE, 0, 0, 0.4)])])
    assert np.exp(1j * phase_at_zero(repeated, QUBITS)) == pytest.approx(matrix(repeated)[0, 0])


@pytest.mark.parametrize("seed", range(12))
def test_toffoli_gates_pair_only_where_their_signs_cancel(seed):
    rng = np.random.default_rng(seed)
    kinds = [(qml.Toffoli, 3)] * 3 + [(qml.CNOT, 2), (qml.X, 1), (qml.Y, 1), (qml.T, 1), (qml.CZ, 2), (qml.H, 1)]
    first, middle = (
        [kinds[k][0](rng.permutation(QUBITS)[: kinds[k][1]].tolist()) for k in rng.integers(len(kinds), size=count)]
        for count in (6, 2)
    )
    table = lowered([*first, *middle, *first[::-1]], QUBITS)
    assert matrix(with_paired_toffolis(table, QUBITS)) == pytest.approx(matrix(table), abs=1e-11)


def test_every_toffoli_gate_of_an_adder_takes_three_cnots(rng):
    table = lowered(circuit_family.ripple_adder(3, rng), 8)
    assert cnots_in(table) - cnots_in(with_paired_toffolis(table, 8)) == 6 * 3


@pytest.mark.parametrize(("controls", "spare"), [(3, 1), (4, 2), (5, 3), (5, 1), (6, 1), (7, 2)])
def test_borrowed_qubits_come_back_unchanged(controls, spare):
    bits = np.indices([2] * (controls + 1 + spare)).reshape(controls + 1 + spare, -1)
    wanted = bits.copy()
    wanted[controls] ^= bits[:controls].all(axis=0)
    for a, b, target in borrowing_toffolis(range(controls), controls, range(controls + 1, len(bits))):
        bits[target] ^= bits[a] & bits[b]
    assert (bits == wanted).all()


@pytest.mark.parametrize("seed", range(3))
def test_routing_by_swaps_keeps_the_unitary(seed):
    table = drawn(np.random.default_rng(seed), 30)
    found = shortest_routing(table, line(QUBITS), QUBITS)
    assert (np.abs(np.diff(found[found[:, 0] == CNOT, 1:3])) == 1).all()
    assert matrix(found) == pytest.approx(matrix(table), abs=1e-11)
