"""Objectives on windows. See docs/mathematics/graphs.md.

A *window* is a few qubits of the output. It depends only on the gates and the qubits of its *light cone*, which is
small for a shallow circuit on any graph. So each window is scored by running its cone as a small state vector.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pl_polar.circuits.ansatz import GateCircuit
from pl_polar.circuits.two_qubit import runs_of
from pl_polar.compiler.fitting.descent import Objective
from pl_polar.compiler.fitting.packing import packed
from pl_polar.compiler.fitting.parallel import LEAST_SHARED_WORK
from pl_polar.compiler.fitting.runs import Runs
from pl_polar.linalg.threads import in_threads
from pl_polar.validation.limits import MAX_CONE_QUBITS, TooLargeError

Window: TypeAlias = tuple[int, ...]
IDLE = -1
"""Among a cone's qubits, the partner of a qubit that has no two-qubit gate."""
_SHARES = 8  # of the windows, for the threads; the sums do not depend on how many threads there are
_CALL_WORK = 6e4


class Cone(NamedTuple):
    """``compiled.windows`` describes ``steps`` and ``places``."""

    window: Window
    qubits: np.ndarray
    """The qubit of each bit."""
    steps: np.ndarray
    places: np.ndarray


class LightCones:
    """A layout as runs, each with the first gates of its qubits if it is their first run."""

    def __init__(self, layout: GateCircuit) -> None:
        self.qubits, pairs = layout.qubits, layout.pieces()[0]
        self.pairs, self._before, self._last = list[tuple[int, int]](), list[list[int]](), dict[int, int]()
        members, is_reversed = list[list[int]](), [False] * (self.qubits + len(pairs))
        for number, run in enumerate(runs_of(pairs)):
            self.pairs.append(pair := pairs[run[0]])
            self._before.append([self._last[qubit] for qubit in pair if qubit in self._last])
            members.append([*(qubit for qubit in pair if qubit not in self._last), *(self.qubits + k for k in run)])
            is_reversed[pair[1]] |= pair[1] not in self._last
            for place in run:
                is_reversed[self.qubits + place] = pairs[place] != pair
            self._last |= dict.fromkeys(pair, number)
        for qubit in sorted(set(range(self.qubits)) - set(self._last)):
            self._last[qubit] = len(members)
            members.append([qubit])
            self.pairs.append((qubit, IDLE))
            self._before.append([])
        self.runs = Runs(members, is_reversed)

    def last_windows(self) -> list[Window]:
        """Each qubit once: with its partner if their gate is the last of both, or else alone."""
        partners = ([other for other in self.pairs[run] if self._last.get(other) == run] for run in self._last.values())
        return sorted({tuple(sorted(window)) for window in partners})

    def cone(self, window: Window, most_qubits: int = MAX_CONE_QUBITS) -> Cone | None:
        """``None`` if it is too wide. Each gate comes right after those that it needs, so the state grows late."""
        waiting, done, bits, steps = [self._last[qubit] for qubit in window], set[int](), dict[int, int](), []
        while waiting and len(bits) <= most_qubits:
            if needed := [run for run in self._before[waiting[-1]] if run not in done]:
                waiting += needed
            elif (run := waiting.pop()) not in done:
                done.add(run)
                steps.append((run, *[bits.setdefault(qubit, len(bits)) for qubit in self.pairs[run]], len(bits)))
        if len(bits) > most_qubits:
            return None
        return Cone(window, np.array(list(bits)), np.array(steps), np.array([bits[qubit] for qubit in window]))

    def cones(self, windows: Sequence[Window], near: set[int] | None = None) -> list[Cone]:
        """Those of the windows, or only those that hold one of the qubits ``near``."""
        cones = [cone for cone in map(self.cone, windows) if cone is not None]
        if len(cones) < len(windows):
            raise TooLargeError(
                f"The circuit is so deep that an output depends on more than {MAX_CONE_QUBITS} qubits, which is the "
                "limit on a light cone. Use a shallower circuit, or a coupling with fewer pairs."
            )
        return [cone for cone in cones if near is None or not near.isdisjoint(cone.qubits.tolist())]


class OnWindows(Objective):
    """A sum over windows."""

    def __init__(self, layout: LightCones, cones: Sequence[Cone], work: float) -> None:
        self.layout, self.cones, self._work = layout, cones, work + _CALL_WORK * (len(cones) + 20)

    @abstractmethod
    def _value(self, number: int, gates: np.ndarray, found: np.ndarray) -> float:
        """The value of one window. The environments of the runs are added to ``found``."""

    def work(self, circuit: GateCircuit | None = None) -> float:
        return self._work

    def gates_of(self, circuit: GateCircuit) -> np.ndarray:
        return self.layout.runs.products(packed(circuit).blocks)[1][-1]

    def values(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each window's value, and each run's environment."""
        values, found = np.zeros(len(self.cones)), np.zeros((_SHARES, *gates.shape), dtype=complex)

        def add(share: int) -> None:
            for number in range(share, len(self.cones), _SHARES):
                values[number] = self._value(number, gates, found[share])

        in_threads(
            add,
            range(min(_SHARES, len(self.cones))),
            self._work > LEAST_SHARED_WORK / 10 + 2 * _CALL_WORK * len(self.cones),
        )
        return values, found.sum(axis=0)

    def evaluate(self, blocks: np.ndarray, sites: np.ndarray) -> tuple[float, np.ndarray]:
        factors, products = self.layout.runs.products(blocks)
        values, found = self.values(products[-1])
        return float(values.sum()), np.ascontiguousarray(self.layout.runs.shared_out(found, factors, products))

    def by_qubit(self, numbers: Sequence[float] | np.ndarray) -> np.ndarray:
        """For each qubit the mean of its windows' numbers, or NaN if it has no window."""
        sums, counts = np.zeros((2, self.layout.qubits))
        for cone, number in zip(self.cones, numbers, strict=True):
            sums[list(cone.window)] += number
            counts[list(cone.window)] += 1
        return sums / np.where(counts, counts, np.nan)
