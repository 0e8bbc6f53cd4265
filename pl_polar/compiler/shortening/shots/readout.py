"""How each qubit is misread, and how far a window's counts are from their prediction.

A qubit's *flips* are its pair (P(1|0), P(0|1)). They also stand in for any other noise that shrinks its readings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.compiler.fitting.cones import Window

_LEAST_FLIP, _LEAST_CONTRAST = 3e-4, 0.01
_STEPS = 3


def _on_qubit(matrix: np.ndarray, odds: np.ndarray, place: int) -> np.ndarray:
    """The odds have the axes (chunk, outcome, column)."""
    return (matrix @ odds.reshape(len(odds) << place, 2, -1)).reshape(odds.shape)


def misread(odds: np.ndarray, flips: np.ndarray, but: int | None = None) -> np.ndarray:
    for place, (up, down) in enumerate(flips.tolist()):
        odds = odds if place == but else _on_qubit(np.array([[1 - up, down], [up, 1 - down]]), odds, place)
    return odds


def marginal(odds: np.ndarray, places: Sequence[int]) -> np.ndarray:
    """The odds or counts of the qubits at those places in the window."""
    qubits = odds.shape[1].bit_length() - 1
    others = tuple(1 + place for place in range(qubits) if place not in places)
    return odds.reshape(len(odds), *[2] * qubits, -1).sum(axis=others).reshape(len(odds), 2 ** len(places), -1)


_CHANGES = np.array([[[-1.0, 0], [1, 0]], [[0, 1], [0, -1]]])  # of that matrix, with each flip


def refitted_flips(
    flips: np.ndarray, windows: Sequence[Window], ideal: Sequence[np.ndarray], counts: Sequence[np.ndarray]
) -> np.ndarray:
    """The likeliest flips, by Fisher's scoring. Qubits in no window keep theirs."""
    for _ in range(_STEPS):
        slopes, curvatures = np.zeros_like(flips), np.tile(1e-3 * np.eye(2), (len(flips), 1, 1))
        for window, odds, own in zip(windows, ideal, counts, strict=True):
            noisy = misread(odds, flips[list(window)]) + 1e-12
            ratios, weights = (own / noisy).ravel(), (own.sum(axis=1, keepdims=True) / noisy).ravel()
            for place, qubit in enumerate(window):
                others = misread(odds, flips[list(window)], place)
                changes = np.array([_on_qubit(change, others, place).ravel() for change in _CHANGES])
                slopes[qubit] += changes @ ratios
                curvatures[qubit] += changes * weights @ changes.T
        flips = np.clip(
            flips + np.linalg.solve(curvatures, slopes[..., None])[..., 0], _LEAST_FLIP, 1 - 2 * _LEAST_CONTRAST
        )
        flips /= np.maximum(1, flips.sum(axis=1, keepdims=True) / (1 - _LEAST_CONTRAST))
    return flips


class Errors(NamedTuple):
    """A window's squared distances between frequencies and probabilities, each weighted by its shots."""

    found: float
    by_chance: float
    """What shot noise alone would give."""
    variance: float
    """About that of ``found``, if it is shot noise alone."""

    @classmethod
    def of(cls, odds: np.ndarray, counts: np.ndarray) -> "Errors":
        shots = counts.sum(axis=1, keepdims=True)
        chances = (1 - np.sum(odds**2, axis=1, keepdims=True)) * (shots > 0)
        found = np.sum((counts - shots * odds) ** 2 / np.maximum(shots, 1))
        return cls(float(found), float(chances.sum()) + 1e-9, 2 * float(np.sum(chances**2)) / (odds.shape[1] - 1))

    @property
    def excess(self) -> float:
        return self.found - self.by_chance
