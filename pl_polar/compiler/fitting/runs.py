"""Taking the blocks that follow each other on one pair as one gate, which makes an objective several times cheaper."""

from collections.abc import Sequence

import numpy as np

from pl_polar.linalg.arrays import dagger

_SWAP = [0, 2, 1, 3]


class Runs:
    def __init__(self, members: Sequence[Sequence[int]], is_reversed: Sequence[bool]) -> None:
        """``is_reversed`` says of each block whether its qubits are in another order than those of its run."""
        longest = max(map(len, members), default=1)
        # Shorter runs are filled up with an identity, which stands after the last block.
        filled = [[*run, *[len(is_reversed)] * (longest - len(run))] for run in members]
        self._members = np.array(filled, dtype=int).reshape(-1, longest).T
        self._is_reversed = np.array(is_reversed, dtype=bool)

    def _oriented(self, gates: np.ndarray) -> np.ndarray:
        return np.where(self._is_reversed[:, None, None], gates[:, _SWAP][:, :, _SWAP], gates)

    def products(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each run's blocks in the run's order of qubits, and their products so far, which end with the run's gate."""
        factors = np.concatenate([self._oriented(gates), np.eye(4)[None]])[self._members]
        products = factors.copy()
        for place in range(1, len(factors)):
            products[place] = factors[place] @ products[place - 1]
        return factors, products

    def shared_out(self, environments: np.ndarray, factors: np.ndarray, products: np.ndarray) -> np.ndarray:
        """The blocks' environments, from those of the runs."""
        found = np.empty((len(self._is_reversed) + 1, 4, 4), dtype=complex)
        for place in range(len(factors) - 1, 0, -1):
            found[self._members[place]] = environments @ dagger(products[place - 1])
            environments = dagger(factors[place]) @ environments
        found[self._members[0]] = environments
        return self._oriented(found[:-1])
