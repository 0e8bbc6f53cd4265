"""The operator that prepares a matrix product state, with no work wire."""

import math
from collections.abc import Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import Table, joined, on_qubits
from pl_polar.compiler.synthesis.strategies.formula import analytic_table
from pl_polar.linalg.arrays import padded
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.truncation import Tensors, TruncatingChain, left_canonical
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import invariant
from pl_polar.ops.base.frozen import Digested
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.unitary import table_gates
from pl_polar.validation.arrays import Numbers
from pl_polar.validation.limits import MAX_TRUNCATED_BOND, TooLargeError
from pl_polar.validation.matrix_products import read_tensors

_NORM_TOLERANCE = 1e-8  # the rounding of a long product of tensors that were normalised one by one


class FrozenTensors(Digested):
    def __init__(self, tensors: Tensors) -> None:
        self.tensors = tuple(tensors)

    def _contents(self) -> tuple[object, ...]:
        return self.tensors


class MatrixProduct(Composite):
    """|0…0⟩ → the state. Simulators of wide states take its tensors, and never need its gates."""

    caption = "MPS"
    state: FrozenTensors
    """At norm 1, with every tensor after the first an isometry to the left."""

    def __init__(self, tensors: Tensors, wires: Wires) -> None:
        super().__init__(wires, state=FrozenTensors(tensors))

    @invariant
    def _table(self) -> Table:
        """Each tensor is an isometry from its right bond to its left bond and its qubit. The bonds use the qubits."""
        tables = []
        for qubit, tensor in reversed(list(enumerate(left_canonical(self.state.tensors)[0]))):
            width = 1 + (len(tensor) - 1).bit_length()
            columns = padded(tensor.reshape(2 * len(tensor), -1).T, 2**width).T
            tables.append(on_qubits(analytic_table(columns), range(qubit + 1 - width, qubit + 1)))
        return joined(tables)

    def _gates(self) -> Sequence[Operator]:
        return table_gates(self._table(), self.wires)


@unqueued
def read_matrix_product(
    name: str, value: Sequence[object], wires: Wires | None, normalize: bool = False
) -> MatrixProduct:
    """The operator for a list of tensors, by default on the wires 0, 1, …."""
    tensors, rounding = read_tensors(name, value)
    wires = Wires(range(len(tensors))) if wires is None else wires
    if len(wires) != len(tensors):
        raise ValueError(
            f"{name} has {len(tensors)} tensors, but there are {len(wires)} wires. Pass one wire per tensor."
        )
    if (logarithm := left_canonical(tensors)[1]) == -np.inf:
        raise ValueError(f"{name} is the tensors of a vector of zeros, which is no state. Pass a nonzero state.")
    allowed = max(_NORM_TOLERANCE, Numbers(tensors[0], rounding).tolerance * math.sqrt(len(tensors)))
    if not normalize and abs(logarithm) > allowed:
        norm = f"{math.exp(logarithm):.12g}" if abs(logarithm) < 700 else f"exp({logarithm:.6g})"
        raise ValueError(
            f"{name} is a matrix product state of norm {norm}, not 1. Divide one tensor by the norm or, for "
            "plp.prepare, pass normalize=True."
        )
    try:
        return MatrixProduct(TruncatingChain.of(tensors, MAX_TRUNCATED_BOND, 0).tensors, wires)
    except TooEntangledError as error:
        raise TooLargeError(f"{name} is too large, as {error}. Truncate the state to a smaller bond.") from None


def of_stock_operator(name: str, op: qml.MPSPrep, normalize: bool = False) -> MatrixProduct:
    """The state of a ``qml.MPSPrep``, without its work wires."""
    return read_matrix_product(f"{name}'s MPSPrep", op.data, Wires(op.hyperparameters["input_wires"]), normalize)
