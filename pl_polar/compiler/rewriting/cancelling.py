"""Removing gates that undo their neighbours, in one pass, so that no search is spent on them."""

from collections import defaultdict

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit, gates_after_stops
from pl_polar.circuits.factorisations import tensor_factors
from pl_polar.circuits.gate_table import IDENTITY, Table, joined, phase_angle, phase_table
from pl_polar.circuits.gathering import MatrixStep, gathered, steps_of, then
from pl_polar.circuits.small_gates import kron_each

_ROUNDING = 1e-14
_CNOT_ROWS = {True: [0, 1, 3, 2], False: [0, 3, 2, 1]}  # by whether the control is the block's first qubit


class _Block:
    """Gates that follow each other on one pair, and their product."""

    def __init__(self, pair: tuple[int, ...]) -> None:
        self.pair, self.steps, self.matrix = pair, list[MatrixStep](), np.eye(4, dtype=complex)

    def add(self, turns: dict[int, np.ndarray], cnot: tuple[int, ...]) -> None:
        self.steps += [*(((qubit,), turn) for qubit, turn in turns.items()), (cnot, None)]
        self.matrix = (kron_each(*map(turns.__getitem__, self.pair)) @ self.matrix)[_CNOT_ROWS[cnot == self.pair]]

    def factors(self) -> np.ndarray | None:
        """The two one-qubit gates that the block amounts to, if it does not entangle."""
        factors = tensor_factors(self.matrix[None])[0]
        return factors if np.abs(kron_each(*factors) - self.matrix).max() < _ROUNDING else None


def without_inverse_neighbours(table: Table, qubits: int) -> Table:
    """The same unitary. A block of gates on one pair vanishes if it does not entangle, and uncovers earlier ones."""
    given, stacks, blocks = steps_of(table), defaultdict[int, list[_Block]](list), dict[_Block, None]()
    (stops, last), left = gathered(given, then), dict[int, np.ndarray]()  # ``left`` is what vanished blocks have left
    for place, before in stops.items():
        a, b = given[place][0]
        is_new = not (stacks[a] and stacks[b] and stacks[a][-1] is stacks[b][-1])
        block = _Block((a, b)) if is_new else stacks[a][-1]
        block.add({qubit: before.get(qubit, IDENTITY) @ left.pop(qubit, IDENTITY) for qubit in (a, b)}, (a, b))
        if is_new:
            blocks[block] = None
            stacks[a].append(block)
            stacks[b].append(block)
        elif (factors := block.factors()) is not None:
            del blocks[block], stacks[a][-1], stacks[b][-1]
            left.update(zip(block.pair, factors, strict=True))
    ends = (((qubit,), turn) for qubit, turn in [*left.items(), *last.items()])
    steps = [*(step for block in blocks for step in block.steps), *ends]
    return joined([CnotCircuit.of_gates(*gates_after_stops(steps, qubits)).table(), phase_table(phase_angle(table))])
