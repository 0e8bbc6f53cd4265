"""The short circuits of a measurement whose states are too large or too many for state vectors.

Each candidate reads all of its wires, and a decoder gives the answer. See docs/mathematics/wide_measurements.md.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pl_polar.circuits.coupling import Edges, routed
from pl_polar.circuits.gate_table import Table, cnot_depths, cnots_in, inverse_table, joined, layer_table, on_qubits
from pl_polar.linalg.threads import one_thread
from pl_polar.measurements.decoding import STANDARD_ERROR, Decoder, LikelihoodDecoder, TableDecoder, estimated
from pl_polar.measurements.local_bases import best_bases, starts
from pl_polar.methods.fitted import fitted_program, register_edges
from pl_polar.methods.problem import Readout
from pl_polar.methods.program import Program
from pl_polar.methods.sequential import Sequential
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.readings import Readings
from pl_polar.mps.stack import stacked
from pl_polar.mps.truncation import compressed
from pl_polar.ops.gates.unitary import table_of
from pl_polar.plans.line_scoring import truncated
from pl_polar.plans.shortening import Points
from pl_polar.shortening.goals import with_neighbours
from pl_polar.shortening.search import Limit
from pl_polar.simulation.chains import WideStates, running_chain
from pl_polar.simulation.sampling import NoisyTable, Sampler
from pl_polar.validation.limits import MAX_SIMULATED_BOND, TooLargeError

if TYPE_CHECKING:
    from pl_polar.problems.measurement_plan import MeasurementPlan

_STEERING_BOND = 8  # the search for bases steers by states that are truncated to this bond
_MOST_EXPECTED_ERRORS = 4  # an exact circuit with more errors than this in an average shot is not built
_NOISY_SHOTS, _SLOW_NOISY_SHOTS = 2**15, 2**9  # for comparing circuits under noise


class Candidate(NamedTuple):
    table: Table
    """The gates. The input is on the first qubits."""
    qubits: int
    decoder: Decoder
    """It takes the bits in the order of those qubits."""
    confusion: np.ndarray
    score: float
    error: float

    @property
    def cnots(self) -> int:
        return cnots_in(self.table)


def rising_points(candidates: list[Candidate]) -> Points:
    points: Points = []
    for each in sorted(candidates, key=lambda each: (each.cnots, -each.score)):
        if not points or each.score > points[-1][1]:
            points.append((each.cnots, each.score))
    return points


def _states_of(plan: "MeasurementPlan") -> WideStates:
    parts = plan._states("shorten").parts
    if parts.is_shallow:
        return parts.chains
    states = truncated(parts, "states", "shorten", plan.eps / 100)
    return WideStates([running_chain(compressed(each.tensors, 0, each.bond).tensors, 0) for each in states], joined([]))


class WideMeasurement:
    def __init__(self, plan: "MeasurementPlan", coupling: Edges | str | None, rng: np.random.Generator) -> None:
        plan._problem.require_simulation_allowed(plan._options, "shorten")
        plan._problem.matrix.warn_if_trained("shorten")
        self._plan, self._coupling, self._rng = plan, coupling, rng
        self._ensemble = ensemble = plan._states("shorten")
        self._states, self._qubits = _states_of(plan), len(plan.input_wires)
        self._rewards = np.eye(len(ensemble.priors)) if plan._rewards is None else plan._rewards
        self._membership = ensemble.shares[:, None] * (ensemble.state_of_part[:, None] == np.arange(len(self._rewards)))
        extra = self._rewards - self._rewards.min(axis=1, keepdims=True)
        self._gains = ensemble.weights[:, None] * extra[ensemble.state_of_part]
        self._refusal: TooLargeError | None = None

    def _candidate(self, table: Table, qubits: int, decoder: Decoder, confusion: np.ndarray, error: float) -> Candidate:
        score = float(self._ensemble.priors @ np.sum(self._rewards * confusion, axis=1))
        return Candidate(table, qubits, decoder, np.pad(confusion, [(0, 0), (0, 1)]), score, error)

    def _tensors_after(self, table: Table) -> list[list[np.ndarray]]:
        found = []
        for state in range(len(self._states.chains)):
            (chain := self._states.after(state, table)).move_centre(0)
            if (bond := max(sizes := [len(each) for each in chain.tensors])) > MAX_SIMULATED_BOND:
                raise TooEntangledError(sizes.index(bond), bond, MAX_SIMULATED_BOND)
            found.append(chain.tensors)
        return found

    def _undoings(self, most_cnots: float) -> Iterator[tuple[Table, list[list[np.ndarray]]]]:
        """No gates; then as many layers of the shared gates' inverse as are allowed. Each comes with its states."""
        table = inverse_table(self._states.shared)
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
                self._refusal = error

    def _read_after(self, undoing: Table, gates: np.ndarray) -> Candidate:
        """The circuit with these last gates. Its decoder and score come from running it on the states."""
        table = joined([undoing, layer_table(gates)])
        readings = Readings.of(stacked(self._tensors_after(table)))
        decoder, earnings = LikelihoodDecoder.of(readings, self._gains), self._ensemble.priors[:, None] * self._rewards
        return self._candidate(
            table, self._qubits, decoder, *estimated(readings, decoder, self._membership, earnings, self._rng)
        )

    def _local(self, most_cnots: float) -> Iterator[Candidate]:
        for undoing, tensors in self._undoings(most_cnots):
            steering = [
                each if max(map(len, each)) <= _STEERING_BOND else compressed(each, 0, _STEERING_BOND).tensors
                for each in tensors
            ]
            yield self._read_after(undoing, best_bases(Readings.of(stacked(steering)), self._gains, self._rng))

    def _flawless(self) -> Iterator[Candidate]:
        """Circuits that provably never mistake one class for another, as the plan then does not either."""
        plan, ensemble = self._plan, self._ensemble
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

    def _exact(self, most_cnots: float) -> Iterator[Candidate]:
        """The sequential circuit, with its flags ignored."""
        plan, method = self._plan, Sequential()
        arguments = plan._problem, plan._promise, replace(plan._options, coupling=self._coupling)
        try:
            method.require_applicable(*arguments)
            if method.estimate(*arguments) > 2 * most_cnots:
                return
            program = method.build(*arguments)
            table, wires = table_of(program.op, program.op.wires), program.op.wires
            states, read = self._states.widened(len(wires)), wires.indices(program.output_wires)
            odds = np.array([states.after(state, table).probabilities(read) for state in range(len(states.chains))])
        except TooLargeError as error:
            self._refusal = self._refusal or error
            return
        # A reading that the plan calls inconclusive gets the answer that suits the readings near it.
        answers, listed = with_neighbours(odds.T @ self._gains).argmax(axis=1), np.array(program.readout.table)
        answers[: len(listed)] = np.where(listed < program.readout.num_outcomes, listed, answers[: len(listed)])
        confusion = self._membership.T @ odds @ (answers[:, None] == np.arange(self._rewards.shape[1]))
        if cnots_in(table) <= most_cnots:
            yield self._candidate(table, len(wires), TableDecoder(tuple(read), answers), confusion, 0)

    def _own(self) -> list[Candidate]:
        """The plan's circuit, if it is shortened already and keeps to the coupling."""
        plan, program = self._plan, self._plan._program
        if (decoder := program.readout.decoder) is None or self._coupling not in (None, plan._options.coupling):
            return []
        if isinstance(decoder, TableDecoder):
            decoder = replace(decoder, places=tuple(plan.wires.indices(plan.output_wires.subset(decoder.places))))
        table = table_of(program.op, plan.wires)
        return [Candidate(table, len(plan.wires), decoder, plan.confusion(), plan.score, plan.score_error)]

    def _expected(self, candidate: Candidate, cnot_error: float) -> float:
        """The score under noise, from shots."""
        noisy = NoisyTable.depolarised(candidate.table, lambda *_: cnot_error, np.zeros((candidate.qubits, 2)))
        if not noisy.errors:
            return candidate.score
        sampler, states, earned = Sampler(noisy), self._states.widened(candidate.qubits), 0.0
        for state, weight in enumerate(self._ensemble.weights):
            shots = 1 + int(weight * (_NOISY_SHOTS if sampler.is_quick else _SLOW_NOISY_SHOTS))
            try:
                answers = candidate.decoder.outcomes(sampler.of_input(partial(states.after, state))(shots, self._rng))
            except TooEntangledError:  # then count on nothing but the shots that have no error
                survival, chance = (
                    np.prod([each.odds[0] for each in noisy.errors]),
                    self._ensemble.priors @ self._rewards.mean(axis=1),
                )
                return float(chance + survival * (candidate.score - chance))
            earned += weight * self._rewards[self._ensemble.state_of_part[state], answers].mean()
        return earned

    def _within(self, limit: Limit, met: list[Candidate]) -> Candidate | None:
        loss, most_cnots, error = limit
        most = _MOST_EXPECTED_ERRORS / error if error else np.inf if most_cnots is None else most_cnots
        plan, ceiling = self._plan, self._ensemble.priors @ self._rewards.max(axis=1)
        least = ceiling - 1e-6 * np.ptp(self._rewards) if loss is None else plan.score - loss
        met += [each for each in self._own() if each.cnots <= most]
        for family in (self._local, self._exact):
            for candidate in family(most):
                met.append(candidate)
                if candidate.score >= least - 1e-12 and (not error or not candidate.cnots):
                    return min((each for each in met if each.score >= least - 1e-12), key=lambda each: each.cnots)
        if loss is not None:
            return min((each for each in met if each.score >= least - 1e-12), key=lambda each: each.cnots, default=None)
        best, value = None, -np.inf
        for each in sorted(met, key=lambda each: each.cnots):
            margin = 0 if best is None else 2 * min(STANDARD_ERROR, np.hypot(best.error, each.error))
            if each.score > value + margin and (own := self._expected(each, error or 0)) > value + margin:
                best, value = each, own
        return best

    def run(self, limit: Limit) -> tuple[Candidate | None, list[Candidate]]:
        """The chosen circuit, if any meets the limit; and all circuits that were weighed."""
        with one_thread():
            if limit != Limit():
                chosen = self._within(limit, met := list[Candidate]())
            elif not self._plan._program.action.is_polar:
                chosen = next(iter(met := self._own()), None)
            else:
                met = list(self._flawless())
                met += self._exact(min((each.cnots - 1 for each in met), default=np.inf))
                chosen = min(met, key=lambda each: each.cnots, default=None)
        if not met:
            why = f": {str(self._refusal).split('. ')[0]}" if self._refusal else ""
            raise TooLargeError(
                f"shorten found no circuit for these states within its limit{why}. Pass max_cnots, with room for the "
                "CNOTs that all of the states' circuits end with, or use less entangled states."
            )
        return chosen, met

    def program(self, candidate: Candidate) -> Program:
        # A fitted circuit has its further qubits first.
        places = np.roll(np.arange(candidate.qubits), self._qubits - candidate.qubits).tolist()
        decoder = candidate.decoder
        if isinstance(decoder, TableDecoder):
            decoder = replace(decoder, places=tuple(places[each] for each in decoder.places))
        readout = Readout(2**candidate.qubits, self._rewards.shape[1], decoder=decoder)
        table = on_qubits(candidate.table, places)
        return fitted_program(table, candidate.qubits, self._plan._program, readout, self._coupling)
