"""Reading the user's channels and codes."""

import math
import reprlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.operation import Channel, Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.kraus import independent, stacked
from pl_polar.linalg.tall_polar import tall_polar
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import read_wires
from pl_polar.ops.oracles.foreign import (
    dequeue,
    is_circuit,
    is_circuit_list,
    operators_of,
    rounding_in,
)
from pl_polar.ops.oracles.lowering import IDLE, as_constant, checked_unitary
from pl_polar.plans.given_states import system_register
from pl_polar.validation.arrays import ArrayLike, Numbers, read_numbers
from pl_polar.validation.constants import DETACH, read_as_constant
from pl_polar.validation.limits import MAX_CHANNEL_QUBITS, MAX_KRAUS_ENTRIES, TooLargeError
from pl_polar.validation.qiskit_objects import is_qiskits, qiskit_kraus

ChannelLike: TypeAlias = ArrayLike | Operator | Sequence[Operator]

_FEW_ENTRIES = 2**15
_ONLY_ROUNDING = 1e-12
_LARGEST_LOST_ROUNDING = 1e-10  # PennyLane's thermal relaxation misses the identity by up to 1e-11
_QISKITS_ROUNDING = 1e-9  # it perturbs a Choi matrix by 1e-10 before it takes the eigenvectors


class GivenChannel(NamedTuple):
    kraus: np.ndarray
    """Independent operators, after the code's isometry if there is a code."""
    wires: Wires | None
    """The input's wires, if the user has named them."""


def _require_size(name: str, count: int, rows: int, columns: int) -> None:
    if (qubits := (max(rows, columns) - 1).bit_length()) > MAX_CHANNEL_QUBITS:
        raise TooLargeError(
            f"{name} acts on {qubits} qubits; the limit is {MAX_CHANNEL_QUBITS}. Plan independent parts of the channel "
            "one at a time."
        )
    if count * rows * columns > MAX_KRAUS_ENTRIES:
        raise TooLargeError(
            f"{name} needs {count:,} Kraus operators of shape ({rows:,}, {columns:,}); the limit is "
            f"{MAX_KRAUS_ENTRIES:,} entries in all. Plan independent parts of the channel one at a time or, for a "
            "recovery, pass a code with few codewords."
        )


def _within_identity(name: str, given: Numbers) -> np.ndarray:
    """The operators, with each eigenvalue of Σ K†K that is 1 but for rounding made 1."""
    if (largest := np.abs(given.values).max()) > 1e100:  # the products would overflow
        raise ValueError(
            f"{name} is no channel: Σ K†K must be at most the identity, but an entry of K is {largest:.3g}. Rescale it."
        )
    values, vectors = np.linalg.eigh(dagger(stack := stacked(given.values)) @ stack)
    if values[-1] > 1 + given.tolerance:
        raise ValueError(
            f"{name} is no channel: Σ K†K must be at most the identity, but has the eigenvalue {values[-1]:.9g}. If "
            f"that is rounding, divide every operator by {np.sqrt(values[-1]):.12g}."
        )
    if values[-1] < _ONLY_ROUNDING:
        raise ValueError(f"{name} is all zeros, so it would never succeed. Pass a nonzero Kraus operator.")
    is_one = values > 1 - max(_LARGEST_LOST_ROUNDING, 16 * given.rounding)
    if np.abs(values[is_one] - 1).max(initial=0) < _ONLY_ROUNDING / 10:
        return given.values + 0j
    return given.values @ ((vectors / np.sqrt(np.where(is_one, values, 1))) @ dagger(vectors)) + 0j


def _other_forms(shape: tuple[int, ...]) -> str:
    if len(shape) == 4 and 2 in shape[:2]:
        return (
            "If these are the left and the right matrices of each term, a channel has equal ones, so pass the left "
            "ones alone."
        )
    if len(shape) == 2 and all(size > 1 and math.isqrt(size) ** 2 == size for size in shape):
        return (
            "If it is one Kraus operator K, pass [K]. If it is a superoperator S that acts on rho.ravel(), in d "
            "dimensions, set w, v = np.linalg.eigh(S.reshape(d, d, d, d).swapaxes(1, 2).reshape(d * d, -1)), and pass "
            "(v * w.clip(0) ** 0.5).T.reshape(-1, d, d). In Qiskit's conventions, pass SuperOp(S) or Choi(S)."
        )
    return "For one Kraus operator K, pass [K]."


def _read_operators(name: str, value: TensorLike) -> Numbers:
    if is_qiskits(value):
        _require_size(name, *(kraus := qiskit_kraus(name, value)).shape)
        return Numbers(kraus, _QISKITS_ROUNDING)
    is_listed = isinstance(value, list | tuple) and len(value) > 0
    items = [read_numbers(f"{name}[{k}]", item) for k, item in enumerate(value)] if is_listed else []
    for place, item in enumerate(items):
        if item.values.shape != items[0].values.shape:
            raise ValueError(
                f"{name}[{place}] has shape {item.values.shape}, but {name}[0] has shape {items[0].values.shape}. "
                "Pass Kraus operators of one shape, (outputs, inputs)."
            )
    given = (
        Numbers(np.array([item.values for item in items]), max(item.rounding for item in items))
        if items
        else read_numbers(name, value)
    )
    if given.values.ndim != 3:
        raise ValueError(
            f"{name} has shape {given.values.shape}, but must have shape (count, outputs, inputs). "
            f"{_other_forms(given.values.shape)}"
        )
    _require_size(name, *given.values.shape)
    return given


def read_code(code: ArrayLike) -> Numbers:
    """The code's isometry, with one codeword per column."""
    given = read_numbers("code", code)
    if (words := given.values).ndim != 2:
        raise ValueError(
            f"code has shape {words.shape}, but must have one codeword per row. Pass shape (words, 2**qubits)."
        )
    errors = np.abs((overlaps := words.conj() @ words.T) - np.eye(len(words)))
    if errors.max() > given.tolerance:
        j, k = np.unravel_index(errors.argmax(), errors.shape)
        overlap = f"the overlap of rows {j} and {k} is {np.real_if_close(overlaps[j, k]):.6g}"
        fault = f"row {j} has the norm {np.linalg.norm(words[j]):.6g}" if j == k else overlap
        raise ValueError(
            f"code must have orthonormal rows, but {fault}. "
            "Pass one codeword per row, each divided by its norm. plp.lowdin orthogonalises them."
        )
    return given._replace(values=words.T + 0j if errors.max() < _ONLY_ROUNDING / 10 else tall_polar(words.T + 0j))


def _encoder(name: str, code: Numbers | None, size: int) -> np.ndarray:
    if code is not None and len(code.values) != size:
        raise ValueError(
            f"code has codewords of {len(code.values)} amplitudes, but {name} takes {size}. Pass codewords of that "
            f"length or, in a list of channels, add qml.Identity on each wire that has no noise."
        )
    return np.eye(size, dtype=complex) if code is None else code.values


def _step(name: str, op: Operator, rounding: float) -> np.ndarray:
    if op.batch_size is not None or isinstance(op, qml.operation.StatePrepBase):
        raise ValueError(
            f"{name} holds {reprlib.repr(op)}, which is no single channel or gate. Pass channels and gates, with no "
            f"batch."
        )
    read_as_constant(f"{name}'s {op.name}", op.data, f"{DETACH} To train it, apply it yourself on default.mixed.")
    if isinstance(op := as_constant(name, op), Channel):
        if (kraus := np.array(op.kraus_matrices())).shape[1:] != (2 ** len(op.wires),) * 2:
            raise ValueError(f"{name} holds {op.name}, which does not act on qubits. Pass its kraus_matrices().")
        return _within_identity(f"{name}'s {op.name}", Numbers(kraus, rounding))
    return checked_unitary(name, op, rounding)[None]


def _steps(ops: Sequence[Operator]) -> Iterator[Operator]:
    """The channels and gates, with each template that has no matrix as its gates."""
    for op in ops:
        is_template = op.has_decomposition and not op.has_matrix and not isinstance(op, qml.operation.StatePrepBase)
        if is_template and op.batch_size is None:
            yield from _steps(op.decomposition())
        elif op.name not in {*IDLE, "GlobalPhase"}:
            yield op


@unqueued
def _of_operators(name: str, ops: list[Operator], code: Numbers | None, wire_order: WiresLike) -> GivenChannel:
    """Each step acts on its own wires of the operators so far, which are compressed when they grow many."""
    wires, rounding = system_register(Wires.all_wires([op.wires for op in ops]), [], wire_order), rounding_in([ops])
    _require_size(name, 1, 2 ** len(wires), 1)
    kraus = _encoder(name, code, 2 ** len(wires))[None]
    for op in _steps(ops):
        step, axes = _step(name, op, rounding), [1 + place for place in wires.indices(op.wires)]
        _require_size(name, len(kraus) * len(step), *kraus.shape[1:])
        tensor = np.moveaxis(kraus.reshape(len(kraus), *[2] * len(wires), -1), axes, range(1, len(axes) + 1))
        products = step @ tensor.reshape(len(kraus), 1, step.shape[2], -1)
        products = np.moveaxis(products.reshape(-1, *tensor.shape[1:]), range(1, len(axes) + 1), axes)
        products = products.reshape(-1, *kraus.shape[1:])
        kraus = independent(products) if len(step) > 1 and products.size > _FEW_ENTRIES else products
    return GivenChannel(independent(kraus) if len(kraus) > 1 else kraus, wires)


def _listed(name: str, value: TensorLike | ChannelLike) -> list[Operator]:
    items = qml.tape.make_qscript(value)().operations if callable(value) else value
    items = items if isinstance(items, list | tuple | qml.tape.QuantumScript) else [items]
    if any(isinstance(item, qml.ops.MidMeasure | qml.ops.MeasurementValue | qml.ops.Conditional) for item in items):
        raise ValueError(
            f"{name} measures in mid-circuit, but must hold only channels and gates. For a measurement that nobody "
            f"reads, use qml.PhaseFlip(0.5, wire). For a reset, use qml.ResetError(1, 0, wire)."
        )
    return operators_of(name, items)


def read_channel(name: str, value: ChannelLike, wire_order: WiresLike, code: ArrayLike | None = None) -> GivenChannel:
    words = None if code is None else read_code(code)
    if is_circuit(value) or is_circuit_list(value):
        dequeue(value)
        return _of_operators(name, _listed(name, value), words, wire_order)
    kraus = _within_identity(name, _read_operators(name, value))
    if not (kraus := kraus @ _encoder(name, words, kraus.shape[2])).any():
        raise ValueError(f"{name} takes every codeword of code to 0, so nothing could be recovered. Pass another code.")
    wires = None if wire_order is None else read_wires("wire_order", wire_order)
    return GivenChannel(independent(kraus), wires)
