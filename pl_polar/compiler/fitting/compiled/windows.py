"""Running the light cone of one window, scoring the window, and finding the environments of the cone's gates.

Row k of ``steps`` holds a gate's number, the two bits of the state that it acts on, and how many bits are in use by
then. Bit 0 is the least significant. ``places`` are the window's bits, the most significant first.
"""

import math

import numpy as np
from numba import types

from pl_polar.compiler.fitting.budget import LANES
from pl_polar.compiler.fitting.compiled.jit import (
    FLAG,
    INTEGER,
    INTEGER_TABLE,
    INTEGERS,
    MATRIX,
    REAL,
    REAL_TABLE,
    REALS,
    STACK,
    helper,
    kernel,
    whole,
)
from pl_polar.compiler.fitting.compiled.lanes import add_overlap, load, store, zeros
from pl_polar.compiler.fitting.compiled.passes import apply, copy_into, fill_adjoint, fill_environment


@helper
def _clear(array: np.ndarray) -> None:
    for index in range(0, array.size, LANES):
        store(array, index, zeros())


@helper
def _outcomes(places: np.ndarray, rows: int) -> np.ndarray:
    """What the window reads in each row."""
    found = np.zeros(rows, np.int64)
    for row in range(rows):
        for place in places:
            found[row] = 2 * found[row] + (row >> place & 1)
    return found


@helper
def _do(gates: np.ndarray, step: np.ndarray, width: int, site: np.ndarray, state: np.ndarray) -> None:
    site[0], site[1] = width - 1 - step[1], width - 1 - step[2]
    apply(gates[step[0]], site, state)


@helper
def _undo(
    gates: np.ndarray,
    step: np.ndarray,
    width: int,
    site: np.ndarray,
    state: np.ndarray,
    back: np.ndarray,
    spare: np.ndarray,
    found: np.ndarray,
) -> None:
    site[0], site[1] = width - 1 - step[1], width - 1 - step[2]
    fill_adjoint(spare[0], gates[step[0]])
    apply(spare[0], site, state)
    fill_environment(spare[1], site, back, state)
    apply(spare[0], site, back)
    for row in range(4):
        for column in range(4):
            found[step[0], row, column] += spare[1, row, column]


@kernel(REAL(STACK, INTEGER_TABLE, INTEGERS, INTEGER, MATRIX, INTEGERS, STACK, REALS, FLAG, STACK))
def match_densities(
    gates: np.ndarray,
    steps: np.ndarray,
    places: np.ndarray,
    width: int,
    inputs: np.ndarray,
    owners: np.ndarray,
    wanted: np.ndarray,
    weights: np.ndarray,
    keeps_output: bool,
    found: np.ndarray,
) -> float:
    """Minus the weighted squared distances of the window's density matrices from the ``wanted`` ones.

    Column k of ``inputs`` is a part of the input ``owners[k]``. With ``keeps_output``, the environments are those of
    the overlap with the present output.
    """
    state, back, site, spare = (
        np.empty_like(inputs),
        np.empty_like(inputs),
        np.empty(2, np.int64),
        np.empty((2, 4, 4), np.complex128),
    )
    copy_into(state, inputs)
    for step in steps:
        _do(gates, step, width, site, state)
    (rows, columns), size = inputs.shape, wanted.shape[1]
    offsets, outcomes = np.zeros(size, np.int64), _outcomes(places, rows)
    for row in range(rows - 1, -1, -1):
        offsets[outcomes[row]] = row
    sums, gaps, value = np.zeros((size * size, columns), np.complex128), wanted.copy(), 0.0
    for row in range(rows):
        for other in range(size):
            first, second, to = (
                row * columns,
                (row - offsets[outcomes[row]] + offsets[other]) * columns,
                (outcomes[row] * size + other) * columns,
            )
            for lane in range(0, columns, LANES):
                store(
                    sums,
                    to + lane,
                    add_overlap(load(sums, to + lane), load(state, first + lane), load(state, second + lane)),
                )
    for entry in range(size * size):
        for column in range(columns):
            gaps[owners[column], entry // size, entry % size] -= sums[entry, column]
        for owner in range(len(wanted)):
            gap = gaps[owner, entry // size, entry % size]
            value -= weights[owner] * (gap.real**2 + gap.imag**2)
        for column in range(columns):
            gap = (
                (entry // size == entry % size) + 0j
                if keeps_output
                else 4 * gaps[owners[column], entry // size, entry % size]
            )
            sums[entry, column] = weights[owners[column]] * gap.conjugate()
    for row in range(rows):
        for lane in range(0, columns, LANES):
            total = zeros()
            for other in range(size):
                source = (row - offsets[outcomes[row]] + offsets[other]) * columns
                total = add_overlap(
                    total, load(state, source + lane), load(sums, (outcomes[row] * size + other) * columns + lane)
                )
            store(back, row * columns + lane, total)
    for place in range(len(steps) - 1, -1, -1):
        _undo(gates, steps[place], width, site, state, back, spare, found)
    return value


@helper
def _turn(state: np.ndarray, bit: int, turns: np.ndarray, row: int) -> None:
    """Apply to one bit a gate of each column's own. Four rows of ``turns`` hold its conjugated entries."""
    columns = state.shape[1]
    stride = columns << bit
    for lane in range(0, columns, LANES):
        at = row * columns + lane
        a, b, c, d = (
            load(turns, at),
            load(turns, at + columns),
            load(turns, at + 2 * columns),
            load(turns, at + 3 * columns),
        )
        for start in range(lane, state.size, 2 * stride):
            for index in range(start, start + stride, columns):
                low, high = load(state, index), load(state, index + stride)
                store(state, index, add_overlap(add_overlap(zeros(), low, a), high, b))
                store(state, index + stride, add_overlap(add_overlap(zeros(), low, c), high, d))


@helper
def _misread(odds: np.ndarray, flips: np.ndarray, is_backward: bool) -> None:
    """Apply each qubit's pair (P(1|0), P(0|1)) to the rows, or else the transpose of that map."""
    for qubit in range(len(flips)):
        stride, (up, down) = len(odds) >> (qubit + 1), flips[qubit]
        to_low, to_high = (up, down) if is_backward else (down, up)
        for row in range(len(odds)):
            for column in range(0 if row & stride else odds.shape[1]):
                low, high = odds[row, column], odds[row + stride, column]
                odds[row, column], odds[row + stride, column] = (
                    (1 - up) * low + to_low * high,
                    to_high * low + (1 - down) * high,
                )


_REAL_STACK = types.float64[:, :, ::1]


@kernel(REAL(STACK, INTEGER_TABLE, INTEGERS, INTEGERS, STACK, STACK, _REAL_STACK, REAL_TABLE, _REAL_STACK, STACK))
def match_counts(
    gates: np.ndarray,
    steps: np.ndarray,
    places: np.ndarray,
    qubits: np.ndarray,
    inputs: np.ndarray,
    bases: np.ndarray,
    counts: np.ndarray,
    flips: np.ndarray,
    ideal: np.ndarray,
    found: np.ndarray,
) -> float:
    """The log likelihood of the window's ``counts``, which have the axes (chunk, outcome, column).

    Each qubit joins the state only when a gate needs it. For each chunk, ``inputs[qubit]`` and ``bases[place]`` have
    eight rows: those of a gate for :func:`_turn`, and those of its adjoint. If ``ideal`` is not empty, it gets the
    probabilities before any misreading, and no environment is found.
    """
    (size, columns), width, value = counts.shape[1:], len(qubits), 0.0
    state, back = np.empty((1 << width, columns), np.complex128), np.empty((1 << width, columns), np.complex128)
    sums, odds, outcomes = (
        np.empty((size, columns), np.complex128),
        np.empty((size, columns)),
        _outcomes(places, 1 << width),
    )
    site, spare = np.empty(2, np.int64), np.empty((2, 4, 4), np.complex128)
    for chunk in range(len(counts)):
        used, row = whole(0), 8 * chunk
        for column in range(columns):
            state[0, column] = 1
        for step in steps:
            while used < step[3]:
                _clear(state[1 << used : 2 << used])
                _turn(state[: 2 << used], used, inputs[qubits[used]], row)
                used += 1
            _do(gates, step, used, site, state[: 1 << used])
        for place in range(len(places)):
            _turn(state, places[place], bases[place], row)
        _clear(sums)
        for index in range(len(state)):
            for lane in range(0, columns, LANES):
                amplitudes, to = load(state, index * columns + lane), outcomes[index] * columns + lane
                store(sums, to, add_overlap(load(sums, to), amplitudes, amplitudes))
        target = ideal[chunk] if len(ideal) else odds
        for outcome in range(size):
            for column in range(columns):
                target[outcome, column] = sums[outcome, column].real
        if len(ideal):
            continue
        _misread(odds, flips, False)
        for outcome in range(size):
            for column in range(columns):
                count, chance = counts[chunk, outcome, column], odds[outcome, column]
                value += count * math.log(chance) if count else 0.0
                odds[outcome, column] = 2 * count / chance if count else 0.0
        _misread(odds, flips, True)
        for outcome in range(size):
            for column in range(columns):
                sums[outcome, column] = odds[outcome, column]
        for index in range(len(state)):
            for lane in range(0, columns, LANES):
                at = index * columns + lane
                store(back, at, add_overlap(zeros(), load(state, at), load(sums, outcomes[index] * columns + lane)))
        for place in range(len(places)):
            _turn(state, places[place], bases[place], row + 4)
            _turn(back, places[place], bases[place], row + 4)
        for place in range(len(steps) - 1, -1, -1):
            while used > steps[place, 3]:
                used -= 1
                _turn(state[: 2 << used], used, inputs[qubits[used]], row + 4)
                _turn(back[: 2 << used], used, inputs[qubits[used]], row + 4)
            _undo(gates, steps[place], used, site, state[: 1 << used], back[: 1 << used], spare, found)
    return value
