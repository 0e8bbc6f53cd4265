"""The kernels under torch, ``torch.func`` included."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from pennylane.typing import TensorLike
from torch import Tensor

from pl_polar.devices.autodiff.kernel import Kernel, apply_numpy
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.simulation.kernels import Axes
from pl_polar.validation.tensors import Context, forward_mode_of


def _on_numpy(function: Callable[..., Sequence[np.ndarray] | np.ndarray], *tensors: Tensor) -> tuple[Tensor, ...]:
    found = function(*(tensor.numpy(force=True) for tensor in tensors))
    return tuple(
        torch.from_numpy(part).to(tensors[0].device) for part in (found if isinstance(found, tuple) else [found])
    )


class _Rule(NamedTuple):
    """A function written both for NumPy arrays and in torch's operations. ``pullback`` is a quick backward pass."""

    quick: Callable[..., Sequence[np.ndarray] | np.ndarray]
    plain: Callable[..., tuple[Tensor, ...]]
    pullback: Callable[..., tuple[Tensor, ...]] | None = None

    def backward(self, cotangents: Sequence[Tensor], *tensors: Tensor) -> tuple[Tensor, ...]:
        return torch.func.vjp(self.plain, *tensors)[1](tuple(cotangents))


class _Apply(torch.autograd.Function):
    @staticmethod
    def forward(rule: Callable[[], _Rule], *tensors: Tensor) -> tuple[Tensor, ...]:
        return _on_numpy(rule().quick, *tensors)

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        ctx.rule, ctx.kinds = inputs[0](), [(part.shape, part.dtype) for part in output]
        ctx.save_for_backward(*inputs[1:])
        ctx.save_for_forward(*inputs[1:])

    @staticmethod
    def backward(ctx: Context, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        return None, *(ctx.rule.pullback or ctx.rule.backward)(cotangents, *ctx.saved_tensors)

    @staticmethod
    def jvp(ctx: Context, _: None, *tangents: Tensor) -> tuple[Tensor, ...]:
        """The backward pass is linear in the cotangents, and its own backward pass is the forward derivative."""
        with forward_mode_of(ctx) as saved:
            zeros = tuple(torch.zeros(shape, dtype=dtype, device=saved[0].device) for shape, dtype in ctx.kinds)
            backward = ctx.rule.pullback if len(saved) == 1 else ctx.rule.backward
            return torch.func.vjp(lambda cotangents: backward(cotangents, *saved), zeros)[1](tangents)[0]

    @staticmethod
    def vmap(info: Context, dims: tuple[int | None, ...], rule: object, *tensors: Tensor) -> tuple[object, ...]:
        pairs = list(zip(tensors, dims[1:], strict=True))
        each = [
            _Apply.apply(rule, *(tensor if dim is None else tensor.select(dim, k) for tensor, dim in pairs))
            for k in range(info.batch_size)
        ]
        return tuple(map(torch.stack, zip(*each, strict=True))), (0,) * len(each[0])


def _run(rule: _Rule, *tensors: Tensor, level: int | None = None) -> tuple[Tensor, ...]:
    if any(map(torch._C._functorch.is_legacy_batchedtensor, tensors)):
        return _run_each(rule, tensors, _vectorising_depth() if level is None else level)
    return _Apply.apply(lambda: rule, *tensors)  # torch.func would take a tuple apart


def _vectorising_depth() -> int:
    torch._C._vmapmode_increment_nesting()
    return torch._C._vmapmode_decrement_nesting()


def _run_each(rule: _Rule, tensors: Sequence[Tensor], level: int) -> tuple[Tensor, ...]:
    """``vectorize=True`` of ``torch.autograd.functional`` has its own batches, which ask no ``vmap`` method."""
    size = max(len(torch._remove_batch_dim(tensor, level, 0, 0)) for tensor in tensors)
    if not size:
        return _run(rule, *tensors, level=level - 1)
    batches = [torch._remove_batch_dim(tensor, level, size, 0) for tensor in tensors]
    each = [_run(rule, *(batch[place] for batch in batches), level=level - 1) for place in range(size)]
    return tuple(torch._add_batch_dim(torch.stack(parts), 0, level) for parts in zip(*each, strict=True))


def apply_constant(state: TensorLike, op: Composite, axes: Axes) -> Tensor:
    """A constant unitary, whose backward pass is its adjoint."""
    rule = _Rule(
        lambda array: apply_numpy(array, op, axes),
        lambda tensor: (apply_constant(tensor, op, axes),),
        lambda cotangents, _: (apply_constant(cotangents[0], unqueued(op.adjoint)(), axes),),
    )
    return _run(rule, torch.as_tensor(state).to(torch.complex128))[0]


def apply_trained(kernel: Kernel, state: TensorLike, angles: TensorLike) -> Tensor:
    forward = _Rule(kernel.forward, lambda *tensors: (kernel.by_gates(*tensors),))
    backward = _Rule(kernel.backward, lambda cotangent, *tensors: forward.backward([cotangent], *tensors))
    rule = forward._replace(pullback=lambda cotangents, *tensors: _run(backward, *cotangents, *tensors))
    state = torch.as_tensor(state).to(torch.complex128)
    return _run(rule, state, torch.as_tensor(angles).to(state.device))[0]
