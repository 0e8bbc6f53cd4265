"""The stretches of fixed gates between a circuit's free rotations."""

from collections import defaultdict

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.gate_table import (
    CNOT,
    Table,
    chosen_rows,
    joined,
    on_own_qubits,
    on_qubits,
    phase_angle,
    phase_table,
    rows_of,
    without_phases,
)
from pl_polar.circuits.gathering import gathered
from pl_polar.compiler.rewriting.free_angles import is_free


def _stops(gates: Table) -> tuple[dict[int, dict[int, list[int]]], dict[int, list[int]]]:
    """For each CNOT and each free rotation, the fixed one-qubit rows that lead up to it; and the rows that end."""
    steps = (
        ((a, b) if kind == CNOT else (a,), None if kind == CNOT or is_free(angle) else [place])
        for place, (kind, a, b, angle) in enumerate(rows_of(gates))
    )
    return gathered(steps, list.__add__)


def stretches_of(table: Table) -> list[Table]:
    """Tables that make the circuit in this order. The even ones are fixed, and the odd ones have no CNOT."""
    gates, latest = without_phases(table), defaultdict[int, int](int)
    (stops, last), stages = _stops(gates), np.zeros(len(gates), dtype=int)
    for place, before in stops.items():
        kind, a, b, _ = next(rows_of(chosen_rows(gates, [place])))
        stage = max(latest[a], latest[b])
        for qubit, rows in before.items():
            stages[rows] = stage + stage % 2 if kind == CNOT else latest[qubit]
        stages[place] = latest[a] = latest[b] = stage + (stage % 2 == (kind == CNOT))
    for qubit, rows in last.items():
        stages[rows] = latest[qubit]
    found = [chosen_rows(gates, stages == stage) for stage in range(stages.max(initial=0) + 1)]
    return [joined([found[0], phase_table(phase_angle(table))]), *found[1:]]


def with_few_turns(table: Table) -> Table:
    """The same circuit, in which fixed one-qubit gates that follow each other are merged if that leaves fewer."""
    gates, pieces = without_phases(table), [phase_table(phase_angle(table))]
    stops, last = _stops(gates)
    for place, before in [*stops.items(), (None, last)]:
        for rows in before.values():
            pieces.append(chosen_rows(gates, rows))
            if len(rows) > 1:
                own, qubit = on_own_qubits(pieces[-1])
                merged = on_qubits(CnotCircuit.of_table(own, 1).table(), qubit)
                pieces[-1] = merged if len(without_phases(merged)) < len(rows) else pieces[-1]
        pieces.append(chosen_rows(gates, [] if place is None else [place]))
    return joined(pieces)
