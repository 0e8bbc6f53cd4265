"""How entangled a unitary is across each split of its qubits. Each CNOT that crosses a split can double its rank."""

import itertools

import numpy as np

from pl_polar.linalg.arrays import dagger, padded

_TIE_BREAK = 0.01  # per bit of entropy
MOST_TIE_BREAK = 9 * _TIE_BREAK
"""A cut of eight qubits holds at most eight bits, so a size exceeds the logarithm of its rank by less than this."""


def cut_sizes(unitary: np.ndarray) -> dict[frozenset[int], float]:
    """For each set of qubits, log₂ of the operator Schmidt rank. A little of the entropy is added to break ties."""
    qubits = len(unitary).bit_length() - 1
    tensor, everything = unitary.reshape([2] * 2 * qubits), frozenset(range(qubits))
    sizes = {frozenset[int](): 0.0, everything: 0.0}
    for count in range(1, qubits // 2 + 1):
        for side in map(frozenset, itertools.combinations(range(qubits), count)):
            if side not in sizes:
                legs = [*side, *(qubits + qubit for qubit in side)]
                rows = np.moveaxis(tensor, legs, range(len(legs))).reshape(4**count, -1)
                shares = np.linalg.eigvalsh(rows @ dagger(rows)) / len(unitary)
                size = np.log2(np.count_nonzero(shares > 1e-13)) - _TIE_BREAK * np.log2(shares @ shares)
                sizes[side] = sizes[everything - side] = round(float(size), 6)
    return sizes


def thinnest_line(sizes: dict[frozenset[int], float]) -> tuple[int, ...]:
    """The order of the qubits whose splits have the least sizes in all."""
    best: dict[frozenset[int], tuple[float, tuple[int, ...]]] = {frozenset(): (0.0, ())}
    for side in sorted(sizes, key=len)[1:]:
        best[side] = min((best[side - {last}][0] + sizes[side], (*best[side - {last}][1], last)) for last in side)
    return best[max(sizes, key=len)][1]


def has_uneven_legs(columns: np.ndarray) -> bool:
    """Whether pairs of an isometry's qubits are much further from maximally mixed than those of a random isometry."""
    qubits, inputs = len(columns).bit_length() - 1, (columns.shape[1] - 1).bit_length()
    tensor = padded(columns, 2**inputs).reshape([2] * (qubits + inputs)) / np.sqrt(columns.shape[1])
    excess = []
    for pair in itertools.combinations(range(qubits + inputs), 2):
        if pair[0] < qubits:
            rows = np.moveaxis(tensor, pair, (0, 1)).reshape(4, -1)
            density = (rows @ dagger(rows)).reshape(2, 2, 2, 2)
            mean = np.eye(2)[:, None, :, None] / 2 * np.trace(density, axis1=0, axis2=2)[:, None]
            excess.append(np.linalg.norm(density - mean) ** 2)
    # A random isometry has a mean of 3 on this scale. The margin covers its scatter, which falls with more pairs.
    return bool(np.mean(excess) * columns.size > 3 * (1.25 + 2 / np.sqrt(len(excess))))
