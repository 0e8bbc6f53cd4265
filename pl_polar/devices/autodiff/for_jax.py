"""The kernels under JAX, as callbacks, so that ``jax.jit`` has nothing to compile for them."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from pennylane.typing import TensorLike

from pl_polar.devices.autodiff.kernel import Kernel, apply_numpy
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.simulation.kernels import Axes
from pl_polar.validation.tensors import is_differentiated


def _called_back(
    function: Callable[..., Sequence[np.ndarray]], like: Sequence[TensorLike], *arrays: TensorLike
) -> TensorLike:
    kinds = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in like]

    def on_host(*values: TensorLike) -> list[np.ndarray]:
        return [part.astype(kind.dtype) for part, kind in zip(function(*map(np.asarray, values)), kinds, strict=True)]

    if not any(map(is_differentiated, arrays)):
        return list(map(jnp.asarray, on_host(*arrays)))
    return jax.pure_callback(on_host, kinds, *arrays, vmap_method="sequential")


def _constant(state: TensorLike, *, op: Composite, axes: tuple[int, ...]) -> TensorLike:
    return _called_back(lambda array: [apply_numpy(array, op, dict(zip(op.wires, axes, strict=True)))], [state], state)[
        0
    ]


def _transposed(cotangent: TensorLike, _: object, *, op: Composite, axes: tuple[int, ...]) -> list[TensorLike]:
    return [_UNITARY.bind(cotangent.conj(), op=unqueued(op.adjoint)(), axes=axes).conj()]


def _batched(states: Sequence[TensorLike], dims: Sequence[int], **fields: object) -> tuple[TensorLike, int]:
    return _UNITARY.bind(jnp.moveaxis(states[0], dims[0], -1), **fields), states[0].ndim - 1


_UNITARY = Primitive("pl_polar_unitary")  # linear, so it has derivatives of every mode and order
_UNITARY.def_impl(_constant)
_UNITARY.def_abstract_eval(lambda state, **_: state)
mlir.register_lowering(_UNITARY, mlir.lower_fun(_constant, multiple_results=False))
ad.deflinear2(_UNITARY, _transposed)
batching.primitive_batchers[_UNITARY] = _batched


def apply_constant(state: TensorLike, op: Composite, axes: Axes) -> TensorLike:
    return _UNITARY.bind(jnp.asarray(state, complex), op=op, axes=tuple(axes[wire] for wire in op.wires))


def _with_jvp(quick: Callable[..., TensorLike], plain: Callable[..., TensorLike]) -> Callable[..., TensorLike]:
    function = jax.custom_jvp(quick)
    function.defjvp(partial(jax.jvp, plain))
    return function


def apply_trained(kernel: Kernel, state: TensorLike, angles: TensorLike) -> TensorLike:
    forward = _with_jvp(
        lambda x, t: _called_back(lambda *values: [kernel.forward(*values)], [x], x, t)[0], kernel.by_gates
    )
    backward = _with_jvp(
        lambda g, x, t: tuple(_called_back(kernel.transposed, [x, t], g, x, t)),
        lambda g, x, t: jax.vjp(kernel.by_gates, x, t)[1](g),
    )
    function = jax.custom_vjp(lambda x, t: forward(x, t))
    function.defvjp(lambda x, t: (forward(x, t), (x, t)), lambda saved, g: backward(g, *saved))
    return function(jnp.asarray(state, complex), jnp.asarray(angles))
