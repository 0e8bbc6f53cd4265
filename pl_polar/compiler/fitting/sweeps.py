"""Raising a score one block at a time (as in QFactor, arXiv:2306.08152), and finding where a new block would help.

With all other blocks fixed, an overlap is linear in one block, so the best block is its environment's polar factor.
Any other score must be convex in the circuit's output. Raising the overlap with its cotangent then raises the score.
"""

from typing import Any, NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, Pairs
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import Budget, insertion_work, sweep_work
from pl_polar.compiler.fitting.packing import packed, unpacked
from pl_polar.compiler.fitting.vectors import UNINTERRUPTED_WORK, OnVectors


def _arguments(circuit: BlockCircuit, objective: OnVectors) -> tuple[Any, ...]:
    """What both kernels take first. The first entry is the circuit's blocks."""
    room = objective.states(), np.empty((4, 4), dtype=complex), np.empty((5, 8), dtype=complex)
    return *packed(circuit)[:2], circuit.qubits, *room, *objective.score_arguments


def swept(circuit: BlockCircuit, objective: OnVectors, budget: Budget, count: int) -> tuple[BlockCircuit, float]:
    """The circuit after each block was made the best in its turn, ``count`` times over; and its value."""
    arguments, work = _arguments(circuit, objective), sweep_work(circuit, objective.inputs.size) + objective.score_work
    for sweeps in [count] if count * work < UNINTERRUPTED_WORK else [1] * count:
        value = compiled.sweeping.sweep(*arguments, sweeps)
    budget.spend(count * work)
    return unpacked(circuit, arguments[0]), value


class Insertion(NamedTuple):
    gain: float
    place: int
    pair: Pair
    gate: np.ndarray


def spots_for(circuit: BlockCircuit, pairs: Pairs) -> list[tuple[int, int, int]]:
    """The two qubits and the place of each new block that would give another circuit.

    A block can slide past blocks on other qubits, so only its earliest place counts. It would merge with a neighbouring
    block on its own pair.
    """
    spots, following = [], [-1] * circuit.qubits  # for each qubit, the place of its next block
    for place in reversed(range(len(circuit.pairs) + 1)):
        earlier = circuit.pairs[place - 1] if place else ()
        for a, b in pairs:
            if (not place or (a in earlier) != (b in earlier)) and not 0 <= following[a] == following[b]:
                spots.append((a, b, place))
        for qubit in earlier:
            following[qubit] = place - 1
    return sorted(spots, key=lambda spot: spot[2])


def insertions(circuit: BlockCircuit, objective: OnVectors, pairs: Pairs, budget: Budget) -> list[Insertion]:
    """Each new block that could be added, with the overlap that it gains at once, the best first."""
    if not (spots := spots_for(circuit, pairs)):
        return []
    gates, gains = np.zeros((len(spots), 4, 4), dtype=complex), np.empty(len(spots))
    gates.reshape(-1, 16)[:, ::5] = 1
    arguments = *_arguments(circuit, objective), np.array(spots, dtype=np.int64), gates, gains
    compiled.sweeping.try_insertions(*arguments)
    budget.spend(insertion_work(circuit, objective.inputs.size, len(spots)) + objective.score_work)
    order = np.argsort(-gains.round(9), kind="stable").tolist()
    return [Insertion(gains[k], spots[k][2], spots[k][:2], gates[k]) for k in order]
