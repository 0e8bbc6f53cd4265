"""Shortening for one device: which qubits to use, which circuit suits them, and what it should score there."""

import copy
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pl_polar.chips.hardware import Hardware
from pl_polar.chips.native import Placed
from pl_polar.chips.placing import Chip, Demand
from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.coupling import Edges, both_ways, distances, line, undirected
from pl_polar.circuits.gate_table import on_qubits
from pl_polar.circuits.small_gates import Pair
from pl_polar.fitting.packing import jolted
from pl_polar.linalg.threads import one_thread
from pl_polar.methods.fitted import FittedAction, plan_positions
from pl_polar.methods.program import Program
from pl_polar.plans.judging import UNREAD_HARM, Judge, Verdict
from pl_polar.plans.searches import Coupling, Shortened, VectorSearch, along_line
from pl_polar.shortening.frontier import Found
from pl_polar.shortening.search import Limit
from pl_polar.validation.limits import TooLargeError

if TYPE_CHECKING:
    from pl_polar.plans.shortening import ShortenablePlan

_TYPICAL_GATES = 2  # per pair, for choosing qubits before the circuit is known
_OPTIMISM = 0.7  # the search counts on this share of the error, since its model of noise is too gloomy
_MOST_SHAPED_WIRES, _MOST_RELABELLED_WIRES = 8, 7  # a wider circuit keeps to a path if the chip has one
_SHAPES = 300  # connected sets, among which the best that is no path is sought
_FINALISTS, _PLACES_EACH = 8, 2
_DROPPING_SHARE, _MOVING_SHARE, _JOLT = 0.8, 0.5, 0.1
_TIE = 1e-9


def placed_program(program: Program, hardware: Hardware, qubits: Sequence[int]) -> Program:
    """A fitted program on these qubits, which are in the order of its output wires."""
    assert isinstance(program.action, FittedAction)
    positions = program.op.wires.indices(program.output_wires)
    placement = tuple(qubits[positions.index(position)] for position in range(len(positions)))
    return replace(program, placed=Placed(on_qubits(program.action.table, positions), hardware, placement))


def path_demand(reads: Sequence[float], pairs: Sequence[Pair] | None = None) -> Demand:
    """That of a circuit along a line. Every pair of neighbours is joined, so that an input can be prepared there."""
    usual = _TYPICAL_GATES if pairs is None else 0
    return Demand(
        dict.fromkeys(line(len(reads)), usual) | Counter((min(each), max(each)) for each in pairs or ()), reads
    )


def required_path(chip: Chip, demand: Demand) -> list[int]:
    chip.require_room(len(demand.reads))
    if not (found := chip.places(demand)):
        raise TooLargeError(
            f"hardware has no path of {len(demand.reads)} working qubits that we can find, and a wide circuit needs "
            "one. Pass a larger device, or use fewer qubits."
        )
    return found[0]


def device_limit(limit: Limit, hardware: Hardware, gate_error: float) -> Limit:
    """The limit of a search that knows one error. A bound on the loss needs none."""
    error = None if limit.least_score is not None else _OPTIMISM * gate_error
    return limit._replace(cnot_error=error, has_free_angle=hardware.has_free_angle)


def along_path(plan: "ShortenablePlan", limit: Limit, hardware: Hardware, rng: np.random.Generator) -> Shortened:
    reads = [UNREAD_HARM] * plan._scoring.line_qubits
    chip, usual = Chip(hardware, len(reads)), path_demand(reads)
    error = chip.gate_error(usual, required_path(chip, usual))
    if (found := along_line(plan, device_limit(limit, hardware, error), "line", rng)).plan is None:
        return found
    program = found.plan._program
    form = device_limit(limit, hardware, 0).costs.form
    qubits = required_path(chip, path_demand(reads, form.of_table(program.action.table, len(reads)).pairs))
    program = placed_program(program, hardware, qubits)
    assert program.placed is not None
    return found._replace(
        plan=replace(found.plan, _program=program), expected_score=found.score * program.placed.survival
    )


class _Finalist(NamedTuple):
    judge: Judge
    placed: Placed


def _merit(judged: tuple[Verdict, _Finalist]) -> float:
    return judged[0].expected - _TIE * len(judged[1].placed.pairs)


class ChipSearch:
    """Searches for circuits of a few shapes that the chip has, then tries each circuit on the chip's best places."""

    def __init__(self, plan: "ShortenablePlan", limit: Limit, hardware: Hardware, rng: np.random.Generator) -> None:
        self._search, self._hardware, self._rng = VectorSearch(plan, limit), hardware, rng
        self._judge, widths = plan._scoring.judge, self._search.aims.widths
        self._chip, self._width = Chip(hardware, widths[-1]), widths[0]
        self._chip.require_room(self._width)
        self._room = min(widths[-1], self._chip.largest_piece())
        self._reads = [1.0 if plan._program.readout.is_measurement else UNREAD_HARM] * self._width
        self._met: list[Found] = []

    def _explore(self, coupling: Coupling, gate_error: float) -> Found | None:
        limit = device_limit(self._search.limit, self._hardware, gate_error)
        chosen, met = self._search.circuits(limit, coupling, copy.deepcopy(self._rng), self._room)
        self._met += [*met, *([chosen] if chosen and all(chosen is not each for each in met) else [])]
        return chosen

    def _cost_of_set(self, qubits: list[int]) -> tuple[float, float]:
        """A rough harm of using these qubits, and their pairs' mean error. Distant qubits need more gates."""
        edges = undirected(self._chip.edges_among(qubits))
        error = self._chip.gate_error(Demand(dict.fromkeys(edges, 1), ()), qubits)
        gates = _TYPICAL_GATES * self._width * distances(edges, self._width).mean() ** 0.5
        misread = sum(map(sum, map(self._hardware._misreading_of, qubits))) / 2
        return gates * (error + _TIE) + self._reads[0] * misread, error

    def _branched_set(self) -> list[int] | None:
        """The best connected set whose pairs are no mere path."""
        sets = self._chip.places(Demand({}, self._reads), _SHAPES)
        degrees = ([*Counter(itertools.chain(*undirected(self._chip.edges_among(each)))).values()] for each in sets)
        branched = [each for each, own in zip(sets, degrees, strict=True) if own and (max(own) > 2 or min(own) > 1)]
        return min(branched, key=self._cost_of_set, default=None)

    def _shape(self, qubits: list[int], free: Found | None) -> Edges:
        """The set's pairs, numbered so that the wires which a free circuit joins are near, with room for more wires."""
        if free is not None and self._width <= _MOST_RELABELLED_WIRES:
            positions = plan_positions(free.circuit.qubits, len(self._search.plan.input_wires))
            pairs = [own for a, b in free.circuit.pairs if max(own := (positions[a], positions[b])) < self._width]
            apart = distances(undirected(self._chip.edges_among(qubits)), self._width)
            order = min(
                itertools.permutations(range(self._width)), key=lambda to: sum(apart[to[a], to[b]] for a, b in pairs)
            )
            qubits = [qubits[place] for place in order]
        while len(qubits) < self._room and (near := self._chip.neighbours(qubits)):
            qubits = [*qubits, min(near, key=lambda qubit: sum(self._hardware._misreading_of(qubit)))]
        return both_ways(self._chip.edges_among(qubits))

    def _explore_shapes(self) -> None:
        chip, usual = self._chip, path_demand(self._reads)
        paths = chip.places(usual)
        error = chip.gate_error(usual, paths[0]) if paths else 0.0
        if paths and self._width == 1 and self._room > 1:
            pair = path_demand(self._reads * 2)
            error = chip.gate_error(pair, chip.places(pair)[0])
        is_uniform = not isinstance(self._hardware.gate_error, dict)
        if paths and not (chip.joins_all and is_uniform):
            # A circuit may take more wires than its input, and the chip's longest path may be too short for those.
            has_room = self._room == self._width or chip.places(path_demand(self._reads[:1] * self._room))
            self._explore("line" if has_room else self._shape(paths[0], None), error)
        if paths and not chip.joins_all and not 2 < self._width <= _MOST_SHAPED_WIRES:
            return
        branched = None if chip.joins_all else self._branched_set()
        error = error if paths or branched is None else self._cost_of_set(branched)[1]
        free = self._explore(None, error) if chip.joins_all or self._width <= _MOST_SHAPED_WIRES else None
        if branched is not None:
            self._explore(self._shape(branched, free), self._cost_of_set(branched)[1])

    def _placings(self, circuit: CnotCircuit, count: int) -> Iterator[_Finalist]:
        judge, table = self._judge(self._search.goal, circuit), circuit.table()
        demand = Demand(Counter((min(pair), max(pair)) for pair in circuit.pairs), judge.harms().tolist())
        for qubits in self._chip.places(demand, count):
            yield _Finalist(judge, Placed(table, self._hardware, tuple(qubits)))

    def _finalists(self) -> list[_Finalist]:
        least, most = self._search.limit[:2]
        allowed = [
            each
            for each in self._met
            if (least is None or each.score >= least - 1e-12) and (most is None or len(each.circuit.pairs) <= most)
        ]
        placed = [each for found in allowed for each in self._placings(found.circuit, _PLACES_EACH)]
        if least is not None:
            fewest = min((len(each.placed.pairs) for each in placed), default=0)
            placed = [each for each in placed if len(each.placed.pairs) == fewest]
        return sorted(placed, key=lambda each: -each.judge.guess(each.placed))[: _FINALISTS * _PLACES_EACH]

    def _verdicts(self, finalist: _Finalist, is_worth_judging: bool = True) -> Iterator[tuple[Verdict, _Finalist]]:
        """Those of the finalist and of its refitted circuits. A rough start is not worth judging itself."""
        versions = [finalist] * is_worth_judging
        for circuit in finalist.judge.refits(finalist.placed):
            versions.append(
                _Finalist(self._judge(self._search.goal, circuit), replace(finalist.placed, table=circuit.table()))
            )
            versions += [each for each in self._placings(circuit, 1) if each.placed.qubits != finalist.placed.qubits]
        least = self._search.limit.least_score
        for each in versions:
            yield from (
                (own, each) for own in each.judge.verdicts(each.placed) if least is None or own.score >= least - 2e-10
            )

    def _varied(self, circuit: CnotCircuit) -> CnotCircuit:
        """The circuit without one of its gates, perhaps with a gate in a new place, and with all angles jolted."""
        most, rng = self._search.limit.max_cnots, self._rng
        drops = (most is not None and len(circuit.pairs) >= most) or rng.random() < _DROPPING_SHARE
        varied = circuit.without(int(rng.integers(len(circuit.pairs)))) if drops else circuit
        if not drops or rng.random() < _MOVING_SHARE:
            varied = varied.with_gate(
                int(rng.integers(len(varied.pairs) + 1)), circuit.pairs[rng.integers(len(circuit.pairs))]
            )
        return jolted(varied, _JOLT, rng)

    def _improved(self, best: tuple[Verdict, _Finalist]) -> tuple[Verdict, _Finalist]:
        """The searches knew one error for all qubits. This walk judges each small change by the chip's own errors."""
        for _ in range(best[1].judge.affordable_trials):
            if (circuit := best[1].judge.circuit).pairs:
                varied = self._varied(circuit)
                start = _Finalist(self._judge(self._search.goal, varied), replace(best[1].placed, table=varied.table()))
                best = max([best, *self._verdicts(start, is_worth_judging=False)], key=_merit)
        return best

    def run(self) -> Shortened:
        self._explore_shapes()
        search = self._search
        with one_thread():
            judged = [each for finalist in self._finalists() for each in self._verdicts(finalist)]
            # A circuit from the free search counts only if the chip has its shape.
            points = search.points([each for each in self._met if next(self._placings(each.circuit, 1), None)])
        if not judged:
            return Shortened(None, points)
        with one_thread():
            best = max(judged, key=_merit)
            verdict, (judge, placed) = best if search.limit.least_score is not None else self._improved(best)
        positions = plan_positions(len(placed.qubits), len(search.plan.input_wires))
        in_order = [placed.qubits[positions.index(position)] for position in range(len(positions))]
        coupling = None if self._chip.joins_all else both_ways(self._chip.edges_among(in_order)) or None
        short = search.plan_with(judge.circuit, verdict.outcomes, coupling)
        short = replace(short, _program=placed_program(short._program, self._hardware, placed.qubits))
        return Shortened(short, points, None, search.unit * verdict.expected)
