"""Factorisations of small matrices by Jacobi's rotations, which at these sizes are quicker than LAPACK."""

import math

import numpy as np
from numba import types

from pl_polar.compiler.fitting.compiled.jit import INTEGER, REAL, helper, kernel

_MOST_ROUNDS = 20  # six are usual
_ORTHOGONAL = 1e-30  # the squared cosine at which two rows count as orthogonal
_STEERING = 1e-14  # the same for eigenvectors that only choose a search's next guess


@helper
def row_overlap(rows: np.ndarray, first: int, second: int, length: int) -> complex:
    total = 0j
    for column in range(length):
        total += rows[first, column] * rows[second, column].conjugate()
    return total


@helper
def _rotation(a: float, b: float, square: float) -> tuple[float, float]:
    """The least rotation that diagonalises [[a, c], [c*, b]], where |c|² is given: its cosine, and its sine / c."""
    half = (b - a) / 2
    slope = 1 / (half + math.copysign(math.sqrt(half * half + square), half))
    cosine = 1 / math.sqrt(1 + slope * slope * square)
    return cosine, slope * cosine


@helper
def make_polar(rows: np.ndarray, count: int, length: int, negligible: float) -> float:
    """Replace ``rows[:count, :length]`` by its polar factor, and return its trace norm.

    Squared singular values below ``negligible`` times their sum are dropped. ``rows`` needs ``count`` more columns and
    one more row, as room to work in.
    """
    floor = 1e-300
    for row in range(count):
        floor += negligible * row_overlap(rows, row, row, length).real
        for column in range(count):  # these columns record the rotations
            rows[row, length + column] = 1.0 if row == column else 0.0
    for _ in range(_MOST_ROUNDS):
        is_orthogonal = True
        for first in range(count):
            for second in range(first + 1, count):
                a, b = row_overlap(rows, first, first, length).real, row_overlap(rows, second, second, length).real
                link = row_overlap(rows, first, second, length)
                square = link.real * link.real + link.imag * link.imag
                if a < floor or b < floor or square <= _ORTHOGONAL * a * b:
                    continue
                cosine, sine_per_link = _rotation(a, b, square)
                is_orthogonal, sine = False, link * sine_per_link
                for column in range(length + count):
                    x, y = rows[first, column], rows[second, column]
                    rows[first, column] = cosine * x - sine * y
                    rows[second, column] = cosine * y + sine.conjugate() * x
        if is_orthogonal:
            break
    norm = 0.0
    for row in range(count):
        square = row_overlap(rows, row, row, length).real
        inverse = 1 / math.sqrt(square) if square >= floor else 0.0
        norm += square * inverse
        for column in range(length):
            rows[row, column] *= inverse
    for column in range(length):  # undo the rotations
        for row in range(count):
            rows[count, row] = rows[row, column]
        for row in range(count):
            total = 0j
            for other in range(count):
                total += rows[other, length + row].conjugate() * rows[count, other]
            rows[row, column] = total
    return norm


@kernel(types.none(REAL[:, :, ::1], REAL[:, :, ::1], INTEGER))
def project_on_top(matrices: np.ndarray, axes: np.ndarray, rank: int) -> None:
    """Replace each real symmetric matrix by the projector on its top ``rank`` eigenvectors.

    The rows of ``axes`` are orthonormal guesses at each matrix's eigenvectors, and are replaced by those.
    """
    size = matrices.shape[1]
    images, values = np.empty((size, size)), np.empty(size)  # row k is the matrix times axis k; and its eigenvalue
    for place in range(len(matrices)):
        matrix, own, scale = matrices[place], axes[place], 1e-300
        for axis in range(size):
            values[axis] = 0
            for row in range(size):
                images[axis, row] = 0
                for column in range(size):
                    images[axis, row] += matrix[row, column] * own[axis, column]
                values[axis] += images[axis, row] * own[axis, row]
                scale += images[axis, row] ** 2
        for _ in range(_MOST_ROUNDS):
            is_diagonal = True
            for first in range(size):
                for second in range(first + 1, size):
                    link = 0.0
                    for row in range(size):
                        link += images[first, row] * own[second, row]
                    if link * link > _STEERING * scale:
                        cosine, sine = _rotation(values[first], values[second], link * link)
                        is_diagonal, sine = False, sine * link
                        values[first] -= link * sine / cosine
                        values[second] += link * sine / cosine
                        for rows in (images, own):
                            for row in range(size):
                                x, y = rows[first, row], rows[second, row]
                                rows[first, row], rows[second, row] = cosine * x - sine * y, cosine * y + sine * x
            if is_diagonal:
                break
        for row in range(size):
            for column in range(size):
                matrix[row, column] = 0
        for _ in range(rank):
            top = 0
            for axis in range(size):
                top = axis if values[axis] > values[top] else top
            values[top] = -np.inf
            for row in range(size):
                for column in range(size):
                    matrix[row, column] += own[top, row] * own[top, column]
