"""Keeping a measurement's rows few. Each row costs time in the search, and is a reading of the circuit.

A block starts with as many rows as its state's rank. After 10, 20, 40, … steps, a large search keeps only the rows of
some weight, and two spare rows per block. The spare rows are random mixtures of all the others, so any direction can
still come back, and a block grows again if they gain weight.
"""

import numpy as np

from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.tall_polar import tall_polar
from pl_polar.solvers.weighted_states import Heights, WeightedStates, concatenated_blocks

# A row's weight is its squared norm in the measurement, which is the largest probability of its reading.
_DYING = 1e-6
_DISPENSABLE = (1e-4, 1e-8)
_NEGLIGIBLE = 1e-14
_SPARE_ROWS = 2


def fewest_rows(states: WeightedStates) -> int:
    """A measurement needs a row per dimension, and every answer should be able to occur."""
    return max(states.size, sum(map(len, states.members)))


def thin_start(states: WeightedStates) -> tuple[np.ndarray, Heights]:
    """``fewest_rows`` random rows, dealt to the states in turn. Rows of zeros fill the blocks."""
    rng, ranks = np.random.default_rng(0), states.ranks
    turns = np.concatenate([np.tile(np.arange(stack.shape[1]), len(stack)) for stack in states.stacks])
    is_dealt = np.zeros(states.row_count, bool)
    is_dealt[np.argsort(turns, kind="stable")[: fewest_rows(states)]] = True
    blocks = []
    for stack, dealt in zip(states.stacks, states.blocks(is_dealt[:, None], ranks), strict=True):
        dealt = dealt[:, : dealt.sum(axis=1).max()]
        blocks.append((dealt * rng.normal(size=(*dealt.shape[:2], stack.shape[1]))) @ stack)
    return concatenated_blocks(blocks)


def resized(
    states: WeightedStates, kraus: np.ndarray, step: np.ndarray, heights: Heights
) -> tuple[np.ndarray, np.ndarray, Heights]:
    """The measurement and its last step, in blocks that hold only the living rows and a few spare rows.

    The spare rows are random mixtures of all dying rows, so that any direction can still come back.
    """
    rng, blocks, steps = np.random.default_rng(0), states.blocks(kraus, heights), states.blocks(step, heights)
    for g, (block, stack) in enumerate(zip(blocks, states.stacks, strict=True)):
        if (rank := stack.shape[1]) <= _SPARE_ROWS + 1:
            continue
        weights, directions = np.linalg.eigh(block @ dagger(block))
        living, height = int((weights > _DYING).sum(axis=1).max()), heights[g]
        if (wanted := min(rank, living + _SPARE_ROWS)) < height:
            mixing = np.zeros((wanted, height))
            mixing[:living, height - living :] = np.eye(living)
            mixing[living:, : height - living] = np.linalg.qr(rng.normal(size=(height - living, _SPARE_ROWS)))[0].T
            turn = mixing @ dagger(directions)
            blocks[g], steps[g] = turn @ block, turn @ steps[g]
        elif living == height < rank:
            fresh = rng.normal(size=(len(stack), min(rank - height, height), rank)) @ stack
            fresh *= np.sqrt(_DYING) / np.maximum(np.linalg.norm(fresh, axis=2, keepdims=True), 1e-150)
            blocks[g], steps[g] = np.hstack([block, fresh]), np.hstack([steps[g], np.zeros_like(fresh)])
    return concatenated_blocks(blocks)[0], *concatenated_blocks(steps)


def without_idle_rows(states: WeightedStates, rows: np.ndarray, heights: Heights, tol: float) -> np.ndarray:
    """The same effects, with zeros for the rows that never fire, and for light rows if ``tol`` holds without them."""
    blocks = []
    for block in states.blocks(rows, heights):
        # Rotating a state's rows leaves its effect alone and exposes the rows that never fire.
        _, values, directions = np.linalg.svd(block, full_matrices=False)
        blocks.append(np.zeros_like(block))
        blocks[-1][:, : values.shape[1]] = values[..., None] * directions
    rows = concatenated_blocks(blocks)[0]
    weights = np.linalg.norm(tall_polar(rows), axis=1, keepdims=True) ** 2
    for limit in _DISPENSABLE:
        lost = weights[(weights > _NEGLIGIBLE) & (weights <= limit)].sum()
        # The rows that remain span every direction if the lost weight is less than 1.
        if 0 < lost < 0.5 and states.is_solved_by(tall_polar(fewer := rows * (weights > limit)), heights, tol):
            return np.asarray(fewer)
    return np.asarray(rows * (weights > _NEGLIGIBLE))
