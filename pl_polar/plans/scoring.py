"""What a problem maximises. Each kind of problem has one object that knows its score, and makes its task to shorten."""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pl_polar.compiler.shortening.candidate import KnownCircuit, standard_outputs
from pl_polar.compiler.shortening.task import Task
from pl_polar.compiler.shortening.vectors.goals import FreeOverlap, Overlap
from pl_polar.compiler.shortening.vectors.judges import Judge
from pl_polar.compiler.shortening.vectors.view import VectorView
from pl_polar.linalg.arrays import qubits_for
from pl_polar.linalg.factors import Factors
from pl_polar.methods.action import LinearMap, polar_isometry
from pl_polar.mps.choice import prefers_chains
from pl_polar.plans.known_circuits import own_circuits, shared_gates_circuits, staircase_circuits
from pl_polar.plans.line_scoring import LineScoring
from pl_polar.plans.matrix_plan import MatrixPlan
from pl_polar.validation.limits import (
    MAX_SHORTENED_ENTRIES,
    MAX_SHORTENED_QUBITS,
    MAX_STAIRCASE_BOND,
    TooLargeError,
)

_FEWEST_LINE_QUBITS = 7
_ROUGH_ERROR = 0.03  # states that have small bonds within this error count as little entangled


def fits_in_vectors(qubits: int, vectors: int) -> bool:
    """Whether a shortening can work on the state vectors."""
    return not prefers_chains(qubits) and vectors << qubits <= MAX_SHORTENED_ENTRIES


def require_vectors(plan: MatrixPlan, qubits: int, vectors: int = 1) -> None:
    if prefers_chains(qubits):
        raise TooLargeError(
            f"shorten would work on {qubits} qubits; the limit is {MAX_SHORTENED_QUBITS}. At this width, it takes "
            "plans from procrustes, lowdin, prepare, pgm and optimal_measurement. For this plan, the exact circuit of "
            "method='shortest' is the shortest that we can build."
        )
    plan._problem.require_vectors(plan._options, "shorten")
    if not fits_in_vectors(qubits, vectors):
        raise TooLargeError(
            f"shorten would work on {vectors:,} vectors of {qubits} qubits; the limit is {MAX_SHORTENED_ENTRIES:,} "
            "amplitudes in all. Use fewer states, or plan a unitary with rank=."
        )


@dataclass(frozen=True, eq=False)
class Scoring(ABC):
    plan: MatrixPlan

    @abstractmethod
    def score(self) -> float:
        """For a shortened plan, it comes from running the gates."""

    @abstractmethod
    def task(self, must_be_lossless: bool) -> Task:
        """The states in each form that is affordable."""

    def known_circuits(self, task: Task) -> list[KnownCircuit]:
        return own_circuits(self.plan, task)


class IsometryScoring(Scoring):
    """Re Tr(U†A), divided by the sum of A's singular values."""

    judge: type[Judge] = Judge
    power = 1
    """The score is this power of the pairs' mean overlap."""

    def goal(self) -> Overlap:
        factors = self.plan._problem.matrix.factors("score").leading(self.plan.rank)
        return Overlap(factors.right, factors.left, factors.values / factors.values.sum())

    def score(self) -> float:
        if self.plan._program.action.is_polar:
            return 1.0
        goal = self.goal()
        return goal.score(self.plan._ideal("score").times(goal.inputs.T).T)

    def _vector_view(self, qubits: int) -> VectorView:
        plan, inputs = self.plan, len(self.plan.input_wires)
        require_vectors(plan, qubits)
        require_vectors(plan, qubits, plan.rank if plan._unitary is None else plan.shape[1])
        columns = polar_isometry(*plan._applied, "shorten").right
        images = plan._program.action.on_whole_register(*plan._applied, "shorten").times(columns.T).T
        if len(images) > 2**qubits:  # trained gates may raise a flag, and a short circuit has none
            images = Factors.of_matrix(images[: 2**qubits]).matrix(np.ones(images.shape[1]))
        exact = Overlap(columns, images, np.full(columns.shape[1], 1 / columns.shape[1]))
        return VectorView(self.goal(), exact, images, [standard_outputs(qubits, inputs)], inputs, plan.eps, self.judge)

    def _suits_a_line(self, qubits: int) -> bool:
        """The vectors' search grows a circuit one gate at a time, which is too slow for many qubits with few layers."""
        sides = self.plan._problem.matrix.sides
        assert sides is not None
        states = (state for side in (sides[0], sides[2]) if side is not None for state in side.truncated(_ROUGH_ERROR))
        return all(state.bond <= min(MAX_STAIRCASE_BOND, 2 ** (qubits // 2) * 0.75) for state in states)

    def task(self, must_be_lossless: bool) -> Task:
        plan, inputs = self.plan, len(self.plan.input_wires)
        qubits, has_states = max(inputs, qubits_for(plan.shape[0])), plan._problem.matrix.sides and not plan._unitary
        if has_states and prefers_chains(qubits):
            return Task(
                inputs,
                None,
                line := LineScoring(plan, qubits, self.power, must_be_lossless).view(),
                line,
                starts_at_zero=plan.shape[1] == 1,
            )
        vectors, suits_a_line, pairs = self._vector_view(qubits), False, None
        with suppress(TooLargeError):  # the fits by layers are only a second chance
            if has_states and _FEWEST_LINE_QUBITS <= qubits == inputs and plan.shape[0] == 2**qubits:
                pairs = LineScoring(plan, qubits, self.power, must_be_lossless).view()
                suits_a_line = self._suits_a_line(qubits)
        return Task(inputs, vectors, pairs if suits_a_line else None, pairs, starts_at_zero=plan.shape[1] == 1)

    def known_circuits(self, task: Task) -> list[KnownCircuit]:
        plan = self.plan
        return [*own_circuits(plan, task), *shared_gates_circuits(plan), *staircase_circuits(plan, task)]

    def pair_overlaps(self, circuit: LinearMap) -> np.ndarray:
        goal = self.goal()
        return np.vecdot(goal.outputs.T, circuit.times(goal.inputs.T))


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
