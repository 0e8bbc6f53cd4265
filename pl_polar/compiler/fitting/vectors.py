"""The objective that runs a circuit on a few state vectors, and scores the output with a compiled function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pl_polar.circuits.ansatz import GateCircuit
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import block_work, gradient_work, scalar_work
from pl_polar.compiler.fitting.descent import Climb, Objective
from pl_polar.compiler.fitting.packing import padded_to_lanes

UNINTERRUPTED_WORK = 1e9
"""A compiled loop returns to Python after this much work, a few tenths of a second, so that Ctrl-C can stop it."""


@dataclass(frozen=True, eq=False)
class OnVectors(Objective):
    """``score(circuit @ inputs, cotangent, data, table, sharpness)``, for a kernel that fills the cotangent."""

    inputs: np.ndarray
    """One vector per column, padded_to_lanes to fill the kernels' lanes."""
    score: Callable[..., float]
    data: np.ndarray
    table: np.ndarray
    score_work: float
    sharpness: float = 1.0

    @classmethod
    def of_overlap(cls, inputs: np.ndarray, wanted: np.ndarray, has_free_phases: bool = False) -> "OnVectors":
        """The sum of the overlaps of the output's columns with the ``wanted`` columns: their real parts, or sizes."""
        table = np.array([[float(has_free_phases)]])
        return cls(
            padded_to_lanes(inputs),
            compiled.scores.overlap,
            padded_to_lanes(wanted),
            table,
            scalar_work(2 * wanted.size),
        )

    @cached_property
    def score_arguments(self) -> tuple[object, ...]:
        """The score and its data, as the compiled loops take them."""
        return compiled.jit.pointer_to(self.score), self.data, self.table, self.sharpness

    def states(self) -> np.ndarray:
        """The inputs, and room for an output and a cotangent."""
        states = np.empty((3, *self.inputs.shape), dtype=complex)
        states[0] = self.inputs
        return states

    def work(self, circuit: GateCircuit) -> float:
        return gradient_work(circuit, self.inputs.size) + self.score_work

    def evaluate(self, blocks: np.ndarray, sites: np.ndarray) -> tuple[float, np.ndarray]:
        (state, back, _), environments = self.states(), np.empty((len(blocks) + 1, 4, 4), dtype=complex)
        compiled.passes.run(blocks, sites, state)
        value = self.score(state, back, self.data, self.table, self.sharpness)
        compiled.passes.pull_back(blocks, sites, state, back, environments)
        return value, environments[:-1]

    def advance(self, climb: Climb, sites: np.ndarray) -> bool:
        at_once = 1 + int(UNINTERRUPTED_WORK / (4 * len(sites) * block_work(self.inputs.size) + self.score_work))
        room = np.empty((len(sites) + 1, 4, 4), dtype=complex), self.states()
        return compiled.climbing.climb_on_vectors(*climb, at_once, sites, *room, *self.score_arguments)
