"""The task of a measurement whose states are too large or too many for state vectors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pl_polar.circuits.gate_table import cnots_in, joined
from pl_polar.compiler.shortening.candidate import Candidate, KnownCircuit
from pl_polar.compiler.shortening.readings.view import ReadingView
from pl_polar.compiler.shortening.vectors.goals import with_neighbours
from pl_polar.methods.sequential import Sequential
from pl_polar.mps.decoding import TableDecoder
from pl_polar.mps.truncation import compressed
from pl_polar.mps.wide_states import WideStates, running_chain
from pl_polar.ops.gates.unitary import table_of
from pl_polar.plans.line_scoring import truncated
from pl_polar.plans.matrix_plan import MatrixPlan
from pl_polar.problems.ensemble import Ensemble
from pl_polar.validation.limits import TooLargeError


def reading_view(plan: MatrixPlan, ensemble: Ensemble, rewards: np.ndarray, is_flawless: bool) -> ReadingView:
    """``is_flawless`` says that the plan never guesses wrong, and that a short circuit must not either."""
    parts, allowed = ensemble.parts, 0.0
    if parts.is_shallow:
        states = parts.chains
    else:
        found = truncated(parts, "states", "shorten", plan.eps / 100)
        states = WideStates([running_chain(compressed(each, 0, 2**30).tensors, 0) for each, _ in found], joined([]))
    if is_flawless:  # an input in the span may have large coefficients if the states are nearly dependent
        values = np.linalg.svd(parts.overlap_rows("shorten"), compute_uv=False)
        allowed = plan.eps * values[values > 1e-10].min() ** 2 * np.sqrt(ensemble.weights.min()) / (4 * len(parts))
    membership = ensemble.shares[:, None] * (ensemble.state_of_part[:, None] == np.arange(len(rewards)))
    return ReadingView(states, membership, ensemble.priors, rewards, allowed)


def _sequential_circuit(plan: MatrixPlan, view: ReadingView) -> KnownCircuit:
    """The exact circuit, with its flags ignored."""
    method, arguments = Sequential(), (plan._problem, plan._promise, plan._options)

    def build() -> Candidate:
        try:
            method.require_applicable(*arguments)
        except TooLargeError as refusal:
            raise TooLargeError(
                f"shorten found no circuit for these states within its limit: {str(refusal).split('. ')[0]}. Pass "
                "max_cnots, with room for the CNOTs that all of their circuits end with, or use less entangled states."
            ) from None
        program = method.build(*arguments)
        table, wires = table_of(program.op, program.op.wires), program.op.wires
        read, listed = wires.indices(program.output_wires), np.array(program.readout.table)
        odds = view.odds(table, len(wires), read)
        # A reading that the plan calls inconclusive gets the answer that suits the readings near it.
        answers = with_neighbours(odds.T @ view.gains).argmax(axis=1)
        answers[: len(listed)] = np.where(listed < program.readout.num_outcomes, listed, answers[: len(listed)])
        decoder = TableDecoder(tuple(read), answers)
        found = Candidate(table, tuple(range(len(wires))), is_lossless=plan._program.action.is_polar, decoder=decoder)
        return view.with_confusion(found, view.confusion_of(odds, decoder))

    try:
        method.require_applicable(*arguments)
    except TooLargeError:
        return KnownCircuit(0, build, is_exact=False)
    return KnownCircuit(method.estimate(*arguments), build)


def wide_known_circuits(
    plan: MatrixPlan, view: ReadingView, confusion: Callable[[], np.ndarray], score_error: float
) -> list[KnownCircuit]:
    """The exact circuit and, if the plan is shortened already, its own."""
    known, decoder = [_sequential_circuit(plan, view)], plan._program.readout.decoder
    if decoder is None:
        return known
    if isinstance(decoder, TableDecoder):
        decoder = replace(decoder, places=tuple(plan.wires.indices(plan.output_wires.subset(decoder.places))))
    own = Candidate(
        table_of(plan._program.op, plan.wires), tuple(range(len(plan.wires))), is_lossless=True, decoder=decoder
    )
    own = view.with_confusion(own, confusion()[:, :-1], score_error)
    return [*known, KnownCircuit(cnots_in(own.table), lambda: own, is_exact=False)]
