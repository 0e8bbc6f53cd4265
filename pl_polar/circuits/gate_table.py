"""Circuits as plain numbers: one row per gate, holding its kind, two qubits and an angle. Qubit 0 is the highest."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, NewType

import numpy as np

from pl_polar.circuits.factorisations import euler_angles

Table = NewType("Table", np.ndarray)
"""An array of shape (gates, 4). It stays an array, so that it is quick to join, to hash and to store."""

KINDS = ("RX", "RY", "RZ", "Hadamard", "CNOT", "GlobalPhase")
RX, RY, RZ, HADAMARD, CNOT, PHASE = range(len(KINDS))
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
IDENTITY = np.eye(2)
HADAMARD_MATRIX = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


class GateRow(NamedTuple):
    """A CNOT's qubits are its control and its target. A one-qubit gate names its qubit twice."""

    kind: int
    first: int
    second: int
    angle: float


def table_of_rows(rows: Sequence[Sequence[float]] | np.ndarray) -> Table:
    return Table(np.array(rows, dtype=float).reshape(-1, 4))


def rows_of(table: Table) -> Iterator[GateRow]:
    return map(GateRow, *table[:, :3].astype(int).T.tolist(), table[:, 3].tolist())


def chosen_rows(table: Table, chosen: np.ndarray | Sequence[int] | slice) -> Table:
    return Table(table[chosen])


def kinds_of(table: Table) -> np.ndarray:
    return table[:, 0].astype(int)


def without_phases(table: Table) -> Table:
    return chosen_rows(table, table[:, 0] != PHASE)


def phase_angle(table: Table) -> float:
    """The angle of the one ``GlobalPhase`` that stands for all of the table's."""
    return math.remainder(math.fsum(table[table[:, 0] == PHASE, 3]), math.tau)


def phase_table(angle: float) -> Table:
    return table_of_rows([(PHASE, 0, 0, angle)])


def cnot_pairs(table: Table) -> list[tuple[int, int]]:
    return [(a, b) for a, b in table[table[:, 0] == CNOT, 1:3].astype(int).tolist()]


def on_own_qubits(table: Table) -> tuple[Table, list[int]]:
    """The gates without their phase and with their qubits numbered from 0, and the qubits' old numbers."""
    rows = without_phases(table)
    qubits, places = np.unique(rows[:, 1:3], return_inverse=True)
    rows[:, 1:3] = places.reshape(-1, 2)
    return rows, qubits.astype(int).tolist()


def rotation(kind: int | np.ndarray, angles: float | np.ndarray) -> np.ndarray:
    """The matrix of ``RX``, ``RY`` or ``RZ`` for each angle."""
    half = np.asarray(angles)[..., None, None] / 2
    return np.cos(half) * IDENTITY - 1j * np.sin(half) * PAULIS[kind]


def one_qubit_matrices(table: Table) -> np.ndarray:
    """The matrix of each row that is a one-qubit gate. The other rows get the identity."""
    kinds = table[:, 0]
    if not (is_known := (kinds[:, None] == np.arange(len(KINDS))).any(axis=1)).all():
        place = int(is_known.argmin())
        raise ValueError(f"Row {place} of the table has the unknown kind {kinds[place]:g}. The kinds are {KINDS}.")
    matrices = rotation(np.where(kinds <= RZ, kinds, RZ).astype(int), np.where(kinds <= RZ, table[:, 3], 0))
    matrices[kinds == HADAMARD] = HADAMARD_MATRIX
    return matrices


class TableWriter:
    """Collects gates in the order applied. The circuit is exp(i·phase) times their product."""

    def __init__(self) -> None:
        self.rows: list[tuple[int, int, int, float]] = []
        self.phase = 0.0

    def add(self, kind: int, qubit: int, angle: float = 0) -> None:
        self.rows.append((kind, qubit, qubit, angle))

    def cnot(self, control: int, target: int) -> None:
        self.rows.append((CNOT, control, target, 0))

    def turn(self, phase: float) -> None:
        self.phase = math.remainder(self.phase + phase, math.tau)

    def one_qubit(self, matrix: np.ndarray, qubit: int) -> None:
        """Any unitary, as three rotations."""
        first, tilt, last, phase = euler_angles(matrix)
        self.rows += [(RZ, qubit, qubit, first), (RY, qubit, qubit, tilt), (RZ, qubit, qubit, last)]
        self.turn(phase)

    def extend(self, table: Table) -> None:
        self.rows += rows_of(without_phases(table))
        self.turn(-phase_angle(table))

    def table(self) -> Table:
        return table_of_rows([*self.rows, (PHASE, 0, 0, -self.phase)])


def cnots_in(table: Table) -> int:
    return int(np.count_nonzero(table[:, 0] == CNOT))


def cnot_depths(table: Table) -> np.ndarray:
    """For each row, the most CNOTs on any path through the circuit that ends with the row."""
    latest, depths = dict[int, int](), np.zeros(len(table), dtype=int)
    for place, (kind, first, second, _) in enumerate(rows_of(table)):
        if kind != PHASE:
            depths[place] = max(latest.get(first, 0), latest.get(second, 0)) + (kind == CNOT)
            latest[first] = latest[second] = depths[place]
    return depths


def joined(tables: Sequence[Table]) -> Table:
    """The circuits one after another, with one global phase at the end."""
    rows = Table(np.concatenate([np.zeros((0, 4)), *tables]))
    return Table(np.concatenate([without_phases(rows), phase_table(phase_angle(rows))]))


def on_qubits(table: Table, qubits: Sequence[int] | np.ndarray) -> Table:
    """The circuit with its qubit q moved to ``qubits[q]``."""
    moved = table.copy()
    moved[:, 1:3] = np.asarray(qubits)[table[:, 1:3].astype(int)]
    return moved


def layer_table(gates: Sequence[np.ndarray] | np.ndarray) -> Table:
    """One gate on each qubit."""
    out = TableWriter()
    for qubit, gate in enumerate(gates):
        out.one_qubit(gate, qubit)
    return out.table()


def cnot_table(pairs: Iterable[Sequence[int]]) -> Table:
    """CNOTs alone, from their controls and targets."""
    return table_of_rows([(CNOT, a, b, 0) for a, b in pairs])


def inverse_table(table: Table) -> Table:
    return Table(table[::-1] * [1, 1, 1, -1])


def run_table(table: Table, columns: np.ndarray) -> np.ndarray:
    """The gates, applied one by one to each column. This checks fitted circuits, so it shares no kernel with a fit."""
    qubits = len(columns).bit_length() - 1
    state, scale = columns.astype(complex, order="C"), 1.0 + 0j
    turns = one_qubit_matrices(table)
    waiting: dict[int, np.ndarray] = {}

    def flush(qubit: int) -> None:
        if (matrix := waiting.pop(qubit, None)) is not None:
            low, high = state.reshape(2**qubit, 2, -1).swapaxes(0, 1)
            low[...], high[...] = matrix[0, 0] * low + matrix[0, 1] * high, matrix[1, 0] * low + matrix[1, 1] * high

    for (kind, first, second, angle), turn in zip(rows_of(table), turns, strict=True):
        if kind == PHASE:
            scale *= np.exp(-1j * angle)
        elif kind == CNOT:
            flush(first)
            flush(second)
            on = np.moveaxis(state.reshape(*[2] * qubits, -1), (first, second), (0, 1))[1]
            on[...] = on[::-1].copy()
        else:
            waiting[first] = turn @ waiting[first] if first in waiting else turn
    for qubit in range(qubits):
        flush(qubit)
    return scale * state
