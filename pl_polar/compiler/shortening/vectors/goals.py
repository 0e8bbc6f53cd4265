"""What a shortened circuit is to maximise, as a function of what it makes of a few input vectors."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import scalar_work
from pl_polar.compiler.fitting.least_squares import Match, Residual
from pl_polar.compiler.fitting.packing import padded_to_lanes
from pl_polar.compiler.fitting.vectors import OnVectors
from pl_polar.linalg.arrays import on_places

_POLISH_SHARPNESS = 1e4  # its bias towards ties is below 1e-4 of a gain
_DENSE_REWARDS = 2**12
_NEIGHBOURS_SHARE = 0.05  # about the chance of one bit flip


class Detours(NamedTuple):
    """How to grow circuits at random, for a goal with very many local optima."""

    objective: OnVectors
    """What to climb first. Its best circuits are good starts for the goal."""
    most_cnots: int
    """In longer circuits, no single placement matters much."""
    work: float
    """For each count of CNOTs."""


@dataclass(frozen=True, eq=False)
class Goal(ABC):
    """Each goal is convex in the output, so raising the overlap with its cotangent raises the goal too."""

    inputs: np.ndarray
    """One vector per column."""

    sharpness: ClassVar[tuple[float, ...]] = (1.0,)
    """A search uses the :meth:`objective` of each of these in turn."""
    is_like_a_hidden_circuit: ClassVar[bool] = False
    """Whether the score may stay near 0 until the circuit is nearly right, which calls for many random starts."""
    is_read: ClassVar[bool] = False
    """Whether it is the goal of a measurement."""

    @property
    def polish_sharpness(self) -> float | None:
        """The sharpness of one more descent, if the best circuit for the last ``sharpness`` misses the best score."""
        return None

    def on(self, qubits: int, input_places: Sequence[int] = ()) -> Self:
        """The same goal on a register whose other qubits start in 0. By default the input is on its last qubits."""
        return replace(self, inputs=on_places(self.inputs + 0j, qubits, input_places))

    @abstractmethod
    def objective(self) -> OnVectors:
        """A smooth stand-in for the score, for the optimisers."""

    def detours(self) -> Detours | None:
        """What the search is to try besides its usual starts, if anything."""
        return None

    @abstractmethod
    def score(self, output: np.ndarray) -> float:
        """The score of a circuit that takes the inputs to the columns of ``output``."""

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

    is_like_a_hidden_circuit = True

    def on(self, qubits: int, input_places: Sequence[int] = ()) -> Self:
        return replace(super().on(qubits, input_places), outputs=on_places(self.outputs + 0j, qubits))

    def objective(self) -> OnVectors:
        return OnVectors.of_overlap(self.inputs, self.outputs * self.weights)

    def score(self, output: np.ndarray) -> float:
        return float(np.vdot(self.outputs * self.weights, output).real)

    def residual(self, output: np.ndarray) -> Residual:
        return Match(self.inputs, self.outputs)

    def error(self, output: np.ndarray) -> float:
        return float(np.linalg.norm(output - self.outputs, 2))


@dataclass(frozen=True, eq=False)
class Fidelity(Overlap):
    """The square of one overlap. The square keeps the overlap's sign, so that the best circuit has the right phase."""

    def score(self, output: np.ndarray) -> float:
        return (overlap := super().score(output)) * abs(overlap)


@dataclass(frozen=True, eq=False)
class FreeOverlap(Overlap):
    """Σₖ weightsₖ·|⟨outputsₖ|circuit|inputsₖ⟩|."""

    def objective(self) -> OnVectors:
        return OnVectors.of_overlap(self.inputs, self.outputs * self.weights, has_free_phases=True)

    def score(self, output: np.ndarray) -> float:
        return float(self.weights @ np.abs(np.vecdot(self.outputs.T, output.T)))


@dataclass(frozen=True, eq=False)
class Reward(Goal):
    """The expected reward when each reading gives the answer that earns most. Squared norms are probabilities."""

    rewards: np.ndarray
    """What each answer (column) earns for each input (row)."""

    is_read = True
    sharpness = (2.0, 40.0)  # the first has few local optima, and the second is within 2% of the largest gain

    @property
    def polish_sharpness(self) -> float | None:
        """If several answers earn something for one input, their gains are close, and a p-norm favours their ties."""
        return _POLISH_SHARPNESS if np.count_nonzero(self.extra_rewards, axis=1).max() > 1 else None

    @cached_property
    def extra_rewards(self) -> np.ndarray:
        return self.rewards - self.rewards.min(axis=1, keepdims=True)

    @cached_property
    def _sparse_rewards(self) -> csr_array:
        """The same, transposed. Usually each input rewards only one of many answers."""
        return csr_array(self.extra_rewards.T)

    @cached_property
    def least_score(self) -> float:
        return self._expected(self.rewards.min(axis=1))

    def gains(self, output: np.ndarray) -> np.ndarray:
        """For each reading and answer, the reward beyond each input's least reward, times the probability."""
        probabilities = output.real**2 + output.imag**2
        is_small = self.rewards.size <= _DENSE_REWARDS
        return probabilities @ self.extra_rewards if is_small else (self._sparse_rewards @ probabilities.T).T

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

    def objective(self) -> OnVectors:
        """The largest gain of a reading is smoothed to a p-norm, with p the sharpness."""
        answers, rows = np.nonzero(self.extra_rewards.T)
        gains = self.extra_rewards[rows, answers] / (self.extra_rewards.max() or 1)
        table = np.column_stack([rows, answers, gains]) if len(rows) else np.zeros((1, 3))
        work = scalar_work(len(self.inputs) * (2 * len(table) + 4 * self.rewards.shape[1]))
        return OnVectors(
            padded_to_lanes(self.inputs), compiled.scores.reward, np.zeros((0, 0), dtype=complex), table, work
        )

    def score(self, output: np.ndarray) -> float:
        return float(self.gains(output).max(axis=1).sum()) + self.least_score

    @property
    def ceiling(self) -> float:
        return self._expected(self.rewards.max(axis=1))

    @property
    def chance(self) -> float:
        return self._expected(self.rewards.mean(axis=1))

    def outcomes(self, output: np.ndarray) -> np.ndarray:
        return with_neighbours(self.gains(output)).argmax(axis=1)


def with_neighbours(table: np.ndarray) -> np.ndarray:
    """Each reading's row, with a trace of the rows one bit flip away. That settles readings which only noise causes."""
    readings, blurred = np.arange(len(table)), table
    for bit in range(len(table).bit_length() - 1):
        blurred = blurred + _NEIGHBOURS_SHARE * blurred[readings ^ 1 << bit]
    return table + 1e-13 * blurred
