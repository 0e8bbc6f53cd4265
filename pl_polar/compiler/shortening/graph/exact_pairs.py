"""Pairs of states as the evidence for a fit on a graph."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import networkx as nx
import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit, GateCircuit
from pl_polar.circuits.costs import Costs
from pl_polar.circuits.coupling import Edges
from pl_polar.circuits.gate_table import joined, on_qubits, phase_table
from pl_polar.circuits.two_qubit import merged
from pl_polar.compiler.fitting.along_line import log_of_sum, mean_log_fidelity
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.cones import LightCones, Window
from pl_polar.compiler.fitting.densities import OnColumns, OnDensities
from pl_polar.compiler.fitting.descent import climbed
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.graph.growth import Evidence, GraphFit, climbed_near
from pl_polar.compiler.shortening.pairs import PairSide, PairsView
from pl_polar.compiler.shortening.savings import Savings
from pl_polar.mps.chain import contracted
from pl_polar.mps.marginals import ChainMarginals, Marginals, VectorMarginals
from pl_polar.mps.truncation import Tensors, compressed, superposed
from pl_polar.validation.limits import TooLargeError

_EXACT = 3e-16
_MIXED = 0.08  # if the inputs' mean state has this weight on both axes of every qubit, they probe the whole process
_STATES_BONUS = 8  # windows say less about one state than its vector does, so the vector may cost this much more
_MOST_DIFFERING_QUBITS = 6
_POLISHING_WORK, _POLISHING_STEPS = 1.5e10, 40
_NEARLY_EXACT, _LONG_CLIMB_WORK = 1e-3, 3e9
_STRENGTH_STATES = 2


def marginals_of(side: PairSide, count: int | None = None) -> list[Marginals]:
    if side.prefers_vectors:
        return [VectorMarginals(row) for row in side.vectors[:count]]
    return [ChainMarginals(tensors) for tensors in side.tensors[:count]]


def strengths_of(view: PairsView) -> np.ndarray:
    """The mean squared correlation of every pair of the outputs' qubits."""
    return np.mean([state.correlations() for state in marginals_of(view.wanted, _STRENGTH_STATES)], axis=0)


def _differ_in_few_qubits(first: Tensors, second: Tensors) -> bool:
    if max(map(len, [*first, *second])) > 1:
        return False
    differing = sum(bool(abs(np.vdot(a, b)) < 1 - 1e-9) for a, b in zip(first, second, strict=True))
    return differing <= _MOST_DIFFERING_QUBITS


class ExactPairs(Evidence):
    floor, poor = 100 * _EXACT, 0.003

    def __init__(self, view: PairsView, edges: Edges) -> None:
        self.qubits, self._view, self._edges = view.qubits, view, edges
        self._outputs, self._inputs, self._weights = marginals_of(view.wanted), list[ChainMarginals](), view.weights
        with suppress(TooLargeError):  # then there are vectors
            self._inputs = [ChainMarginals(tensors) for tensors in view.given.tensors]
        means = (np.mean([state.density((qubit,)) for state in self._inputs], axis=0) for qubit in range(self.qubits))
        self._is_process = (
            bool(self._inputs) and len(view.weights) > 3 and np.linalg.eigvalsh(list(means)).mean(axis=0)[0] > _MIXED
        )
        if self._inputs and not view.has_free_phases:
            self._add_superpositions()

    def _add_superpositions(self) -> None:
        """A window does not see the phase between two orthogonal pairs, but it does see that in their sum."""
        view, (first, *others) = self._view, self._view.given.tensors
        for k, other in enumerate(others, 1):
            if abs(contracted(first, other)[0, 0]) < 0.1 and _differ_in_few_qubits(first, other):
                self._inputs.append(ChainMarginals(superposed(first, other)))
                if view.wanted.prefers_vectors:
                    total = view.wanted.vectors[0] + view.wanted.vectors[k]
                    self._outputs.append(VectorMarginals(total / (np.linalg.norm(total) or 1)))
                else:
                    total_tensors = superposed(view.wanted.tensors[0], view.wanted.tensors[k])
                    self._outputs.append(ChainMarginals(compressed(total_tensors, 1e-16, 256).tensors))
                self._weights = np.append(self._weights, view.weights[k])

    def strength(self, a: int, b: int) -> float:
        """Pairs off the graph would cost a pass over every vector each, so they count for nothing."""
        states = self._outputs[: 2 * _STRENGTH_STATES] if (min(a, b), max(a, b)) in self._edge_set else []
        return sum(state.correlation(a, b) for state in states)

    @cached_property
    def _edge_set(self) -> set[tuple[int, int]]:
        return set(self._edges)

    @cached_property
    def _columns(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return OnColumns.grouped(self._view.given.vectors, self._view.wanted.vectors)

    def _window_choices(self, layout: LightCones) -> list[list[Window]]:
        """A single state does not follow from the last gates' windows, so it gets each qubit with its neighbours."""
        if self._is_process:
            return [layout.last_windows()]
        graph = nx.empty_graph(self.qubits)
        graph.add_edges_from(self._edges)
        stars = {tuple(sorted([qubit, *graph[qubit]])) for qubit in graph}
        lone = [(qubit,) for qubit in nx.isolates(graph)]
        return [sorted(stars)] * (max(map(len, stars)) <= 4) + [[*self._edges, *lone]]

    def _objective(self, circuit: GateCircuit, near: set[int] | None = None) -> OnDensities | OnColumns | None:
        """The cheaper of the two, if either is within its limit."""
        layout, view, options = LightCones(circuit), self._view, list[OnDensities]()
        for windows in self._window_choices(layout) if self._inputs else ():
            with suppress(TooLargeError):
                options.append(
                    OnDensities(layout, layout.cones(windows, near), self._inputs, self._outputs, self._weights)
                )
                break
        least = options[0].work() * (1 if self._is_process else _STATES_BONUS) if options else math.inf
        if view.has_vectors and OnColumns.work_for(layout, len(view.weights)) < least:
            return OnColumns(layout, self._columns, len(view.weights), mean_log_fidelity(view.weights))
        return options[0] if options else None

    def work(self, layout: GateCircuit, near: set[int] | None = None) -> float:
        return math.inf if (objective := self._objective(layout, near)) is None else objective.work()

    def climbed(self, start: GraphFit, budget: Budget, steps: int, near: set[int] | None = None) -> GraphFit:
        objective = self._objective(start.circuit, near)
        assert objective is not None
        tolerance = max(2e-3 * min(start.loss if near is None else start.misfits[list(near)].sum(), 1), _EXACT)
        if start.loss < _NEARLY_EXACT:  # the last digits come slowly, so a cheap climb goes on for longer
            steps, tolerance = int(np.clip(_LONG_CLIMB_WORK / objective.work(), steps, 8 * steps)), tolerance / 5
        circuit = climbed_near(start.circuit, objective, budget, steps, tolerance, near)
        misfits = objective.misfits(circuit)
        return GraphFit(circuit, np.where(np.isnan(misfits), start.misfits, misfits))

    def savings(self, fit: GraphFit, costs: Costs, budget: Budget, rng: np.random.Generator) -> Savings:
        blocks = merged(fit.circuit)
        if self._is_process or (objective := self._objective(blocks)) is None:
            return Savings.of_process(fit.circuit, costs)
        return Savings.of_states(
            fit.circuit, objective.environments(blocks), costs, self.free_price(fit) / 10, budget, rng
        )

    def free_price(self, fit: GraphFit) -> float:
        return max(0.02 * min(fit.loss / self.qubits, 0.03), 1e-9)

    def _polished(self, fit: GraphFit, budget: Budget) -> GateCircuit:
        """A last climb on the score itself, where that is cheap."""
        view, layout = self._view, LightCones(fit.circuit)
        steps = (
            min(_POLISHING_STEPS, int(_POLISHING_WORK / OnColumns.work_for(layout, len(view.weights))))
            if view.has_vectors
            else 0
        )
        if steps < _POLISHING_STEPS / 4 or fit.loss < 1e-9:
            return fit.circuit
        objective = OnColumns(layout, self._columns, len(view.weights), log_of_sum(view.weights, view.has_free_phases))
        return climbed(fit.circuit, objective, budget, steps, 1e-3 * min(fit.loss, 1))[0]

    def candidate(self, fit: GraphFit, budget: Budget) -> Candidate:
        """The circuit with its exact score, and with the global phase that suits it."""
        view, circuit = self._view, self._polished(fit, budget)
        assert isinstance(circuit, CnotCircuit)
        found = Candidate(on_qubits(circuit.table(), view.order), view.order)
        if view.has_vectors and len(view.scored_pairs) == len(view.weights):
            logarithms = OnColumns(
                LightCones(circuit), self._columns, len(view.weights), mean_log_fidelity(view.weights)
            ).logarithms(circuit)
        else:
            logarithms = np.log(view.overlaps_after(found) + 1e-300)
        phase = view.best_phase(logarithms)
        table, overlaps = joined([found.table, phase_table(-np.angle(phase))]), phase * np.exp(logarithms)
        return replace(found, table=table, score=view.score(overlaps), is_lossless=view.error(overlaps) <= view.eps)
