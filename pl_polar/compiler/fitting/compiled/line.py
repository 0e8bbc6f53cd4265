"""Running a contraction along a line, forward for its value and backward for its environments.

``fitting.along_line`` writes the contraction as a table of steps. Each step multiplies one axis of the *boundary*, a
flat array in ``memory``, by a small matrix from the flat array ``matrices``.
"""

import math

import numpy as np
from numba import types

from pl_polar.compiler.fitting.budget import LANES
from pl_polar.compiler.fitting.compiled.jit import INTEGER_TABLE, REALS, STACK, helper, kernel, whole
from pl_polar.compiler.fitting.compiled.lanes import add_overlap, add_scaled, load, store, summed, zeros

# The columns of a step: the boundary has shape (OUTER, COLUMNS, INNER) at SOURCE, and (OUTER, ROWS, INNER) at TARGET.
OUTER, ROWS, COLUMNS, INNER, MATRIX_AT, ADJOINT, GATE, SOURCE, TARGET = range(9)
_FLAT = types.complex128[::1]


@helper
def _multiply(
    target: np.ndarray, left: np.ndarray, right: np.ndarray, outer: int, rows: int, depth: int, width: int
) -> None:
    """``target[k] = left @ right[k]`` for k below ``outer``. Four rows are found at once; the last may be repeated."""
    for layer in range(outer):
        source, place = layer * depth * width, layer * rows * width
        for a in range(0, rows, 4):
            b = a + 1 if a + 1 < rows else a
            c = a + 2 if a + 2 < rows else a
            d = a + 3 if a + 3 < rows else a
            for column in range(0, width, LANES):
                first = second = third = fourth = zeros()
                for inner in range(depth):
                    lanes = load(right, source + inner * width + column)
                    first = add_scaled(first, left[np.uint64(a * depth + inner)], lanes)
                    second = add_scaled(second, left[np.uint64(b * depth + inner)], lanes)
                    third = add_scaled(third, left[np.uint64(c * depth + inner)], lanes)
                    fourth = add_scaled(fourth, left[np.uint64(d * depth + inner)], lanes)
                store(target, place + a * width + column, first)
                store(target, place + b * width + column, second)
                store(target, place + c * width + column, third)
                store(target, place + d * width + column, fourth)


@helper
def _step(
    target: np.ndarray, matrix: np.ndarray, source: np.ndarray, outer: int, rows: int, columns: int, inner: int
) -> None:
    """A step on the last axis has ``inner`` equal to 1, and stores its matrix transposed."""
    if inner == 1:
        _multiply(target, source, matrix, whole(1), outer, columns, rows)
    else:
        _multiply(target, matrix, source, outer, rows, columns, inner)


@helper
def _rescale(boundary: np.ndarray, size: int, factor: float) -> None:
    for index in range(0, size, LANES):
        store(boundary, index, add_scaled(zeros(), complex(factor), load(boundary, index)))


@helper
def _fill_environment(
    found: np.ndarray, back: np.ndarray, source: np.ndarray, outer: int, size: int, inner: int
) -> None:
    """For a gate of size 2 or 4."""
    for row in range(0, size, 2):
        for column in range(0, size, 2):
            top_left = top_right = low_left = low_right = zeros()
            for layer in range(outer):
                ours, theirs = (layer * size + row) * inner, (layer * size + column) * inner
                for at in range(0, inner, LANES):
                    top, low = load(back, ours + at), load(back, ours + inner + at)
                    left, right = load(source, theirs + at), load(source, theirs + inner + at)
                    top_left, top_right = add_overlap(top_left, top, left), add_overlap(top_right, top, right)
                    low_left, low_right = add_overlap(low_left, low, left), add_overlap(low_right, low, right)
            found[row, column], found[row, column + 1] = summed(top_left), summed(top_right)
            found[row + 1, column], found[row + 1, column + 1] = summed(low_left), summed(low_right)


@kernel(types.complex128(INTEGER_TABLE, _FLAT, _FLAT, REALS))
def contract(steps: np.ndarray, matrices: np.ndarray, memory: np.ndarray, scales: np.ndarray) -> complex:
    """The overlap's logarithm. The boundary is rescaled where it gets tiny, by the factors left in ``scales``."""
    store(memory, 0, zeros())
    memory[0], logarithm = 1, 0.0
    for place in range(len(steps)):
        step, scales[place] = steps[place], 1.0
        target, size = memory[step[TARGET] :], step[OUTER] * step[ROWS] * step[INNER]
        _step(
            target,
            matrices[step[MATRIX_AT] :],
            memory[step[SOURCE] :],
            step[OUTER],
            step[ROWS],
            step[COLUMNS],
            step[INNER],
        )
        if step[GATE] >= 0 and step[ROWS] == 2:
            squares = zeros()
            for index in range(0, size, LANES):
                squares = add_overlap(squares, load(target, index), load(target, index))
            norm = math.sqrt(summed(squares).real)
            if 0 < norm < 1e-20:
                scales[place], logarithm = 1 / norm, logarithm + math.log(norm)
                _rescale(target, size, 1 / norm)
    last = memory[steps[-1, TARGET]]
    square = last.real * last.real + last.imag * last.imag
    return complex(logarithm + math.log(square) / 2 if square > 0 else -np.inf, math.atan2(last.imag, last.real))


@kernel(types.none(INTEGER_TABLE, _FLAT, _FLAT, REALS, _FLAT, _FLAT, STACK))
def pull_back(
    steps: np.ndarray,
    matrices: np.ndarray,
    memory: np.ndarray,
    scales: np.ndarray,
    back: np.ndarray,
    spare: np.ndarray,
    found: np.ndarray,
) -> None:
    """After :func:`contract`, find for each gate's matrix M the E for which the logarithm changes by Tr(E†·dM)."""
    store(back, 0, zeros())
    last = memory[steps[-1, TARGET]]
    back[0] = last * (1 / (last.real * last.real + last.imag * last.imag))
    for place in range(len(steps) - 1, -1, -1):
        step = steps[place]
        if scales[place] != 1:
            _rescale(back, step[OUTER] * step[ROWS] * step[INNER], scales[place])
        if step[GATE] >= 0:
            _fill_environment(found[step[GATE]], back, memory[step[SOURCE] :], step[OUTER], step[ROWS], step[INNER])
        _step(spare, matrices[step[ADJOINT] :], back, step[OUTER], step[COLUMNS], step[ROWS], step[INNER])
        back, spare = spare, back
