"""Which pairs a process joins, and in what order, as far as the correlations of its outputs tell.

A pair's *strength* is its mean squared correlation. The last gates leave the strongest, since each later gate spreads
a correlation over more qubits.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable

import networkx as nx
import numpy as np

from pl_polar.circuits.coupling import Edges, line, undirected

_SIGNIFICANT = 5  # standard errors
_LINE_SHARE = 0.3  # with this share of all strength between neighbouring wires, the line is the first guess
_LINE_REACH = 5
_WEAK = 0.3
_SLACK = 5  # a pair may be this much stronger than the paths between its qubits suggest
_RIVAL_SHARES = {2: 0.8, 3: 0.45}  # by distance: a pair with this share of its qubits' best strength is an edge anyway
_MOST_DEGREE = 6
MOST_MEAN_DEGREE = 6  # on a denser graph the light cones of one round of layers hold every qubit


def _matching(strengths: dict[tuple[int, int], float]) -> list[tuple[int, int]]:
    """Disjoint pairs: many of them, strong ones, and those of qubits that have the most pairs left."""
    degrees, middle = Counter(itertools.chain(*strengths)), np.median(list(strengths.values()))
    graph, most = nx.Graph(), max(degrees.values())
    for pair, strength in strengths.items():
        weight = max(0.05, 1 + 0.3 * math.log(strength / middle)) + sum(
            0.15 * (degrees[qubit] == most) for qubit in pair
        )
        graph.add_edge(*pair, weight=round(1000 * weight))
    return list(undirected(nx.max_weight_matching(graph)))


def _alternation(strengths: dict[tuple[int, int], float]) -> list[tuple[int, int]]:
    """On paths and rings, every other pair. All pairs vote on which, since a single last gate may be weak."""
    graph, layer = nx.Graph(list(strengths)), list[tuple[int, int]]()
    if max(degree for _, degree in graph.degree) > 2:
        return []
    for part in nx.connected_components(graph):
        walk = list(nx.edge_dfs(graph, min(part, key=lambda qubit: (graph.degree[qubit], qubit))))
        walk = walk[:-1] if len(walk) == len(part) and len(walk) % 2 else walk
        halves = [list(undirected(half)) for half in (walk[::2], walk[1::2]) if half]
        layer += max(halves, key=lambda half: np.mean([math.log(strengths[pair]) for pair in half]))
    return layer


def layers_of(edges: Edges, strength: Callable[[int, int], float], noise: float) -> list[list[tuple[int, int]]]:
    """The edges in layers of disjoint pairs, the process's last layer first."""
    waiting, layers = {pair: max(strength(*pair), noise) for pair in edges}, list[list[tuple[int, int]]]()
    while waiting:
        layers.append(_alternation(waiting) or _matching(waiting))
        # A last gate mixes its two qubits, so earlier gates show in all of the pairs between two such gates.
        groups = {qubit: pair for pair in layers[0] for qubit in pair}
        waiting = {
            (a, b): max(
                noise, sum(itertools.starmap(strength, itertools.product(groups.get(a, [a]), groups.get(b, [b]))))
            )
            for a, b in waiting
            if (a, b) not in layers[-1]
        }
    return layers


class _Correlations:
    """A last gate mixes two *partners*, so an earlier gate shows about equally in all four pairs between two such."""

    def __init__(self, strengths: np.ndarray, noise: float) -> None:
        everyone, best = np.arange(len(strengths)), strengths.argmax(axis=1)
        self.partners = partners = np.where(best[best] == everyone, best, everyone)
        pooled = (strengths + strengths[partners] + strengths[:, partners] + strengths[partners][:, partners]) / 4
        is_pooled = np.outer(partners != everyone, partners != everyone)
        self.is_seen = (strengths > _SIGNIFICANT * noise) | (is_pooled & (2 * pooled > _SIGNIFICANT * noise))
        tops, self.strengths = strengths.max(axis=1).clip(noise), np.maximum(strengths, pooled).clip(noise)
        self.shares = (self.strengths / np.maximum.outer(tops, tops)).clip(max=1)
        self._is_spread = (pooled > _WEAK * strengths) & (self.shares < _WEAK)

    def _is_explained(self, graph: nx.Graph, a: int, b: int, reach: int) -> bool:
        share = self.shares[a, b]
        if b in nx.single_source_shortest_path_length(graph, a, reach if share < _WEAK else reach - 2):
            return True
        paths = nx.single_source_dijkstra_path(graph, a, cutoff=math.log(_SLACK / share))
        return b in paths and share <= _RIVAL_SHARES.get(min(3, len(paths[b]) - 1), 1)

    def graph(self, known: Edges, reach: int) -> Edges:
        """The known pairs, and the strongest that they do not explain. Within ``reach`` edges, all weak ones are."""
        graph = nx.empty_graph(len(self.partners))
        graph.add_weighted_edges_from((a, b, -math.log(self.shares[a, b])) for a, b in known)
        for a, b in sorted(np.argwhere(np.triu(self.is_seen, 1)).tolist(), key=lambda pair: -self.strengths[*pair]):
            if not self._is_explained(graph, a, b, reach):
                is_spread = self._is_spread[a, b] or (bool(known) and self.shares[a, b] < 2 * _WEAK)
                ends = [
                    [end, int(self.partners[end]), *(graph[end] if known else ())] if is_spread else [end]
                    for end in (a, b)
                ]
                first, second = (min(end, key=graph.degree) for end in ends)
                if first != second and max(graph.degree[first], graph.degree[second]) < _MOST_DEGREE:
                    graph.add_edge(first, second, weight=-math.log(self.shares[a, b]))
        return undirected(graph.edges)


def correlated_graphs(strengths: np.ndarray, noise: float) -> list[Edges]:
    """Graphs that could explain the strengths, whose standard error is ``noise``. The likeliest comes first."""
    found, chain = _Correlations(strengths, noise), line(len(strengths))
    seen = np.where(found.is_seen, strengths, 0)
    is_along_line = np.triu(seen, 1).sum() * _LINE_SHARE <= np.diagonal(seen, 1).sum()
    graphs = [found.graph(chain, _LINE_REACH)] * bool(is_along_line) + [found.graph((), 3)]
    return list(dict.fromkeys(graphs))
