"""All that it takes to find a row's angles, so that they depend on nothing else."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pl_polar.circuits.gate_table import Table
from pl_polar.compiler.loading.encoder import Encoder, Stages
from pl_polar.compiler.loading.layouts import exact_angles, states_of, takes_angle
from pl_polar.storage import Stored

STAGES: Stages = (64, 15), (16, 40), (4, 200)
_BORROWED_SHARE = 0.4  # of a row's trials, which start from the angles of the most similar examples
_SECOND_TRIES = 4


def random_starts(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=(count, size)) * np.resize([2.0, 0.7], count)[:, None]


@dataclass(frozen=True, eq=False)
class Recipe(Stored):
    layout: Table
    qubits: int
    is_real: bool
    examples: np.ndarray | None = None
    """Rows whose angles are known; or ``None`` if the layout is the exact one."""
    example_angles: np.ndarray | None = None
    seed: int = 0
    least_fidelity: float = 0

    @property
    def size(self) -> int:
        return int(takes_angle(self.layout).sum())

    @cached_property
    def encoder(self) -> Encoder:
        return Encoder(self.layout, self.qubits, self.is_real)

    def _starts(self, rows: np.ndarray, attempt: int) -> np.ndarray:
        assert self.examples is not None and self.example_angles is not None
        trials, rng = STAGES[0][0], np.random.default_rng([self.seed, attempt])
        starts = np.tile(random_starts(trials, self.size, rng), (len(rows), 1, 1))
        # A product of matrices could round a row's overlaps differently beside other rows.
        likeness = np.array([np.abs(np.sum(self.examples.conj() * row, axis=1)) for row in rows])
        nearest = np.argsort(-likeness, kind="stable")[:, : round(_BORROWED_SHARE * trials)]
        starts[:, : nearest.shape[1]] = self.example_angles[nearest] + 0.1 * attempt * starts[:, : nearest.shape[1]]
        return starts

    def fidelities(self, rows: np.ndarray, angles: np.ndarray) -> np.ndarray:
        return np.abs(np.sum(rows.conj() * states_of(self.layout, angles, self.qubits), axis=1)) ** 2

    def encoded(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The angles of unit rows, and the fidelities from running the gates. A row that falls short tries again."""
        if self.examples is None:
            return (angles := exact_angles(rows, self.is_real)), self.fidelities(rows, angles)
        angles, fidelities, waiting = np.zeros((len(rows), self.size)), np.full(len(rows), -1.0), np.arange(len(rows))
        for attempt in range(1 + _SECOND_TRIES):
            found = self.encoder.fitted(rows[waiting], self._starts(rows[waiting], attempt), STAGES)[0]
            is_better = (own := self.fidelities(rows[waiting], found)) > fidelities[waiting]
            angles[waiting[is_better]], fidelities[waiting[is_better]] = found[is_better], own[is_better]
            if not len(waiting := np.flatnonzero(fidelities < self.least_fidelity)):
                break
        return angles, fidelities
