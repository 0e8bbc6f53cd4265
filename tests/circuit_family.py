"""Seeded ordinary circuits, as PennyLane's gates: arithmetic, reversible logic, QAOA, Trotter steps and chemistry."""

import itertools

import networkx as nx
import numpy as np
import pennylane as qml


def ripple_adder(bits, rng):
    """Cuccaro's adder, with a carry in and a carry out."""
    carry, a, b = 0, range(2, 2 * bits + 1, 2), range(1, 2 * bits, 2)
    triples = list(zip([carry, *a], b, a, strict=False))
    up = [gate for c, y, x in triples for gate in (qml.CNOT([x, y]), qml.CNOT([x, c]), qml.Toffoli([c, y, x]))]
    down = [gate for c, y, x in triples[::-1] for gate in (qml.Toffoli([c, y, x]), qml.CNOT([x, c]), qml.CNOT([c, y]))]
    return [*up, qml.CNOT([a[-1], 2 * bits + 1]), *down]


def carry_adder(bits, rng):
    """The adder of Vedral, Barenco and Ekert."""
    c, a, b = (range(start, 3 * bits + 1, 3) for start in range(3))

    def carry(k):
        return [qml.Toffoli([a[k], b[k], c[k + 1]]), qml.CNOT([a[k], b[k]]), qml.Toffoli([c[k], b[k], c[k + 1]])]

    gates = [*(gate for k in range(bits) for gate in carry(k)), qml.CNOT([c[bits - 1], b[-1]])]
    for k in reversed(range(bits - 1)):
        gates += [*carry(k)[::-1], qml.CNOT([a[k], b[k]]), qml.CNOT([c[k], b[k]])]
    return gates


def fourier_adder(bits, rng):
    """Draper's adder."""
    b = range(bits, 2 * bits)
    phases = [
        qml.ControlledPhaseShift(np.pi / 2 ** (j - k), [j, b[-1 - k]]) for k in range(bits) for j in range(k, bits)
    ]
    return [qml.QFT(b), *phases, qml.adjoint(qml.QFT(b))]


def carryless_multiplier(bits, rng):
    """The product of two polynomials over the field of two elements."""
    return [qml.Toffoli([i, bits + j, 2 * bits + i + j]) for i in range(bits) for j in range(bits)]


def integer_multiplier(bits, rng):
    """Adds each product of two bits to a counter, by way of one work wire."""
    work, out, gates = 2 * bits, range(2 * bits + 1, 3 * bits + 1), []
    for i, j in itertools.product(range(bits), repeat=2):
        if i + j < bits:
            count = [qml.ctrl(qml.X(out[k]), [work, *out[i + j : k]]) for k in reversed(range(i + j, bits))]
            gates += [qml.Toffoli([i, bits + j, work]), *count, qml.Toffoli([i, bits + j, work])]
    return gates


def random_logic(qubits, rng):
    """NOT gates with up to two controls, each among five neighbouring wires."""
    gates = []
    for _ in range(3 * qubits):
        wires = (rng.integers(qubits - 4) + rng.permutation(5)[: rng.choice([1, 2, 2, 3, 3])]).tolist()
        gates.append({1: qml.PauliX, 2: qml.CNOT, 3: qml.Toffoli}[len(wires)](wires))
    return gates


def grover_step(bits, rng):
    """An oracle for one reading and the diffusion, each by a ladder of Toffoli gates."""
    work = range(bits, 2 * bits - 2)
    ladder = [qml.Toffoli([first, k + 1, work[k]]) for k, first in enumerate([0, *work[:-1]])]
    mark = [*ladder, qml.CZ([work[-1], bits - 1]), *ladder[::-1]]
    flips = [qml.X(k) for k in range(bits) if rng.random() < 0.5]
    turns = [gate for k in range(bits) for gate in (qml.H(k), qml.X(k))]
    return [*flips, *mark, *flips, *turns, *mark, *turns[::-1]]


def swap_test(pairs, rng):
    turns = [qml.RY(rng.uniform(0, 3), k) for k in range(1, 2 * pairs + 1)]
    return [*turns, qml.H(0), *(qml.CSWAP([0, 1 + k, 1 + pairs + k]) for k in range(pairs)), qml.H(0)]


def _qaoa(graph, layers, rng):
    gates = [qml.H(node) for node in graph]
    for cost, mixer in rng.uniform(0.1, 1.4, (layers, 2)):
        gates += [*(qml.IsingZZ(cost, edge) for edge in graph.edges), *(qml.RX(mixer, node) for node in graph)]
    return gates


def sparse_qaoa(qubits, rng):
    return _qaoa(nx.random_regular_graph(3, qubits, seed=int(rng.integers(1000))), 2, rng)


def dense_qaoa(qubits, rng):
    return _qaoa(nx.gnp_random_graph(qubits, 0.7, seed=int(rng.integers(1000))), 2, rng)


def _trotter(terms, steps, rng, order=1):
    hamiltonian = qml.dot(rng.uniform(0.3, 1, len(terms)), terms)
    return [qml.TrotterProduct(hamiltonian, 0.8, n=steps, order=order)]


def heisenberg(qubits, rng):
    return _trotter([p(k) @ p(k + 1) for k in range(qubits - 1) for p in (qml.X, qml.Y, qml.Z)], 2, rng, 2)


def ising_grid(side, rng):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, side))
    return _trotter([*(qml.Z(a) @ qml.Z(b) for a, b in graph.edges), *map(qml.X, graph)], 2, rng)


def hubbard(sites, rng):
    """The two spins of each site are neighbours, so every hop passes one other wire."""
    hops = [p(k) @ qml.Z(k + 1) @ p(k + 2) for k in range(2 * sites - 2) for p in (qml.X, qml.Y)]
    return _trotter([*hops, *(qml.Z(2 * k) @ qml.Z(2 * k + 1) for k in range(sites))], 2, rng)


def _excitations(qubits, count, rng):
    singles, doubles = qml.qchem.excitations(2 * (qubits // 4), qubits)
    return [[each[k] for k in sorted(rng.permutation(len(each))[:count])] for each in (singles, doubles)]


def coupled_cluster(qubits, rng):
    singles, doubles = qml.qchem.excitations_to_wires(*_excitations(qubits, 3, rng))
    gates = [qml.FermionicDoubleExcitation(rng.uniform(0.1, 1), wires1=low, wires2=high) for low, high in doubles]
    return gates + [qml.FermionicSingleExcitation(rng.uniform(0.1, 1), wires) for wires in singles]


def givens_rotations(qubits, rng):
    singles, doubles = _excitations(qubits, 6, rng)
    gates = [qml.DoubleExcitation(rng.uniform(0.1, 1), wires) for wires in doubles]
    return gates + [qml.SingleExcitation(rng.uniform(0.1, 1), wires) for wires in singles]


SIZES = {
    ripple_adder: (4, 8),
    carry_adder: (3, 5),
    fourier_adder: (4,),
    carryless_multiplier: (3, 4),
    integer_multiplier: (3,),
    random_logic: (7, 12),
    grover_step: (6,),
    swap_test: (5,),
    sparse_qaoa: (10, 20),
    dense_qaoa: (8,),
    heisenberg: (10,),
    ising_grid: (4,),
    hubbard: (5,),
    coupled_cluster: (8, 12),
    givens_rotations: (8, 12),
}


def family(seed=0):
    """Each circuit's name and its tape."""
    rng = np.random.default_rng(seed)
    for build, sizes in SIZES.items():
        for size in sizes:
            yield f"{build.__name__.replace('_', ' ')} {size}", qml.tape.QuantumScript(build(size, rng))
