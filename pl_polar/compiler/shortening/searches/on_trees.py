"""Shallow circuits for a state, from undoing it on a tree. See docs/mathematics/chips.md.

A leaf merges into its parent if the two together have a Schmidt rank of at most 2 with the rest, as in GHZ and W states
on any tree. The circuit is those merges in reverse, so it spreads from the root along all branches at once.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from pl_polar.circuits.coupling import line
from pl_polar.circuits.gate_table import Table, cnot_depths, cnot_table, joined, layer_table, on_qubits
from pl_polar.circuits.small_gates import SWAP_MATRIX, Pair
from pl_polar.compiler.chips.native import Placed
from pl_polar.compiler.chips.placing import Chip
from pl_polar.compiler.chips.waiting import layers_waited
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.compiler.synthesis.choice import isometry_table
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.factors import completed
from pl_polar.mps.truncation import Tensors, TruncatingChain, compressed, of_vector

_FEWEST_QUBITS, _MOST_BOND = 4, 8
_LEAST_KEPT = 0.5  # a tree that loses more of the state is given up
_HASTES = (0.1, 0.5, 2, 8, 1e3)  # how much a layer's delay counts in growing a tree, in units of a typical gate's error
_TREES_PLACED = 4
_ROUNDING = 1e-9


def merges_of(tree: nx.Graph, root: int) -> tuple[list[Pair], int]:
    """Each parent with a child, in the order of merging, which takes the lowest branches first; and the layers."""
    children, heights = nx.dfs_successors(tree, root), dict[int, int]()
    for node in nx.dfs_postorder_nodes(tree, root):
        own = children[node] = sorted(children.get(node, []), key=heights.__getitem__)
        heights[node] = max((heights[child] + len(own) - turn for turn, child in enumerate(own)), default=0)
    ordered = nx.DiGraph((node, child) for node, own in children.items() for child in own)
    return [
        (parent, child)
        for parent, child, kind in nx.dfs_labeled_edges(ordered, root)
        if kind == "reverse" and parent != child
    ], heights[root]


def table_on_tree(state: Tensors, merges: Sequence[Pair]) -> Table | None:
    """Gates that prepare the state from 0, or as much of it as each merge keeps."""
    chain, order, tables, kept = (
        TruncatingChain.of(state, 4 * _MOST_BOND, 1e-18, is_capped=True),
        list(range(len(state))),
        [],
        1.0,
    )
    for parent, child in merges:
        while abs((place := order.index(child)) - order.index(parent)) > 1:
            place -= place > order.index(parent)
            chain.block(place, SWAP_MATRIX)
            order[place : place + 2] = order[place + 1], order[place]
        chain.move_centre(place := min(order.index(parent), order.index(child)))
        both = np.einsum("lam,mbr->ablr", *chain.tensors[place : place + 2])
        rows = (both if order[place] == child else both.swapaxes(0, 1)).reshape(4, -1)
        basis, values, _ = np.linalg.svd(rows, full_matrices=rows.shape[1] < 4)
        basis = basis[:, : 1 + int(values[1:2].sum() > _ROUNDING)]
        if (kept := kept * float(np.sum(values[:2] ** 2))) < _LEAST_KEPT:
            return None
        rest = np.zeros((2, rows.shape[1]), dtype=complex)
        rest[: basis.shape[1]] = dagger(basis) @ rows / np.linalg.norm(values[:2])
        chain.tensors[place : place + 2] = [rest.reshape(both.shape[1:]).swapaxes(0, 1)]
        order.remove(child)
        tables.append(on_qubits(isometry_table(basis, None), [child, parent]))
    return joined([on_qubits(layer_table([completed(chain.tensors[0].reshape(2, 1))]), order), *tables[::-1]])


class _ChipTree(NamedTuple):
    harm: float
    qubits: tuple[int, ...]
    """The chip's qubit for each wire. The wires are numbered depth first, so each merge joins neighbours."""
    merges: tuple[Pair, ...]


def _grown_tree(chip: Chip, root: int, size: int, haste: float) -> _ChipTree:
    """Each step adds the qubit that costs least, by its gate's error, its own decay and the time when it is reached."""
    tree, busy_until, offers, harm = nx.empty_graph([root]), {root: 0}, list[tuple[float, int, int, int]](), 0.0

    def offer(parent: int) -> None:
        for qubit in chip.neighbours([parent]):
            if qubit not in tree:
                cost = chip.pair_error(parent, qubit) + 2 * chip.waiting_error(qubit) + haste * busy_until[parent]
                heapq.heappush(offers, (cost, busy_until[parent], parent, qubit))

    offer(root)
    while len(tree) < size:
        _, time, parent, qubit = heapq.heappop(offers)
        if qubit not in tree and time == busy_until[parent]:
            tree.add_edge(parent, qubit)
            busy_until[parent] = busy_until[qubit] = time + 1
            harm += chip.pair_error(parent, qubit) + sum(map(chip.hardware._pulse_error_of, (parent, qubit)))
            offer(parent)
            offer(qubit)
    merges, depth = merges_of(tree, root)
    qubits = list(nx.dfs_preorder_nodes(nx.DiGraph(merges), root))
    wires = {qubit: wire for wire, qubit in enumerate(qubits)}
    pairs = tuple((wires[parent], wires[child]) for parent, child in merges)
    harm += float(np.dot(layers_waited(pairs[::-1], size, range(size)), list(map(chip.waiting_error, qubits))))
    return _ChipTree(harm + 1e-9 * depth, tuple(qubits), pairs)


class TreeSearch(Search):
    def _state(self, job: Shortening) -> Tensors | None:
        task = job.task
        if not task.starts_at_zero or task.core is not None or task.view.qubits < _FEWEST_QUBITS:
            return None
        if task.vectors is not None:
            state = of_vector(task.vectors.exact_outputs[:, 0], task.view.qubits, 2**task.view.qubits, 1e-20).tensors
        elif task.pairs is not None:
            state = task.pairs.wanted.tensors[0]
        return found.tensors if (found := compressed(state, 1e-20, _MOST_BOND)).lost < 1 - _LEAST_KEPT else None

    def _on_coupling(self, job: Shortening, state: Tensors) -> Iterator[Candidate]:
        qubits, edges = len(state), None if job.target.chip else job.target.edges(range(len(state)))
        graphs = [nx.Graph(line(qubits))] * job.target.has_line(qubits)
        if edges is None and job.target.chip is None:  # a binomial tree doubles the qubits with each layer
            graphs.append(nx.Graph((wire & wire - 1, wire) for wire in range(1, qubits)))
        elif edges and len(edges) >= qubits - 1 and edges != line(qubits) and job.target.has_room(qubits):
            graphs.append(nx.Graph(edges))
        for graph in graphs:
            roots = [0, *nx.center(graph, usebounds=True)[:2]]
            merges = min((merges_of(nx.bfs_tree(graph, root), root) for root in roots), key=lambda found: found[1])[0]
            if (table := table_on_tree(state, merges)) is not None:
                yield Candidate(table, tuple(range(qubits)))

    def _on_chip(self, job: Shortening, chip: Chip, state: Tensors) -> Iterator[Candidate]:
        typical, register = job.target.costs.gate_error + 1e-9, tuple(range(len(state)))
        roots = chip.qubits[: 1 + len(state) * 4] if chip.joins_all else chip.qubits
        trees = {_grown_tree(chip, root, len(state), haste * typical) for root in roots for haste in _HASTES}
        shallowest = min(trees, key=lambda tree: (cnot_depths(cnot_table(tree.merges)).max(), tree.harm))
        for tree in dict.fromkeys([*sorted(trees)[:_TREES_PLACED], shallowest]):
            if (table := table_on_tree(state, tree.merges)) is None:
                return
            placed = Placed(table, chip.hardware, tree.qubits, register)
            found = job.scored(Candidate(table, register, placed=placed, gates=len(placed.pairs)))
            if job.limit.allows(found.gates, found.score, found.is_lossless):
                yield replace(found, expected=job.task.view.expected(found, job.target))

    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        if (job.target.chip is None and job.limit.most_depth == math.inf) or (state := self._state(job)) is None:
            return
        yield from self._on_coupling(job, state)
        if job.target.chip is not None:
            yield from self._on_chip(job, job.target.chip, state)
