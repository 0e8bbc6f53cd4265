"""The fidelity of a circuit's measurement with given effects, when any reading may count for any effect.

Effect j is the sum of K†K over its rows K of ``kraus``. Entry k of ``owners`` is the effect of row k, and these rise.
"""

import math

import numpy as np
from numba import types

from pl_polar.compiler.fitting.budget import LANES
from pl_polar.compiler.fitting.compiled.jacobi import make_polar
from pl_polar.compiler.fitting.compiled.jit import INTEGERS, REAL_TABLE, REALS, SCORE_SIGNATURE, helper, kernel, whole
from pl_polar.compiler.fitting.compiled.lanes import add_overlap, add_scaled, load, store, summed, zeros

_SHARING_ROUNDS = 3  # the spare readings' choices change little after these
_NO_RANK = 1e-15  # the squared singular values below this share are rounding


@helper
def _match(profits: np.ndarray, partners: np.ndarray) -> None:
    """Give each row its own column, for the largest total profit, by the Hungarian method of shortest paths.

    ``partners`` gets the row of each column, or -1. It has one spare entry, and there are no more rows than columns.
    """
    rows, columns = profits.shape
    row_prices, column_prices, distances = np.empty(rows), np.empty(columns + 1), np.empty(columns + 1)
    previous, is_reached = np.empty(columns + 1, np.int64), np.empty(columns + 1, np.int64)
    for column in range(columns + 1):
        partners[column], column_prices[column] = -1, 0.0
    for new in range(rows):
        partners[columns], row_prices[new], here = new, 0.0, columns
        for column in range(columns + 1):
            distances[column], is_reached[column] = np.inf, 0
        while partners[here] >= 0:
            is_reached[here], row, least, nearest = 1, partners[here], np.inf, 0
            for column in range(columns):
                if not is_reached[column]:
                    distance = -profits[row, column] - row_prices[row] - column_prices[column]
                    if distance < distances[column]:
                        distances[column], previous[column] = distance, here
                    if distances[column] < least or (distances[column] == least and partners[column] < 0):
                        least, nearest = distances[column], column
            for column in range(columns + 1):
                if is_reached[column]:
                    row_prices[partners[column]] += least
                    column_prices[column] -= least
                else:
                    distances[column] -= least
            here = nearest
        while here != columns:
            partners[here] = partners[previous[here]]
            here = previous[here]


@helper
def _assign(masses: np.ndarray, owners: np.ndarray, outcomes: np.ndarray) -> None:
    """Each effect first gets as many readings as its rank. Each other reading goes where it adds most."""
    (effects, readings), slots = masses.shape, len(owners)
    is_roomy = slots <= readings
    profits = np.empty((slots, readings) if is_roomy else (readings, slots))
    for slot in range(slots):
        for reading in range(readings):
            row, column = (slot, reading) if is_roomy else (reading, slot)
            profits[row, column] = math.sqrt(masses[int(owners[slot]), reading])
    partners = np.empty(profits.shape[1] + 1, np.int64)
    _match(profits, partners)
    for reading in range(readings):
        outcomes[reading] = -1
    for column in range(profits.shape[1]):
        if partners[column] >= 0:
            slot, reading = (partners[column], column) if is_roomy else (column, partners[column])
            outcomes[reading] = int(owners[slot])
    weights = np.empty(effects)
    for _ in range(_SHARING_ROUNDS if slots < readings else 0):
        for effect in range(effects):
            total = 1e-30
            for reading in range(readings):
                total += masses[effect, reading] if outcomes[reading] == effect else 0.0
            weights[effect] = 1 / math.sqrt(total)
        for reading in range(readings):
            most = -1.0
            for effect in range(effects if partners[reading] < 0 else 0):
                if masses[effect, reading] * weights[effect] > most:
                    most, outcomes[reading] = masses[effect, reading] * weights[effect], effect


@kernel(types.none(REAL_TABLE, REALS, INTEGERS))
def assign(masses: np.ndarray, owners: np.ndarray, outcomes: np.ndarray) -> None:
    """Fill in the effect of each reading, where ``masses[j, x]`` is how much reading x resembles effect j."""
    _assign(masses, owners, outcomes)


@helper
def row_link(kraus: np.ndarray, slot: int, output: np.ndarray, reading: int) -> complex:
    width, total = output.shape[1], zeros()
    for column in range(0, width, LANES):
        total = add_overlap(total, load(kraus, slot * width + column), load(output, reading * width + column))
    return summed(total)


@kernel(SCORE_SIGNATURE)
def fidelity(output: np.ndarray, back: np.ndarray, kraus: np.ndarray, table: np.ndarray, sharpness: float) -> float:
    """The squared sum of the trace norms of each effect's links with its readings. ``table[0]`` is ``owners``."""
    (readings, width), owners = output.shape, table[0]
    masses, outcomes = np.empty((int(owners[-1]) + 1, readings)), np.empty(readings, np.int64)
    rank = largest_rank = 0
    for slot in range(len(owners)):
        rank = rank + 1 if slot and owners[slot] == owners[slot - 1] else 1
        largest_rank = rank if rank > largest_rank else largest_rank
        for reading in range(readings):
            link, earlier = (
                row_link(kraus, slot, output, reading),
                masses[int(owners[slot]), reading] if rank > 1 else 0.0,
            )
            masses[int(owners[slot]), reading] = earlier + link.real * link.real + link.imag * link.imag
    _assign(masses, owners, outcomes)
    links, own = np.empty((largest_rank + 1, readings + largest_rank), np.complex128), np.empty(readings, np.int64)
    first, total = whole(0), 0.0
    for effect in range(len(masses)):
        rank = count = whole(0)
        while first + rank < len(owners) and owners[first + rank] == effect:
            rank += 1
        for reading in range(readings):
            if outcomes[reading] == effect:
                for row in range(rank):
                    links[row, count] = row_link(kraus, first + row, output, reading)
                own[count] = reading
                count += 1
        total += make_polar(links, rank, count, _NO_RANK)
        for place in range(count):
            for column in range(0, width, LANES):
                lanes = zeros()
                for row in range(rank):
                    lanes = add_scaled(
                        lanes, links[row, place].conjugate(), load(kraus, (first + row) * width + column)
                    )
                store(back, own[place] * width + column, lanes)
        first += rank
    for index in range(0, back.size, LANES):
        store(back, index, add_scaled(zeros(), complex(2 * total), load(back, index)))
    return total * total
