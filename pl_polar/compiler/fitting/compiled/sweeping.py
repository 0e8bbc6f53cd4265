"""Making each block in turn the polar factor of its environment, and finding where a new block would gain most.

The first ``qubits`` blocks are one-qubit gates on the first qubit of their sites. ``states`` holds the inputs, and room
for two more states.
"""

from collections.abc import Callable

import numpy as np
from numba import types

from pl_polar.compiler.fitting.compiled.jacobi import make_polar, row_overlap
from pl_polar.compiler.fitting.compiled.jit import (
    INTEGER,
    INTEGER_TABLE,
    MATRIX,
    REAL,
    REAL_TABLE,
    SCORE,
    STACK,
    helper,
    kernel,
    whole,
)
from pl_polar.compiler.fitting.compiled.passes import apply, copy_into, fill_adjoint, fill_environment, forward

_NUDGE = 1e-9  # this much of the present gate settles the directions that its environment leaves open
_UNITARY = 1e-26


@helper
def _make_best(gate: np.ndarray, environment: np.ndarray, room: np.ndarray, is_one_qubit: bool) -> float:
    """Replace the gate by the best for its environment, and return the overlap that this gains."""
    before = 0.0
    for row in range(4):
        for column in range(4):
            entry = environment[row, column]
            if is_one_qubit:  # the mean over the idle second qubit
                entry = 0j if (row ^ column) & 1 else (entry + environment[row ^ 1, column ^ 1]) * 0.5
            room[row, column] = entry + _NUDGE * gate[row, column]
            before += (room[row, column].conjugate() * gate[row, column]).real
    after = make_polar(room, whole(4), whole(4), 0.0)
    defect = 0.0
    for row in range(4):
        for other in range(row + 1):
            link = row_overlap(room, row, other, whole(4)) - (row == other)
            defect += link.real * link.real + link.imag * link.imag
    if not defect < _UNITARY:  # the nudged environment was singular to the last bit
        return 0.0
    for row in range(4):
        for column in range(4):
            gate[row, column] = room[row, column]
    return after - before


@helper
def _aim(
    blocks: np.ndarray,
    sites: np.ndarray,
    states: np.ndarray,
    adjoint: np.ndarray,
    score: Callable[..., float],
    data: np.ndarray,
    table: np.ndarray,
    sharpness: float,
) -> None:
    """From the output in ``states[1]``, put the inputs there and the pulled-back cotangent in ``states[2]``."""
    score(states[1], states[2], data, table, sharpness)
    for place in range(len(blocks) - 1, -1, -1):
        fill_adjoint(adjoint, blocks[place])
        apply(adjoint, sites[place], states[2])
    copy_into(states[1], states[0])


_CIRCUIT_AND_GOAL = STACK, INTEGER_TABLE, INTEGER, STACK, MATRIX, MATRIX, SCORE, MATRIX, REAL_TABLE, REAL


@kernel(REAL(*_CIRCUIT_AND_GOAL, INTEGER))
def sweep(
    blocks: np.ndarray,
    sites: np.ndarray,
    qubits: int,
    states: np.ndarray,
    environment: np.ndarray,
    room: np.ndarray,
    score: Callable[..., float],
    data: np.ndarray,
    table: np.ndarray,
    sharpness: float,
    count: int,
) -> float:
    """Sweep ``count`` times, and return the score."""
    state, back = states[1], states[2]
    copy_into(state, states[0])
    forward(blocks, sites, state)
    for _ in range(count):
        _aim(blocks, sites, states, environment, score, data, table, sharpness)
        for place in range(len(blocks)):
            apply(blocks[place], sites[place], back)
            fill_environment(environment, sites[place], back, state)
            _make_best(blocks[place], environment, room, place < qubits)
            apply(blocks[place], sites[place], state)
    return score(state, back, data, table, sharpness)


@kernel(types.none(*_CIRCUIT_AND_GOAL, INTEGER_TABLE, STACK, REAL[::1]))
def try_insertions(
    blocks: np.ndarray,
    sites: np.ndarray,
    qubits: int,
    states: np.ndarray,
    environment: np.ndarray,
    room: np.ndarray,
    score: Callable[..., float],
    data: np.ndarray,
    table: np.ndarray,
    sharpness: float,
    spots: np.ndarray,
    gates: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Each row of ``spots`` is two qubits and a rising place. The identities ``gates`` become the best blocks."""
    state, back, done = states[1], states[2], 0
    copy_into(state, states[0])
    forward(blocks, sites, state)
    _aim(blocks, sites, states, environment, score, data, table, sharpness)
    for spot in range(len(spots)):
        while done < qubits + spots[spot, 2]:
            apply(blocks[done], sites[done], state)
            apply(blocks[done], sites[done], back)
            done += 1
        fill_environment(environment, spots[spot], back, state)
        gains[spot] = _make_best(
            gates[spot], environment, room, spot < 0
        )  # never a one-qubit gate; a constant would compile the helper again
