"""A task as state vectors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.gate_table import on_qubits
from pl_polar.compiler.chips.native import Placed
from pl_polar.compiler.chips.target import Target
from pl_polar.compiler.fitting.packing import output_of
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.vectors.goals import ExactGoal, Goal
from pl_polar.compiler.shortening.vectors.judges import Judge
from pl_polar.compiler.shortening.view import View
from pl_polar.mps.decoding import TableDecoder


class VectorView(View):
    """Goals and circuits are on a *register*, which is all of a candidate's qubits in the order of its ``outputs``."""

    def __init__(
        self,
        goal: Goal,
        exact_goal: ExactGoal,
        exact_outputs: np.ndarray,
        registers: Sequence[tuple[int, ...]],
        input_qubits: int,
        eps: float,
        judge: type[Judge] = Judge,
    ) -> None:
        """``exact_goal`` is what the plan does, and ``exact_outputs`` are orthonormal columns that would meet it.

        The ``registers`` are those to search, the narrowest first.
        """
        self.goal, self.unit = goal.in_own_units()
        self.exact_goal, self.exact_outputs, self.registers = exact_goal, exact_outputs, registers
        self.qubits, self.input_qubits, self.eps, self.judge = len(registers[0]), input_qubits, eps, judge
        self.chance, self.ceiling = self.unit * self.goal.chance, self.unit * self.goal.ceiling
        self.goal_on = cache(lambda register: self.goal.on(len(register), self.input_places(register)))
        self.exact_goal_on = cache(lambda register: exact_goal.on(len(register), self.input_places(register)))

    @property
    def most_qubits(self) -> int:
        return len(self.registers[-1])

    def input_places(self, register: tuple[int, ...]) -> list[int]:
        return [register.index(qubit) for qubit in range(self.input_qubits)]

    def scored(self, candidate: Candidate, must_be_lossless: bool) -> Candidate:
        goal, exact, circuit = (
            self.goal_on(candidate.outputs),
            self.exact_goal_on(candidate.outputs),
            on_register(candidate),
        )
        output = output_of(circuit, goal.inputs)
        candidate = replace(candidate, score=self.unit * goal.score(output))
        if must_be_lossless:
            goal, output = exact, output_of(circuit, exact.inputs)
            candidate = replace(candidate, is_lossless=candidate.is_lossless or exact.error(output) <= self.eps)
        return replace(candidate, decoder=decoder_of(goal.outcomes(output)))

    def expected(self, candidate: Candidate, target: Target) -> float:
        """On a chip it comes from the judge, for the candidate's own decoder."""
        if (placed := candidate.placed) is None:
            return super().expected(candidate, target)
        circuit, register = on_register(candidate), candidate.outputs
        qubits, fresh = tuple(placed.qubits[qubit] for qubit in register), tuple(map(register.index, placed.fresh))
        placed = Placed(on_qubits(placed.table, np.argsort(register)), placed.hardware, qubits, fresh)
        outcomes = candidate.decoder.table if isinstance(candidate.decoder, TableDecoder) else None
        judge = self.judge(self.goal_on(register), circuit)
        return self.unit * judge.expected(placed, candidate.score / self.unit, outcomes)


def decoder_of(outcomes: np.ndarray | None) -> TableDecoder | None:
    return None if outcomes is None else TableDecoder(tuple(range(len(outcomes).bit_length() - 1)), outcomes)


def on_register(candidate: Candidate, form: type[CnotCircuit] = CnotCircuit) -> CnotCircuit:
    return form.of_table(on_qubits(candidate.table, np.argsort(candidate.outputs)), candidate.qubits)


def of_register(circuit: CnotCircuit, register: tuple[int, ...]) -> Candidate:
    return Candidate(on_qubits(circuit.table(), register), register)
