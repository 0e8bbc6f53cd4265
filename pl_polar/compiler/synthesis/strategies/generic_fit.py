"""Any small isometry in about as few CNOTs as its number of angles allows, by a fit from a random start."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pl_polar.circuits.ansatz import Pairs
from pl_polar.circuits.gate_table import Table, cnots_in
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.layouts import allowed_pairs, brick_wall, random_cnots
from pl_polar.compiler.fitting.least_squares import Match, refined
from pl_polar.compiler.synthesis.strategies.formula import analytic_cnots
from pl_polar.compiler.synthesis.strategy import MatrixTarget, Offer, Stage, Strategy, Synthesiser

MAX_FITTED_BOUND = 520
_MAX_FITTED_QUBITS = 8
_RETRIES = 10
_TOLERANCE = 2e-12
_PATIENCE, _MOST_STEPS = 12, 150  # a fit at the bound itself can take 100 steps
_SMALL_BOUND = 30  # at the bound itself a fit is slow and often fails, which only circuits up to this size can afford
_TRIES_AT_THE_BOUND = 8
_SPARE_SHARE = 1.03  # with this many CNOTs per CNOT of the bound, a fit takes about 20 steps


def cnot_bound(qubits: int, count: int) -> int:
    """The fewest CNOTs whose gates have as many angles as ``count`` columns do (Iten et al., arXiv:1501.06911)."""
    return max(0, math.ceil((2 * count * 2**qubits - count**2 - 2 * qubits - (count - 1).bit_length() - 1) / 4))


def _budgets(qubits: int, count: int) -> list[int]:
    """The CNOTs of each attempt at a fit."""
    bound = cnot_bound(qubits, count)
    if bound > MAX_FITTED_BOUND or not 1 < qubits <= _MAX_FITTED_QUBITS:
        return []
    first, tries = (bound, _TRIES_AT_THE_BOUND) if bound <= _SMALL_BOUND else (math.ceil(_SPARE_SHARE * bound), 1)
    return [first + more * max(1, bound // 40) for more in range(_RETRIES) for _ in range(tries)]


def first_fit(target: MatrixTarget, layouts: Iterable[Pairs], synthesiser: Synthesiser) -> Table | None:
    """The gates on the first of the layouts that a descent fits."""
    rng, match, unlimited = np.random.default_rng(0), Match(np.eye(*target.columns.shape), target.columns), Budget()
    unlimited.on_spending = synthesiser.budget.on_spending
    for pairs in layouts:
        start = random_cnots(target.qubits, pairs, rng)
        circuit, error = refined(
            start, match, unlimited, tolerance=_TOLERANCE, patience=_PATIENCE, most_steps=_MOST_STEPS
        )
        if error <= _TOLERANCE:
            return circuit.table()
    return None


class GenericFit(Strategy):
    stage = Stage.GENERIC

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        if not synthesiser.may_fit or not (budgets := _budgets(target.qubits, target.count)):
            return

        def build(best: Table | None) -> Table | None:
            limit = math.inf if best is None else cnots_in(best)
            if target.edges is None or target.qubits == 2:
                limit = min(limit, analytic_cnots(target.qubits, target.count))
            pairs = allowed_pairs(target.edges, target.qubits)[::-1]  # the input is on the last qubits
            layouts = (brick_wall(pairs, budget) for budget in budgets if budget < limit)
            return first_fit(target, layouts, synthesiser)

        yield Offer(budgets[0], build)
