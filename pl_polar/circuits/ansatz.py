"""The forms of circuit that a fit moves: entangling gates between free one-qubit gates, and free two-qubit gates.

All forms hold a free gate for every qubit, and then a list of *blocks*, which are 4 × 4 matrices on pairs of qubits.
The forms differ in the ways that a block may turn.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, TypeAlias

import numpy as np

from pl_polar.circuits.factorisations import euler_angles, tensor_factors
from pl_polar.circuits.gate_table import (
    HADAMARD_MATRIX,
    IDENTITY,
    RX,
    RY,
    RZ,
    Table,
    TableWriter,
    phase_angle,
    rotation,
)
from pl_polar.circuits.gathering import MatrixStep, gathered, steps_of, then
from pl_polar.circuits.small_gates import CNOT_ORDER, Pair, kron_each

Pairs: TypeAlias = Sequence[Pair]

_NO_ANGLE = 1e-14


@dataclass(frozen=True, eq=False)
class GateCircuit:
    """The gates ``starts``, which carry the global phase, and then ``gates[k]`` on ``pairs[k]``."""

    pairs: tuple[Pair, ...]
    starts: np.ndarray  # shape (qubits, 2, 2)
    gates: np.ndarray  # shape (blocks, 4, 4)

    turns: ClassVar[tuple[tuple[int, ...], ...]]
    """For each piece G of a block, the two-qubit Paulis P by which it may move, to G·exp(iθP), and keep its form."""

    @classmethod
    def empty(cls, qubits: int) -> Self:
        """The identity."""
        return cls((), np.tile(np.eye(2, dtype=complex), (qubits, 1, 1)), np.zeros((0, 4, 4), dtype=complex))

    @property
    def qubits(self) -> int:
        return len(self.starts)

    @property
    def freedom(self) -> int:
        """The number of angles that a fit moves: the phase, three per qubit, and one per turn of each block."""
        return 1 + 3 * self.qubits + sum(map(len, self.turns)) * len(self.pairs)

    def pieces(self) -> tuple[tuple[Pair, ...], np.ndarray]:
        """The pairs and matrices of the blocks' pieces. In most forms a block is one piece."""
        return self.pairs, self.gates

    def with_pieces(self, starts: np.ndarray, pieces: np.ndarray) -> Self:
        return type(self)(self.pairs, starts, pieces)


class BlockCircuit(GateCircuit):
    """Each block is any two-qubit gate."""

    turns = (tuple(range(1, 16)),)

    def with_block(self, place: int, pair: Pair, gate: np.ndarray) -> "BlockCircuit":
        gates = np.concatenate([self.gates[:place], gate[None], self.gates[place:]])
        return BlockCircuit((*self.pairs[:place], pair, *self.pairs[place:]), self.starts, gates)


class CnotCircuit(GateCircuit):
    """Each block is a CNOT, followed by a free gate on both of its qubits."""

    # X and Y on the control and Z and Y on the target, moved to before the CNOT, where they are XX, YX, ZZ and ZY.
    # The other two axes commute with the CNOT, so the gates before it can make those turns.
    turns: ClassVar[tuple[tuple[int, ...], ...]] = ((5, 9, 15, 14),)

    @classmethod
    def of_gates(cls, pairs: Pairs, starts: np.ndarray, after: np.ndarray) -> Self:
        """``after[k]`` holds the two one-qubit gates that follow CNOT k."""
        return cls(tuple(pairs), starts, kron_each(after[:, 0], after[:, 1])[..., CNOT_ORDER])

    @classmethod
    def of_table(cls, table: Table, qubits: int) -> "CnotCircuit":
        """The same unitary, with the one-qubit gates between CNOTs multiplied together."""
        pairs, starts, after = gates_after_stops(steps_of(table), qubits)
        starts[0] *= np.exp(-1j * phase_angle(table))
        return cls.of_gates(pairs, starts, after)

    def gates_after(self) -> np.ndarray:
        """The two one-qubit gates that follow each CNOT, in shape (CNOTs, 2, 2, 2)."""
        return tensor_factors(self.gates[..., CNOT_ORDER])

    def without(self, place: int) -> "CnotCircuit":
        """The circuit with one CNOT left out. The gates after it join those before it."""
        starts, after = self.starts.copy(), self.gates_after()
        for qubit, gate in zip(self.pairs[place], after[place], strict=True):
            earlier = next((k for k in reversed(range(place)) if qubit in self.pairs[k]), None)
            slot = starts[qubit] if earlier is None else after[earlier, self.pairs[earlier].index(qubit)]
            slot[...] = gate @ slot
        rest = self._with_gates_after(starts, after)
        return type(self)(self.pairs[:place] + self.pairs[place + 1 :], starts, np.delete(rest.gates, place, 0))

    def with_gate(self, place: int, pair: Pair) -> Self:
        """The circuit with one more entangling gate."""
        (gate,) = self.of_gates([pair], self.starts, np.tile(np.eye(2, dtype=complex), (1, 2, 1, 1))).gates
        return type(self)(
            (*self.pairs[:place], pair, *self.pairs[place:]), self.starts, np.insert(self.gates, place, gate, 0)
        )

    def _with_gates_after(self, starts: np.ndarray, after: np.ndarray) -> Self:
        return self.of_gates(self.pairs, starts, after)

    def table(self) -> Table:
        """The control's last RZ and the target's last RX pass through each CNOT, which leaves two rotations each."""
        out, waiting = TableWriter(), list(self.starts)
        for pair, after in zip(self.pairs, self.gates_after(), strict=True):
            for qubit, kind, gate in zip(pair, (RZ, RX), after, strict=True):
                frame = np.eye(2) if kind == RZ else HADAMARD_MATRIX
                last = _write_all_but_last(out, frame @ waiting[qubit] @ frame, qubit, kind)
                waiting[qubit] = gate @ rotation(kind, last)
            out.cnot(*pair)
        for qubit, gate in enumerate(waiting):
            _write_rotation(out, RZ, qubit, _write_all_but_last(out, gate, qubit, RZ))
        return out.table()


def gates_after_stops(steps: Sequence[MatrixStep], qubits: int) -> tuple[list[Pair], np.ndarray, np.ndarray]:
    """The pairs of the stops, the first gate on each qubit, and the two gates that follow each stop."""
    (stops, last), latest, pairs = gathered(steps, then), list(range(qubits)), list[Pair]()
    gates = np.tile(IDENTITY + 0j, (qubits + 2 * len(stops), 1, 1))
    for place, turns in [*stops.items(), (None, last)]:
        for qubit, turn in turns.items():
            gates[latest[qubit]] = turn
        if place is not None:
            a, b = steps[place][0]
            latest[a], latest[b] = qubits + 2 * len(pairs), qubits + 2 * len(pairs) + 1
            pairs.append((a, b))
    return pairs, gates[:qubits], gates[qubits:].reshape(-1, 2, 2, 2)


def _write_rotation(out: TableWriter, kind: int, qubit: int, angle: float) -> None:
    turns = round(angle / math.tau)
    if abs(angle - turns * math.tau) > _NO_ANGLE:
        out.add(kind, qubit, angle)
    else:
        out.turn(turns * math.pi)


def _write_all_but_last(out: TableWriter, matrix: np.ndarray, qubit: int, kind: int) -> float:
    """Write the first two of a gate's three Euler rotations, if they turn at all, and return the third angle."""
    first, tilt, last, phase = euler_angles(matrix)
    if tilt < _NO_ANGLE:
        first, last = 0, first + last
    elif math.pi - tilt < _NO_ANGLE:
        first, last = 0, last - first
    elif abs(abs(math.remainder(first, math.tau)) - math.pi) < _NO_ANGLE:
        first, tilt, last = first - math.pi, -tilt, last + math.pi
    _write_rotation(out, kind, qubit, first)
    _write_rotation(out, RY, qubit, tilt if kind == RZ else -tilt)
    out.turn(phase)
    return last
