"""What every form of a task's states offers."""

from abc import ABC, abstractmethod

from pl_polar.compiler.chips.target import Target
from pl_polar.compiler.shortening.candidate import Candidate

UNREAD_HARM = 0.02  # a unitary's wires are read sooner or later, so readout errors decide between equal places


class View(ABC):
    """One form of a task's states, on which a circuit can be run and scored."""

    qubits: int
    """The fewest that a circuit can have."""
    chance: float = 0
    """The score of an output that noise has made completely random."""
    ceiling: float = 1
    """A score that no circuit can exceed."""
    unit: float = 1
    """About how much the scores of circuits differ."""

    @property
    def tie(self) -> float:
        """A smaller gain in the score is worth no gate."""
        return 1e-7 * self.unit

    @property
    def most_qubits(self) -> int:
        return self.qubits

    @abstractmethod
    def scored(self, candidate: Candidate, must_be_lossless: bool) -> Candidate:
        """The candidate with what running its gates shows. If it must be lossless, that is checked too."""

    def reading_harms(self, candidate: Candidate) -> list[float]:
        """For each qubit, the harm of a misreading, in units of the harm of a gate's error."""
        return [UNREAD_HARM] * candidate.qubits

    def cautious_score(self, score: float, survival: float) -> float:
        """The score to expect if only the share ``survival`` of the shots has no error, and the rest earn chance."""
        return self.chance + (score - self.chance) * survival

    def expected(self, candidate: Candidate, target: Target) -> float:
        """The score under the target's errors."""
        return self.cautious_score(candidate.score, target.survival(candidate.gates, candidate.placed))
