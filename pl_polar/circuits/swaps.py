"""Choosing which blocks of a circuit also swap their qubits.

A swap costs three CNOTs alone, and often one in a block.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit
from pl_polar.circuits.small_gates import SWAP_MATRIX, Pair
from pl_polar.circuits.two_qubit import merged, truncation_errors, without_blocks

_SMOOTHNESS = 0.05  # a block this near to one with fewer CNOTs is priced as partly there
_LONE_SWAP = 2.8  # a little under its three CNOTs, since it may still merge with a neighbouring block
_MOST_DOUBLE_MOVES = 600  # all pairs among 35 blocks
_IDLE = 1e-7  # a block this near to one-qubit gates is dropped


def swaps_for(places: Sequence[int]) -> list[Pair]:
    """The fewest swaps that take the state of each qubit q to ``places[q]``."""
    waiting, swaps = list(places), []
    for qubit in range(len(waiting)):
        while (place := waiting[qubit]) != qubit:
            waiting[qubit], waiting[place] = waiting[place], place
            swaps.append((qubit, place))
    return swaps


def _prices(gates: np.ndarray) -> np.ndarray:
    errors = np.minimum.accumulate(truncation_errors(gates)[:, :3], axis=1)
    return (errors / (errors + _SMOOTHNESS)).sum(axis=1)


def _walk(pairs: Sequence[Pair], flips: Sequence[bool], qubits: int) -> tuple[list[Pair], list[int]]:
    """Where the blocks land if the chosen blocks add a swap, and where each qubit's state must then still go."""
    holder, moved = list(range(qubits)), []
    for (a, b), flip in zip(pairs, flips, strict=True):
        moved.append((holder[a], holder[b]))
        if flip:
            holder[a], holder[b] = holder[b], holder[a]
    return moved, sorted(range(qubits), key=holder.__getitem__)


def _unclosed(circuit: BlockCircuit, flips: np.ndarray) -> tuple[BlockCircuit, list[int]]:
    pairs, places = _walk(circuit.pairs, flips.tolist(), len(circuit.starts))
    gates = np.where(flips[:, None, None], SWAP_MATRIX @ circuit.gates, circuit.gates)
    return BlockCircuit(tuple(pairs), circuit.starts, gates), places


def _flipped(circuit: BlockCircuit, flips: np.ndarray) -> BlockCircuit:
    circuit, places = _unclosed(circuit, flips)
    gates = np.concatenate([circuit.gates, np.tile(SWAP_MATRIX, (len(closing := swaps_for(places)), 1, 1))])
    return BlockCircuit((*circuit.pairs, *closing), circuit.starts, gates)


def without_swaps(circuit: BlockCircuit) -> tuple[BlockCircuit, list[int]]:
    """The circuit without the swaps that its blocks hold, and the place to which each qubit's state must then go."""
    return _unclosed(circuit, _prices(SWAP_MATRIX @ circuit.gates) < _prices(circuit.gates) - 1e-6)


def with_cheapest_swaps(circuit: BlockCircuit) -> BlockCircuit:
    """The same unitary in fewer CNOTs, if moving swaps between its blocks gives that. Any pair may be joined."""
    if not circuit.pairs:
        return circuit
    qubits, places = len(circuit.starts), range(len(circuit.pairs))
    prices = np.transpose([_prices(circuit.gates), _prices(SWAP_MATRIX @ circuit.gates)])

    single = np.eye(len(prices), dtype=bool)

    def price(flips: np.ndarray) -> float:
        closing = swaps_for(_walk(circuit.pairs, flips.tolist(), qubits)[1])
        return float(prices[places, flips.astype(int)].sum() + _LONE_SWAP * len(closing))

    def descended(flips: np.ndarray) -> np.ndarray:
        """Flip the best one or two blocks for as long as that helps. A flip can save at most one closing swap."""
        changes = prices[places, 1 - flips] - prices[places, flips.astype(int)]
        lowest, closing = price(flips) - 1e-6, len(swaps_for(_walk(circuit.pairs, flips.tolist(), qubits)[1]))
        for size in (1, 2):
            moves = itertools.islice(itertools.combinations(places, size), _MOST_DOUBLE_MOVES)
            hopeful = [
                list(move) for move in moves if sum(changes[k] for k in move) < _LONE_SWAP * min(size, closing) - 1e-6
            ]
            best = min((flips ^ single[move].any(axis=0) for move in hopeful), key=price, default=flips)
            if price(best) < lowest:
                return descended(best)
        return flips

    starts = np.zeros(len(prices), dtype=bool), prices[:, 1] < prices[:, 0] - 1e-6
    result = merged(_flipped(circuit, min(map(descended, starts), key=price)))
    keep = truncation_errors(result.gates)[:, 0] > _IDLE
    return result if keep.all() else without_blocks(result, ~keep)
