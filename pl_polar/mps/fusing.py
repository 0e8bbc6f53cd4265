"""Multiplying together the gates on each pair of neighbours, since each two-qubit gate costs a factorisation."""

from typing import TypeAlias

import numpy as np

from pl_polar.circuits.gate_table import CNOT, IDENTITY, PHASE, Table, one_qubit_matrices
from pl_polar.circuits.small_gates import CNOT_ORDER, kron_each

Fused: TypeAlias = tuple[int, int, np.ndarray | None]
"""A qubit twice and its gate; a qubit, the next qubit and their gate; or a distant control, its target and ``None``."""

_REVERSED_CNOT_ORDER = [0, 3, 2, 1]


def fused(table: Table) -> list[Fused]:
    """The same unitary, with its phase."""
    steps: list[Fused] = []
    waiting, latest = dict[int, np.ndarray](), dict[int, int]()  # each qubit's pending gate, and its last step
    for (kind, a, b), matrix in zip(table[:, :3].astype(int).tolist(), one_qubit_matrices(table), strict=True):
        if kind == PHASE:
            continue
        if kind != CNOT:
            waiting[a] = matrix @ waiting[a] if a in waiting else matrix
        elif abs(a - b) > 1:
            steps += [*((qubit, qubit, waiting.pop(qubit)) for qubit in (a, b) if qubit in waiting), (a, b, None)]
            latest[a] = latest[b] = len(steps) - 1
        else:
            low, order = (a, CNOT_ORDER) if a < b else (b, _REVERSED_CNOT_ORDER)
            gate = kron_each(waiting.pop(low, IDENTITY), waiting.pop(low + 1, IDENTITY))[order]
            if a in latest and latest[a] == latest.get(b):
                steps[latest[a]] = low, low + 1, gate @ steps[latest[a]][2]
            else:
                latest[a] = latest[b] = len(steps)
                steps.append((low, low + 1, gate))
    phase = np.exp(-1j * table[table[:, 0] == PHASE, 3].sum())
    return [*steps, *((qubit, qubit, gate) for qubit, gate in waiting.items()), (0, 0, phase * IDENTITY)]
