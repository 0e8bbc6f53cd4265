"""Taking two-qubit gates off both ends of a unitary until little entangling remains. See docs/mathematics/search.md."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from scipy.optimize import linear_sum_assignment

from pl_polar.circuits.ansatz import BlockCircuit, GateCircuit, Pairs
from pl_polar.circuits.small_gates import SWAP_MATRIX, kron_each
from pl_polar.circuits.swaps import swaps_for
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import Budget, gradient_work, spread_work
from pl_polar.compiler.fitting.descent import Objective, climb_blocks
from pl_polar.compiler.fitting.packing import Packed, output_of
from pl_polar.compiler.synthesis.search.best_gates import Gain, gate_of, sharp_projectors
from pl_polar.compiler.synthesis.search.spread import Spread
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.tall_polar import small_polar

Prices: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From the spread's weights: the cost to be lowered, and its slope in each weight."""

# These were set on the hidden circuits of the ``structure`` benchmark.
_LEAST_GAIN = 0.2  # a block that lowers the cost by less is no real gate of the circuit; a CNOT gains about 1
_FAR_FROM_DONE = 0.4  # while this share of the first cost remains, any gain above _NO_GAIN is worth a block
_NO_GAIN = 1e-3
_SETTLING_STEPS, _SETTLED = 12, 3e-3
_UNREACHED, _MOST_OPTIONS = 1e-7, 6  # a weight below the first is single precision's rounding
_ONE_QUBIT_TURNS = (1, 2, 3, 4, 8, 12)


@dataclass(frozen=True, eq=False)
class Unspreading(Objective):
    """Minus the cost of the core's spread. The first ``late`` blocks come after the unitary, and the rest before it."""

    unitary: np.ndarray
    late: int
    prices: Prices

    def work(self, circuit: GateCircuit) -> float:
        return gradient_work(circuit, self.unitary.size) + spread_work(circuit.qubits)

    def evaluate(self, blocks: np.ndarray, sites: np.ndarray) -> tuple[float, np.ndarray]:
        after, before = (blocks[: self.late], sites[: self.late]), (blocks[self.late :], sites[self.late :])
        environments = np.empty((len(blocks) + 1, 4, 4), dtype=complex)
        compiled.passes.run(*before, early := _adjoint(self.unitary))
        compiled.passes.run(*after, core := _adjoint(early))
        cost, slopes = self.prices((spread := Spread(core)).weights)
        compiled.passes.pull_back(*after, core, back := spread.cotangent(-slopes), environments)
        compiled.passes.pull_back(*before, early, _adjoint(back), environments[self.late :])
        return -cost, environments[:-1]


def _adjoint(matrix: np.ndarray) -> np.ndarray:
    return np.conjugate(matrix.T, order="C", dtype=complex)


@dataclass(frozen=True, eq=False)
class Peeled:
    """The *core* is what remains: the circuit ``after`` times the unitary times the adjoint of the circuit
    ``before``.
    """

    unitary: np.ndarray
    after: BlockCircuit
    before: BlockCircuit
    has_cnots_only: bool = False
    fixed: tuple[int, int] = (0, 0)
    """How many blocks at the start of ``after`` and of ``before`` are known exactly, and never move."""

    @classmethod
    def whole(cls, unitary: np.ndarray) -> "Peeled":
        nothing = BlockCircuit.empty(len(unitary).bit_length() - 1)
        return cls(unitary, nothing, nothing)

    def frozen(self, has_cnots_only: bool) -> "Peeled":
        return replace(self, has_cnots_only=has_cnots_only, fixed=(len(self.after.pairs), len(self.before.pairs)))

    @cached_property
    def core(self) -> Spread:
        return Spread(output_of(self.after, dagger(output_of(self.before, dagger(self.unitary)))))

    def settled(self, prices: Prices, budget: Budget) -> tuple["Peeled", float]:
        """The peeling after all of its blocks have moved together to lower the cost, and that cost."""
        late, pairs = len(self.after.pairs), (*self.after.pairs, *self.before.pairs)
        blocks, objective = (
            np.concatenate([self.after.gates, self.before.gates]),
            Unspreading(self.unitary, late, prices),
        )
        moving = [*range(self.fixed[0], late), *range(late + self.fixed[1], len(pairs))]
        knobs = list(itertools.product(moving, _ONE_QUBIT_TURNS if self.has_cnots_only else BlockCircuit.turns[0]))
        start = Packed(blocks, np.array(pairs, dtype=np.int64), np.array(knobs, dtype=np.int64))
        work = objective.work(replace(self.after, pairs=pairs))
        value = climb_blocks(start, objective, work, budget, _SETTLING_STEPS, _SETTLED)
        after, before = replace(self.after, gates=blocks[:late]), replace(self.before, gates=blocks[late:])
        return replace(self, after=after, before=before), -value

    def _with(self, place: int, pairs: Pairs, projector: np.ndarray) -> "Peeled":
        circuit = self.after if place < len(pairs) else self.before
        longer = circuit.with_block(len(circuit.pairs), pairs[place % len(pairs)], gate_of(projector))
        return replace(self, after=longer) if place < len(pairs) else replace(self, before=longer)

    @staticmethod
    def _grams(core: Spread, pairs: Pairs) -> np.ndarray:
        return np.array([core.grams(pairs), Spread(dagger(core.unitary)).grams(pairs)])

    def children(
        self, pairs: Pairs, prices: Prices, rng: np.random.Generator, count: int
    ) -> list[tuple[float, Callable[[], "Peeled"]]]:
        """The ``count`` best ways to take one more block off, with their gains. Each is built when it is called."""
        slopes, grams = prices(self.core.weights)[1], self._grams(self.core, pairs)
        forms = np.array([slopes.T, slopes])[:, np.array(pairs)] @ grams.reshape(2, len(pairs), -1, 256)
        gain = Gain(forms.reshape(-1, 2, 16, 16))
        gains, projectors = gain.best_cnots(rng) if self.has_cnots_only else gain.best_gates(rng)
        best = np.argsort(-gains.round(5), kind="stable")[:count].tolist()
        return [(gains[place], partial(self._with, place, pairs, projectors[place])) for place in best]

    def along_light_cones(self, pairs: Pairs, budget: Budget) -> "Peeled":
        """Peel off each block that alone carries an input to a qubit. Such blocks are known exactly, not guessed."""
        peeled = self
        while budget.spend(_MOST_OPTIONS * spread_work(self.core.qubits)):
            is_sharp, projectors = sharp_projectors(self._grams(peeled.core, pairs))
            places, reach = np.argwhere(is_sharp).tolist(), np.count_nonzero(peeled.core.weights > _UNREACHED)
            options = (
                peeled._with(side * len(pairs) + pair, pairs, projector)
                for side, pair, qubit in places[:_MOST_OPTIONS]
                for projector in (projectors[side, pair, qubit], np.eye(6) - projectors[side, pair, qubit])
            )
            narrower = [each for each in options if np.count_nonzero(each.core.weights > _UNREACHED) < reach]
            if not narrower:
                break
            peeled = min(narrower, key=lambda each: round(each.core.weights.sum() - np.trace(each.core.weights), 4))
        return peeled

    def circuit(self, may_permute: bool) -> BlockCircuit:
        """The blocks around the product of one-qubit gates nearest to the core, which may also permute the qubits."""
        qubits = self.core.qubits
        places = linear_sum_assignment(self.core.weights, maximize=True)[1] if may_permute else np.arange(qubits)
        tensor, gates = self.core.unitary.reshape([2] * 2 * qubits), []
        for qubit in range(qubits):
            rows = np.moveaxis(tensor, (places[qubit], qubits + qubit), (0, 1)).reshape(4, -1)
            gates.append(small_polar(np.linalg.eigh(rows @ dagger(rows))[1][:, -1].reshape(2, 2)))
        frames = np.reshape([kron_each(gates[a], gates[b]) for a, b in self.before.pairs], (-1, 4, 4))
        swaps = swaps_for(places.tolist())
        middle = np.tile(SWAP_MATRIX, (len(swaps), 1, 1))
        blocks = np.concatenate([frames @ self.before.gates @ dagger(frames), middle, dagger(self.after.gates[::-1])])
        return BlockCircuit(
            (*self.before.pairs, *swaps, *self.after.pairs[::-1]), np.array(gates, dtype=complex), blocks
        )


def peeled_greedily(
    start: Peeled, pairs: Pairs, prices: Prices, width: int, budget: Budget, rng: np.random.Generator
) -> Peeled:
    """Take off the best block again and again, keeping ``width`` rival circuits, until another block gains too
    little.
    """
    first_cost = prices(start.core.weights)[0]
    beam = [(start, first_cost)]
    for _ in range(4 * start.core.qubits):
        cost = beam[0][1]
        if cost < _LEAST_GAIN / 10 or not budget.spend(len(beam) * len(pairs) * spread_work(start.core.qubits)):
            break
        options = [
            (own - gain, child) for each, own in beam for gain, child in each.children(pairs, prices, rng, width + 1)
        ]
        distinct = {round(expected, 3): child for expected, child in options[::-1]}
        settled = [distinct[expected]().settled(prices, budget) for expected in sorted(distinct)[:width]]
        settled.sort(key=lambda each: round(each[1], 5))
        gain = cost - settled[0][1]
        if gain < _LEAST_GAIN and (cost < _FAR_FROM_DONE * first_cost or gain < _NO_GAIN) and gain < cost / 2:
            break
        beam = settled
    return beam[0][0]
