"""Matrix product states that drop their smallest Schmidt values, and say how much they dropped."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from pl_polar.circuits.gate_table import Table
from pl_polar.circuits.small_gates import SWAP_MATRIX
from pl_polar.linalg.arrays import dagger, padded
from pl_polar.linalg.factors import Factors
from pl_polar.mps.chain import NOISE, Chain, TooEntangledError, contracted

_LARGEST_RUNNING_BOND, _RUNNING_WEIGHT = 512, 1e-17

Tensors: TypeAlias = Sequence[np.ndarray]


class Truncated(NamedTuple):
    """A state of norm 1, and the sum of the squared Schmidt values that were dropped on the way to it."""

    tensors: Tensors
    lost: float

    @property
    def bond(self) -> int:
        return max(map(len, self.tensors))


class TruncatingChain(Chain):
    """Each cut may drop Schmidt values whose squares add up to ``weight``. What is left gets its old norm back."""

    def __init__(self, qubits: int, limit: int, weight: float, is_capped: bool = False) -> None:
        """A bond past the limit is refused or, if the chain ``is_capped``, is cut down to the limit."""
        super().__init__(qubits, limit)
        self.weight, self.lost, self._is_capped = max(weight, NOISE**2), 0.0, is_capped

    @classmethod
    def of(cls, tensors: Tensors, limit: int, weight: float, is_capped: bool = False) -> "TruncatingChain":
        """The chain of any tensors, at norm 1 and with its centre on the first qubit."""
        chain = cls(len(tensors), limit, weight, is_capped)
        chain.tensors = left_canonical(tensors)[0]
        for qubit in range(len(tensors) - 1, 0, -1):
            own = chain.tensors[qubit]
            basis, rest = chain._split(own.reshape(len(own), -1).T, qubit)
            chain.tensors[qubit], chain.tensors[qubit - 1] = (
                basis.T.reshape(len(rest), 2, -1),
                chain.tensors[qubit - 1] @ rest.T,
            )
        return chain

    def _split(self, matrix: np.ndarray, cut: int) -> tuple[np.ndarray, np.ndarray]:
        factors = Factors.of_matrix(matrix)
        tails = np.append(np.cumsum(factors.values[::-1] ** 2)[::-1], 0)
        if (bond := max(1, int(np.count_nonzero(tails > self.weight)))) > self.limit and not self._is_capped:
            raise TooEntangledError(cut, bond, self.limit)
        bond = min(bond, self.limit)
        self.lost += float(tails[bond])
        values = factors.values[:bond] / np.sqrt(1 - tails[bond] / tails[0])
        return factors.left[:, :bond], values[:, None] * dagger(factors.right[:, :bond])

    def state(self) -> Truncated:
        return Truncated(self.tensors, self.lost)


def left_canonical(tensors: Tensors) -> tuple[list[np.ndarray], float]:
    """The same state at norm 1, with every tensor an isometry to the right; and the logarithm of its old norm."""
    rest, logarithm, isometries = np.ones((1, 1), dtype=complex), 0.0, []
    for tensor in tensors:
        basis, rest = np.linalg.qr(np.tensordot(rest, tensor, 1).reshape(2 * len(rest), -1))
        isometries.append(basis.reshape(len(basis) // 2, 2, -1))
        if not (scale := np.abs(rest).max()):
            return isometries, -np.inf
        rest, logarithm = rest / scale, logarithm + float(np.log(scale))
    return [*isometries[:-1], isometries[-1] * rest[0, 0]], logarithm


def compressed(tensors: Tensors, weight: float, limit: int) -> Truncated:
    """The state with up to ``weight`` dropped at each cut, and with more dropped where the bond exceeds the limit."""
    return TruncatingChain.of(tensors, limit, weight, is_capped=True).state()


def of_vector(vector: np.ndarray, qubits: int, limit: int, weight: float) -> Truncated:
    """A unit vector, padded with zeros, with up to ``weight`` dropped at each cut."""
    chain, rest = TruncatingChain(qubits, limit, weight), padded(vector + 0j, 2**qubits)[None]
    for qubit in range(qubits - 1):
        rows = rest.reshape(2 * len(rest), -1)
        # The triangle has the same left singular vectors, and is far smaller.
        basis = chain._split(np.transpose(np.linalg.qr(rows.T, mode="r")), qubit + 1)[0]
        chain.tensors[qubit], rest = basis.reshape(len(rest), 2, -1), dagger(basis) @ rows
    chain.tensors[-1] = rest.reshape(-1, 2, 1) / np.linalg.norm(rest)
    return chain.state()


def of_amplitudes(places: Sequence[int], amplitudes: np.ndarray, qubits: int) -> list[np.ndarray]:
    """The tensors of a state with few nonzero amplitudes. Each bond lists the different beginnings of their places."""
    tensors, previous = [], {0: 0}
    for qubit in range(qubits):
        starts = [place >> (qubits - 1 - qubit) for place in places]
        is_last = qubit == qubits - 1
        numbers = dict.fromkeys(starts, 0) if is_last else {start: k for k, start in enumerate(dict.fromkeys(starts))}
        tensor = np.zeros((len(previous), 2, 1 if is_last else len(numbers)), dtype=complex)
        for start, amplitude in zip(starts, amplitudes, strict=True):
            tensor[previous[start >> 1], start & 1, numbers[start]] = amplitude if is_last else 1
        tensors.append(tensor)
        previous = numbers
    return tensors


def basis_state(bits: Sequence[int]) -> list[np.ndarray]:
    return [np.eye(2, dtype=complex)[bit].reshape(1, 2, 1) for bit in bits]


def vector_of(tensors: Tensors) -> np.ndarray:
    """The halves are multiplied out first, so that no step holds a bond beside all of the amplitudes."""
    halves = []
    for half in (tensors[: len(tensors) // 2], mirrored(tensors[len(tensors) // 2 :])):
        halves.append(reduce(lambda rows, tensor: np.tensordot(rows, tensor, 1), half, np.ones(1)))
    return np.tensordot(halves[0], halves[1].T, 1).ravel()


def superposed(first: Tensors, second: Tensors) -> list[np.ndarray]:
    """The sum of two states, with the sums of their bonds."""
    tensors = [
        np.stack([block_diag(a[:, bit], b[:, bit]) for bit in (0, 1)], axis=1)
        for a, b in zip(first, second, strict=True)
    ]
    tensors[0] = tensors[0].sum(axis=0, keepdims=True)
    tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
    return tensors


def mirrored(tensors: Tensors) -> list[np.ndarray]:
    """The state with its qubits in the reverse order."""
    return [tensor.transpose(2, 1, 0) for tensor in tensors[::-1]]


def overlaps_after(table: Table, ket: Tensors, bras: Sequence[Tensors]) -> np.ndarray:
    """⟨bra|gates|ket⟩ for each bra, from running the gates. It may raise ``TooEntangledError``."""
    after = TruncatingChain.of(ket, _LARGEST_RUNNING_BOND, _RUNNING_WEIGHT).apply(table).tensors
    return np.array([contracted(bra, after)[0, 0] for bra in bras])


def spread(tensors: Tensors, places: Sequence[int], qubits: int) -> Tensors:
    """The state with its qubits at these places of a longer line, whose other qubits are 0."""
    if places[0] > places[-1]:
        tensors, places = mirrored(tensors), places[::-1]
    first, rest = min(places), sorted(set(range(qubits)) - set(places))
    order = [*rest[:first], *places, *rest[first:]]
    filled = [*basis_state([0] * first), *tensors, *basis_state([0] * (len(rest) - first))]
    chain = TruncatingChain.of(filled, _LARGEST_RUNNING_BOND, _RUNNING_WEIGHT)
    for end in range(1, qubits):
        while end and order[end - 1] > order[end]:
            end -= 1
            chain.block(end, SWAP_MATRIX)
            order[end], order[end + 1] = order[end + 1], order[end]
    return chain.tensors
