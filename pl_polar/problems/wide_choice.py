"""Which of a wide measurement's short circuits meets the limit best."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pl_polar.chips.hardware import Hardware
from pl_polar.chips.placing import Chip
from pl_polar.linalg.threads import one_thread
from pl_polar.measurements.decoding import STANDARD_ERROR
from pl_polar.mps.chain import TooEntangledError
from pl_polar.plans.searches import Coupling, Shortened, rising_points
from pl_polar.problems.wide_measurement import Candidate, WideMeasurement
from pl_polar.shortening.search import Limit
from pl_polar.simulation.noisy_table import NoisyTable
from pl_polar.simulation.sampling import Sampler
from pl_polar.validation.limits import TooLargeError

if TYPE_CHECKING:
    from pl_polar.problems.measurement_plan import MeasurementPlan

_MOST_EXPECTED_ERRORS = 4  # an exact circuit with more errors than this in an average shot is not built
_NOISY_SHOTS, _FEWEST_NOISY_SHOTS = 2**16, 2**10  # the second is for circuits that are costly to sample or to decode
_DECODING_WORK = 5e9
_SPARE_WIRES = 8  # the exact circuit may need a few wires more than the input has
_ROUNDING = 1e-10  # of an exact circuit's score


class _Choice:
    def __init__(self, plan: "MeasurementPlan", maker: WideMeasurement, limit: Limit, rng: np.random.Generator) -> None:
        self._plan, self._maker, self._limit, self._rng = plan, maker, limit, rng
        self.met: list[Candidate] = []

    def expected(self, candidate: Candidate) -> float:
        """The score under noise, from shots."""
        ensemble, rewards = self._maker.ensemble, self._maker.rewards
        noisy = NoisyTable.depolarised(candidate.table, self._limit.cnot_error or 0, candidate.qubits)
        noisy = noisy if candidate.placed is None else NoisyTable.of_placed(candidate.placed)
        if not noisy.errors and not noisy.misread.any():
            return candidate.score
        sampler, states, earned = Sampler(noisy), self._maker.states.widened(candidate.qubits), 0.0
        total = np.clip(sampler.is_quick * _DECODING_WORK / candidate.decoder.work, _FEWEST_NOISY_SHOTS, _NOISY_SHOTS)
        for state, weight in enumerate(ensemble.weights):
            try:
                bits = sampler.of_input(partial(states.after, state))(1 + int(weight * total), self._rng)
            except TooEntangledError:  # then count on nothing but the shots that have no error
                survival = np.prod([each.odds[0] for each in noisy.errors]) * np.prod(1 - noisy.misread.mean(axis=1))
                chance = ensemble.priors @ rewards.mean(axis=1)
                return float(chance + survival * (candidate.score - chance))
            earned += weight * rewards[ensemble.state_of_part[state], candidate.decoder.outcomes(bits)].mean()
        return float(earned)

    def without_loss(self) -> Candidate | None:
        if not self._plan._program.action.is_polar:
            self.met += self._maker.own()
        else:
            self.met += self._maker.flawless()
            self.met += self._maker.exact(min((each.gates - 1 for each in self.met), default=np.inf))
        return min(self.met, key=lambda each: each.gates, default=None)

    def fewest_gates(self, loss: float) -> Candidate | None:
        def meets(candidate: Candidate) -> bool:
            return candidate.score >= self._plan.score - loss - _ROUNDING

        self.met += self._maker.own()
        for family in (self._maker.local(np.inf, True), self._maker.exact(np.inf)):
            for candidate in family:
                self.met.append(candidate)
                if meets(candidate):
                    return min(filter(meets, self.met), key=lambda each: each.gates)
        return min(filter(meets, self.met), key=lambda each: each.gates, default=None)

    def best_score(self, most: float, most_exact: float) -> Candidate | None:
        rewards = self._maker.rewards
        perfect = self._maker.ensemble.priors @ rewards.max(axis=1) - 1e-6 * np.ptp(rewards)
        best, value = None, -np.inf
        local = self._maker.local(most, False, bool(self._limit.cnot_error))
        for family in (local, self._maker.own(), self._maker.exact(min(most, most_exact))):
            for each in (each for each in family if each.gates <= most):
                self.met.append(each)
                # More gates must gain more than the estimates' errors could explain.
                is_longer = best is not None and each.gates > best.gates
                margin = 2 * min(STANDARD_ERROR, np.hypot(best.error, each.error)) if best and is_longer else 0
                if each.score > value + margin and (own := self.expected(each)) > value + margin:
                    best, value = each, own
                if value >= perfect:
                    return best
        return best


def shortened_measurement(
    plan: "MeasurementPlan", limit: Limit, coupling: Coupling, device: Hardware | None, rng: np.random.Generator
) -> Shortened:
    chip, error = None, limit.cnot_error
    if device is not None:
        (chip := Chip(device, len(plan.input_wires) + _SPARE_WIRES)).require_room(len(plan.input_wires))
        error = float(np.median([device._error_of(pair) for pair in chip.edges] or [0]))
    choice = _Choice(plan, maker := WideMeasurement(plan, coupling, chip, rng), limit, rng)
    with one_thread():
        if limit.least_score is not None:
            chosen = choice.fewest_gates(limit.least_score)
        elif limit.is_lossless and device is None:
            chosen = choice.without_loss()
        else:
            most = np.inf if limit.max_cnots is None else limit.max_cnots
            chosen = choice.best_score(most, _MOST_EXPECTED_ERRORS / error if error else np.inf)
        expected = choice.expected(chosen) if chosen and device else None
    if not choice.met:
        why = f": {str(maker.refusal).split('. ')[0]}" if maker.refusal else ""
        raise TooLargeError(
            f"shorten found no circuit for these states within its limit{why}. Pass max_cnots, with room for the CNOTs "
            "that all of the states' circuits end with, or use less entangled states."
        )
    points = rising_points([(each.gates, each.score) for each in choice.met])
    if chosen is None:
        return Shortened(None, points)
    short = replace(plan, _program=maker.program(chosen), _confusion=chosen.confusion, _score_error=chosen.error)
    return Shortened(short._refreshed(plan), points, None, expected)
