"""Multiplying together the gates on each pair of neighbours, since each two-qubit gate costs a factorisation."""

from typing import TypeAlias

import numpy as np

from pl_polar.circuits.gate_table import IDENTITY, Table, phase_angle
from pl_polar.circuits.gathering import gathered, steps_of, then
from pl_polar.circuits.small_gates import CNOT_ORDER, kron_each

Fused: TypeAlias = tuple[int, int, np.ndarray | None]
"""A qubit twice and its gate; a qubit, the next qubit and their gate; or a distant control, its target and ``None``."""

_REVERSED_CNOT_ORDER = [0, 3, 2, 1]


def fused(table: Table) -> list[Fused]:
    """The same unitary, with its phase."""
    steps, latest, given = list[Fused](), dict[int, int](), steps_of(table)  # ``latest`` is each qubit's last step
    stops, last = gathered(given, then)
    for place, before in stops.items():
        a, b = given[place][0]
        if abs(a - b) > 1:
            steps += [*((qubit, qubit, gate) for qubit, gate in before.items()), (a, b, None)]
            latest[a] = latest[b] = len(steps) - 1
            continue
        low, order = (a, CNOT_ORDER) if a < b else (b, _REVERSED_CNOT_ORDER)
        gate = kron_each(before.get(low, IDENTITY), before.get(low + 1, IDENTITY))[order]
        if a in latest and latest[a] == latest.get(b):
            steps[latest[a]] = low, low + 1, gate @ steps[latest[a]][2]
        else:
            latest[a] = latest[b] = len(steps)
            steps.append((low, low + 1, gate))
    phase = np.exp(-1j * phase_angle(table)) * IDENTITY
    return [*steps, *((qubit, qubit, gate) for qubit, gate in last.items()), (0, 0, phase)]
