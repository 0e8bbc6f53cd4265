"""Block-encodings of a matrix given by its entries. Each has one ancilla, after the system wires."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.linalg.factors import Factors, completed, sines
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import invariant
from pl_polar.ops.base.frozen import Deferred, Frozen
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.encodings.matrices import Entries
from pl_polar.ops.gates.dense import Dense
from pl_polar.ops.gates.multiplexer import Multiplexer
from pl_polar.ops.gates.unitary import Unitary
from pl_polar.storage import storable
from pl_polar.validation.limits import MAX_MATRIX_QUBITS, TooLargeError

# qml.BlockEncode takes √(1 − σ²) from a matrix square root, which loses half of its digits at σ = 1.
_MARGIN = 1 + 1e-4


class Dilation(Composite):
    """W·[[Σ, −√(1 − Σ²)], [√(1 − Σ²), Σ]]·V† from the SVD of a contraction; the ancilla is its first wire.

    That is two unitaries on the system and one multiplexed RY: half of the CNOTs of a general unitary.
    """

    left: Frozen
    values: Frozen
    right: Frozen

    def __init__(self, factors: Factors, wires: Wires) -> None:
        super().__init__(wires, left=Frozen(factors.left), values=Frozen(factors.values), right=Frozen(factors.right))

    def _gates(self) -> Sequence[Operator]:
        system = self.wires[1:]
        size = 2 ** len(system)
        values = padded(self.values.array, size)
        left, right = (Unitary(Deferred(size, completed_basis, side, size), system) for side in (self.left, self.right))
        tilt = Multiplexer(system, self.wires[0], ry=Frozen(2 * np.arctan2(sines(values), values)))
        return [right.adjoint(), tilt, left]

    def _shortcut(self) -> Sequence[Operator]:
        size = 2 ** (len(self.wires) - 1)
        left, right = completed_basis(self.left, size), completed_basis(self.right, size).conj().T
        values = padded(self.values.array, size)
        block, rest = (left * values) @ right, (left * sines(values)) @ right
        return Dense.of(self, np.block([[block, -rest], [rest, block]]))


def _require_dense(size: int) -> None:
    if size > 2**MAX_MATRIX_QUBITS:
        raise TooLargeError(
            f"The circuit for A would be dense on {qubits_for(size)} system qubits; the limit is {MAX_MATRIX_QUBITS}. "
            "Use predict, or give A as a sum of pairs to procrustes."
        )


@storable
def completed_basis(columns: Frozen, size: int) -> np.ndarray:
    """A unitary of that size whose first columns are the given ones, padded."""
    _require_dense(size)
    return completed(padded(columns.array.T, size).T)


@storable
def _block_encode_matrix(contraction: Frozen, size: int) -> np.ndarray:
    _require_dense(size)
    square = padded(contraction.array, size, size)
    return unqueued(qml.BlockEncode)(square, wires=range(qubits_for(size) + 1)).matrix()


class ExactBlockEncode(Composite, qml.BlockEncode):
    """A ``qml.BlockEncode`` of a matrix that is already scaled. It has gates, and no matrix of its own.

    The stock operator takes a matrix square root at every use, and gives 0 under Lightning's adjoint method.
    """

    caption = "BlockEncode"
    has_sparse_matrix = False
    contraction: Frozen

    def __init__(self, contraction: Frozen, wires: Wires) -> None:
        Composite.__init__(self, wires, contraction=contraction)

    @staticmethod
    def compute_matrix(*_: object, **__: object) -> NoReturn:
        raise qml.operation.MatrixUndefinedError

    @staticmethod
    def compute_sparse_matrix(*_: object, **__: object) -> NoReturn:
        raise qml.operation.SparseMatrixUndefinedError

    @invariant
    def _entries(self) -> Frozen:
        size = 2 ** (len(self.wires) - 1)
        return Deferred(2 * size, _block_encode_matrix, self.contraction, size)

    def _gates(self) -> Sequence[Operator]:
        return [Unitary(self._entries(), self.wires)]


def _encoding(op: Composite, alpha: float, entries: Entries) -> BlockEncoding:
    return BlockEncoding(op, op.wires[1:], op.wires[:1], alpha, shape=entries.shape).replace(encoded_matrix=entries)


def _ancilla_first(shape: tuple[int, ...]) -> Wires:
    qubits = qubits_for(max(shape))
    return Wires([qubits, *range(qubits)])


def dilation_encoding(entries: Entries) -> BlockEncoding:
    """The unitary completion of A / ‖A‖, so alpha is the least possible."""
    return _encoding(Dilation(entries.factors, _ancilla_first(entries.shape)), entries.alpha, entries)


def narrow_dilation_encoding(entries: Entries) -> BlockEncoding:
    """The same, with the input and the output each on no more wires than they need. The other wires are ancillas."""
    outputs, inputs = map(qubits_for, entries.shape)
    register = Wires([*range(inputs, outputs), *range(inputs)])
    op = Dilation(entries.factors, Wires([len(register)]) + register)
    ancillas, output_wires = range(inputs, len(op.wires)), register[-outputs:]
    encoding = BlockEncoding(op, range(inputs), ancillas, entries.alpha, output_wires=output_wires, shape=entries.shape)
    return encoding.replace(encoded_matrix=entries)


def block_encode_encoding(entries: Entries) -> BlockEncoding:
    """``qml.BlockEncode``, scaled beforehand so that it does not rescale."""
    _require_dense(max(entries.shape))
    scaled = entries.factors.matrix(entries.factors.values)
    adjoint = scaled.conj().T
    bound = max(np.linalg.norm(scaled @ adjoint, np.inf), np.linalg.norm(adjoint @ scaled, np.inf))
    norm = _MARGIN * float(np.sqrt(bound))
    return _encoding(
        ExactBlockEncode(Frozen(scaled / norm), _ancilla_first(entries.shape)), entries.alpha * norm, entries
    )
