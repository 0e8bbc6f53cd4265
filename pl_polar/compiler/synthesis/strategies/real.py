"""Real matrices on three qubits. Those of determinant 1 take 11 CNOTs, where a complex matrix takes 14."""

import itertools
from collections.abc import Iterator

import numpy as np

from pl_polar.circuits.coupling import both_ways
from pl_polar.compiler.synthesis.strategies.generic_fit import cnot_bound, first_fit
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Stage, Strategy, Synthesiser

_CNOTS = 11
_ATTEMPTS = 100  # about one random start in twelve succeeds, and each takes a few milliseconds


class Real(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        if target.qubits != 3 or cnot_bound(3, target.count) <= _CNOTS or not synthesiser.may_fit:
            return
        largest = target.columns.flat[np.abs(target.columns).argmax()]
        columns = target.columns * abs(largest) / largest
        # With a column to spare, the determinant can be chosen.
        if np.abs(columns.imag).max() > EXACT or (target.is_unitary and np.linalg.det(columns.real) < 0):
            return
        edges = both_ways(target.edges or [(0, 1), (1, 2)])
        a, b, c = next(path for path in itertools.permutations(range(3)) if {path[:2], path[1:]} <= set(edges))
        layout = ([(b, c), (a, b)] * _CNOTS)[:_CNOTS]
        yield Offer(_CNOTS, lambda _: first_fit(target, [layout] * _ATTEMPTS, synthesiser))
