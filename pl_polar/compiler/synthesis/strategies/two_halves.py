"""A state by its Schmidt decomposition: the weights on one half, CNOTs that copy them, and an isometry on each half.

The halves of a state that is too large for a numerical fit may be small enough for one.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from pl_polar.circuits.gate_table import cnot_table
from pl_polar.compiler.synthesis.strategies.product import is_linked
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Part, Stage, Step, Strategy, Synthesiser

_FEWEST_QUBITS, _MOST_QUBITS = 5, 16
_SPLITS_WORK = 2**27  # for finding the ranks; enough for every split of 12 qubits


def _across(target: MatrixTarget, half: tuple[int, ...]) -> np.ndarray:
    tensor = target.columns.reshape([2] * target.qubits)
    return np.moveaxis(tensor, half, range(len(half))).reshape(2 ** len(half), -1)


def _lowest_rank_half(target: MatrixTarget) -> tuple[int, ...] | None:
    qubits, size = target.qubits, target.qubits // 2
    halves = (half for half in itertools.combinations(range(qubits), size) if qubits % 2 or not half[0])
    linked = (
        half
        for half in itertools.islice(halves, max(1, _SPLITS_WORK >> qubits + size))
        if is_linked(half, target) and is_linked([qubit for qubit in range(qubits) if qubit not in half], target)
    )

    def rank(half: tuple[int, ...]) -> int:
        matrix = _across(target, half)
        return int(np.count_nonzero(np.linalg.eigvalsh(matrix @ matrix.conj().T) > 1e-14))

    return min(linked, key=rank, default=None)


class TwoHalves(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        if target.count > 1 or not _FEWEST_QUBITS <= target.qubits <= _MOST_QUBITS:
            return
        if (first := _lowest_rank_half(target)) is None:
            return
        left, weights, right = np.linalg.svd(_across(target, first), full_matrices=False)
        if (rank := int(np.count_nonzero(weights > EXACT / 10))) == 1:
            return
        second, bond = [qubit for qubit in range(target.qubits) if qubit not in first], (rank - 1).bit_length()
        weights[rank:] = 0
        steps: list[Step] = [
            Part(weights[: 2**bond, None] + 0j, first[-bond:]),
            cnot_table(list(zip(first[-bond:], second[-bond:], strict=True))),
            Part(left[:, :rank], first),
            Part(right[:rank].T, second),
        ]
        yield synthesiser.assembled(target, steps)
