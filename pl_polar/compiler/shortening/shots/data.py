"""Shots as plain arrays, and their counts on any window."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pl_polar.compiler.fitting.cones import Window
from pl_polar.compiler.fitting.counts import WindowCounts, chunked, turns_of

_HALF = math.sqrt(0.5)
EIGENSTATES = np.array([[_HALF, _HALF], [_HALF, -_HALF], [_HALF, 1j * _HALF], [_HALF, -1j * _HALF], [1, 0], [0, 1]])
"""Row 2·basis + bit, for the bases X, Y and Z."""
TO_Z = EIGENSTATES.conj().reshape(3, 2, 2)
"""For each basis, the gate after which a reading of Z measures it."""


@dataclass(frozen=True, eq=False)
class Shots:
    """Row k of ``bits`` was read ``amounts[k]`` times. The rows of setting s begin at ``firsts[s]``."""

    inputs: np.ndarray
    """With the axes (setting, qubit, amplitude)."""
    bases: np.ndarray
    """One row per setting or, if ``has_shadows``, one per row of ``bits``."""
    has_shadows: bool
    bits: np.ndarray
    amounts: np.ndarray
    firsts: np.ndarray

    @property
    def qubits(self) -> int:
        return self.bits.shape[1]

    @cached_property
    def _settings(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.inputs)), np.diff(self.firsts))

    @cached_property
    def _by_qubit(self) -> np.ndarray:
        return np.ascontiguousarray(self.bits.T)

    def groups(self, size: int) -> int:
        """The columns that each setting makes in a window of that size."""
        return 3**size if self.has_shadows else 1

    @cached_property
    def _counted(self) -> dict[Window, tuple[np.ndarray, np.ndarray]]:
        return {}

    def counts(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The bases, with the axes (setting, group, qubit); and the counts, with the axes (setting, group, outcome)."""
        if window not in self._counted:
            codes, settings, groups = self._settings, len(self.inputs), self.groups(len(window))
            bases = self.bases[:, None, list(window)]
            if self.has_shadows:
                codes = codes * groups + bases[:, 0] @ 3 ** np.arange(len(window))[::-1]
                bases = np.tile(np.array(list(np.ndindex(*[3] * len(window)))), (settings, 1, 1))
            for qubit in window:
                codes = 2 * codes + self._by_qubit[qubit]
            counts = np.bincount(codes, self.amounts, settings * groups << len(window))
            self._counted[window] = bases, counts.reshape(settings, groups, -1)
        return self._counted[window]

    @cached_property
    def strengths(self) -> tuple[np.ndarray, float]:
        """Each pair's squared covariance, net of shot noise and averaged over the settings; and its standard error."""
        qubits, axes = self.qubits, 3 if self.has_shadows else 1
        squares, weights, variance = np.zeros((axes * qubits,) * 2, np.float32), 0.0, 0.0
        for rows in map(slice, self.firsts, self.firsts[1:]):
            amounts, signs = self.amounts[rows].astype(np.float32), 1 - 2 * self.bits[rows].astype(np.float32)
            if self.has_shadows:
                signs = (signs[..., None] * (self.bases[rows, :, None] == np.arange(3))).reshape(len(signs), -1)
            total = amounts.sum()
            signs = (signs - amounts @ signs / total) * np.sqrt(amounts)[:, None]
            sums = signs.T @ signs
            squares += sums**2 - np.outer(np.diag(sums), np.diag(sums)) / max(1, total - 1)
            weights, variance = (
                weights + float(total) ** 2,
                variance + 2 * float(total * np.mean(np.diag(sums) / total) ** 2) ** 2,
            )
        found = squares.reshape(qubits, axes, qubits, axes).sum(axis=(1, 3)).astype(float) / weights
        return found * (1 - np.eye(qubits)), max(1e-9, axes * math.sqrt(variance) / weights)


class Sample:
    """Some of the settings."""

    def __init__(self, shots: Shots, settings: np.ndarray) -> None:
        self.shots, self.settings = shots, settings
        self._inputs: dict[int, np.ndarray] = {}
        self._tallies: dict[Window, WindowCounts] = {}

    def columns(self, window: Window) -> int:
        return len(self.settings) * self.shots.groups(len(window))

    def tally(self, window: Window) -> WindowCounts:
        if (groups := self.shots.groups(len(window))) not in self._inputs:
            states = np.repeat(self.shots.inputs[self.settings], groups, axis=0).swapaxes(0, 1)
            self._inputs[groups] = turns_of(np.stack([states, 0 * states], axis=-1))
        if window not in self._tallies:
            bases, counts = (np.concatenate(part[self.settings]).T for part in self.shots.counts(window))
            self._tallies[window] = WindowCounts(self._inputs[groups], turns_of(TO_Z[bases]), chunked(counts))
        return self._tallies[window]
