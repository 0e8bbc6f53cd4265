"""Pauli words under two-qubit Clifford gates, for the search of ``networks``.

Letters are numbered 0 to 3 for 1, X, Y and Z, so that the product of two letters is their XOR. Gate 3·(p − 1) + q − 1
is the CZ between the axis p of the first qubit and the axis q of the second.
"""

from typing import NamedTuple

import numpy as np
from numba import typeof, types

from pl_polar.compiler.fitting.compiled.jit import INTEGER_TABLE, INTEGERS, helper

GATES = 9
LOOKAHEAD = 160  # waiting words that steer a step
WAITING, APPLIED, WORK = range(3)

_FIRST_AXES, _SECOND_AXES = np.arange(GATES) // 3 + 1, np.arange(GATES) % 3 + 1


def _anticommute(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first != second) & (first > 0) & (second > 0)


def _images(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The letters on two qubits after each gate."""
    p, q = _FIRST_AXES, _SECOND_AXES
    return np.array([first ^ p * _anticommute(second, q), second ^ q * _anticommute(first, p)])


def _ranks(of_x: np.ndarray, of_z: np.ndarray) -> np.ndarray:
    return ((of_x | of_z) > 0).astype(int) + _anticommute(of_x, of_z)


_X1, _Z1, _X2, _Z2 = np.indices((4, 4, 4, 4, 1))[:4]
_LETTERS = np.indices((4, 4, 1))[:2]
GROWTH = (_images(*_LETTERS) > 0).astype(np.int64) - (_LETTERS > 0)
"""Entry [side, first letter, second letter, gate] is the number of letters, 1 or −1, that a word gains on that side."""

# A qubit whose start is unknown *owns* two words, its X and its Z. Clearing them from another qubit, or from their own,
# takes about this many gates, by the rank of their letters there.
_BY_RANK = np.array([[0, 1, 1.5], [1.5, 0.5, 0]])
CLEARING = np.ascontiguousarray(_BY_RANK[:, _ranks(*_LETTERS)].reshape(2, 16))
"""Entry [whether the qubit is the owner, 4·X's letter + Z's letter]."""
CLEARING_GROWTH = np.ascontiguousarray(
    (
        _BY_RANK[:, _ranks(_images(_X1, _X2), _images(_Z1, _Z2))]
        - _BY_RANK[:, np.array([_ranks(_X1, _Z1), _ranks(_X2, _Z2)])]
    ).reshape(2, 2, 16, 16, GATES)
)
"""Entry [whether that side is the owner, side, the letters on the first qubit, those on the second, gate]."""


class Setting(NamedTuple):
    """What no attempt changes."""

    blocks: np.ndarray
    """Entry [i, j] says whether word i must be finished before word j."""
    is_stabiliser: np.ndarray
    is_known: np.ndarray
    owners: np.ndarray
    apart: np.ndarray
    """The number of edges between each two qubits."""
    neighbours: np.ndarray
    """For each qubit, padded with −1. It has no columns if any pair may be joined."""
    rng: np.random.Generator

    @classmethod
    def of(
        cls, blocks: np.ndarray, is_stabiliser: np.ndarray, is_known: np.ndarray, apart: np.ndarray | None, seed: int
    ) -> "Setting":
        qubits = len(is_known)
        is_edge = np.zeros((qubits, qubits), dtype=bool) if apart is None else apart == 1
        neighbours = np.sort(np.where(is_edge, np.arange(qubits), -1))[:, qubits - is_edge.sum(axis=1).max() :].copy()
        apart = np.ones((qubits, qubits), dtype=int) if apart is None else np.ascontiguousarray(apart, dtype=int)
        return cls(
            blocks, is_stabiliser, is_known, np.flatnonzero(~is_known), apart, neighbours, np.random.default_rng(seed)
        )


class Progress(NamedTuple):
    """An attempt so far."""

    letters: np.ndarray
    """Entry [qubit, word]. The owners' words come last."""
    sizes: np.ndarray
    blockers: np.ndarray
    waiting: np.ndarray
    counts: np.ndarray
    """The entries ``WAITING``, ``APPLIED`` and ``WORK``."""
    gates: np.ndarray
    """Each gate's two qubits and its number."""
    turns: np.ndarray
    """For each finished word: how many gates precede it, its qubit and its letter."""

    @classmethod
    def at_start(cls, letters: np.ndarray, blocks: np.ndarray, most_gates: int) -> "Progress":
        sizes, blockers, count = (
            (letters > 0).sum(axis=0, dtype=np.int16),
            blocks.sum(axis=0, dtype=np.int16),
            len(blocks),
        )
        gates, turns = np.zeros((most_gates, 3), dtype=int), np.zeros((count, 3), dtype=int)
        return cls(letters.copy(), sizes, blockers, np.arange(count), np.array([count, 0, 0]), gates, turns)


_BYTES, _FLAGS, _SHORTS = types.uint8[:, ::1], types.boolean[::1], types.int16[::1]
SETTING = types.NamedTuple(
    [_BYTES, _FLAGS, _FLAGS, INTEGERS, INTEGER_TABLE, INTEGER_TABLE, typeof(np.random.default_rng(0))], Setting
)
PROGRESS = types.NamedTuple([_BYTES, _SHORTS, _SHORTS, INTEGERS, INTEGERS, INTEGER_TABLE, INTEGER_TABLE], Progress)


@helper
def copied(now: Progress, most_gates: int) -> Progress:
    return Progress(
        now.letters.copy(),
        now.sizes.copy(),
        now.blockers.copy(),
        now.waiting.copy(),
        now.counts.copy(),
        now.gates[:most_gates].copy(),
        now.turns.copy(),
    )


@helper
def drop_qubit(now: Progress, qubit: int) -> None:
    """The qubit is in a known state of its own, on which every waiting word's letter is only a sign."""
    for word in range(now.letters.shape[1]):
        now.sizes[word] -= now.letters[qubit, word] > 0
        now.letters[qubit, word] = 0


@helper
def finish_words(setting: Setting, now: Progress) -> None:
    """Finish each word that is free to go and has one letter. A stabiliser's letter must be on a known qubit."""
    letters, sizes, blockers, waiting = now.letters, now.sizes, now.blockers, now.waiting
    place, left = 0, now.counts[WAITING]
    while place < min(left, LOOKAHEAD):
        word = waiting[place]
        place += 1
        if sizes[word] != 1 or blockers[word]:
            continue
        qubit = 0
        while not letters[qubit, word]:
            qubit += 1
        if setting.is_stabiliser[word] and (setting.neighbours.shape[1] > 0 or not setting.is_known[qubit]):
            continue
        now.turns[word, 0], now.turns[word, 1], now.turns[word, 2] = now.counts[APPLIED], qubit, letters[qubit, word]
        for later in range(place, left):
            waiting[later - 1] = waiting[later]
        blocked = setting.blocks[word]
        for other in range(word, len(blockers)):
            blockers[other] -= blocked[other]
        place, left = place - 1, left - 1
        if setting.is_stabiliser[word]:
            drop_qubit(now, qubit)
            place = 0
    now.counts[WAITING] = left


@helper
def apply_gate(setting: Setting, now: Progress, a: int, b: int, gate: int) -> None:
    p, q = np.uint8(gate // 3 + 1), np.uint8(gate % 3 + 1)
    start = now.waiting[0] if now.counts[WAITING] else len(now.blockers)
    firsts, seconds, sizes = now.letters[a, start:], now.letters[b, start:], now.sizes[start:]
    for word in range(len(sizes)):
        first, second = firsts[word], seconds[word]
        new_first = first ^ p * ((second > 0) & (second != q))
        new_second = second ^ q * ((first > 0) & (first != p))
        sizes[word] += int(new_first > 0) + int(new_second > 0) - int(first > 0) - int(second > 0)
        firsts[word], seconds[word] = new_first, new_second
    place = now.counts[APPLIED]
    now.gates[place, 0], now.gates[place, 1], now.gates[place, 2] = a, b, gate
    now.counts[APPLIED] += 1
    now.counts[WORK] += 2 * len(sizes) + 4 * min(now.counts[WAITING], LOOKAHEAD) + 200
    finish_words(setting, now)


@helper
def owned_letters(now: Progress, owner: int, qubit: int) -> int:
    """4·X's letter + Z's letter, for the owner of that number."""
    word = len(now.blockers) + 2 * owner
    return 4 * now.letters[qubit, word] + now.letters[qubit, word + 1]


@helper
def add_clearing(
    setting: Setting, now: Progress, owner: int, a: int, b: int, weight: float, scores: np.ndarray
) -> None:
    """Add to each gate's score what it adds to the cost of clearing that owner's words."""
    first, second, home = owned_letters(now, owner, a), owned_letters(now, owner, b), setting.owners[owner]
    if first or second:
        near, far = weight * max(1, setting.apart[home, a]), weight * max(1, setting.apart[home, b])
        for gate in range(GATES):
            scores[gate] += near * CLEARING_GROWTH[int(home == a), 0, first, second, gate]
            scores[gate] += far * CLEARING_GROWTH[int(home == b), 1, first, second, gate]
        now.counts[WORK] += 2 * GATES


@helper
def spanning_tree(setting: Setting, ends: np.ndarray, root: int, is_open: np.ndarray, parents: np.ndarray) -> int:
    """Join the qubits where ``ends`` is not 0 to the root, each by a shortest path through open qubits.

    It returns the gates that gather a word on these qubits at the root, or −1 if no path exists. The root is its own
    parent, and a qubit off the tree has the parent −1.
    """
    before, queue = np.empty(len(ends), np.int64), np.empty(len(ends), np.int64)
    parents[:] = -1
    parents[root] = root
    gates, missing = int(ends[root] == 0), np.count_nonzero(ends) - int(ends[root] > 0)
    while missing:
        head, tail, found = 0, 0, -1
        for qubit in range(len(ends)):
            before[qubit] = parents[qubit]
            queue[tail] = qubit
            tail += parents[qubit] >= 0
        while found < 0 and head < tail:
            for other in setting.neighbours[queue[head]]:
                if other >= 0 and before[other] < 0 and is_open[other]:
                    before[other], queue[tail] = queue[head], other
                    tail += 1
                    found = other if ends[other] else found
            head += 1
        if found < 0:
            return -1
        missing, gates = missing - 1, gates - 1
        while parents[found] < 0:
            parents[found] = before[found]
            found, gates = before[found], gates + 2
    return gates
