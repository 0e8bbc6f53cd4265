"""Ever deeper circuits of general blocks on a graph, and the same circuits in ever fewer CNOTs.

Nothing here looks at the user's limit, so a larger budget repeats all that a smaller budget did.
"""

import itertools
import logging
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit, GateCircuit, Pairs
from pl_polar.circuits.costs import MOST_PER_BLOCK, Costs
from pl_polar.circuits.gate_table import Table, cnot_depths, cnot_table
from pl_polar.circuits.small_gates import Pair
from pl_polar.circuits.two_qubit import merged, without_blocks
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.descent import Objective, climb_blocks
from pl_polar.compiler.fitting.layouts import random_blocks
from pl_polar.compiler.fitting.packing import packed, unpacked
from pl_polar.compiler.fitting.sweeps import spots_for
from pl_polar.compiler.shortening.savings import Savings

_LOG = logging.getLogger(__name__)
_HEAT_STEPS, _ROUND_STEPS, _MOST_ROUNDS, _TRIAL_STEPS, _PROBING_STEPS = 20, 60, 5, 50, 4
_SETTLED = 0.1  # a round of steps that lowers the loss by less than this share is the last
_NEW_LAYER_JOLT, _FRESH_JOLT = 0.02, 0.05
_FEWEST_EVALUATIONS = 60  # a depth is tried only if the budget has room for this many
_AMPLE_EVALUATIONS = 1000  # an objective is costly if the whole budget has no room for this many
_LOCAL_FAULT = 5  # a qubit whose misfit is this many times the lower quartile sits in a local optimum
_REPAIR_JOLTS, _MOST_REPAIRS, _MOST_SPOTS = (0.1, None, 0.4, None), 20, 24  # ``None`` adds a block instead
_COSTLIER = 5  # one more block may multiply the work by this much


@dataclass(frozen=True, eq=False)
class GraphFit:
    circuit: GateCircuit
    misfits: np.ndarray
    """For each qubit, how badly it fits. A perfect fit has 0."""
    flips: np.ndarray | None = None
    """For shots: each qubit's fitted pair (P(1|0), P(0|1))."""

    @property
    def loss(self) -> float:
        return float(self.misfits.clip(0).sum())

    def table(self) -> Table:
        assert isinstance(self.circuit, CnotCircuit)
        return self.circuit.table()


class Evidence(ABC):
    """What a circuit is fitted to."""

    qubits: int
    floor: float
    """A qubit's misfit up to here is rounding or noise."""
    poor: float
    """With a larger mean misfit a circuit says little about the answer, so a fresh start is tried too."""

    @abstractmethod
    def work(self, layout: GateCircuit, near: set[int] | None = None) -> float:
        """That of one evaluation, or infinity past a limit."""

    @abstractmethod
    def climbed(self, start: GraphFit, budget: Budget, steps: int, near: set[int] | None = None) -> GraphFit:
        """The start's misfits need only be about right. With ``near``, only the gates among those qubits move."""

    @abstractmethod
    def savings(self, fit: GraphFit, costs: Costs, budget: Budget, rng: np.random.Generator) -> Savings: ...

    @abstractmethod
    def free_price(self, fit: GraphFit) -> float:
        """A CNOT that gains less than this log fidelity is dropped at once."""

    def missed_pairs(self, fit: GraphFit, pairs: Pairs, budget: Budget) -> dict[Pair, float]:
        """Those whose joint readings a good fit still gets wrong, with their misfits."""
        return {}


def _blocks_among(circuit: GateCircuit, near: set[int]) -> np.ndarray:
    sites = packed(circuit).sites.copy()
    sites[: circuit.qubits, 1] = sites[: circuit.qubits, 0]
    return np.all(np.isin(sites, list(near)), axis=1)


def climbed_near(
    circuit: GateCircuit, objective: Objective, budget: Budget, steps: int, tolerance: float, near: set[int] | None
) -> GateCircuit:
    start = packed(circuit)
    knobs = start.knobs if near is None else start.knobs[_blocks_among(circuit, near)[start.knobs[:, 0]]]
    climb_blocks(start._replace(knobs=knobs), objective, objective.work(circuit), budget, steps, tolerance)
    return unpacked(circuit, start.blocks)


class Growth:
    def __init__(self, evidence: Evidence, layers: Sequence[Pairs], budget: Budget, rng: np.random.Generator) -> None:
        """``layers`` hold disjoint pairs. They are added in turn, each before all of the earlier ones."""
        self._evidence, self._layers, self._budget, self._rng = evidence, layers, budget, rng
        self._graph = nx.empty_graph(evidence.qubits)
        self._graph.add_edges_from(itertools.chain(*layers))

    def settled(self, fit: GraphFit) -> GraphFit:
        rounds = 0.0
        while rounds < _MOST_ROUNDS:
            before, fit = fit.loss, self._evidence.climbed(fit, self._budget, _ROUND_STEPS)
            rounds += 0.5 if fit.loss < before / 4 else 1  # such a fall leads to an exact circuit
            if (
                fit.loss > (1 - _SETTLED) * before
                or not self._budget.is_left
                or fit.misfits.max() < self._evidence.floor / 10
            ):
                break
        return fit

    def _faulty_regions(self, fit: GraphFit, takes_worst: bool) -> list[set[int]]:
        """Those that fit far worse than the rest, or else perhaps the worst; each with its neighbours."""
        if not np.ptp(fit.misfits):  # the objective does not tell where it errs
            return []
        least = max(_LOCAL_FAULT * np.quantile(fit.misfits, 0.2), 0.1 * fit.misfits.max())
        least = max(min(least, 0.5 * fit.misfits.max()) if takes_worst else least, 3 * self._evidence.floor, 1e-6)
        faulty = set(np.flatnonzero(fit.misfits > least).tolist())
        return list(nx.connected_components(self._graph.subgraph(faulty | nx.node_boundary(self._graph, faulty))))

    def _restarted(self, fit: GraphFit, near: set[int], jolt: float) -> GraphFit:
        blocks = packed(random_blocks(fit.circuit.qubits, fit.circuit.pairs, self._rng, jolt)).blocks
        blocks = np.where(_blocks_among(fit.circuit, near)[:, None, None], blocks, packed(fit.circuit).blocks)
        return replace(fit, circuit=unpacked(fit.circuit, blocks))

    def _with_one_more(self, fit: GraphFit, near: set[int]) -> GraphFit:
        """The layers may be in another order here than the process has them, and then one more block mends that."""
        circuit, evidence = merged(fit.circuit), self._evidence
        spots = spots_for(circuit, list(self._graph.subgraph(near).edges))
        spots.sort(key=lambda spot: -fit.misfits[list(spot[:2])].sum())
        trials = (circuit.with_block(place, (a, b), np.eye(4, dtype=complex)) for a, b, place in spots)
        most = _COSTLIER * evidence.work(circuit, near)
        affordable = itertools.islice((trial for trial in trials if evidence.work(trial, near) <= most), _MOST_SPOTS)
        probed = (
            evidence.climbed(replace(fit, circuit=trial), self._budget, _PROBING_STEPS, near)
            for trial in affordable
            if self._budget.is_left
        )
        return min(probed, key=lambda trial: trial.loss, default=fit)

    def _without_twins(self, fit: GraphFit, near: set[int], among: frozenset[int] | None = None) -> GraphFit:
        """A new block often does the work of another on its pair, whose angles would then only fit noise."""
        for place in reversed(range(len(fit.circuit.pairs))):
            pairs = list(map(set, fit.circuit.pairs))
            if pairs[place] <= (among or near) and pairs.count(pairs[place]) > 1 and self._budget.is_left:
                blocks = BlockCircuit(fit.circuit.pairs, fit.circuit.starts, fit.circuit.gates)
                fewer = replace(fit, circuit=without_blocks(blocks, np.arange(len(pairs)) == place))
                trial = self._evidence.climbed(fewer, self._budget, _TRIAL_STEPS, near)
                fit = trial if trial.loss <= 1.05 * fit.loss + self._evidence.floor / 2 else fit
        return fit

    def without_twins(self, fit: GraphFit) -> GraphFit:
        """Gates that commute can be shared out among several blocks on one pair, and then take more CNOTs."""
        last_work = (self._budget.spent + self._budget.allowed) / 2
        for pair, count in Counter(map(frozenset, fit.circuit.pairs)).items():
            if count > 1 and self._budget.spent < last_work:
                fit = self._without_twins(fit, {*pair, *nx.node_boundary(self._graph, pair)}, pair)
        return fit

    def _repaired(self, fit: GraphFit, takes_worst: bool) -> GraphFit:
        misses, last_work = 0, (self._budget.spent + self._budget.allowed) / 2
        for jolt in itertools.islice(itertools.cycle(_REPAIR_JOLTS), _MOST_REPAIRS):
            if misses == len(_REPAIR_JOLTS) or not (regions := self._faulty_regions(fit, takes_worst)):
                break
            misses += 1
            for near in regions:
                if self._budget.spent > last_work:
                    return fit
                start = self._with_one_more(fit, near) if jolt is None else self._restarted(fit, near, jolt)
                trial = self._evidence.climbed(start, self._budget, _TRIAL_STEPS, near)
                if fit.loss - trial.loss > (0.5 if jolt is None else 2) * _SETTLED * fit.misfits[list(near)].sum():
                    fit, misses = self._without_twins(trial, near) if jolt is None else trial, 0
            _LOG.debug("repair by %s in %d regions: loss %.3g", jolt, len(regions), fit.loss)
            fit = fit if misses else self.settled(fit)
        return fit

    def _with_missed_pairs(self, fit: GraphFit) -> GraphFit:
        """A weak last gate that the circuit lacks only shrinks its qubits' own readings, as noise does."""
        for pair, misfit in self._evidence.missed_pairs(fit, list(self._graph.edges), self._budget).items():
            near, blocks = {*pair, *nx.node_boundary(self._graph, pair)}, merged(fit.circuit)
            start = replace(fit, circuit=blocks.with_block(len(blocks.pairs), pair, np.eye(4, dtype=complex)))
            if _TRIAL_STEPS * self._evidence.work(start.circuit, near) < self._budget.allowed - self._budget.spent:
                trial = self._evidence.climbed(start, self._budget, _HEAT_STEPS, near)
                _LOG.debug("missed pair %s: misfit %.3g, then %.3g", pair, misfit, trial.misfits[pair[0]])
                if trial.misfits[list(pair)].mean() < misfit / 2:
                    fit = self.settled(self._without_twins(trial, near))
        return fit

    def _with_layer(self, circuit: GateCircuit, layer: Pairs, jolt: float) -> BlockCircuit:
        added = random_blocks(circuit.qubits, layer, self._rng, jolt).gates
        return merged(BlockCircuit((*layer, *circuit.pairs), circuit.starts, np.concatenate([added, circuit.gates])))

    def _deeper(self, fit: GraphFit, layer: Pairs) -> GraphFit | None:
        evidence, budget, circuit = self._evidence, self._budget, self._with_layer(fit.circuit, layer, _NEW_LAYER_JOLT)
        if _FEWEST_EVALUATIONS * evidence.work(circuit) > budget.allowed - budget.spent:
            return None
        starts = [replace(fit, circuit=circuit)]
        if fit.loss > evidence.poor * evidence.qubits:
            starts.append(GraphFit(random_blocks(evidence.qubits, circuit.pairs, self._rng, _FRESH_JOLT), fit.misfits))
        return min((evidence.climbed(start, budget, _HEAT_STEPS) for start in starts), key=lambda trial: trial.loss)

    def _pairs_of(self, depth: int, count: int) -> Pairs:
        """Those of that many further layers, the earliest gates first."""
        return [
            pair
            for number in range(depth + count, depth, -1)
            for pair in self._layers[(number - 1) % len(self._layers)]
        ]

    def _work_with(self, fit: GraphFit, depth: int, count: int) -> float:
        return self._evidence.work(self._with_layer(fit.circuit, self._pairs_of(depth, count), 0))

    def _is_costly(self, work: float) -> bool:
        return _AMPLE_EVALUATIONS * work > self._budget.allowed

    def _next_layers(self, fit: GraphFit, depth: int) -> int:
        """One; or the rest of a round, where a climb is costly and more layers hardly add to that."""
        rest = len(self._layers) - depth % len(self._layers)
        if rest < 3:
            return 1
        whole = self._work_with(fit, depth, rest)
        return rest if self._is_costly(whole) and whole < 1.5 * self._work_with(fit, depth, rest - 1) < math.inf else 1

    def depths(self) -> Iterator[GraphFit]:
        """The best circuit with no block, and then with one more layer at a time, while that is affordable."""
        qubits = self._evidence.qubits
        starts = (GraphFit(random_blocks(qubits, [], self._rng, jolt), np.ones(qubits)) for jolt in (_FRESH_JOLT, 1))
        yield (
            fit := min(
                (self._evidence.climbed(start, self._budget, _HEAT_STEPS) for start in starts),
                key=lambda trial: trial.loss,
            )
        )
        depth, count = 0, len(self._layers)
        while depth < count or count > 1:
            added = self._next_layers(fit, depth)
            if (deeper := self._deeper(fit, self._pairs_of(depth, added))) is None:
                return
            fit, depth = self.settled(deeper), depth + added
            if depth >= count:
                takes_worst = fit.loss > self._evidence.poor * qubits and self._is_costly(
                    self._work_with(fit, depth, 1)
                )
                fit = self._with_missed_pairs(self._repaired(fit, takes_worst))
            _LOG.debug(
                "depth %d: %d blocks, loss %.3g, work %.3g", depth, len(fit.circuit.pairs), fit.loss, self._budget.spent
            )
            yield fit


def of_low_depth(
    evidence: Evidence, fit: GraphFit, costs: Costs, most_depth: float, budget: Budget, rng: np.random.Generator
) -> Iterator[GraphFit]:
    """Under a limit on the depth, the circuit with the same most gates in every block."""
    layers = cnot_depths(cnot_table(fit.circuit.pairs)).max(initial=0)
    for most in range(1, MOST_PER_BLOCK + 1) if most_depth < math.inf else ():
        if 0 < most * layers <= most_depth:
            circuit = evidence.savings(fit, costs, budget, rng).at_price(evidence.free_price(fit), most)
            yield evidence.climbed(replace(fit, circuit=circuit), budget, _ROUND_STEPS)


def pruned(
    evidence: Evidence, fit: GraphFit, costs: Costs, most: float, budget: Budget, rng: np.random.Generator
) -> Iterator[GraphFit]:
    """The circuit in ever fewer gates, from ``most`` of them down. The larger ones are only passed through."""
    savings = evidence.savings(fit, costs, budget, rng)
    circuit = savings.at_price(evidence.free_price(fit))
    while True:
        count = len(circuit.pairs)
        is_passed = count > most
        fit = evidence.climbed(
            replace(fit, circuit=circuit),
            budget,
            (_HEAT_STEPS if is_passed else _ROUND_STEPS) // (1 if budget.is_left else 4),
        )
        if not is_passed:
            yield fit
        if not count or not (budget.is_left or is_passed):
            return
        savings = evidence.savings(fit, costs, budget, rng)
        fewer = savings.next_count(count) if budget.is_left else 0
        circuit = savings.within(max(fewer, math.floor(most)) if is_passed else fewer)
