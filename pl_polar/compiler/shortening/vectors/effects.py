"""The goal of making a given measurement, with any reading free to count for any outcome."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import polar_work, scalar_work
from pl_polar.compiler.fitting.least_squares import Residual
from pl_polar.compiler.fitting.packing import padded_to_lanes
from pl_polar.compiler.fitting.vectors import OnVectors
from pl_polar.compiler.shortening.vectors.goals import Detours, ExactGoal, Reward, with_neighbours
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.factors import Factors

_STAND_IN_ENTRIES = 2**12
_STAND_IN_SHARPNESS = 4.0  # for a two-qubit SIC-POVM, this finds good circuits ten times as often as 2 does


def kraus_rows(rows: np.ndarray, outcome_of_row: np.ndarray, count: int) -> list[np.ndarray]:
    """For each of ``count`` outcomes, the fewest orthogonal rows K for which K†K is the effect of its given rows."""
    found = []
    for own in (rows[outcome_of_row == outcome] for outcome in range(count)):
        if len(own):
            factors = Factors.of_matrix(own)
            own = (factors.values * factors.right).conj().T[factors.values > 1e-9]
        found.append(own)
    return found


@dataclass(frozen=True, eq=False)
class Effects(ExactGoal):
    """The fidelity (Σⱼ ‖√Eⱼ·ρ·√Fⱼ‖₁)² of the circuit's effects F with the wanted effects E.

    The inputs are orthonormal eigenvectors of ρ, with the eigenvalues ``weights``. In that basis Eⱼ is Kⱼ†Kⱼ, for the
    matrices ``kraus``.
    """

    kraus: list[np.ndarray]
    weights: np.ndarray

    is_read = True

    @cached_property
    def ranks(self) -> np.ndarray:
        return np.array([len(rows) for rows in self.kraus])

    @cached_property
    def _weighted(self) -> np.ndarray:
        """All of the effects' rows, times ρ."""
        return np.concatenate(self.kraus) * self.weights + 0j

    @cached_property
    def _owners(self) -> np.ndarray:
        """The effect of each of those rows."""
        return np.repeat(np.arange(len(self.kraus)), self.ranks)

    def objective(self) -> OnVectors:
        (readings, count), slots, rank = self.inputs.shape, len(self._owners), int(self.ranks.max())
        matching = scalar_work(slots * readings * (4 + min(slots, readings) / 4))
        work = (slots + 2 * rank) * readings * count + matching + polar_work(rank, readings + slots)
        rows, table = padded_to_lanes(self._weighted, readings), self._owners[None].astype(float)
        return OnVectors(padded_to_lanes(self.inputs), compiled.effects.fidelity, rows, table, work)

    def detours(self) -> Detours | None:
        """Telling the effects apart, as if they were states. That needs no matching of readings to effects."""
        if not len(self._owners) <= len(self.inputs) <= _STAND_IN_ENTRIES // len(self._owners):
            return None
        states = self.inputs @ dagger(np.concatenate(self.kraus) * np.sqrt(self.weights))
        guessing = Reward(states, np.eye(len(self.kraus))[self._owners])
        return Detours(replace(guessing.objective(), sharpness=_STAND_IN_SHARPNESS), most_cnots=8, work=3e9)

    def outcomes(self, output: np.ndarray) -> np.ndarray:
        masses, outcomes = np.zeros((len(self.kraus), len(output))), np.empty(len(output), dtype=np.int64)
        np.add.at(masses, self._owners, np.abs(self._weighted @ dagger(output)) ** 2)
        compiled.effects.assign(with_neighbours(masses.T).T.copy(), self._owners.astype(float), outcomes)
        return outcomes

    def fidelity(self, output: np.ndarray, outcomes: np.ndarray) -> float:
        """The score when the readings count as ``outcomes`` says."""
        links = self._weighted @ dagger(output)
        own = (
            links[self._owners == effect][:, outcomes == effect] for effect in np.intersect1d(self._owners, outcomes)
        )
        return min(1.0, float(sum(np.linalg.norm(each, "nuc") for each in own)) ** 2)

    def score(self, output: np.ndarray) -> float:
        objective, state = self._objective, padded_to_lanes(output)
        return objective.score(state, np.empty_like(state), objective.data, objective.table, 1.0)

    @cached_property
    def _objective(self) -> OnVectors:
        return self.objective()

    @cached_property
    def chance(self) -> float:
        norms = [np.linalg.norm(rows * self.weights, "nuc") for rows in self.kraus if len(rows)]
        return float(sum(norms) ** 2 / len(norms))

    def residual(self, output: np.ndarray) -> Residual:
        return _Mismatch(self.inputs, self.kraus, self.outcomes(output))

    def error(self, output: np.ndarray) -> float:
        outcomes = self.outcomes(output)
        made = (output[outcomes == outcome] for outcome in range(len(self.kraus)))
        gaps = (dagger(ours) @ ours - dagger(rows) @ rows for ours, rows in zip(made, self.kraus, strict=True))
        return float(sum(np.linalg.norm(gap, 2) for gap in gaps) / 2)


class _Mismatch:
    """The amplitudes that an outcome's readings must not have, and the error of each effect on its own support.

    The first part alone would do only for projectors. The second part alone would vanish too slowly near a solution.
    """

    def __init__(self, inputs: np.ndarray, kraus: list[np.ndarray], outcomes: np.ndarray) -> None:
        self.inputs, self._parts = inputs, []
        for outcome, rows in enumerate(kraus):
            sizes = np.linalg.norm(rows, axis=1)
            basis = np.linalg.qr(dagger(rows), mode="complete")[0] if len(rows) else np.eye(inputs.shape[1])
            if len(readings := np.flatnonzero(outcomes == outcome)) or len(rows):
                self._parts.append((readings, basis, np.diag(sizes**2)))

    def value(self, output: np.ndarray) -> np.ndarray:
        pieces = []
        for readings, basis, effect in self._parts:
            turned = basis.T @ output[:, readings]
            inside, outside = turned[: len(effect)], turned[len(effect) :]
            pieces += [outside.ravel(), (inside.conj() @ inside.T - effect).ravel()]
        return np.concatenate(pieces)

    def derivatives(self, output: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        pieces = []
        for readings, basis, effect in self._parts:
            turned = np.tensordot(tangents[..., readings], basis.astype(tangents.dtype), (1, 0))
            inside = (output[:, readings].T @ basis[:, : len(effect)]).astype(tangents.dtype)
            change = dagger(inside) @ turned[..., : len(effect)]
            pieces += [
                each.reshape(len(tangents), -1) for each in (turned[..., len(effect) :].mT, change + dagger(change))
            ]
        return np.concatenate(pieces, axis=1)
