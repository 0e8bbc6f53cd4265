"""Unitaries and isometries that are given by their entries, as gates.

PennyLane's own two-qubit synthesis rounds near-identity gates to fewer CNOTs, with errors up to 3e-3.
"""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.coupling import Edges
from pl_polar.circuits.gate_table import (
    CNOT,
    HADAMARD,
    KINDS,
    PHASE,
    RX,
    Table,
    TableWriter,
    inverse_table,
    joined,
    kinds_of,
    on_qubits,
    rows_of,
)
from pl_polar.compiler.synthesis.choice import isometry_table, structured_table
from pl_polar.compiler.synthesis.formulas.unitaries import unitary_counts, write_unitary
from pl_polar.linalg.arrays import qubits_for
from pl_polar.linalg.eigen import schur_form
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import invariant
from pl_polar.ops.base.frozen import Deferred, Frozen, Solved
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.versions import Census
from pl_polar.ops.gates.circuit import Circuit, elementary_gates
from pl_polar.ops.gates.dense import Dense
from pl_polar.ops.gates.diagonal import Diagonal
from pl_polar.storage import storable

_MAX_EXAMINED_WIRES = 10  # a larger unitary that is not held yet is not worked out only to count its gates


def _gate(kind: int, first: Hashable, second: Hashable, angle: float) -> Operator:
    if kind == CNOT:
        return qml.CNOT([first, second])
    if kind == PHASE:
        return qml.GlobalPhase(angle)
    return qml.Hadamard([first]) if kind == HADAMARD else getattr(qml, KINDS[kind])(angle, [first])


@unqueued
def table_of(op: Operator, wires: Wires) -> Table:
    """One of our operators, or a plain gate, as a table on the positions in ``wires``."""
    out, place = TableWriter(), {wire: position for position, wire in enumerate(wires)}
    only = op.steps.ops[0] if isinstance(op, Circuit) and len(op.steps.ops) == 1 and not op.inverse else op
    if isinstance(only, Isometry):  # it has a table already
        table = joined([on_qubits(Table(only.table.array), [place.get(wire, 0) for wire in only.wires])])
        return joined([inverse_table(table)]) if only.inverse else table
    for gate in elementary_gates(op):
        if gate.name == "GlobalPhase":
            out.turn(-float(gate.data[0]))
        elif gate.name == "CNOT":
            out.cnot(place[gate.wires[0]], place[gate.wires[1]])
        elif gate.name == "PauliX":
            out.add(RX, place[gate.wires[0]], np.pi)
            out.turn(np.pi / 2)
        else:
            out.add(KINDS.index(gate.name), place[gate.wires[0]], *map(float, gate.data))
    return out.table()


def table_gates(table: Table, wires: Wires) -> list[Operator]:
    """The table's rows as PennyLane's gates."""
    return [_gate(kind, wires[a], wires[b], angle) for kind, a, b, angle in rows_of(table)]


class Unitary(Composite):
    """Any matrix, by the structure that quick tests find in it, or by formula in 0, 3, 19, 95, 423, … CNOTs.

    The formula's gates are counted without being built.
    """

    caption = "U"
    entries: Frozen

    def __init__(self, entries: Frozen, wires: WiresLike) -> None:
        super().__init__(Wires(wires), entries=entries)

    def _shortcut(self) -> Sequence[Operator]:
        return Dense.of(self, self.entries.array)

    @invariant
    def _structured_table(self) -> Table | None:
        is_costly = isinstance(self.entries, Deferred) and len(self.wires) > _MAX_EXAMINED_WIRES
        return None if is_costly else structured_table(self.entries.array)

    @invariant
    def _table(self) -> Table:
        if (table := self._structured_table()) is not None:
            return table
        write_unitary(out := TableWriter(), self.entries.array, range(len(self.wires)))
        return out.table()

    def _gates(self) -> Sequence[Operator]:
        return table_gates(self._table(), self.wires)

    def _census(self) -> Census:
        table = self._structured_table()
        counts = unitary_counts(len(self.wires)) | {PHASE: 1} if table is None else Counter(kinds_of(table).tolist())
        return [(_gate(kind, self.wires[0], self.wires[-1], 1.0), count) for kind, count in counts.items() if count]

    def diagonalised(self) -> tuple["Unitary", Diagonal]:
        """V and D with this operator equal to V·D·V†. Under control, only D needs it."""
        size = 2 ** len(self.wires)
        schur = Deferred(size + 1, _schur, self.entries)
        basis, phases = Deferred(size, _eigenvectors, schur), Deferred(size, _eigenphases, schur)
        return Unitary(basis, self.wires), Diagonal(phases, self.wires).replace(inverse=self.inverse)


def switched(matrix: np.ndarray, wires: Wires, values: Sequence[int]) -> Operator:
    """``matrix`` on the last wires when the first ones read ``values``. Lightning's adjoint method cannot take it."""
    source = Unitary(Frozen(matrix), wires[len(values) :])
    dense = Dense(matrix, source.wires, source)
    if not values:
        return dense
    gate = qml.ControlledQubitUnitary(matrix, wires, list(values))
    gate.hyperparameters["base"] = dense  # whose hash covers the whole matrix
    return gate


@storable
def _schur(entries: Frozen) -> np.ndarray:
    """The eigenvalues in the first row, and the eigenvectors below."""
    triangle, basis = schur_form(entries.array)
    return np.vstack([np.diag(triangle), basis])


@storable
def _eigenvectors(schur: Frozen) -> np.ndarray:
    return schur.array[1:]


@storable
def _eigenphases(schur: Frozen) -> np.ndarray:
    return np.angle(schur.array[0])


class Isometry(Composite):
    """|k⟩ → column k, in the fewest CNOTs that we can find. It has no shortcut: only its gates define it."""

    caption = "Isometry"
    table: Frozen
    expected_cnots: int
    """A rough count, for estimates of running time that must not wait for the gates."""

    def __init__(self, columns: np.ndarray, wires: WiresLike, edges: Edges | None = None) -> None:
        expected = min(columns.size, 4 ** qubits_for(len(columns)) // 2)
        super().__init__(Wires(wires), table=Solved(0, isometry_table, columns, edges), expected_cnots=expected)

    @classmethod
    def of_table(cls, table: Frozen, wires: Wires, expected_cnots: int) -> "Isometry":
        """From gates that were found in another way."""
        op = object.__new__(cls)
        op._load_fields({"wires": wires, "table": table, "expected_cnots": expected_cnots})
        return op

    def _gates(self) -> Sequence[Operator]:
        return table_gates(Table(self.table.array), self.wires)
