"""Checks on the tensors of a matrix product state."""

from collections.abc import Sequence

import numpy as np

from pl_polar.validation.arrays import read_numbers

_SHAPES = "Pass tensors of shape (left bond, 2, right bond). The first and the last may lack the axis of size 1."


def is_tensor_list(value: object) -> bool:
    """Whether ``value`` lists the tensors of a matrix product state, and not the amplitudes of a vector."""
    if isinstance(value, np.ndarray):
        return value.ndim == 4 or (value.dtype.kind == "O" and is_tensor_list(list(value)))
    return isinstance(value, list | tuple) and any(
        len(getattr(item, "shape", ())) > 1 or (isinstance(item, list | tuple) and any(map(np.iterable, item)))
        for item in value[:2]
    )


def read_tensors(name: str, value: Sequence[object]) -> tuple[list[np.ndarray], float]:
    """The tensors in shape (left, 2, right), and the rounding of their entries."""
    numbers = [read_numbers(f"{name}[{place}]", item) for place, item in enumerate(value)]
    tensors: list[np.ndarray] = []
    for place, (given, _) in enumerate(numbers):
        is_first, is_last, tensor = place == 0, place == len(numbers) - 1, given
        tensor = tensor[None] if is_first and tensor.ndim < 3 and len(np.atleast_1d(tensor)) == 2 else tensor
        tensor = tensor[..., None] if is_last and tensor.ndim == 2 else tensor
        if tensor.ndim != 3 or tensor.shape[1] != 2:
            raise ValueError(f"{name}[{place}] has shape {given.shape}, which is no tensor of a qubit. {_SHAPES}")
        left = tensors[-1].shape[2] if tensors else 1
        if len(tensor) != left or (is_last and tensor.shape[2] != 1):
            wanted = f"({left}, 2, {1 if is_last else 'any'})"
            raise ValueError(f"{name}[{place}] has shape {given.shape}, but its bonds must fit {wanted}. {_SHAPES}")
        tensors.append(tensor)
    return tensors, max(each.rounding for each in numbers)
