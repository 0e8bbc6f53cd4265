"""Climbing through the counts of gates on state vectors. See docs/mathematics/shortening.md."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.costs import MOST_PER_BLOCK
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.least_squares import refined, step_work
from pl_polar.compiler.fitting.packing import output_of
from pl_polar.compiler.fitting.pruning import Pruner
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.limits import NoLoss
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.compiler.shortening.searches.known import QUICK_CNOTS, KnownCircuits
from pl_polar.compiler.shortening.vectors.exact import ExactCircuit
from pl_polar.compiler.shortening.vectors.frontier import Frontier
from pl_polar.compiler.shortening.vectors.goals import Goal
from pl_polar.compiler.shortening.vectors.view import VectorView, of_register, on_register
from pl_polar.display.notices import progress
from pl_polar.linalg.arrays import padded, qubits_for

_WORK = 6e10  # for the climb of one call; several seconds
_LOSSLESS_WORK = 1e10  # for the climb that may lose nothing, and half of it for pruning each exact circuit
_SKETCH_ENTRIES = 2**16  # past this many amplitudes, the search steers by fewer vectors if the goal allows
_ROOMY_ENTRIES, _MOST_ROOM = 2**12, 4  # a larger goal may take longer, by the root of its size and up to this factor
_LOOKAHEAD = 2  # circuits with this many CNOTs past the limit are pruned back to it
_MOST_MERGED_CNOTS = 1000  # a longer exact circuit came from a formula, which leaves nothing to merge
_SINGLE_STEPS, _STRIDE = 28, 5  # past the first count, the climb's steps grow by one for each so many further CNOTs
_NEARLY_LOSSLESS = 0.995  # from this score on, a least-squares fit usually makes a circuit exact if it can be exact
_LARGEST_POLISHING_STEP, _LARGEST_PRUNING_STEP = 4e9, 3e8  # pruning takes hundreds of steps, and polishing about ten
_PLATEAU = 8  # the climb ends when this many further CNOTs have gained nothing

Register = tuple[int, ...]


class VectorSearch(Search):
    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        if job.task.vectors is not None and job.task.core is None and job.target.chip is None:
            climb = _VectorClimb(job, job.task.vectors)
            yield from climb.without_loss() if job.must_be_lossless else climb.within_limit()


def _counts() -> Iterator[int]:
    count = 0
    while True:
        yield count
        count += 1 + max(0, count - _SINGLE_STEPS) // _STRIDE


class _VectorClimb:
    def __init__(self, job: Shortening, view: VectorView) -> None:
        self._job, self._view, self._costs, self._rng = job, view, job.target.costs, job.fresh_rng()
        self._registers = [register for register in view.registers if job.target.has_room(len(register))]
        self._budget = Budget(_WORK)

    @cached_property
    def _exact_routes(self) -> dict[Register, ExactCircuit]:
        view, routes = self._view, {}
        for register in self._registers:
            if len(register) == max(view.qubits, qubits_for(len(view.exact_outputs))):
                outputs = padded(view.exact_outputs.T + 0j, 2 ** len(register)).T
                routes[register] = ExactCircuit(
                    view.exact_goal_on(register).inputs, outputs, self._job.target.edges(register)
                )
        return routes

    def _exact_circuits(self, most_cnots: float) -> Iterator[tuple[CnotCircuit, Register]]:
        """Those that are expected to be quick or within ``most_cnots``. Each is built only once."""
        for register, route in list(self._exact_routes.items()):
            if route.cnots <= max(most_cnots, QUICK_CNOTS) and route.cnots < math.inf:
                circuit = CnotCircuit.of_table(self._exact_routes.pop(register).table(), len(register))
                is_merged = self._costs.has_free_angle or len(circuit.pairs) < _MOST_MERGED_CNOTS
                yield self._costs.rewritten(circuit) if is_merged else circuit, register

    def _records(
        self, goal_on: Callable[[Register], Goal], work: float, is_needed: Callable[[int], bool]
    ) -> Iterator[tuple[int, list[tuple[CnotCircuit, Register]]]]:
        """After each count of CNOTs, the circuits that have become the best for their count and register."""
        frontiers, seen = {}, dict[int, CnotCircuit]()
        for register, rng in zip(self._registers, self._rng.spawn(len(self._registers)), strict=True):
            sketch = goal_on(register).sketched(_SKETCH_ENTRIES >> len(register), rng)
            frontiers[register] = Frontier(sketch, self._job.target.edges(register), self._costs, self._budget, rng)
        size = max(frontier.goal.inputs.size for frontier in frontiers.values())
        self._budget.renew(work * np.clip((size / _ROOMY_ENTRIES) ** 0.5, 1, _MOST_ROOM))
        with progress(None, "Shortening", "CNOT count") as bar:
            for count in _counts():
                new = []
                for register, frontier in frontiers.items():
                    frontier.extend(count, is_needed(count))
                    best = (rivals[0].circuit for rivals in frontier.best.values())
                    new += [(circuit, register) for circuit in best if id(circuit) not in seen]
                seen.update((id(circuit), circuit) for circuit, _ in new)
                bar.update()
                yield count, sorted(new, key=lambda each: (len(each[0].pairs), len(each[1])))
                if not self._budget.is_left or not any(frontier.pairs for frontier in frontiers.values()):
                    return

    def _polished(self, circuit: CnotCircuit, register: Register) -> CnotCircuit | None:
        """The circuit, polished if need be, if it then does what the plan does within eps."""
        goal = self._view.exact_goal_on(register)
        output = output_of(circuit, goal.inputs)
        is_affordable = step_work(circuit, goal.inputs) < _LARGEST_POLISHING_STEP
        if is_affordable and goal.score(output) > _NEARLY_LOSSLESS and goal.error(output) > 1e-11:
            polished = refined(circuit, goal.residual(output), self._budget, patience=10)[0]
            circuit = min(polished, circuit, key=lambda each: goal.error(output_of(each, goal.inputs)))
            output = output_of(circuit, goal.inputs)
        return circuit if goal.error(output) <= self._view.eps else None

    def _pruned(self, circuit: CnotCircuit, register: Register) -> CnotCircuit:
        goal = self._view.exact_goal_on(register)
        if step_work(circuit, goal.inputs) > _LARGEST_PRUNING_STEP or len(circuit.pairs) > QUICK_CNOTS:
            return circuit
        residual, may_swap = goal.residual(output_of(circuit, goal.inputs)), self._job.target.coupling is None
        pruner = Pruner(residual, Budget(_LOSSLESS_WORK / 2), self._rng, may_swap, costs=self._costs)
        return self._polished(pruner.fewer_cnots(circuit, len(circuit.pairs)), register) or circuit

    def _shortest(self) -> tuple[float, float]:
        leader = self._job.leader
        return (math.inf, math.inf) if leader is None else (leader.gates, leader.qubits)

    def without_loss(self) -> Iterator[Candidate]:
        exact = list(self._exact_circuits(2 * self._shortest()[0]))
        counts = {len(circuit.pairs) for circuit, _ in exact}
        # A known circuit is worth pruning too, unless it is an exact one again or is far longer than the shortest.
        longest = 1.5 * min([*counts, self._shortest()[0]])
        known = [each for each in self._job.candidates if each.is_lossless and each.gates not in counts]
        known = [each for each in known if each.gates <= longest]
        for circuit, register in [*((on_register(each, self._costs.form), each.outputs) for each in known), *exact]:
            if polished := self._polished(circuit, register):
                yield of_register(self._pruned(polished, register), register)

        def is_needed(count: int) -> bool:
            """Only the last few counts below the best circuit are likely to beat it."""
            return self._job.leader is None or 0 < self._shortest()[0] - count <= MOST_PER_BLOCK

        for count, records in self._records(self._view.exact_goal_on, _LOSSLESS_WORK, is_needed):
            for circuit, register in records:
                if (len(circuit.pairs), len(register)) < self._shortest():
                    polished = self._polished(circuit, register)
                    if polished and len(polished.pairs) > MOST_PER_BLOCK:
                        polished = self._pruned(polished, register)
                    yield of_register(polished or circuit, register)
            if count >= self._shortest()[0] + (self._shortest()[0] > 1):
                return

    def _has_climbed_enough(self, count: int, climbed: list[Candidate]) -> bool:
        limit, leader, unit = self._job.limit, self._job.leader, self._view.unit
        enough = limit.most_gates + _LOOKAHEAD
        if leader is not None and (limit.most_gates == math.inf or self._costs.gate_error):
            enough = min(enough, leader.gates + (1 if limit.seeks_fewest_gates else 2) * _LOOKAHEAD)
        top = max(climbed, key=lambda each: each.score)
        earlier = max((each.score for each in climbed if each.gates <= count - _PLATEAU), default=-math.inf)
        is_perfect = top.score > self._view.ceiling - 1e-6 * unit and count > top.gates
        return count >= enough or is_perfect or top.score < earlier + 1e-5 * unit

    def within_limit(self) -> Iterator[Candidate]:
        job, limit, error = self._job, self._job.limit, self._costs.gate_error
        useful = 0 if limit.seeks_fewest_gates else min(limit.most_gates, 1 / error if error else math.inf)
        exact = list(self._exact_circuits(useful))
        yield from (of_register(*each) for each in exact)
        sizes = [*(len(each.pairs) for each, _ in exact), *(each.gates for each in job.candidates if each.is_lossless)]
        first = len(job.candidates)
        for count, records in self._records(self._view.goal_on, _WORK, lambda count: True):
            yield from (of_register(*each) for each in records)
            if self._has_climbed_enough(count, job.candidates[first:]):
                break
        for circuit, register in self._exact_circuits(math.inf) if job.leader is None else ():
            sizes.append(len(circuit.pairs))
            yield of_register(circuit, register)
        # Near the exact circuit's length, pruning that circuit often does better than climbing.
        affordable = self._shortest()[0] if limit.most_gates == math.inf else limit.most_gates
        if job.leader is not None and sizes and 2 * affordable >= min(sizes):
            target = replace(job.target, costs=replace(self._costs, gate_error=0))
            lossless = replace(job, target=target, limit=NoLoss(), searches=[KnownCircuits(True), VectorSearch()]).run()
            if lossless.leader is not None:
                yield Candidate(lossless.leader.table, lossless.leader.outputs)
