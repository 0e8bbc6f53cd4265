"""A circuit as rotations about Pauli words, followed by one Clifford unitary.

A *Clifford* gate, such as a CNOT, a Hadamard or a rotation by a quarter turn, takes every Pauli word to a Pauli word.
So all Clifford gates can move to the end of the circuit, and each other rotation then turns about a word.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.gate_table import (
    CNOT,
    HADAMARD,
    PHASE,
    RX,
    RZ,
    Table,
    chosen_rows,
    one_qubit_matrices,
    rows_of,
)
from pl_polar.compiler.rewriting.free_angles import FreeAngles, is_free

_QUARTER = math.pi / 2
ROUNDING = 1e-13
_MOST_PASSED = 2000  # a rotation looks back this far for its twin, so the time is linear


class Word(NamedTuple):
    """iᵏ·Xˣ·Zᶻ, where x and z have a bit for each qubit."""

    x: int
    z: int
    k: int = 0

    def times(self, other: "Word", k: int = 0) -> "Word":
        """The product, multiplied by iᵏ."""
        return Word(self.x ^ other.x, self.z ^ other.z, (self.k + other.k + k + 2 * (self.z & other.x).bit_count()) % 4)

    def commutes(self, other: "Word") -> bool:
        return not (self.x & other.z ^ self.z & other.x).bit_count() % 2


def is_clifford(table: Table) -> np.ndarray:
    """For each row."""
    angles = table[:, 3]
    return (table[:, 0] > RZ) | (np.abs(angles - np.round(angles / _QUARTER) * _QUARTER) < ROUNDING)


class Frame:
    """A Clifford unitary C, held as the words C†·X·C and C†·Z·C of each qubit."""

    def __init__(self, qubits: int) -> None:
        self.xs, self.zs = [Word(1 << q, 0) for q in range(qubits)], [Word(0, 1 << q) for q in range(qubits)]

    def word(self, kind: int, qubit: int) -> Word:
        """The word about which a rotation of that kind would now turn."""
        x, z = self.xs[qubit], self.zs[qubit]
        return x if kind == RX else z if kind == RZ else x.times(z, 1)

    def apply(self, kind: int, a: int, b: int, angle: float) -> None:
        """Add a row of a table that is a Clifford gate."""
        xs, zs = self.xs, self.zs
        if kind == CNOT:
            xs[a], zs[b] = xs[a].times(xs[b]), zs[a].times(zs[b])
        elif kind == HADAMARD:
            xs[a], zs[a] = zs[a], xs[a]
        elif kind != PHASE:
            axis = self.word(kind, a)
            for _ in range(round(angle / _QUARTER) % 4):
                xs[a] = xs[a] if kind == RX else axis.times(xs[a], 1)
                zs[a] = zs[a] if kind == RZ else axis.times(zs[a], 1)

    def neighbour_ratio(self, reading: int, qubit: int) -> complex:
        """In the state C·|0…0⟩: the amplitude of the reading with that qubit flipped, over the reading's own."""
        # The state is an eigenvector of X on the qubit times some Zs, exactly if the ratio is not 0.
        basis: dict[int, tuple[Word, int]] = {}
        for other, word in [*enumerate(self.zs), (-1, self.xs[qubit])]:
            chosen = 1 << other if other >= 0 else 0
            while word.x.bit_length() in basis:
                known, members = basis[word.x.bit_length()]
                word, chosen = word.times(known), chosen ^ members
            if word.x:
                basis[word.x.bit_length()] = word, chosen
        return 0 if word.x else (-1) ** (chosen & reading).bit_count() / 1j**word.k


def rotations_of(table: Table, frame: Frame) -> Iterator[tuple[int, Word]]:
    """The place and word of each rotation that is no Clifford gate. The Clifford gates are added to the frame."""
    cliffords = is_clifford(table).tolist()
    for place, (kind, a, b, angle) in enumerate(rows_of(table)):
        if not cliffords[place]:
            yield place, frame.word(kind, a)
        else:
            frame.apply(kind, a, b, angle)


def twin_of(word: Word, angle: float, earlier: Sequence[tuple[Word, float]]) -> int | None:
    """The place of an earlier rotation that this one can join: both are free or both fixed, and none is in the way."""
    for index in range(len(earlier) - 1, max(-1, len(earlier) - _MOST_PASSED), -1):
        other, its_angle = earlier[index]
        if other.x == word.x and other.z == word.z and is_free(its_angle) == is_free(angle):
            return index
        if not other.commutes(word):
            break
    return None


def folded(table: Table, qubits: int, free: FreeAngles | None = None) -> Table:
    """The same unitary, in which two rotations about one word are one, if all rotations between commute with them.

    Free angles are added only if ``free`` is there to record their sums.
    """
    table, has_changed, add = table.copy(), True, (free or FreeAngles()).added
    while has_changed:  # a sum of angles may be a Clifford gate, which then no longer stands in the way
        has_changed, earlier, places = False, list[tuple[Word, float]](), list[int]()
        for place, word in rotations_of(table, Frame(qubits)):
            angle = float(table[place, 3])
            if (is_free(angle) and free is None) or (twin := twin_of(word, angle, earlier)) is None:
                earlier.append((word, angle))
                places.append(place)
                continue
            other, its_angle = earlier[twin]
            total = add(its_angle, angle if other.k == word.k else -angle)
            earlier[twin], table[places[twin], 3], table[place, 3], has_changed = (other, total), total, 0, True
            if abs(total) < ROUNDING:
                del earlier[twin], places[twin]
    return chosen_rows(table, (table[:, 0] > RZ) | (table[:, 3] != 0))


def phase_at_zero(table: Table, qubits: int) -> float:
    """The angle φ of Clifford gates that take |0…0⟩ to exp(iφ)·|0…0⟩."""
    start = Frame(qubits)
    reading, amplitude = 0, 1 + 0j  # one basis state that the state has, and its amplitude
    for (kind, a, b, angle), matrix in zip(rows_of(table), one_qubit_matrices(table).tolist(), strict=True):
        bit = reading >> a & 1
        if kind == PHASE:
            amplitude *= np.exp(-1j * angle)
        elif kind == CNOT:
            reading ^= bit << b
        else:
            ratio = 0 if kind == RZ else start.neighbour_ratio(reading, a)
            low, high = (row[bit] + row[1 - bit] * ratio for row in matrix)
            reading, amplitude = (
                (reading | 1 << a, amplitude * high) if abs(high) > abs(low) else (reading & ~(1 << a), amplitude * low)
            )
        start.apply(kind, a, b, angle)
    return float(np.angle(amplitude))
