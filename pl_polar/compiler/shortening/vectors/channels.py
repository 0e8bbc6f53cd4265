"""The goals of a circuit whose first qubits are discarded. See docs/mathematics/recovery.md.

The output's rows come in blocks, one for each reading of the discarded qubits. The first rows of a block are a Kraus
operator, and its other rows are inconclusive. No goal here changes when a unitary mixes the blocks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import polar_work, scalar_work
from pl_polar.compiler.fitting.least_squares import Residual
from pl_polar.compiler.fitting.packing import padded_to_lanes
from pl_polar.compiler.fitting.vectors import OnVectors
from pl_polar.compiler.shortening.vectors.goals import Detours, ExactGoal, Goal
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.kraus import NO_WEIGHT, canonical, remainder_of, stacked


def _trace_norm(matrix: np.ndarray) -> float:
    return float(np.linalg.norm(matrix, "nuc")) if matrix.size else 0.0


@dataclass(frozen=True, eq=False)
class _OnKraus(Goal):
    wanted: np.ndarray
    """Operators on the inputs' span, in shape (count, levels, inputs)."""
    block: int

    is_uhlmann: ClassVar[bool]

    def kraus(self, output: np.ndarray) -> np.ndarray:
        """The circuit's operators, one per row. The last two axes of ``output`` are the readings and the inputs."""
        blocks = output.reshape(*output.shape[:-2], -1, self.block, output.shape[-1])
        return blocks[..., : self.wanted.shape[1], :].reshape(*blocks.shape[:-2], -1)

    @property
    def rows(self) -> np.ndarray:
        return self.wanted.reshape(len(self.wanted), -1)

    def _objective(self, data: np.ndarray) -> OnVectors:
        (count, levels, _), blocks = self.wanted.shape, len(self.inputs) // self.block
        work = scalar_work(blocks * padded_to_lanes(data).size / 2) + self.is_uhlmann * polar_work(count, blocks)
        table = np.array([[self.block, levels, count, self.is_uhlmann]], dtype=float)
        return OnVectors(padded_to_lanes(self.inputs), compiled.channels.fidelity, padded_to_lanes(data), table, work)


@dataclass(frozen=True, eq=False)
class Recovery(_OnKraus):
    """Σⱼₖ |⟨wantedₖ, Rⱼ⟩|² over the circuit's Kraus operators Rⱼ, which is an entanglement fidelity."""

    is_uhlmann = False

    def objective(self) -> OnVectors:
        return self._objective(stacked(self.wanted))

    def detours(self) -> Detours:
        """A decoder that corrects nothing is a strong local optimum, which the best further gate seldom leaves."""
        return Detours(self.objective(), most_cnots=20, work=5e8)

    def score(self, output: np.ndarray) -> float:
        return float(np.linalg.norm(self.kraus(output) @ dagger(self.rows)) ** 2)

    @property
    def chance(self) -> float:
        return float(np.linalg.norm(self.wanted) ** 2 / self.block)


@dataclass(frozen=True, eq=False)
class _SameChannel:
    """The circuit's operators are to be an isometry times the wanted operators.

    So they lie in the wanted operators' span, and their coordinates there have the right Gram matrix.
    """

    goal: "Channel"

    @property
    def inputs(self) -> np.ndarray:
        return self.goal.inputs

    def _parts(self, output: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kraus, (_, basis) = self.goal.kraus(output.swapaxes(-1, -2)), self.goal.canonical
        coordinates = kraus @ dagger(basis).astype(kraus.dtype)
        return kraus - coordinates @ basis.astype(kraus.dtype), coordinates

    def _joined(self, outside: np.ndarray, gram: np.ndarray) -> np.ndarray:
        sizes = self.goal.canonical[0]
        scaled = (gram / (sizes[:, None] + sizes)).astype(outside.dtype)
        return np.concatenate([each.reshape(*each.shape[:-2], -1) for each in (outside, scaled)], axis=-1)

    def value(self, output: np.ndarray) -> np.ndarray:
        outside, own = self._parts(output)
        return self._joined(outside, dagger(own) @ own - np.diag(self.goal.canonical[0] ** 2))

    def derivatives(self, output: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        outside, moved = self._parts(tangents)
        half = dagger(self._parts(output)[1]) @ moved
        return self._joined(outside, half + dagger(half))


@dataclass(frozen=True, eq=False)
class Channel(_OnKraus, ExactGoal):
    """Uhlmann's fidelity between the Choi states of the circuit and of the wanted operators."""

    is_uhlmann = True
    is_like_a_hidden_circuit = True

    @cached_property
    def canonical(self) -> tuple[np.ndarray, np.ndarray]:
        """The same channel as orthogonal operators: their norms, and the operators as rows of norm 1."""
        rows = canonical(self.wanted).reshape(-1, self.rows.shape[1])
        return (sizes := np.linalg.norm(rows, axis=1)), rows / sizes[:, None]

    @cached_property
    def remainder(self) -> np.ndarray:
        return remainder_of(self.wanted)

    def objective(self) -> OnVectors:
        size = self.wanted.shape[2]
        return self._objective(np.concatenate([stacked(self.wanted), self.remainder]) / size)

    def score(self, output: np.ndarray) -> float:
        failing = output[np.arange(len(output)) % self.block >= self.wanted.shape[1]]
        overlaps = self.kraus(output) @ dagger(self.rows), failing @ dagger(self.remainder)
        return (sum(map(_trace_norm, overlaps)) / self.wanted.shape[2]) ** 2

    @property
    def chance(self) -> float:
        size = self.wanted.shape[2]
        return float(self.canonical[0].sum() ** 2 / size**2 / self.block)

    def residual(self, output: np.ndarray) -> Residual:
        return _SameChannel(self)

    def error(self, output: np.ndarray) -> float:
        """The distance of the Choi matrices bounds that of the outputs, and dividing by the success magnifies it."""
        kraus, values = self.kraus(output), np.linalg.svd(stacked(self.wanted), compute_uv=False) ** 2
        triangle = np.linalg.qr(dagger(np.concatenate([kraus, self.rows]))).R
        difference = (triangle * np.repeat([1, -1], [len(kraus), len(self.rows)])) @ dagger(triangle)
        return 2 * _trace_norm(difference) / float(values[values > NO_WEIGHT].min())
