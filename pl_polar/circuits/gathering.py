"""Multiplying together the one-qubit gates that follow each other on a qubit.

A *step* is a tuple of qubits and a gate. A step whose gate is ``None`` is a *stop*, such as an entangler or an error.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from pl_polar.circuits.gate_table import CNOT, PHASE, Table, one_qubit_matrices, rows_of

_Qubit = TypeVar("_Qubit", bound=Hashable)
_Gate = TypeVar("_Gate")
MatrixStep: TypeAlias = tuple[tuple[int, ...], np.ndarray | None]


def then(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    return later @ earlier


def gathered(
    steps: Iterable[tuple[Sequence[_Qubit], _Gate | None]], join: Callable[[_Gate, _Gate], _Gate]
) -> tuple[dict[int, dict[_Qubit, _Gate]], dict[_Qubit, _Gate]]:
    """By each stop's place among the steps, the joined gates that precede it on its qubits; and the last gates."""
    stops, waiting = dict[int, dict[_Qubit, _Gate]](), dict[_Qubit, _Gate]()
    for place, (qubits, gate) in enumerate(steps):
        if gate is None:
            stops[place] = {qubit: waiting.pop(qubit) for qubit in qubits if qubit in waiting}
        else:
            waiting[qubits[0]] = join(waiting[qubits[0]], gate) if qubits[0] in waiting else gate
    return stops, waiting


def steps_of(table: Table) -> list[MatrixStep]:
    """The table without its phase. Its CNOTs are the stops."""
    rows = zip(rows_of(table), one_qubit_matrices(table), strict=True)
    return [((a, b), None) if kind == CNOT else ((a,), matrix) for (kind, a, b, _), matrix in rows if kind != PHASE]
