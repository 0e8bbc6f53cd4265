"""When a circuit's gates run, and what becomes of a qubit while it waits."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np


class Wait(NamedTuple):
    qubits: tuple[int]
    decay: float
    """The chance that 1 falls to 0."""
    coherence: float
    """The factor on the off-diagonal entries."""

    @property
    def kraus(self) -> np.ndarray:
        """The first operator is the likely one."""
        dephasing = math.sqrt(max(0, 1 - self.decay - self.coherence**2))
        operators = [[[1, 0], [0, self.coherence]], [[0, math.sqrt(self.decay)], [0, 0]], [[0, 0], [0, dephasing]]]
        return np.array(operators, dtype=complex)

    @property
    def odds(self) -> np.ndarray:
        """Those of the Pauli errors I, X, Y and Z that a random frame would turn the relaxation into."""
        flip, phase = self.decay / 4, max(0, (1 - self.coherence) / 2 - self.decay / 4)
        return np.array([1 - 2 * flip - phase, flip, flip, phase])


def waiting_times(
    steps: Sequence[Sequence[int]], durations: Sequence[float], fresh: Collection[int]
) -> tuple[list[dict[int, float]], float]:
    """How long each qubit of each step waits before it, if all steps run as late as possible; and the whole time.

    A ``fresh`` qubit starts at 0, where it is safe until its first step. The others wait from the start. What a qubit
    waits after its last step is in a last entry.
    """
    until_end, following, waits = (
        defaultdict[int, float](float),
        dict[int, int](),
        [dict[int, float]() for _ in range(len(steps) + 1)],
    )
    for place in reversed(range(len(steps))):
        end = max(until_end[qubit] for qubit in steps[place])
        for qubit in steps[place]:
            waits[following.get(qubit, -1)][qubit] = end - until_end[qubit]
            until_end[qubit], following[qubit] = end + durations[place], place
    total = max(until_end.values(), default=0.0)
    for qubit, place in following.items():
        waits[place][qubit] = 0 if qubit in fresh else total - until_end[qubit]
    return waits, total


def layers_waited(pairs: Sequence[Sequence[int]], qubits: int, fresh: Collection[int]) -> list[float]:
    """For each qubit, how many layers of two-qubit gates it waits through."""
    found = [0.0] * qubits
    for waits in waiting_times(
        [*pairs, *((qubit,) for qubit in range(qubits))], [1] * len(pairs) + [0] * qubits, fresh
    )[0]:
        for qubit, layers in waits.items():
            found[qubit] += layers
    return found
