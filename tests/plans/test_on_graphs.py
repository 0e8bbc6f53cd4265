"""Wide processes and states on graphs that are no line."""

import networkx as nx
import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp
from pl_polar.compiler.fitting.along_line import mean_log_fidelity
from pl_polar.compiler.fitting.cones import LightCones
from pl_polar.compiler.fitting.densities import OnColumns, OnDensities
from pl_polar.compiler.fitting.layouts import random_blocks, random_cnots
from pl_polar.compiler.fitting.packing import output_of, packed, turned
from pl_polar.mps.marginals import ChainMarginals, VectorMarginals
from pl_polar.mps.truncation import of_vector
from tests import graph_processes as on
from tests.processes import overlap
from tests.support import slow, states

PAIRS = [(1, 0), (3, 4), (3, 4), (4, 0), (2, 1)]  # qubit 5 has no gate


def _density(vector, window):
    return qml.math.reduce_statevector(vector, list(window))


def test_marginals_agree_with_partial_traces(rng):
    (vector,) = states(rng, 1, 64)
    chain = ChainMarginals(of_vector(vector, 6, 8, 0).tensors)
    for window in [(2,), (0, 5), (1, 2, 4)]:
        assert chain.density(window) == pytest.approx(_density(vector, window))
        assert VectorMarginals(vector).density(window) == pytest.approx(_density(vector, window))
    columns = chain.purified([4, 1, 3])
    assert columns @ columns.conj().T == pytest.approx(_density(vector, [4, 1, 3]))
    assert chain.correlations() == pytest.approx(VectorMarginals(vector).correlations())


@pytest.mark.parametrize("draw", [random_blocks, random_cnots])
@pytest.mark.parametrize("on_windows", [True, False])
def test_the_objectives_and_their_slopes(draw, on_windows, rng):
    circuit, (inputs, outputs) = draw(6, PAIRS, rng), states(rng, 6, 64).reshape(2, 3, 64)
    layout, windows = LightCones(circuit), [(0, 4), (1,), (2, 3, 5)]
    chains = [ChainMarginals(of_vector(row, 6, 8, 0).tensors) for row in inputs]
    objective = OnColumns(layout, OnColumns.grouped(inputs, outputs), 3, mean_log_fidelity(np.ones(3)))
    if on_windows:
        objective = OnDensities(layout, layout.cones(windows), chains, list(map(VectorMarginals, outputs)), np.ones(3))

    def wanted(circuit):
        pairs = list(zip(output_of(circuit, inputs.T).T, outputs, strict=True))
        if on_windows:
            return (
                -sum(np.linalg.norm(_density(a, own) - _density(b, own)) ** 2 for a, b in pairs for own in windows) / 3
            )
        return np.mean([np.log(abs(np.vdot(*pair)) ** 2) for pair in pairs])

    value, environments = objective.evaluate(*packed(circuit)[:2])
    moved = turned(circuit, 1e-7 * rng.normal(size=circuit.freedom))
    change = np.vdot(environments, packed(moved).blocks - packed(circuit).blocks).real
    assert value == pytest.approx(wanted(circuit)) and change == pytest.approx(
        wanted(moved) - wanted(circuit), rel=1e-3
    )


def _learned(graph, as_vectors=False, phases="fixed", **options):
    inputs = on.product_inputs(len(graph), 6, 1)
    outputs = [[*ops, *on.ising_steps(graph, 1, 2)] for ops in inputs]
    if as_vectors:
        inputs, outputs = on.vectors(inputs, len(graph)), on.vectors(outputs, len(graph))
    return plp.procrustes(inputs, outputs, np.arange(1, 7), phases=phases).shorten(**options)


TWO_PARTS = nx.disjoint_union(on.ring(7), nx.star_graph(3))
TWO_PARTS = nx.disjoint_union(TWO_PARTS, on.ring(4))


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (on.ring(24), {"max_cnots": 48}),
        (TWO_PARTS, {"max_cnots": 28, "coupling": TWO_PARTS, "as_vectors": True}),
        slow(on.grid(4, 4), {"max_cnots": 48, "coupling": on.grid(4, 4), "as_vectors": True}),
        slow(on.honeycomb(16), {"max_loss": 1e-5, "coupling": on.honeycomb(16)}),
        slow(on.ring(16), {"max_cnots": 32, "as_vectors": True}),
        slow(on.ring(15), {"cnot_error": 1e-3, "phases": "free"}),
        slow(on.ring(16), {"max_depth": 4, "coupling": on.ring(16)}),
        slow(on.ring(16), {"hardware": plp.Hardware(on.ring(16), gate_error=1e-3)}),
    ],
)
@pytest.mark.filterwarnings("ignore:phases='free'")
def test_a_step_on_a_graph_is_learned(graph, options):
    short, qubits, (unseen,) = _learned(graph, **options), len(graph), on.product_inputs(len(graph), 1, 2)
    assert on.keeps_to(short, graph) and short.resources().cnots <= 2 * len(graph.edges) and short.score > 0.9999
    wanted = [*unseen, *on.ising_steps(graph, 1)]
    found = abs(overlap(on.tensors(wanted, qubits), on.tensors([*unseen, *on.exported_gates(short)], qubits))) ** 2
    assert found > 0.9999 and short.fidelities([unseen], [wanted]) == pytest.approx([found], abs=1e-6)


@pytest.mark.slow
def test_a_state_and_orbitals_on_a_ring_score_what_a_simulator_finds():
    graph = on.ring(16)
    starts = [[qml.X(wire) for wire in (14, 15) if number >> 15 - wire & 1] for number in range(3)]
    gates = [*(qml.RY(0.5, qubit) for qubit in graph), *on.ising_steps(graph, 1)]
    rows = on.vectors([[*start, *gates] for start in starts], 16)
    short = plp.prepare(rows[0]).shorten(max_cnots=32, coupling=graph)
    found = abs(np.vdot(rows[0], on.vectors([on.exported_gates(short)], 16)[0])) ** 2
    assert short.score == pytest.approx(found) and found > 0.999 and on.keeps_to(short, graph)
    short = plp.lowdin(rows).shorten(max_cnots=48, coupling=graph)
    assert short.score == pytest.approx(np.vecdot(rows, short.apply(np.eye(3))).real.mean()) and short.score > 0.9


@pytest.mark.slow
def test_a_small_budget_finds_a_process_on_few_of_the_edges():
    graph, inputs = on.ring(22), on.product_inputs(22, 7, 1)
    gates = [qml.IsingXX(0.9, [0, 21]), qml.IsingXX(0.7, [0, 1]), qml.IsingZZ(0.8, [0, 21]), qml.IsingXX(0.6, [9, 10])]
    halves = [type(gate)(gate.data[0] * share, gate.wires) for gate in gates for share in (0.3, 0.7)]
    rows = [on.tensors([*ops, *halves], 22) for ops in inputs]
    outputs = [qml.MPSPrep([row[0][0], *row[1:-1], row[-1][..., 0]], range(22)) for row in rows]
    plan = plp.procrustes(inputs[:6], outputs[:6], phases="free")
    assert plan.shorten(max_cnots=8, coupling=graph).fidelities(inputs[6:], outputs[6:]) > 0.999
