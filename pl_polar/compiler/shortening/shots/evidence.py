"""Shots as the evidence for a fit on a graph."""

import math
from collections.abc import Sequence

import numpy as np

from pl_polar.circuits.ansatz import GateCircuit, Pairs
from pl_polar.circuits.costs import Costs
from pl_polar.circuits.coupling import undirected
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.cones import Cone, LightCones, Window
from pl_polar.compiler.fitting.counts import OnCounts, window_work
from pl_polar.compiler.shortening.graph.growth import Evidence, GraphFit, climbed_near
from pl_polar.compiler.shortening.savings import Savings
from pl_polar.compiler.shortening.shots.data import Sample
from pl_polar.compiler.shortening.shots.readout import Errors, misread, refitted_flips
from pl_polar.validation.limits import TooLargeError

MOST_JUDGED_QUBITS = 12
"""Of the cone of a pair that is only judged. Past that, its two qubits are taken to be independent."""
_FIRST_FLIP = 0.1  # a first climb allows for so much noise that no single count can mislead it
_WHOLE_QUBITS, _WHOLE_SHADOWED_QUBITS, _MOST_WHOLE_QUBITS = 6, 4, 10
_MOST_JOINED_QUBITS, _JOINED_WORK = 10, 3e7  # of the cone of two windows together, and for one such cone


def whole_window(sample: Sample) -> list[Window]:
    """On a few qubits the likelihood of whole bit strings is the best estimate. On many, most strings are misread."""
    shots = sample.shots
    return [tuple(range(shots.qubits))] * (
        shots.qubits <= (_WHOLE_SHADOWED_QUBITS if shots.has_shadows else _WHOLE_QUBITS)
    )


def _misfits(objective: OnCounts, ideal: Sequence[np.ndarray], flips: np.ndarray) -> list[float]:
    windows = zip(objective.cones, ideal, objective.tallies, strict=True)
    errors = (Errors.of(misread(odds, flips[list(cone.window)]), tally.counts) for cone, odds, tally in windows)
    return [error.excess / error.by_chance for error in errors]


class ShotEvidence(Evidence):
    """A qubit's misfit is its window's squared error over that of shot noise, less 1."""

    poor = 2.0

    def __init__(self, sample: Sample, joins_windows: bool = False) -> None:
        """Joined windows see more of the data, and take several times as long."""
        self.qubits, self._sample, self._joins_windows = sample.shots.qubits, sample, joins_windows
        self.settings = sample.settings
        self.floor = 3 / math.sqrt(len(sample.settings))

    def _work_of(self, cones: Sequence[Cone]) -> float:
        return sum(window_work(cone, self._sample.columns(cone.window)) for cone in cones)

    def _joined(self, layout: LightCones, cones: list[Cone]) -> list[Cone]:
        owners = {qubit: cone.window for cone in cones for qubit in cone.window}
        unions = sorted(
            {tuple(sorted({*owners[a], *owners[b]})) for a, b in layout.pairs if b in owners and owners[a] != owners[b]}
        )
        found = (layout.cone(window, _MOST_JOINED_QUBITS) for window in unions)
        joined = [cone for cone in found if cone is not None and self._work_of([cone]) <= _JOINED_WORK]
        covered = {qubit for cone in joined for qubit in cone.window}
        return [*joined, *(cone for cone in cones if not covered.issuperset(cone.window))]

    def _cones(self, layout: LightCones, near: set[int] | None) -> list[Cone]:
        cones = layout.cones(whole_window(self._sample) or layout.last_windows(), near)
        if len(cones) > 1 and self.qubits <= _MOST_WHOLE_QUBITS and not self._sample.shots.has_shadows:
            cones = min(cones, layout.cones([tuple(range(self.qubits))]), key=self._work_of)
        return self._joined(layout, cones) if self._joins_windows else cones

    def work(self, layout: GateCircuit, near: set[int] | None = None) -> float:
        try:
            return self._work_of(self._cones(LightCones(layout), near))
        except TooLargeError:
            return math.inf

    def climbed(self, start: GraphFit, budget: Budget, steps: int, near: set[int] | None = None) -> GraphFit:
        layout, settings = LightCones(start.circuit), len(self._sample.settings)
        cones = self._cones(layout, near)
        flips = np.full((self.qubits, 2), _FIRST_FLIP) if start.flips is None else start.flips
        objective = OnCounts(layout, cones, [self._sample.tally(cone.window) for cone in cones], flips)
        # In units of the log likelihood, of which the shot noise costs about a half for each angle.
        moving = list(near or range(self.qubits))
        tolerance = 0.02 * len(moving) + 2e-3 * settings * start.misfits[moving].clip(0).sum()
        circuit = climbed_near(start.circuit, objective, budget, steps, tolerance, near)
        ideal, counts = objective.ideal_odds(circuit), [tally.counts for tally in objective.tallies]
        flips = refitted_flips(flips, [cone.window for cone in cones], ideal, counts)
        misfits = objective.by_qubit(_misfits(objective, ideal, flips))
        return GraphFit(circuit, np.where(np.isnan(misfits), start.misfits, misfits), flips)

    def missed_pairs(self, fit: GraphFit, pairs: Pairs, budget: Budget) -> dict[Pair, float]:
        if fit.flips is None or fit.misfits.mean() > self.floor or whole_window(self._sample):
            return {}
        layout = LightCones(fit.circuit)
        found = (
            layout.cone(pair, MOST_JUDGED_QUBITS) for pair in sorted({*undirected(pairs)} - {*layout.last_windows()})
        )
        cones = [cone for cone in found if cone is not None]
        objective = OnCounts(layout, cones, [self._sample.tally(cone.window) for cone in cones], fit.flips)
        budget.spend(objective.work() / 4)
        misfits = zip(cones, _misfits(objective, objective.ideal_odds(fit.circuit), fit.flips), strict=True)
        least = 2 * max(self.floor, fit.misfits.mean())
        return {(cone.window[0], cone.window[1]): misfit for cone, misfit in misfits if misfit > least}

    def savings(self, fit: GraphFit, costs: Costs, budget: Budget, rng: np.random.Generator) -> Savings:
        return Savings.of_process(fit.circuit, costs)

    def free_price(self, fit: GraphFit) -> float:
        """About what the shots can resolve of one angle."""
        shots = self._sample.shots
        return 3 / (shots.amounts.sum() * len(self._sample.settings) / len(shots.inputs))
