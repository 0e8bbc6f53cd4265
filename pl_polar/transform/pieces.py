"""An operator as pieces: tables in which each free angle is a sum of the operator's parameters."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qml
from cachetools import LRUCache
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters

from pl_polar.circuits.gate_table import KINDS, PHASE, Table, joined, table_of_rows
from pl_polar.compiler.rewriting.free_angles import FIRST_TAG, FreeAngles, Terms, free_rows
from pl_polar.ops.base.frozen import digest_of
from pl_polar.ops.oracles.lowering import parts_of
from pl_polar.transform.insides import nested_operators
from pl_polar.transform.lowering import Lowered, Lowering, NotGatesError
from pl_polar.transform.signatures import signature
from pl_polar.validation.tensors import Tensor, is_tensor

_MOST_PROBED_PARAMETERS = 4
_PROBE, _FAR_PROBE = np.array([0.375, 0.625, 0.875, 1.125]), np.array([-7.3, 9.1, -4.7, 13.9])
_STEP, _ROUNDING = 0.0625, 1e-13
_LARGEST_FIXED_ANGLE = 1e3  # a larger one is reduced, so that no sum of fixed angles can be taken for a tag


class Piece(NamedTuple):
    table: Table
    """The tag of its k-th free rotation is ``FIRST_TAG + k``."""
    factors: np.ndarray
    """For each free rotation, and last for the global phase, the factor of each free parameter in its angle."""
    stock_cnots: float
    digest: bytes

    @classmethod
    def of(cls, lowered: Lowered, slopes: np.ndarray) -> "Piece":
        """``slopes`` has the factors of each row's angle. A row with any gets a free rotation after its fixed part."""
        rows, is_phase = lowered.table.copy(), lowered.table[:, 0] == PHASE
        is_large, is_free = np.abs(rows[:, 3]) > _LARGEST_FIXED_ANGLE, slopes.any(axis=1) & ~is_phase
        rows[is_large, 3] = 2 * np.angle(np.exp(0.5j * rows[is_large, 3]))
        tagged = np.column_stack([rows[is_free, :3], FIRST_TAG + np.arange(is_free.sum())])
        table = joined([Table(np.insert(rows, np.flatnonzero(is_free), tagged, axis=0))])
        factors = np.vstack([slopes[is_free], slopes[is_phase].sum(axis=0)])
        return cls(table, factors, lowered.stock_cnots, digest_of(table, factors, lowered.stock_cnots))

    def tagged(self, free: FreeAngles, first: int) -> tuple[Table, Terms]:
        """The table and the phase in a circuit among whose parameters the piece's own begin at ``first``."""
        *sums, phase = (dict(enumerate(row, first)) for row in self.factors.tolist())
        table = self.table.copy()
        table[free_rows(table), 3] = [free.tag(terms) for terms in sums]
        return table, phase


class Use(NamedTuple):
    """A piece in one call."""

    piece: Piece
    op: Operator
    values: list[Tensor]


_KNOWN: LRUCache[Hashable, Piece | None] = LRUCache(10**6, lambda piece: 20 + (len(piece.table) if piece else 0))
"""``unqueued`` holds a lock around it."""


def _has_tensors(op: Operator) -> bool:
    return any(is_tensor(value) for part in nested_operators(op) for value in (*part.data, getattr(part, "z", 0)))


def _parts(op: Operator) -> list[Operator]:
    """The operator's gates, for all values of its parameters. Those of a matrix gate are computed from its entries."""
    is_power = isinstance(op, qml.ops.Pow)
    if is_power and (is_tensor(op.z) or op.z % 1):
        raise NotGatesError
    is_wrapper = isinstance(op, qml.ops.SymbolicOp | qml.ops.CompositeOp)
    is_matrix_gate = op.has_matrix and not is_wrapper and any(op.ndim_params)
    if is_matrix_gate or isinstance(op, qml.StatePrep | qml.MPSPrep) or not op.has_decomposition:
        raise NotGatesError
    try:
        if is_power:
            return [op.base if op.z > 0 else qml.adjoint(op.base)] * abs(int(op.z))
        return parts_of(op)
    except qml.operation.DecompositionUndefinedError:
        raise NotGatesError from None


class Pieces:
    def __init__(self, lowering: Lowering) -> None:
        self._lowering, self._labels = lowering, digest_of(lowering.wires.labels)

    def _rows(self, op: Operator) -> list[Lowered]:
        if not _has_tensors(op):
            return [self._lowering.of(op)]
        if op.name not in KINDS:
            self._lowering.require_gates(op)
            return [rows for part in _parts(op) for rows in self._rows(part)]
        qubit = 0 if op.name == "GlobalPhase" else self._lowering.places[op.wires[0]]
        return [Lowered(table_of_rows([(KINDS.index(op.name), qubit, qubit, float(np.real(op.data[0])))]), 0)]

    def _at(self, op: Operator, free: Sequence[bool], values: np.ndarray) -> Lowered:
        probes = (qml.numpy.tensor(value, requires_grad=True) for value in values)
        data = [next(probes) if is_free else datum for datum, is_free in zip(op.data, free, strict=True)]
        parts = self._rows(bind_new_parameters(op, data))
        table = Table(np.concatenate([np.zeros((0, 4)), *(part.table for part in parts)]))
        return Lowered(table, sum(part.stock_cnots for part in parts))

    def _probed(self, op: Operator, free: Sequence[bool]) -> Piece | None:
        """The gate's piece, if the angles of its decomposition are linear in its parameters.

        We never decompose it at the user's values, since PennyLane leaves out some rotations where they are 0.
        """
        count = sum(free)
        points = [_PROBE[:count], _FAR_PROBE[:count], *(_PROBE[:count] + _STEP * np.eye(count))]
        try:
            base, far, *near = (self._at(op, free, point) for point in points)
        except NotGatesError:
            return None
        if not all(np.array_equal(other.table[:, :3], base.table[:, :3]) for other in [far, *near]):
            return None
        slopes = np.transpose([(other.table - base.table)[:, 3] / _STEP for other in near])
        slopes = np.where(np.abs(slopes - slopes.round(10)) < _ROUNDING, slopes.round(10), slopes)
        base.table[:, 3] -= slopes @ points[0]
        if np.abs(base.table[:, 3] + slopes @ points[1] - far.table[:, 3]).max(initial=0) > 100 * _ROUNDING:
            return None
        return Piece.of(base, slopes)

    def _piece(self, op: Operator, free: Sequence[bool], key: Hashable | None) -> Piece | None:
        if (self._labels, key) in _KNOWN:
            return _KNOWN[self._labels, key]
        if any(free):
            piece = self._probed(op, free)
        else:
            lowered = self._lowering.of(op)
            piece = Piece.of(lowered, np.zeros((len(lowered.table), 0)))
        if key is not None and (piece is None or 2 * len(piece.table) < _KNOWN.maxsize):
            _KNOWN[self._labels, key] = piece
        return piece

    def _uses(self, op: Operator, frees_numbers: bool) -> list[Use]:
        op = self._lowering.aliased(op)
        frees_numbers = frees_numbers or op.batch_size is not None
        free = [frees_numbers or is_tensor(datum) for datum in op.data]
        key, values = signature(op, free), [datum for datum, is_free in zip(op.data, free, strict=True) if is_free]
        if values:
            has_piece = key is not None and len(values) <= _MOST_PROBED_PARAMETERS and not any(op.ndim_params)
            has_piece = has_piece and not any(
                "complex" in str(getattr(value, "dtype", type(value))) for value in values
            )
        else:
            has_piece = key is not None or not _has_tensors(op)
        if has_piece and (piece := self._piece(op, free, key)) is not None:
            return [Use(piece, op, values)]
        self._lowering.require_gates(op)
        if frees_numbers:  # as tensors, they can be told from the constants of the decomposition
            marked = [datum if is_tensor(datum) else qml.numpy.tensor(datum, requires_grad=False) for datum in op.data]
            op = bind_new_parameters(op, marked)
        if isinstance(op, qml.ops.Controlled):  # its own decomposition may come from the matrix at these values
            work = {"work_wires": op.work_wires, "work_wire_type": op.work_wire_type}
            parts = [qml.ctrl(part, op.control_wires, op.control_values, **work) for part in _parts(op.base)]
        else:
            parts = _parts(op)
        return [use for part in parts for use in self._uses(part, False)]

    def of(self, op: Operator, frees_numbers: bool) -> list[Use]:
        """The pieces that make the operator. Its tensors are free, and its plain numbers may be too."""
        # A device may load a state directly. Inside a template, the preparation is the unitary of its decomposition.
        if isinstance(op, qml.operation.StatePrepBase) and not isinstance(op, qml.BasisState):
            raise NotGatesError
        return self._uses(op, frees_numbers)
