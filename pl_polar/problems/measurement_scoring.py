"""The two scores of measurements: the expected reward, and the fidelity with the ideal measurement."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pl_polar.linalg.arrays import dagger, qubits_for
from pl_polar.linalg.factors import Factors, kept_count
from pl_polar.methods.action import LinearMap, polar_isometry
from pl_polar.methods.problem import Readout
from pl_polar.plans.judging import RewardJudge
from pl_polar.plans.scoring import Aims, Scoring, fits_in_vectors, require_shortenable
from pl_polar.shortening.effects import Effects, kraus_rows
from pl_polar.shortening.goals import Goal, Reward

if TYPE_CHECKING:
    from pl_polar.problems.measurement_plan import MeasurementPlan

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
    plan: "MeasurementPlan"

    @abstractmethod
    def goal(self) -> Goal: ...

    def _span(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal columns that span all of the states, even those with a prior of 0; and even weights."""
        if (ensemble := self.plan._ensemble) is None:
            basis = np.eye(self.plan.shape[1])
        else:
            factors = Factors.of_matrix(ensemble.parts.vectors("shorten").T)
            basis = factors.left[:, : kept_count(factors.significant(ensemble.parts.rounding))]
        return basis, np.full(basis.shape[1], 1 / basis.shape[1])

    def aims(self) -> Aims:
        plan = self.plan
        qubits, vectors = len(plan.input_wires), plan.shape[1] if plan._ensemble is None else len(plan._ensemble.parts)
        require_shortenable(qubits, vectors)
        exact = _effects_goal(plan._ideal("shorten"), plan._program.readout, *self._span())
        rows = np.concatenate(exact.kraus)
        widest, answers = max(qubits, qubits_for(len(rows))), qubits_for(int(np.count_nonzero(exact.ranks)))
        widths = {qubits, min(widest, max(qubits + (qubits <= _SMALL_REGISTER), answers)), widest}
        affordable = [w for w in sorted(widths) if fits_in_vectors(w, vectors)]
        return Aims(self.goal(), exact, Factors.of_matrix(rows).matrix(np.ones(rows.shape[1])), affordable)


class RewardScoring(_MeasurementScoring):
    """The expected reward. Without ``rewards=``, that is the probability of a right guess."""

    judge = RewardJudge

    def goal(self) -> Goal:
        ensemble = self.plan._states("shorten")
        rewards = np.eye(len(ensemble.priors)) if self.plan._rewards is None else self.plan._rewards
        return Reward(ensemble.weighted_rows("shorten").T, rewards[ensemble.state_of_part])

    def of_own_circuit(self) -> float:
        plan = self.plan
        if plan._rewards is None:
            return plan.guess_probability
        earned = np.column_stack([plan._rewards, plan._rewards.min(axis=1)])
        return float(plan.priors @ np.sum(earned * plan.confusion(), axis=1))

    def of_exact_plan(self) -> float:
        return self.of_own_circuit()


class FidelityScoring(_MeasurementScoring):
    """The fidelity with the ideal measurement, on the states' average or else on the maximally mixed state."""

    def _mean_state(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal columns that span all of the inputs that matter, and the probability of each."""
        if (ensemble := self.plan._ensemble) is None:
            return self._span()
        factors = Factors.of_matrix(ensemble.weighted_rows("score").T)
        factors = factors.leading(kept_count(factors.significant(ensemble.parts.rounding, 1)))
        return factors.left, factors.values**2

    def goal(self) -> Effects:
        isometry = polar_isometry(*self.plan._applied, "score")
        return _effects_goal(isometry, self.plan._problem.readout, *self._mean_state())

    def of_exact_plan(self) -> float:
        return 1.0

    def of_own_circuit(self) -> float:
        goal = self.goal()
        return goal.fidelity(self.plan._ideal("score").times(goal.inputs.T).T, self.plan.outcomes)
