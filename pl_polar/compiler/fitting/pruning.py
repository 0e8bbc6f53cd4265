"""Taking gates out of a circuit that is exact, and fitting the other gates so that it is exact again."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit
from pl_polar.circuits.costs import CNOT_COSTS, Costs
from pl_polar.circuits.swaps import with_cheapest_swaps
from pl_polar.circuits.two_qubit import merged, without_blocks
from pl_polar.compiler.fitting.budget import Budget, rewriting_work
from pl_polar.compiler.fitting.growth import NEARLY_EXACT
from pl_polar.compiler.fitting.least_squares import Residual, refined
from pl_polar.compiler.fitting.packing import jolted

# A circuit that has just lost a gate often sits on a saddle point, where a fit would not move. The small push finds
# the nearby solutions, and the large push is what takes the Toffoli gate from 7 CNOTs to 6.
_JOLTS = 0.02, 0.3
_SAME_BLOCK = 1e-7  # a block this near to one with fewer CNOTs is taken to be that block
_ROUNDINGS = 0.03, 1e-3, _SAME_BLOCK, 0  # how far blocks may move when they first become CNOTs, the boldest first


@dataclass
class Pruner:
    residual: Residual
    budget: Budget
    rng: np.random.Generator
    may_swap: bool
    """Whether blocks may move to other pairs of qubits, as they may when there is no coupling."""
    tolerance: float = 1e-12
    costs: Costs = CNOT_COSTS

    def _exact(self, circuit: CnotCircuit) -> CnotCircuit | None:
        circuit, error = refined(circuit, self.residual, self.budget, tolerance=self.tolerance / 3, patience=5)
        return circuit if error <= self.tolerance else None

    def fewer_blocks(self, circuit: BlockCircuit) -> BlockCircuit:
        """The circuit without the blocks whose work the other blocks can take over. The weakest are tried first."""
        needed = np.zeros(len(circuit.pairs), dtype=bool)
        while not needed.all() and self.budget.spend(rewriting_work(1)):
            place = int(np.where(needed, np.inf, self.costs.block_errors(circuit)[:, 0]).argmin())
            trial = without_blocks(circuit, np.arange(len(needed)) == place)
            trial, error = refined(trial, self.residual, self.budget, tolerance=NEARLY_EXACT / 10, patience=4)
            if error > NEARLY_EXACT:
                needed[place] = True
            elif len((circuit := merged(trial)).pairs) == len(trial.pairs):
                needed = np.delete(needed, place)
            else:
                needed = np.zeros(len(circuit.pairs), dtype=bool)
        return circuit

    def in_cnots(self, circuit: BlockCircuit) -> CnotCircuit | None:
        """An exact circuit of CNOTs from a nearly exact circuit of blocks."""
        circuit = with_cheapest_swaps(circuit) if self.may_swap else circuit
        errors = self.costs.block_errors(circuit)
        layouts = {tuple(np.argmax(errors <= allowed, axis=1)): None for allowed in _ROUNDINGS}
        trials = (self._exact(self.costs.written(circuit, np.array(counts, dtype=int))) for counts in layouts)
        return next(filter(None, trials), None)

    def _counts(self, blocks: BlockCircuit) -> np.ndarray:
        return np.argmax(self.costs.block_errors(blocks) <= _SAME_BLOCK, axis=1)

    def _shorter(self, circuit: CnotCircuit, failed: set[tuple[object, ...]], jolt: float) -> Iterator[CnotCircuit]:
        """Circuits with fewer CNOTs, the nearest first. A change that fails is noted in ``failed``."""
        blocks, written = merged(circuit), self.costs.written
        for each in [with_cheapest_swaps(blocks), blocks] if self.may_swap else [blocks]:
            if (counts := self._counts(each)).sum() < self.costs.count(circuit):
                yield written(each, counts)
        for most in (1, 2):  # neighbours can share a rotation, so that none of them is able to give it up alone
            if np.count_nonzero(counts > most) > 1 and (most,) not in failed:
                yield jolted(written(blocks, np.minimum(counts, most)), jolt, self.rng)
                failed.add((most,))
        errors, places = self.costs.block_errors(blocks), np.arange(len(counts))
        changes = [(place, fewer) for place, count in enumerate(counts) for fewer in range(max(0, count - 2), count)]
        for place, fewer in sorted(changes, key=lambda change: round(errors[change], 6)):
            name = blocks.pairs[place], blocks.pairs[:place].count(blocks.pairs[place]), fewer
            if name not in failed:
                yield jolted(written(blocks, np.where(places == place, fewer, counts)), jolt, self.rng)
                failed.add(name)

    def fewer_cnots(self, circuit: CnotCircuit, to_beat: int) -> CnotCircuit:
        """The circuit without the CNOTs that it can spare. Harder pushes are tried only if it may beat ``to_beat``."""
        for jolt in _JOLTS:
            if jolt > _JOLTS[0] and self.costs.count(circuit) > to_beat + 1:
                break
            failed: set[tuple[object, ...]] = set()
            while circuit.pairs:
                for trial in self._shorter(circuit, failed, jolt):
                    if not self.budget.spend(rewriting_work(len(circuit.pairs))):
                        return circuit
                    if exact := self._exact(trial):
                        circuit = exact
                        break
                else:
                    break
        return circuit
