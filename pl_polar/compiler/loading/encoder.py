"""Finding the angles of rows on a ladder: many short trials, of which the best few go on."""

from collections.abc import Sequence

import numpy as np

from pl_polar.circuits.gate_table import CNOT, PHASE, RX, RY, RZ, Table, rows_of
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import ROW_LANES
from pl_polar.linalg.threads import in_threads

Stages = Sequence[tuple[int, int]]
"""For each stage, how many of a row's trials go on, and for how many rounds of two sweeps."""
_WORK_PER_CALL = 2e7  # in planes of a batch; a few hundredths of a second


def _planes(layout: Table, qubits: int, is_real: bool) -> tuple[np.ndarray, np.ndarray]:
    """The entries that each gate turns into each other, and where each amplitude ends. A CNOT only moves entries.

    A complex amplitude is two entries, its real part and its imaginary part.
    """
    places, planes = np.arange(2**qubits * (2 - is_real), dtype=np.int32).reshape(*[2] * qubits, -1), []
    for kind, first, second, _ in rows_of(layout):
        if kind == CNOT:
            on = np.moveaxis(places, (first, second), (0, 1))[1]
            on[...] = on[::-1].copy()
            continue
        low, high = np.moveaxis(places, first, 0).reshape(2, -1, places.shape[-1])
        pairs = {
            RY: [(low, high)],
            RZ: [(low[:, -1], low[:, 0]), (high[:, 0], high[:, -1])],
            RX: [(low[:, -1], high[:, 0]), (high[:, -1], low[:, 0])],
            PHASE: [(low[:, -1], low[:, 0]), (high[:, -1], high[:, 0])],
        }[kind]
        planes.append(np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in pairs]))
    return np.array(planes), places.ravel()


def _in_lanes(rows: np.ndarray) -> np.ndarray:
    filled = np.resize(rows, (len(rows) + -len(rows) % ROW_LANES, rows.shape[1]))
    return np.ascontiguousarray(filled.reshape(-1, ROW_LANES, rows.shape[1]).mT, dtype=np.float32)


class Encoder:
    def __init__(self, layout: Table, qubits: int, is_real: bool) -> None:
        self._planes, self._ends = _planes(layout, qubits, is_real)
        self.size, self._is_real = len(self._planes), is_real
        self._halves = np.array([0.5] * (self.size - 1) + [0.5 if is_real else 1])  # a global phase is no half angle

    def work(self, stages: Stages) -> float:
        """For one row, in planes of a batch."""
        return (
            sum(trials * (2 * rounds + 1) for trials, rounds in stages)
            * self.size
            * (self._planes.shape[1] + 8)
            / ROW_LANES
        )

    def _swept(self, targets: np.ndarray, starts: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        """Each start's turns and its overlap. The starts have the axes (row, trial, entry)."""
        count, owners = starts.shape[0] * starts.shape[1], np.repeat(np.arange(len(starts)), starts.shape[1])
        turns = _in_lanes(starts.reshape(count, -1))
        overlaps, step = (
            np.empty((len(turns), ROW_LANES), np.float32),
            int(_WORK_PER_CALL / self.work([(ROW_LANES, rounds)])),
        )
        step = max(1, min(step, -(-len(turns) // 4)))

        def sweep(first: int) -> None:
            own = _in_lanes(targets[owners[ROW_LANES * first : ROW_LANES * (first + step)]])
            compiled.rows.sweep_rows(
                self._planes, own, turns[first : first + step], rounds, overlaps[first : first + step]
            )

        in_threads(sweep, range(0, len(turns), step), self.work([(count, rounds)]) > _WORK_PER_CALL / 40)
        return turns.mT.reshape(-1, starts.shape[2])[:count].reshape(starts.shape), overlaps.ravel()[:count].reshape(
            starts.shape[:2]
        )

    def fitted(self, rows: np.ndarray, starts: np.ndarray, stages: Stages) -> tuple[np.ndarray, np.ndarray]:
        """Each row's best angles, and about their fidelity. The starts have the axes (row, trial, angle)."""
        targets, halves = np.empty((len(rows), len(self._ends)), np.float32), starts * self._halves
        targets[:, self._ends] = (
            rows.real if self._is_real else np.stack([rows.real, rows.imag], axis=2).reshape(len(rows), -1)
        )
        turns = np.stack([np.cos(halves), np.sin(halves)], axis=3).reshape(*starts.shape[:2], -1)
        for trials, rounds in stages:
            turns, overlaps = self._swept(targets, turns[:, :trials], rounds)
            turns = np.take_along_axis(turns, np.argsort(-overlaps, kind="stable")[..., None], axis=1)
        best = turns[:, 0].astype(float)
        return np.arctan2(best[:, 1::2], best[:, ::2]) / self._halves, overlaps.max(axis=1).astype(float) ** 2
