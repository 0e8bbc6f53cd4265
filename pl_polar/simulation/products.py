"""An operator's own gates, multiplied into a few matrices that are kept with it.

This is still running the circuit: a wrong gate or angle gives a wrong matrix.
"""

import operator

import numpy as np
import pennylane as qml
import scipy.linalg
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.blocks import Footprint, blocks
from pl_polar.circuits.gate_table import (
    CNOT,
    PHASE,
    Table,
    chosen_rows,
    cnots_in,
    joined,
    on_own_qubits,
    on_qubits,
    phase_angle,
    phase_table,
    rows_of,
    run_table,
)
from pl_polar.circuits.gathering import gathered
from pl_polar.ops.base.composite import Composite, inverted
from pl_polar.ops.base.facts import derived, invariant
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.base.wires import without
from pl_polar.ops.gates.dense import MAX_DENSE_WIRES, Dense
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import Isometry, table_of
from pl_polar.ops.qsvt.sequence import QSVTSequence
from pl_polar.simulation.kernels import Axes, evolve, evolved

BLOCK_WIRES = 6  # a matrix of this width costs about as much as three gates do in NumPy


def _groups(table: Table) -> list[list[int]]:
    """The rows of each block. A one-qubit gate goes with the next CNOT on its qubit."""
    rows = [(place, row) for place, row in enumerate(rows_of(table)) if row.kind != PHASE]
    steps = (((row.first, row.second), None if row.kind == CNOT else [place]) for place, row in rows)
    stops, last = gathered(steps, operator.add)
    members, footprints = [], []
    for stop, before in stops.items():
        place, row = rows[stop]
        members.append([*(gate for run in before.values() for gate in run), place])
        read = 0 if row.first in before else 1 << row.first
        footprints.append(Footprint((1 << row.first | 1 << row.second) & ~read, read, True))
    members += last.values()
    footprints += [Footprint(1 << qubit, 0, True) for qubit in last]
    return [[gate for number in group for gate in members[number]] for group in blocks(footprints, BLOCK_WIRES)]


def _source(table: Table, qubits: list[int]) -> Isometry:
    return Isometry.of_table(Frozen(table), Wires(qubits), cnots_in(table))


def _as_matrix(table: Table, qubits: list[int]) -> Dense:
    return Dense.of(_source(table, qubits), run_table(table, np.eye(2 ** len(qubits))))[0]


def _merged(matrices: list[Dense]) -> list[Dense]:
    """One wider matrix in place of these, if applying it takes no more arithmetic."""
    qubits = sorted({qubit for matrix in matrices for qubit in matrix.wires})
    if len(matrices) == 1 or sum(2 ** len(matrix.wires) for matrix in matrices) < 2 ** len(qubits):
        return matrices
    product, tables = np.eye(2 ** len(qubits)), []
    for matrix in matrices:
        product = evolved(matrix, qubits, product)
        tables.append(on_qubits(matrix.hyperparameters["source"].table.array, list(map(qubits.index, matrix.wires))))
    return Dense.of(_source(joined(tables), qubits), product)


@invariant
def _on_positions(op: Composite) -> list[Dense]:
    table, width, matrices = table_of(op, op.wires), len(op.wires), list[Dense]()
    if width <= BLOCK_WIRES or not (groups := _groups(table)):
        return [_as_matrix(table, list(range(width)) if width <= BLOCK_WIRES else [0])]
    for rows in groups:
        block, qubits = on_own_qubits(chosen_rows(table, rows))
        matrices.append(_as_matrix(block if matrices else joined([block, phase_table(phase_angle(table))]), qubits))
    footprints = [Footprint(sum(1 << qubit for qubit in matrix.wires), 0, True) for matrix in matrices]
    return [each for group in blocks(footprints, MAX_DENSE_WIRES) for each in _merged([matrices[k] for k in group])]


@derived
def multiplied(op: Composite) -> list[Operator]:
    """The gates of a constant operator, as matrices on a few wires each."""
    if op.inverse:
        return inverted(multiplied(op.adjoint()))
    return [matrix.map_wires(dict(enumerate(op.wires))) for matrix in _on_positions(op)]


@derived
def multiplied_sequence(op: QSVTSequence) -> list[Dense]:
    """The queries and the phases of a constant sequence, as one matrix."""
    phases, sign = op.projectors, op.projectors.sides[0][-1:]
    order = sign + without(op.wires, sign)  # no query touches the sign wire, so the product has two blocks
    size = 2 ** (len(order) - 1)
    query, product = evolved(op.UA, order[1:], np.eye(size)), np.stack([np.eye(size)] * 2)
    queries, ones = (query.conj().T, query), np.ones((2 * size, 1))
    signs = [np.sign(evolved(phases.phase(1.0, side), order, ones).imag).reshape(2, size, 1) for side in (0, 1)]
    for position, angle in enumerate(phases.angles.array.tolist()):
        product = np.exp(1j * angle * signs[position % 2]) * (queries[position % 2] @ product if position else product)
    return Dense.of(op, qml.math.expand_matrix(scipy.linalg.block_diag(*product), order, op.wires))


@evolve.register
def _by_products(op: Isometry | Routed, state: np.ndarray, axes: Axes) -> None:
    for part in op.gates() if op.variables else multiplied(op):
        evolve(part, state, axes)
