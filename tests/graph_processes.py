"""Processes on graphs, and simulators for them that share no code with the library."""

import networkx as nx
import numpy as np
import pennylane as qml
import scipy.sparse.linalg
from qiskit import qasm2, transpile
from qiskit_aer import AerSimulator
from scipy.stats import unitary_group


def numbered(graph):
    return nx.convert_node_labels_to_integers(graph, ordering="sorted")


def ring(qubits):
    return nx.cycle_graph(qubits)


def grid(rows, columns):
    return numbered(nx.grid_2d_graph(rows, columns))


def honeycomb(qubits):
    """The first qubits of a sheet of hexagons."""
    return nx.Graph(numbered(nx.hexagonal_lattice_graph(2, 2 if qubits <= 16 else 3)).subgraph(range(qubits)))


def ising_steps(graph, steps, passes=1, zz=0.6, x=0.45):
    """With several passes through the edges, copying the gates would take that many times the CNOTs."""
    step = [qml.IsingZZ(zz / passes, edge) for _ in range(passes) for edge in graph.edges]
    return [*step, *(qml.RX(x, qubit) for qubit in sorted(graph))] * steps


def trotter(graph, steps, time=0.5, field=0.75):
    """Second-order steps of ΣZZ + field·ΣX."""
    half = [qml.RX(field * time / steps, qubit) for qubit in graph]
    return [*half, *(qml.IsingZZ(2 * time / steps, edge) for edge in graph.edges), *half] * steps


def colours(graph, rng):
    """The edges in as few layers of disjoint pairs as some random orders give."""

    def attempt():
        order = lambda lines, _: [list(lines)[k] for k in rng.permutation(len(lines))]  # noqa: E731
        found = nx.greedy_color(nx.line_graph(graph), order)
        return [[edge for edge in found if found[edge] == colour] for colour in range(1 + max(found.values()))]

    if max(degree for _, degree in graph.degree) == 2 and nx.is_bipartite(graph):
        walk = list(nx.edge_dfs(graph, 0))
        return [walk[::2], walk[1::2]][:: rng.choice([1, -1])]
    return min((attempt() for _ in range(300)), key=len)


def random_layers(layers, rng):
    return [qml.QubitUnitary(unitary_group.rvs(4, random_state=rng), edge) for layer in layers for edge in layer]


def product_inputs(qubits, count, seed):
    angles = np.random.default_rng(seed).uniform(0, 1, (count, qubits, 2))
    return [
        [qml.Rot(0, np.arccos(2 * tilt - 1), 2 * np.pi * turn, qubit) for qubit, (tilt, turn) in enumerate(row)]
        for row in angles
    ]


def vectors(circuits, qubits):
    tapes = [qml.tape.QuantumScript(ops, [qml.state()]) for ops in circuits]
    return np.array(qml.execute(tapes, qml.device("lightning.qubit", wires=qubits), diff_method=None))


def evolved(graph, rows, time=0.5, field=0.75):
    """Exactly, under ΣZZ + field·ΣX."""
    terms = [qml.Z(a) @ qml.Z(b) for a, b in graph.edges] + [field * qml.X(qubit) for qubit in graph]
    matrix = qml.sum(*terms).sparse_matrix(wire_order=range(len(graph)))
    return scipy.sparse.linalg.expm_multiply(-1j * time * matrix, rows.T, traceA=0).T


def _qiskit(ops, qubits):
    text = qml.to_openqasm(qml.tape.QuantumScript(ops), wires=qml.wires.Wires(range(qubits)), measure_all=False)
    return qasm2.loads(text)


def tensors(ops, qubits, then=None):
    """By Aer, up to a phase. ``then`` is a program in OpenQASM that follows the gates."""
    circuit = _qiskit(ops, qubits) if then is None else _qiskit(ops, qubits).compose(qasm2.loads(then))
    circuit = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    circuit.save_matrix_product_state()
    simulator = AerSimulator(method="matrix_product_state", matrix_product_state_truncation_threshold=1e-16)
    sites, bonds = simulator.run(circuit, shots=1).result().data()["matrix_product_state"]
    return [np.stack(site, axis=1) * np.ravel(bond) for site, bond in zip(sites, [*bonds, 1], strict=True)]


def exported_gates(plan):
    """The plan's circuit, read back from OpenQASM by Qiskit."""
    return gates_of(transpile(qasm2.loads(plan.to_openqasm()), basis_gates=["u", "cx"], optimization_level=0))


def gates_of(circuit):
    kinds = {"u": qml.U3, "cx": qml.CNOT}
    return [kinds[step.name](*step.params, [circuit.find_bit(q).index for q in step.qubits]) for step in circuit.data]


def keeps_to(plan, graph):
    return all(graph.has_edge(*gate.wires) for gate in plan.gates() if len(gate.wires) == 2)
