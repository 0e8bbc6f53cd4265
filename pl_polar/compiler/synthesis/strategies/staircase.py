"""States and isometries with little entanglement, in which a few qubits span so little that one of them can be freed.

The rest is synthesised in its turn, so a matrix product state becomes a staircase of small isometries.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from pl_polar.compiler.synthesis.strategies.product import is_linked
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Part, Stage, Strategy, Synthesiser
from pl_polar.linalg.arrays import dagger

_WIDEST_STEP, _MOST_GROUPS = 5, 120


def _groups(target: MatrixTarget) -> Iterator[tuple[int, ...]]:
    """Sets of qubits, the smallest first. The first qubit of each starts in 0, and is the one to be freed."""
    qubits, spare = target.qubits, target.qubits - target.input_qubits
    for size in range(2, min(_WIDEST_STEP, qubits - 1) + 1):
        groups = (group for group in itertools.combinations(range(qubits), size) if group[0] < spare)
        yield from (group for group in itertools.islice(groups, _MOST_GROUPS) if is_linked(group, target))


class Staircase(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        tensor = target.columns.reshape(*[2] * target.qubits, target.count)
        for group in _groups(target):
            size, half = len(group), 2 ** (len(group) - 1)
            if tensor.size >> size <= half:  # even a random matrix spans no more than that
                return
            rows = np.moveaxis(tensor, group, range(size)).reshape(2 * half, -1)
            if np.linalg.eigvalsh(rows @ dagger(rows))[half - 1] > 1e-13 * target.count:
                continue
            basis, values, _ = np.linalg.svd(rows, full_matrices=False)
            if values[half] <= EXACT:
                rank = int(np.count_nonzero(values > EXACT))
                rest = np.zeros((half, rows.shape[1]), dtype=complex)
                rest[:rank] = dagger(basis[:, :rank]) @ rows
                others = [qubit for qubit in range(target.qubits) if qubit != group[0]]
                places = [others.index(qubit) for qubit in group[1:]]
                columns = np.moveaxis(rest.reshape(tensor.shape[1:]), range(size - 1), places).reshape(-1, target.count)
                yield synthesiser.assembled(target, [Part(columns, others), Part(basis[:, :rank], group)])
                return
