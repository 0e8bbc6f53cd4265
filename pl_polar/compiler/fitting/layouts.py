"""Where the gates of a new circuit stand, and random circuits to start a fit from."""

import itertools

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit, Pairs
from pl_polar.circuits.coupling import Edges, line
from pl_polar.circuits.small_gates import Pair, exp_pauli
from pl_polar.compiler.fitting.packing import jolted

_UNORDERED_SHARE = 0.35  # of the random layouts; brick walls win more often, but miss circuits that are uneven


def allowed_pairs(edges: Edges | None, qubits: int) -> Pairs:
    """The pairs that a block may join."""
    return edges or list(itertools.combinations(range(qubits), 2))


def brick_wall(pairs: Pairs, count: int) -> list[Pair]:
    """``count`` of the pairs, in layers of disjoint pairs. Each layer takes those that have waited longest."""
    waiting, wall = list(pairs), list[Pair]()
    while len(wall) < count:
        layer, busy = list[Pair](), set[int]()
        for pair in waiting:
            if busy.isdisjoint(pair):
                layer.append(pair)
                busy.update(pair)
        wall += layer
        waiting = [pair for pair in waiting if pair not in layer] + layer
    return wall[:count]


def random_layout(edges: Edges | None, qubits: int, count: int, rng: np.random.Generator) -> Pairs:
    """A brick wall or a random sequence. With no coupling, the wall stands on a random line."""
    if not count:
        return []
    if rng.random() < _UNORDERED_SHARE:
        pairs = allowed_pairs(edges, qubits)
        return [pairs[k] for k in rng.integers(len(pairs), size=count)]
    order = rng.permutation(qubits).tolist()
    edges = edges or tuple((order[a], order[b]) for a, b in line(qubits))
    skipped = int(rng.integers(len(edges)))
    return brick_wall(edges[::-1], skipped + count)[skipped:]


def random_cnots(
    qubits: int, pairs: Pairs, rng: np.random.Generator, form: type[CnotCircuit] = CnotCircuit
) -> CnotCircuit:
    """CNOTs on the pairs, between random one-qubit gates."""
    gates = exp_pauli(rng.normal(size=(qubits + 2 * len(pairs), 3)))
    return form.of_gates(pairs, gates[:qubits], gates[qubits:].reshape(-1, 2, 2, 2))


def random_blocks(qubits: int, pairs: Pairs, rng: np.random.Generator, size: float = 1) -> BlockCircuit:
    """Blocks on the pairs, turned away from the identity by random angles of about that size."""
    identities = np.tile(np.eye(4, dtype=complex), (len(pairs), 1, 1))
    return jolted(BlockCircuit(tuple(pairs), BlockCircuit.empty(qubits).starts, identities), size, rng)
