"""Many vectors in one matrix product: a chain of isometries, which they share, and each vector's coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.gate_table import Table
from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.mps.chain import NOISE, Chain, TooEntangledError, split


class Span(NamedTuple):
    """Vector k is the product of the ``tensors``, whose last bond is contracted with column k of ``coordinates``."""

    tensors: tuple[np.ndarray, ...]
    coordinates: np.ndarray

    @classmethod
    def of_columns(cls, columns: np.ndarray, limit: int) -> "Span":
        """For columns of norm 1, each padded with zeros to a whole number of qubits."""
        qubits, tensors = qubits_for(len(columns)), []
        rest = padded(columns.T, 2**qubits).T.reshape(1, -1)
        for qubit in range(qubits):
            rows = rest.reshape(2 * len(rest), -1)
            # The triangle has the same left singular vectors, and is far smaller.
            basis = split(
                np.transpose(np.linalg.qr(rows.T, mode="r")), qubit + 1, limit, NOISE * columns.shape[1] ** 0.5
            )[0]
            tensors.append(basis.reshape(len(rest), 2, -1))
            rest = basis.conj().T @ rows
        return cls(tuple(tensors), rest)

    @classmethod
    def of_chains(cls, chains: Sequence[Chain], limit: int) -> "Span":
        for chain in chains:
            chain.move_centre(0)
        carried, tensors = [np.ones((1, 1))] * len(chains), []
        for qubit, own in enumerate(zip(*(chain.tensors for chain in chains), strict=True)):
            parts = [np.tensordot(*pair, 1).reshape(-1, pair[1].shape[2]) for pair in zip(carried, own, strict=True)]
            basis, rest = split(np.hstack(parts), qubit + 1, limit)
            tensors.append(basis.reshape(len(basis) // 2, 2, -1))
            carried = np.split(rest, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
        return cls(tuple(tensors), np.hstack(carried))

    def after(self, table: Table, limit: int) -> "Span":
        """The vectors after the gates."""
        chain = Chain(len(self.tensors), limit)
        scale = np.linalg.norm(self.coordinates)
        chain.tensors = [*self.tensors[:-1], self.tensors[-1] @ self.coordinates / scale]
        chain.centre = len(self.tensors) - 1
        chain.apply(table).move_centre(len(self.tensors) - 1)
        basis, rest = np.linalg.qr(chain.tensors[-1].reshape(2 * len(chain.tensors[-1]), -1))
        return Span((*chain.tensors[:-1], basis.reshape(len(basis) // 2, 2, -1)), scale * rest)

    def coordinates_of(self, columns: np.ndarray) -> np.ndarray:
        """The parts of dense columns that lie in the span."""
        rest = padded(columns.T, 2 ** len(self.tensors)).T
        for tensor in self.tensors:
            rest = tensor.reshape(-1, tensor.shape[2]).conj().T @ rest.reshape(2 * len(tensor), -1)
        return rest

    def restricted(self, coordinates: np.ndarray, limit: int) -> "Span":
        """The vectors with these orthonormal coordinates, in the smallest bonds that hold them."""
        rest, backward = coordinates, []
        for qubit in reversed(range(len(self.tensors))):
            rows = (self.tensors[qubit] @ rest).reshape(len(self.tensors[qubit]), -1)
            basis, rest = split(rows.T, qubit, limit, 10 * NOISE)
            backward.append(basis.T.reshape(len(rest), 2, -1))
            rest = rest.T
        tensors = []
        for tensor in backward[::-1]:
            basis, triangle = np.linalg.qr(np.tensordot(rest, tensor, 1).reshape(2 * len(rest), -1))
            tensors.append(basis.reshape(len(rest), 2, -1))
            rest = triangle
        if len(rest) > limit:
            raise TooEntangledError(len(tensors), len(rest), limit)
        return Span(tuple(tensors), rest)
