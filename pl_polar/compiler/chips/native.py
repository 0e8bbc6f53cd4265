"""A circuit on its physical qubits, in the device's own entangler."""

import math
import operator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.costs import depolarising_odds
from pl_polar.circuits.factorisations import tensor_factors
from pl_polar.circuits.gate_table import (
    CNOT,
    HADAMARD_MATRIX,
    IDENTITY,
    PAULIS,
    RZ,
    Table,
    joined,
    layer_table,
    table_of_rows,
)
from pl_polar.circuits.gathering import MatrixStep, gathered, then
from pl_polar.circuits.ising import IsingCircuit
from pl_polar.circuits.small_gates import CNOT_ORDER, Pair
from pl_polar.compiler.chips.hardware import LARGEST_GATE_ERROR, Hardware
from pl_polar.compiler.chips.waiting import Wait, waiting_times
from pl_polar.linalg.arrays import dagger
from pl_polar.storage import Stored

_CNOT = np.eye(4)[CNOT_ORDER]
_BOTH_HADAMARDS, _NEITHER = np.array([HADAMARD_MATRIX] * 2), np.array([IDENTITY] * 2)
_ECR = (np.kron(PAULIS[0], IDENTITY) - np.kron(PAULIS[1], PAULIS[0])) / math.sqrt(2)
_ON_TARGET, _FLIP_FIRST = np.array([IDENTITY, HADAMARD_MATRIX]), np.array([PAULIS[0], IDENTITY])
_AROUND = {
    "CNOT": (_NEITHER, _NEITHER),
    "CZ": (_ON_TARGET, _ON_TARGET),
    "ECR": (tensor_factors((dagger(_ECR) @ _CNOT)[None])[0], _NEITHER),
    "IsingZZ": (_NEITHER, _NEITHER),
    "IsingXX": (_BOTH_HADAMARDS, _BOTH_HADAMARDS),
}
"""The one-qubit gates before and after each entangler that make it a CNOT, or a ZZ rotation."""
_ROUNDING = 1e-9


class Turn(NamedTuple):
    qubits: tuple[int]
    matrix: np.ndarray
    error: float


class Entangling(NamedTuple):
    qubits: Pair
    angle: float | None
    """For an entangler with a free angle, a number from 0 to π/2."""
    error: float


def entangler_table(name: str, angle: float | None) -> Table:
    """The entangler on the qubits 0 and 1. Its one-qubit gates cancel those that ``Placed`` puts around a CNOT."""
    before, after = (layer_table(dagger(gates)) for gates in _AROUND[name])
    rows = [(CNOT, 0, 1, 0.0)] if angle is None else [(CNOT, 0, 1, 0), (RZ, 1, 1, angle), (CNOT, 0, 1, 0)]
    return joined([before, table_of_rows(rows), after])


def _pulses(gate: np.ndarray) -> int:
    """Turns about Z are free. A quarter or a half turn takes one pulse, and any other gate takes two."""
    flipped = abs(gate[1, 0]) ** 2
    return 0 if flipped < _ROUNDING**2 else 1 if min(abs(flipped - 0.5), 1 - flipped) < _ROUNDING else 2


@dataclass(frozen=True, eq=False)
class Placed(Stored):
    """The gates of a table, whose qubit k is the hardware's qubit ``qubits[k]``. Steps name the table's qubits."""

    table: Table
    hardware: Hardware
    qubits: tuple[int, ...]
    fresh: tuple[int, ...] = ()
    """The table's qubits that start at 0, and so lose nothing before their first gate."""

    @property
    def misread(self) -> np.ndarray:
        """The pair (P(1|0), P(0|1)) of each qubit."""
        return np.array([self.hardware._misreading_of(qubit) for qubit in self.qubits])

    def _directed(self, pair: Pair) -> Pair:
        """The pair in the working direction that errs least."""
        a, b = (self.qubits[each] for each in pair)
        if not (ways := [way for way in ((a, b), (b, a)) if self.hardware._has_working_pair(way)]):
            raise ValueError(
                f"The circuit joins the qubits {a} and {b}, which are no working pair of the hardware. Call "
                "shorten(hardware=...) first, which places the circuit."
            )
        return pair if min(ways, key=self.hardware._error_of) == (a, b) else pair[::-1]

    @cached_property
    def steps(self) -> list[Turn | Entangling]:
        """The circuit with its phase. Each qubit has one turn before each of its entanglers, and one at the end."""
        hardware = self.hardware
        circuit = (IsingCircuit if hardware.has_free_angle else CnotCircuit).of_table(self.table, len(self.qubits))
        angles = circuit.angles.tolist() if isinstance(circuit, IsingCircuit) else [None] * len(circuit.pairs)
        given: list[MatrixStep] = [((qubit,), gate) for qubit, gate in enumerate(circuit.starts)]
        entanglers = []
        for pair, angle, following in zip(circuit.pairs, angles, circuit.gates_after(), strict=True):
            (before, after), (a, b) = _AROUND[hardware.entangler], self._directed(pair)
            if (a, b) != pair and angle is None:  # Hadamards on both qubits reverse a CNOT
                before, after = before @ _BOTH_HADAMARDS, _BOTH_HADAMARDS @ after
            if angle is not None and angle < 0:
                before, after, angle = before @ _FLIP_FIRST, _FLIP_FIRST @ after, -angle
            after = (following if (a, b) == pair else following[::-1]) @ after
            given += [((a,), before[0]), ((b,), before[1]), ((a, b), None), ((a,), after[0]), ((b,), after[1])]
            error = min(LARGEST_GATE_ERROR, hardware._error_of((self.qubits[a], self.qubits[b])))
            entanglers.append(Entangling((a, b), angle and min(angle, math.pi / 2), error))
        steps, (stops, last) = list[Turn | Entangling](), gathered(given, then)
        for turns, entangler in zip(stops.values(), entanglers, strict=True):
            steps += [*(self._turn(*turn) for turn in turns.items()), entangler]
        return steps + [self._turn(qubit, last[qubit]) for qubit in sorted(last)]

    def _turn(self, qubit: int, gate: np.ndarray) -> Turn:
        return Turn((qubit,), gate, min(0.5, _pulses(gate) * self.hardware._pulse_error_of(self.qubits[qubit])))

    @property
    def pairs(self) -> list[Pair]:
        return [step.qubits for step in self.steps if isinstance(step, Entangling)]

    @cached_property
    def _waits(self) -> tuple[list[dict[int, float]], float]:
        times = (self.hardware._time_of(tuple(self.qubits[qubit] for qubit in step.qubits)) for step in self.steps)
        counts = (_pulses(step.matrix) if isinstance(step, Turn) else 1 for step in self.steps)
        return waiting_times([step.qubits for step in self.steps], list(map(operator.mul, times, counts)), self.fresh)

    @property
    def duration(self) -> float:
        return self._waits[1]

    @cached_property
    def waits(self) -> list[list[Wait]]:
        """For each step, the relaxation of its qubits since their last steps."""
        found = [list[Wait]() for _ in self.steps]
        for own, times in zip(found, self._waits[0], strict=False):
            for qubit, seconds in times.items():
                t1, t2 = self.hardware._lifetimes_of(self.qubits[qubit])
                if seconds / t2 > _ROUNDING:
                    own.append(Wait((qubit,), -math.expm1(-seconds / t1), math.exp(-seconds / t2)))
        return found

    @property
    def survival(self) -> float:
        """The chance that no gate errs, and that no qubit errs while it waits."""
        of_gates = math.prod(depolarising_odds(len(step.qubits), step.error)[0] for step in self.steps)
        return of_gates * math.prod(wait.odds[0] for own in self.waits for wait in own)
