"""Toffoli gates in three CNOTs each, where two of them can undo each other's wrong sign.

Three CNOTs make a Toffoli gate but for a sign, which depends on the bits that the gate reads. If a later Toffoli gate
reads the same bits, as it does in a circuit that clears its work qubits, the two signs cancel on every path through the
circuit. So we follow each qubit's bit as a formula: an XOR of unknown bits and of products of earlier formulas.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.gate_table import (
    CNOT,
    HADAMARD,
    RZ,
    Table,
    joined,
    on_qubits,
    phase_angle,
    phase_table,
    run_table,
    table_of_rows,
    without_phases,
)
from pl_polar.compiler.synthesis.formulas.reversible import Not, polynomials
from pl_polar.compiler.synthesis.strategies.permutation import not_table

_MOST_QUBITS, _MOST_ROWS, _MOST_ENDS = 5, 80, 6  # of a stretch of rows that is tested for being a permutation
_TOFFOLI_ROWS = 30
_ROUNDING = 1e-13
_TOFFOLI = np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]


class _Step(NamedTuple):
    rows: Table
    qubits: list[int]
    images: np.ndarray | None
    """What the rows make of each basis state, apart from phases; or ``None`` if they mix basis states."""
    toffoli_phase: float | None = None
    """For a Toffoli gate on the last qubit, its global phase."""


@lru_cache(maxsize=1024)
def _matrix(rows: bytes, qubits: int) -> np.ndarray:
    return run_table(table_of_rows(np.frombuffer(rows)), np.eye(2**qubits))


def _step(rows: Table) -> _Step:
    """The rows as one step, in which the first row's qubit comes last."""
    qubits = list(dict.fromkeys(rows[:, :0:-1][:, 1:].astype(int).ravel().tolist()))[::-1]
    if len(qubits) > _MOST_QUBITS:
        return _Step(rows, qubits, None)
    places = np.zeros(max(qubits) + 1)
    places[qubits] = range(len(qubits))
    matrix = _matrix(on_qubits(rows, places).tobytes(), len(qubits))
    if np.count_nonzero(np.abs(matrix) > _ROUNDING) > len(matrix):
        return _Step(rows, qubits, None)
    is_toffoli = len(qubits) == 3 and np.abs(matrix - matrix[0, 0] * _TOFFOLI).max() < _ROUNDING
    return _Step(rows, qubits, np.abs(matrix).argmax(axis=0), float(np.angle(matrix[0, 0])) if is_toffoli else None)


def _steps(table: Table) -> Iterator[_Step]:
    """Single rows; or, from a row that mixes basis states, a stretch of rows that together do not."""
    start = 0
    while start < len(table):
        rows = table[start : start + _MOST_ROWS]
        if (step := _step(Table(rows[:1]))).images is None:
            is_enough = np.cumsum(rows[:_TOFFOLI_ROWS, 0] == CNOT) == 6
            whole = (_step(Table(rows[: end + 1])) for end in np.flatnonzero(is_enough & (rows[0, 0] == HADAMARD)))
            ends = np.flatnonzero((rows[:, 1] == rows[0, 1]) & (rows[:, 0] != RZ) & (rows[:, 0] != CNOT))[1:_MOST_ENDS]
            permuting = (each for end in ends if (each := _step(Table(rows[: end + 1]))).images is not None)
            step = next(itertools.chain((each for each in whole if each.toffoli_phase is not None), permuting), step)
        yield step
        start += len(step.rows)


class _Formulas:
    """A formula is a mask with a bit for each unknown or product in it. The lowest bit is the constant 1."""

    def __init__(self, qubits: int) -> None:
        self._masks: dict[object, int] = {}
        self.bits = [self.unknown() for _ in range(qubits)]
        self.changed_at = [0] * qubits

    def unknown(self) -> int:
        return self._masks.setdefault(object(), 2 << len(self._masks))

    def product(self, factors: Sequence[int]) -> int:
        if len(factors) < 2:
            return factors[0] if factors else 1
        return self._masks.setdefault(frozenset(factors), 2 << len(self._masks))

    def follow(self, step: _Step, time: int) -> None:
        lowest_first = step.qubits[::-1]
        old = [self.bits[qubit] for qubit in lowest_first]
        terms = None if step.images is None else polynomials(step.images[:, None])[:, 0]
        for bit, qubit in enumerate(lowest_first):
            if terms is None:
                self.bits[qubit] = self.unknown()
            for term in [] if terms is None else np.flatnonzero(terms >> bit & 1).tolist():
                self.bits[qubit] ^= self.product([each for place, each in enumerate(old) if term >> place & 1])
            self.changed_at[qubit] = time if self.bits[qubit] != old[bit] else self.changed_at[qubit]


def with_paired_toffolis(table: Table, qubits: int) -> Table:
    """The same unitary, with its phase."""
    steps, formulas = list(_steps(without_phases(table))), _Formulas(qubits)
    tables, bits = [step.rows for step in steps], formulas.bits
    waiting: dict[tuple[int, int], tuple[int, list[int], int]] = {}
    for time, step in enumerate(steps):
        if step.toffoli_phase is not None:
            # The outer CNOTs come from the control that changes less often, since those of two gates may cancel.
            order = [*sorted(step.qubits[:2], key=formulas.changed_at.__getitem__), step.qubits[2]]
            product = formulas.product([bits[qubit] for qubit in order[:2]])
            if (key := (product, bits[order[2]] & ~product)) not in waiting:
                waiting[key] = time, order, bits[order[0]]
            else:
                earlier, its_order, outer = waiting.pop(key)
                order[:2] = order[:2] if bits[order[0]] == outer else order[1::-1]
                for place, own in ((earlier, its_order), (time, order)):
                    phase = phase_table(-(steps[place].toffoli_phase or 0))
                    tables[place] = joined([on_qubits(not_table(Not(1, 6, 6), 3, False), own), phase])
        formulas.follow(step, time)
    return joined([*tables, phase_table(phase_angle(table))])


def borrowing_toffolis(controls: Sequence[int], target: int, spare: Sequence[int]) -> list[tuple[int, ...]]:
    """A NOT with many controls as gates with up to two. It borrows at least one spare qubit, in any state."""
    if len(controls) <= 2:
        return [(*controls, target)]
    if len(spare) < len(controls) - 2:
        first, second = controls[: (half := (len(controls) + 1) // 2)], controls[half:]
        gathering = borrowing_toffolis(first, spare[0], [*second, target])
        flipping = borrowing_toffolis([*second, spare[0]], target, first)
        return [*gathering, *flipping, *gathering[::-1], *flipping[::-1]]
    sums = [controls[0], *spare[: len(controls) - 2], target]
    *ladder, last = zip(controls[1:], sums, sums[1:], strict=False)
    return [last, *ladder[:0:-1], *ladder] * 2
