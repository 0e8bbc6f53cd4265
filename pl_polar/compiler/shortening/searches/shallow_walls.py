"""Under a limit on the depth: circuits on state vectors whose every layer is full."""

import itertools
import math
from collections.abc import Iterator

import networkx as nx

from pl_polar.circuits.coupling import line
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.descent import climbed
from pl_polar.compiler.fitting.layouts import allowed_pairs, random_cnots
from pl_polar.compiler.fitting.packing import jolted
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.compiler.shortening.vectors.view import of_register

_WORK, _STARTS, _HEAT_STEPS, _STEPS = 3e10, 12, 40, 300
_SKETCH_ENTRIES = 2**16


class ShallowWalls(Search):
    """The search by counts of gates does not look at the depth, and so leaves layers half empty."""

    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        view = job.task.vectors
        if view is None or job.limit.most_depth == math.inf or job.task.core is not None or job.target.chip is not None:
            return
        register, rng, budget, qubits = view.registers[0], job.fresh_rng(), Budget(_WORK), view.qubits
        objective = view.goal_on(register).sketched(_SKETCH_ENTRIES >> qubits, rng).objective()
        pairs, form, best = list(allowed_pairs(job.target.edges(register), qubits)), job.target.costs.form, None

        def layer(before: list[Pair]) -> list[Pair]:
            """Disjoint pairs, which prefer neighbours and those that the layer before did not use."""
            weights = (rng.random() + (pair not in before) + 0.3 * (pair in line(qubits)) for pair in pairs)
            graph = nx.Graph((*pair, {"weight": weight}) for pair, weight in zip(pairs, weights, strict=True))
            return sorted((min(pair), max(pair)) for pair in nx.max_weight_matching(graph))

        for depth in range(1, int(job.limit.most_depth) + 1) if pairs else ():
            walls = (
                itertools.accumulate(range(depth - 1), lambda before, _: layer(before), initial=layer([]))
                for _ in range(_STARTS)
            )
            starts = [random_cnots(qubits, list(itertools.chain(*wall)), rng, form) for wall in walls]
            for _ in range(_STARTS // 3 if best is not None else 0):
                assert best is not None
                longer = best
                for pair in layer(list(best.pairs[: qubits // 2])):
                    longer = longer.with_gate(0, pair)
                starts.append(jolted(longer, 0.1, rng))
            heats = (climbed(start, objective, budget, _HEAT_STEPS, 1e-5) for start in starts)
            best = climbed(max(heats, key=lambda heat: heat[1])[0], objective, budget, _STEPS, 1e-12)[0]
            yield (found := job.scored(of_register(best, register)))
            if not budget.is_left or found.score > view.ceiling - job.tie or len(best.pairs) >= job.limit.most_gates:
                return
