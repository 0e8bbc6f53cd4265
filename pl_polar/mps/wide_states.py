"""Many wide states that end with the same gates."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.gate_table import Table, joined
from pl_polar.mps.chain import Chain, TooEntangledError, without_inverse_pairs
from pl_polar.mps.span import Span
from pl_polar.mps.stack import Stack, overlap_table, stacked
from pl_polar.mps.truncation import basis_state
from pl_polar.validation.limits import MAX_KERNEL_SAMPLES, MAX_SIMULATED_BOND

_MAX_SHARED_BOND = 128
_MAX_SUMMED_BONDS = 1024
_OVERLAP_ROUNDING = 1e-14  # of the eigenvalues of the matrix of overlaps, relative to the largest
_RUNNING_NOISE = 1e-12  # fitted gates are exact to a little less than this


def running_chain(tensors: Sequence[np.ndarray], centre: int) -> Chain:
    """A chain on which to run a finished circuit, from tensors that are isometries on both sides of the centre."""
    chain = Chain(len(tensors), 4 * MAX_SIMULATED_BOND, _RUNNING_NOISE)
    chain.tensors, chain.centre = list(tensors), centre
    return chain


class WideStates(NamedTuple):
    """State k is ``chains[k]`` followed by the gates ``shared``, which are the same for all of the states."""

    chains: list[Chain]
    shared: Table

    def span(self) -> Span:
        return Span.of_chains(self.chains, _MAX_SHARED_BOND)

    def coordinates(self) -> np.ndarray:
        """Short rows with the states' overlaps. Unlike :meth:`span`, this keeps no basis and needs no SVD."""
        if sum(max(tensor.shape[2] for tensor in chain.tensors) for chain in self.chains) > _MAX_SUMMED_BONDS:
            return self._coordinates_of_many()
        carried = [np.ones((1, 1))] * len(self.chains)
        for own in zip(*(chain.tensors for chain in self.chains), strict=True):
            parts = [np.tensordot(*pair, 1).reshape(-1, pair[1].shape[2]) for pair in zip(carried, own, strict=True)]
            triangle = np.asarray(np.linalg.qr(np.hstack(parts), mode="r"))
            carried = np.split(triangle, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
        return np.hstack(carried).T

    def overlaps(self) -> np.ndarray:
        """By contracting each pair, which keeps the relative accuracy of tiny overlaps."""
        upper = np.triu(overlap_table(stack := self.stack(), stack), 1)
        return upper + upper.conj().T + np.eye(len(upper))

    def _coordinates_of_many(self) -> np.ndarray:
        try:
            return self.span().coordinates.T
        except TooEntangledError:
            if len(self.chains) > MAX_KERNEL_SAMPLES:
                raise
        values, vectors = np.linalg.eigh(self.overlaps())
        kept = values > _OVERLAP_ROUNDING * values[-1]
        return vectors[:, kept].conj() * np.sqrt(values[kept])

    def stack(self) -> Stack:
        """The states before their shared gates."""
        return stacked([chain.tensors for chain in self.chains])

    def after(self, state: int, table: Table) -> Chain:
        """A new chain with one state after further gates. Gates that undo the shared ones cancel first."""
        chain = running_chain(self.chains[state].tensors, self.chains[state].centre)
        return chain.apply(without_inverse_pairs(joined([self.shared, table])))

    def on(self, qubits: int) -> "WideStates":
        """The same states, followed by qubits that are 0."""
        chains = [copy.copy(chain) for chain in self.chains]
        for chain in chains:
            chain.tensors = [*chain.tensors, *basis_state([0] * (qubits - len(chain.tensors)))]
        return WideStates(chains, self.shared)
