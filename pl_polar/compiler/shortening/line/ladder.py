"""The best circuits that we find along a line, one layer deeper at a time. See docs/mathematics/line.md.

As in ``frontier``, nothing here looks at the user's limit, so a larger budget repeats all that a smaller budget did.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit, Pairs
from pl_polar.circuits.costs import Costs
from pl_polar.circuits.coupling import line
from pl_polar.circuits.two_qubit import merged
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.descent import climb_blocks, climbed
from pl_polar.compiler.fitting.layouts import random_blocks
from pl_polar.compiler.fitting.packing import Circuit, packed, unpacked
from pl_polar.compiler.shortening.line.view import LineView
from pl_polar.compiler.shortening.savings import Savings
from pl_polar.validation.limits import MAX_BLOCKS_PER_CUT

# These were set on the ``line`` benchmark. A *loss* is the mean of −log fidelity over the pairs.
_HEAT_STEPS, _ROUND_STEPS, _MOST_ROUNDS, _PRUNED_STEPS, _FINAL_STEPS = 30, 80, 6, 50, 20
_SETTLED = 0.04  # a round of steps that lowers the loss by less than this share is the last
_NEW_LAYER_JOLT, _FRESH_JOLT = 0.01, 0.05
_POOR = 0.03  # per qubit; with a larger loss the circuit says little about the answer, so fresh starts are tried too
_RIVAL = 1.3  # a layout stays in the race while its loss is within this factor of the least loss
_PRUNING_STEP = (
    0.1  # the share of its CNOTs that a circuit loses at once; if that is too many, a half or a quarter of it
)
_FREE_SHARE = 0.01  # a CNOT that gains less than this share of the loss per qubit is dropped at once
_LOCAL_FAULT = 5  # a qubit whose misfit is this many times the lower quartile sits in a local optimum
_REPAIRS, _REPAIR_MARGIN, _REPAIR_JOLTS = 12, 2, (0.1, 0.3, 1.0)
_NEARLY_EXACT = 1e-7  # a circuit with a smaller loss may become exact, and so gets longer climbs
EXACT_LOSS = 3e-16
"""Per qubit. A smaller loss is rounding."""


@dataclass(frozen=True)
class Fit(Generic[Circuit]):
    circuit: Circuit
    loss: float


class Rung(NamedTuple):
    """A finished circuit."""

    cnots: int
    score: float
    loss: float
    error: float
    circuit: CnotCircuit


@dataclass
class _Family:
    """Layouts that grow by one layer at a time. A brick wall takes two layers to cross every cut, a staircase one."""

    layers: list[Pairs]
    best: Fit[BlockCircuit]
    first: BlockCircuit | None = None
    """A known good circuit for the first layer."""

    def layer(self, depth: int) -> Pairs:
        """The blocks that the layout gains at this depth, which counts layers of a brick wall."""
        return self.layers[(depth - 1) % 2]


class Ladder:
    def __init__(self, task: LineView, costs: Costs, budget: Budget, rng: np.random.Generator) -> None:
        self.task, self.costs, self.budget, self.rng = task, costs, budget, rng
        self.rungs: list[Rung] = []
        self.blocks: Fit[BlockCircuit] | None = None
        """The best circuit of the latest depth, before pruning."""
        self._floor = EXACT_LOSS * task.qubits

    def _tolerance(self, loss: float) -> float:
        return max(1e-4 * min(loss, 1), self._floor / 10)

    def _climbed(self, circuit: Circuit, loss: float, steps: int) -> Fit[Circuit]:
        """A climb for a circuit whose loss is about ``loss``."""
        circuit, value = climbed(circuit, self.task.objective(circuit, loss), self.budget, steps, self._tolerance(loss))
        return Fit(circuit, max(-value, self._floor))

    def _settled(self, fit: Fit[Circuit], steps: int) -> Fit[Circuit]:
        """Climb in rounds, each on states that are as precise as the loss calls for, until little is gained."""
        rounds = 0.0
        while rounds < _MOST_ROUNDS and fit.loss > self._floor:
            before, fit = fit.loss, self._climbed(fit.circuit, fit.loss, steps)
            rounds += 0.25 if fit.loss < before / 2 else 1  # such a fall leads to an exact circuit
            if fit.loss > (1 - _SETTLED) * before or not self.budget.is_left:
                break
        return fit

    def _faulty_stretches(self, fit: Fit[BlockCircuit]) -> list[range]:
        """The stretches of qubits that fit far worse than the rest."""
        misfits = self.task.objective(fit.circuit, fit.loss).misfits(fit.circuit)
        is_faulty = misfits > max(_LOCAL_FAULT * np.quantile(misfits, 0.25), 0.1 * misfits.max(), 1e-3)
        is_near = np.convolve(is_faulty, np.ones(2 * _REPAIR_MARGIN + 1))[_REPAIR_MARGIN:-_REPAIR_MARGIN] > 0
        return [range(*ends) for ends in np.flatnonzero(np.diff(is_near, prepend=False, append=False)).reshape(-1, 2)]

    def _restarted(self, fit: Fit[BlockCircuit], stretches: list[range], jolt: float) -> Fit[BlockCircuit]:
        """Fit all of the stretches again from random gates, with the rest fixed, and keep each that came out better."""
        objective, old = self.task.objective(fit.circuit, fit.loss), packed(fit.circuit)
        new, sites = packed(random_blocks(self.task.qubits, fit.circuit.pairs, self.rng, jolt)), old.sites.copy()
        sites[: self.task.qubits, 1] = sites[: self.task.qubits, 0]
        insides = np.array([((sites >= each.start) & (sites < each.stop)).all(axis=1) for each in stretches])
        is_free, work = np.any(insides, axis=0), objective.work(fit.circuit)
        new.blocks[~is_free] = old.blocks[~is_free]
        climb_blocks(
            new._replace(knobs=new.knobs[is_free[new.knobs[:, 0]]]),
            objective,
            work,
            self.budget,
            2 * _ROUND_STEPS,
            1e-3,
        )

        def loss_of(blocks: np.ndarray) -> float:
            self.budget.spend(work / 3)
            return -objective.combination(objective.logarithms(unpacked(fit.circuit, blocks)))[0]

        blocks, least = old.blocks, loss_of(old.blocks)
        for inside in insides:
            if (loss := loss_of(trial := np.where(inside[:, None, None], new.blocks, blocks))) < least:
                blocks, least = trial, loss
        return fit if blocks is old.blocks else Fit(unpacked(fit.circuit, blocks), max(least, self._floor))

    def _repaired(self, fit: Fit[BlockCircuit]) -> Fit[BlockCircuit]:
        """A local optimum shows as a few stretches that fit badly, so only those start again."""
        misses = 0
        for attempt in range(_REPAIRS):
            if misses > len(_REPAIR_JOLTS) or not self.budget.is_left or not (stretches := self._faulty_stretches(fit)):
                break
            trial = self._restarted(fit, stretches, _REPAIR_JOLTS[attempt % len(_REPAIR_JOLTS)])
            is_better = trial.loss < (1 - _SETTLED) * fit.loss
            fit, misses = (self._settled(trial, _ROUND_STEPS), 0) if is_better else (trial, misses + 1)
        return fit

    def record(self, fit: Fit[CnotCircuit]) -> Rung:
        """Note the circuit, after a last climb on the score itself, and with the global phase that suits it."""
        task, circuit = self.task, fit.circuit
        if len(task.weights) > 1:
            objective = task.objective(circuit, fit.loss, is_final=True)
            steps = _ROUND_STEPS if fit.loss < _NEARLY_EXACT else _FINAL_STEPS
            circuit = climbed(circuit, objective, self.budget, steps, self._tolerance(fit.loss))[0]
        logarithms = task.overlaps(circuit)
        phase = task.best_phase(logarithms)
        circuit = type(circuit)(
            circuit.pairs, np.concatenate([phase * circuit.starts[:1], circuit.starts[1:]]), circuit.gates
        )
        overlaps = phase * np.exp(logarithms)
        self.rungs.append(
            Rung(self.costs.count(circuit), task.score(overlaps), fit.loss, task.error(overlaps), circuit)
        )
        return self.rungs[-1]

    def savings(self, fit: Fit[Circuit]) -> Savings:
        objective, precision = (
            self.task.objective(blocks := merged(fit.circuit), fit.loss),
            self._free_price(fit.loss) / 10,
        )
        self.budget.spend(objective.work(blocks))
        return Savings.of_states(
            fit.circuit, objective.environments(blocks), self.costs, precision, self.budget, self.rng
        )

    def _free_price(self, loss: float) -> float:
        return max(_FREE_SHARE * min(loss / self.task.qubits, _POOR), 30 * EXACT_LOSS)

    def refitted(self, circuit: CnotCircuit, loss: float) -> Fit[CnotCircuit]:
        """A circuit that has just lost CNOTs, after a climb."""
        fit = self._climbed(circuit, loss, _PRUNED_STEPS)
        return self._settled(fit, _PRUNED_STEPS) if fit.loss < _NEARLY_EXACT else fit

    def _without_spare_cnots(self, fit: Fit[CnotCircuit]) -> Fit[CnotCircuit]:
        """A large step of pruning would pass over the shortest exact circuit, so steps start small until one fails."""
        step = 1
        while step and fit.loss < _NEARLY_EXACT and fit.circuit.pairs and self.budget.is_left:
            trial = self.refitted(self.savings(fit).within(max(0, self.costs.count(fit.circuit) - step)), fit.loss)
            if trial.loss < _NEARLY_EXACT and len(trial.circuit.pairs) < len(fit.circuit.pairs):
                self.record(fit := trial)
                step *= 2
            else:
                step //= 2
        return fit

    def _prune(self, blocks: Fit[BlockCircuit]) -> int:
        """Note the circuit in ever fewer CNOTs, while it beats the shallower circuits. Returns its most CNOTs."""
        earlier = list(self.rungs)

        def is_useful(fit: Fit[CnotCircuit]) -> bool:
            return not any(rung.cnots <= self.costs.count(fit.circuit) and rung.loss <= fit.loss for rung in earlier)

        fit = self.refitted(self.savings(blocks).at_price(self._free_price(blocks.loss)), blocks.loss)
        self.record(fit)
        fit = self._without_spare_cnots(fit)
        most = count = self.costs.count(fit.circuit)
        while count and self.budget.is_left:
            savings, step = self.savings(fit), max(1, round(_PRUNING_STEP * count))
            steps = sorted({-(-step // parts) for parts in (1, 2, 4)}, reverse=True)
            trials = (self.refitted(savings.within(count - each), fit.loss) for each in steps)
            if (shorter := next(filter(is_useful, trials), None)) is None:
                break
            fit, count = shorter, self.record(shorter).cnots
        return most

    def _without_cnots(self) -> Fit[BlockCircuit]:
        qubits, starts = self.task.qubits, [self.task.nearest_product()] if self.task.is_preparation else []
        starts += [random_blocks(qubits, [], self.rng, jolt) for jolt in (_FRESH_JOLT, 1)]
        best = min((self._climbed(start, qubits, _HEAT_STEPS) for start in starts), key=lambda fit: fit.loss)
        best = self._settled(best, _ROUND_STEPS)
        self.record(Fit(self.costs.form((), best.circuit.starts, best.circuit.gates), best.loss))
        return best

    def _families(self, start: Fit[BlockCircuit]) -> list[_Family]:
        bonds = line(self.task.qubits)
        families = [_Family([bonds[::2], bonds[1::2]], start), _Family([bonds[1::2], bonds[::2]], start)]
        for is_descending in (False, True):
            first = self.task.staircase(is_descending) if self.task.is_preparation else None
            families.append(_Family([(), bonds[::-1] if is_descending else bonds], start, first))
        return families

    def _deeper(self, family: _Family, depth: int) -> Fit[BlockCircuit]:
        """The best short climb among the family's starts with one more layer."""
        (circuit, loss), layer = (family.best.circuit, family.best.loss), family.layer(depth)
        added = random_blocks(self.task.qubits, layer, self.rng, _NEW_LAYER_JOLT).gates
        starts = [BlockCircuit((*circuit.pairs, *layer), circuit.starts, np.concatenate([circuit.gates, added]))]
        if family.first is not None and not circuit.pairs:
            starts = [family.first]
        elif loss > _POOR * self.task.qubits and circuit.pairs:
            starts.append(random_blocks(self.task.qubits, starts[0].pairs, self.rng, _FRESH_JOLT))
        return min((self._climbed(start, loss / 10, _HEAT_STEPS) for start in starts), key=lambda fit: fit.loss)

    def depths(self) -> Iterator[int]:
        """Add the rungs of each depth in turn, and then yield the CNOTs of that depth's best circuit."""
        families = self._families(least := self._without_cnots())
        yield 0
        for depth in range(1, 2 * MAX_BLOCKS_PER_CUT + 1):
            if least.loss <= 10 * self._floor or not self.budget.is_left:
                return
            if not (growing := [family for family in families if family.layer(depth)]):
                continue
            for family in growing:
                family.best = self._deeper(family, depth)
            leader = min(growing, key=lambda family: family.best.loss)
            if depth % 2 == 0 and leader.best.loss < _POOR * self.task.qubits:
                rivals = sorted(growing, key=lambda family: family.best.loss)[: 2 if depth == 2 else 1]
                families = [family for family in rivals if family.best.loss <= _RIVAL * leader.best.loss]
            leader.best = least = self._repaired(self._settled(leader.best, _ROUND_STEPS))
            self.blocks = leader.best
            yield self._prune(leader.best)
