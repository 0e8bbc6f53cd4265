"""Tensors that are read as constants. A gradient through one would be wrong, so asking for it raises an error.

Autograd and JAX trace a value only when they need its derivative, so the reading itself raises. Torch marks its tensors
beforehand, so they are collected, and join the circuit through an angle of 0 whose backward pass raises.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple, NoReturn

from pl_polar.validation.tensors import Context, Tensor, is_differentiated, is_torch

DETACH = "To hold it fixed on purpose, detach it first, as qml.math.detach does."
USE_QSVT = (
    f"{DETACH} To train it, use pl_polar.nn, or give circuits to pgm, procrustes or lowdin with method='qsvt', or a "
    "BlockEncoding to polar."
)


class Constant(NamedTuple):
    tensor: Tensor
    refusal: str
    may_be_carried: bool
    """Whether the reading does no harm if the plan's operator also holds the tensor itself."""


class Constants(tuple[Constant, ...]):
    def __reduce__(self) -> tuple[type, tuple[()]]:
        return tuple, ()  # a pickled copy of a tensor could pass no gradient to the original anyway


_COLLECTED: ContextVar[list[Constant] | None] = ContextVar("constants", default=None)


def _differentiated(value: object) -> Iterator[Tensor]:
    if isinstance(value, list | tuple):
        yield from (tensor for item in value for tensor in _differentiated(item))
    elif is_differentiated(value):
        yield value


def read_as_constant(name: str, value: object, remedy: str = USE_QSVT, *, may_be_carried: bool = False) -> None:
    """Call this wherever the numbers of a tensor, or of nested lists of them, are taken out of their library."""
    collected = _COLLECTED.get()
    for tensor in _differentiated(value):
        refusal = f"{name} is being differentiated or traced, but is read as a constant here. {remedy}"
        if not is_torch(tensor) and not (may_be_carried and collected is not None):
            raise TypeError(refusal)
        if collected is not None:
            collected.append(Constant(tensor, refusal, may_be_carried))


@contextmanager
def collecting_constants() -> Iterator[list[Constant]]:
    collected: list[Constant] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


def lost_constants(collected: list[Constant], carried: tuple[object, ...] = ()) -> Constants:
    """Those whose gradient an operator with the ``carried`` tensors would miss. Only torch's can wait for that."""
    held = set(map(id, carried))
    lost = [constant for constant in collected if not (constant.may_be_carried and id(constant.tensor) in held)]
    lost.sort(key=lambda constant: constant.may_be_carried)  # the other refusals have the more specific remedies
    for constant in lost:
        if not is_torch(constant.tensor):
            raise TypeError(constant.refusal)
    return Constants(lost)


@cache
def _refusing_function() -> Any:
    import torch

    class Refuse(torch.autograd.Function):
        generate_vmap_rule = True

        @staticmethod
        def forward(refusal: str, *tensors: torch.Tensor) -> torch.Tensor:
            return torch.zeros((), dtype=torch.float64)

        @staticmethod
        def setup_context(ctx: Context, inputs: tuple[object, ...], output: torch.Tensor) -> None:
            ctx.refusal = inputs[0]

        @staticmethod
        def backward(ctx: Context, *_: object) -> NoReturn:
            raise TypeError(ctx.refusal)

        jvp = backward

    return Refuse


def refusing_zero(constants: tuple[Constant, ...]) -> Tensor:
    """A torch tensor of 0 that raises when it is differentiated in any of the constants; or ``None`` if none can be."""
    tensors = {id(each.tensor): each.tensor for each in constants if is_differentiated(each.tensor)}
    return _refusing_function().apply(constants[0].refusal, *tensors.values()) if tensors else None
