"""Limiting a search by its work, and never by the clock, so that the same call always gives the same circuit.

The unit of work is one multiplication and addition of complex numbers. This file holds the formulas that fits share.
"""

import math
from collections.abc import Callable

from pl_polar.circuits.ansatz import GateCircuit

LANES = 4
"""The kernels work on this many amplitudes at once, so a state's number of columns must be a multiple of it."""

ROW_LANES = 16
"""The sweeps over a data set work on this many circuits at once."""

_SMALLEST_STATE = 256
"""A state counts as having at least this many amplitudes. Below that, turning a block costs more than applying it."""

_SMALLEST_MATRIX = 96
"""A matrix that is solved or factorised from Python counts as having at least this size, for the sake of the call."""


class Budget:
    """An amount of work that a search may do. What it spends also counts toward the budget that it lies ``within``."""

    def __init__(self, allowed: float = math.inf, within: "Budget | None" = None) -> None:
        self.allowed, self.spent, self._within = allowed, 0.0, within
        self.on_spending: Callable[[], object] = lambda: None
        self.is_cancelled = False
        """Set by another thread that no longer wants the result."""

    @property
    def is_left(self) -> bool:
        return self.spent < self.allowed and (self._within is None or self._within.is_left)

    def spend(self, work: float) -> bool:
        """Count the work, and say whether the search may go on."""
        self.spent += work
        self.on_spending()
        if self._within is not None:
            self._within.spend(work)
        return self.is_left

    def renew(self, more: float) -> None:
        """Allow exactly this much more from now on."""
        self.allowed = self.spent + more


def block_work(amplitudes: int) -> float:
    """Applying one block to a state, or finding one environment."""
    return 4 * max(amplitudes, _SMALLEST_STATE)


def gradient_work(circuit: GateCircuit, amplitudes: int) -> float:
    """Each block is applied once, undone on the state and on the cotangent, and gets its environment."""
    return 4 * (circuit.qubits + len(circuit.pairs)) * block_work(amplitudes)


def polar_work(rows: int, columns: int) -> float:
    """About six rounds of Jacobi's rotations, in scalar arithmetic, which counts eightfold."""
    return 8 * 6 * 2 * rows**2 * (columns + rows)


def sweep_work(circuit: GateCircuit, amplitudes: int) -> float:
    """As many passes as for a gradient, and a polar factor for each block."""
    return gradient_work(circuit, amplitudes) + (circuit.qubits + len(circuit.pairs)) * polar_work(4, 4)


def insertion_work(circuit: GateCircuit, amplitudes: int, spots: int) -> float:
    """The passes of a gradient, and an environment and a polar factor for each place where a block could go."""
    return gradient_work(circuit, amplitudes) + spots * (block_work(amplitudes) + polar_work(4, 4))


def scalar_work(operations: float) -> float:
    """Arithmetic that is done one number at a time, and so takes as long as eight times as much in vectors."""
    return 8 * operations


def matrix_work(rows: int, inner: int, columns: int) -> float:
    """A product of matrices, or a factorisation, that is called from Python."""
    return max(rows * inner * columns, _SMALLEST_MATRIX**3 / 8)


def least_squares_work(circuit: GateCircuit, amplitudes: int, carried_blocks: float) -> float:
    """One step: each tangent is carried past that many blocks, and their Gram matrix is formed and factorised."""
    smaller, larger = sorted((max(circuit.freedom, _SMALLEST_MATRIX), max(2 * amplitudes, _SMALLEST_MATRIX)))
    return circuit.freedom * carried_blocks * 4 * amplitudes + smaller**2 * (larger + smaller) / 2


def rewriting_work(blocks: int) -> float:
    """Bringing blocks into their canonical forms and writing them as CNOTs: a few factorisations for each."""
    return (12 + 2 * blocks) * matrix_work(4, 4, 4)


def spread_work(qubits: int) -> float:
    """Conjugating each qubit's Paulis by a unitary and taking the images' partial traces, and the same in reverse."""
    return qubits * (2 * 8**qubits + scalar_work(qubits * 4**qubits)) + 8 * matrix_work(4, 4, 4)


def contraction_work(products: float, steps: int) -> float:
    """A contraction along a line, of that many multiplications and steps: forward, backward and the environments."""
    return 3 * (products + steps * block_work(0))
