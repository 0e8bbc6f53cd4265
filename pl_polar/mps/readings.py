"""How likely each string of bits is, when every qubit of a matrix product state is read.

All methods treat many states and many readings at once. See docs/mathematics/wide_measurements.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pl_polar.linalg.arrays import dagger
from pl_polar.mps.stack import Stack, bond_of
from pl_polar.storage import Stored

_TINY = 1e-300
_RESCALE_EVERY = 8  # qubits; no product of so few amplitudes leaves the range of a float
_CACHED_ENTRIES, _HELD_ENTRIES, _FEWEST_SAMPLES = 2**16, 2**22, 32
LARGEST_SQUARED_BOND = 6
"""Readout errors square the bond dimension of a contraction, so they enter the likelihoods only up to this bond."""


def readout_matrices(misread: np.ndarray) -> np.ndarray:
    """P(read | held) for each qubit, with the reading first, from the pairs (P(1|0), P(0|1))."""
    up, down = misread.T
    return np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)


def with_misreadings(bits: np.ndarray, misread: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The bits as a device with these readout errors reports them."""
    return bits ^ (rng.random(bits.shape) < np.where(bits, misread[:, 1], misread[:, 0])) if misread.any() else bits


@dataclass(frozen=True, eq=False)
class ReadingOdds(Stored, ABC):
    """The states are right-canonical. Readings are boolean arrays of shape (samples, qubits)."""

    sites: Stack
    misread: np.ndarray
    """The pair (P(1|0), P(0|1)) of each qubit."""

    @staticmethod
    def of(sites: Stack, misread: np.ndarray | None = None) -> "ReadingOdds":
        kind = ProductReadings if bond_of(sites) == 1 else ChainReadings
        return kind(sites, np.zeros((len(sites), 2)) if misread is None else misread)

    def __len__(self) -> int:
        return len(self.sites[0])

    def turned(self, gates: np.ndarray) -> Self:
        """The readings after one gate on each qubit."""
        return replace(self, sites=[gate @ site for gate, site in zip(gates, self.sites, strict=True)])

    @property
    @abstractmethod
    def work(self) -> float:
        """About the nanoseconds that the likelihoods of one reading take. It only sets counts of samples."""

    @property
    def climbing_work(self) -> float:
        """The same for drawing a reading, and finding its likelihoods and slopes."""
        return self.work * (2 if bond_of(self.sites) == 1 else 4)

    @abstractmethod
    def sampled(self, each: int, rng: np.random.Generator) -> np.ndarray:
        """That many readings of the first state, then of the second, and so on."""

    @abstractmethod
    def log_likelihoods(self, bits: np.ndarray) -> np.ndarray:
        """log P(reading | state), in shape (samples, states)."""

    @abstractmethod
    def slopes(self, bits: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each qubit, the c for which the gate exp([[0, z], [−z*, 0]]) adds 2·Re(cz) to Σ weights·log P."""

    @abstractmethod
    def confusability(self) -> np.ndarray:
        """For each pair of states, an upper bound on Σ √(P(reading | one)·P(reading | other)) without misreadings."""


class ProductReadings(ReadingOdds):
    """States with no entanglement, whose bits are independent."""

    @property
    def _amplitudes(self) -> np.ndarray:
        return np.concatenate(self.sites, axis=1)[..., 0]

    def _odds(self) -> np.ndarray:
        return np.einsum("qxb,kqb->xkq", readout_matrices(self.misread), np.abs(self._amplitudes) ** 2) + _TINY

    @property
    def work(self) -> float:
        return 15 * len(self.sites) + len(self) * (20 + len(self.sites) / 4)

    def sampled(self, each: int, rng: np.random.Generator) -> np.ndarray:
        return (rng.random((len(self), each, len(self.sites))) < self._odds()[1, :, None]).reshape(-1, len(self.sites))

    def log_likelihoods(self, bits: np.ndarray) -> np.ndarray:
        zero, one = np.log(self._odds())
        return bits.astype(float) @ (one - zero).T + zero.sum(axis=1)

    def slopes(self, bits: np.ndarray, weights: np.ndarray) -> np.ndarray:
        (low, high), (zero, one) = self._amplitudes.transpose(2, 0, 1), self._odds()
        on_one, on_zero = weights.T @ bits.astype(float), weights.T @ (~bits).astype(float)
        return (1 - self.misread.sum(axis=1)) * np.sum(low.conj() * high * (on_zero / zero - on_one / one), axis=0)

    def confusability(self) -> np.ndarray:
        bound = np.ones((len(self), len(self)))
        for sizes in np.abs(self._amplitudes).swapaxes(0, 1):
            bound *= sizes @ sizes.T
        return bound


def _chunks(count: int, entries_each: int, room: int) -> Iterator[slice]:
    step = max(_FEWEST_SAMPLES, room // entries_each)
    return (slice(first, first + step) for first in range(0, max(count, 1), step))


def _branches(site: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """The carried vectors past the site, for both values of its bit: shape (states, 2, bond, samples)."""
    both = site.reshape(*site.shape[:2], -1).swapaxes(1, 2) @ carried
    return both.reshape(len(site), 2, site.shape[3], carried.shape[2])


def _rescaled(carried: np.ndarray, qubit: int) -> tuple[np.ndarray, np.ndarray | float]:
    if qubit % _RESCALE_EVERY:
        return carried, 0.0
    size = np.abs(carried).max(axis=1) + _TINY
    return carried * (1 / size)[:, None], np.log(size)


def _log_sizes(sites: Stack, bits: np.ndarray) -> np.ndarray:
    """The logarithm of the size of each state's entry at each reading."""
    found = np.empty((len(bits), len(sites[0])))
    for chunk in _chunks(len(bits), len(sites[0]) * bond_of(sites), _CACHED_ENTRIES):
        columns = bits[chunk].T.copy()
        carried, logarithm = np.ones((len(sites[0]), 1, columns.shape[1]), dtype=complex), np.zeros(())
        for qubit, (site, bit) in enumerate(zip(sites, columns, strict=True)):
            both = _branches(site, carried)
            carried, scale = _rescaled(np.where(bit, both[:, 1], both[:, 0]), qubit + 1)
            logarithm = logarithm + scale
        found[chunk] = (logarithm + np.log(np.abs(carried[:, 0]) + _TINY)).T
    return found


def _with_conjugate(site: np.ndarray) -> np.ndarray:
    """The tensor whose contraction gives probabilities, and not amplitudes."""
    count, left, _, right = site.shape
    return np.einsum("kaxb,kcxd->kacxbd", site, site.conj()).reshape(count, left**2, 2, right**2)


class ChainReadings(ReadingOdds):
    """Entangled states. Their slopes leave out the readout errors."""

    @property
    def knows_misreadings(self) -> bool:
        return bool(self.misread.any()) and bond_of(self.sites) <= LARGEST_SQUARED_BOND

    @property
    def work(self) -> float:
        bonds = np.array([site.shape[1] for site in self.sites]) ** (1 + self.knows_misreadings)
        return len(self) * float(np.sum(5 + 6 * bonds + bonds**2))

    def sampled(self, each: int, rng: np.random.Generator) -> np.ndarray:
        carried = np.ones((len(self), 1, each), dtype=complex)
        bits = np.empty((len(self.sites), len(self), each), dtype=bool)
        for site, bit in zip(self.sites, bits, strict=True):
            both = _branches(site, carried)
            zero, one = (both.real**2 + both.imag**2).sum(axis=2).swapaxes(0, 1)
            bit[:] = rng.random(bit.shape) * (zero + one) < one
            carried = np.where(bit[:, None], both[:, 1], both[:, 0]) * (np.where(bit, one, zero) ** -0.5)[:, None]
        return with_misreadings(bits.reshape(len(bits), -1).T, self.misread, rng)

    def log_likelihoods(self, bits: np.ndarray) -> np.ndarray:
        if not self.knows_misreadings:
            return 2 * _log_sizes(self.sites, bits)
        matrices = readout_matrices(self.misread)
        return _log_sizes([each @ _with_conjugate(site) for each, site in zip(matrices, self.sites, strict=True)], bits)

    def slopes(self, bits: np.ndarray, weights: np.ndarray) -> np.ndarray:
        slopes, held = np.zeros(len(self.sites), dtype=complex), 2 * len(self) * bond_of(self.sites) * _RESCALE_EVERY
        for chunk in _chunks(len(bits), held, min(_HELD_ENTRIES, _CACHED_ENTRIES * _RESCALE_EVERY)):
            columns, own = bits[chunk].T.copy(), weights[chunk].T
            carried = back = np.ones((len(self), 1, columns.shape[1]), dtype=complex)
            forward = []
            for qubit, (site, bit) in enumerate(zip(self.sites, columns, strict=True)):
                forward.append(both := _branches(site, carried))
                carried = _rescaled(np.where(bit, both[:, 1], both[:, 0]), qubit + 1)[0]
            for qubit in reversed(range(len(self.sites))):
                bit, (low, high) = columns[qubit], (forward.pop() * back[:, None]).sum(axis=2).swapaxes(0, 1)
                read = np.where(bit, high, low)
                slopes[qubit] += np.vdot(low, high * (np.where(bit, -own, own) / (read.real**2 + read.imag**2 + _TINY)))
                both = _branches(self.sites[qubit].transpose(0, 3, 2, 1), back)
                back = _rescaled(np.where(bit, both[:, 1], both[:, 0]), qubit)[0]
        return slopes

    def confusability(self) -> np.ndarray:
        """By Cauchy and Schwarz, from Σ P(reading | one)·P(reading | other). A QR keeps that sum's small digits."""
        bound = np.ones((len(self), len(self)))
        if bond_of(self.sites) > LARGEST_SQUARED_BOND:
            return bound
        for state in range(len(self) - 1):
            carried = np.ones((len(self) - state - 1, 1, 1), dtype=complex)
            for site in self.sites:
                pair = np.einsum("axb,kcxd->kacxbd", site[state], site[state + 1 :])
                rows = carried @ pair.reshape(len(pair), carried.shape[2], -1)
                carried = np.sqrt(2) * np.asarray(np.linalg.qr(rows.reshape(len(pair), 2 * len(rows[0]), -1), mode="r"))
            bound[state, state + 1 :] = bound[state + 1 :, state] = np.minimum(1, np.abs(carried[:, 0, 0]))
        return bound


def reduced_states(sites: Stack) -> tuple[np.ndarray, np.ndarray]:
    """Each state's density matrices on every qubit, and on every two neighbours, with the qubit as the first axis."""
    left, singles, doubles = np.ones((len(sites[0]), 1, 1), dtype=complex), [], []
    for site, following in zip(sites, [*sites[1:], None], strict=True):
        count, size, _, right = site.shape
        weighted = (left @ site.reshape(count, size, -1)).reshape(site.shape)
        singles.append(np.einsum("kaxb,kayb->kxy", weighted, site.conj()))
        if following is not None:
            ket, bra = (
                (each.reshape(count, -1, right) @ following.reshape(count, right, -1)).reshape(count, size, 4, -1)
                for each in (weighted, site)
            )
            doubles.append(np.einsum("kaxb,kayb->kxy", ket, bra.conj()))
        left = dagger(site.reshape(count, -1, right)) @ weighted.reshape(count, -1, right)
    return np.array(singles), np.array(doubles).reshape(-1, len(sites[0]), 4, 4)
