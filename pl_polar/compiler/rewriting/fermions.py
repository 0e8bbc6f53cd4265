"""Any number of steps of a chain of free fermions, such as the transverse Ising chain, as one triangle of rotations.

The words of such a chain form a path, on which each word anticommutes with its neighbours alone. The pass fits nothing,
so it is as exact for tiny angles as for large ones.
"""

import itertools
import math

import networkx as nx
import numpy as np

from pl_polar.circuits.factorisations import euler_angles
from pl_polar.circuits.gate_table import (
    HADAMARD,
    RX,
    RY,
    RZ,
    Table,
    TableWriter,
    inverse_table,
    joined,
    rotation,
    table_of_rows,
)
from pl_polar.compiler.rewriting.paulis import Frame, Word, rotations_of

Letters = tuple[int, int]
"""A word's bits for X and for Z, without its sign."""


def _paths(words: set[Letters]) -> list[list[Letters]] | None:
    """The words in paths that commute with each other, if they have that form."""
    graph = nx.empty_graph(sorted(words))
    graph.add_edges_from((a, b) for a, b in itertools.combinations(graph, 2) if not Word(*a).commutes(Word(*b)))
    if not nx.is_forest(graph) or max(degree for _, degree in graph.degree) > 2:
        return None
    ends = (
        min((word for word in part if graph.degree[word] < 2), key=lambda word: word[0] | word[1])
        for part in nx.connected_components(graph)
    )
    return [list(nx.dfs_preorder_nodes(graph, end)) for end in ends]


def _absorb(triangle: np.ndarray, place: int, angle: float) -> None:
    """Add a last rotation. The rows act in order, and row j turns about the words j, j − 1, …, 0 of the path."""
    for row, word in zip(triangle[::-1], range(place, 0, -1), strict=False):
        # Two anticommuting words act as Y and Z do, so three rotations can swap their roles, with their sign.
        product = rotation(RY, angle) @ rotation(RZ, row[word - 1]) @ rotation(RY, row[word])
        angle, row[word], row[word - 1], _ = euler_angles(product)
    triangle[-1 - place, 0] += angle


def _rotation_table(word: Letters, angle: float) -> Table:
    x, z = word
    qubits, out = [qubit for qubit in range((x | z).bit_length()) if (x | z) >> qubit & 1], TableWriter()
    for qubit in qubits:
        if x >> qubit & 1:
            out.add(*((RX, qubit, math.pi / 2) if z >> qubit & 1 else (HADAMARD, qubit)))
    for control, target in itertools.pairwise(qubits):
        out.cnot(control, target)
    return joined([out.table(), table_of_rows([(RZ, qubits[-1], qubits[-1], angle)]), inverse_table(out.table())])


def fermion_tables(table: Table, qubits: int) -> list[Table]:
    """The same unitary in fewer rotations, if it is such a chain. The tables differ in which rows they interleave."""
    rotations = list(rotations_of(table, Frame(qubits)))
    words = {word[:2] for _, word in rotations}
    if not 0 < len(words) <= 2 * qubits or (paths := _paths(words)) is None:
        return []
    if 2 * len(rotations) <= sum(len(path) * (len(path) + 1) for path in paths) / 2:
        return []
    triangles = [np.zeros((len(path), len(path))) for path in paths]
    places = {word: (own, place) for path, own in zip(paths, triangles, strict=True) for place, word in enumerate(path)}
    for row, word in rotations:
        sign = 1 if word.k == (word.x & word.z).bit_count() % 4 else -1
        _absorb(*places[word[:2]], sign * table[row, 3])
    turns = [
        (row, place, _rotation_table(path[place], triangle[row, place]))
        for path, triangle in zip(paths, triangles, strict=True)
        for row, place in zip(*np.tril_indices(len(path)), strict=True)
    ]
    cliffords = table_of_rows(np.delete(table, [row for row, _ in rotations], axis=0))
    # Two rows that advance side by side put their rotations on one pair next to each other, where they merge.
    orders = [sorted(turns, key=lambda turn: ((turn[0] + odd) // 2, turn[0] - turn[1], turn[0])) for odd in (0, 1)]
    return [joined([*(gates for *_, gates in order), cliffords]) for order in orders]
