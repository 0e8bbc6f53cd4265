"""A staircase of small isometries, for states with little entanglement. See docs/mathematics/staircase.md.

One staircase gathers the inputs' span on a few qubits, where the isometry is a small matrix. A second staircase, run
backward, spreads the result over the outputs. A measurement needs only the first, and Löwdin's vectors only the second.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pennylane.wires import Wires

from pl_polar.circuits.coupling import allowed_cnots, line, routed
from pl_polar.circuits.gate_table import Table, cnot_pairs, cnots_in, inverse_table, joined, on_qubits
from pl_polar.compiler.synthesis.gathering import gathering_table, steps_for
from pl_polar.linalg.arrays import qubits_for
from pl_polar.linalg.factors import Factors
from pl_polar.matrices.states import States
from pl_polar.methods.action import ExactAction, polar_isometry
from pl_polar.methods.method import PolarMethod
from pl_polar.methods.options import Options
from pl_polar.methods.partial_isometry import Layout
from pl_polar.methods.problem import Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.span import Span
from pl_polar.ops.base.frozen import Digested, Solved
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.flags import flag_from
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import Isometry, table_of
from pl_polar.storage import storable
from pl_polar.validation.limits import MAX_STAIRCASE_BOND, TooLargeError

_MOST_ROUTED_FLAGS = 3  # on a line, more freed wires than this are left alone, and the output gets wires of its own
_MOST_SIMULATED_CIRCUITS = 32  # past this, states that fit in memory are read as vectors


@dataclass(frozen=True, eq=False)
class StaircaseSide(Digested):
    """The singular vectors of one side of A: the gates ``shared`` after a matrix product, or the plain ``columns``."""

    tensors: tuple[np.ndarray, ...]
    columns: np.ndarray
    shared: Table

    def _contents(self) -> tuple[object, ...]:
        return self.tensors, self.columns, self.shared

    @property
    def qubits(self) -> int:
        return len(self.tensors) or qubits_for(len(self.columns))

    @property
    def freed(self) -> int:
        """How many of the first qubits the staircase returns to 0."""
        return sum(step.width - step.kept for step in steps_for(self.tensors))

    def cnots(self, on_line: bool) -> int:
        gaps = np.array([abs(a - b) for a, b in cnot_pairs(self.shared)])
        shared = int(np.maximum(1, 4 * (gaps - 1)).sum()) if on_line else len(gaps)
        return shared + sum(step.cnots for step in steps_for(self.tensors))

    def gathered(self, is_fitted: bool) -> tuple[Table, np.ndarray]:
        """The gates, and the vectors that they leave. Before the fit, random vectors of the same shape stand in."""
        if not self.tensors:
            return joined([]), self.columns
        if not is_fitted:
            shape = 2 ** (self.qubits - self.freed), 2 * self.columns.shape[1]
            return joined([]), np.linalg.qr(np.random.default_rng(0).normal(size=shape).view(complex))[0]
        table, basis = gathering_table(self.tensors)
        return joined([inverse_table(self.shared), table]), basis @ self.columns


def _plain(columns: np.ndarray) -> StaircaseSide:
    return StaircaseSide((), columns, joined([]))


def _of_vectors(columns: np.ndarray, states: States | None) -> StaircaseSide:
    """Where there are states, they are compressed first: noise in the singular vectors would look like entanglement."""
    rows = None if states is None else states.vectors("method='sequential'")
    if rows is None or rows.shape[1] != len(columns) or len(rows) > 4 * MAX_STAIRCASE_BOND:
        span = Span.of_columns(columns, MAX_STAIRCASE_BOND)
        coordinates = span.coordinates
    else:
        span = Span.of_columns(rows.T, 4 * MAX_STAIRCASE_BOND)
        coordinates = span.coordinates_of(columns)
    span = span.restricted(coordinates, MAX_STAIRCASE_BOND)
    steps = steps_for(span.tensors)
    is_one_gate = not steps or (len(steps) == 1 and steps[0].width == len(span.tensors))
    return _plain(columns) if is_one_gate else StaircaseSide(span.tensors, span.coordinates, joined([]))


def _of_circuits(states: States, coordinates: np.ndarray, on_line: bool) -> StaircaseSide:
    """The cheaper of undoing the circuits' shared last gates as they are, and taking those into the staircase."""
    wide, span = states.chains, states.span
    sides, refusal = [], None
    for takes_shared in (False, True) if cnots_in(wide.shared) else (False,):
        try:
            own = span
            if takes_shared:
                own = span.restricted(coordinates, 4 * MAX_STAIRCASE_BOND).after(wide.shared, 2 * MAX_STAIRCASE_BOND)
            own = own.restricted(own.coordinates if takes_shared else coordinates, MAX_STAIRCASE_BOND)
            sides.append(StaircaseSide(own.tensors, own.coordinates, joined([]) if takes_shared else wide.shared))
        except TooEntangledError as error:
            refusal = refusal or error
    if refusal is not None and not sides:
        raise refusal
    return min(sides, key=lambda side: side.cnots(on_line))


def _sides(problem: Problem, promise: Promise, options: Options) -> tuple[StaircaseSide, StaircaseSide]:
    """The output's side and the input's side."""
    matrix, on_line = problem.matrix, options.coupling is not None
    kets, coefficients, bras = matrix.sides or (None, np.zeros(0), None)
    circuits = [side for side in (kets, bras) if side is not None and not side.is_numeric]
    if circuits and (
        not matrix.has_factors
        or (len(coefficients) <= _MOST_SIMULATED_CIRCUITS and all(side.is_shallow for side in circuits))
    ):
        rows = [
            None if side is None else side.span.coordinates.T if side in circuits else side.vectors("")
            for side in (kets, bras)
        ]
        factors = Factors.of_sum(rows[0], coefficients, rows[1]).leading(
            promise.rank(matrix.spectrum("planning").values)
        )
    else:
        factors, circuits = polar_isometry(problem, promise, "method='sequential'"), []

    def side_of(states: States | None, columns: np.ndarray) -> StaircaseSide:
        if states is not None and states in circuits:
            return _of_circuits(states, columns, on_line)
        is_reading = (states is None and matrix.sides is not None) or (problem.is_combined and states is kets)
        return _plain(columns) if is_reading else _of_vectors(columns, states)

    return side_of(kets, factors.left), side_of(bras, factors.right)


class _Placement(NamedTuple):
    """Where everything goes. The input takes the first positions, and other wires follow as they are needed."""

    window: list[int]
    flagged: list[int]
    """The freed wires that the output uses again, and last the wire that records whether they were 0."""
    exit_sites: list[int]
    outputs: list[int]
    width: int


@dataclass(frozen=True, eq=False)
class StaircaseOutline(Digested):
    """All that the gates depend on. They are fitted only when something needs them."""

    exit: StaircaseSide
    entry: StaircaseSide
    input_qubits: int
    output_qubits: int
    is_measurement: bool
    on_line: bool

    def _contents(self) -> tuple[object, ...]:
        return tuple(self._stored_fields().values())

    def layout(self, left: np.ndarray, right: np.ndarray) -> Layout:
        widths = qubits_for(len(right)), qubits_for(len(left))
        return Layout.of(Factors(left, np.ones(left.shape[1]), right), *widths, self.is_measurement)

    def unfitted_layout(self) -> Layout:
        return self.layout(self.exit.gathered(False)[1], self.entry.gathered(False)[1])

    def placement(self, layout: Layout) -> _Placement:
        first = self.input_qubits - layout.input_qubits
        window = list(range(first, first + layout.width))
        gathered, needed = [window[place] for place in layout.output_places], self.output_qubits - layout.output_qubits
        is_mirrored = self.on_line and self.entry.freed > _MOST_ROUTED_FLAGS
        reused = [] if is_mirrored else list(range(max(0, first - needed), first))
        fresh = list(range(window[-1] + 1, window[-1] + 1 + needed - len(reused)))
        gathered = sorted(gathered, reverse=not reused) if self.exit.freed else gathered
        outputs, width = fresh[::-1] + reused + gathered, window[-1] + 1 + len(fresh)
        flagged = [wire for wire in reused if wire >= first - self.entry.freed]
        exit_sites = outputs[len(outputs) - self.exit.qubits :]
        return _Placement(window, flagged and [*flagged, width], exit_sites, outputs, width + bool(flagged))

    @unqueued
    def flag_table(self, placement: _Placement) -> Table:
        if not placement.flagged:
            return joined([])
        gates = flag_from(1, Wires(placement.flagged[:-1]), placement.flagged[-1])
        return table_of(Circuit(gates), Wires(range(placement.width)))

    def estimate(self) -> int:
        layout = self.unfitted_layout()
        flags = cnots_in(self.flag_table(self.placement(layout)))
        return self.entry.cnots(self.on_line) + layout.estimate() + flags + self.exit.cnots(self.on_line)


def reordered(columns: np.ndarray, order: Sequence[int]) -> np.ndarray:
    return columns.reshape(*[2] * len(order), -1).transpose(*order, len(order)).reshape(columns.shape)


@storable
@unqueued
def sequential_table(outline: StaircaseOutline) -> Table:
    """All of the method's gates, on the positions of its wires."""
    (spreading, left), (gathering, right) = outline.exit.gathered(True), outline.entry.gathered(True)
    placement = outline.placement(layout := outline.layout(left, right))
    window, wires = Wires(range(layout.width)), Wires(range(placement.width))
    # With a staircase on one side only, the whole circuit keeps to a line.
    edges = line(layout.width) if outline.on_line or not (outline.entry.freed and outline.exit.freed) else None
    if outline.exit.freed:
        sites = placement.exit_sites[outline.exit.freed :]
        order = [sites.index(placement.window[place]) for place in layout.output_places]
        layout = outline.layout(reordered(left, order), right)
    middle = table_of(Circuit(layout.steps(window, edges)[0], window), window)
    return joined(
        [
            on_qubits(gathering, wires[outline.input_qubits - outline.entry.qubits :].tolist()),
            outline.flag_table(placement),
            on_qubits(middle if edges is None else routed(middle, edges, layout.width), placement.window),
            on_qubits(inverse_table(spreading), placement.exit_sites),
        ]
    )


_SIDES: WeakKeyDictionary[Problem, dict[object, tuple[StaircaseSide, StaircaseSide]]] = WeakKeyDictionary()


def outline_of(problem: Problem, promise: Promise, options: Options) -> StaircaseOutline:
    inputs, output_qubits = problem.matrix.registers(options.encoding)
    output_qubits = qubits_for(problem.readout.size) if problem.is_combined else output_qubits
    try:
        known, key = _SIDES.setdefault(problem, {}), (promise, options.coupling is None)
        exit_side, entry_side = known[key] = known.get(key) or _sides(problem, promise, options)
    except TooEntangledError as error:
        raise TooLargeError(
            f"method='sequential' needs states with little entanglement, but {error}. Order the wires so that "
            "entangled qubits are near each other, or use fewer states. Or pass method='shortest'."
        ) from None
    is_measurement = problem.is_measurement
    return StaircaseOutline(
        exit_side, entry_side, len(inputs), output_qubits, is_measurement, options.coupling == "line"
    )


class Sequential(PolarMethod):
    name = "sequential"
    honours_coupling = True

    def require_applicable(self, problem: Problem, promise: Promise, options: Options) -> None:
        problem.require_simulation_allowed(options, "method='sequential'")
        if problem.matrix.sides is None or not problem.matrix.has_spectrum:
            problem.require_vectors(options, "method='sequential'")
        outline_of(problem, promise, options).unfitted_layout().require_within_limit()

    def estimate(self, problem: Problem, promise: Promise, options: Options) -> int:
        return outline_of(problem, promise, options).estimate()

    @unqueued
    def build(self, problem: Problem, promise: Promise, options: Options) -> Program:
        outline = outline_of(problem, promise, options)
        placement = outline.placement(layout := outline.unfitted_layout())
        wires, edges = Wires(range(placement.width)), allowed_cnots(options.coupling, placement.width)
        gates = Isometry.of_table(Solved(0, sequential_table, outline), wires, outline.estimate())
        circuit = Circuit([gates], wires, "Polar")
        program = Program(
            circuit if edges is None else Routed(circuit, edges),
            wires[: outline.input_qubits],
            Wires(placement.outputs),
            problem.matrix.shape[1],
            problem.readout,
            queries=0,
            action=ExactAction(),
            flags_spare_readings=layout.flags_spare_readings,
            keeps_entanglement_low=True,
        )
        return program.on(problem.matrix.registers(options.encoding).input_wires)
