"""What a shortened circuit is to maximise, as a function of what it makes of a few input vectors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pl_polar.linalg.arrays import dagger, padded
from pl_polar.synthesis.least_squares import Match, Residual


@dataclass(frozen=True, eq=False)
class Goal(ABC):
    """Each goal is convex in the output, so raising the overlap with its cotangent raises the goal too."""

    inputs: np.ndarray
    """One vector per column."""

    sharpness: ClassVar[tuple[float, ...]] = (1.0,)
    """A descent maximises :meth:`smoothed` with each of these in turn."""

    @property
    def polish_sharpness(self) -> float | None:
        """The sharpness of one more descent, if the best circuit for the last ``sharpness`` misses the best score."""
        return None

    def on(self, qubits: int) -> Self:
        """The same goal on a register whose further qubits are the most significant, and start in 0."""
        return replace(self, inputs=padded(self.inputs.T + 0j, 2**qubits).T.copy())

    @abstractmethod
    def smoothed(self, output: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        """A smooth stand-in for the score, and the matrix C for which it changes by Re⟨C, d output⟩."""

    def score(self, output: np.ndarray) -> float:
        return self.smoothed(output, 1)[0]

    def in_own_units(self) -> tuple[Self, float]:
        """The goal with scores that differ by about 1, as the search's tolerances assume; and the unit of those."""
        return self, 1.0

    def sketched(self, most_vectors: int, rng: np.random.Generator) -> Self:
        """A goal that has about the same best circuits, with about that many inputs if it can do with so few."""
        return self

    @property
    def ceiling(self) -> float:
        """A score that no circuit can exceed."""
        return 1.0

    @property
    def chance(self) -> float:
        """The score of an output that noise has made completely random."""
        return 0.0

    def outcomes(self, output: np.ndarray) -> np.ndarray | None:
        """For a measurement, the outcome that each reading is best counted for."""
        return None


class ExactGoal(Goal):
    """A goal that a circuit can meet exactly."""

    @abstractmethod
    def residual(self, output: np.ndarray) -> Residual:
        """What must vanish, for circuits whose output is near this one."""

    @abstractmethod
    def error(self, output: np.ndarray) -> float:
        """A bound on the error for any input in the span of ``inputs``, in the units of ``eps``."""


@dataclass(frozen=True, eq=False)
class Overlap(ExactGoal):
    """Σₖ weightsₖ·Re⟨outputsₖ|circuit|inputsₖ⟩, for unit vectors."""

    outputs: np.ndarray
    weights: np.ndarray

    def on(self, qubits: int) -> Self:
        return replace(super().on(qubits), outputs=padded(self.outputs.T + 0j, 2**qubits).T.copy())

    def smoothed(self, output: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        cotangent = self.outputs * self.weights
        return float(np.vdot(cotangent, output).real), cotangent

    def residual(self, output: np.ndarray) -> Residual:
        return Match(self.inputs, self.outputs)

    def error(self, output: np.ndarray) -> float:
        return float(np.linalg.norm(output - self.outputs, 2))


@dataclass(frozen=True, eq=False)
class FreeOverlap(Overlap):
    """Σₖ weightsₖ·|⟨outputsₖ|circuit|inputsₖ⟩|."""

    def smoothed(self, output: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        overlaps = np.vecdot(self.outputs.T, output.T)
        return float(self.weights @ np.abs(overlaps)), self.outputs * (self.weights * np.exp(1j * np.angle(overlaps)))


@dataclass(frozen=True, eq=False)
class Reward(Goal):
    """The expected reward when each reading gives the answer that earns most. Squared norms are probabilities."""

    rewards: np.ndarray
    """What each answer (column) earns for each input (row)."""

    sharpness = (2.0, 40.0)

    @property
    def polish_sharpness(self) -> float | None:
        """If several answers earn something for one input, their gains are close, and a p-norm favours their ties."""
        earning = self.rewards > self.rewards.min(axis=1, keepdims=True)
        return 1e4 if earning.sum(axis=1).max() > 1 else None

    def _gains(self, output: np.ndarray) -> np.ndarray:
        """For each reading and answer, the reward beyond each input's least reward, times the probability."""
        return (output.real**2 + output.imag**2) @ (self.rewards - self.rewards.min(axis=1, keepdims=True))

    def in_own_units(self) -> tuple[Self, float]:
        unit = self._expected(np.ptp(self.rewards, axis=1)) or 1.0
        return replace(self, rewards=self.rewards / unit), unit

    def sketched(self, most_vectors: int, rng: np.random.Generator) -> Self:
        """The likeliest inputs stay. The others are summed with random phases, if they have the same rewards."""
        table, kinds = np.unique(self.rewards, axis=0, return_inverse=True)
        kept_count = max(most_vectors - len(table), len(table))
        if len(kinds) <= kept_count + len(table):
            return self
        kept, others = np.split(np.argsort(-np.linalg.norm(self.inputs, axis=0), kind="stable"), [kept_count])
        phases = np.exp(2j * np.pi * rng.random((len(others), 1)))
        sums = self.inputs[:, others] @ (phases * np.eye(len(table))[kinds.ravel()[others]])
        return replace(
            self, inputs=np.hstack([self.inputs[:, kept], sums]), rewards=np.vstack([self.rewards[kept], table])
        )

    def _expected(self, rewards: np.ndarray) -> float:
        return float(np.linalg.norm(self.inputs, axis=0) ** 2 @ rewards)

    def smoothed(self, output: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        """The largest gain of a reading is smoothed to a p-norm, with p the sharpness."""
        gains, scale = self._gains(output), np.ptp(self.rewards, axis=1).max() or 1
        largest = gains.max(axis=1, keepdims=True) + 1e-30
        powers = (gains / largest) ** (sharpness - 1)
        norms = np.maximum((powers * gains / largest).sum(axis=1, keepdims=True), 1) ** (1 / sharpness)
        slopes = (powers / norms ** (sharpness - 1)) @ (self.rewards.T - self.rewards.min(axis=1))
        return float((largest * norms).sum() / scale), output * (2 * slopes / scale)

    def score(self, output: np.ndarray) -> float:
        return float(self._gains(output).max(axis=1).sum()) + self._expected(self.rewards.min(axis=1))

    @property
    def ceiling(self) -> float:
        return self._expected(self.rewards.max(axis=1))

    @property
    def chance(self) -> float:
        return self._expected(self.rewards.mean(axis=1))

    def outcomes(self, output: np.ndarray) -> np.ndarray:
        return with_neighbours(self._gains(output)).argmax(axis=1)


def with_neighbours(table: np.ndarray) -> np.ndarray:
    """Each reading's row, with a trace of the rows one bit flip away. That settles readings which only noise causes."""
    readings, blurred = np.arange(len(table)), table
    for bit in range(len(table).bit_length() - 1):
        blurred = blurred + 0.05 * blurred[readings ^ 1 << bit]
    return table + 1e-13 * blurred


def polar_factors(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The trace norm and the polar factor of each wide matrix of a stack."""
    if stack.shape[1] == 1:
        norms = np.linalg.norm(stack, axis=(1, 2))
        return norms, stack / (norms[:, None, None] + 1e-30)
    squares, vectors = np.linalg.eigh(stack @ dagger(stack))
    values = np.sqrt(np.where(squares > 1e-15 * squares[:, -1:], squares, 0))
    inverses = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
    return values.sum(axis=1), (vectors * inverses[:, None]) @ dagger(vectors) @ stack
