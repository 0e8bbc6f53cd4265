"""The layouts of a data set, and running one on rows of angles."""

from collections.abc import Sequence

import numpy as np

from pl_polar.circuits.gate_table import (
    CNOT,
    HADAMARD,
    HADAMARD_MATRIX,
    PHASE,
    RX,
    RY,
    RZ,
    Table,
    kinds_of,
    rotation,
    rows_of,
    table_of_rows,
)
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.synthesis.formulas.rotation_tree import RotationTree

_ENTRIES_AT_ONCE = 2**15


def takes_angle(layout: Table) -> np.ndarray:
    return ~np.isin(kinds_of(layout), (CNOT, HADAMARD))


def with_angles(layout: Table, angles: np.ndarray) -> Table:
    table = layout.copy()
    table[takes_angle(layout), 3] = angles
    return table


def ladder(pairs: Sequence[Pair], qubits: int, is_real: bool) -> Table:
    """Rotations on every qubit, and after each CNOT those on its two qubits that do not commute with it."""
    rows = [(kind, qubit, qubit, 0) for qubit in range(qubits) for kind in (RY, RZ)[: 2 - is_real]]
    for a, b in pairs:
        rows += [(CNOT, a, b, 0), (RY, a, a, 0), (RY, b, b, 0), *[(RZ, a, a, 0), (RX, b, b, 0)] * (not is_real)]
    return table_of_rows([*rows, *[(PHASE, 0, 0, 0)] * (not is_real)])


def exact_layout(qubits: int, is_real: bool) -> Table:
    """Each qubit is turned by angles that the earlier qubits select, through their parities in Gray's order."""
    rows = []
    for qubit in range(qubits):
        cnots = [(CNOT, qubit - (step & -step).bit_length(), qubit, 0) for step in range(1, 2**qubit)]
        for kind, own in ((RY, cnots), (RZ, cnots[::-1]))[: 2 - is_real]:
            rows += [(kind, qubit, qubit, 0), *(row for cnot in own for row in (cnot, (kind, qubit, qubit, 0)))]
    return table_of_rows([*rows, *[(PHASE, 0, 0, 0)] * (not is_real)])


def _by_parity(selected: np.ndarray) -> np.ndarray:
    count, size = selected.shape
    for level in range(size.bit_length() - 1):
        low, high = selected.reshape(count, 2**level, 2, -1).transpose(2, 0, 1, 3)
        selected = np.stack([low + high, low - high], axis=2) / 2
    return selected.reshape(count, size)[:, np.arange(size) ^ np.arange(size) >> 1]


def exact_angles(rows: np.ndarray, is_real: bool) -> np.ndarray:
    """Those of :func:`exact_layout`."""
    qubits = rows.shape[1].bit_length() - 1
    # The tree treats rows with no imaginary part in another way, so a last row keeps it from looking at the others.
    listed = np.vstack([rows, np.full(rows.shape[1], 1 if is_real else 1j)])
    tree, parts = RotationTree.of_rows(listed, (len(listed) - 1).bit_length(), qubits), []
    for qubit, tilts in enumerate(tree.ry):
        if is_real and qubit:  # the CNOT that would end Gray's order is left out, so half of the bits stay flipped
            tilts = np.where(np.arange(2**qubit) >> qubit - 1, np.pi - tilts, tilts)
        parts += [_by_parity(tilts)] if tree.rz is None else [_by_parity(tilts), _by_parity(tree.rz[qubit])[:, ::-1]]
    return np.hstack([*parts, *[-tree.phases[:, None]] * (not is_real)])[: len(rows)]


def _states(layout: Table, angles: np.ndarray, qubits: int) -> np.ndarray:
    is_real = np.isin(kinds_of(layout), (RY, HADAMARD, CNOT)).all()
    state, columns = np.zeros((2**qubits, len(angles)), dtype=float if is_real else complex), iter(angles.T)
    state[0] = 1
    for kind, first, second, _ in rows_of(layout):
        if kind == PHASE:
            state *= np.exp(-1j * next(columns))
        elif kind == CNOT:
            on = np.moveaxis(state.reshape(*[2] * qubits, -1), (first, second), (0, 1))[1]
            on[...] = on[::-1].copy()
        else:
            gates = HADAMARD_MATRIX if kind == HADAMARD else rotation(kind, next(columns)).transpose(1, 2, 0)
            (a, b), (c, d) = np.ascontiguousarray(gates.real if is_real else gates)
            low, high = state.reshape(2**first, 2, -1, len(angles)).swapaxes(0, 1)
            low[...], high[...] = a * low + b * high, c * low + d * high
    return state.T


def states_of(layout: Table, angles: np.ndarray, qubits: int) -> np.ndarray:
    """What the gates make of 0, for each row of angles. It shares no kernel with the fit."""
    size = max(1, _ENTRIES_AT_ONCE >> qubits)
    return np.vstack([_states(layout, angles[first : first + size], qubits) for first in range(0, len(angles), size)])
