"""The inputs of a run: vectors, density matrices or preparing circuits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pl_polar.linalg.arrays import padded, split_norms
from pl_polar.ops.base.aliases import CircuitLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.variables import constant
from pl_polar.ops.base.wires import without
from pl_polar.ops.oracles.foreign import (
    dequeue,
    is_circuit,
    is_circuit_list,
    operators_of,
    read_circuit,
)
from pl_polar.ops.oracles.select import batch_entry, batch_size
from pl_polar.simulation.broadcasts import broadcast_rows
from pl_polar.simulation.kernels import evolved
from pl_polar.validation.arrays import ArrayLike, read_numbers
from pl_polar.validation.ensembles import factored_density_matrices, split_density_matrix
from pl_polar.validation.limits import COMPLEX_BYTES, MAX_PLANNING_QUBITS, TooLargeError, require_memory

InputLike: TypeAlias = ArrayLike | CircuitLike
"""A vector, a batch of them, a circuit that prepares one, or a list of such circuits."""


class Broadcast(Sequence[Composite]):
    """The circuits that a broadcast circuit stands for. Each is built only if it is asked for."""

    def __init__(self, name: str, ops: list[Operator], size: int, wires: Wires) -> None:
        self.ops, self._size, self._wires = ops, size, wires
        _require_within(name, Wires.all_wires([op.wires for op in ops]), wires)

    def __len__(self) -> int:
        return self._size

    @unqueued
    def __getitem__(self, key: int | slice) -> Any:
        place = range(self._size)[key]
        if isinstance(place, range):
            return [self[each] for each in place]
        return read_preparation("x", [batch_entry(op, place) for op in self.ops], self._wires)


Items: TypeAlias = np.ndarray | Sequence[Composite]


def rows_of_items(items: Items, wires: Wires) -> np.ndarray:
    """The items as rows, simulating those that are circuits."""
    if isinstance(items, np.ndarray):
        return items
    if isinstance(items, Broadcast):
        require_memory(4 * COMPLEX_BYTES * len(items) << len(wires), f"Simulating {len(items):,} inputs", "Pass fewer.")
        return broadcast_rows("x", items.ops, wires, len(items))
    return np.stack([evolved(item, wires, np.eye(2 ** len(wires), 1))[:, 0] for item in items])


@dataclass(frozen=True, eq=False)
class Inputs:
    """A batch of mixtures. ``items`` lists their pure parts in order, and ``weights`` has one row per input.

    A part of weight 0 pads a row, and has no item.
    """

    items: Items
    weights: np.ndarray
    norms: np.ndarray | None  # None for density matrices
    batched: bool
    include_program: bool = False  # each item is a full circuit from all wires 0, and runs in place of the program

    def vectors(self, wires: Wires, dimension: int) -> np.ndarray:
        if isinstance(self.items, np.ndarray):
            return self.items
        if len(wires) > MAX_PLANNING_QUBITS:
            raise TooLargeError(
                f"x is a circuit on {len(wires)} qubits; the limit for finding its vector is {MAX_PLANNING_QUBITS}. "
                "Use run, with min_overlap if you amplify."
            )
        return rows_of_items(self.items, wires)[:, :dimension]


def read_vectors(
    name: str, x: object, dimension: int, *, takes_batch: bool = True
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Unit rows, their norms, and whether ``x`` is a batch."""
    array = read_numbers(name, x).values
    if array.shape[-1:] == (1,) and (array.ndim == 3 or (array.shape == (dimension, 1) and dimension > 1)):
        array = array[..., 0]
    if array.ndim not in (1, 2) or array.shape[-1] != dimension:
        raise ValueError(
            f"{name} must have {dimension} amplitudes, but has shape {array.shape}. Pass shape ({dimension},)"
            + (f", or (B, {dimension}) for a batch." if takes_batch else ".")
        )
    if array.ndim == 2 and not takes_batch:
        raise ValueError(f"{name} is a batch of {len(array)} vectors. Pass one vector or one circuit.")
    rows, norms = split_norms(np.atleast_2d(array))
    if not norms.all():
        which = f"{name}[{norms.argmin()}]" if array.ndim == 2 else name
        raise ValueError(f"{which} is all zeros, which no circuit can prepare. Pass a nonzero vector.")
    return rows, norms, array.ndim == 2


def _require_within(name: str, touched: Wires, wires: Wires) -> None:
    if stray := without(touched, wires):
        raise ValueError(
            f"{name} acts on {stray.tolist()}, outside the plan's input_wires {wires.tolist()}. "
            "Move it there with qml.map_wires."
        )


def read_preparation(name: str, circuit: CircuitLike, wires: Wires) -> Composite:
    """A circuit that prepares an input from |0…0⟩."""
    op = read_circuit(name, circuit)
    _require_within(name, op.wires, wires)
    dequeue(circuit)
    return constant(op)


def read_one_input(name: str, value: InputLike, wires: Wires, dimension: int) -> np.ndarray | Composite:
    """One unit vector, or one circuit, which may be a list of gates."""
    if is_circuit(value) or is_circuit_list(value):
        return read_preparation(name, value, wires)
    return read_vectors(name, value, dimension, takes_batch=False)[0][0]


def read_preparations(name: str, value: InputLike, wires: Wires, dimension: int) -> tuple[Items, bool]:
    """One input or a batch, and whether it is a batch. Unlike a run, this takes a list of gates for one circuit."""
    if is_circuit_list(value) and all(isinstance(gate, Operator) for gate in cast(Sequence[object], value)):
        value = unqueued(QuantumScript)(value)
    inputs = read_inputs(value, None, wires, dimension, name)
    return inputs.items, inputs.batched


def _read_density_matrices(value: object, dimension: int) -> Inputs:
    numbers = read_numbers("density_matrix", value)
    shape = numbers.values.shape
    if len(shape) not in (2, 3) or shape[-2:] != (dimension, dimension):
        raise ValueError(
            f"density_matrix must be {dimension} by {dimension}, but has shape {shape}. "
            f"Pass shape ({dimension}, {dimension}), or (B, {dimension}, {dimension}) for a batch."
        )
    if len(shape) == 3 and (factored := factored_density_matrices(numbers)) is not None:
        weights, rows = factored
        return Inputs(rows[weights > 0], weights, None, True)
    mixtures = [
        split_density_matrix(
            f"density_matrix[{place}]" if len(shape) == 3 else "density_matrix",
            numbers._replace(values=matrix),
            remedy="Divide it by its trace.",
        )
        for place, matrix in enumerate(numbers.values.reshape(-1, dimension, dimension))
    ]
    rank = max(len(weights) for weights, _ in mixtures)
    weights = np.stack([padded(weights, rank) for weights, _ in mixtures])
    return Inputs(np.concatenate([rows for _, rows in mixtures]), weights, None, len(shape) == 3)


def read_inputs(x: InputLike | None, density_matrix: object, wires: Wires, dimension: int, name: str = "x") -> Inputs:
    """Validate the input of a run, which must be exactly one of ``x`` and ``density_matrix``."""
    if (x is None) == (density_matrix is None):
        given = "neither was" if x is None else "both were"
        raise ValueError(f"The input is x or density_matrix, but {given} given. Pass one of them.")
    if x is None:
        return _read_density_matrices(density_matrix, dimension)
    batched = is_circuit_list(x) or (isinstance(x, list | tuple) and any(map(is_circuit_list, x[:1])))
    if batched or is_circuit(x):
        dequeue(x)
        listed: Any = x if batched else [x if isinstance(x, Composite) else operators_of(name, x)]
        if not batched and isinstance(listed[0], list) and (count := batch_size(name, listed[0])) is not None:
            if not count:
                raise ValueError(f"{name} is a batch of no circuits. Pass at least one input.")
            return Inputs(Broadcast(name, listed[0], count, wires), np.ones((count, 1)), np.ones(count), True)
        circuits = [read_preparation(name, circuit, wires) for circuit in listed]
        return Inputs(circuits, np.ones((len(circuits), 1)), np.ones(len(circuits)), batched)
    rows, norms, batched = read_vectors(name, x, dimension)
    return Inputs(rows, np.ones((len(rows), 1)), norms, batched)
