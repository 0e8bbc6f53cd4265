"""The objective for shots: the likelihood of what each window has read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import GateCircuit
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.cones import Cone, LightCones, OnWindows

CHUNK = 8
"""The kernel runs this many settings side by side."""
_NO_ODDS = np.zeros((0, 1, 1))


def chunked(columns: np.ndarray) -> np.ndarray:
    """The axes (…, row, column) as (…, chunk, row, column), with columns of zeros at the end."""
    filled = np.pad(columns, [(0, 0)] * (columns.ndim - 1) + [(0, -columns.shape[-1] % CHUNK)])
    return np.ascontiguousarray(filled.reshape(*columns.shape[:-1], -1, CHUNK).swapaxes(-3, -2))


def turns_of(gates: np.ndarray) -> np.ndarray:
    """One-qubit gates with the axes (qubit, column, 2, 2), in the form that the kernel takes."""
    both = np.concatenate([gates.conj(), gates.mT], axis=2).reshape(*gates.shape[:2], 8)
    return chunked(both.mT + 0j).reshape(len(gates), -1, CHUNK)


class WindowCounts(NamedTuple):
    """A window's readings. A *column* is one input with one basis for each of the window's qubits."""

    inputs: np.ndarray
    """For every qubit of the circuit, the turns that prepare each column's input."""
    bases: np.ndarray
    counts: np.ndarray
    """With the axes (chunk, outcome, column)."""


def window_work(cone: Cone, columns: int) -> float:
    return columns * (
        16.0 * np.sum(2.0 ** cone.steps[:, 3])
        + (8 * len(cone.window) + 16) * 2 ** len(cone.qubits)
        + 100 * len(cone.steps)
        + 100 * 2 ** len(cone.window)
    )


class OnCounts(OnWindows):
    def __init__(
        self, layout: LightCones, cones: Sequence[Cone], tallies: Sequence[WindowCounts], flips: np.ndarray
    ) -> None:
        super().__init__(
            layout,
            cones,
            sum(window_work(cone, CHUNK * len(tally.counts)) for cone, tally in zip(cones, tallies, strict=True)),
        )
        self.tallies, self._flips, self._ideal = (
            tallies,
            [flips[list(cone.window)] for cone in cones],
            [_NO_ODDS] * len(cones),
        )

    def _value(self, number: int, gates: np.ndarray, found: np.ndarray) -> float:
        _, qubits, steps, places = self.cones[number]
        return compiled.windows.match_counts(
            gates, steps, places, qubits, *self.tallies[number], self._flips[number], self._ideal[number], found
        )

    def ideal_odds(self, circuit: GateCircuit) -> list[np.ndarray]:
        """For each window, the probabilities before any misreading, in the shape of its counts."""
        self._ideal = found = [np.empty_like(tally.counts) for tally in self.tallies]
        self.values(self.gates_of(circuit))
        self._ideal = [_NO_ODDS] * len(found)
        return found
