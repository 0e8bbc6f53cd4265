"""Telling tensors that carry a derivative from constants, without importing their libraries."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NoReturn, TypeAlias

import numpy as np

Tensor: TypeAlias = Any
"""An array of any library. This file imports none of them."""
Context: TypeAlias = Any
"""What torch hands to a custom function, which keeps its own attributes there."""


def is_torch(value: object) -> bool:
    return (torch := sys.modules.get("torch")) is not None and isinstance(value, torch.Tensor)


def _is_jax_tracer(value: object) -> bool:
    return (jax := sys.modules.get("jax")) is not None and isinstance(value, jax.core.Tracer)


def _is_transformed(tensor: Tensor) -> bool:
    """Whether a torch tensor has a tangent, or belongs to a ``torch.func`` transform."""
    torch = sys.modules["torch"]
    if torch._C._functorch.is_functorch_wrapped_tensor(tensor):
        return True
    return tensor.layout == torch.strided and torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None


def is_tensor(value: object) -> bool:
    """Whether ``value`` belongs to torch, JAX or autograd, with or without a gradient."""
    jax = sys.modules.get("jax")
    return (
        hasattr(value, "requires_grad")
        or type(value).__name__ == "ArrayBox"
        or bool(jax and isinstance(value, jax.Array))
    )


def is_trainable(value: Tensor) -> bool:
    """Whether a derivative may be asked for, now or later."""
    if is_torch(value):
        return value.requires_grad or _is_transformed(value)
    return getattr(value, "requires_grad", False) or is_differentiated(value)


def is_differentiated(value: Tensor) -> bool:
    """Whether reading ``value`` as a constant would lose a derivative that is being recorded now."""
    if isinstance(value, list | tuple):
        return any(map(is_differentiated, value))
    if is_torch(value):
        return (value.requires_grad and sys.modules["torch"].is_grad_enabled()) or _is_transformed(value)
    return type(value).__name__ == "ArrayBox" or _is_jax_tracer(value)


def is_jax_float(value: Tensor) -> bool:
    """Whether ``value`` is a JAX array of a kind that can be trained. JAX does not mark those that are."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array) and jax.numpy.issubdtype(value.dtype, jax.numpy.inexact)


def has_value(value: Tensor) -> bool:
    """Whether the tensor's value is known, which it is not under ``jax.jit`` and ``jax.vmap``."""
    return not _is_jax_tracer(value) or value.to_concrete_value() is not None


@cache
def _peek() -> Any:
    """``torch.func`` hands plain tensors to a custom function alone."""
    import torch

    class Peek(torch.autograd.Function):
        @staticmethod
        def forward(tensor: torch.Tensor, keep: Callable[[np.ndarray], None]) -> torch.Tensor:
            keep(tensor.numpy(force=True))
            return torch.zeros(())

        @staticmethod
        def setup_context(ctx: Context, inputs: object, output: torch.Tensor) -> None:
            ctx.mark_non_differentiable(output)

        @staticmethod
        def jvp(ctx: object, *tangents: object) -> None:
            return None

        @staticmethod
        def vmap(*_: object) -> NoReturn:
            raise ValueError(
                "torch.func.vmap hides the values that a circuit is planned from or run on. "
                "Pass the batch as a leading axis, or use pl_polar.nn's functions or qdevice=None."
            )

    return Peek


def detached(value: Tensor) -> np.ndarray:
    """The present value as a NumPy array, which may share its memory. Torch's floats come in double precision."""
    if is_torch(value):
        torch = sys.modules["torch"]
        if value.is_floating_point() or value.is_complex():
            value = value.to(torch.complex128 if value.is_complex() else torch.float64)
        if not torch._C._functorch.is_functorch_wrapped_tensor(value):
            with torch._C._DisableFuncTorch():  # a transform would wrap even this constant
                return value.numpy(force=True)
        found: list[np.ndarray] = []
        _peek().apply(value, found.append)
        return found[0]
    while type(value).__name__ == "ArrayBox":
        value = value._value
    return np.asarray(value.to_concrete_value() if _is_jax_tracer(value) else value)


def rounding_of_dtype(value: Tensor) -> float:
    """The epsilon of a tensor's floats; 0 for exact types."""
    if is_torch(value):
        return sys.modules["torch"].finfo(value.dtype).eps if value.is_floating_point() or value.is_complex() else 0
    dtype = np.dtype(value.dtype)
    if dtype.name == "bfloat16":  # JAX's, which NumPy does not know
        return 2.0**-7
    return float(np.finfo(dtype).eps) if dtype.kind in "fc" else 0


@contextmanager
def forward_mode_of(context: Context) -> Iterator[list[Tensor]]:
    """The saved tensors, inside a torch function's ``jvp``. Torch would let a second forward derivative be 0."""
    forward_ad = sys.modules["torch"].autograd.forward_ad
    with forward_ad._set_fwd_grad_enabled(True):
        yield [forward_ad.unpack_dual(tensor).primal for tensor in context.saved_tensors]
