"""The one contract between a matrix and QSVT."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pennylane as qml
import scipy.sparse
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.linalg.arrays import padded
from pl_polar.ops.base.aliases import CircuitLike, WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import read_wires, without
from pl_polar.ops.encodings.matrices import Entries, Terms
from pl_polar.ops.oracles.foreign import dequeue, operators_of, read_circuit, read_registers
from pl_polar.ops.oracles.lowering import refusing_gates
from pl_polar.validation.arrays import read_numbers
from pl_polar.validation.constants import collecting_constants
from pl_polar.validation.options import read_count, read_positive
from pl_polar.validation.tensors import detached


class BlockEncoding(Composite):
    """A unitary that holds ``A / alpha``, from ``system_wires`` to ``output_wires``, with all other wires 0.

    Wrap anyone's encoding in it and pass it to :func:`polar`. The library's own are instances too.

    Args:
        op: An operator or a quantum function. Under QSVT, its trainable parameters stay so.
        system_wires: Where the input goes in, most significant first.
        ancilla_wires: The other wires; they start in 0.
        alpha: The subnormalisation. If a lone ``qml.BlockEncode`` has rescaled its matrix, that scale joins ``alpha``,
            unless ``alpha`` is that scale already.
        output_wires: Where the output comes out; ``system_wires`` by default. The wires outside it are
            the output side's ancillas.
        shape: That of ``A`` before padding. The rest of the block must be zero. A lone
            ``qml.BlockEncode`` is padded for you, and gives the default.

    >>> lcu = qml.PrepSelPrep(qml.dot([0.6, 0.8], [qml.X(0), qml.Z(0)]), control=["a"])
    >>> encoding = plp.BlockEncoding(lcu, system_wires=[0], ancilla_wires=["a"], alpha=1.4)
    >>> plp.polar(encoding).run([1, 0]).amplitudes.real.round(4)
    array([0.8, 0.6])
    """

    caption = "Encode"
    op: Composite
    system_wires: Wires
    ancilla_wires: Wires
    output_wires: Wires
    alpha: float
    shape: tuple[int, int]
    encoded_matrix: Entries | Terms | None = None

    def __init__(
        self,
        op: CircuitLike,
        system_wires: WiresLike,
        ancilla_wires: WiresLike,
        alpha: float,
        *,
        output_wires: WiresLike = None,
        shape: tuple[int, int] | None = None,
    ) -> None:
        alpha = read_positive("alpha", alpha)
        given = op if isinstance(op, Composite) else operators_of("op", op)
        if isinstance(given, list) and [type(each) for each in given] == [qml.BlockEncode] and output_wires is None:
            given, alpha, shape = _stock_encoding(given[0], read_wires("system_wires", system_wires), alpha, shape)
        circuit = read_circuit("op", given)
        system, ancillas = read_registers(circuit, system_wires=system_wires, ancilla_wires=ancilla_wires)
        output = system if output_wires is None else read_wires("output_wires", output_wires)
        if stray := without(output, system + ancillas):
            raise ValueError(
                f"output_wires holds {stray.tolist()}, outside system_wires and ancilla_wires. Choose among those."
            )
        fields = {"alpha": alpha, "shape": _read_shape(shape, len(output), len(system))}
        dequeue(op)
        super().__init__(
            system + ancillas,
            op=circuit,
            system_wires=system,
            ancilla_wires=ancillas,
            output_wires=output,
            **fields,
        )

    @property
    def output_ancilla_wires(self) -> Wires:
        """The wires that read 0 when the block was applied."""
        return without(self.wires, self.output_wires)

    def _gates(self) -> Sequence[Operator]:
        return [self.op]


Matrix: TypeAlias = Entries | Terms | BlockEncoding


@unqueued
def _stock_encoding(
    op: qml.BlockEncode, system: Wires, alpha: float, shape: tuple[int, int] | None
) -> tuple[list[Operator], float, tuple[int, int] | None]:
    """``qml.BlockEncode`` rescales its matrix, and puts other entries next to one that does not fill the register."""
    norm, size = max(1.0, float(detached(op.hyperparameters["norm"]))), 2 ** len(system)
    alpha = alpha if math.isclose(norm, alpha, rel_tol=1e-9) else alpha * norm
    with collecting_constants() as collected:
        matrix = np.atleast_2d(read_numbers("op's BlockEncode", op.data[0]).values)
    if max(matrix.shape) > size or op.wires[len(op.wires) - len(system) :] != system:
        return [op], alpha, shape
    ops = [op]
    if matrix.shape != (size, size) or scipy.sparse.issparse(op.data[0]):
        if len(op.wires) == len(system):
            raise ValueError(f"op has no wire beside system_wires {system.tolist()}. Give qml.BlockEncode one more.")
        ops = [qml.BlockEncode(padded(matrix, size, size), op.wires), *refusing_gates(collected, op)]
    return ops, alpha, shape or (len(matrix), matrix.shape[1])


def _read_shape(shape: object, output_qubits: int, input_qubits: int) -> tuple[int, int]:
    most = (2**output_qubits, 2**input_qubits)
    if shape is None:
        return most
    if not isinstance(shape, Sequence) or len(shape) != 2:
        raise TypeError(f"shape must be a pair, but is {shape!r}. Pass (rows, columns).")
    rows, columns = (read_count("shape", size) for size in shape)
    if rows > most[0] or columns > most[1]:
        raise ValueError(f"shape is {shape}, but the wires hold at most {most}. Pass a shape that fits, or more wires.")
    return rows, columns
