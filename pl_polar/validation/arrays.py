"""Reading the user's arrays, whatever library made them, without changing them."""

import math
import reprlib
import sys
from collections.abc import Sized
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import numpy.typing as npt
import scipy.sparse

from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.validation.constants import read_as_constant
from pl_polar.validation.limits import MAX_MATRIX_ENTRIES, TooLargeError, require_memory
from pl_polar.validation.qiskit_objects import is_qiskits, qiskit_array
from pl_polar.validation.tensors import Tensor, detached, is_torch, rounding_of_dtype

ArrayLike: TypeAlias = npt.ArrayLike
"""Numbers, nested lists, NumPy arrays, sparse matrices, and tensors of torch, JAX or PennyLane."""
_Rows = TypeVar("_Rows", bound=Any)  # an array or a tensor


class Numbers(NamedTuple):
    """Finite values in double precision, and the relative rounding of the dtype that they came in."""

    values: np.ndarray
    rounding: float

    @property
    def tolerance(self) -> float:
        """How far rounding alone can move a norm, a sum or a trace from 1."""
        return max(1e-11, (4 if self.rounding > 1e-4 else 16) * self.rounding)


def _require_densifiable(name: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_MATRIX_ENTRIES:
        raise TooLargeError(
            f"{name} is sparse with shape {shape}, and would be made dense; the limit is "
            f"{MAX_MATRIX_ENTRIES:,} entries. Pass a circuit for it instead, with sigma_min."
        )


def _to_numpy(name: str, value: Tensor, roundings: list[float]) -> Tensor:
    """Convert tensors at any depth of nested lists, noting the rounding of each."""
    if isinstance(value, list | tuple):
        return [item if type(item) in (int, float, complex) else _to_numpy(name, item, roundings) for item in value]
    read_as_constant(name, value)
    if is_torch(value):
        if value.layout != sys.modules["torch"].strided:
            _require_densifiable(name, tuple(value.shape))
            value = value.to_dense()
        roundings.append(rounding_of_dtype(value))
        return detached(value)
    if is_qiskits(value):
        value = qiskit_array(name, value)
    if callable(getattr(value, "full", None)) and hasattr(value, "dims"):  # QuTiP's Qobj
        value = value.full().conj().T if getattr(value, "isbra", False) else value.full()
    if scipy.sparse.issparse(value):
        _require_densifiable(name, value.shape)
        value = value.toarray()
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has {np.ma.count_masked(value)} masked entries. Fill them with .filled().")
    array = np.asarray(value)
    if array.dtype.kind == "O" and array.ndim:
        return _to_numpy(name, array.tolist(), roundings)
    roundings.append(rounding_of_dtype(array))
    return array.astype(float) if array.dtype.name == "bfloat16" else array


def read_numbers(name: str, value: object) -> Numbers:
    """Any array-like as finite doubles. The result may share memory with ``value``: do not write to it."""
    roundings = [DOUBLE_ROUNDING]
    nested = _to_numpy(name, value, roundings)
    try:
        array = np.asarray(nested)
    except ValueError:
        lengths = [len(row) if isinstance(row, list) else np.size(row) for row in nested]
        raise ValueError(
            f"{name} is ragged: its rows have lengths {reprlib.repr(lengths)}. "
            "Give every row the same shape, padding with zeros if need be."
        ) from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, but is {reprlib.repr(value)}. Pass an array of numbers.")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}. Pass at least one number.")
    # A plan holds the data, its singular vectors and its angles, and needs room to find them.
    require_memory(64 * array.size, f"{name}, of shape {array.shape},", "Pass less data, or circuits for it.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if not (finite := np.isfinite(array)).all():
        place = tuple(np.argwhere(~finite)[0].tolist())
        raise ValueError(
            f"{name} must be finite, but holds {array[place]} at {list(place)}. Remove or replace NaN and inf."
        )
    return Numbers(array, max(roundings))


def read_matrix(name: str, value: object) -> Numbers:
    """A two-dimensional array that is not all zeros."""
    matrix, rounding = read_numbers(name, value)
    if matrix.ndim == 3 and matrix.shape[2] == 1:
        matrix = matrix[..., 0]
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}. Reshape it to (rows, columns).")
    if not matrix.any():
        raise ValueError(
            f"{name} is all zeros (shape {matrix.shape}), so it has no polar factor. Pass a nonzero matrix."
        )
    return Numbers(matrix, rounding)


def as_rows(name: str, array: _Rows) -> _Rows:
    """An array or a tensor in shape ``(r, N)``, from that, from one vector or from ``(N, 1)`` columns."""
    if array.ndim == 3 and array.shape[2] == 1:
        return array[..., 0]
    if array.ndim == 3 and array.shape[1] == array.shape[2]:
        raise ValueError(
            f"{name} has shape {tuple(array.shape)}, as density matrices have, but must hold pure states, one per row. "
            "For outputs that were measured, pass the shots to plp.learn."
        )
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must hold one state per row, but has shape {tuple(array.shape)}. Reshape it to (r, N)."
        )
    return array if array.ndim == 2 else array[None]


def require_pairs(inputs: Sized, outputs: Sized) -> None:
    """Refuse inputs and outputs whose numbers differ."""
    if len(inputs) != len(outputs):
        raise ValueError(
            f"outputs must hold one state for each of the {len(inputs)} inputs, but holds {len(outputs)}. "
            "Pass one pair per row. A flat list of gates is read as one state per gate, so write one circuit as "
            "[gates]."
        )


def read_weights(name: str, value: object, count: int) -> Numbers:
    """One non-negative number for each of ``count`` states, not all zero."""
    weights, rounding = read_numbers(name, value)
    if weights.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"{name} must hold one number for each of the {count} states, but has shape {weights.shape}. "
            f"Pass {count} numbers."
        )
    weights = weights.ravel()
    if (bad := np.flatnonzero((weights.imag != 0) | (weights.real < 0))).size:
        raise ValueError(
            f"{name} must be real and not negative, but {name}[{bad[0]}] is {weights[bad[0]]:g}. Pass 0 or more."
        )
    if not weights.any():
        raise ValueError(f"{name} are all 0. Make at least one weight larger than zero.")
    return Numbers(weights.real.copy(), rounding)
