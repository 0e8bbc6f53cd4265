"""A permutation of the basis states as NOT gates with controls, by a beam search.

Each output bit is a polynomial in the input bits. The search applies gates at either end of the circuit, and keeps the
permutations whose polynomials are the cheapest to finish, counting each term as a gate with that many controls.
"""

import itertools
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from pl_polar.compiler.fitting.budget import Budget, scalar_work

_MOST_ENTRIES = 200_000  # in the permutations of all the gates that are tried
# These were set on the adders and the reversible logic of the ``structure`` benchmark.
_TWINS_PER_CHILD = 12  # about this many of the best children are the same permutation
_PATIENCE = 6  # levels of the beam that may pass with no cheaper permutation
_LEAST_SHARE = 0.3  # finishing a permutation is taken to cost at least this share of its estimate
_SPENT_WEIGHT = 0.7  # CNOTs that are already spent weigh less than those still to come, which favours finishing


class Not(NamedTuple):
    """Flip the bit ``target`` when the bits ``controls`` read ``values``. All three are masks of the basis state."""

    target: int
    controls: int
    values: int

    def image(self, states: np.ndarray) -> np.ndarray:
        return states ^ self.target * (states & self.controls == self.values)


def not_cnots(controls: np.ndarray) -> np.ndarray:
    """The CNOTs of a NOT with that many controls."""
    return np.where(controls < 2, controls, 2.0 ** (controls + 1) - 2)


@lru_cache(maxsize=4)
def _library(qubits: int) -> tuple[list[Not], np.ndarray, np.ndarray]:
    """The gates that are tried, with their permutations and their CNOTs. Wide circuits get only the smaller gates."""
    gates, room = list[Not](), _MOST_ENTRIES >> qubits
    for count in range(1, qubits):
        shapes = qubits * comb(qubits - 1, count)
        if count > 2 and len(gates) + shapes > room:
            break
        all_values = count > 1 and len(gates) + (shapes << count) <= room
        for target in range(qubits):
            for bits in itertools.combinations([1 << bit for bit in range(qubits) if bit != target], count):
                readings = itertools.product(*((bit, 0) if all_values else (bit,) for bit in bits))
                gates += [Not(1 << target, sum(bits), sum(reading)) for reading in readings]
    states = np.arange(2**qubits)
    images = np.array([gate.image(states) for gate in gates], dtype=np.min_scalar_type(states[-1]))
    return gates, images, not_cnots(np.array([gate.controls.bit_count() for gate in gates]))


def polynomials(images: np.ndarray) -> np.ndarray:
    """For permutations in the columns: bit t of row m says whether the product m of input bits is added to bit t."""
    terms = images ^ np.arange(len(images), dtype=images.dtype)[:, None]
    for bit in range(len(images).bit_length() - 1):
        halves = terms.reshape(2**bit, 2, -1)
        halves[:, 1] ^= halves[:, 0]
    return terms


def _term_costs(degrees: np.ndarray) -> np.ndarray:
    """The CNOTs to expect for a product of that many bits: a little over 1 for one bit, and over 6 for two bits.

    Higher products grow more slowly than their gates' true cost, since a few Toffoli gates often remove several.
    """
    return np.where(degrees < 2, 1.3 * degrees, 7.0 * np.maximum(degrees - 1, 0) ** 1.3).astype(np.float32)


def _least(costs: np.ndarray, count: int) -> np.ndarray:
    """The places of the least costs, in order, without sorting the others."""
    near = np.flatnonzero(costs <= np.partition(costs, count)[count]) if count < len(costs) else np.arange(len(costs))
    return near[np.argsort(costs[near], kind="stable")[:count]]


def reversible_gates(images: np.ndarray, width: int, limit: float, budget: Budget) -> list[Not] | None:
    """Gates of under ``limit`` CNOTs that take each state x to ``images[x]``, if a beam of that width finds any."""
    size, qubits = len(images), len(images).bit_length() - 1
    gates, maps, prices = _library(qubits)
    degrees, columns = np.bitwise_count(np.arange(size)), np.ascontiguousarray(maps.T)
    by_degree = [(cost, degrees == degree) for degree, cost in enumerate(_term_costs(np.arange(qubits + 1))) if degree]
    salts, prices = np.random.default_rng(0).integers(1, 2**62, size=size), np.tile(prices, 2)
    beam, spent = images[:, None].astype(maps.dtype), np.zeros(1)
    paths, seen, best, lowest, stalled = np.zeros((1, 0), dtype=int), set[int](), None, np.inf, 0
    while beam.size and stalled < _PATIENCE and budget.spend(scalar_work(qubits * beam.size * len(gates))):
        children = np.hstack([columns[beam].reshape(size, -1), beam[columns].reshape(size, -1)])
        # Children are numbered by their move and then their parent, but the first half is stored the other way round.
        late, early = np.arange(children.shape[1]).reshape(2, len(spent), -1)
        stored = np.append(late.T, early)
        terms = np.bitwise_count(polynomials(children))
        # Adding up the terms of each degree in small integers is several times quicker than one product with the costs.
        left = np.sum([cost * np.add.reduce(terms[rows], dtype=np.uint16) for cost, rows in by_degree], axis=0)[stored]
        totals = (prices[:, None] + spent).ravel()
        if (finished := np.flatnonzero((left == 0) & (totals < limit))).size:
            move, parent = divmod(place := finished[totals[finished].argmin()], len(spent))
            limit, best = totals[place], ([*paths[parent], move], int(children[0, stored[place]]))
        hopeful = np.flatnonzero(totals + _LEAST_SHARE * left < limit)
        ranked = hopeful[_least(left[hopeful] + _SPENT_WEIGHT * totals[hopeful], _TWINS_PER_CHILD * width)]
        kept: list[int] = []
        for place, key in zip(ranked.tolist(), (salts @ children[:, stored[ranked]]).tolist(), strict=True):
            if key not in seen and len(kept) < width:
                seen.add(key)
                kept.append(place)
        moves, parents = np.divmod(np.array(kept, dtype=int), len(spent))
        beam, spent, paths = children[:, stored[kept]], totals[kept], np.column_stack([paths[parents], moves])
        stalled = 0 if left[kept].min(initial=np.inf) < lowest else stalled + 1
        lowest = min(lowest, left[kept].min(initial=np.inf))
    if best is None:
        return None
    first, last = [gates[m - len(gates)] for m in best[0] if m >= len(gates)], [m for m in best[0] if m < len(gates)]
    return [
        *first,
        *(Not(1 << bit, 0, 0) for bit in range(qubits) if best[1] >> bit & 1),
        *(gates[m] for m in last[::-1]),
    ]


def single_target_flips(images: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Any permutation as 2n − 1 steps, each of which flips one bit on a set of states (a Beneš network)."""
    states, images, first, last = np.arange(len(images)), images.copy(), [], []
    for bit in (1 << place for place in range(len(images).bit_length() - 1)):
        sources, side = np.argsort(images), np.full(len(images), -1)
        # Partners at the input, and partners at the output, must pass on different sides of this bit.
        for start in range(len(images)):
            state = start
            while side[state] < 0:
                side[state], side[state ^ bit] = start & bit, ~start & bit
                state = sources[images[state ^ bit] ^ bit]
        entering, leaving = (states & bit) != side, np.zeros(len(images), dtype=bool)
        leaving[images] = (images & bit) != side
        moved = np.empty_like(images)
        moved[states ^ bit * entering] = images ^ bit * leaving[images]
        images = moved
        first.append((bit, entering))
        last.append((bit, leaving))
    return [*first[:-1], (first[-1][0], first[-1][1] ^ last[-1][1]), *last[-2::-1]]
