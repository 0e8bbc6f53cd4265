"""Reading tensors while keeping their gradients and their precision."""

from collections.abc import Callable, Iterator

import numpy as np
import torch

from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.validation.arrays import as_rows, read_numbers
from pl_polar.validation.tensors import Context


def _levels(tensor: torch.Tensor) -> Iterator[torch.Tensor]:
    """The tensor, and what each ``torch.func`` transform wraps."""
    yield tensor
    while torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        yield (tensor := torch._C._functorch.get_unwrapped(tensor))


def is_hidden(*tensors: torch.Tensor) -> bool:
    """Whether there is no one value to read: on the meta device, or under ``torch.func.vmap``."""
    return any(each.is_meta or torch._C._functorch.is_batchedtensor(each) for top in tensors for each in _levels(top))


def anywhere(mask: torch.Tensor) -> bool:
    """``mask.any()`` for a check, which must also pass under ``vmap`` and on the meta device."""
    return not mask.is_meta and bool([*_levels(mask)][-1].any())


def are_equal(first: torch.Tensor, second: torch.Tensor) -> bool:
    """Whether two tensors are known to have the same values, dtype and place."""
    is_comparable = (first.dtype, first.device) == (second.dtype, second.device) and not is_hidden(first, second)
    return is_comparable and torch.equal(first.detach(), second.detach())


def as_tensor(name: str, value: object) -> torch.Tensor:
    """A finite floating tensor. Floating tensors pass as they are; other data is copied, in its own precision."""
    if isinstance(value, list | tuple) and value and all(isinstance(row, torch.Tensor) for row in value):
        if len({row.shape for row in value}) > 1:
            read_numbers(name, value)  # it names the lengths
        value = torch.stack(list(value))
    if isinstance(value, np.ndarray) and not value.size and value.dtype.kind in "biufc":
        value = torch.tensor(value)
    if not isinstance(value, torch.Tensor):
        values, rounding = read_numbers(name, value)
        tensor = torch.tensor(values.copy())
        return with_precision(tensor, torch.float32) if rounding > DOUBLE_ROUNDING else tensor
    if value.layout != torch.strided:
        read_numbers(name, value)  # it checks the size
        value = value.to_dense()
    if anywhere(value.detach() * 0):  # only NaN and inf give anything but 0
        read_numbers(name, [*_levels(value)][-1])  # it names the place
    return value if value.is_floating_point() or value.is_complex() else value.to(torch.get_default_dtype())


def with_precision(tensor: torch.Tensor, like: torch.dtype) -> torch.Tensor:
    """``tensor``, real or complex as it is, in the precision of the dtype ``like``."""
    real = like.to_real()
    return tensor.to(torch.promote_types(real, torch.complex64) if tensor.is_complex() else real)


def read_rows(name: str, value: object) -> torch.Tensor:
    """A tensor with one state per row."""
    rows = as_rows(name, as_tensor(name, value))
    if not rows.numel():
        raise ValueError(f"{name} is empty: its shape is {tuple(rows.shape)}. Pass at least one state.")
    return rows


def read_batch(name: str, value: object, dimension: int) -> torch.Tensor:
    """A tensor whose last axis has ``dimension`` entries."""
    tensor = as_tensor(name, value)
    if tensor.shape[-1:] != (dimension,):
        raise ValueError(
            f"{name} must have {dimension} entries a row, but has shape {tuple(tensor.shape)}. "
            f"Pass shape (B, {dimension})."
        )
    return tensor


def home_of(*values: object) -> torch.device:
    """Where a result belongs: on the card of the first tensor that is on one, and otherwise on the CPU."""
    devices = (value.device for value in values if isinstance(value, torch.Tensor))
    return next((device for device in devices if device.type != "cpu"), torch.device("cpu"))


def place_of(*values: object) -> torch.device:
    """Where to compute with these values. That is their home, unless it is Apple's card, which has no float64."""
    home = home_of(*values)
    return torch.device("cpu") if home.type == "mps" else home


def as_complex128(tensor: torch.Tensor, place: torch.device | None = None) -> torch.Tensor:
    """In the one dtype that all arithmetic here uses, and in ``place`` if that is given."""
    return tensor.to(place or place_of(tensor)).to(torch.complex128)


def with_gradient_of(value: torch.Tensor, stand_in: torch.Tensor) -> torch.Tensor:
    """Exactly ``value``, with the gradient of ``stand_in`` added to its own."""
    return value + (stand_in - stand_in.detach())


def unit_rows(name: str, rows: torch.Tensor, place: torch.device | None = None) -> torch.Tensor:
    """The rows in double precision, each divided by its norm."""
    if anywhere(zeros := ~(rows != 0).any(dim=-1)):
        which = f"A row of {name}" if is_hidden(rows) else f"{name}[{int(zeros.flatten().nonzero()[0])}]"
        raise ValueError(
            f"{which} is all zeros, which has no amplitude encoding. Remove it, or append a constant feature."
        )
    rows = as_complex128(rows, place)
    scaled = rows / rows.detach().abs().amax(dim=-1, keepdim=True)
    return scaled / squared(scaled).sum(dim=-1, keepdim=True).sqrt()


def squared(amplitudes: torch.Tensor) -> torch.Tensor:
    """|z|², whose second derivative ``abs`` would lose at 0."""
    return (amplitudes * amplitudes.conj()).real


class _OnValues(torch.autograd.Function):
    @staticmethod
    def forward(function: Callable[[np.ndarray], np.ndarray], rows: torch.Tensor) -> torch.Tensor:
        return torch.tensor(function(rows.numpy(force=True)), device=rows.device)

    @staticmethod
    def setup_context(ctx: Context, inputs: object, output: torch.Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def vmap(info: Context, dims: tuple[None, int], function: object, rows: torch.Tensor) -> tuple[torch.Tensor, int]:
        rows = rows.movedim(dims[1], 0)
        return _OnValues.apply(function, rows.flatten(0, 1)).unflatten(0, rows.shape[:2]), 0


def on_values(function: Callable[[np.ndarray], np.ndarray], rows: torch.Tensor) -> torch.Tensor:
    """A NumPy function from rows to rows, with no gradient, under any ``torch.func`` transform."""
    return _OnValues.apply(function, rows.detach())


def keeping_kind(move: Callable[[torch.Tensor], torch.Tensor]) -> Callable[[torch.Tensor], torch.Tensor]:
    """Make ``.to(torch.float32)`` change a complex tensor's precision. Torch would discard its imaginary part."""

    def wrapper(tensor: torch.Tensor) -> torch.Tensor:
        if not tensor.is_complex():
            return move(tensor)
        moved = move(torch.view_as_real(tensor.resolve_conj()))
        if moved.is_complex():
            return move(tensor)
        if moved.dtype in (torch.float32, torch.float64):
            return torch.view_as_complex(moved)
        return tensor.to(moved.device, torch.complex64)

    return wrapper
