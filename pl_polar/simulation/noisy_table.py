"""A circuit with Pauli errors and readout errors, as plain numbers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from pl_polar.chips.native import Placed, Turn, depolarising_odds, entangler_matrix
from pl_polar.circuits.ansatz import BlockCircuit
from pl_polar.circuits.gate_table import CNOT, IDENTITY, PHASE, Table, TableWriter, on_qubits, one_qubit_matrices
from pl_polar.circuits.small_gates import CNOT_ORDER, kron_each
from pl_polar.circuits.two_qubit import fewest_cnots, with_cnots


class PauliError(NamedTuple):
    place: int
    """The number of the table's rows that come before the error."""
    qubits: tuple[int, ...]
    odds: np.ndarray
    """The probability of each product of I, X, Y and Z on those qubits, in that order."""


class NoisyTable(NamedTuple):
    table: Table
    errors: Sequence[PauliError]
    misread: np.ndarray
    """The pair (P(1|0), P(0|1)) of each qubit."""

    @classmethod
    def depolarised(cls, table: Table, error: float, qubits: int) -> "NoisyTable":
        """The circuit on a device whose CNOTs have this average gate error, and nothing else errs."""
        places = np.flatnonzero(table[:, 0] == CNOT).tolist() if error else []
        errors = [
            PauliError(k + 1, tuple(table[k, 1:3].astype(int).tolist()), depolarising_odds(2, error)) for k in places
        ]
        return cls(table, errors, np.zeros((qubits, 2)))

    @classmethod
    def of_placed(cls, placed: Placed) -> "NoisyTable":
        """The circuit with all of its device's errors."""
        out, errors = TableWriter(), []
        for step in placed.steps:
            if isinstance(step, Turn):
                out.one_qubit(step.matrix, *step.qubits)
            else:
                out.extend(on_qubits(_entangler_table(placed.hardware.entangler, step.angle), step.qubits))
            if step.error:
                errors.append(PauliError(len(out.rows), step.qubits, depolarising_odds(len(step.qubits), step.error)))
        return cls(out.table(), errors, placed.misread)


@lru_cache(maxsize=8)
def _entangler_table(name: str, angle: float | None) -> Table:
    block = BlockCircuit(((0, 1),), BlockCircuit.empty(2).starts, entangler_matrix(name, angle)[None] + 0j)
    return with_cnots(block, fewest_cnots(block.gates)).table()


class Gate(NamedTuple):
    qubits: tuple[int, ...]
    matrix: np.ndarray


Step: TypeAlias = Gate | PauliError


def noisy_steps(circuit: NoisyTable) -> list[Step]:
    """The gates and errors in order, with each one-qubit gate merged into the next gate unless an error parts them."""
    steps: list[Step] = []
    waiting, errors = dict[int, np.ndarray](), dict[int, list[PauliError]]()
    for error in circuit.errors:
        errors.setdefault(error.place, []).append(error)
    rows = zip(circuit.table[:, :3].astype(int).tolist(), one_qubit_matrices(circuit.table), strict=True)
    for place, ((kind, a, b), matrix) in enumerate([((PHASE, 0, 0), IDENTITY), *rows]):
        if kind == CNOT:
            steps.append(Gate((a, b), kron_each(waiting.pop(a, IDENTITY), waiting.pop(b, IDENTITY))[CNOT_ORDER]))
        elif kind != PHASE:
            waiting[a] = matrix @ waiting.get(a, IDENTITY)
        for error in errors.get(place, ()):
            steps += [*(Gate((qubit,), waiting.pop(qubit)) for qubit in error.qubits if qubit in waiting), error]
    return steps + [Gate((qubit,), gate) for qubit, gate in waiting.items()]
