"""States and isometries that are made of CNOTs and phases after something simpler.

Stabiliser states are of this kind.
"""

from collections.abc import Iterator

import numpy as np

from pl_polar.circuits.gate_table import cnot_table
from pl_polar.compiler.synthesis.formulas.diagonals import diagonal_table
from pl_polar.compiler.synthesis.strategies.product import tensor_factors
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Part, Stage, Strategy, Synthesiser


def _parity_cnots(support: np.ndarray, qubits: int) -> list[tuple[int, int]]:
    """CNOTs that write each qubit which, on all of ``support``, is a parity of other qubits."""
    basis: list[tuple[np.ndarray, int]] = []  # reduced bit columns, each with the set of qubits that add up to it
    written: dict[int, int] = {}
    cnots: list[tuple[int, int]] = []
    for qubit in reversed(range(qubits)):  # the input qubits come first, so that they stay independent if they can
        column, sources = ((support ^ support[0]) >> (qubits - 1 - qubit) & 1).astype(bool), 0
        for reduced, members in basis:
            if column[reduced.argmax()]:
                column, sources = column ^ reduced, sources ^ members
        if column.any():
            basis.append((column, sources | 1 << qubit))
        elif sources:
            shortcuts = [sources ^ parity | 1 << other for other, parity in reversed(written.items())]
            shortest = min([*shortcuts, sources], key=int.bit_count)
            cnots += [(other, qubit) for other in range(qubits) if shortest >> other & 1]
            written[qubit] = sources
    return cnots


class Sparse(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        if target.is_unitary:
            return
        columns, qubits, everything = target.columns, target.qubits, range(target.qubits)
        support = np.flatnonzero(np.abs(columns).max(axis=1) > EXACT / np.sqrt(len(columns)))
        if len(support) <= len(columns) // 2 and (cnots := _parity_cnots(support, qubits)):
            rows = np.arange(len(columns))
            for control, changed in cnots:
                rows = rows ^ (rows >> (qubits - 1 - control) & 1) << (qubits - 1 - changed)
            yield synthesiser.assembled(target, [Part(columns[rows], everything), cnot_table(cnots)])
        elif target.count == 1 and len(support) == len(columns):
            sizes = np.abs(columns)
            if len(tensor_factors(sizes.reshape([2] * qubits))) == qubits and np.abs(columns - sizes).max() > EXACT:
                yield synthesiser.assembled(target, [Part(sizes + 0j, everything), diagonal_table(columns[:, 0])])
