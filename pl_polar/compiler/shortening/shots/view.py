"""Judging a circuit on settings that no fit has seen."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.ansatz import GateCircuit
from pl_polar.circuits.costs import Costs
from pl_polar.circuits.coupling import Edges, undirected
from pl_polar.circuits.gate_table import Table, cnot_pairs
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.cones import LightCones, Window
from pl_polar.compiler.fitting.counts import OnCounts
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.graph.growth import GraphFit
from pl_polar.compiler.shortening.graph.layers import correlated_graphs
from pl_polar.compiler.shortening.shots.data import Sample, Shots
from pl_polar.compiler.shortening.shots.evidence import MOST_JUDGED_QUBITS, ShotEvidence, whole_window
from pl_polar.compiler.shortening.shots.readout import Errors, marginal, misread
from pl_polar.compiler.shortening.view import View
from pl_polar.validation.limits import MAX_CONE_QUBITS

_HELD_OUT_SHARE = 0.15
_SPLIT_SEED = 2**41  # every search and every later plan holds out the same settings
_CLEAR = 5  # standard errors
_FINAL_STEPS, _FINAL_WORK_PER_QUBIT = 50, 6e8


class HeldOutReport(NamedTuple):
    """Of the held-out settings."""

    score: float
    misfit: float
    misfit_error: float
    misfits: np.ndarray
    """By qubit."""
    flips: np.ndarray

    def figures(self) -> tuple[float, float, np.ndarray, np.ndarray]:
        """What a plan stores."""
        return self.score, self.misfit, self.misfits, self.flips


class ShotView(View):
    """A score is the share of the held-out signal that a circuit explains. ``start`` is a circuit to begin from."""

    def __init__(self, shots: Shots, start: Table | None = None) -> None:
        self.shots, self.qubits, self.start = shots, shots.qubits, start
        order = np.random.default_rng(_SPLIT_SEED).permutation(len(shots.inputs))
        held_out, fitted = map(np.sort, np.split(order, [math.ceil(_HELD_OUT_SHARE * len(order))]))
        self.held_out, self.evidence = Sample(shots, held_out), ShotEvidence(Sample(shots, fitted))

    @cached_property
    def graphs(self) -> list[Edges]:
        return correlated_graphs(*self.shots.strengths)

    @cached_property
    def _parts(self) -> list[Window]:
        """The small windows that tell where a circuit errs."""
        pairs = self.graphs[0] if self.start is None else undirected(cnot_pairs(self.start))
        lone = set(range(self.qubits)).difference(*pairs)
        return [*pairs, *((qubit,) for qubit in sorted(lone))]

    @cached_property
    def _windows(self) -> list[Window]:
        return whole_window(self.held_out) or self._parts

    @cached_property
    def _signal(self) -> Errors:
        """The errors of predicting that no reading depends on the setting."""
        errors = []
        for window in self._windows:
            everything, counts = self.shots.counts(window)[1].sum(axis=(0, 1)), self.held_out.tally(window).counts
            errors.append(Errors.of(np.broadcast_to(everything[:, None] / everything.sum(), counts.shape), counts))
        return Errors(*np.sum(errors, axis=0))

    @property
    def has_signal(self) -> bool:
        return self._signal.excess > _CLEAR * math.sqrt(2 * self._signal.variance)

    @property
    def tie(self) -> float:
        """A few angles that fit only the noise change the held-out errors by about this much."""
        return (
            (3 + self.qubits / 10) * self._signal.by_chance / self._degrees / self._signal.excess
            if self.has_signal
            else 1
        )

    @property
    def _degrees(self) -> int:
        return sum(self.held_out.columns(window) * (2 ** len(window) - 1) for window in self._windows)

    def _ideal_odds(self, circuit: GateCircuit, flips: np.ndarray) -> list[np.ndarray]:
        layout, sample = LightCones(circuit), self.held_out
        cones = {
            window: layout.cone(window, MOST_JUDGED_QUBITS if len(window) == 2 else MAX_CONE_QUBITS)
            for window in self._windows
        }
        found = {}
        for pair in (window for window, cone in cones.items() if cone is None):
            tally = sample.tally(pair)
            tallies = [tally._replace(bases=tally.bases[k : k + 1], counts=tally.counts[:, :2].copy()) for k in (0, 1)]
            first, second = OnCounts(layout, layout.cones([pair[:1], pair[1:]]), tallies, flips).ideal_odds(circuit)
            found[pair] = (first[:, :, None] * second[:, None]).reshape(tally.counts.shape)
        direct = [cone for cone in cones.values() if cone is not None]
        odds = OnCounts(layout, direct, [sample.tally(cone.window) for cone in direct], flips).ideal_odds(circuit)
        found |= {cone.window: own for cone, own in zip(direct, odds, strict=True)}
        return [found[window] for window in self._windows]

    def report(self, fit: GraphFit) -> HeldOutReport:
        flips = fit.flips
        assert flips is not None
        by_qubit, errors = np.zeros((self.qubits, 3)), []
        for window, odds in zip(self._windows, self._ideal_odds(fit.circuit, flips), strict=True):
            noisy, counts = misread(odds, flips[list(window)]), self.held_out.tally(window).counts
            errors.append(Errors.of(noisy, counts))
            for part in self._parts if len(window) > 2 else [window]:
                kept = [window.index(qubit) for qubit in part]
                by_qubit[list(part)] += Errors.of(marginal(noisy, kept), marginal(counts, kept))
        total = Errors(*np.sum(errors, axis=0))
        score = 1 - total.excess / self._signal.excess if self.has_signal else 0.0
        error = math.sqrt(2 * total.variance) / total.by_chance
        return HeldOutReport(
            float(score), float(total.found / total.by_chance), error, by_qubit[:, 0] / by_qubit[:, 1], flips
        )

    def _with_flips(self, circuit: GateCircuit) -> GraphFit:
        LightCones(circuit).cones([(qubit,) for qubit in range(self.qubits)])  # this refuses one that is too deep
        fit = self.evidence.climbed(GraphFit(circuit, np.zeros(self.qubits)), Budget(), 0)
        return self.evidence.climbed(fit, Budget(), 0)

    def fit_of(self, table: Table, costs: Costs) -> GraphFit:
        """The gates as they are, with the noise that suits them."""
        return self._with_flips(costs.form.of_table(table, self.qubits))

    def candidate(self, fit: GraphFit) -> Candidate:
        return Candidate(fit.table(), tuple(range(self.qubits)), self.report(fit).score)

    def scored(self, candidate: Candidate, must_be_lossless: bool) -> Candidate:
        return replace(candidate, score=self.report(self.fit_of(candidate.table, Costs())).score)

    def finished(self, fit: GraphFit) -> Table:
        """The circuit after a last climb, on all of the settings and on larger windows."""
        evidence = ShotEvidence(Sample(self.shots, np.arange(len(self.shots.inputs))), joins_windows=True)
        steps = min(_FINAL_STEPS, int(_FINAL_WORK_PER_QUBIT * max(self.qubits, 50) / evidence.work(fit.circuit)))
        for share in (0.4, 0.6):
            fit = evidence.climbed(fit, Budget(), round(share * steps))
        return fit.table()
