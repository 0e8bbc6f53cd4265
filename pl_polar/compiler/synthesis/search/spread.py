"""How far a unitary spreads each input qubit's Pauli operators over the output qubits.

A product of one-qubit gates spreads nothing, and a random unitary spreads everything evenly. Unlike the overlap with a
trial circuit, the spread is not flat far from the answer. See docs/mathematics/search.md.
"""

from functools import cache, cached_property

import numpy as np

from pl_polar.circuits.ansatz import Pairs
from pl_polar.circuits.small_gates import PAULIS_AND_ONE, row_order
from pl_polar.compiler.fitting import compiled

_ONE_QUBIT = (PAULIS_AND_ONE.reshape(4, 4).conj() / 2).astype(np.complex64)
_TWO_QUBITS = np.kron(_ONE_QUBIT, _ONE_QUBIT)


def _transforms(qubits: int) -> list[np.ndarray]:
    return [_TWO_QUBITS] * (qubits // 2) + [_ONE_QUBIT] * (qubits % 2)


@cache
def _interleaved(qubits: int) -> np.ndarray:
    """The order of a matrix's entries in which each qubit's row bit and column bit stand side by side."""
    return (
        np.arange(4**qubits).reshape([2] * 2 * qubits).transpose(np.arange(2 * qubits).reshape(2, -1).T.ravel()).ravel()
    )


@cache
def _halves_of(qubits: int) -> np.ndarray:
    """For each qubit and each of its values, the basis states in which it has that value."""
    return np.array([row_order(qubits, (qubit,)).reshape(2, -1) for qubit in range(qubits)])


@cache
def _places_in_halves(qubits: int) -> np.ndarray:
    """For each qubit and each basis state, where the flattened ``_halves_of`` holds that state."""
    return np.argsort(_halves_of(qubits).reshape(qubits, -1), axis=1) + (np.arange(qubits)[:, None] << qubits)


class Spread:
    """The images U·P·U†, for P each of X, Y and Z on each qubit. Single precision is enough to guide a search.

    The images of |0⟩⟨0| − 1/2 and |0⟩⟨1| hold those of all three Paulis. The part of an image that leaves a qubit alone
    is its partial trace over that qubit.
    """

    def __init__(self, unitary: np.ndarray) -> None:
        self.unitary, self.qubits = unitary.astype(np.complex64, copy=False), len(unitary).bit_length() - 1
        size, qubits = len(unitary), self.qubits
        # For each qubit and each of its values, the columns of U in which the qubit has that value, as rows.
        self._halves = self.unitary.T[_halves_of(qubits)]
        self._images = self._halves[:, :1].mT @ self._halves.conj()
        self._images.reshape(qubits, 2, -1)[:, 0, :: size + 1] -= 0.5

    @cached_property
    def weights(self) -> np.ndarray:
        """Entry (q, p) is the share of input q's operators that acts on output p."""
        squares = np.empty((2 * self.qubits, self.qubits))
        compiled.traces.squared_partial_traces(self._images.reshape(-1, *self.unitary.shape), squares)
        return np.maximum(1 - (squares[::2] + squares[1::2]) * (2 / 3 / len(self.unitary)), 0)

    def grams(self, pairs: Pairs) -> np.ndarray:
        """For each pair of outputs and each input, the 16 × 16 matrix that holds all that a gate there changes."""
        entries = self._images.reshape(2 * self.qubits, -1).T.take(_interleaved(self.qubits), 0)
        for transform in _transforms(self.qubits):
            entries = entries.reshape(len(transform), -1).T @ transform.T
        coefficients = entries.reshape(self.qubits, 2, -1)
        parts = np.stack([coefficients[:, 0].real, coefficients[:, 1].real, coefficients[:, 1].imag], axis=-1)
        found = np.empty((len(pairs), self.qubits, 16, 16))
        for place, (a, b) in enumerate(pairs):
            low, high = sorted((a, b))
            rows = parts.reshape(self.qubits, 4**low, 4, 4 ** (high - low - 1), 4, -1)
            rows = rows.transpose(0, *((2, 4) if a < b else (4, 2)), 1, 3, 5).reshape(self.qubits, 16, -1)
            found[place] = rows @ rows.mT
        return found * (4 / 3)

    def cotangent(self, slopes: np.ndarray) -> np.ndarray:
        """The matrix C for which the sum of ``slopes * weights`` changes by Re⟨C, dU⟩, as long as U stays unitary."""
        size, qubits, spread_out = len(self.unitary), self.qubits, np.zeros_like(self._images)
        factors = np.repeat(slopes * (-4 / 3 / size), 2, axis=0)
        compiled.traces.add_partial_traces(
            self._images.reshape(-1, size, size), factors, spread_out.reshape(-1, size, size)
        )
        (on_zero, lowering), (low, high) = spread_out.swapaxes(0, 1), self._halves.swapaxes(0, 1)
        halves = np.stack([2 * low @ on_zero.mT + high @ lowering.mT, low @ lowering.conj()], axis=1)
        rows = halves.reshape(qubits * size, size)[_places_in_halves(qubits)].sum(axis=0)
        return np.ascontiguousarray(rows.T, dtype=complex)
