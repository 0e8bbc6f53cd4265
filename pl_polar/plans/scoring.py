"""What a problem maximises. Each kind of problem has one object that knows its score, and what to shorten towards."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pl_polar.circuits.gate_table import Table
from pl_polar.linalg.arrays import qubits_for
from pl_polar.methods.action import polar_isometry
from pl_polar.plans.judging import Judge
from pl_polar.shortening.goals import ExactGoal, FreeOverlap, Goal, Overlap
from pl_polar.validation.limits import (
    MAX_LINE_STATES,
    MAX_SHORTENED_ENTRIES,
    MAX_SHORTENED_QUBITS,
    MAX_STAIRCASE_BOND,
    TooLargeError,
)

if TYPE_CHECKING:
    from pl_polar.plans.shortening import ShortenablePlan

_FEWEST_LINE_QUBITS = 7
_ROUGH_ERROR = 0.03  # states that have small bonds within this error count as little entangled


class Aims(NamedTuple):
    """What a kind of plan asks of a shortening."""

    goal: Goal
    exact_goal: ExactGoal
    exact_outputs: np.ndarray
    """Orthonormal columns that would meet the exact goal."""
    widths: list[int]


def fits_in_vectors(qubits: int, vectors: int) -> bool:
    """Whether a shortening can work on the state vectors."""
    return qubits <= MAX_SHORTENED_QUBITS and vectors << qubits <= MAX_SHORTENED_ENTRIES


def require_shortenable(qubits: int, vectors: int = 1) -> None:
    if qubits > MAX_SHORTENED_QUBITS:
        raise TooLargeError(
            f"shorten would work on {qubits} qubits; the limit is {MAX_SHORTENED_QUBITS}. At this width, it takes "
            "plans from procrustes, lowdin, prepare, pgm and optimal_measurement. For this plan, the exact circuit of "
            "method='shortest' is the shortest that we can build."
        )
    if vectors << qubits > MAX_SHORTENED_ENTRIES:
        raise TooLargeError(
            f"shorten would work on {vectors:,} vectors of {qubits} qubits; the limit is {MAX_SHORTENED_ENTRIES:,} "
            "amplitudes in all. Use fewer states, or plan a unitary with rank=."
        )


class Scoring(ABC):
    """The score of one plan."""

    judge: type[Judge] = Judge
    """What says how the score fares on a device."""

    @abstractmethod
    def of_exact_plan(self) -> float:
        """The score if the plan applies the polar isometry of its problem."""

    @abstractmethod
    def of_own_circuit(self) -> float:
        """The score of a shortened plan, from running its gates."""

    @abstractmethod
    def aims(self) -> Aims:
        """What a shortening of the plan should seek."""

    def refreshed_fields(self) -> dict[str, Any]:
        """For a plan that was just shortened: new values for the fields that described its parent's circuit."""
        return {}

    def is_along_line(self) -> bool:
        """Whether the plan is too wide for state vectors, and can be fitted along a line."""
        return False

    def also_along_line(self) -> bool:
        """Whether a fit along a line may beat the search on state vectors, although those fit in memory."""
        return False

    @property
    def line_qubits(self) -> int:
        raise NotImplementedError

    def of_mean_overlap(self, overlap: float) -> float:
        """For a fit along a line: the score, from the pairs' mean overlap as a share of the exact plan's."""
        return overlap

    def own_line_table(self) -> Table | None:
        """For a fit along a line: the exact plan's own gates, if they have no flag and keep to the line."""
        return None


@dataclass(frozen=True, eq=False)
class IsometryScoring(Scoring):
    """Re Tr(U†A), divided by the sum of A's singular values."""

    plan: "ShortenablePlan"

    def goal(self) -> Overlap:
        factors = self.plan._problem.matrix.factors("score").leading(self.plan.rank)
        return Overlap(factors.right, factors.left, factors.values / factors.values.sum())

    def of_exact_plan(self) -> float:
        return 1.0

    def of_own_circuit(self) -> float:
        goal = self.goal()
        return goal.score(self.plan._ideal("score").times(goal.inputs.T).T)

    @property
    def line_qubits(self) -> int:
        return max(len(self.plan.input_wires), qubits_for(self.plan.shape[0]))

    def is_along_line(self) -> bool:
        plan = self.plan
        if plan._problem.matrix.sides is None or plan._unitary is not None:
            return False
        return self.line_qubits > MAX_SHORTENED_QUBITS

    def also_along_line(self) -> bool:
        plan, qubits, sides = self.plan, self.line_qubits, self.plan._problem.matrix.sides
        if sides is None or plan._unitary is not None or not _FEWEST_LINE_QUBITS <= qubits == len(plan.input_wires):
            return False
        if len(sides[1]) > MAX_LINE_STATES or plan.shape[0] != 2**qubits:
            return False
        # The vectors' search grows a circuit one gate at a time, which is too slow for many qubits with few layers.
        states = (state for side in (sides[0], sides[2]) if side is not None for state in side.truncated(_ROUGH_ERROR))
        return all(state.bond <= min(MAX_STAIRCASE_BOND, 2 ** (qubits // 2) * 0.75) for state in states)

    def aims(self) -> Aims:
        plan, qubits = self.plan, self.line_qubits
        require_shortenable(qubits, plan.rank if plan._unitary is None else plan.shape[1])
        inputs = polar_isometry(*plan._applied, "shorten").right
        outputs = plan._program.action.on_whole_register(*plan._applied, "shorten").times(inputs.T).T
        exact = Overlap(inputs, outputs, np.full(inputs.shape[1], 1 / inputs.shape[1]))
        return Aims(self.goal(), exact, outputs, [qubits])


class FreePhaseScoring(IsometryScoring):
    """The weighted sum of the sizes of the pairs' overlaps, divided by the exact plan's sum."""

    def goal(self) -> Overlap:
        plan, matrix = self.plan, self.plan._problem.matrix
        assert matrix.sides is not None
        kets, weights, bras = matrix.sides
        assert kets is not None and bras is not None
        inputs, outputs = bras.vectors("score"), kets.vectors("score")
        if plan.rank < len(matrix.significant_values):  # what was cut off must earn nothing, as in the exact plan
            kept = matrix.factors("score").leading(plan.rank)
            inputs, outputs = inputs @ kept.right.conj() @ kept.right.T, outputs @ kept.left.conj() @ kept.left.T
        best = weights @ np.abs(np.vecdot(outputs, polar_isometry(*plan._applied, "score").times(inputs)))
        return FreeOverlap(inputs.T, outputs.T, weights / best)

    def refreshed_fields(self) -> dict[str, Any]:
        plan, goal = self.plan, self.goal()
        return phase_fields(plan, np.vecdot(goal.outputs.T, plan._ideal("shorten").times(goal.inputs.T)))


def phase_fields(plan: "ShortenablePlan", overlaps: np.ndarray) -> dict[str, Any]:
    """The phases that suit a short circuit, from its overlaps with the outputs that A was made of."""
    first = plan._phases if plan._planned_phases is None else plan._planned_phases
    return {"_phases": first * np.exp(1j * np.angle(overlaps)), "_planned_phases": first}
