"""The kernels under autograd, and under no interface."""

from collections.abc import Callable, Sequence

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, defvjp_argnums, primitive
from pennylane.typing import TensorLike

from pl_polar.devices.autodiff.kernel import Kernel, apply_numpy
from pl_polar.validation.tensors import is_differentiated

apply_constant = primitive(apply_numpy)
defvjp(apply_constant, lambda _, __, op, axes: lambda g: anp.conj(apply_constant(anp.conj(g), op.adjoint(), axes)))


@primitive
def apply_trained(kernel: Kernel, state: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return kernel.forward(state, angles)


def _trained_vjp(
    numbers: Sequence[int], _: object, arguments: Sequence[TensorLike], __: object
) -> Callable[..., object]:
    kernel, state, angles = arguments

    def vjp(cotangent: TensorLike) -> list[TensorLike]:
        if is_differentiated([cotangent, state, angles]):  # a second derivative
            return [autograd.make_vjp(kernel.by_gates, number - 1)(state, angles)[0](cotangent) for number in numbers]
        before, slopes = kernel.transposed(cotangent, state, angles)
        return [slopes if number == 2 else before if np.iscomplexobj(state) else before.real for number in numbers]

    return vjp


defvjp_argnums(apply_trained, _trained_vjp)
