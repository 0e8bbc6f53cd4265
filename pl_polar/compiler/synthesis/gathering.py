"""Gates that walk along a line and gather a span on its last qubits. See docs/mathematics/staircase.md.

Each step acts on the qubits that hold the bond so far and on the next qubit. It leaves the new bond on the last of
them, and returns the others to 0. A step need only reach the right subspace: the next step is told which basis came
out.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit, Pairs
from pl_polar.circuits.coupling import line
from pl_polar.circuits.gate_table import Table, joined, on_qubits
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.layouts import brick_wall, random_cnots
from pl_polar.compiler.fitting.least_squares import refined
from pl_polar.compiler.fitting.packing import output_of
from pl_polar.compiler.fitting.pruning import Pruner
from pl_polar.display.notices import progress
from pl_polar.linalg.arrays import padded
from pl_polar.linalg.factors import Factors
from pl_polar.linalg.threads import one_thread

_TOLERANCE = 2e-13
_ATTEMPTS_PER_COUNT, _MOST_ATTEMPTS = 3, 60
_PRUNING_WORK = 2e8  # per step; enough to try each CNOT of a step for four states


class Step(NamedTuple):
    """The ``width`` qubits up to ``last`` span ``bond`` dimensions, which are gathered on ``kept`` of those qubits."""

    last: int
    width: int
    kept: int
    bond: int

    @property
    def cnots(self) -> int:
        """The fewest CNOTs whose gates have as many angles as the step has conditions."""
        conditions = 2 * self.bond * (2**self.width - 2**self.kept)
        return max(0, math.ceil((conditions - 2 * (self.width - self.kept)) / 4))


def steps_for(tensors: Sequence[np.ndarray]) -> list[Step]:
    """The steps that free a qubit. Where the bond doubles, the next qubit joins it with no gate."""
    steps, width = [], 0
    for qubit, tensor in enumerate(tensors):
        width, kept = width + 1, (tensor.shape[2] - 1).bit_length()
        kept = max(kept, qubit == len(tensors) - 1)  # a register has at least one qubit
        if kept < width:
            steps.append(Step(qubit, width, kept, tensor.shape[2]))
            width = kept
    return steps


class _Gathering(NamedTuple):
    """The circuit is to take ``inputs`` into the lowest ``size`` readings."""

    inputs: np.ndarray
    size: int

    def value(self, output: np.ndarray) -> np.ndarray:
        return output[:, self.size :]

    def derivatives(self, output: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        return tangents[..., self.size :]


def _layout(width: int, count: int) -> Pairs:
    """A brick wall that ends on the first edge, since gates after the freed qubit's last CNOT would change nothing."""
    return brick_wall(line(width), count)[::-1]


class _Fitter:
    def __init__(self) -> None:
        self._rng, self._failed_prunings = np.random.default_rng(0), dict[tuple[int, ...], int]()
        self._previous: dict[tuple[int, ...], CnotCircuit] = {}

    def _starts(self, step: Step) -> Iterator[CnotCircuit]:
        if (previous := self._previous.get(step[1:])) is not None and len(previous.pairs) < step.cnots:
            yield from (random_cnots(step.width, previous.pairs, self._rng) for _ in range(_ATTEMPTS_PER_COUNT))
        first = step.cnots + step.cnots // 32  # at the bound itself, a large fit is slow
        for attempt in range(_MOST_ATTEMPTS):
            count = first + attempt // _ATTEMPTS_PER_COUNT * max(1, first // 32)
            yield random_cnots(step.width, _layout(step.width, count), self._rng)

    def _pruned(self, circuit: CnotCircuit, step: Step, residual: _Gathering) -> CnotCircuit:
        """Textbook states need fewer CNOTs than random states.

        Once pruning has failed twice in a row, it is given up.
        """
        if (failures := self._failed_prunings.get(step[1:], 0)) >= 2 and step.cnots > 2:
            return circuit
        pruned = Pruner(residual, Budget(_PRUNING_WORK), self._rng, False, _TOLERANCE).fewer_cnots(circuit, 0)
        self._failed_prunings[step[1:]] = 0 if len(pruned.pairs) < min(len(circuit.pairs), step.cnots) else failures + 1
        return pruned

    def fit(self, step: Step, basis: np.ndarray) -> CnotCircuit:
        residual = _Gathering(basis, 2**step.kept)
        for start in self._starts(step):
            circuit, error = refined(start, residual, Budget(), tolerance=_TOLERANCE / 3, patience=10)
            if error <= _TOLERANCE:
                self._previous[step[1:]] = self._pruned(circuit, step, residual)
                return self._previous[step[1:]]
        raise ArithmeticError("A step of the staircase was not found. Pass method='qsvt', and report this.")


def gathering_table(tensors: Sequence[np.ndarray]) -> tuple[Table, np.ndarray]:
    """The gates, and the columns on the last qubits into which they turn the basis of the last bond."""
    steps, fitter, tables = {step.last: step for step in steps_for(tensors)}, _Fitter(), []
    basis = np.ones((1, 1), dtype=complex)
    with one_thread(), progress(len(steps), "Fitting the staircase", "step") as bar:
        for qubit, tensor in enumerate(tensors):
            basis = np.tensordot(basis, tensor, 1).reshape(2 * len(basis), -1)
            if (step := steps.get(qubit)) is not None:
                circuit = fitter.fit(step, padded(basis, step.bond))
                tables.append(on_qubits(circuit.table(), range(qubit + 1 - step.width, qubit + 1)))
                basis = Factors.of_matrix(output_of(circuit, basis)[: 2**step.kept]).matrix(np.ones(step.bond))
                bar.update()
    return joined(tables), basis
