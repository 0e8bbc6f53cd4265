"""Finding the qubits on which all states of a list are in one and the same state, and taking those qubits out."""

from collections.abc import Iterator, Sequence

import networkx as nx
import numpy as np

from pl_polar.circuits.coupling import Coupling, allowed_cnots
from pl_polar.circuits.gate_table import cnot_pairs, joined
from pl_polar.matrices.states import States
from pl_polar.mps.chain import Chain, TooEntangledError
from pl_polar.mps.choice import prefers_chains
from pl_polar.mps.truncation import of_vector
from pl_polar.mps.wide_states import running_chain
from pl_polar.simulation.chains import shared_gates
from pl_polar.validation.limits import MAX_TRUNCATED_BOND

_ROUNDING = 1e-12

QubitStates = dict[int, np.ndarray]


def _chains(states: States) -> Iterator[Chain]:
    qubits = len(states.system_wires)
    if states.is_numeric or (states.has_vectors and not prefers_chains(qubits)):
        for row in states.vectors("shorten"):
            yield running_chain(of_vector(row, qubits, MAX_TRUNCATED_BOND, 0).tensors, qubits - 1)
    else:
        yield from (states.chains.after(number, joined([])) for number in range(len(states)))


def idle_states(states: States) -> QubitStates:
    """The state of each idle qubit. There are none to speak of if the other qubits are too many for vectors."""
    qubits = len(states.system_wires)
    if states.dimension != 2**qubits or states.stand_ins is not None:
        return {}
    if not states.is_numeric and (prefers_chains(qubits) or not states.has_vectors):
        entangled = {qubit for pair in cnot_pairs(shared_gates(states.oracle)) for qubit in pair}
        if prefers_chains(len(entangled)) or not states.is_shallow:
            return {}
    idle, left = QubitStates(), list(range(qubits))
    try:
        for chain in _chains(states):
            for qubit in left[::-1]:
                chain.move_centre(qubit)
                rows = chain.tensors[qubit].swapaxes(0, 1).reshape(2, -1)
                if qubit not in idle:
                    idle[qubit] = np.linalg.svd(rows, full_matrices=False)[0][:, 0]
                if np.linalg.norm(idle[qubit][0] * rows[1] - idle[qubit][1] * rows[0]) > _ROUNDING:
                    left.remove(qubit)
            if not left or prefers_chains(qubits - len(left)):
                return {}
    except TooEntangledError:
        return {}
    return {qubit: idle[qubit] for qubit in left}


def without_qubits(states: States, idle: QubitStates) -> States:
    rows = []
    for chain in _chains(states):
        for qubit, state in idle.items():
            chain.turn(qubit, np.array([state.conj(), [0, 0]]))
        rows.append(chain.amplitudes([qubit for qubit in range(len(chain.tensors)) if qubit not in idle]))
    return States.of_rows(np.array(rows), states.rounding)


def core_first(active: Sequence[int], qubits: int, coupling: Coupling) -> tuple[list[int], int]:
    """All qubits, the nearest to the active ones first; and how many of them it takes to connect the active ones."""
    if (edges := allowed_cnots(coupling, qubits)) is None:
        return [*active, *(qubit for qubit in range(qubits) if qubit not in active)], len(active)
    paths = nx.single_source_shortest_path(graph := nx.Graph(edges), active[0])
    kept = sorted({qubit for end in active for qubit in paths[end]})
    return [qubit for layer in nx.bfs_layers(graph, kept) for qubit in sorted(layer)], len(kept)
