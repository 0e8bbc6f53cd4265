"""A circuit with Pauli errors and readout errors, as plain numbers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from pl_polar.circuits.costs import depolarising_odds
from pl_polar.circuits.gate_table import CNOT, IDENTITY, PHASE, Table, TableWriter, cnot_pairs, kinds_of, on_qubits
from pl_polar.circuits.gathering import MatrixStep, gathered, steps_of, then
from pl_polar.circuits.small_gates import CNOT_ORDER, kron_each
from pl_polar.compiler.chips.native import Placed, Turn, entangler_table


class PauliError(NamedTuple):
    place: int
    """The number of the table's rows that come before the error."""
    qubits: tuple[int, ...]
    odds: np.ndarray
    """The probability of each product of I, X, Y and Z on those qubits, in that order."""
    kraus: np.ndarray | None = None
    """For relaxation, the channel itself, of which the odds are the nearest Pauli errors."""


class NoisyTable(NamedTuple):
    table: Table
    errors: Sequence[PauliError]
    misread: np.ndarray
    """The pair (P(1|0), P(0|1)) of each qubit."""

    @classmethod
    def depolarised(cls, table: Table, error: float, qubits: int) -> "NoisyTable":
        """The circuit on a device whose CNOTs have this average gate error, and nothing else errs."""
        cnots = zip(np.flatnonzero(kinds_of(table) == CNOT).tolist(), cnot_pairs(table), strict=True)
        errors = [PauliError(place + 1, pair, depolarising_odds(2, error)) for place, pair in cnots if error]
        return cls(table, errors, np.zeros((qubits, 2)))

    @classmethod
    def of_placed(cls, placed: Placed) -> "NoisyTable":
        """The circuit with all of its device's errors."""
        out, errors = TableWriter(), []
        for step, waits in zip(placed.steps, placed.waits, strict=True):
            errors += [PauliError(len(out.rows), wait.qubits, wait.odds, wait.kraus) for wait in waits]
            if isinstance(step, Turn):
                out.one_qubit(step.matrix, *step.qubits)
            else:
                out.extend(on_qubits(_entangler_table(placed.hardware.entangler, step.angle), step.qubits))
            if step.error:
                errors.append(PauliError(len(out.rows), step.qubits, depolarising_odds(len(step.qubits), step.error)))
        return cls(out.table(), errors, placed.misread)


_entangler_table = lru_cache(maxsize=8)(entangler_table)


class Gate(NamedTuple):
    qubits: tuple[int, ...]
    matrix: np.ndarray


Step: TypeAlias = Gate | PauliError


def noisy_steps(circuit: NoisyTable) -> list[Step]:
    """The gates and errors in order, with each one-qubit gate merged into the next gate unless an error parts them."""
    given, errors, start = list[MatrixStep](), dict[int, PauliError](), 0
    table, rows = circuit.table, steps_of(circuit.table)
    gates_before = np.cumsum([0, *(kinds_of(table) != PHASE)]).tolist()
    for error in sorted(circuit.errors, key=lambda error: error.place):
        given += rows[start : gates_before[error.place]]
        errors[len(given)], start = error, gates_before[error.place]
        given.append((error.qubits, None))
    given += rows[start:]
    steps, (stops, last) = list[Step](), gathered(given, then)
    for place, before in stops.items():
        if place in errors:
            steps += [*(Gate((qubit,), gate) for qubit, gate in before.items()), errors[place]]
        else:
            a, b = given[place][0]
            steps.append(Gate((a, b), kron_each(before.get(a, IDENTITY), before.get(b, IDENTITY))[CNOT_ORDER]))
    return steps + [Gate((qubit,), gate) for qubit, gate in last.items()]
