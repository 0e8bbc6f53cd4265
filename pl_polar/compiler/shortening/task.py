"""All that a search may know of a plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pl_polar.compiler.shortening.candidate import KnownCircuit
from pl_polar.compiler.shortening.line.view import LineView
from pl_polar.compiler.shortening.pairs import PairsView
from pl_polar.compiler.shortening.readings.view import ReadingView
from pl_polar.compiler.shortening.shots.view import ShotView
from pl_polar.compiler.shortening.vectors.view import VectorView
from pl_polar.compiler.shortening.view import View


class Core(NamedTuple):
    """The task without its *idle* qubits, on which all inputs have one state of their own, and so have all outputs."""

    task: "Task"
    order: list[int]
    """The whole task's qubits: first those of the core, and then the idle ones, the nearest first."""
    inputs: dict[int, np.ndarray]
    outputs: dict[int, np.ndarray]
    """Each idle qubit's state. A measurement has no outputs."""


@dataclass(frozen=True, eq=False)
class Task:
    """The states in each form that is affordable, and the circuits that are known."""

    input_qubits: int
    vectors: VectorView | None = None
    line: LineView | None = None
    pairs: PairsView | None = None
    """The same states as ``line``, also where they do not suit a line."""
    readings: ReadingView | None = None
    shots: ShotView | None = None
    known: Sequence[KnownCircuit] = ()
    core: Core | None = None
    starts_at_zero: bool = False
    """Whether the only input is 0, as it is for a state."""

    def fresh(self, qubits: int) -> tuple[int, ...]:
        """Those of a circuit's qubits that start at 0."""
        return tuple(range(0 if self.starts_at_zero else self.input_qubits, qubits))

    @property
    def view(self) -> View:
        """The form on which circuits are scored."""
        return next(view for view in (self.vectors, self.pairs, self.readings, self.shots) if view is not None)
