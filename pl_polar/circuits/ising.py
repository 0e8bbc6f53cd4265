"""Circuits whose entangling gate is a ZZ rotation by a free angle, as on ion traps."""

import math
from typing import ClassVar, Self

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit, Pairs, gates_after_stops
from pl_polar.circuits.factorisations import canonical_forms, tensor_factors
from pl_polar.circuits.gate_table import HADAMARD_MATRIX, IDENTITY, PAULIS, RX, Table, rotation
from pl_polar.circuits.gathering import MatrixStep
from pl_polar.circuits.small_gates import Pair, kron_each
from pl_polar.circuits.two_qubit import fewest_cnots, merged, sorted_coordinates, with_cnots
from pl_polar.linalg.arrays import dagger

_QUARTER = math.pi / 2
_SIGNS = np.array([1, -1, -1, 1])
_FROM_Z = np.array([HADAMARD_MATRIX, rotation(RX, -_QUARTER), IDENTITY])  # these take Z to X, Y and Z
_FLIP = np.kron(PAULIS[1], PAULIS[1])


def zz_diagonals(angles: np.ndarray) -> np.ndarray:
    """The diagonal of exp(−i·angle·ZZ/2), for each angle."""
    return np.exp(-0.5j * angles[:, None] * _SIGNS)


class IsingCircuit(CnotCircuit):
    """Each block is a ZZ rotation in place of the CNOT, followed by a free gate on both of its qubits."""

    # The two pieces are the rotation and the one-qubit gates. Turns about Z commute with the rotation.
    turns: ClassVar[tuple[tuple[int, ...], ...]] = ((15,), (1, 2, 4, 8))

    @classmethod
    def of_angles(cls, pairs: Pairs, starts: np.ndarray, angles: np.ndarray, after: np.ndarray) -> Self:
        return cls(tuple(pairs), starts, kron_each(after[:, 0], after[:, 1]) * zz_diagonals(angles)[:, None])

    @classmethod
    def of_gates(cls, pairs: Pairs, starts: np.ndarray, after: np.ndarray) -> Self:
        """Each rotation is by π/4, which is half as entangling as a CNOT."""
        return cls.of_angles(pairs, starts, np.full(len(pairs), _QUARTER / 2), after)

    @classmethod
    def of_table(cls, table: Table, qubits: int, tolerance: float = 1e-11) -> "IsingCircuit":
        """The same unitary, in which the CNOTs that follow each other on a pair become at most three rotations."""
        blocks = merged(CnotCircuit.of_table(table, qubits))
        return with_rotations(blocks, np.argmax(rotation_errors(blocks.gates) <= tolerance, axis=1))

    @property
    def angles(self) -> np.ndarray:
        """Each rotation's angle, up to a half turn, which one-qubit gates can make."""
        # One-qubit gates leave the form uᵀ(Y ⊗ Y)v of two columns as it is, up to one factor.
        forms = self.gates.mT @ _FLIP @ self.gates
        return -np.angle(-forms[:, 0, 3] * forms[:, 1, 2].conj()) / 2

    def _local_parts(self) -> np.ndarray:
        return self.gates * zz_diagonals(-self.angles)[:, None]

    def gates_after(self) -> np.ndarray:
        return tensor_factors(self._local_parts())

    def _with_gates_after(self, starts: np.ndarray, after: np.ndarray) -> Self:
        return self.of_angles(self.pairs, starts, self.angles, after)

    def pieces(self) -> tuple[tuple[Pair, ...], np.ndarray]:
        both = np.stack([np.eye(4) * zz_diagonals(self.angles)[:, None], self._local_parts()], axis=1)
        return tuple(pair for pair in self.pairs for _ in range(2)), both.reshape(-1, 4, 4)

    def with_pieces(self, starts: np.ndarray, pieces: np.ndarray) -> Self:
        return type(self)(self.pairs, starts, pieces[1::2] @ pieces[::2])

    def table(self) -> Table:
        """The circuit in CNOTs."""
        return with_cnots(blocks := merged(self), fewest_cnots(blocks.gates)).table()


def rotation_errors(blocks: np.ndarray) -> np.ndarray:
    """For each block, its distance from the nearest gates that take 0, 1, 2 and 3 rotations."""
    lost = np.sqrt(np.cumsum(sorted_coordinates(blocks) ** 2, axis=1))
    return np.column_stack([lost[:, ::-1], np.zeros(len(blocks))])


def with_rotations(circuit: BlockCircuit, counts: np.ndarray) -> IsingCircuit:
    """The circuit with each block replaced by its largest rotations, as many as its count. All angles are ≥ 0."""
    steps: list[MatrixStep] = [((qubit,), gate) for qubit, gate in enumerate(circuit.starts)]
    angles = []

    def turn(pair: Pair, first: np.ndarray, second: np.ndarray) -> None:
        steps.extend([(pair[:1], first), (pair[1:], second)])

    forms = canonical_forms(circuit.gates) if circuit.pairs else ((), (), ())
    for pair, count, before, (phase, *coordinates), after in zip(circuit.pairs, counts, *forms, strict=True):
        quarters = np.round(np.array(coordinates) / _QUARTER)
        rest = coordinates - _QUARTER * quarters
        turn(pair, np.exp(1j * (phase + _QUARTER * quarters.sum())) * before[0], before[1])
        for pauli in PAULIS[quarters % 2 == 1]:  # a quarter turn is only a phase and a Pauli on both qubits
            turn(pair, pauli, pauli)
        for axis in np.argsort(-np.abs(rest))[:count]:
            frames = np.array([_FROM_Z[axis] @ (PAULIS[0] if rest[axis] > 0 else IDENTITY), _FROM_Z[axis]])
            turn(pair, *dagger(frames))
            steps.append((pair, None))
            turn(pair, *frames)
            angles.append(2 * abs(rest[axis]))
        turn(pair, *after)
    pairs, starts, following = gates_after_stops(steps, circuit.qubits)
    return IsingCircuit.of_angles(pairs, starts, np.array(angles), following)
