"""Writing a wide circuit's blocks in fewer CNOTs, where its own states show that this costs least.

A block's environment E says exactly how an overlap depends on that block: another gate G multiplies it by Tr(E†G).
So the best gate with fewer CNOTs is a fit on two qubits. It uses whatever the states allow, such as a fresh qubit.
"""

from dataclasses import dataclass

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit, GateCircuit
from pl_polar.circuits.costs import MOST_PER_BLOCK, Costs
from pl_polar.circuits.two_qubit import merged, runs_of
from pl_polar.compiler.fitting.budget import Budget, rewriting_work
from pl_polar.compiler.fitting.descent import climbed
from pl_polar.compiler.fitting.layouts import random_cnots
from pl_polar.compiler.fitting.packing import output_of
from pl_polar.compiler.fitting.vectors import OnVectors

_STEPS, _STARTS = 60, 2
_BISECTIONS = 50
_PRUNING_STEP = 0.12


def _run_lengths(circuit: GateCircuit, blocks: BlockCircuit) -> np.ndarray:
    """The CNOTs that each merged block is known to need at most."""
    if not isinstance(circuit, CnotCircuit):
        return np.full(len(blocks.pairs), MOST_PER_BLOCK)
    return np.array([min(len(run), MOST_PER_BLOCK) for run in runs_of(circuit.pairs)], dtype=int)


@dataclass(frozen=True, eq=False)
class Savings:
    """For each block of a circuit and each count of CNOTs: the best gate, and the −log fidelity that it would add."""

    _blocks: BlockCircuit
    _costs: Costs
    _gates: np.ndarray
    _losses: np.ndarray

    @classmethod
    def of_process(cls, circuit: GateCircuit, costs: Costs) -> "Savings":
        """For a circuit that must serve all inputs, so that each block must stay near to itself."""
        blocks = merged(circuit)
        gates = np.repeat(blocks.gates[:, None], MOST_PER_BLOCK + 1, axis=1)
        return cls(blocks, costs, gates, costs.block_errors(blocks) ** 2 if blocks.pairs else np.zeros(gates.shape[:2]))

    @classmethod
    def of_states(
        cls,
        circuit: GateCircuit,
        environments: np.ndarray,
        costs: Costs,
        precision: float,
        budget: Budget,
        rng: np.random.Generator,
    ) -> "Savings":
        """``environments`` are those of the merged circuit, and ``precision`` is a loss that is too small to matter."""
        blocks = merged(circuit)
        gates, known = np.repeat(blocks.gates[:, None], MOST_PER_BLOCK + 1, axis=1), _run_lengths(circuit, blocks)
        losses = np.zeros(gates.shape[:2])
        budget.spend(3 * rewriting_work(len(known)))
        for place, (gate, environment) in enumerate(zip(blocks.gates, environments, strict=True)):
            small, now = OnVectors.of_overlap(np.eye(4), environment), np.vdot(environment, gate).real
            for count in range(known[place]):
                starts = (random_cnots(2, [(0, 1)] * count, rng, costs.form) for _ in range(_STARTS))
                best, value = max(
                    (climbed(start, small, budget, _STEPS, precision) for start in starts), key=lambda x: x[1]
                )
                gates[place, count] = output_of(best, np.eye(4))
                losses[place, count] = -2 * np.log(np.clip(value / (now or 1), 1e-300, 1))
        return cls(blocks, costs, gates, losses)

    def next_count(self, count: int) -> int:
        """A smaller count: one that a wide range of prices leads to if there is one near, or else a share fewer."""
        counts = [int(self._counts(price).sum()) for price in np.logspace(-9, 1, 21)]
        steady = [
            first for first, later in zip(counts, counts[2:], strict=False) if 0.6 * count <= first == later < count
        ]
        return steady[0] if steady else count - max(1, round(_PRUNING_STEP * count))

    def _counts(self, price: float) -> np.ndarray:
        return (self._losses + price * np.arange(MOST_PER_BLOCK + 1)).argmin(axis=1)

    def at_price(self, price: float, most_per_block: int = MOST_PER_BLOCK) -> CnotCircuit:
        """The circuit without each CNOT that gains less than ``price``."""
        counts = np.minimum(self._counts(price), most_per_block)
        gates = self._gates[np.arange(len(counts)), counts]
        return self._costs.written(BlockCircuit(self._blocks.pairs, self._blocks.starts, gates), counts)

    def within(self, most: int) -> CnotCircuit:
        """The circuit at the lowest price that leaves at most that many CNOTs."""
        low, high = -40.0, 8.0  # logarithms of prices
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if self._counts(np.exp(middle)).sum() <= most else (middle, high)
        return self.at_price(np.exp(high))
