"""Unitaries that keep some parities of the qubits, as those do that mix only a few basis states.

CNOTs on both sides write each such parity on a qubit of its own, which then only controls the other qubits.
"""

from collections.abc import Iterator

import numpy as np

from pl_polar.circuits.gate_table import cnot_table
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Part, Stage, Strategy, Synthesiser


def _reduced_basis(flips: np.ndarray) -> dict[int, int]:
    """A basis for the XORs of these masks, by the highest bit of each. That bit occurs in no other mask."""
    basis: dict[int, int] = {}
    while (flips := flips[flips > 0]).size:
        pivot = (mask := int(flips.min())).bit_length() - 1
        flips = np.where(flips >> pivot & 1, flips ^ mask, flips)
        basis = {bit: other ^ mask if other >> pivot & 1 else other for bit, other in basis.items()} | {pivot: mask}
    return basis


class KeptParities(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        if not target.is_unitary or np.count_nonzero(np.abs(target.columns[0]) > EXACT) > target.count // 2:
            return
        qubits = target.qubits
        basis = _reduced_basis(
            np.unique(np.bitwise_xor(*np.nonzero(np.abs(target.columns) > EXACT / target.count**0.5)))
        )
        links = [
            (pivot, bit) for pivot, mask in basis.items() for bit in range(qubits) if bit != pivot and mask >> bit & 1
        ]
        if links:
            rows = np.arange(target.count)
            for control, changed in links:
                rows = rows ^ (rows >> control & 1) << changed
            cnots = cnot_table([(qubits - 1 - control, qubits - 1 - changed) for control, changed in links])
            rest = Part(target.columns[np.ix_(rows, rows)], range(qubits))
            yield synthesiser.assembled(target, [cnots, rest, cnots])
