"""Sweeps over the angles of many circuits of one layout, side by side in the processor's vector lanes.

Every gate is a rotation in some planes of a real vector. An overlap is a·cos + b·sin in each half angle, so the best
angle has a closed form. No lane's arithmetic touches another's, so a row's result does not depend on its neighbours.
"""

import operator
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

from pl_polar.compiler.fitting.budget import ROW_LANES
from pl_polar.compiler.fitting.compiled.jit import INTEGER, helper, kernel

_VECTOR = ir.VectorType(ir.FloatType(), ROW_LANES)
_Typed = tuple[Signature, Callable[..., ir.Value]]


class _FloatsType(types.Type):
    pass


_FLOATS = _FloatsType("floats")


@register_model(_FloatsType)
class _FloatsModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: object) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: BaseContext, builder: ir.IRBuilder, kind: object, array: object, row: object) -> ir.Value:
    return builder.gep(
        builder.bitcast(context.make_array(kind)(context, builder, array).data, _VECTOR.as_pointer()), [row]
    )


@intrinsic
def _get(_: object, array: types.Array, row: object) -> _Typed:
    def write(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _FLOATS(array, types.int64), write


@intrinsic
def _put(_: object, array: types.Array, row: object, floats: object) -> _Typed:
    def write(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.int64, _FLOATS), write


@intrinsic
def _all(_: object, number: object) -> _Typed:
    def write(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        first = builder.insert_element(ir.Constant(_VECTOR, None), values[0], ir.Constant(ir.IntType(32), 0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), ROW_LANES), None))

    return _FLOATS(types.float32), write


@intrinsic
def _root(_: object, floats: object) -> _Typed:
    def write(context: BaseContext, builder: ir.IRBuilder, _: object, values: Sequence[ir.Value]) -> ir.Value:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{ROW_LANES}f32"), values)

    return _FLOATS(_FLOATS), write


def _define(symbol: Callable[..., object], instruction: str) -> None:
    @intrinsic
    def lanewise(_: object, first: object, second: object) -> _Typed:
        return _FLOATS(_FLOATS, _FLOATS), lambda _, builder, __, values: getattr(builder, instruction)(
            *values, flags=("contract",)
        )

    overload(symbol, strict=False)(lambda a, b: (lambda a, b: lanewise(a, b)) if a == b == _FLOATS else None)


for _symbol, _instruction in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _define(_symbol, _instruction)


@helper
def _unit(x: ir.Value, y: ir.Value) -> tuple[ir.Value, ir.Value]:
    x = x + _all(1e-18)  # so that the direction of 0 is no turn
    scale = _all(1) / _root(x * x + y * y + _all(1e-37))
    return x * scale, y * scale


@helper
def _rotate(state: np.ndarray, planes: np.ndarray, cosine: ir.Value, sine: ir.Value) -> None:
    for plane in range(len(planes)):
        first, second = planes[plane, 0], planes[plane, 1]
        x, y = _get(state, first), _get(state, second)
        _put(state, first, cosine * x - sine * y)
        _put(state, second, sine * x + cosine * y)


@helper
def _overlap(bra: np.ndarray, ket: np.ndarray) -> ir.Value:
    total = _all(0)
    for row in range(len(ket)):
        total = total + _get(bra, row) * _get(ket, row)
    return total


@helper
def _sweep(planes: np.ndarray, turns: np.ndarray, bra: np.ndarray, ket: np.ndarray, way: int) -> None:
    """Carry both vectors past every gate, forward or backward, and turn each gate half again as far as is best."""
    count, sign, value = len(planes), _all(way), _overlap(bra, ket)
    for step in range(count):
        gate = step if way > 0 else count - 1 - step
        own, cosine, sine, rising, falling = (
            planes[gate],
            _get(turns, 2 * gate),
            sign * _get(turns, 2 * gate + 1),
            _all(0),
            _all(0),
        )
        for plane in range(len(own)):
            first, second = own[plane, 0], own[plane, 1]
            x, y = _get(bra, first), _get(bra, second)
            rising, falling = rising + y * _get(ket, first), falling + x * _get(ket, second)
            _put(bra, first, cosine * x - sine * y)
            _put(bra, second, sine * x + cosine * y)
        slope = rising - falling
        best_x, best_y = _unit(value, slope)
        half_x, half_y = _unit(_all(1.000001) + best_x, best_y)
        x, y = best_x * half_x - best_y * half_y, best_x * half_y + best_y * half_x
        value = value * x + slope * y
        cosine, sine = _unit(cosine * x - sine * y, sine * x + cosine * y)
        _rotate(ket, own, cosine, sine)
        _put(turns, 2 * gate, cosine)
        _put(turns, 2 * gate + 1, sign * sine)


_STACK = types.float32[:, :, ::1]


@kernel(types.none(types.int32[:, :, ::1], _STACK, _STACK, INTEGER, types.float32[:, ::1]))
def sweep_rows(planes: np.ndarray, targets: np.ndarray, turns: np.ndarray, rounds: int, overlaps: np.ndarray) -> None:
    """Sweep each batch there and back that many times, and fill in its overlaps. Every array's last axis is the lanes.

    ``planes[gate]`` lists pairs of entries. ``turns[batch]`` has the cosine and the sine of each gate's half angle.
    """
    bra, ket = np.empty_like(targets[0]), np.empty_like(targets[0])
    for batch in range(len(targets)):
        own = turns[batch]
        for row in range(len(bra)):
            _put(bra, row, _get(targets[batch], row))
        for gate in range(len(planes) - 1, -1, -1):
            _rotate(bra, planes[gate], _get(own, 2 * gate), _all(0) - _get(own, 2 * gate + 1))
        for _ in range(rounds):
            for row in range(len(ket)):
                _put(ket, row, _all(row == 0))
            _sweep(planes, own, bra, ket, 1)
            for row in range(len(bra)):
                _put(bra, row, _get(targets[batch], row))
            _sweep(planes, own, ket, bra, -1)  # backward, the two vectors change their roles
        _put(overlaps, batch, _get(bra, 0))
