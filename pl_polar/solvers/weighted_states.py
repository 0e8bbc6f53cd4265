"""The states that a measurement must tell apart, and the proof that a measurement is the best for them.

A measurement is a matrix ``kraus`` with orthonormal columns. Each state owns a block of its rows, Kᵢ, and has the
effect Kᵢ†Kᵢ. States of equal rank form a group. All blocks of group g have ``heights[g]`` rows, and follow each other.
"""

from functools import reduce

import numpy as np
import scipy.optimize

from pl_polar.linalg.arrays import dagger

Heights = tuple[int, ...]


def _is_below_one(matrices: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(np.eye(matrices.shape[-1]) - matrices)
    except np.linalg.LinAlgError:
        return False
    return True


def _excess(shift: float, stack: np.ndarray, levels: np.ndarray) -> float:
    """At most 0 if diag(levels + shift) ⪰ b†b for every b in the stack."""
    return float(1 - 1 / np.linalg.eigvalsh((stack / (levels + shift)) @ dagger(stack)).max())


def _turned(stack: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """``stack @ vectors``, as one product in place of many small products."""
    return (stack.reshape(-1, len(vectors)) @ vectors).reshape(stack.shape)


def concatenated_blocks(blocks: list[np.ndarray]) -> tuple[np.ndarray, Heights]:
    """The rows of one stack of blocks per group, and their heights."""
    return np.concatenate([each.reshape(-1, each.shape[2]) for each in blocks]), tuple(b.shape[1] for b in blocks)


class WeightedStates:
    """The operators pᵢρᵢ = bᵢ†bᵢ. Group g holds the states ``members[g]``, whose bᵢ are ``stacks[g]``."""

    def __init__(self, bras: np.ndarray, state_of_row: np.ndarray) -> None:
        order = np.argsort(state_of_row, kind="stable")
        states, starts, ranks = np.unique(state_of_row[order], return_index=True, return_counts=True)
        self.row_count, self.size = bras.shape
        self.ranks: Heights = tuple(np.unique(ranks).tolist())
        self.members = [states[ranks == rank] for rank in self.ranks]
        self.stacks = [bras[order[starts[ranks == rank, None] + np.arange(rank)]] for rank in self.ranks]
        self._factors = [[dagger(b) @ b] if 2 * b.shape[1] > self.size else [dagger(b), b] for b in self.stacks]

    def blocks(self, kraus: np.ndarray, heights: Heights) -> list[np.ndarray]:
        """The rows as one stack of blocks per group."""
        stacks, end = [], 0
        for members, height in zip(self.members, heights, strict=True):
            start, end = end, end + len(members) * height
            stacks.append(kraus[start:end].reshape(len(members), height, kraus.shape[1]))
        return stacks

    def owners(self, heights: Heights) -> np.ndarray:
        """The state of each row."""
        return np.concatenate([np.repeat(each, height) for each, height in zip(self.members, heights, strict=True)])

    def after(self, kraus: np.ndarray, heights: Heights) -> np.ndarray:
        """Each row times the operator of its own state."""
        pairs = zip(self._factors, self.blocks(kraus, heights), strict=True)
        return concatenated_blocks([reduce(np.matmul, factors, stack) for factors, stack in pairs])[0]

    def _lagrange_operator(self, kraus: np.ndarray, heights: Heights) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of Y = Σ Kᵢ†Kᵢ·pᵢρᵢ.

        Y + λ·1 ⪰ pᵢρᵢ holds when bᵢ(Y + λ)⁻¹bᵢ† ⪯ 1, which needs no N × N matrix per state.
        """
        lagrange = dagger(kraus) @ self.after(kraus, heights)
        return np.linalg.eigh((lagrange + dagger(lagrange)) / 2)

    def is_solved_by(self, kraus: np.ndarray, heights: Heights, tol: float) -> bool:
        levels, vectors = self._lagrange_operator(kraus, heights)
        if (shifted := levels + tol / self.size)[0] <= 0:
            return False
        whitening = vectors / np.sqrt(shifted)
        # Most checks fail, and a few of the states are usually enough to show that.
        parts = (part for stack in self.stacks for part in (stack[:2], stack[2:]) if len(part))
        return all(_is_below_one((whitened := _turned(part, whitening)) @ dagger(whitened)) for part in parts)

    def certificate(self, kraus: np.ndarray, heights: Heights) -> tuple[float, float]:
        """The present value Tr Y, and how far above it the optimum can be: N·λ, if Y + λ·1 ⪰ pᵢρᵢ for every i."""
        levels, vectors = self._lagrange_operator(kraus, heights)
        shift = max(0.0, -levels[0]) * (1 + 1e-12) + 1e-18
        for stack in (_turned(each, vectors) for each in self.stacks):
            if stack.shape[1] * 4 >= self.size:  # an N × N matrix per state is then cheaper than a search
                shift = max(shift, float(np.linalg.eigvalsh(dagger(stack) @ stack - np.diag(levels)).max()))
            elif _excess(shift, stack, levels) > 0:
                shift = scipy.optimize.brentq(_excess, shift, shift + 2, (stack, levels), xtol=1e-17, rtol=1e-10)
        return float(levels.sum()), self.size * shift
