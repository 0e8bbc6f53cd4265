"""Running a table on long vectors, a few qubits' gates at a time. It shares no kernel with a fit."""

import numpy as np

from pl_polar.circuits.blocks import Footprint, blocks
from pl_polar.circuits.gate_table import (
    Table,
    chosen_rows,
    on_own_qubits,
    phase_angle,
    rows_of,
    run_table,
    without_phases,
)
from pl_polar.linalg.threads import in_threads, one_thread

_BLOCK_QUBITS = 5


def rows_after(table: Table, rows: np.ndarray) -> np.ndarray:
    """What the gates make of each row."""
    gates, qubits, steps = without_phases(table), rows.shape[1].bit_length() - 1, []
    for block in blocks([Footprint(1 << a | 1 << b, 0, True) for _, a, b, _ in rows_of(gates)], _BLOCK_QUBITS):
        own, places = on_own_qubits(chosen_rows(gates, block))
        steps.append((places, run_table(own, np.eye(2 ** len(places)))))

    def run(row: np.ndarray) -> np.ndarray:
        order = list(range(qubits))
        for places, matrix in steps:
            front = np.moveaxis(row.reshape([2] * qubits), [order.index(qubit) for qubit in places], range(len(places)))
            row, order = matrix @ front.reshape(len(matrix), -1), [*places, *(q for q in order if q not in places)]
        return row.reshape([2] * qubits).transpose(np.argsort(order)).ravel()

    with one_thread():
        return np.exp(-1j * phase_angle(table)) * np.array(in_threads(run, list(rows), rows.size > 2**16))
