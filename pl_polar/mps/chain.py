"""One matrix product state, and gates applied to it.

Qubit q has a tensor of shape (left bond, 2, right bond). The size of a bond is the Schmidt rank across that cut. Here
only rounding noise is dropped: a state that needs a larger bond than the limit is refused.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from pl_polar.circuits.gate_table import PHASE, Table, chosen_rows
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.factors import Factors
from pl_polar.mps.fusing import Fused, fused
from pl_polar.validation.limits import TooLargeError

NOISE = 2e-14
"""Schmidt values up to here, in a state of norm 1, are taken to be rounding."""
_FLIP = np.array([[0, 1], [1, 0]])


class TooEntangledError(TooLargeError):
    """A bond is past its limit. ``cut`` counts the qubits before it."""

    def __init__(self, cut: int, bond: int, limit: int) -> None:
        super().__init__(cut, bond, limit)
        self.cut, self.bond, self.limit = cut, bond, limit

    def __str__(self) -> str:
        return (
            f"the cut after the first {self.cut} qubits is too entangled: its bond dimension is at least {self.bond}, "
            f"and the limit is {self.limit}"
        )


def split(matrix: np.ndarray, cut: int, limit: int, noise: float = NOISE) -> tuple[np.ndarray, np.ndarray]:
    """An isometry, and the matrix that it must multiply. Their shared size is the bond at ``cut``."""
    factors = Factors.of_matrix(matrix)
    if (bond := max(1, int(np.count_nonzero(factors.values > noise)))) > limit:
        raise TooEntangledError(cut, bond, limit)
    return factors.left[:, :bond], factors.values[:bond, None] * dagger(factors.right[:, :bond])


class Chain:
    """The tensors before ``centre`` are isometries to the right, and those after it are isometries to the left."""

    def __init__(self, qubits: int, limit: int, noise: float = NOISE) -> None:
        self.tensors = [np.array([1 + 0j, 0]).reshape(1, 2, 1)] * qubits
        self.centre, self.limit, self.noise = 0, limit, noise

    def _split(self, matrix: np.ndarray, cut: int) -> tuple[np.ndarray, np.ndarray]:
        return split(matrix, cut, self.limit, self.noise)

    def move_centre(self, place: int) -> None:
        tensors = self.tensors
        while self.centre != place:
            here = self.centre
            left, _, right = tensors[here].shape
            self.centre += 1 if here < place else -1
            if (right if here < place else left) == 1:
                continue  # the state has norm 1, so this tensor is an isometry already
            if here < place:
                basis, rest = np.linalg.qr(tensors[here].reshape(-1, right))
                tensors[here], tensors[here + 1] = basis.reshape(left, 2, -1), np.tensordot(rest, tensors[here + 1], 1)
            else:
                basis, rest = np.linalg.qr(tensors[here].reshape(left, -1).T)
                tensors[here], tensors[here - 1] = basis.T.reshape(-1, 2, right), tensors[here - 1] @ rest.T

    def turn(self, qubit: int, gate: np.ndarray) -> None:
        self.tensors[qubit] = gate @ self.tensors[qubit]

    def value_of(self, qubit: int) -> int | None:
        """The qubit's value if its tensor shows that it has a definite one, as an index has."""
        on_zero, on_one = np.abs(self.tensors[qubit]).max(axis=(0, 2)) > NOISE / 20
        return None if on_zero and on_one else int(on_one)

    def cnot(self, control: int, target: int) -> None:
        if (value := self.value_of(control)) is not None:
            if value:
                self.turn(target, _FLIP)
            return
        first, last = sorted((control, target))
        self.move_centre(first)
        # The state is a sum over the control's two values, so each bond between the qubits doubles for a moment.
        tensors, carried = self.tensors, np.zeros((0, 0, 0))
        for qubit in range(last, first - 1, -1):
            own = tensors[qubit]
            if qubit == control:
                both = np.array([own * [[1], [0]], own * [[0], [1]]])
            else:
                both = np.array([own, own[:, ::-1] if qubit == target else own])
            both = both if qubit == last else both @ carried[:, None]
            if qubit == first:
                tensors[qubit] = both.sum(axis=0)
            else:
                basis, rest = np.linalg.qr(both.reshape(2 * len(own), -1).T)
                tensors[qubit], carried = basis.T.reshape(len(rest), 2, -1), rest.T.reshape(2, len(own), -1)
        for qubit in range(first, last):
            left = len(tensors[qubit])
            basis, rest = self._split(tensors[qubit].reshape(2 * left, -1), qubit + 1)
            tensors[qubit], tensors[qubit + 1] = basis.reshape(left, 2, -1), np.tensordot(rest, tensors[qubit + 1], 1)
        self.centre = last

    def block(self, first: int, gate: np.ndarray) -> None:
        """Apply a two-qubit gate to a qubit and the next. The centre goes on in the direction that it came from."""
        is_leftward = self.centre > first
        self.move_centre(first + is_leftward)
        left, right = self.tensors[first : first + 2]
        both = (left.reshape(-1, left.shape[2]) @ right.reshape(len(right), -1)).reshape(len(left), 4, -1)
        matrix = (gate @ both).reshape(2 * len(left), -1)
        basis, rest = self._split(matrix.T if is_leftward else matrix, first + 1)
        left, right = (rest.T, basis.T) if is_leftward else (basis, rest)
        self.tensors[first : first + 2] = left.reshape(len(both), 2, -1), right.reshape(len(right), 2, -1)
        self.centre = first + (not is_leftward)

    def is_fresh(self, first: int, count: int) -> bool:
        """Whether these qubits are all still exactly 0, with no bond across them."""
        return all(each.shape == (1, 2, 1) and not each[0, 1, 0] for each in self.tensors[first : first + count])

    def place(self, first: int, tensors: Sequence[np.ndarray]) -> None:
        """Put a state of norm 1 on fresh qubits. Its tensors after the first must be isometries to the left."""
        if (bond := max(map(len, tensors))) > self.limit:
            raise TooEntangledError(first + [len(each) for each in tensors].index(bond), bond, self.limit)
        self.move_centre(first)
        phase = np.prod([each[0, 0, 0] for each in self.tensors[first : first + len(tensors)]])
        self.tensors[first : first + len(tensors)] = [phase * tensors[0], *tensors[1:]]

    def apply(self, gates: Table | Sequence[Fused]) -> Self:
        """Apply the gates in place."""
        for first, second, matrix in fused(gates) if isinstance(gates, np.ndarray) else gates:
            if matrix is None:
                self.cnot(first, second)
            elif first == second:
                self.turn(first, matrix)
            else:
                self.block(first, matrix)
        return self

    def amplitudes(self, kept: list[int]) -> np.ndarray:
        """The amplitude of each reading of the ``kept`` qubits, in that order, when all other qubits read 0."""
        state = np.ones((1, 1))
        for qubit, tensor in enumerate(self.tensors):
            state = np.tensordot(state, tensor if qubit in kept else tensor[:, :1], 1).reshape(-1, tensor.shape[2])
        return state.reshape([2] * len(kept)).transpose(np.argsort(np.argsort(kept))).ravel()

    def probabilities(self, kept: list[int]) -> np.ndarray:
        """The probability of each reading of the ``kept`` qubits, in that order, whatever the other qubits read."""
        self.move_centre(min(kept))
        carried = np.eye(len(self.tensors[self.centre]))[None]
        for qubit in range(min(kept), max(kept) + 1):
            halves = self.tensors[qubit].swapaxes(0, 1)
            both = dagger(halves) @ carried[:, None] @ halves
            carried = both.reshape(-1, *both.shape[2:]) if qubit in kept else both.sum(axis=1)
        odds = np.maximum(np.trace(carried, axis1=1, axis2=2).real, 0)
        return odds.reshape([2] * len(kept)).transpose(np.argsort(np.argsort(kept))).ravel()


def contracted(bras: Sequence[np.ndarray], kets: Sequence[np.ndarray]) -> np.ndarray:
    """The overlaps of two matrix product states, for each value of their last bonds."""
    carried = np.ones((1, 1))
    for bra, ket in zip(bras, kets, strict=True):
        carried = dagger(bra.reshape(-1, bra.shape[2])) @ np.tensordot(carried, ket, 1).reshape(-1, ket.shape[2])
    return carried


def without_inverse_pairs(table: Table) -> Table:
    """The same unitary, without the gates that are undone at once by the next gate on their qubits."""
    rows, kept, stacks = table.tolist(), np.ones(len(table), dtype=bool), dict[float, list[int]]()
    for place, (kind, first, second, angle) in enumerate(rows):
        if kind == PHASE:
            continue
        own = [stacks.setdefault(qubit, []) for qubit in {first, second}]
        if all(own) and own[0][-1] == own[-1][-1] and rows[own[0][-1]] == [kind, first, second, -angle]:
            kept[[place, own[0][-1]]] = False
            for stack in own:
                stack.pop()
        else:
            for stack in own:
                stack.append(place)
    return chosen_rows(table, kept)
