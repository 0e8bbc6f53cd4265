"""The two searches behind ``shorten``, on state vectors and along a line, and the plans that they lead to."""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.coupling import Edges, is_connected
from pl_polar.fitting.packing import output_of
from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.methods.fitted import fitted_program, own_circuit, register_edges
from pl_polar.methods.problem import Readout
from pl_polar.plans.line_scoring import LineScoring, require_line
from pl_polar.plans.scoring import require_shortenable
from pl_polar.shortening.exact import ExactCircuit
from pl_polar.shortening.frontier import Found
from pl_polar.shortening.line_search import LineShortening
from pl_polar.shortening.search import Limit, Shortening, Task

if TYPE_CHECKING:
    from pl_polar.plans.shortening import ShortenablePlan

Coupling: TypeAlias = Edges | str | None
Points: TypeAlias = list[tuple[int, float]]


class Shortened(NamedTuple):
    """What a search found."""

    plan: Any
    """The plan with its new circuit, or ``None`` if no circuit meets the limit."""
    points: Points
    """The (two-qubit gates, score) pairs that were met."""
    wide_score: float | None = None
    """The score of a wide circuit, which is costly to run again."""
    expected_score: float | None = None

    @property
    def score(self) -> float:
        return float(self.plan.score if self.wide_score is None else self.wide_score)


def rising_points(points: Points) -> Points:
    """The points that score more than all points with fewer gates."""
    kept: Points = []
    for point in sorted(points, key=lambda point: (point[0], -point[1])):
        kept += [point] if not kept or point[1] > kept[-1][1] else []
    return kept


def best_of(found: list[Shortened], limit: Limit) -> Shortened:
    """The better of the circuits of two searches for one isometry, with the points of both."""

    def merit(each: Shortened) -> tuple[float, float]:
        gates = each.plan.resources().two_qubit_gates
        if each.expected_score is None:
            return limit._replace(least_score=None).merit(gates, each.score, True)
        return (each.expected_score, -gates) if limit.least_score is None else (-gates, each.expected_score)

    best = max((each for each in found if each.plan is not None), key=merit, default=found[0])
    return best._replace(points=rising_points([point for each in found for point in each.points]))


def along_line(plan: "ShortenablePlan", limit: Limit, coupling: Coupling, rng: np.random.Generator) -> Shortened:
    plan._problem.require_simulation_allowed(plan._options, "shorten")
    scoring = LineScoring(plan, limit.is_lossless)
    require_line(coupling, scoring.qubits)
    bound = limit if limit.least_score is None else limit._replace(least_score=plan.score - limit.least_score)
    circuit, points = LineShortening(scoring.task(), scoring.known_circuits(), bound, plan.eps, rng).run()
    if circuit is None:
        return Shortened(None, points)
    score, fields = scoring.measured(table := circuit.table())
    program = fitted_program(table, circuit.qubits, plan._program, plan._program.readout, coupling, is_line=True)
    return Shortened(replace(plan, _program=program, _shortening=None, **fields), points, score)


class VectorSearch:
    """Scores are in the goal's own units, of which one is worth ``unit`` of the plan's score."""

    def __init__(self, plan: "ShortenablePlan", limit: Limit) -> None:
        require_shortenable(len(plan.input_wires))
        plan._problem.require_vectors(plan._options, "shorten")
        self.plan, self.aims = plan, plan._scoring.aims()
        self.goal, self.unit = self.aims.goal.in_own_units()
        loss = limit.least_score
        self.limit = limit if loss is None else limit._replace(least_score=(plan.score - loss) / self.unit)

    def _registers(self, widths: list[int], coupling: Coupling) -> dict[int, Edges | None]:
        if isinstance(coupling, tuple):  # a device may have no room for a wider register
            widths = widths[:1] + [
                width
                for width in widths[1:]
                if is_connected(tuple(edge for edge in coupling if max(edge) < width), width)
            ]
        return {width: register_edges(coupling, width, len(self.plan.input_wires)) for width in widths}

    def circuits(
        self, limit: Limit, coupling: Coupling, rng: np.random.Generator, most_wires: float = np.inf
    ) -> tuple[Found | None, list[Found]]:
        """The chosen circuit, if any meets the limit; and the best circuits that were met on the way."""
        aims = self.aims
        registers = self._registers([width for width in aims.widths if width <= most_wires], coupling)

        @cache
        def exact() -> ExactCircuit | None:
            if (width := max(aims.widths[0], qubits_for(len(aims.exact_outputs)))) not in registers:
                return None
            sides = (padded(side.T + 0j, 2**width).T for side in (aims.exact_goal.inputs, aims.exact_outputs))
            return ExactCircuit(next(sides), next(sides), registers[width])

        known = own_circuit(self.plan._program, registers)
        return Shortening(Task(self.goal, aims.exact_goal, self.plan.eps, registers, exact, known), limit, rng).run()

    def points(self, met: list[Found]) -> Points:
        return rising_points([(len(each.circuit.pairs), self.unit * each.score) for each in met])

    def plan_with(self, circuit: CnotCircuit, outcomes: np.ndarray | None, coupling: Coupling) -> "ShortenablePlan":
        plan = self.plan
        readout = plan._program.readout
        if readout.kept_qubits:
            readout = Readout.of_channel(2**circuit.qubits, readout.num_outcomes, readout.kept_qubits)
        elif outcomes is not None:
            readout = Readout(len(outcomes), readout.num_outcomes, outcomes)
        program = fitted_program(circuit.table(), circuit.qubits, plan._program, readout, coupling)
        return replace(plan, _program=program, _shortening=None)._refreshed(plan)

    def run(self, coupling: Coupling, rng: np.random.Generator) -> Shortened:
        chosen, met = self.circuits(self.limit, coupling, rng)
        if chosen is None:
            return Shortened(None, self.points(met))
        goal = (self.aims.exact_goal if self.limit.is_lossless else self.goal).on(chosen.circuit.qubits)
        outcomes = goal.outcomes(output_of(chosen.circuit, goal.inputs))
        return Shortened(self.plan_with(chosen.circuit, outcomes, coupling), self.points(met))
