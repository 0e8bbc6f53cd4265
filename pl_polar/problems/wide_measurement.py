"""The short circuits of a measurement whose states are too large or too many for state vectors.

Each candidate reads all of its wires, and a decoder gives the answer. See docs/mathematics/wide_measurements.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pl_polar.chips.native import Placed
from pl_polar.chips.placing import Chip, Demand
from pl_polar.circuits.costs import Costs
from pl_polar.circuits.coupling import Edges, both_ways, routed
from pl_polar.circuits.gate_table import Table, cnot_depths, cnots_in, inverse_table, joined, layer_table, on_qubits
from pl_polar.measurements.decoding import Decoder, LikelihoodDecoder, TableDecoder, estimated
from pl_polar.measurements.local_bases import best_bases, starts
from pl_polar.methods.fitted import fitted_program, register_edges
from pl_polar.methods.problem import Readout
from pl_polar.methods.program import Program
from pl_polar.methods.sequential import Sequential
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.readings import Readings
from pl_polar.mps.stack import bond_of, stacked
from pl_polar.mps.truncation import compressed
from pl_polar.ops.gates.unitary import table_of
from pl_polar.plans.judging import UNREAD_HARM
from pl_polar.plans.line_scoring import truncated
from pl_polar.plans.on_hardware import path_demand, placed_program
from pl_polar.shortening.goals import with_neighbours
from pl_polar.simulation.chains import WideStates, running_chain
from pl_polar.validation.limits import MAX_SIMULATED_BOND, TooLargeError

if TYPE_CHECKING:
    from pl_polar.problems.measurement_plan import MeasurementPlan

# The best bases for perfect readings can depend on qubits that almost never read 1, and then fail on a real device.
_USUAL_MISREADING = 0.01
_STEERING_BOND = 8  # the search for bases steers by states that are truncated to this bond


class Candidate(NamedTuple):
    table: Table
    """The gates. The input is on the first qubits."""
    qubits: int
    decoder: Decoder
    """It takes the bits in the order of those qubits."""
    confusion: np.ndarray
    score: float
    error: float
    placed: Placed | None = None

    @property
    def gates(self) -> int:
        return cnots_in(self.table) if self.placed is None else len(self.placed.pairs)


def _states_of(plan: "MeasurementPlan") -> WideStates:
    parts = plan._states("shorten").parts
    if parts.is_shallow:
        return parts.chains
    states = truncated(parts, "states", "shorten", plan.eps / 100)
    return WideStates([running_chain(compressed(each.tensors, 0, each.bond).tensors, 0) for each in states], joined([]))


class WideMeasurement:
    """Makes the candidates. On a chip they keep to a line, and are left out if the chip has no such path."""

    def __init__(
        self, plan: "MeasurementPlan", coupling: Edges | str | None, chip: Chip | None, rng: np.random.Generator
    ) -> None:
        plan._problem.require_simulation_allowed(plan._options, "shorten")
        self._plan, self._coupling, self._chip, self._rng = plan, "line" if chip else coupling, chip, rng
        self.ensemble = ensemble = plan._states("shorten")
        self.states, self._qubits = _states_of(plan), len(plan.input_wires)
        self.rewards = np.eye(len(ensemble.priors)) if plan._rewards is None else plan._rewards
        self._membership = ensemble.shares[:, None] * (ensemble.state_of_part[:, None] == np.arange(len(self.rewards)))
        extra = self.rewards - self.rewards.min(axis=1, keepdims=True)
        self._gains = ensemble.weights[:, None] * extra[ensemble.state_of_part]
        self.refusal: TooLargeError | None = None

    def _candidate(self, table: Table, qubits: int, decoder: Decoder, confusion: np.ndarray, error: float) -> Candidate:
        score = float(self.ensemble.priors @ np.sum(self.rewards * confusion, axis=1))
        return Candidate(table, qubits, decoder, np.pad(confusion, [(0, 0), (0, 1)]), score, error)

    def _placed(self, table: Table, reads: Sequence[float]) -> Placed | None:
        """The circuit on the chip's best qubits. Product states without gates need no path, even to be prepared."""
        if self._chip is None:
            return None
        pairs = Costs(0, self._chip.hardware.has_free_angle).form.of_table(table, len(reads)).pairs
        is_product = not cnots_in(self.states.shared) and bond_of(self.states.stack()) == 1
        demands = [path_demand(reads, pairs)] if pairs or not is_product else []
        for demand in [*demands, *([] if pairs else [Demand({}, reads)])]:
            for qubits in self._chip.places(demand):
                return Placed(table, self._chip.hardware, tuple(qubits))
        self.refusal = TooLargeError(f"hardware has no path of {len(reads)} working qubits that we can find")
        return None

    def _tensors_after(self, table: Table) -> list[list[np.ndarray]]:
        found = []
        for state in range(len(self.states.chains)):
            (chain := self.states.after(state, table)).move_centre(0)
            if (bond := max(sizes := [len(each) for each in chain.tensors])) > MAX_SIMULATED_BOND:
                raise TooEntangledError(sizes.index(bond), bond, MAX_SIMULATED_BOND)
            found.append(chain.tensors)
        return found

    def _undoings(self, most_cnots: float) -> Iterator[tuple[Table, list[list[np.ndarray]]]]:
        """No gates; then as many layers of the shared gates' inverse as are allowed. Each comes with its states."""
        table = inverse_table(self.states.shared)
        if (edges := register_edges(self._coupling, self._qubits, self._qubits)) is not None:
            table = routed(table, edges, self._qubits)
        depths = cnot_depths(table)
        allowed = [
            depth for depth in range(1, depths.max(initial=0) + 1) if cnots_in(table[depths <= depth]) <= most_cnots
        ]
        for undoing in [joined([]), *(table[depths <= depth] for depth in allowed[-1:])]:
            try:
                yield undoing, self._tensors_after(undoing)
            except TooEntangledError as error:
                self.refusal = error

    def _read_after(
        self, undoing: Table, gates: np.ndarray, misread: np.ndarray | None = None, placed: Placed | None = None
    ) -> Candidate:
        """The circuit with these last gates. Its decoder and score come from running it on the states."""
        table = joined([undoing, layer_table(gates)])
        sites = stacked(self._tensors_after(table))
        decoder = LikelihoodDecoder.of(Readings.of(sites, misread), self._gains)
        estimate = estimated(
            Readings.of(sites), decoder, self._membership, self.ensemble.priors[:, None] * self.rewards, self._rng
        )
        return self._candidate(table, self._qubits, decoder, *estimate)._replace(
            placed=placed and replace(placed, table=table)
        )

    def local(self, most_cnots: float, is_noise_free: bool, is_for_noise: bool = False) -> Iterator[Candidate]:
        """Circuits that end with one-qubit gates. If ``is_noise_free``, each is also fitted without noise.

        If ``is_for_noise``, the device is known to be noisy, so a usual readout error stands in for the chip's own.
        """
        for undoing, tensors in self._undoings(most_cnots):
            placed = self._placed(undoing, [1.0] * self._qubits)
            if self._chip and placed is None:
                continue
            steering = stacked(
                [
                    each if max(map(len, each)) <= _STEERING_BOND else compressed(each, 0, _STEERING_BOND).tensors
                    for each in tensors
                ]
            )
            usual = np.full((self._qubits, 2), _USUAL_MISREADING) if is_for_noise else None
            # The slopes of entangled states know no readout error.
            misread = None if bond_of(steering) > 1 else placed.misread if placed else usual
            gates = best_bases(Readings.of(steering, misread), self._gains, self._rng)
            yield self._read_after(undoing, gates, placed.misread if placed else misread, placed)
            if is_noise_free and placed and placed.misread.any():
                gates = gates if misread is None else best_bases(Readings.of(steering), self._gains, self._rng)
                yield self._read_after(undoing, gates, None, placed)

    def flawless(self) -> Iterator[Candidate]:
        """Circuits that provably never mistake one class for another, as the plan then does not either."""
        plan, ensemble = self._plan, self.ensemble
        if plan._rewards is not None or plan.score < 1 - plan.eps or not ensemble.weights.all():
            return
        differ = ensemble.state_of_part[:, None] != ensemble.state_of_part
        # An input in the span may have large coefficients if the states are nearly dependent.
        least = np.linalg.svd(ensemble.parts.overlap_rows("shorten"), compute_uv=False)
        allowed = plan.eps * least[least > 1e-10].min() ** 2 * np.sqrt(ensemble.weights.min()) / (4 * len(differ))
        for undoing, tensors in self._undoings(np.inf):
            readings = Readings.of(stacked(tensors))
            for gates in starts(readings, self._gains):
                if readings.turned(gates).confusability()[differ].sum() <= allowed:
                    yield self._read_after(undoing, gates)._replace(error=0)
                    break

    def exact(self, most_cnots: float) -> Iterator[Candidate]:
        """The sequential circuit, with its flags ignored."""
        plan, method = self._plan, Sequential()
        arguments = plan._problem, plan._promise, replace(plan._options, coupling=self._coupling)
        try:
            method.require_applicable(*arguments)
            if method.estimate(*arguments) > 2 * most_cnots:
                return
            program = method.build(*arguments)
            table, wires = table_of(program.op, program.op.wires), program.op.wires
            states, read = self.states.widened(len(wires)), wires.indices(program.output_wires)
            odds = np.array([states.after(state, table).probabilities(read) for state in range(len(states.chains))])
        except TooLargeError as error:
            self.refusal = self.refusal or error
            return
        # A reading that the plan calls inconclusive gets the answer that suits the readings near it.
        answers, listed = with_neighbours(odds.T @ self._gains).argmax(axis=1), np.array(program.readout.table)
        answers[: len(listed)] = np.where(listed < program.readout.num_outcomes, listed, answers[: len(listed)])
        confusion = self._membership.T @ odds @ (answers[:, None] == np.arange(self.rewards.shape[1]))
        placed = self._placed(table, [1.0 if wire in read else UNREAD_HARM for wire in range(len(wires))])
        found = self._candidate(table, len(wires), TableDecoder(tuple(read), answers), confusion, 0)._replace(
            placed=placed
        )
        if found.gates <= most_cnots and (placed or not self._chip):
            yield found

    def own(self) -> list[Candidate]:
        """The plan's circuit, if it is shortened already and keeps to the coupling."""
        plan, program = self._plan, self._plan._program
        if (
            (decoder := program.readout.decoder) is None
            or self._chip
            or self._coupling not in (None, plan._options.coupling)
        ):
            return []
        if isinstance(decoder, TableDecoder):
            decoder = replace(decoder, places=tuple(plan.wires.indices(plan.output_wires.subset(decoder.places))))
        table = table_of(program.op, plan.wires)
        return [Candidate(table, len(plan.wires), decoder, plan.confusion(), plan.score, plan.score_error)]

    def program(self, candidate: Candidate) -> Program:
        # A fitted circuit has its further qubits first.
        places = np.roll(np.arange(candidate.qubits), self._qubits - candidate.qubits).tolist()
        decoder = candidate.decoder
        if isinstance(decoder, TableDecoder):
            decoder = replace(decoder, places=tuple(places[each] for each in decoder.places))
        readout = Readout(2**candidate.qubits, self.rewards.shape[1], decoder=decoder)
        table = on_qubits(candidate.table, places)
        if candidate.placed is None or self._chip is None:
            return fitted_program(table, candidate.qubits, self._plan._program, readout, self._coupling)
        qubits, edges = candidate.placed.qubits, both_ways(self._chip.edges_among(candidate.placed.qubits))
        program = fitted_program(
            table, len(qubits), self._plan._program, readout, None if self._chip.joins_all else edges
        )
        return placed_program(program, self._chip.hardware, [qubits[places.index(k)] for k in range(len(qubits))])
