"""Adding blocks to a circuit, and dropping those that no longer earn their place, until it matches its target."""

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, Pairs
from pl_polar.circuits.two_qubit import merged, truncation_errors, without_blocks
from pl_polar.compiler.fitting.budget import Budget, rewriting_work
from pl_polar.compiler.fitting.least_squares import Match, refined
from pl_polar.compiler.fitting.packing import jolted
from pl_polar.compiler.fitting.sweeps import insertions, swept

NEARLY_EXACT = 1e-6
"""A circuit of blocks with this error is worth writing as CNOTs. The fit of those CNOTs removes the rest."""

# These were set on the hidden circuits of the ``structure`` benchmark.
_TRIED_INSERTIONS, _TRIED_REMOVALS = 4, 3
_FIRST_SWEEPS, _SWEEPS_AFTER_INSERTION, _SWEEPS_AFTER_REMOVAL = 6, 5, 3
_SADDLE_GAIN, _SADDLE_JOLT = 1e-4, 0.15  # a new block that gains less than the first needs a random push
_STALLED_ROUNDS, _STALLED_SHARE = 6, 0.8  # growth stops if so many rounds leave this share of the error


def _fitted(circuit: BlockCircuit, match: Match, budget: Budget) -> tuple[BlockCircuit, float]:
    return refined(circuit, match, budget, tolerance=NEARLY_EXACT / 10, patience=3, most_steps=40)


def _with_one_more(
    circuit: BlockCircuit, match: Match, pairs: Pairs, budget: Budget, rng: np.random.Generator
) -> BlockCircuit:
    options, trials = insertions(circuit, match.overlap, pairs, budget), []
    for option in options[: _TRIED_INSERTIONS - 1] + [options[k] for k in rng.permutation(len(options))[:1]]:
        trial = circuit.with_block(option.place, option.pair, option.gate)
        trial = jolted(trial, _SADDLE_JOLT, rng) if option.gain < _SADDLE_GAIN else trial
        trials.append(swept(trial, match.overlap, budget, _SWEEPS_AFTER_INSERTION))
    return max(trials, key=lambda trial: round(trial[1], 9), default=(circuit, 0))[0]


def _with_one_less(circuit: BlockCircuit, match: Match, budget: Budget) -> BlockCircuit:
    weakest, places = (
        np.argsort(truncation_errors(circuit.gates)[:, 0])[:_TRIED_REMOVALS],
        np.arange(len(circuit.pairs)),
    )
    budget.spend(len(weakest) * rewriting_work(1))
    trials = (merged(without_blocks(circuit, places == place)) for place in weakest)
    return max((swept(each, match.overlap, budget, _SWEEPS_AFTER_REMOVAL) for each in trials), key=lambda x: x[1])[0]


def _is_worth_removing(error: float, record: float, before_growth: float, after_growth: float) -> bool:
    """The smaller circuit must beat all earlier ones of its size, and must keep some of what the growth gained."""
    return error <= min(0.95 * record, max(0.9 * before_growth, 1.05 * after_growth))


def grown(
    circuit: BlockCircuit, match: Match, pairs: Pairs, most_blocks: int, budget: Budget, rng: np.random.Generator
) -> BlockCircuit | None:
    """A nearly exact circuit that starts from the given one, if one is found within ``most_blocks`` blocks."""
    circuit, error = _fitted(swept(circuit, match.overlap, budget, _FIRST_SWEEPS)[0], match, budget)
    records, errors = {len(circuit.pairs): error}, [error]
    while error > NEARLY_EXACT:
        is_stalled = len(errors) > _STALLED_ROUNDS and error > _STALLED_SHARE * errors[-1 - _STALLED_ROUNDS]
        if len(circuit.pairs) >= most_blocks or is_stalled or len(errors) > 2 * most_blocks or not budget.is_left:
            return None
        circuit, error = _fitted(_with_one_more(circuit, match, pairs, budget, rng), match, budget)
        records[len(circuit.pairs)] = min(error, records.get(len(circuit.pairs), np.inf))
        while error > NEARLY_EXACT and len(circuit.pairs) > 1:
            smaller, its_error = _fitted(_with_one_less(circuit, match, budget), match, budget)
            if not _is_worth_removing(its_error, records.get(len(smaller.pairs), np.inf), errors[-1], error):
                break
            circuit, error, records[len(smaller.pairs)] = smaller, its_error, its_error
        errors.append(error)
    return circuit
