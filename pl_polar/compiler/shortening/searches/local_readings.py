"""Measurements that undo some of the gates which all states end with, and then turn each qubit by itself."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pl_polar.circuits.gate_table import Table, chosen_rows, cnot_depths, cnots_in, inverse_table, joined, layer_table
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.readings.local_bases import best_bases, starting_value, starts
from pl_polar.compiler.shortening.readings.view import ReadingView
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.readings import ReadingOdds
from pl_polar.mps.stack import Stack, bond_of, stacked
from pl_polar.mps.truncation import compressed

# The best bases for perfect readings can depend on qubits that almost never read 1, and then fail on a real device.
_USUAL_MISREADING = 0.01
_STEERING_BOND = 8  # the search for bases steers by states that are truncated to this bond
_PARTS = 6  # the shared gates may be undone in so many steps


def _states_after(job: Shortening, view: ReadingView, undoing: Table, bond: int) -> Stack | None:
    try:
        states = view.tensors_after(undoing)
    except TooEntangledError as refusal:
        job.refusals.append(refusal)
        return None
    return stacked([each if max(map(len, each)) <= bond else compressed(each, 0, bond).tensors for each in states])


class LocalReadings(Search):
    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        if (view := job.task.readings) is None or job.task.core is not None:
            return
        undoing = job.target.routed(inverse_table(view.states.shared), view.qubits)
        for table in [joined([]), *[undoing] * bool(cnots_in(undoing))]:
            if job.could_win(job.target.count(table, view.qubits)):
                yield from (self._flawless if job.must_be_lossless else self._fitted)(job, view, table)
        if not job.limit.seeks_fewest_gates:
            yield from self._partly_undone(job, view, undoing)

    def _partly_undone(self, job: Shortening, view: ReadingView, undoing: Table) -> Iterator[Candidate]:
        """A fit is costly, so it is made only where its starts do better than those of the other depths."""
        depths, best = cnot_depths(undoing), -math.inf
        steps = sorted({0, *(math.ceil(depths.max(initial=0) * part / _PARTS) for part in range(1, _PARTS + 1))})
        tables = [chosen_rows(undoing, depths <= depth) for depth in steps]
        tables = [each for each in tables if job.could_win(job.target.count(each, view.qubits))]
        partly = [each for each in tables if 0 < cnots_in(each) < cnots_in(undoing)]
        for table in (
            [*(each for each in tables if cnots_in(each) in (0, cnots_in(undoing))), *partly] if partly else ()
        ):
            if (sites := _states_after(job, view, table, _STEERING_BOND)) is not None:
                value = starting_value(ReadingOdds.of(sites), view.gains, job.fresh_rng())
                if value > best and 0 < cnots_in(table) < cnots_in(undoing):
                    yield from self._fitted(job, view, table)
                best = max(best, value)

    def _flawless(self, job: Shortening, view: ReadingView, undoing: Table) -> Iterator[Candidate]:
        """A circuit that provably never mistakes one class for another, as the plan then does not either."""
        if not view.flawless or (sites := _states_after(job, view, undoing, 2**30)) is None:
            return
        readings, differ = ReadingOdds.of(sites), view.class_of_state[:, None] != view.class_of_state
        for gates in starts(readings, view.gains):
            if readings.turned(gates).confusability()[differ].sum() <= view.flawless:
                found = view.scored(Candidate(joined([undoing, layer_table(gates)]), tuple(range(view.qubits))))
                yield replace(found, is_lossless=True, score_error=0)
                return

    def _fitted(self, job: Shortening, view: ReadingView, undoing: Table) -> Iterator[Candidate]:
        """On a chip the bases depend on the readout errors, so the circuit is placed before it is fitted."""
        target, placed, rng = job.target, None, job.fresh_rng()
        if (steering := _states_after(job, view, undoing, _STEERING_BOND)) is None:
            return
        misread = np.full((view.qubits, 2), _USUAL_MISREADING) if target.costs.gate_error else None
        if target.chip is not None:
            # Product states without gates need no path, even to be prepared.
            is_product = not cnots_in(view.states.shared) and bond_of(view.states.stack()) == 1
            if (placed := target.placed(undoing, [1.0] * view.qubits, prefers_path=not is_product)) is None:
                job.refusals.append(target.chip.lack_of_path(view.qubits))
                return
            misread = placed.misread
        # A bound on the loss may be met only by bases that ignore the readout errors.
        is_strict = job.limit.seeks_fewest_gates and misread is not None and misread.any()
        gates = None
        for errors in [misread, None] if is_strict else [misread]:
            # For entangled states, the gradient leaves out readout errors.
            if gates is None or bond_of(steering) == 1:
                gates = best_bases(
                    ReadingOdds.of(steering, errors if bond_of(steering) == 1 else None), view.gains, rng
                )
            table = joined([undoing, layer_table(gates)])
            known_errors = errors if placed or bond_of(steering) == 1 else None
            found = view.scored(Candidate(table, tuple(range(view.qubits))), misread=known_errors)
            if placed is not None:
                found = replace(found, placed=replace(placed, table=table), gates=len(placed.pairs))
                found = replace(found, expected=view.expected(found, target))
            yield found
