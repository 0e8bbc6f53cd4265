"""Four neighbouring complex numbers as one value, which the processor's vector instructions work on at once.

A gate reads and writes four places of one array, and the compiler will not vectorise such a loop by itself. So these
few operations are written in LLVM's own terms. They are portable: LLVM splits a vector that is too wide.
"""

from collections.abc import Callable, Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, register_model

from pl_polar.compiler.fitting.budget import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), 2 * LANES)  # real and imaginary parts in turn
_PLACES = range(2 * LANES)
_FUSED = ("contract",)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: object) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: BaseContext, builder: ir.IRBuilder, kind: object, array: object, index: object) -> ir.Value:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _picked(builder: ir.IRBuilder, vector: ir.Value, places: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def _filled(builder: ir.IRBuilder, number: object) -> ir.Value:
    first = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.Constant(ir.IntType(32), 0))
    return _picked(builder, first, [0 for _ in _PLACES])


def _times_i(builder: ir.IRBuilder, vector: object, sign: float) -> ir.Value:
    signs = ir.Constant(_VECTOR, [sign if place % 2 else -sign for place in _PLACES])
    return builder.fmul(_picked(builder, vector, [place ^ 1 for place in _PLACES]), signs)


def _plus_product(builder: ir.IRBuilder, total: object, first: object, second: object) -> ir.Value:
    return builder.fadd(total, builder.fmul(first, second, flags=_FUSED), flags=_FUSED)


@intrinsic
def load(_: object, array: types.Array, index: object) -> tuple[Signature, Callable[..., ir.Value]]:
    """The lanes that start at ``index`` of a contiguous complex array, counted as if the array were flat."""

    def write(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _LANES(array, types.int64), write


@intrinsic
def store(_: object, array: types.Array, index: object, lanes: object) -> tuple[Signature, Callable[..., ir.Value]]:
    def write(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _LANES), write


@intrinsic
def zeros(_: object) -> tuple[Signature, Callable[..., ir.Value]]:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [-0.0 for _ in _PLACES])  # adding -0.0 compiles to nothing


@intrinsic
def add_scaled(_: object, total: object, factor: object, lanes: object) -> tuple[Signature, Callable[..., ir.Value]]:
    """``total + factor * lanes``, for a complex number ``factor``."""

    def write(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        real, imaginary = (_filled(builder, builder.extract_value(values[1], part)) for part in (0, 1))
        partial = _plus_product(builder, values[0], real, values[2])
        return _plus_product(builder, partial, imaginary, _times_i(builder, values[2], 1.0))

    return _LANES(_LANES, types.complex128, _LANES), write


@intrinsic
def add_overlap(_: object, total: object, ket: object, bra: object) -> tuple[Signature, Callable[..., ir.Value]]:
    """``total + ket * conj(bra)``, lane by lane."""

    def write(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        real, imaginary = (_picked(builder, values[2], [place & ~1 | part for place in _PLACES]) for part in (0, 1))
        partial = _plus_product(builder, values[0], real, values[1])
        return _plus_product(builder, partial, imaginary, _times_i(builder, values[1], -1.0))

    return _LANES(_LANES, _LANES, _LANES), write


@intrinsic
def summed(_: object, lanes: object) -> tuple[Signature, Callable[..., ir.Value]]:
    """The sum of the lanes, as a complex number."""

    def write(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        vector, width = values[0], LANES
        while width > 1:
            vector = builder.fadd(*(_picked(builder, vector, list(range(at, at + width))) for at in (0, width)))
            width //= 2
        result = context.make_complex(builder, types.complex128)
        result.real, result.imag = (builder.extract_element(vector, ir.Constant(ir.IntType(32), k)) for k in (0, 1))
        return result._getvalue()

    return types.complex128(_LANES), write
