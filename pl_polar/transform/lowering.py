"""A constant operator as rotations and CNOTs: by PennyLane's decomposition, or from its matrix if shorter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import (
    KINDS,
    Table,
    cnots_in,
    joined,
    layer_table,
    on_own_qubits,
    on_qubits,
    run_table,
    table_of_rows,
)
from pl_polar.compiler.rewriting.toffolis import borrowing_toffolis
from pl_polar.compiler.synthesis.choice import quick_table
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.frozen import digest_of
from pl_polar.ops.oracles.foreign import rounding_in
from pl_polar.ops.oracles.lowering import as_constant, checked_unitary, has_complex_angle
from pl_polar.transform.insides import has_two_meanings

_MOST_MATRIX_WIRES = 6
_FEWEST_BORROWING_CONTROLS = 4  # with fewer controls, the gate's own matrix gives a shorter circuit
_ROUNDING = 1e-12
# A plan's operator is as short as its method makes it, and may stand for millions of gates.
_NO_GATES = (
    qml.operation.Channel,
    qml.ops.Conditional,
    qml.ops.MidMeasure,
    qml.Barrier,
    qml.Snapshot,
    qml.WireCut,
    Composite,
)


class NotGatesError(Exception):
    """The operator is no unitary that has gates on the circuit's own wires."""


class _MustStayError(Exception):
    """Neither its gates nor its matrix may stand for the operator, or for any operator that holds it."""


@dataclass(frozen=True)
class _Alias:
    label: tuple[object, ...]


class Lowered(NamedTuple):
    table: Table
    """The gates, on the places of the circuit's wires."""
    stock_cnots: float
    """The CNOTs of PennyLane's own decomposition, which are infinite if that is missing or inexact."""


class Lowering:
    def __init__(self, wires: Wires) -> None:
        self.wires, self.places = wires, {wire: place for place, wire in enumerate(wires)}
        self._quick: dict[bytes, Table] = {}
        # PennyLane's decompositions take a label that is a tuple for several wires.
        self._aliases = {wire: _Alias(wire) for wire in wires if isinstance(wire, tuple)}
        self.places |= {alias: self.places[wire] for wire, alias in self._aliases.items()}

    def _by_parts(self, op: Operator) -> Lowered | None:
        if not op.has_decomposition or isinstance(op, qml.QubitUnitary):  # its own decomposition rounds small angles
            return None
        try:
            parts = [self._of_part(part) for part in op.decomposition()]
        except (NotGatesError, qml.operation.DecompositionUndefinedError):
            return None
        return Lowered(joined([part.table for part in parts]), sum(part.stock_cnots for part in parts))

    def _is_right(self, table: Table, qubits: list[int], matrix: np.ndarray) -> bool:
        if not set(on_own_qubits(table)[1]) <= set(qubits):
            return True  # it uses work wires, of which the matrix says nothing
        places = np.zeros(len(self.wires))
        places[qubits] = range(len(qubits))
        return bool(np.abs(run_table(on_qubits(table, places), np.eye(len(matrix))) - matrix).max() < _ROUNDING)

    def _by_matrix(self, op: Operator, qubits: list[int], own: Lowered | None) -> Lowered | None:
        try:
            matrix = checked_unitary("The circuit", op, rounding_in([[op]]))
        except ValueError:
            return None
        if len(qubits) == 1:
            return Lowered(on_qubits(layer_table([matrix]), qubits), 0)
        own = own if own is not None and self._is_right(own.table, qubits, matrix) else None
        if own is not None and cnots_in(own.table) <= 2 * len(qubits):
            return own
        if (key := digest_of(matrix)) not in self._quick:
            self._quick[key] = quick_table(matrix)
        found = on_qubits(self._quick[key], qubits)
        return Lowered(found, np.inf) if own is None else own._replace(table=min(own.table, found, key=cnots_in))

    def _gains_more_from_work_wires(self, op: Operator, found: Lowered) -> bool:
        """New gates cannot use work wires that the circuit has not used yet, but PennyLane's decomposition can."""
        unused = [wire for wire in getattr(op, "work_wires", ()) if wire not in self.places]
        own = Lowering(op.wires + op.work_wires)._by_parts(op) if unused else None
        return own is not None and own.stock_cnots < cnots_in(found.table)

    def aliased(self, op: Operator) -> Operator:
        return op.map_wires(self._aliases) if self._aliases and any(wire in self._aliases for wire in op.wires) else op

    def require_gates(self, op: Operator) -> None:
        if isinstance(op, _NO_GATES) or not all(wire in self.places for wire in op.wires):
            raise NotGatesError

    def of(self, op: Operator) -> Lowered:
        try:
            return self._of_part(op)
        except _MustStayError:
            raise NotGatesError from None

    def _of_part(self, op: Operator) -> Lowered:
        if isinstance(op, qml.Barrier) and op.hyperparameters["only_visual"]:
            return Lowered(joined([]), 0)
        self.require_gates(op)
        qubits, op = [self.places[wire] for wire in op.wires], self.aliased(as_constant(op.name, op))
        if has_complex_angle(op) if op.name in KINDS else has_two_meanings(op):
            raise _MustStayError
        if op.name in KINDS:
            ends = (0, 0) if op.name == "GlobalPhase" else (qubits[0], qubits[-1])
            table = table_of_rows([(KINDS.index(op.name), *ends, np.real(op.data[0]) if op.data else 0)])
            return Lowered(table, cnots_in(table))
        if isinstance(op, qml.Identity):
            return Lowered(joined([]), 0)
        found = None if len(qubits) == 1 and op.has_matrix else self._by_parts(op)
        if 0 < len(qubits) <= _MOST_MATRIX_WIRES and op.has_matrix:
            found = self._by_matrix(op, qubits, found)
        if found is None or self._gains_more_from_work_wires(op, found):
            raise NotGatesError
        return found

    def borrowing(self, op: Operator, lenders: Wires) -> Table | None:
        """For an X or a Z with many controls: Toffoli gates that borrow other wires, and return them unchanged."""
        if not isinstance(op, qml.ops.Controlled) or not isinstance(op.base, qml.X | qml.Z):
            return None
        controls, wires = len(op.control_wires), op.wires + lenders
        if controls < _FEWEST_BORROWING_CONTROLS or len(wires) < (
            2 * controls - 1 if controls < _MOST_MATRIX_WIRES else controls + 2
        ):
            return None
        around = [qml.X([wire]) for wire, value in zip(op.control_wires, op.control_values, strict=True) if not value]
        around += [qml.H(op.target_wires)] * isinstance(op.base, qml.Z)
        nots = borrowing_toffolis(range(controls), controls, range(controls + 1, len(wires)))
        gates = [qml.Toffoli([wires[place] for place in each]) for each in nots]
        return joined([self.of(gate).table for gate in [*around, *gates, *around]])
