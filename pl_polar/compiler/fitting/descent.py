"""What an optimiser sees of a task, and the climb up its gradient by the quasi-Newton method L-BFGS."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import GateCircuit
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.packing import Circuit, Packed, packed, unpacked


class Climb(NamedTuple):
    """A climb that is under way. ``compiled.climbing`` describes the last two arrays."""

    best: np.ndarray
    trial: np.ndarray
    knobs: np.ndarray
    vectors: np.ndarray
    status: np.ndarray


class Objective(ABC):
    """A real function of a circuit's blocks, which is to be made large."""

    @abstractmethod
    def evaluate(self, blocks: np.ndarray, sites: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, and each block's *environment*: the 4 × 4 matrix E for which the value changes by Re Tr(E†·dG)."""

    @abstractmethod
    def work(self, circuit: GateCircuit) -> float:
        """The work of one evaluation, in the units of ``budget``."""

    def advance(self, climb: Climb, sites: np.ndarray) -> bool:
        """Take the climb further, and say whether it is unfinished. A compiled objective takes many steps at once."""
        return compiled.climbing.advance(*climb, *self.evaluate(climb.trial, sites))


def climb_blocks(
    start: Packed, objective: Objective, work: float, budget: Budget, most_steps: int, tolerance: float
) -> float:
    """Move the blocks uphill, in place, and return their value. Each evaluation counts as that much work.

    The climb stops early once five steps together gain less than ``tolerance``.
    """
    climbing = compiled.climbing
    vectors, status = np.zeros((climbing.VECTORS, len(start.knobs))), np.zeros(climbing.STATUS_SIZE)
    status[climbing.MOST_STEPS], status[climbing.TOLERANCE] = most_steps, tolerance
    climb = Climb(start.blocks, start.blocks.copy(), start.knobs, vectors, status)
    while objective.advance(climb, start.sites) and not budget.is_cancelled:
        pass
    budget.spend(work * float(status[climbing.EVALUATIONS]))
    return float(status[climbing.VALUE])


def climbed(
    circuit: Circuit, objective: Objective, budget: Budget, most_steps: int, tolerance: float
) -> tuple[Circuit, float]:
    """The circuit at the end of a climb, and its value."""
    value = climb_blocks(start := packed(circuit), objective, objective.work(circuit), budget, most_steps, tolerance)
    return unpacked(circuit, start.blocks), value
