"""Simpler rotations for a circuit in which some qubits are known to start at 0.

A *stabiliser* is a Pauli word that leaves the state as it is. At first these are the products of Z on the known qubits.
A rotation ends those that anticommute with its word, and its word may be multiplied by any of the others.
"""

from typing import NamedTuple

import numpy as np

from pl_polar.compiler.rewriting.free_angles import FreeAngles, is_free
from pl_polar.compiler.rewriting.paulis import ROUNDING, Word, twin_of


class Rotation(NamedTuple):
    word: Word
    angle: float


class Reduced(NamedTuple):
    """Rotations that do to the start what the given ones do."""

    rotations: list[Rotation]
    stabilisers: list[tuple[int, Word]]
    """One for each known qubit, each with the number of the first rotations that it commutes with."""
    phases: list[float]
    """The angles of the rotations that only turn the start's phase, as ``RZ`` on a known qubit would."""


def _reduced_once(given: list[Rotation], known: list[int], free: FreeAngles, rng: np.random.Generator) -> Reduced:
    live = {qubit: Word(0, 1 << qubit) for qubit in known}  # each is the only one with a letter on its own qubit
    found = Reduced([], [], [])
    for word, angle in given:
        if ended := [qubit for qubit, stabiliser in live.items() if not stabiliser.commutes(word)]:
            last = live.pop(ended.pop(rng.integers(len(ended))))
            live |= {qubit: live[qubit].times(last) for qubit in ended}
            found.stabilisers.append((len(found.rotations), last))
        for qubit, stabiliser in live.items():
            word = word.times(stabiliser) if word.z >> qubit & 1 else word
        if word[:2] == (0, 0):
            found.phases.append(angle if word.k == 0 else -angle)
        elif (twin := twin_of(word, angle, found.rotations)) is None:
            found.rotations.append(Rotation(word, angle))
        else:
            other, earlier = found.rotations[twin]
            total = free.added(earlier, angle if other.k == word.k else -angle)
            found.rotations[twin] = Rotation(other, total)
    found.stabilisers.extend((len(found.rotations), word) for word in live.values())
    return found


def reduced(given: list[Rotation], known: list[int], free: FreeAngles, rng: np.random.Generator) -> Reduced:
    """Chance decides which of two equal stabilisers ends first, and different choices suit different circuits."""
    phases = {True: 0.0, False: 0.0}
    while True:
        found = _reduced_once(given, known, free, rng)
        for angle in found.phases:
            phases[is_free(angle)] = free.added(phases[is_free(angle)], angle)
        given = [rotation for rotation in found.rotations if abs(rotation.angle) > ROUNDING]
        if len(given) == len(found.rotations):  # else a stabiliser lives longer than we thought
            return found._replace(phases=[angle for angle in phases.values() if angle])
