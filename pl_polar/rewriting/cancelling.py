"""Removing gates that undo their neighbours, in one pass, so that no search is spent on them."""

from dataclasses import dataclass, field

import numpy as np

from pl_polar.circuits.factorisations import tensor_factors
from pl_polar.circuits.gate_table import CNOT, PHASE, Table, joined, layer_table, on_qubits, one_qubit_matrices

_ROUNDING = 1e-14
_CNOT_ROWS = {True: [0, 1, 3, 2], False: [0, 3, 2, 1]}  # by whether the control is the block's first qubit


@dataclass
class _Gates:
    """Gates on one qubit or on one pair, and their product."""

    matrix: np.ndarray
    rows: list[np.ndarray] = field(default_factory=list)


@dataclass(eq=False)
class _Block:
    pair: tuple[int, int]
    before: list[_Gates]
    """The one-qubit gates between each qubit's earlier block and this block."""
    inside: _Gates


def without_inverse_neighbours(table: Table, qubits: int) -> Table:
    """The same unitary. A block of gates on one pair vanishes if it does not entangle, and uncovers earlier ones."""
    waiting = [_Gates(np.eye(2)) for _ in range(qubits)]
    stacks, blocks = [list[_Block]() for _ in range(qubits)], dict[_Block, None]()
    for row, turn in zip(table, one_qubit_matrices(table), strict=True):
        kind, a, b = map(int, row[:3])
        if kind != CNOT:
            if kind != PHASE:
                waiting[a].matrix = turn @ waiting[a].matrix
                waiting[a].rows.append(row)
            continue
        is_new = not (stacks[a] and stacks[b] and stacks[a][-1] is stacks[b][-1])
        block = _Block((a, b), [waiting[a], waiting[b]], _Gates(np.eye(4))) if is_new else stacks[a][-1]
        inside, (first, second) = block.inside, (waiting[qubit] for qubit in block.pair)
        if is_new:
            blocks[block] = None
            stacks[a].append(block)
            stacks[b].append(block)
        else:
            inside.matrix = np.kron(first.matrix, second.matrix) @ inside.matrix
            inside.rows += [*first.rows, *second.rows]
        inside.matrix = inside.matrix[_CNOT_ROWS[a == block.pair[0]]]
        inside.rows.append(row)
        waiting[a], waiting[b] = _Gates(np.eye(2)), _Gates(np.eye(2))
        if not is_new and (factors := _factors_of_product(inside.matrix)) is not None:
            del blocks[block], stacks[a][-1], stacks[b][-1]
            for qubit, earlier, factor in zip(block.pair, block.before, factors, strict=True):
                matrix = factor @ earlier.matrix
                waiting[qubit] = _Gates(matrix, list(on_qubits(layer_table([matrix]), [qubit])))
    parts = [*(gates for block in blocks for gates in (*block.before, block.inside)), *waiting]
    return joined([*(np.reshape(gates.rows, (-1, 4)) for gates in parts), table[table[:, 0] == PHASE]])


def _factors_of_product(matrix: np.ndarray) -> np.ndarray | None:
    factors = tensor_factors(matrix[None] + 0j)[0]
    return factors if np.abs(np.kron(*factors) - matrix).max() < _ROUNDING else None
