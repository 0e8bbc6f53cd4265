"""What a wide state looks like on a few of its qubits."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from pl_polar.linalg.arrays import dagger
from pl_polar.mps.chain import Chain
from pl_polar.mps.truncation import Tensors, left_canonical

_ROUNDING = 1e-7  # of an amplitude, whose square is lost in a density matrix's rounding
_UNCORRELATED = 1e-4


class Marginals(ABC):
    qubits: int

    def __init__(self) -> None:
        self._densities: dict[tuple[int, ...], np.ndarray] = {}

    @abstractmethod
    def _density(self, window: tuple[int, ...]) -> np.ndarray: ...

    def density(self, window: tuple[int, ...]) -> np.ndarray:
        """The density matrix of these qubits, whose numbers must rise."""
        if window not in self._densities:
            self._densities[window] = self._density(window)
        return self._densities[window]

    def correlation(self, a: int, b: int) -> float:
        """The squared distance of two qubits' state from the product of their own states."""
        both = self.density((min(a, b), max(a, b))).reshape(2, 2, 2, 2)
        product = np.einsum("ikjk,mlmn->iljn", both, both)
        return float(np.sum(np.abs(both - product) ** 2))

    def correlations(self) -> np.ndarray:
        """That of every pair."""
        found = np.zeros((self.qubits, self.qubits))
        for a, b in itertools.combinations(range(self.qubits), 2):
            found[a, b] = found[b, a] = self.correlation(a, b)
        return found


class VectorMarginals(Marginals):
    def __init__(self, vector: np.ndarray) -> None:
        super().__init__()
        self.qubits, self._vector = len(vector).bit_length() - 1, vector

    def _density(self, window: tuple[int, ...]) -> np.ndarray:
        gaps = 2 ** (np.diff([-1, *window, self.qubits]) - 1)
        state = self._vector.reshape([size for gap in gaps for size in (2, gap)][1:])
        rows = np.moveaxis(state, range(1, state.ndim, 2), range(len(window))).reshape(2 ** len(window), -1)
        return rows @ dagger(rows)


class ChainMarginals(Marginals):
    def __init__(self, tensors: Tensors) -> None:
        super().__init__()
        self.qubits, chain = len(tensors), Chain(len(tensors), 0)
        chain.tensors, chain.centre, self._centres = left_canonical(tensors)[0], self.qubits - 1, {}
        for qubit in reversed(range(self.qubits)):
            chain.move_centre(qubit)
            self._centres[qubit] = chain.tensors[qubit]
        self._tensors = chain.tensors  # all but the first are isometries to the left

    def _tensor(self, qubit: int, first: int) -> np.ndarray:
        return self._centres[qubit] if qubit == first else self._tensors[qubit]

    def _step(self, carried: np.ndarray, tensor: np.ndarray, is_kept: bool) -> np.ndarray:
        """``carried`` has the axes (row, column, ket's bond, bra's bond)."""
        halves = tensor.swapaxes(0, 1)
        if not is_kept:
            return halves[0].T @ carried @ halves[0].conj() + halves[1].T @ carried @ halves[1].conj()
        both = (halves.mT[:, None, None] @ carried[:, None, :, None]) @ halves.conj()
        return both.reshape(2 * len(carried), 2 * len(carried), *both.shape[-2:])

    def _density(self, window: tuple[int, ...]) -> np.ndarray:
        carried = np.eye(len(self._centres[window[0]]))[None, None]
        for qubit in range(window[0], window[-1] + 1):
            carried = self._step(carried, self._tensor(qubit, window[0]), qubit in window)
        return np.trace(carried, axis1=2, axis2=3)

    def correlations(self) -> np.ndarray:
        """Each sweep ends where nothing further along can be correlated with its first qubit."""
        found = np.zeros((self.qubits, self.qubits))
        for first, centre in self._centres.items():
            carried = self._step(np.eye(len(centre))[None, None], centre, True)
            carried = carried - np.trace(carried, axis1=2, axis2=3)[..., None, None] * np.trace(carried)
            for qubit in range(first + 1, self.qubits):
                if np.sum(np.abs(carried) ** 2) < _UNCORRELATED / carried.shape[-1]:
                    break
                both = self._step(carried, self._tensors[qubit], True)
                found[first, qubit] = np.sum(np.abs(np.trace(both, axis1=2, axis2=3)) ** 2)
                carried = both[::2, ::2] + both[1::2, 1::2]
        return found + found.T

    def rank(self, qubits: Sequence[int]) -> int:
        """A bound on the number of columns of :meth:`purified`."""
        cuts = {*qubits} ^ {qubit + 1 for qubit in qubits}
        return min(2 ** len(qubits), math.prod(len(self._tensors[cut]) for cut in cuts if cut < self.qubits))

    def purified(self, qubits: Sequence[int]) -> np.ndarray:
        """Columns C for which C·C† is the density matrix of these qubits, in this order."""
        first, state = min(qubits), np.eye(len(self._centres[min(qubits)]))[None]  # (kept, traced, bond)
        for qubit in range(first, max(qubits) + 1):
            tensor = self._tensor(qubit, first)
            if qubit in qubits:
                state = np.einsum("ktl,lsr->kstr", state, tensor).reshape(2 * len(state), state.shape[1], -1)
            elif tensor.size > 2:
                rows = np.einsum("ktl,lsr->krts", state, tensor).reshape(len(state) * tensor.shape[2], -1)
                state = _fewest_columns(rows).reshape(len(state), tensor.shape[2], -1).swapaxes(1, 2)
        columns = _fewest_columns(state.reshape(len(state), -1))
        order = np.argsort(np.argsort(qubits))
        return columns.reshape(*[2] * len(qubits), -1).transpose(*order, -1).reshape(columns.shape)


def _fewest_columns(columns: np.ndarray) -> np.ndarray:
    if columns.shape[1] == 1:
        return columns
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return (left * values)[:, values > _ROUNDING]
