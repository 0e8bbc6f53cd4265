"""The two scores of measurements: the expected reward, and the fidelity with the ideal measurement."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pl_polar.compiler.shortening.candidate import KnownCircuit, standard_outputs
from pl_polar.compiler.shortening.task import Task
from pl_polar.compiler.shortening.vectors.effects import Effects, kraus_rows
from pl_polar.compiler.shortening.vectors.goals import Goal, Reward
from pl_polar.compiler.shortening.vectors.judges import Judge, RewardJudge
from pl_polar.compiler.shortening.vectors.view import VectorView
from pl_polar.linalg.arrays import dagger, qubits_for
from pl_polar.linalg.factors import Factors, kept_count
from pl_polar.methods.action import LinearMap, polar_isometry
from pl_polar.methods.problem import Readout
from pl_polar.plans.scoring import Scoring, fits_in_vectors, require_vectors
from pl_polar.problems.ensemble import Ensemble
from pl_polar.problems.wide_measurement import reading_view, wide_known_circuits

_SMALL_REGISTER = 3  # up to here, one more wire can be worth its CNOTs


def _effects_goal(isometry: LinearMap, readout: Readout, basis: np.ndarray, weights: np.ndarray) -> Effects:
    """The goal of a measurement's own effects on the span of ``basis``, the inconclusive effect included."""
    rows, outcomes = isometry.times(basis.T).T, np.array(readout.outcome_of_reading)
    if abs(np.linalg.norm(rows) ** 2 - basis.shape[1]) > 1e-11:  # a cut leaves a part of the span to the flags
        missing, directions = np.linalg.eigh(np.eye(basis.shape[1]) - dagger(rows) @ rows)
        flagged = dagger(directions * np.sqrt(np.abs(missing)))[missing > 1e-13]
        rows, outcomes = np.vstack([rows, flagged]), np.append(outcomes, np.full(len(flagged), readout.num_outcomes))
    return Effects(basis, kraus_rows(rows, outcomes, readout.num_outcomes + 1), weights)


@dataclass(frozen=True, eq=False)
class _MeasurementScoring(Scoring):
    ensemble: Ensemble | None

    judge = Judge

    @abstractmethod
    def goal(self) -> Goal: ...

    def _span(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal columns that span all of the states, even those with a prior of 0; and even weights."""
        if self.ensemble is None:
            basis = np.eye(self.plan.shape[1])
        else:
            factors = Factors.of_matrix(self.ensemble.parts.vectors("shorten").T)
            basis = factors.left[:, : kept_count(factors.significant(self.ensemble.parts.rounding))]
        return basis, np.full(basis.shape[1], 1 / basis.shape[1])

    def task(self, must_be_lossless: bool) -> Task:
        plan = self.plan
        qubits, vectors = len(plan.input_wires), plan.shape[1] if self.ensemble is None else len(self.ensemble.parts)
        require_vectors(plan, qubits, vectors)
        exact = _effects_goal(plan._ideal("shorten"), plan._program.readout, *self._span())
        rows = np.concatenate(exact.kraus)
        widest, answers = max(qubits, qubits_for(len(rows))), qubits_for(int(np.count_nonzero(exact.ranks)))
        widths = {qubits, min(widest, max(qubits + (qubits <= _SMALL_REGISTER), answers)), widest}
        registers = [standard_outputs(width, qubits) for width in sorted(widths) if fits_in_vectors(width, vectors)]
        outputs = Factors.of_matrix(rows).matrix(np.ones(rows.shape[1]))
        return Task(qubits, VectorView(self.goal(), exact, outputs, registers, qubits, plan.eps, self.judge))


@dataclass(frozen=True, eq=False)
class RewardScoring(_MeasurementScoring):
    """The expected reward. Without ``rewards=``, that is the probability of a right guess."""

    ensemble: Ensemble
    rewards: np.ndarray | None
    confusion: Callable[[], np.ndarray]
    guess_probability: Callable[[], float]
    score_error: float

    judge = RewardJudge

    @property
    def _rewards(self) -> np.ndarray:
        return np.eye(len(self.ensemble.priors)) if self.rewards is None else self.rewards

    def goal(self) -> Goal:
        return Reward(self.ensemble.weighted_rows("shorten").T, self._rewards[self.ensemble.state_of_part])

    def score(self) -> float:
        if self.rewards is None:
            return self.guess_probability()
        earned = np.column_stack([self.rewards, self.rewards.min(axis=1)])
        return float(self.ensemble.priors @ np.sum(earned * self.confusion(), axis=1))

    def task(self, must_be_lossless: bool) -> Task:
        plan = self.plan
        if fits_in_vectors(len(plan.input_wires), len(self.ensemble.parts)):
            return super().task(must_be_lossless)
        plan._problem.require_simulation_allowed(plan._options, "shorten")
        may_be_flawless = must_be_lossless and self.rewards is None and plan._program.action.is_polar
        view = reading_view(plan, self.ensemble, self._rewards, may_be_flawless and self.score() >= 1 - plan.eps)
        return Task(len(plan.input_wires), readings=view)

    def known_circuits(self, task: Task) -> list[KnownCircuit]:
        if task.readings is None:
            return super().known_circuits(task)
        return wide_known_circuits(self.plan, task.readings, self.confusion, self.score_error)


class EffectsScoring(_MeasurementScoring):
    """The fidelity with the ideal measurement, on the states' average or else on the maximally mixed state."""

    def _mean_state(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal columns that span all of the inputs that matter, and the probability of each."""
        if self.ensemble is None:
            return self._span()
        factors = Factors.of_matrix(self.ensemble.weighted_rows("score").T)
        factors = factors.leading(kept_count(factors.significant(self.ensemble.parts.rounding, 1)))
        return factors.left, factors.values**2

    def goal(self) -> Effects:
        isometry = polar_isometry(*self.plan._applied, "score")
        return _effects_goal(isometry, self.plan._problem.readout, *self._mean_state())

    def score(self) -> float:
        if self.plan._program.action.is_polar:
            return 1.0
        goal, outcomes = self.goal(), np.array(self.plan._program.readout.table)
        return goal.fidelity(self.plan._ideal("score").times(goal.inputs.T).T, outcomes)
