"""Wide processes and states on rings, honeycombs and grids; and ``synthesize`` of circuits that Qiskit has routed."""

import networkx as nx
import numpy as np
import pennylane as qml
from qiskit import qasm2, transpile
from qiskit.transpiler import CouplingMap
from scipy.stats import gmean

import pl_polar as plp
from tests import circuit_family
from tests import graph_processes as on
from tests.benchmarks.tools import forget, peak_bytes, table, timed
from tests.processes import overlap

STEPS = {
    "ring of 20, 2 steps": (on.ring(20), 2, True),
    "ring of 50": (on.ring(50), 1, True),
    "honeycomb of 20": (on.honeycomb(20), 1, True),
    "4 × 4 grid": (on.grid(4, 4), 1, True),
    "ring of 20, no coupling": (on.ring(20), 1, False),
    "honeycomb of 20, no coupling": (on.honeycomb(20), 1, False),
}


def _search(graph, steps, is_named):
    qubits, inputs = len(graph), on.product_inputs(len(graph), 8, 1)
    outputs, phases = [[*ops, *on.ising_steps(graph, steps, 1 if is_named else 4)] for ops in inputs], "fixed"
    if is_named and qubits <= 20:
        inputs, outputs = on.vectors(inputs, qubits), on.vectors(outputs, qubits)
    elif is_named:
        outputs, phases = [qml.MPSPrep(_ends_cut(on.tensors(ops, qubits)), range(qubits)) for ops in outputs], "free"
    options = {"max_cnots": 2 * steps * len(graph.edges), "coupling": graph if is_named else None}
    return lambda: plp.procrustes(inputs, outputs, phases=phases).shorten(**options)


def _ends_cut(tensors):
    return [tensors[0][0], *tensors[1:-1], tensors[-1][..., 0]]


def steps(names=STEPS):
    rows = []
    for name in names:
        graph, count, is_named = STEPS[name]
        seconds, short = timed(_search(graph, count, is_named), repeats=1)
        qubits, unseen = len(graph), on.product_inputs(len(graph), 2, 2)
        wanted = [[*ops, *on.ising_steps(graph, count)] for ops in unseen]
        found = short.fidelities(unseen, wanted)
        if qubits <= 20:
            other = np.vdot(*on.vectors([wanted[0], [*unseen[0], *on.exported_gates(short)]], qubits))
        else:
            other = overlap(on.tensors(wanted[0], qubits), on.tensors(unseen[0], qubits, short.to_openqasm()))
        gap = abs(abs(other) ** 2 - found[0])
        rows.append([name, short.resources().cnots, f"{found.mean():.7f}", gap, on.keeps_to(short, graph), seconds])
    table("Ising steps", ["process", "CNOTs", "unseen fidelity", "gap to a simulator", "on the graph", "seconds"], rows)


EVOLVED = {"ring of 20": on.ring(20), "4 × 4 grid": on.grid(4, 4)}


def evolutions(names=EVOLVED):
    rows = []
    for name in names:
        graph = EVOLVED[name]
        qubits, inputs, options = len(graph), on.product_inputs(len(graph), 10, 1), {"coupling": graph}
        options["max_cnots"] = 4 * len(graph.edges)
        outputs = on.evolved(graph, starts := on.vectors(inputs, qubits))
        errors = (
            1 - np.abs(np.vecdot(outputs, on.vectors([[*ops, *on.trotter(graph, 2)] for ops in inputs], qubits))) ** 2
        )
        seconds, short = timed(plp.procrustes(starts[:8], outputs[:8]).shorten, repeats=1, **options)
        found = on.vectors([[*ops, *on.exported_gates(short)] for ops in inputs[8:]], qubits)
        ours = 1 - np.mean(np.abs(np.vecdot(outputs[8:], found)) ** 2)
        rows.append(
            [name, "process", short.resources().cnots, errors[8:].mean(), ours, ours / errors[8:].mean(), seconds]
        )
        seconds, short = timed(plp.prepare(outputs[0]).shorten, repeats=1, **options)
        ours = 1 - abs(np.vdot(outputs[0], on.vectors([on.exported_gates(short)], qubits)[0])) ** 2
        assert abs(1 - short.score - ours) < 1e-6 and on.keeps_to(short, graph)
        rows.append([name, "state", short.resources().cnots, errors[0], ours, ours / errors[0], seconds])
    table(
        "Infidelities beside two Trotter steps", ["graph", "of", "CNOTs", "Trotter", "ours", "ratio", "seconds"], rows
    )


def growth():
    rows = []
    for qubits in (20, 200):
        graph, inputs = on.ring(qubits), on.product_inputs(qubits, 8, 1)
        outputs = [[*ops, *on.ising_steps(graph, 1, 4)] for ops in inputs]

        def search(inputs=inputs, outputs=outputs, graph=graph):
            return plp.procrustes(inputs, outputs).shorten(max_cnots=2 * len(graph), coupling=graph)

        seconds, short = timed(search, repeats=1)
        rows.append([qubits, f"{short.score:.7f}", seconds, peak_bytes(search) / 1e6])
    table("Growth on a ring", ["qubits", "score", "seconds", "megabytes"], rows)


def routed(seed=1, most_cnots=150):
    rows, hexagons = [], CouplingMap.from_heavy_hex(3)
    for name, tape in circuit_family.family(seed):
        (named,), _ = qml.transforms.decompose(
            tape, gate_set={"CNOT", "Toffoli", "RX", "RY", "RZ", "Hadamard", "GlobalPhase"}
        )
        text = qml.to_openqasm(
            named.copy(operations=[op for op in named if op.name != "GlobalPhase"]), measure_all=False
        )
        circuit = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        for shape, coupling in (("line", CouplingMap.from_line(len(tape.wires))), ("heavy hexagon", hexagons)):
            if len(tape.wires) > coupling.size():
                continue
            given = transpile(
                circuit, coupling_map=coupling, basis_gates=["u", "cx"], optimization_level=3, seed_transpiler=0
            )
            if (before := given.count_ops()["cx"]) > most_cnots:
                continue
            forget()
            ops = on.gates_of(given)
            seconds, ((new,), _) = timed(
                plp.synthesize, qml.tape.QuantumScript(ops), scope="all", coupling=coupling, repeats=1
            )
            pairs, graph = [op.wires for op in new if len(op.wires) == 2], nx.Graph(list(coupling))
            assert all(graph.has_edge(*pair) for pair in pairs)
            rows.append([name, shape, before, len(pairs), len(pairs) / before, seconds])
    table("Circuits that Qiskit has routed", ["circuit", "graph", "Qiskit", "ours", "ratio", "seconds"], rows)
    print(f"\nGeometric mean of the ratios: {gmean([row[4] for row in rows]):.3f}")


def main():
    steps()
    evolutions()
    growth()
    routed()
