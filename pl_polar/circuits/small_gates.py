"""The matrices of one-qubit and two-qubit gates, and single gates applied to the columns of a matrix."""

from functools import lru_cache
from typing import TypeAlias

import numpy as np

from pl_polar.circuits.gate_table import IDENTITY, PAULIS

Pair: TypeAlias = tuple[int, int]

CNOT_ORDER = [0, 1, 3, 2]
"""A CNOT puts the basis states of its two qubits in this order."""
SWAP_MATRIX = np.eye(4)[[0, 2, 1, 3]]
PAULIS_AND_ONE = np.concatenate([np.eye(2)[None], PAULIS])
TWO_QUBIT_PAULIS = np.einsum("aij,bkl->abikjl", PAULIS_AND_ONE, PAULIS_AND_ONE).reshape(16, 4, 4)
"""Entry 4a + b has Pauli a on the first qubit and Pauli b on the second, where the Paulis are 1, X, Y and Z."""


def exp_pauli(vectors: np.ndarray) -> np.ndarray:
    """exp(i·v·σ) for each vector v."""
    size = np.sqrt((vectors * vectors).sum(axis=-1) + 1e-300)[..., None, None]
    spin = (vectors @ PAULIS.reshape(3, 4)).reshape(*vectors.shape[:-1], 2, 2)
    return np.cos(size) * IDENTITY + (1j * np.sin(size) / size) * spin


def kron_each(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The tensor products of two stacks of one-qubit gates."""
    return (first[..., :, None, :, None] * second[..., None, :, None, :]).reshape(*first.shape[:-2], 4, 4)


@lru_cache(maxsize=512)
def row_order(qubits: int, first: tuple[int, ...]) -> np.ndarray:
    """The rows of a state, in the order that makes the given qubits the most significant."""
    return np.moveaxis(np.arange(2**qubits).reshape([2] * qubits), first, range(len(first))).ravel()


def on_qubit(gates: np.ndarray, state: np.ndarray, qubit: int) -> np.ndarray:
    """A one-qubit gate times each column. A stack of gates gives a stack of results."""
    view = state.reshape(2**qubit, 2, -1).swapaxes(0, 1).reshape(2, -1)
    turned = (gates.reshape(-1, 2) @ view).reshape(-1, 2, 2**qubit, view.shape[1] >> qubit)
    return turned.swapaxes(1, 2).reshape(*gates.shape[:-2], *state.shape)


def on_pair(gate: np.ndarray, state: np.ndarray, pair: Pair) -> np.ndarray:
    """A two-qubit gate times each column."""
    rows = row_order(len(state).bit_length() - 1, pair)
    result = np.empty(state.shape, dtype=complex)
    result[rows] = (gate @ state[rows].reshape(4, -1)).reshape(state.shape)
    return result


def on_each_qubit(gates: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The tensor product of one gate per qubit, times each column. Three qubits share a matrix product."""
    for first in range(0, len(gates), 3):
        group = gates[first]
        for gate in gates[first + 1 : first + 3]:
            group = (group[:, None, :, None] * gate[:, None]).reshape(2 * len(group), -1)
        state = (group.astype(np.result_type(state, np.complex64)) @ state.reshape(2**first, len(group), -1)).reshape(
            state.shape
        )
    return state
