"""Putting the most promising candidates on a chip's best qubits, and judging them by the chip's own errors."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.gate_table import cnot_pairs
from pl_polar.compiler.chips.native import Placed
from pl_polar.compiler.chips.placing import Chip, Demand
from pl_polar.compiler.chips.waiting import layers_waited
from pl_polar.compiler.fitting.packing import jolted
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.compiler.shortening.vectors.judges import Judge, Verdict
from pl_polar.compiler.shortening.vectors.view import VectorView, decoder_of, of_register, on_register

_FINALISTS, _PLACES_EACH, _WIDE_FINALISTS = 8, 2, 4
_DROPPING_SHARE, _MOVING_SHARE, _JOLT = 0.8, 0.5, 0.1


def _hope(job: Shortening, candidate: Candidate) -> float:
    """The score to expect on typical qubits."""
    assert job.target.chip is not None
    layers = layers_waited(cnot_pairs(candidate.table), candidate.qubits, job.task.fresh(candidate.qubits))
    return job.task.view.cautious_score(
        candidate.expected, math.exp(-job.target.chip.typical_waiting_error * sum(layers))
    )


class Placing(Search):
    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        if job.target.chip is None:
            return
        allowed = list(filter(job.limit.is_met_by, job.candidates))
        if job.limit.seeks_fewest_gates:
            allowed = [each for each in allowed if job.leader is not None and each.gates == job.leader.gates]
        waiting = sorted((each for each in allowed if each.placed is None), key=lambda each: -_hope(job, each))
        if job.task.vectors is not None:
            yield from _Trials(job, job.task.vectors, job.target.chip).candidates(waiting)
            return
        for candidate in waiting[:_WIDE_FINALISTS]:
            if job.winner is None or candidate.score > job.winner.expected:
                placed = job.target.placed(
                    candidate.table, job.task.view.reading_harms(candidate), True, job.task.fresh(candidate.qubits)
                )
                if placed is not None:
                    candidate = replace(candidate, placed=placed)
                    yield replace(candidate, expected=job.task.view.expected(candidate, job.target))


class _Trial(NamedTuple):
    """A small circuit on a chip. The judge's circuit and ``placed`` are on the register."""

    judge: Judge
    placed: Placed
    register: tuple[int, ...]


def _merit(judged: tuple[Verdict, _Trial]) -> float:
    return judged[0].expected - 1e-9 * len(judged[1].placed.pairs)


class _Trials:
    def __init__(self, job: Shortening, view: VectorView, chip: Chip) -> None:
        self._job, self._view, self._chip, self._rng = job, view, chip, job.fresh_rng()

    def _placings(self, circuit: CnotCircuit, register: tuple[int, ...], count: int) -> Iterator[_Trial]:
        judge, table = self._view.judge(self._view.goal_on(register), circuit), circuit.table()
        fresh = tuple(map(register.index, self._job.task.fresh(len(register))))
        waits = layers_waited(circuit.pairs, len(register), fresh)
        demand = Demand(Counter((min(pair), max(pair)) for pair in circuit.pairs), judge.harms().tolist(), waits)
        for qubits in self._chip.places(demand, count):
            yield _Trial(judge, Placed(table, self._chip.hardware, tuple(qubits), fresh), register)

    def _with_circuit(self, trial: _Trial, circuit: CnotCircuit) -> _Trial:
        judge = self._view.judge(trial.judge.goal, circuit)
        return trial._replace(judge=judge, placed=replace(trial.placed, table=circuit.table()))

    def _verdicts(self, trial: _Trial, is_worth_judging: bool = True) -> list[tuple[Verdict, _Trial]]:
        """Those of the trial and of its refitted circuits. A rough start is not worth judging itself."""
        versions = [trial] * is_worth_judging
        for circuit in trial.judge.refits(trial.placed):
            moved = self._placings(circuit, trial.register, 1)
            versions += [
                self._with_circuit(trial, circuit),
                *(each for each in moved if each.placed.qubits != trial.placed.qubits),
            ]
        return [(verdict, each) for each in versions for verdict in each.judge.verdicts(each.placed)]

    def _varied(self, circuit: CnotCircuit) -> CnotCircuit:
        """The circuit without one of its gates, perhaps with a gate in a new place, and with all angles jolted."""
        rng, count = self._rng, len(circuit.pairs)
        drops = count >= self._job.limit.most_gates or rng.random() < _DROPPING_SHARE
        varied = circuit.without(int(rng.integers(count))) if drops else circuit
        if not drops or rng.random() < _MOVING_SHARE:
            varied = varied.with_gate(int(rng.integers(len(varied.pairs) + 1)), circuit.pairs[rng.integers(count)])
        return jolted(varied, _JOLT, rng)

    def _candidate(self, verdict: Verdict, trial: _Trial) -> Candidate:
        found, unit = of_register(trial.judge.circuit, trial.register), self._view.unit
        qubits = tuple(trial.placed.qubits[trial.register.index(qubit)] for qubit in range(found.qubits))
        placed = Placed(found.table, self._chip.hardware, qubits, self._job.task.fresh(found.qubits))
        found = replace(found, score=unit * verdict.score, decoder=decoder_of(verdict.outcomes), placed=placed)
        return replace(found, gates=len(trial.placed.pairs), expected=unit * verdict.expected)

    def candidates(self, waiting: list[Candidate]) -> Iterator[Candidate]:
        form = self._job.target.costs.form
        trials = [
            own for each in waiting for own in self._placings(on_register(each, form), each.outputs, _PLACES_EACH)
        ]
        trials.sort(key=lambda trial: -trial.judge.guess(trial.placed))
        judged = [each for trial in trials[: _FINALISTS * _PLACES_EACH] for each in self._verdicts(trial)]
        yield from (self._candidate(*each) for each in judged)
        if not judged or self._job.limit.seeks_fewest_gates or self._job.task.core is not None:
            return
        # The fits knew one error for all qubits. This walk judges each small change by the chip's own errors.
        best = max(judged, key=_merit)
        for _ in range(best[1].judge.affordable_trials):
            if (circuit := best[1].judge.circuit).pairs:
                start = self._with_circuit(best[1], self._varied(circuit))
                best = max([best, *self._verdicts(start, is_worth_judging=False)], key=_merit)
        yield self._candidate(*best)
