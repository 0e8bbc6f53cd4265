"""New Clifford gates between a circuit's rotations, which lead from each Pauli word straight to the next word.

An ordinary circuit gathers each word on one qubit and then undoes that work. Here nothing is undone until the end. Each
step is the CZ between two axes that shortens the coming words most. Letters are numbered 0 to 3 for 1, X, Y and Z, so
that the product of two letters is their XOR.
"""

import itertools
import math
from typing import NamedTuple, TypeAlias

import numpy as np

from pl_polar.circuits.gate_table import (
    CNOT,
    RX,
    RY,
    RZ,
    Table,
    cnots_in,
    inverse_table,
    joined,
    phase_table,
    table_of_rows,
)
from pl_polar.circuits.two_qubit import tidied
from pl_polar.compiler.rewriting.paulis import Frame, Word, folded, phase_of_identity, rotations_of

_AXES = np.array(list(itertools.product((1, 2, 3), repeat=2)))  # the nine gates on a pair
_ANTICOMMUTES = np.array([[a != b and a > 0 and b > 0 for b in range(4)] for a in range(4)])
_LOOKAHEAD = 160  # rotations that steer a step


def _images(first: np.ndarray, second: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The letters on two qubits after a CZ between these axes."""
    p, q = axes[..., 0], axes[..., 1]
    return first ^ p * _ANTICOMMUTES[second, q], second ^ q * _ANTICOMMUTES[first, p]


def _growth() -> np.ndarray:
    """Entry [first letter, second letter, gate] is the number of letters that a word gains."""
    first, second = np.indices((4, 4, 1))[:2]
    return np.count_nonzero(_images(first, second, _AXES), axis=0) - np.count_nonzero([first, second], axis=0)


def _ranks(of_x: np.ndarray, of_z: np.ndarray) -> np.ndarray:
    return ((of_x | of_z) > 0).astype(int) + _ANTICOMMUTES[of_x, of_z]


# Each qubit owns two words. These are the CNOTs that clear them from a qubit, by the rank of their letters there.
_CLEARING = np.array([[0, 1, 1.5], [1.5, 0.5, 0]])  # on another qubit, and on their own qubit


def _clearing_growth() -> np.ndarray:
    """Entry [whose words, X's and Z's letters on the first qubit, those on the second, gate] is the cost gained.

    The words belong to a third qubit, to the first qubit, or to the second qubit.
    """
    x1, z1, x2, z2 = np.indices((4, 4, 4, 4, 1))[:4]
    (new_x1, new_x2), (new_z1, new_z2) = _images(x1, x2, _AXES), _images(z1, z2, _AXES)
    first = _CLEARING[:, _ranks(new_x1, new_z1)] - _CLEARING[:, _ranks(x1, z1)]
    second = _CLEARING[:, _ranks(new_x2, new_z2)] - _CLEARING[:, _ranks(x2, z2)]
    return (first[[0, 1, 0]] + second[[0, 0, 1]]).reshape(3, 16, 16, 9)


_GROWTH, _CLEARING_GROWTH = _growth(), _clearing_growth()

_Move: TypeAlias = tuple[int, int, int] | tuple[int, int]
"""Two qubits and a gate; or a rotation's number and its qubit."""


class Habit(NamedTuple):
    """How one attempt weighs its choices. No one habit suits all circuits, so attempts draw them at random."""

    layer_discount: float
    """A rotation counts this much less for each rotation that must come between."""
    order_discount: float
    """It counts this much less for each waiting rotation that the original circuit applied earlier."""
    tidiness: float
    """The weight of the gates that will be needed to close the circuit."""
    noise: float

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Habit":
        order = 1 - 0.3 * rng.random() ** 2 if rng.random() < 0.7 else 1
        return cls(rng.uniform(0.4, 1), order, 1.2 * rng.random() ** 2, 10 ** rng.uniform(-3, -1))


class _NetworkAttempt:
    def __init__(self, letters: np.ndarray, needs: np.ndarray, habit: Habit, rng: np.random.Generator) -> None:
        self.letters, self.needs, self.habit, self.rng = letters.copy(), needs, habit, rng
        self.count, self.qubits = len(needs), letters.shape[1]
        self.firsts, self.seconds = np.triu_indices(self.qubits, 1)
        own = np.arange(self.qubits)[:, None]
        self.whose = (own == self.firsts) + 2 * (own == self.seconds)
        self.moves: list[_Move] = []
        self.cnots = 0

    def _apply(self, scores: np.ndarray, pairs: np.ndarray) -> None:
        place, gate = divmod(int((scores + self.habit.noise * self.rng.random(scores.shape)).argmin()), len(_AXES))
        a, b = int(self.firsts[pairs[place]]), int(self.seconds[pairs[place]])
        self.letters[:, a], self.letters[:, b] = _images(self.letters[:, a], self.letters[:, b], _AXES[gate])
        self.moves.append((a, b, gate))
        self.cnots += 1

    def _clearing_growth(self, pairs: np.ndarray) -> np.ndarray:
        """In shape (qubits, pairs, gates)."""
        both = 4 * self.letters[self.count :: 2] + self.letters[self.count + 1 :: 2]
        return _CLEARING_GROWTH[self.whose[:, pairs], both[:, self.firsts[pairs]], both[:, self.seconds[pairs]]]

    def _pairs_within(self, supports: np.ndarray) -> np.ndarray:
        return np.flatnonzero((supports[:, self.firsts] & supports[:, self.seconds]).any(axis=0))

    def rotate(self, limit: float) -> None:
        """Apply every rotation, unless that takes ``limit`` CNOTs."""
        waiting, blockers = np.arange(self.count), self.needs.sum(axis=1)
        while len(waiting) and self.cnots < limit:
            near = waiting[:_LOOKAHEAD]
            letters = self.letters[near]
            sizes = np.where(blockers[near] == 0, np.count_nonzero(letters, axis=1), self.qubits + 1)
            if sizes.min() == 1:
                for place in np.flatnonzero(sizes == 1).tolist():
                    self.moves.append((int(near[place]), int(letters[place].argmax())))
                    blockers = blockers - self.needs[:, near[place]]
                waiting = np.delete(waiting, np.flatnonzero(sizes == 1))
                continue
            weights = self.habit.layer_discount ** np.sqrt(blockers[near]) * self.habit.order_discount ** np.arange(
                len(near)
            )
            urgency = sizes - np.log(weights + 1e-300) * (self.habit.order_discount < 1)
            chosen = urgency == urgency.min()
            pairs = self._pairs_within(letters[chosen] > 0)
            growth = _GROWTH[letters[:, self.firsts[pairs]], letters[:, self.seconds[pairs]]]
            scores = (weights @ growth.reshape(len(near), -1)).reshape(len(pairs), -1)
            scores += self.habit.tidiness * self._clearing_growth(pairs).sum(axis=0)
            self._apply(np.where((growth[chosen] < 0).any(axis=0), scores, np.inf), pairs)

    def close(self, limit: float) -> None:
        """Return each qubit's two words to that qubit, the cheapest qubit first."""
        own, current = np.eye(self.qubits, dtype=int), None
        while self.cnots < limit:
            ranks = _ranks(self.letters[self.count :: 2], self.letters[self.count + 1 :: 2])
            if not (costs := _CLEARING[own, ranks].sum(axis=1)).any():
                return
            pairs = self._pairs_within((ranks + own > 0)[costs > 0])
            scores = (growth := self._clearing_growth(pairs)).sum(axis=0)
            current = current if current is not None and costs[current] else None
            if current is None and scores.min() > -2:
                current = int(np.where(costs > 0, costs, np.inf).argmin())
            self._apply(scores if current is None else np.where(growth[current] < 0, scores, np.inf), pairs)


def _letters(words: list[Word], qubits: int) -> np.ndarray:
    return np.array([[(0, 1, 3, 2)[(w.x >> q & 1) + 2 * (w.z >> q & 1)] for q in range(qubits)] for w in words])


_QUARTER = math.pi / 2
_TO_Z, _TO_X = {1: RY, 2: RX}, {2: RZ, 3: RY}  # the quarter turn that takes each other letter there, up to a sign


def _written(moves: list[_Move], rotations: list[tuple[Word, float]], goal: Frame) -> Table:
    """The moves as gates, without the global phase. The signs, which the search ignores, come from a frame."""
    frame, rows = Frame(len(goal.xs)), list[tuple[int, int, int, float]]()

    def add(*row: int, angle: float = 0) -> None:
        rows.append((row[0], row[1], row[-1], angle))
        frame.apply(*rows[-1])

    for move in moves:
        if len(move) == 2:
            (word, angle), qubit = rotations[move[0]], move[1]
            kind = next(kind for kind in (RX, RY, RZ) if frame.word(kind, qubit)[:2] == word[:2])
            rows.append((kind, qubit, qubit, angle if frame.word(kind, qubit) == word else -angle))
            continue
        (a, b), (p, q) = move[:2], _AXES[move[-1]].tolist()
        turns = [(kind, qubit) for kind, qubit in ((_TO_Z.get(p), a), (_TO_X.get(q), b)) if kind is not None]
        for turn in turns:
            add(*turn, angle=_QUARTER)
        add(CNOT, a, b)
        for turn in turns:
            add(*turn, angle=-_QUARTER)
    for qubit, (x, z) in enumerate(zip(goal.xs, goal.zs, strict=True)):
        tilt = RY if frame.xs[qubit][:2] == z[:2] else RX
        for kind, words, wanted in ((tilt, frame.zs, z), (RZ, frame.xs, x)):
            for _ in range(3):
                if words[qubit] != wanted:
                    add(kind, qubit, angle=_QUARTER)
    return table_of_rows(rows)


def network_table(table: Table, qubits: int, attempts: int, seed: int) -> Table | None:
    """The same unitary, with its phase, if an attempt finds it in fewer CNOTs."""
    table, frame, rng = folded(table, qubits), Frame(qubits), np.random.default_rng(seed)
    rotations = [(word, float(table[place, 3])) for place, word in rotations_of(table, frame)]
    words = [word for word, _ in rotations]
    letters = _letters([*words, *itertools.chain(*zip(frame.xs, frame.zs, strict=True))], qubits)
    low, high = (letters[: len(words)] >> bit & 1 for bit in (0, 1))
    needs = np.tril((low @ high.T + high @ low.T) % 2)
    best, limit, habit = None, cnots_in(tidied(table, qubits)), Habit.drawn(rng)
    for _ in range(attempts):
        trial = Habit(*np.where(rng.random(4) < (1 if best is None else 0.5), Habit.drawn(rng), habit))
        attempt = _NetworkAttempt(letters, needs, trial, rng)
        attempt.rotate(limit)
        attempt.close(limit)
        if attempt.cnots < limit:
            best, limit, habit = attempt.moves, attempt.cnots, trial
    if best is None:
        return None
    new = _written(best, rotations, frame)
    if (phase := phase_of_identity(joined([table, inverse_table(new)]), qubits)) is None:
        raise ArithmeticError("A rewritten block did not pass its check. Pass scope='matrices', and report this.")
    return joined([new, phase_table(-phase)])
