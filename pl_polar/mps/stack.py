"""Many matrix product states of one length, held as one array per qubit so that NumPy treats them together."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from pl_polar.linalg.arrays import dagger

Stack: TypeAlias = list[np.ndarray]
"""For each qubit, an array of shape (states, left bond, 2, right bond)."""

_ENTRIES_AT_ONCE = 2**20


def stacked(states: Sequence[Sequence[np.ndarray]]) -> Stack:
    """The states' tensors, padded with zeros to common bonds."""
    sites = []
    for tensors in zip(*states, strict=True):
        site = np.zeros((len(tensors), *np.max([each.shape for each in tensors], axis=0)), dtype=complex)
        for slot, tensor in zip(site, tensors, strict=True):
            slot[: len(tensor), :, : tensor.shape[2]] = tensor
        sites.append(site)
    return sites


def bond_of(stack: Stack) -> int:
    return max(site.shape[1] for site in stack)


def overlap_table(bras: Stack, kets: Stack) -> np.ndarray:
    """⟨braⱼ|ketₖ⟩ for all j and k. Each pair is contracted along the line, so tiny overlaps keep their digits."""
    count, tables = len(kets[0]), []
    step = max(1, _ENTRIES_AT_ONCE // (count * bond_of(bras) * bond_of(kets)))
    for first in range(0, len(bras[0]), step):
        rows = len(bras[0][first : first + step])
        carried = np.ones((rows, 1, count, 1), dtype=complex)
        for bra, ket in zip((site[first : first + step] for site in bras), kets, strict=True):
            (_, left, _, right), (_, inner, _, outer) = bra.shape, ket.shape
            half = dagger(bra.reshape(rows, left, -1)) @ carried.reshape(rows, left, -1)
            half = half.reshape(rows, 2, right, count, inner).transpose(3, 0, 2, 4, 1)
            whole = half.reshape(count, rows * right, -1) @ ket.reshape(count, -1, outer)
            carried = whole.reshape(count, rows, right, outer).transpose(1, 2, 0, 3)
        tables.append(carried[:, 0, :, 0])
    return np.concatenate(tables)
