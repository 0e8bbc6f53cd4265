"""The quasi-Newton method L-BFGS, with the control turned inside out.

:func:`advance` is told the value and the environments at a trial circuit, and puts the next trial in its place. One
implementation therefore serves a loop in Python around any objective, and the compiled loop around state vectors.
"""

import math
from collections.abc import Callable

import numpy as np

from pl_polar.compiler.fitting.compiled.jit import (
    FLAG,
    INTEGER,
    INTEGER_TABLE,
    MATRIX,
    REAL,
    REAL_TABLE,
    REALS,
    SCORE,
    STACK,
    helper,
    kernel,
    whole,
)
from pl_polar.compiler.fitting.compiled.passes import FACTORS, FLIPS, backward, copy_into, forward, turn

MEMORY = 12
"""How many of the latest steps shape the next step. More did not shorten the descents of the benchmarks."""

# The rows of ``vectors``, which has one column per knob. Each of the last two is the first of MEMORY rows.
_GRADIENT, _NEW_GRADIENT, _STEP, _MOVES, _CHANGES = 0, 1, 2, 3, 3 + MEMORY
VECTORS = 3 + 2 * MEMORY

# The entries of ``status``. The caller sets the first two, and zeros for the rest.
MOST_STEPS, TOLERANCE, VALUE, EVALUATIONS, _STEPS, _RETREATS, _REMEMBERED = range(7)
_PATIENCE = 5  # a climb ends when this many steps together gain less than the tolerance
_RECENT_VALUES, _CURVATURES, _SHARES = 7, 7 + _PATIENCE, 7 + _PATIENCE + MEMORY
STATUS_SIZE = _SHARES + MEMORY

_FIRST_STEP = 0.2  # the length of a step that no curvature guides, in radians
_LARGEST_ANGLE = 0.83  # about π/4, beyond which a turn begins to repeat itself
_ENOUGH_GAIN = 1e-4  # Armijo's share of the gain that the slope promises
_FINE_TOLERANCE = 1e-10  # a climb with a smaller tolerance seeks an exact circuit, so tiny steps are worth their cost
_RETREAT, _MOST_RETREATS = 3, 6  # a step that gains too little is divided by the first, up to the second many times


@helper
def _dot(vectors: np.ndarray, first: int, second: int) -> float:
    total = 0.0
    for knob in range(vectors.shape[1]):
        total += vectors[first, knob] * vectors[second, knob]
    return total


@helper
def _mix(vectors: np.ndarray, target: int, kept: float, source: int, added: float) -> None:
    """Row ``target`` becomes ``kept`` times itself plus ``added`` times row ``source``."""
    for knob in range(vectors.shape[1]):
        vectors[target, knob] = kept * vectors[target, knob] + added * vectors[source, knob]


@helper
def _fill_gradient(gradient: np.ndarray, blocks: np.ndarray, knobs: np.ndarray, environments: np.ndarray) -> None:
    for knob in range(len(knobs)):
        place, pauli, total = knobs[knob, 0], knobs[knob, 1], 0j
        for column in range(4):
            link = 0j
            for row in range(4):
                link += environments[place, row, column].conjugate() * blocks[place, row, column ^ FLIPS[pauli]]
            total += link * FACTORS[pauli, column]
        gradient[knob] = total.real


@helper
def _choose_step(vectors: np.ndarray, status: np.ndarray, slope: float) -> None:
    """The two loops of L-BFGS."""
    step, count = whole(_STEP), int(status[_REMEMBERED])
    oldest = count - MEMORY if count > MEMORY else 0
    _mix(vectors, step, 0.0, whole(_GRADIENT), 1.0)
    for age in range(count - 1, oldest - 1, -1):
        slot = age % MEMORY
        status[_SHARES + slot] = _dot(vectors, _MOVES + slot, step) / status[_CURVATURES + slot]
        _mix(vectors, step, 1.0, _CHANGES + slot, -status[_SHARES + slot])
    slot = (count - 1) % MEMORY
    scale = status[_CURVATURES + slot] / _dot(vectors, _CHANGES + slot, _CHANGES + slot) if count else 0.0
    _mix(vectors, step, scale if count else _FIRST_STEP / slope, step, 0.0)
    for age in range(oldest, count):
        slot = age % MEMORY
        share = status[_SHARES + slot] - _dot(vectors, _CHANGES + slot, step) / status[_CURVATURES + slot]
        _mix(vectors, step, 1.0, _MOVES + slot, share)
    largest = _LARGEST_ANGLE
    for knob in range(vectors.shape[1]):
        if abs(vectors[step, knob]) > largest:
            largest = abs(vectors[step, knob])
    _mix(vectors, step, _LARGEST_ANGLE / largest, step, 0.0)


@helper
def _advance(
    best: np.ndarray,
    trial: np.ndarray,
    knobs: np.ndarray,
    vectors: np.ndarray,
    status: np.ndarray,
    value: float,
    environments: np.ndarray,
) -> bool:
    gradient, fresh, step = whole(_GRADIENT), whole(_NEW_GRADIENT), whole(_STEP)
    status[EVALUATIONS] += 1
    is_fine = status[TOLERANCE] < _FINE_TOLERANCE
    if status[EVALUATIONS] > 1 and not value > status[VALUE] + _ENOUGH_GAIN * _dot(vectors, gradient, step):
        status[_RETREATS] += 1
        # The first step has a fixed length, which is far too long for a circuit that is nearly exact.
        if status[_RETREATS] == _MOST_RETREATS * (3 if is_fine and status[_STEPS] == 1 else 1):
            return False
        _mix(vectors, step, 1 / _RETREAT, step, 0.0)
    else:
        _fill_gradient(vectors[fresh], trial, knobs, environments)
        _mix(vectors, gradient, 1.0, fresh, -1.0)  # for the moment, how much the gradient fell
        curvature = _dot(vectors, gradient, step)
        if curvature > (1e-17 if is_fine else 1e-14):
            slot = int(status[_REMEMBERED]) % MEMORY
            _mix(vectors, _MOVES + slot, 0.0, step, 1.0)
            _mix(vectors, _CHANGES + slot, 0.0, gradient, 1.0)
            status[_CURVATURES + slot] = curvature
            status[_REMEMBERED] += 1
        _mix(vectors, gradient, 0.0, fresh, 1.0)
        copy_into(best, trial)
        steps, slope = int(status[_STEPS]), math.sqrt(_dot(vectors, gradient, gradient))
        is_stalled = steps >= _PATIENCE and value - status[_RECENT_VALUES + steps % _PATIENCE] <= status[TOLERANCE]
        status[VALUE] = status[_RECENT_VALUES + steps % _PATIENCE] = value
        status[_STEPS], status[_RETREATS] = steps + 1, 0
        if is_stalled or steps >= status[MOST_STEPS] or not slope > 1e-12:
            return False
        _choose_step(vectors, status, slope)
    copy_into(trial, best)
    turn(trial, knobs, vectors[step])
    return True


_CLIMB = STACK, STACK, INTEGER_TABLE, REAL_TABLE, REALS


@kernel(FLAG(*_CLIMB, REAL, STACK))
def advance(
    best: np.ndarray,
    trial: np.ndarray,
    knobs: np.ndarray,
    vectors: np.ndarray,
    status: np.ndarray,
    value: float,
    environments: np.ndarray,
) -> bool:
    """Take in the objective at ``trial``, and say whether there is a new trial. ``best`` is the best circuit so far."""
    return _advance(best, trial, knobs, vectors, status, value, environments)


@kernel(FLAG(*_CLIMB, INTEGER, INTEGER_TABLE, STACK, STACK, SCORE, MATRIX, REAL_TABLE, REAL))
def climb_on_vectors(
    best: np.ndarray,
    trial: np.ndarray,
    knobs: np.ndarray,
    vectors: np.ndarray,
    status: np.ndarray,
    most_evaluations: int,
    sites: np.ndarray,
    environments: np.ndarray,
    states: np.ndarray,
    score: Callable[..., float],
    data: np.ndarray,
    table: np.ndarray,
    sharpness: float,
) -> bool:
    """Evaluate and advance, and say whether the climb is unfinished. ``states`` holds the inputs, and room for two."""
    for _ in range(most_evaluations):
        copy_into(states[1], states[0])
        forward(trial, sites, states[1])
        value = score(states[1], states[2], data, table, sharpness)
        backward(trial, sites, states[1], states[2], environments)
        if not _advance(best, trial, knobs, vectors, status, value, environments):
            return False
    return True
