"""What a small circuit is worth on a device's qubits. Each kind of score has its own judge."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.compiler.chips.densities import noisy_fidelity, noisy_weights
from pl_polar.compiler.chips.native import Placed
from pl_polar.compiler.chips.noisy_table import NoisyTable
from pl_polar.compiler.fitting.packing import output_of
from pl_polar.compiler.shortening.vectors.goals import Goal, Overlap, Reward, with_neighbours
from pl_polar.compiler.shortening.vectors.misreading import misread_weights, misreading_harms, refitted
from pl_polar.compiler.shortening.view import UNREAD_HARM
from pl_polar.mps.readings import readout_matrices

_TRIALS_PER_GATE, _TRIALS_WORK, _LEAST_SIZE = 6, 1.2e7, 4096  # at most about 20 s
_FLIPS_PER_GATE_ERROR = 0.3  # in a last fit, a gate's error is imitated by so many misreadings of each of its qubits


class Verdict(NamedTuple):
    score: float
    expected: float
    outcomes: np.ndarray | None


class Judge:
    """A shot in which anything errs earns only the score of chance."""

    def __init__(self, goal: Goal, circuit: CnotCircuit) -> None:
        self.goal, self.circuit = goal, circuit
        self.output = output_of(circuit, self.goal.inputs)
        self.score, self.outcomes = self.goal.score(self.output), self.goal.outcomes(self.output)

    def harms(self) -> np.ndarray:
        """For each qubit, the harm of a misreading, in units of the harm of a gate's error."""
        return np.full(self.circuit.qubits, UNREAD_HARM if self.outcomes is None else 1.0)

    def _cautious(self, placed: Placed, score: float) -> float:
        read = 1 if self.outcomes is None else np.prod(1 - self.harms() * placed.misread.mean(1))
        return float(self.goal.chance + (score - self.goal.chance) * placed.survival * read)

    def guess(self, placed: Placed) -> float:
        """The score to expect, roughly and at once."""
        return self._cautious(placed, self.score)

    def expected(self, placed: Placed, score: float, outcomes: np.ndarray | None) -> float:
        """The score to expect if the readings mean these outcomes, with which a perfect device would get ``score``."""
        return self._cautious(placed, score)

    @property
    def affordable_trials(self) -> int:
        """How many variations of the circuit are worth refitting and judging."""
        return 0

    def refits(self, placed: Placed) -> list[CnotCircuit]:
        """Circuits of the same layout that may suit these qubits better."""
        return []

    def verdicts(self, placed: Placed) -> Iterator[Verdict]:
        """One verdict for each good way to decode the readings."""
        yield Verdict(self.score, self.expected(placed, self.score, self.outcomes), self.outcomes)


class FidelityJudge(Judge):
    goal: Overlap

    def expected(self, placed: Placed, score: float, outcomes: np.ndarray | None) -> float:
        return noisy_fidelity(NoisyTable.of_placed(placed), self.goal.inputs[:, 0], self.goal.outputs[:, 0])


class RewardJudge(Judge):
    goal: Reward

    def harms(self) -> np.ndarray:
        harms = misreading_harms(self.circuit, self.goal) / max(self.score - self.goal.chance, 1e-9)
        return np.clip(harms, UNREAD_HARM, 2)

    @property
    def affordable_trials(self) -> int:
        gates, densities = len(self.circuit.pairs), len(self.output) ** 2 * self.goal.rewards.shape[1]
        return int(
            min(_TRIALS_PER_GATE * gates, _TRIALS_WORK / max(1, gates) / max(densities, self.output.size, _LEAST_SIZE))
        )

    def refits(self, placed: Placed) -> list[CnotCircuit]:
        flips = np.zeros(self.circuit.qubits)
        for step in placed.steps:
            flips[list(step.qubits)] += _FLIPS_PER_GATE_ERROR * step.error
        misread = placed.misread + np.minimum(flips, 0.25)[:, None] * (1 - placed.misread.sum(axis=1, keepdims=True))
        return [refitted(self.circuit, self.goal, misread)] if misread.any() else []

    def _noisy_gains(self, placed: Placed) -> np.ndarray:
        held = noisy_weights(NoisyTable.of_placed(placed), self.goal.inputs, self.goal.extra_rewards)
        return misread_weights(held, readout_matrices(placed.misread))

    def expected(self, placed: Placed, score: float, outcomes: np.ndarray | None) -> float:
        return float(self._noisy_gains(placed)[np.arange(len(self.output)), outcomes].sum()) + self.goal.least_score

    def verdicts(self, placed: Placed) -> Iterator[Verdict]:
        goal, readings = self.goal, np.arange(len(self.output))
        clean, noisy = goal.gains(self.output), self._noisy_gains(placed)
        # The second table gives up no noiseless score, and settles ties in favour of the noisy score.
        for table in (noisy, clean + 1e-10 * noisy):
            outcomes = with_neighbours(table).argmax(axis=1)
            score, expected = (float(each[readings, outcomes].sum()) + goal.least_score for each in (clean, noisy))
            yield Verdict(score, expected, outcomes)
