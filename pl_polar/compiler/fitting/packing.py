"""Circuits and states in the arrays that the compiled kernels take."""

from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from pl_polar.circuits.ansatz import GateCircuit
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import LANES

Circuit = TypeVar("Circuit", bound=GateCircuit)

_PHASE, _FIRST_QUBITS_PAULIS = 0, (4, 8, 12)


class Packed(NamedTuple):
    """Every gate as a 4 × 4 block. Qubit q's first gate is block q, which leaves the second qubit of its site alone."""

    blocks: np.ndarray
    sites: np.ndarray
    """The two qubits of each block."""
    knobs: np.ndarray
    """For each angle that a fit moves, its block and its two-qubit Pauli. The blocks rise along this array."""


@lru_cache(maxsize=256)
def _sites(qubits: int, pairs: tuple[Pair, ...]) -> np.ndarray:
    return np.array([*((qubit, qubit - 1 if qubit else 1) for qubit in range(qubits)), *pairs], dtype=np.int64)


@lru_cache(maxsize=256)
def _knobs(qubits: int, blocks: int, turns: tuple[tuple[int, ...], ...]) -> np.ndarray:
    opening = [(0, _PHASE), *((qubit, pauli) for qubit in range(qubits) for pauli in _FIRST_QUBITS_PAULIS)]
    return np.array(
        [*opening, *((qubits + k, pauli) for k in range(blocks) for pauli in turns[k % len(turns)])], dtype=np.int64
    )


def packed(circuit: GateCircuit) -> Packed:
    """The circuit, with blocks that may be written to."""
    qubits, (pairs, pieces) = len(circuit.starts), circuit.pieces()
    blocks = np.zeros((qubits + len(pairs), 4, 4), dtype=complex)
    blocks[:qubits, ::2, ::2] = blocks[:qubits, 1::2, 1::2] = circuit.starts
    blocks[qubits:] = pieces
    return Packed(blocks, _sites(qubits, pairs), _knobs(qubits, len(pairs), circuit.turns))


def unpacked(circuit: Circuit, blocks: np.ndarray) -> Circuit:
    """The circuit with other blocks."""
    qubits = len(circuit.starts)
    return circuit.with_pieces(blocks[:qubits, ::2, ::2], blocks[qubits:])


def padded_to_lanes(columns: np.ndarray, rows: int | None = None) -> np.ndarray:
    """A complex copy, with columns of zeros that fill the kernels' lanes, for a register of that many rows.

    On one qubit, the second half of the columns stands in for the idle second qubit of a block.
    """
    multiple = LANES * (2 if (rows or len(columns)) == 2 else 1)
    result = np.zeros((len(columns), -(-columns.shape[1] // multiple) * multiple), dtype=complex)
    result[:, : columns.shape[1]] = columns
    return result


def output_of(circuit: GateCircuit, inputs: np.ndarray) -> np.ndarray:
    """The circuit times each column."""
    (blocks, sites, _), state = packed(circuit), padded_to_lanes(inputs)
    compiled.passes.run(blocks, sites, state)
    return state[:, : inputs.shape[1]]


def turned(circuit: Circuit, angles: np.ndarray) -> Circuit:
    """The circuit after it has moved by one angle per knob."""
    blocks, _, knobs = packed(circuit)
    compiled.passes.move(blocks, knobs, angles)
    return unpacked(circuit, blocks)


def jolted(circuit: Circuit, size: float, rng: np.random.Generator) -> Circuit:
    """The circuit after a random move of about that size in each angle, as is needed to leave a saddle point."""
    return turned(circuit, size * rng.normal(size=circuit.freedom))
