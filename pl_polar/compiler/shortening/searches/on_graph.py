"""Fitting wide pairs on a graph that is no mere line. See docs/mathematics/graphs.md."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from pl_polar.circuits.coupling import Edges, line, undirected
from pl_polar.circuits.gate_table import cnot_pairs
from pl_polar.circuits.two_qubit import merged
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.graph.exact_pairs import ExactPairs, strengths_of
from pl_polar.compiler.shortening.graph.growth import GraphFit, Growth, of_low_depth, pruned
from pl_polar.compiler.shortening.graph.layers import MOST_MEAN_DEGREE, correlated_graphs, layers_of
from pl_polar.compiler.shortening.pairs import PairsView
from pl_polar.compiler.shortening.savings import Savings
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.display.notices import progress

_WORK_PER_QUBIT, _LEAST_QUBITS = 3e9, 40  # about 20 s on two cores for the growth, and half of that for the pruning
_EXACT_LOSS = 1e-7
_FAINT = 2e-4  # a weaker correlation is not worth an edge
GOOD_SCORE = 0.999
_OPTIMISM = 0.2  # no circuit's score is further from 1 than this share of its windows' loss would make it
_SLOW_GAIN = 0.7  # growth ends if a round of layers leaves this share of the loss


def _given_pairs(job: Shortening, view: PairsView) -> Edges:
    tables = (known.build().table for known in job.task.known if known.is_given)
    return undirected((view.order[a], view.order[b]) for table in tables for a, b in cnot_pairs(table))


def _leaves_line(edges: Edges, qubits: int) -> bool:
    return not set(edges) <= set(line(qubits)) and 2 * len(edges) <= MOST_MEAN_DEGREE * qubits


def _is_served(job: Shortening, qubits: int) -> bool:
    """Whether the circuits so far leave another graph little to gain, in score or in gates."""
    leader = job.leader
    if leader is not None and job.limit.seeks_fewest_gates and leader.gates < qubits:
        return True
    if leader is None or leader.score <= GOOD_SCORE:
        return not job.limit.most_gates
    counts_gates = job.limit.seeks_fewest_gates or job.target.costs.gate_error > 0
    return not counts_gates or leader.gates < 4 * qubits


@dataclass(frozen=True)
class GraphSearch(Search):
    """The graph is the coupling, or else the pairs of the given circuits; or it is found from the outputs."""

    finds_graph: bool
    """Looking at all pairs is costly, so that waits until the line has been tried."""

    def _edges(self, job: Shortening, view: PairsView) -> Edges:
        allowed, given = job.target.edges(view.order), _given_pairs(job, view)
        if allowed is not None and 2 * len(allowed) <= MOST_MEAN_DEGREE * view.qubits:
            return () if self.finds_graph else allowed
        if self.finds_graph:
            if _is_served(job, view.qubits) or job.task.vectors is not None or _leaves_line(given, view.qubits):
                return ()
            given = correlated_graphs(strengths_of(view), _FAINT)[0]
        return tuple(pair for pair in given if allowed is None or pair in allowed)

    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        if (view := job.task.pairs) is None or job.task.core is not None or job.target.chip is not None:
            return
        edges = self._edges(job, view)
        lacks_line = not self.finds_graph and not job.target.has_line(view.qubits) and job.task.vectors is None
        if lacks_line or _leaves_line(edges, view.qubits):
            yield from _GraphRun(job, view, edges).candidates()


class _GraphRun:
    def __init__(self, job: Shortening, view: PairsView, edges: Edges) -> None:
        self._job, self._evidence = job, ExactPairs(view, edges)
        self._layers = layers_of(edges, self._evidence.strength, 1e-12)
        self._work = _WORK_PER_QUBIT * max(view.qubits, _LEAST_QUBITS) * (0.2 if job.task.vectors else 1)

    def _hope(self, fit: GraphFit) -> float:
        return math.exp(-_OPTIMISM * fit.loss)

    def _needed_blocks(self, fit: GraphFit) -> int:
        """A process may use few of a layer's pairs, and the other blocks cost no gate."""
        savings = Savings.of_process(fit.circuit, self._job.target.costs)
        return len(merged(savings.at_price(self._evidence.free_price(fit))).pairs)

    def _is_deep_enough(self, fits: list[GraphFit]) -> bool:
        job, fit, blocks = self._job, fits[-1], self._needed_blocks(fits[-1])
        is_slow = len(fits) > 2 * len(self._layers) and fit.loss > _SLOW_GAIN * fits[-1 - len(self._layers)].loss
        if fit.loss < _EXACT_LOSS or is_slow or not job.could_win(blocks):
            return True
        if job.limit.seeks_fewest_gates:
            return job.limit.allows(0, math.exp(-fit.loss), False)
        per_block = 1 if job.target.costs.has_free_angle else 2
        harm = 1 - job.target.survival(per_block * blocks // len(fits))  # that of one more layer
        return per_block * blocks >= job.limit.most_gates or harm > fit.loss

    def _of_depth(self, fit: GraphFit, budget: Budget) -> Iterator[Candidate]:
        job, best = self._job, -math.inf
        for rung in pruned(self._evidence, fit, job.target.costs, job.limit.most_gates, budget, job.fresh_rng()):
            if not job.could_win(0, self._hope(rung)) or (job.must_be_lossless and rung.loss > _EXACT_LOSS):
                return
            if rung.loss < _EXACT_LOSS:
                rung = Growth(self._evidence, [], budget, job.fresh_rng()).settled(rung)
            yield (candidate := self._evidence.candidate(rung, budget))
            expected = candidate.score * job.target.survival(gates := len(rung.circuit.pairs))
            if not job.limit.allows(gates, candidate.score, candidate.is_lossless):
                return
            if not job.limit.seeks_fewest_gates and (
                expected < best - job.tie or (not job.target.costs.gate_error and rung.loss > _EXACT_LOSS)
            ):
                return
            best = max(best, expected)

    def candidates(self) -> Iterator[Candidate]:
        job, fits, growing, pruning = self._job, list[GraphFit](), Budget(self._work), Budget(self._work / 2)
        with progress(None, "Shortening on the graph", "climb") as bar:
            growing.on_spending = pruning.on_spending = bar.update
            for fit in Growth(self._evidence, self._layers, growing, job.fresh_rng()).depths():
                fits.append(fit)
                if self._is_deep_enough(fits):
                    break
            for fit in fits[::-1]:
                for shallow in of_low_depth(
                    self._evidence, fit, job.target.costs, job.limit.most_depth, pruning, job.fresh_rng()
                ):
                    yield self._evidence.candidate(shallow, pruning)
                # A shallower circuit is worth pruning only if its loss is about as small as the leader's.
                is_rival = job.could_win(self._needed_blocks(fit), math.exp(-fit.loss / 3))
                if is_rival and (pruning.is_left or job.leader is None or not fit.circuit.pairs):
                    yield from self._of_depth(fit, pruning)
