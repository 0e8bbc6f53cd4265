"""Which qubits a CNOT may join."""

import reprlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from pl_polar.circuits.gate_table import CNOT, HADAMARD, Table, cnot_pairs, rows_of, table_of_rows
from pl_polar.validation.options import read_count

Edges: TypeAlias = tuple[tuple[int, int], ...]
Coupling: TypeAlias = Edges | str | None
"""The pairs that a CNOT may join, or ``"line"``, or ``None`` for any pair."""
CouplingLike: TypeAlias = str | Iterable[Sequence[int]] | None


def line(qubits: int) -> Edges:
    return tuple(pairwise(range(qubits)))


def undirected(edges: Iterable[tuple[int, int]]) -> Edges:
    """Each coupled pair once, with its lower qubit first."""
    return tuple(sorted({(min(edge), max(edge)) for edge in edges}))


def both_ways(edges: Iterable[tuple[int, int]]) -> Edges:
    """Each coupled pair in both directions."""
    return tuple(sorted({edge for a, b in edges for edge in ((a, b), (b, a))}))


def listed_pairs(graph: Any) -> list[tuple[Any, ...]]:
    """The pairs of a list, a networkx graph or Qiskit's ``CouplingMap``. An undirected graph has each both ways."""
    if not (hasattr(graph, "edges") and hasattr(graph, "is_directed")):
        return list(map(tuple, graph))
    return [pair[::way] for pair in graph.edges() for way in ((1,) if graph.is_directed() else (1, -1))]


def read_coupling(value: CouplingLike) -> Coupling:
    """``None``, ``"line"``, or the (control, target) pairs of a list, a networkx graph or Qiskit's ``CouplingMap``."""
    if value is None or (isinstance(value, str) and value == "line"):
        return value
    try:
        pairs = [
            (read_count("coupling", a, least=0), read_count("coupling", b, least=0)) for a, b in listed_pairs(value)
        ]
    except (TypeError, ValueError):
        pairs = [(0, 0)]
    if any(a == b for a, b in pairs):
        shown = reprlib.repr(list(value.edges()) if hasattr(value, "edges") else value)
        raise ValueError(
            f"coupling cannot be {shown}. Pass 'line', or pairs of different whole numbers: positions in plan.wires, "
            "or the qubits of a Hardware."
        )
    return tuple(sorted(set(pairs)))


@lru_cache(maxsize=32)
def _paths(edges: Edges, qubits: int) -> tuple[np.ndarray, np.ndarray]:
    graph = np.zeros((qubits, qubits))
    for edge in edges:
        graph[edge] = 1
    return shortest_path(graph, directed=False, unweighted=True, return_predecessors=True)


def distances(edges: Edges, qubits: int) -> np.ndarray:
    """The number of edges on the shortest path between each two qubits."""
    return _paths(edges, qubits)[0]


def is_connected(edges: Edges, qubits: int) -> bool:
    return bool(np.isfinite(_paths(edges, qubits)[0]).all())


def listed_cnots(coupling: Coupling, qubits: int) -> Edges | None:
    """The (control, target) pairs that ``coupling`` allows among the first ``qubits`` positions."""
    if coupling is None or isinstance(coupling, str):
        return None if coupling is None else both_ways(line(qubits))
    return tuple(edge for edge in coupling if max(edge) < qubits)  # a device may have more qubits than the plan


def allowed_cnots(coupling: Coupling, qubits: int) -> Edges | None:
    """The same pairs, which must connect those positions."""
    if (edges := listed_cnots(coupling, qubits)) is not None and not is_connected(edges, qubits):
        raise ValueError(
            f"coupling is {reprlib.repr(coupling)}, which does not connect positions 0 to {qubits - 1}, the plan's "
            "wires. Add pairs, or pass 'line'."
        )
    return edges


@lru_cache(maxsize=1024)
def bridge(control: int, target: int, edges: Edges, qubits: int) -> Edges:
    """CNOTs along the edges that make one from ``control`` to ``target``: 4(d − 1) of them at distance d > 1."""
    before, path = _paths(edges, qubits)[1][control], [target]
    while path[0] != control:
        path.insert(0, int(before[path[0]]))
    links = tuple(pairwise(path))
    # Down the path and back adds all of its qubits to the target. The same less the first link removes the others.
    return (*links, *links[-2::-1], *links[1:], *links[-2:0:-1]) if len(links) > 1 else links


def edges_among(qubits: Sequence[int], edges: Edges | None) -> Edges | None:
    """The edges that join two of ``qubits``, by their places in that list."""
    places = {qubit: place for place, qubit in enumerate(qubits)}
    return (
        None if edges is None else undirected((places[a], places[b]) for a, b in edges if a in places and b in places)
    )


def edges_within(qubits: Sequence[int], edges: Edges | None) -> Edges | None:
    """The edges among ``qubits``, by their places in that list. Gaps are closed by the nearest pairs, to be routed."""
    if edges is None or len(qubits) < 2:
        return None
    apart = distances(edges, 1 + max(map(max, edges)))[np.ix_(qubits, qubits)]
    links = np.argwhere((apart == 1) | (minimum_spanning_tree(apart).toarray() > 0))
    return undirected((a, b) for a, b in links.tolist())


def routed(table: Table, edges: Edges, qubits: int) -> Table:
    """The same unitary with every CNOT on an edge, in either direction. It is ``table`` itself if nothing changes."""
    if set(cnot_pairs(table)) <= set(both_ways(edges)):
        return table
    rows: list[Sequence[float]] = []
    for row in rows_of(table):
        is_cnot = row.kind == CNOT
        rows += [(CNOT, *link, 0) for link in bridge(row.first, row.second, edges, qubits)] if is_cnot else [row]
    return table_of_rows(rows)


def directed(table: Table, pairs: Edges) -> Table:
    """The same unitary, in which Hadamards turn each CNOT round whose direction is not among the pairs."""
    rows, allowed = list[Sequence[float]](), set(pairs)
    for row in rows_of(table):
        turns = [(HADAMARD, qubit, qubit, 0) for qubit in row[1:3]]
        is_turned = row.kind == CNOT and row[1:3] not in allowed
        rows += [*turns, (CNOT, row.second, row.first, 0), *turns] if is_turned else [row]
    return table_of_rows(rows)
