"""The one record of a circuit that a search has found."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.gate_table import Table
from pl_polar.compiler.chips.native import Placed
from pl_polar.mps.decoding import Decoder


@dataclass(frozen=True, eq=False)
class Candidate:
    """A search must give the first two fields. If it leaves the score out, the gates are run to find it."""

    table: Table
    """Qubit k is the new plan's wire k. The input is on the first qubits, and the others start in 0."""
    outputs: tuple[int, ...]
    """All of the qubits, in the output's order."""
    score: float = math.nan
    is_lossless: bool = False
    """Whether it is known to do what the plan does, within ``eps``."""
    decoder: Decoder | None = None
    """For a measurement, the rule that takes the bits of ``outputs`` to an outcome."""
    confusion: np.ndarray | None = None
    """For a wide measurement, the probability of each outcome for each state."""
    score_error: float = 0
    placed: Placed | None = None
    gates: int = 0
    """The number of the target's entangling gates. It is filled in, unless the circuit is placed."""
    depth: int = 0
    """The most of those gates on any path. It is filled in if there is a limit on it."""
    expected: float = math.nan
    """The score under the target's errors. It is filled in, unless the circuit is placed."""

    @property
    def qubits(self) -> int:
        return len(self.outputs)


class KnownCircuit(NamedTuple):
    """A circuit that needs no search. Its gates may be costly to find, so they are found only if they could win."""

    cnots: int
    """An estimate."""
    build: Callable[[], Candidate]
    is_given: bool = False
    """Whether these are the user's own gates."""
    is_exact: bool = True
    """Whether it scores what an exact plan scores."""


def standard_outputs(qubits: int, input_qubits: int) -> tuple[int, ...]:
    """The usual order of an output: the qubits that start in 0, and then those that held the input."""
    return *range(input_qubits, qubits), *range(input_qubits)
