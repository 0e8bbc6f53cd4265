"""Circuits as plain numbers: one row per gate, holding its kind, two qubits and an angle. Qubit 0 is the highest."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from pl_polar.circuits.factorisations import euler_angles

Table: TypeAlias = np.ndarray

KINDS = ("RX", "RY", "RZ", "Hadamard", "CNOT", "GlobalPhase")
RX, RY, RZ, HADAMARD, CNOT, PHASE = range(len(KINDS))
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
IDENTITY = np.eye(2)
HADAMARD_MATRIX = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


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
        for kind, first, second, angle in table.tolist():
            if kind == PHASE:
                self.turn(-angle)
            else:
                self.rows.append((int(kind), int(first), int(second), angle))

    def table(self) -> np.ndarray:
        return np.array([*self.rows, (PHASE, 0, 0, -self.phase)], dtype=float)


def cnots_in(table: Table) -> int:
    return int(np.count_nonzero(table[:, 0] == CNOT))


def cnot_depths(table: Table) -> np.ndarray:
    """For each row, the most CNOTs on any path through the circuit that ends with the row."""
    latest, depths = dict[int, int](), np.zeros(len(table), dtype=int)
    for place, (kind, first, second) in enumerate(table[:, :3].astype(int).tolist()):
        if kind != PHASE:
            depths[place] = max(latest.get(first, 0), latest.get(second, 0)) + (kind == CNOT)
            latest[first] = latest[second] = depths[place]
    return depths


def joined(tables: Sequence[Table]) -> Table:
    """The circuits one after another, with one global phase at the end."""
    rows = np.concatenate([np.zeros((0, 4)), *tables])
    is_phase = rows[:, 0] == PHASE
    return np.concatenate([rows[~is_phase], [(PHASE, 0, 0, math.remainder(math.fsum(rows[is_phase, 3]), math.tau))]])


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


def cnot_table(pairs: Sequence[Sequence[int]]) -> Table:
    """CNOTs alone, from their controls and targets."""
    return np.array([(CNOT, a, b, 0) for a, b in pairs], dtype=float).reshape(-1, 4)


def inverse_table(table: np.ndarray) -> np.ndarray:
    return table[::-1] * [1, 1, 1, -1]


def run_table(table: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The gates, applied one by one to each column. This checks fitted circuits, so it shares no kernel with a fit."""
    qubits = len(columns).bit_length() - 1
    state, scale = columns.astype(complex, order="C"), 1.0 + 0j
    turns = one_qubit_matrices(table)
    waiting: dict[int, np.ndarray] = {}

    def flush(qubit: int) -> None:
        if (matrix := waiting.pop(qubit, None)) is not None:
            low, high = state.reshape(2**qubit, 2, -1).swapaxes(0, 1)
            low[...], high[...] = matrix[0, 0] * low + matrix[0, 1] * high, matrix[1, 0] * low + matrix[1, 1] * high

    for (kind, first, second), angle, turn in zip(table[:, :3].astype(int).tolist(), table[:, 3], turns, strict=True):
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
