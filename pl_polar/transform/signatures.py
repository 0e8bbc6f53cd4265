"""Knowing an operator again in a later call. PennyLane's own hash rounds angles and leaves out parts of arrays."""

from collections.abc import Hashable, Sequence
from numbers import Number

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.ops.base.frozen import digest_of
from pl_polar.validation.tensors import is_tensor

_WRAPPERS = qml.ops.Adjoint, qml.ops.Controlled, qml.ops.Pow  # their data are those of what they wrap
_PLAIN = Number, np.bool_, str, Wires, range, type(None)


class _UnknownError(Exception):
    """The operator may hold something that its signature would not show."""


def _of_value(value: object, has_free: bool) -> Hashable:
    if isinstance(value, _PLAIN):
        return type(value).__name__, value
    if isinstance(value, list | tuple):
        return tuple(_of_value(part, has_free) for part in value)
    if isinstance(value, np.ndarray) and not is_tensor(value) and not value.dtype.hasobject:
        return digest_of(value)
    if isinstance(value, Operator) and not has_free:
        return _form(value, False), _of_value(value.data, False)
    raise _UnknownError


def _form(op: Operator, has_free: bool) -> Hashable:
    if not type(op).__module__.startswith("pennylane."):
        raise _UnknownError
    settings = [
        (name, _form(value, has_free) if name == "base" and isinstance(op, _WRAPPERS) else _of_value(value, has_free))
        for name, value in op.hyperparameters.items()
    ]
    operands = (_of_value(part, has_free) for part in getattr(op, "operands", ()))
    return type(op).__module__, type(op).__qualname__, op.wires.labels, *settings, *operands


def signature(op: Operator, free: Sequence[bool]) -> Hashable | None:
    """All that makes the operator, but for the values of its ``free`` parameters; or ``None`` if we cannot be sure."""
    try:
        data = (None if is_free else _of_value(datum, False) for datum, is_free in zip(op.data, free, strict=True))
        return _form(op, any(free)), *data
    except _UnknownError:
        return None
