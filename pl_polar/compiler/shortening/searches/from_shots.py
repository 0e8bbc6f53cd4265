"""Finding the circuit behind an experiment's shots. See docs/mathematics/graphs.md."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.costs import MOST_PER_BLOCK
from pl_polar.circuits.coupling import Edges
from pl_polar.circuits.two_qubit import merged
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.packing import output_of
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.graph.growth import GraphFit, Growth, of_low_depth, pruned
from pl_polar.compiler.shortening.graph.layers import MOST_MEAN_DEGREE, layers_of
from pl_polar.compiler.shortening.limits import GateBudget, LeastScore
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.compiler.shortening.searches.on_vectors import VectorSearch
from pl_polar.compiler.shortening.shots.data import TO_Z, Shots
from pl_polar.compiler.shortening.shots.view import HeldOutReport, ShotView
from pl_polar.compiler.shortening.task import Task
from pl_polar.compiler.shortening.vectors.goals import Overlap
from pl_polar.compiler.shortening.vectors.view import VectorView
from pl_polar.compiler.synthesis.strategies.formula import analytic_table
from pl_polar.display.notices import progress
from pl_polar.linalg.factors import Factors

MOST_GENERAL_QUBITS = 4
_WORK_PER_QUBIT, _LEAST_QUBITS = 3e9, 50  # for the growth, and a third of that for the pruning
_GOOD_MISFIT = 1.3
_FEW_BLOCKS, _MOST_SEARCHED_QUBITS = 16, 7


def _is_over_budget(job: Shortening, fit: GraphFit) -> bool:
    return 0 < job.limit.most_gates < MOST_PER_BLOCK * len(fit.circuit.pairs)


def _worth_pruning(job: Shortening, view: ShotView, fit: GraphFit, budget: Budget) -> Iterator[Candidate]:
    """The circuit in ever fewer gates, until they explain clearly less."""
    costs, best = job.target.costs, -math.inf
    yield from map(
        view.candidate, of_low_depth(view.evidence, fit, costs, job.limit.most_depth, budget, job.fresh_rng())
    )
    for rung in pruned(view.evidence, fit, job.target.costs, job.limit.most_gates, budget, job.fresh_rng()):
        yield (candidate := view.candidate(rung))
        expected = candidate.score * job.target.survival(gates := len(rung.circuit.pairs))
        is_worse = not job.limit.seeks_fewest_gates and expected < best - job.tie
        if is_worse or not job.limit.allows(gates, candidate.score, False):
            return
        best = max(best, expected)


def _short_circuits(job: Shortening, view: ShotView, fit: GraphFit) -> Iterator[Candidate]:
    """The circuits that a search on vectors finds for the fit's unitary, each fitted to the shots again."""
    size, register = 2**view.qubits, tuple(range(view.qubits))
    goal = Overlap(np.eye(size) + 0j, unitary := output_of(fit.circuit, np.eye(size)), np.full(size, 1 / size))
    # The estimate itself is off by about one price for each of its angles, so it need not be matched more closely.
    is_limited = job.limit.most_gates < size**2 / 2 or job.target.costs.gate_error
    limit = GateBudget(job.limit.most_gates) if is_limited else LeastScore(1 - view.evidence.free_price(fit) / 2)
    task = Task(view.qubits, VectorView(goal, goal, unitary, [register], view.qubits, 1e-6))
    curve = replace(job, task=task, limit=limit, searches=[VectorSearch()]).run().curve()
    for found in (found for found in curve if found.gates <= job.limit.most_gates):
        start = replace(fit, circuit=job.target.costs.form.of_table(found.table, view.qubits))
        yield view.candidate(view.evidence.climbed(start, Budget(), 60 if found.score > 0.9 else 15))


class LearnedLayers(Search):
    def _graphs(self, job: Shortening, view: ShotView) -> list[Edges]:
        allowed = job.target.edges(range(view.qubits))
        if allowed is not None and 2 * len(allowed) <= min(MOST_MEAN_DEGREE, view.qubits - 2) * view.qubits:
            return [allowed]
        return [tuple(pair for pair in graph if allowed is None or pair in allowed) for graph in view.graphs]

    def _is_explained(self, view: ShotView, fit: GraphFit, report: HeldOutReport) -> bool:
        return fit.misfits.mean() < view.evidence.floor / math.sqrt(view.qubits) / 2 and report.misfit < _GOOD_MISFIT

    def _depths(
        self, job: Shortening, view: ShotView, edges: Edges, budget: Budget
    ) -> Iterator[tuple[GraphFit, HeldOutReport]]:
        strengths, noise = view.shots.strengths
        layers, scores = layers_of(edges, lambda a, b: strengths[a, b], noise), list[float]()
        for fit in Growth(view.evidence, layers, budget, job.fresh_rng()).depths():
            yield fit, (report := view.report(fit))
            scores.append(report.score)
            patience = 1 if report.misfit < _GOOD_MISFIT else max(2, len(layers))
            has_stalled = len(scores) > patience and max(scores[-patience:]) < max(scores[:-patience]) + job.tie
            # A block may be needless, so the number of blocks does not tell that a budget is used up.
            if has_stalled or self._is_explained(view, fit, report) or not (view.has_signal and job.limit.most_gates):
                return

    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        view = job.task.shots
        if view is None or view.start is not None or job.target.chip is not None:
            return
        if view.qubits <= MOST_GENERAL_QUBITS and view.has_signal and job.target.has_room(view.qubits):
            return
        work, graphs = _WORK_PER_QUBIT * max(view.qubits, _LEAST_QUBITS), self._graphs(job, view)
        depths: list[tuple[GraphFit, HeldOutReport]] = []
        growing, pruning = Budget(work), Budget(work / 3)
        with progress(None, "Learning", "climb") as bar:
            growing.on_spending = pruning.on_spending = bar.update
            for edges in graphs:
                depths += self._depths(job, view, edges, growing)
                if min(report.misfit for _, report in depths) < _GOOD_MISFIT:
                    break
            depths.sort(key=lambda depth: -depth[1].score)
            for fit, report in depths:
                if job.could_win(0, report.score):
                    if len(fit.circuit.pairs) <= _FEW_BLOCKS or _is_over_budget(job, fit):
                        fit = Growth(view.evidence, [fit.circuit.pairs], pruning, job.fresh_rng()).without_twins(fit)
                    yield from _worth_pruning(job, view, fit, pruning)
        # The layers may have found the unitary by a detour, which no pruning can shorten.
        best, report = depths[0]
        is_small = view.qubits <= _MOST_SEARCHED_QUBITS and job.target.has_room(view.qubits)
        if is_small and _is_over_budget(job, best) and job.could_win(0, report.score):
            yield from _short_circuits(job, view, best)


class LearnedFromStart(Search):
    """Every block of the given circuit is freed. It keeps all of them, unless a limit asks for fewer gates."""

    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        if (view := job.task.shots) is None or view.start is None:
            return
        budget, costs = Budget(_WORK_PER_QUBIT * max(view.qubits, _LEAST_QUBITS)), job.target.costs
        start = view.fit_of(view.start, costs)
        start = view.evidence.climbed(GraphFit(merged(start.circuit), start.misfits), budget, 20)
        fit = Growth(view.evidence, [], budget, job.fresh_rng()).settled(start)
        whole = replace(fit, circuit=view.evidence.savings(fit, costs, budget, job.fresh_rng()).at_price(1e-20))
        yield view.candidate(whole)
        if job.limit.seeks_fewest_gates or costs.gate_error or len(whole.circuit.pairs) > job.limit.most_gates:
            yield from _worth_pruning(job, view, fit, budget)


def _linear_estimate(shots: Shots, settings: np.ndarray) -> np.ndarray:
    """The polar factor of the leading Kraus operator of the channel that inverting each setting estimates."""
    size, duals = 2**shots.qubits, 3 * np.einsum("kbi,kbj->kbij", TO_Z.conj(), TO_Z) - np.eye(2)
    bases, counts = (part[settings] for part in shots.counts(tuple(range(shots.qubits))))
    outputs = (counts / counts.sum(axis=(1, 2), keepdims=True))[..., None, None] + 0j
    for qubit in range(shots.qubits):
        halves = outputs.reshape(*counts.shape[:2], 2, -1, *outputs.shape[-2:])
        outputs = np.einsum("sgbrij,sgbkl->sgrikjl", halves, duals[bases[..., qubit]])
        outputs = outputs.reshape(*outputs.shape[:3], 2 << qubit, 2 << qubit)
    inputs = [
        reduce(np.kron, [3 * np.outer(state.conj(), state) - np.eye(2) for state in row])
        for row in shots.inputs[settings]
    ]
    choi = np.einsum("sij,skl->ikjl", outputs.sum(axis=(1, 2)), inputs, optimize=True).reshape(size**2, -1)
    return Factors.of_matrix(np.linalg.eigh(choi)[1][:, -1].reshape(size, size)).matrix(np.ones(size))


class LearnedUnitary(Search):
    """On a few qubits: the likeliest of all unitaries, and then the short circuits for that."""

    def _likeliest(self, job: Shortening, view: ShotView) -> GraphFit:
        growth, estimate = (
            Growth(view.evidence, [], Budget(), job.fresh_rng()),
            _linear_estimate(view.shots, view.evidence.settings),
        )
        blocks = merged(CnotCircuit.of_table(analytic_table(estimate), view.qubits))
        return growth.settled(
            growth.settled(view.evidence.climbed(GraphFit(blocks, np.ones(view.qubits)), Budget(), 30))
        )

    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        view = job.task.shots
        if view is None or view.start is not None or job.target.chip is not None or not view.has_signal:
            return
        if view.qubits > MOST_GENERAL_QUBITS or not job.target.has_room(view.qubits):
            return
        yield from _short_circuits(job, view, self._likeliest(job, view))
