"""Moving a circuit's gates until a residual vanishes, by Levenberg and Marquardt's method.

Near a solution the error is squared at every step, so this finishes in a few steps what sweeps or gradients cannot.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from pl_polar.circuits.ansatz import GateCircuit
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import Budget, least_squares_work
from pl_polar.compiler.fitting.packing import Circuit, Packed, packed, padded_to_lanes, unpacked
from pl_polar.compiler.fitting.vectors import OnVectors

TOLERANCE = 3e-13
"""The residual's norm at which a circuit counts as exact. Rounding leaves about a tenth of this."""

_FIRST_DAMPING = 0.3  # times the error; from 0.1 to 1 the benchmarks take the same number of steps
_LEAST_DAMPING = 1e-11  # keeps the Gram matrix positive, although some angles repeat the work of others
_EASING, _STIFFENING, _MOST_RETRIES = 3, 5, 7  # the damping falls after a success, and rises after each failure
_TIMID = 0.95  # a first try that leaves this share of the error was damped too much, as near a simpler circuit
_SLOW_PROGRESS = 0.85  # a fit gives up if its error is above this share of what it was ``patience`` steps before
_NO_PROGRESS = 0.99  # the same for half as many steps
_NEARLY_DONE = 1e-4  # from this error on a few more steps finish the fit, so the budget no longer stops it
_DOUBLE_PRECISION_ERROR = 1e-3  # below this error, single precision cannot resolve the damping


class Residual(Protocol):
    """A vector that depends on what the circuit makes of ``inputs``, and that is to be 0.

    Its methods take outputs with one vector per *row*.
    """

    @property
    def inputs(self) -> np.ndarray:
        """One vector per column."""

    def value(self, output: np.ndarray) -> np.ndarray:
        """The residual, as a complex array of any shape."""

    def derivatives(self, output: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """The residual's change for each change of the output. Both have one leading axis."""


@dataclass(frozen=True, eq=False)
class Match:
    """The circuit is to take each column of ``inputs`` to the same column of ``outputs``."""

    inputs: np.ndarray
    outputs: np.ndarray

    def value(self, output: np.ndarray) -> np.ndarray:
        return output - self.outputs.T

    def derivatives(self, output: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        return tangents

    @cached_property
    def overlap(self) -> OnVectors:
        """The objective that is largest where this residual vanishes."""
        return OnVectors.of_overlap(self.inputs, self.outputs)


def _stage_length(blocks: int, rows: int) -> int:
    """How many blocks in a row carry their tangents through the kernels, before one matrix product does the rest.

    A block costs a tangent 4 multiplications per amplitude, and a dense matrix costs it ``rows``.
    """
    return blocks if 2 * blocks <= rows + 64 else max(8, math.isqrt(blocks))


def tangents_of(circuit: Packed, inputs: np.ndarray, count: int) -> np.ndarray:
    """The derivative of the first ``count`` outputs in each knob, in shape (knobs, vectors, rows).

    These only choose a step's direction, so single precision is enough.
    """
    (blocks, sites, knobs), rows, state = circuit, len(inputs), inputs.copy()
    found = np.empty((len(knobs), count, rows), dtype=np.complex64)
    ends = [0, *range(len(blocks), 0, -_stage_length(len(blocks), rows))[::-1]]
    bounds = np.searchsorted(knobs[:, 0], ends).tolist()
    for stage in range(len(ends) - 1):
        own = slice(bounds[stage], bounds[stage + 1])
        compiled.passes.differentiate(blocks[: ends[stage + 1]], sites, knobs[own], ends[stage], state, found[own])
    if len(ends) > 2:
        later = padded_to_lanes(np.eye(rows))  # the transpose of the product of the later stages
        for stage in reversed(range(1, len(ends) - 1)):
            undone = slice(ends[stage + 1] - 1, ends[stage] - 1, -1)
            compiled.passes.run(blocks[undone].mT.copy(), sites[undone].copy(), later)
            own = slice(bounds[stage - 1], bounds[stage])
            found[own] = (found[own].reshape(-1, rows) @ later[:, :rows].astype(np.complex64)).reshape(-1, count, rows)
    return found


def _real(array: np.ndarray) -> np.ndarray:
    flat = np.ascontiguousarray(array)
    return flat.view(flat.real.dtype)


class _LinearModel:
    """The damped least-squares step, from the smaller of the two Gram matrices."""

    def __init__(self, rows: np.ndarray, residual: np.ndarray, error: float) -> None:
        self.rows, self.is_wide, self.error = rows, len(rows) <= rows.shape[1], error
        is_single, unit = rows.dtype == np.float32, (residual / error).astype(rows.dtype)
        self.side = rows @ unit if self.is_wide else unit
        self.gram = (blas.ssyrk if is_single else blas.dsyrk)(1.0, rows.T, trans=int(self.is_wide), lower=1)
        self._solve = lapack.sposv if is_single else lapack.dposv

    def step(self, damping: float) -> np.ndarray | None:
        shifted = self.gram.copy(order="F")
        shifted.T.reshape(-1)[:: len(shifted) + 1] += damping
        _, solution, failed = self._solve(shifted, self.side, lower=1, overwrite_a=True)
        return None if failed else -self.error * (solution if self.is_wide else self.rows @ solution).astype(float)


def step_work(circuit: GateCircuit, inputs: np.ndarray) -> float:
    """The work of one step."""
    blocks, rows = circuit.qubits + len(circuit.pairs), len(inputs)
    length = _stage_length(blocks, rows)
    return least_squares_work(circuit, inputs.size, length / 2 + (rows / 4 if length < blocks else 0))


def refined(
    circuit: Circuit,
    residual: Residual,
    budget: Budget,
    *,
    tolerance: float = TOLERANCE,
    patience: int = 8,
    most_steps: int = 120,
) -> tuple[Circuit, float]:
    """The circuit at the end of a fit, and its error. The fit gives up after ``patience`` steps of little progress."""
    (blocks, sites, knobs), inputs, count = packed(circuit), padded_to_lanes(residual.inputs), residual.inputs.shape[1]

    def evaluated(trial: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        compiled.passes.run(trial, sites, state := inputs.copy())
        value = _real(residual.value(output := state[:, :count].T).ravel())
        return output, value, math.sqrt(value @ value)

    output, value, error = evaluated(blocks)
    errors, damping, work = [error], _FIRST_DAMPING, step_work(circuit, residual.inputs)
    while errors[-1] > tolerance and len(errors) <= most_steps:
        if len(errors) > patience and errors[-1] > _SLOW_PROGRESS * errors[-1 - patience]:
            break
        if len(errors) > patience // 2 + 1 and errors[-1] > _NO_PROGRESS * errors[-1 - patience // 2]:
            break
        if not budget.spend(work) and errors[-1] > _NEARLY_DONE:
            break
        tangents = residual.derivatives(output, tangents_of(Packed(blocks, sites, knobs), inputs, count))
        precision = float if errors[-1] < _DOUBLE_PRECISION_ERROR else np.float32
        model = _LinearModel(_real(tangents.reshape(len(knobs), -1)).astype(precision, copy=False), value, errors[-1])
        for retries in range(_MOST_RETRIES):
            if (step := model.step(max(damping * errors[-1], _LEAST_DAMPING))) is not None:
                compiled.passes.move(trial := blocks.copy(), knobs, step)
                output, value, error = evaluated(trial)
                if error < errors[-1]:
                    is_timid = not retries and error > _TIMID * errors[-1]
                    blocks, damping = trial, damping / (_EASING**2 if is_timid else _EASING)
                    errors.append(error)
                    break
            damping = max(_STIFFENING * damping, _LEAST_DAMPING / errors[-1])
        else:
            break
    return unpacked(circuit, blocks), errors[-1]
