"""What a method is given: a matrix, and how the circuit's output is to be read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pl_polar.linalg.arrays import qubits_for
from pl_polar.matrices.matrix import ProblemMatrix
from pl_polar.methods.options import Options
from pl_polar.mps.decoding import Decoder, spelled
from pl_polar.storage import Stored
from pl_polar.validation.limits import MAX_PLANNING_QUBITS, TooLargeError


class InapplicableError(ValueError):
    """The method needs to know something that the problem does not tell."""


@dataclass(frozen=True, eq=False)
class Readout(Stored):
    """How the first ``size`` readings of the output wires count toward ``num_outcomes`` outcomes.

    A reading is the number that the wires spell. Readings from ``size`` upward are inconclusive.
    """

    size: int
    num_outcomes: int
    outcome_of_reading: np.ndarray | None = None
    """The outcome of each reading, where ``num_outcomes`` means inconclusive. By default, the reading itself."""
    decoder: Decoder | None = None
    """In place of that table, the rule that gives the outcome of a reading of many wires."""
    kept_qubits: int = 0
    """For a channel, how many of the last output wires are not discarded. Its outcomes are the levels of those."""

    @classmethod
    def of_channel(cls, size: int, levels: int, kept_qubits: int) -> "Readout":
        return cls(size, levels, np.minimum(np.arange(size) % 2**kept_qubits, levels), None, kept_qubits)

    @property
    def is_measurement(self) -> bool:
        return not self.kept_qubits and (self.outcome_of_reading is not None or self.decoder is not None)

    @cached_property
    def table(self) -> np.ndarray | None:
        """``outcome_of_reading``, which a decoder has to list first."""
        if self.decoder is None:
            return self.outcome_of_reading
        if (qubits := qubits_for(self.size)) > MAX_PLANNING_QUBITS:
            raise TooLargeError(
                f"This plan reads {qubits} wires, so no table can list the outcomes of its 2^{qubits} readings. "
                "Pass the samples or counts to decode()."
            )
        readings = np.arange(self.size, dtype=">u4").view(np.uint8).reshape(-1, 4)
        return self.decoder.outcomes(np.unpackbits(readings, axis=1)[:, -qubits:].astype(bool))

    def decoded(self, bits: np.ndarray) -> np.ndarray:
        """The outcome of each row of a boolean array, which has one column per output wire."""
        if self.decoder is not None:
            return self.decoder.outcomes(bits)
        width = qubits_for(self.size)
        readings = spelled(bits[:, -width:])
        is_listed = (readings < self.size) & ~bits[:, :-width].any(axis=1)
        outcomes = readings if self.table is None else self.table[readings * is_listed]
        return np.where(is_listed, outcomes, self.num_outcomes)

    @property
    def conclusive(self) -> np.ndarray | None:
        """For each reading, whether it is conclusive; or ``None`` if all ``size`` of them are."""
        if self.outcome_of_reading is None or self.outcome_of_reading.max() < self.num_outcomes:
            return None
        return self.outcome_of_reading < self.num_outcomes

    def tally(self, weights: np.ndarray, totals: int) -> np.ndarray:
        """Add up the readings' weights by outcome. The last column is what the others leave of ``totals``."""
        table = np.zeros((len(weights), self.num_outcomes + 1), dtype=weights.dtype)
        if self.table is None or np.array_equal(self.table, np.arange(self.num_outcomes)):
            table[:, :-1] = weights
        else:
            np.add.at(table.T, self.table, weights.T)
        table[:, -1] = np.maximum(totals - table[:, :-1].sum(axis=1), 0)
        return table


@dataclass(frozen=True, eq=False)
class Problem(Stored):
    """The task of applying the polar isometry of ``matrix``."""

    matrix: ProblemMatrix
    measurement: Readout | None = None
    """If the output is to be measured, or partly discarded, the outcome of each of its readings."""

    @property
    def readout(self) -> Readout:
        rows = self.matrix.shape[0]
        return self.measurement or Readout(rows, rows)

    @property
    def is_measurement(self) -> bool:
        return self.measurement is not None and not self.measurement.kept_qubits

    @property
    def is_combined(self) -> bool:
        """Whether it is a measurement whose readings stand for combinations of its states, and not for the states."""
        return self.is_measurement and self.matrix.sides is not None and self.matrix.sides[0] is not None

    def block_error(self, eps: float) -> float:
        """What the circuit's block may err by. A measurement's total variation is up to twice the block's error."""
        return eps if self.measurement is None else eps / 2

    def uses_spectrum(self, options: Options) -> bool:
        """Whether planning looks at the singular values. Given ``sigma_min``, it simulates no circuit to find them."""
        return options.sigma_min is None or self.matrix.is_numeric or self.matrix.has_given_overlaps

    def require_simulation_allowed(self, options: Options, what: str) -> None:
        """Refuse ``what``, which needs the states themselves, if an argument told us not to simulate them."""
        if not self.matrix.is_numeric and (self.matrix.has_given_overlaps or options.sigma_min is not None):
            keyword = "overlap" if self.matrix.has_given_overlaps else "sigma_min"
            raise InapplicableError(
                f"{what} needs the vectors, but {keyword}= forbids simulating the circuits. Leave {keyword} out."
            )

    def require_vectors(self, options: Options, what: str) -> None:
        """Refuse ``what`` unless A is given by arrays, or by circuits that planning may and can simulate."""
        self.require_simulation_allowed(options, what)
        if not self.matrix.has_factors:
            raise TooLargeError(f"{what} needs the vectors, but {self.matrix.why_unknown()}. Use another method.")
