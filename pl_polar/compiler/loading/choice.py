"""Choosing the ladder for a data set, on a sample of its rows."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np

from pl_polar.circuits.coupling import Edges, directed, line, routed
from pl_polar.circuits.gate_table import Table
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.fitting.layouts import brick_wall
from pl_polar.compiler.loading.encoder import Encoder, Stages
from pl_polar.compiler.loading.layouts import exact_layout, ladder
from pl_polar.compiler.loading.recipe import STAGES, Recipe, random_starts
from pl_polar.mps.marginals import VectorMarginals

_SAMPLE, _EXAMPLES, _FINALISTS = 16, 64, 3
_ROUGH: Stages = (8, 12), (2, 50)


def _strengths(rows: np.ndarray) -> np.ndarray:
    return np.mean([VectorMarginals(row).correlations() for row in rows], axis=0) + 1e-12


def _trees(strengths: np.ndarray, edges: Edges | None) -> list[list[Pair]]:
    """Ways to join the qubits: in their order, as an image's two axes in turn, and along their correlations."""
    qubits = len(strengths)
    graph = nx.complete_graph(qubits) if edges is None else nx.Graph(list(edges))
    nx.set_edge_attributes(graph, {pair: strengths[pair] for pair in graph.edges}, "weight")
    tree, half = nx.maximum_spanning_tree(graph), (qubits + 1) // 2
    trees = [list(nx.dfs_edges(tree, min(tree, key=tree.degree)))]
    if edges is not None:
        return [*trees, list(nx.edge_dfs(graph, 0))]
    orders = (
        range(qubits),
        sorted(range(qubits), key=lambda q: (q % half, q)),
        [*range(half)[::-1], *range(half, qubits)],
    )
    return trees + [[(order[a], order[b]) for a, b in line(qubits)] for order in orders]


def _ladders(strengths: np.ndarray, edges: Edges | None, count: int) -> Iterator[list[Pair]]:
    for tree in _trees(strengths, edges):
        yield brick_wall(tree, count)[::-1]
        for rungs in (tree, tree[::-1], [*tree, *tree[-2:0:-1]]):
            yield list(itertools.islice(itertools.cycle(rungs), count))[::-1]


class LayoutChoice:
    def __init__(self, rows: np.ndarray, edges: Edges | None, seed: int) -> None:
        """``edges`` are the (control, target) pairs that a CNOT may join."""
        self._edges, self._seed = edges, seed
        self._qubits, self._is_real = rows.shape[1].bit_length() - 1, not rows.imag.any()
        self.examples = rows[np.random.default_rng(seed).permutation(len(rows))[:_EXAMPLES]]

    def exact(self) -> Recipe:
        layout = exact_layout(self._qubits, self._is_real)
        if self._edges is not None:
            layout = directed(routed(layout, self._edges, self._qubits), self._edges)
        return Recipe(layout, self._qubits, self._is_real)

    def _layout(self, pairs: list[Pair]) -> Table:
        listed = [pair if self._edges is None or pair in self._edges else pair[::-1] for pair in pairs]
        return ladder(listed, self._qubits, self._is_real)

    def _tried(self, pairs: list[Pair], rows: np.ndarray, stages: Stages) -> tuple[np.ndarray, np.ndarray]:
        encoder = Encoder(self._layout(pairs), self._qubits, self._is_real)
        starts = random_starts(stages[0][0], encoder.size, np.random.default_rng(self._seed))
        return encoder.fitted(rows, np.tile(starts, (len(rows), 1, 1)), stages)

    def fitted(self, count: int) -> Recipe:
        """The best ladder of that many CNOTs that we find, with the angles of the examples."""
        pairs = list[Pair]()
        if count:
            ladders = _ladders(_strengths(self.examples[:4]), self._edges, count)
            rivals = [list(own) for own in dict.fromkeys(map(tuple, ladders))]
            for rows, kept in ((self.examples[:_SAMPLE], _FINALISTS), (self.examples[-2 * _SAMPLE :], 1)):
                rivals = sorted(rivals, key=partial(self._loss, rows))[:kept]
            pairs = rivals[0]
        angles = self._tried(pairs, self.examples, STAGES)[0]
        return Recipe(self._layout(pairs), self._qubits, self._is_real, self.examples, angles, self._seed)

    def _loss(self, rows: np.ndarray, pairs: list[Pair]) -> float:
        return float(np.sum(1 - self._tried(pairs, rows, _ROUGH)[1]))

    def _serving(self, count: int, fidelity: float) -> Recipe | None:
        recipe = replace(self.fitted(count), least_fidelity=fidelity)
        return recipe if recipe.encoded(self.examples)[1].min() >= fidelity else None

    def serving_examples(self, fidelity: float, least: int, most: int) -> Recipe:
        """About the shortest ladder of ``least`` to ``most`` CNOTs that serves every example; or the exact layout."""
        low, high, found = least - 1, least, None
        while high <= most and (found := self._serving(high, fidelity)) is None:
            low, high = high, high + (1 + least // 10 + (high - least) if least else max(self._qubits - 1, high))
        high, found = min(high, most + 1), found or self.exact()
        while high - low > 1 + high // 16:
            if (trial := self._serving(middle := (low + high) // 2, fidelity)) is None:
                low = middle
            else:
                high, found = middle, trial
        return found

    def add_examples(self, rows: np.ndarray) -> None:
        self.examples = np.vstack([rows[:_SAMPLE], self.examples])[:_EXAMPLES]
