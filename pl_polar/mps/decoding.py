"""Rules that turn the bits of many qubits into an outcome, where no table could list all of the readings."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.small_gates import exp_pauli
from pl_polar.mps.readings import ReadingOdds
from pl_polar.storage import Stored

STANDARD_ERROR = 0.002
"""An estimate takes samples until its standard error is no larger than this."""

_ENTRIES_AT_ONCE = 2**18
_BATCH, _MOST_SAMPLES = 4096, 2**21
_CHEAP_WORK = 2e8  # an estimate goes on past its promised error while it has cost less than this
# A reading that no state can give is an error of the device. Turning each qubit a little makes such a reading count
# for the state that needs the fewest bit flips to explain it.
_BLUR = exp_pauli(np.array([0.6e-7, 0.8e-7, 0]))


def spelled(bits: np.ndarray) -> np.ndarray:
    """The number that each row of bits spells, with the first bit as the most significant."""
    return bits @ (1 << np.arange(bits.shape[1])[::-1])


class Decoder(Stored, ABC):
    @property
    def work(self) -> float:
        """About the nanoseconds that one reading takes."""
        return 100

    @abstractmethod
    def outcomes(self, bits: np.ndarray) -> np.ndarray:
        """The outcome of each row of a boolean array."""


@dataclass(frozen=True, eq=False)
class TableDecoder(Decoder):
    """Looks up the number that a few of the qubits spell, and ignores the other qubits."""

    places: tuple[int, ...]
    table: np.ndarray

    def outcomes(self, bits: np.ndarray) -> np.ndarray:
        return self.table[spelled(bits[:, self.places])]


def shares(log_likelihoods: np.ndarray) -> np.ndarray:
    """Each state's likelihood, divided by the mean likelihood of that reading."""
    odds = np.exp(np.maximum(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True), -600))
    return odds / odds.mean(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class LikelihoodDecoder(Decoder):
    """Gives the answer j with the largest Σₖ gains[k, j]·P(reading | state k)."""

    readings: ReadingOdds
    gains: np.ndarray

    @property
    def work(self) -> float:
        return self.readings.work

    @classmethod
    def of(cls, readings: ReadingOdds, gains: np.ndarray) -> "LikelihoodDecoder":
        gains = gains - gains.min(axis=1, keepdims=True)
        return cls(readings.turned(np.broadcast_to(_BLUR, (len(readings.sites), 2, 2))), gains / (gains.max() or 1))

    def outcomes(self, bits: np.ndarray) -> np.ndarray:
        step = max(256, _ENTRIES_AT_ONCE // max(len(self.readings), bits.shape[1] // 8))
        chunks = (bits[first : first + step] for first in range(0, max(1, len(bits)), step))
        return np.concatenate([(shares(self.readings.log_likelihoods(each)) @ self.gains).argmax(1) for each in chunks])


class Estimate(NamedTuple):
    confusion: np.ndarray
    """P(answer | class), with one row per class."""
    error: float
    """The standard error of the expected reward."""


def estimated(
    readings: ReadingOdds,
    decoder: Decoder,
    membership: np.ndarray,
    earnings: np.ndarray,
    rng: np.random.Generator,
) -> Estimate:
    """How often the decoder gives each answer for each class, from fresh samples.

    Every sample counts for every class, weighted by the class's likelihood. That has a far smaller variance than
    counting right guesses.

    Args:
        readings: The states, after the circuit.
        decoder: The rule that gives the answers.
        membership: The share of each state (row) in each class (column).
        earnings: The class's prior times the reward, for each class (row) and answer (column).
        rng: The source of the samples.
    """
    each, answers = -(-_BATCH // len(readings)), np.arange(earnings.shape[1])
    totals, batches, count = np.zeros(earnings.shape), list[float](), 0
    while True:
        bits = readings.sampled(each, rng)
        weights, given = shares(readings.log_likelihoods(bits)) @ membership, decoder.outcomes(bits)
        totals += weights.T @ (given[:, None] == answers)
        confusion = totals / totals.sum(axis=1, keepdims=True)
        surprises = np.sum(weights * (earnings[:, given].T - np.sum(earnings * confusion, axis=1)), axis=1)
        batches.append(float(np.mean(surprises**2)))
        count += len(bits)
        error = float(np.sqrt(np.mean(batches) / count))
        # With large rewards, the promised error may be out of reach. It then holds relative to the rewards' spread.
        is_enough = error <= STANDARD_ERROR * (1 if count < _MOST_SAMPLES else max(1, np.ptp(earnings, axis=1).sum()))
        if is_enough and (count * readings.work > _CHEAP_WORK or count >= _MOST_SAMPLES // 16):
            return Estimate(confusion, error)
