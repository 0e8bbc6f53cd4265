"""Passes over a circuit: its output, the environments of its blocks, its derivatives, and moving its blocks.

A circuit is a stack ``blocks`` of 4 × 4 matrices, and the two qubits ``sites`` of each. A state has one row per basis
state and one column per vector. Row k of ``knobs`` names a block G and a two-qubit Pauli P: the k-th angle θ moves that
block to G·exp(iθP).
"""

import math

import numpy as np
from llvmlite.ir import Value as Lanes
from numba import types

from pl_polar.circuits.small_gates import TWO_QUBIT_PAULIS
from pl_polar.compiler.fitting.budget import LANES
from pl_polar.compiler.fitting.compiled.jit import INTEGER, INTEGER_TABLE, MATRIX, REALS, STACK, helper, kernel, whole
from pl_polar.compiler.fitting.compiled.lanes import add_overlap, add_scaled, load, store, summed, zeros

# Column c of Pauli p has its only entry in the row c ^ FLIPS[p]. That entry times i is FACTORS[p, c].
FLIPS = np.ascontiguousarray(np.abs(TWO_QUBIT_PAULIS[:, :, 0]).argmax(axis=1))
FACTORS = np.ascontiguousarray(1j * TWO_QUBIT_PAULIS.sum(axis=1))
_SWAPPED = 0, 2, 1, 3


@helper
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """``target[...] = source`` for complex arrays, which takes far longer to compile."""
    for index in range(0, source.size, LANES):
        store(target, index, load(source, index))


@helper
def _next_group(index: int, end: int, small: int, large: int) -> tuple[int, int]:
    """Step to the next index at which both qubits read 0. ``end`` is where the more significant qubit next reads 1."""
    index += 2 * small
    return (index + large, end + 2 * large) if index == end else (index, end)


@helper
def _row_times(gate: np.ndarray, row: int, amplitudes: tuple[Lanes, ...]) -> Lanes:
    total = add_scaled(add_scaled(zeros(), gate[row, 0], amplitudes[0]), gate[row, 1], amplitudes[1])
    return add_scaled(add_scaled(total, gate[row, 2], amplitudes[2]), gate[row, 3], amplitudes[3])


@helper
def apply(gate: np.ndarray, site: np.ndarray, state: np.ndarray) -> None:
    """Multiply the state by a two-qubit gate, in place."""
    high, low = state.size >> (site[0] + 1), state.size >> (site[1] + 1)
    small, large = (low, high) if low < high else (high, low)
    start, end = whole(0), large
    while start < state.size:
        for at in range(start, start + small, LANES):
            old = load(state, at), load(state, at + low), load(state, at + high), load(state, at + high + low)
            store(state, at, _row_times(gate, whole(0), old))
            store(state, at + low, _row_times(gate, whole(1), old))
            store(state, at + high, _row_times(gate, whole(2), old))
            store(state, at + high + low, _row_times(gate, whole(3), old))
        start, end = _next_group(start, end, small, large)


@helper
def _with_overlaps(totals: tuple[Lanes, ...], ket: Lanes, bras: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    return (
        add_overlap(totals[0], ket, bras[0]),
        add_overlap(totals[1], ket, bras[1]),
        add_overlap(totals[2], ket, bras[2]),
        add_overlap(totals[3], ket, bras[3]),
    )


@helper
def fill_environment(environment: np.ndarray, site: np.ndarray, back: np.ndarray, state: np.ndarray) -> None:
    """Find the E for which Re⟨back, G·state⟩ is Re Tr(E†G), for any gate G on the site."""
    high, low = state.size >> (site[0] + 1), state.size >> (site[1] + 1)
    small, large = (low, high) if low < high else (high, low)
    start, end = whole(0), large
    first = second = third = fourth = zeros(), zeros(), zeros(), zeros()
    while start < state.size:
        for at in range(start, start + small, LANES):
            bras = load(state, at), load(state, at + low), load(state, at + high), load(state, at + high + low)
            first = _with_overlaps(first, load(back, at), bras)
            second = _with_overlaps(second, load(back, at + low), bras)
            third = _with_overlaps(third, load(back, at + high), bras)
            fourth = _with_overlaps(fourth, load(back, at + high + low), bras)
        start, end = _next_group(start, end, small, large)
    rows = first, second, third, fourth
    for row in range(4):
        for column in range(4):
            environment[row, column] = summed(rows[row][column])


@helper
def fill_adjoint(adjoint: np.ndarray, gate: np.ndarray) -> None:
    for row in range(4):
        for column in range(4):
            adjoint[row, column] = gate[column, row].conjugate()


@helper
def forward(blocks: np.ndarray, sites: np.ndarray, state: np.ndarray) -> None:
    for place in range(len(blocks)):
        apply(blocks[place], sites[place], state)


@helper
def backward(blocks: np.ndarray, sites: np.ndarray, state: np.ndarray, back: np.ndarray, found: np.ndarray) -> None:
    """Undo the circuit on its output and on a cotangent, and find each block's environment on the way."""
    for place in range(len(blocks) - 1, -1, -1):
        adjoint = found[len(blocks)]  # the spare last entry
        fill_adjoint(adjoint, blocks[place])
        apply(adjoint, sites[place], state)
        fill_environment(found[place], sites[place], back, state)
        apply(adjoint, sites[place], back)


@helper
def turn(blocks: np.ndarray, knobs: np.ndarray, angles: np.ndarray) -> None:
    """Move the blocks by the angles, in place."""
    for knob in range(len(knobs)):
        place, pauli = knobs[knob, 0], knobs[knob, 1]
        cosine, sine = math.cos(angles[knob]), math.sin(angles[knob])
        for row in range(4):
            old = blocks[place, row, 0], blocks[place, row, 1], blocks[place, row, 2], blocks[place, row, 3]
            for column in range(4):
                turned = old[column ^ FLIPS[pauli]] * FACTORS[pauli, column]
                blocks[place, row, column] = complex(
                    cosine * old[column].real + sine * turned.real, cosine * old[column].imag + sine * turned.imag
                )


@kernel(types.none(STACK, INTEGER_TABLE, MATRIX))
def run(blocks: np.ndarray, sites: np.ndarray, state: np.ndarray) -> None:
    """Multiply the state by the circuit, in place."""
    forward(blocks, sites, state)


@kernel(types.none(STACK, INTEGER_TABLE, MATRIX, MATRIX, STACK))
def pull_back(blocks: np.ndarray, sites: np.ndarray, state: np.ndarray, back: np.ndarray, found: np.ndarray) -> None:
    """:func:`backward`. ``found`` needs one more entry than there are blocks."""
    backward(blocks, sites, state, back, found)


@kernel(types.none(STACK, INTEGER_TABLE, REALS))
def move(blocks: np.ndarray, knobs: np.ndarray, angles: np.ndarray) -> None:
    turn(blocks, knobs, angles)


@helper
def _multiply_runs(blocks: np.ndarray, sites: np.ndarray, first: int, runs: np.ndarray, ends: np.ndarray) -> None:
    """``runs[k]`` is the product of block k and the blocks on the same pair that follow it, up to ``ends[k]``."""
    for place in range(len(blocks) - 1, first - 1, -1):
        after = place + 1 if place + 1 < len(blocks) else place
        is_same = sites[after, 0] == sites[place, 0] and sites[after, 1] == sites[place, 1]
        is_swapped = sites[after, 0] == sites[place, 1] and sites[after, 1] == sites[place, 0]
        if after == place or not (is_same or is_swapped):
            copy_into(runs[place], blocks[place])
            ends[place] = place + 1
            continue
        ends[place] = ends[after]
        for row in range(4):
            total = zeros()
            for inner in range(4):
                factor = runs[after, _SWAPPED[row], _SWAPPED[inner]] if is_swapped else runs[after, row, inner]
                total = add_scaled(total, factor, load(blocks, 16 * place + 4 * inner))
            store(runs, 16 * place + 4 * row, total)


@kernel(types.none(STACK, INTEGER_TABLE, INTEGER_TABLE, INTEGER, MATRIX, types.complex64[:, :, ::1]))
def differentiate(
    blocks: np.ndarray, sites: np.ndarray, knobs: np.ndarray, first: int, state: np.ndarray, found: np.ndarray
) -> None:
    """Run the blocks from ``first`` on, and find the output's derivative in their knobs, with vectors as rows."""
    tangent, turned = np.empty(state.shape, np.complex128), np.empty((4, 4), np.complex128)
    runs, ends, knob = np.empty(blocks.shape, np.complex128), np.empty(len(blocks), np.int64), 0
    _multiply_runs(blocks, sites, first, runs, ends)
    for place in range(first, len(blocks)):
        while knob < len(knobs) and knobs[knob, 0] == place:
            pauli, later = knobs[knob, 1], place
            for row in range(4):
                for column in range(4):
                    turned[row, column] = runs[place, row, column ^ FLIPS[pauli]] * FACTORS[pauli, column]
            copy_into(tangent, state)
            while later < len(blocks):
                apply(turned if later == place else runs[later], sites[later], tangent)
                later = ends[later]
            for vector in range(found.shape[1]):
                for row in range(found.shape[2]):
                    found[knob, vector, row] = tangent[row, vector]
            knob += 1
        apply(blocks[place], sites[place], state)
