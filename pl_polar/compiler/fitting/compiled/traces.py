"""The partial traces of a stack of operators over each single qubit, for the spread that synthesis lowers."""

import numpy as np
from numba import types

from pl_polar.compiler.fitting.compiled.jit import REAL_TABLE, kernel

_OPERATORS = types.complex64[:, :, ::1]


@kernel(types.none(_OPERATORS, REAL_TABLE))
def squared_partial_traces(operators: np.ndarray, squares: np.ndarray) -> None:
    """Entry (k, q) becomes the squared norm of operator k's partial trace over qubit q."""
    size = operators.shape[1]
    for place in range(len(operators)):
        for qubit in range(squares.shape[1]):
            bit, total = size >> (qubit + 1), 0.0
            for half_row in range(size // 2):
                row, row_total = half_row + (half_row & -bit), np.float32(0)
                low, high = operators[place, row], operators[place, row + bit]
                for half_column in range(size // 2):
                    column = np.uint64(half_column + (half_column & -bit))
                    entry = low[column] + high[column + np.uint64(bit)]
                    row_total += entry.real * entry.real + entry.imag * entry.imag
                total += float(row_total)
            squares[place, qubit] = total


@kernel(types.none(_OPERATORS, REAL_TABLE, _OPERATORS))
def add_partial_traces(operators: np.ndarray, factors: np.ndarray, sums: np.ndarray) -> None:
    """Add to ``sums[k]`` each partial trace of operator k, times ``factors[k, q]`` and the identity on its qubit q."""
    size = operators.shape[1]
    for place in range(len(operators)):
        for qubit in range(factors.shape[1]):
            bit, factor = size >> (qubit + 1), np.float32(factors[place, qubit])
            for half_row in range(size // 2):
                row = half_row + (half_row & -bit)
                low, high = operators[place, row], operators[place, row + bit]
                low_sums, high_sums = sums[place, row], sums[place, row + bit]
                for half_column in range(size // 2):
                    column = np.uint64(half_column + (half_column & -bit))
                    entry = low[column] + high[column + np.uint64(bit)]
                    entry = np.complex64(complex(factor * entry.real, factor * entry.imag))
                    low_sums[column] += entry
                    high_sums[column + np.uint64(bit)] += entry
