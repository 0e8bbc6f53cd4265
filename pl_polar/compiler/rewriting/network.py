"""New Clifford gates between a circuit's rotations, which lead from each Pauli word straight to the next word.

An ordinary circuit gathers each word on one qubit and then undoes that work. Here nothing is undone until the end. The
search takes the circuit apart from its last rotation to its first, and the new circuit is the inverse of its gates. So
a known start is the search's goal, and any Clifford gates that reach it will do.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.coupling import Edges, distances
from pl_polar.circuits.gate_table import (
    CNOT,
    RX,
    RY,
    RZ,
    Table,
    chosen_rows,
    cnots_in,
    inverse_table,
    joined,
    phase_table,
    table_of_rows,
)
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.rewriting.free_angles import FreeAngles
from pl_polar.compiler.rewriting.known_start import Reduced, Rotation, reduced
from pl_polar.compiler.rewriting.paulis import Frame, Word, folded, is_clifford, phase_at_zero, rotations_of
from pl_polar.linalg.threads import in_threads

_QUARTER = math.pi / 2
_FEWEST_SHARED_CNOTS = 20  # for fewer, starting threads takes longer than the searches
_FAILED_CHECK = "A rewritten block did not pass its check. Pass scope='matrices', and report this."


class Effort(NamedTuple):
    """A search ends after this many attempts, or sooner if it has done the work of about that many additions."""

    attempts: int
    work: float = 3e8
    searches: int = 1


class _Writer:
    """Gates that undo a circuit, with the frame of the circuit and of these gates together.

    The search ignores signs and one-qubit Clifford gates. So each of its letters is followed here as a rotation's kind.
    """

    def __init__(self, frame: Frame, known: Sequence[int]) -> None:
        self.frame, self._known = Frame(0), sum(1 << qubit for qubit in known)
        self.frame.xs, self.frame.zs = list(frame.xs), list(frame.zs)
        self._kinds = [[RX, RY, RZ] for _ in frame.xs]
        self.rows, self.cliffords = list[tuple[int, int, int, float]](), list[tuple[int, int, int, float]]()

    def _add(self, kind: int, a: int, b: int, angle: float = _QUARTER) -> None:
        self.rows.append((kind, a, b, angle))
        self.cliffords.append(self.rows[-1])
        self.frame.apply(*self.rows[-1])

    def _on_start(self, word: Word) -> Word:
        """The word without its Zs on the known qubits, which do nothing to the start."""
        return Word(word.x, word.z & ~self._known, word.k)

    def _turn(self, qubit: int, axis: int, wanted: int) -> None:
        if (kind := self._kinds[qubit][axis]) != wanted:
            self._add(RX + RY + RZ - kind - wanted, qubit, qubit)
            self._kinds[qubit] = [{kind: wanted, wanted: kind}.get(own, own) for own in self._kinds[qubit]]

    def entangle(self, a: int, b: int, gate: int) -> None:
        sides = list(zip((a, b), divmod(gate, 3), strict=True))
        first, second = (self._kinds[qubit][axis] for qubit, axis in sides)
        control, target = sides[::-1] if first == RX or second == RZ else sides
        self._turn(*control, RZ)
        self._turn(*target, RX)
        self._add(CNOT, control[0], target[0], 0)

    def undo(self, rotation: Rotation, qubit: int, letter: int) -> None:
        kind = self._kinds[qubit][letter - 1]
        x, z, k = self._on_start(self.frame.word(kind, qubit).times(rotation.word))
        if x or z or k % 2:
            raise ArithmeticError(_FAILED_CHECK)
        self.rows.append((kind, qubit, qubit, rotation.angle if k else -rotation.angle))

    def close(self) -> None:
        """Add the one-qubit gates after which the frame does nothing to the start."""
        frame, start = self.frame, Frame(len(self._kinds))
        for qubit, (x, z) in enumerate(zip(start.xs, map(self._on_start, start.zs), strict=True)):
            tilt = RY if self._on_start(frame.xs[qubit])[:2] == z[:2] else RX
            for kind, words, wanted in [(tilt, frame.zs, z), (RZ, frame.xs, x)][: 1 if self._known >> qubit & 1 else 2]:
                for _ in range(3):
                    if self._on_start(words[qubit]) != wanted:
                        self._add(kind, qubit, qubit)
                if self._on_start(words[qubit]) != wanted:
                    raise ArithmeticError(_FAILED_CHECK)


def _bits(words: Sequence[Word], qubits: int) -> np.ndarray:
    """In shape (2, words, qubits), for X and for Z."""
    size = qubits // 8 + 1
    packed = np.frombuffer(b"".join(part.to_bytes(size, "little") for word in words for part in word[:2]), np.uint8)
    return np.unpackbits(packed.reshape(-1, 2, size), axis=2, count=qubits, bitorder="little").swapaxes(0, 1)


def _anticommuting(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    (x1, z1), (x2, z2) = first.astype(np.float32), second.astype(np.float32)
    return (x1 @ z2.T + z1 @ x2.T).astype(np.int16).astype(np.uint8) & 1


class _Found(NamedTuple):
    circuit: Reduced
    gates: np.ndarray
    turns: np.ndarray
    """For each rotation: how many of the gates precede it, its qubit and its letter."""


def _search(
    circuit: Reduced, frame: Frame, known: Sequence[int], edges: Edges | None, to_beat: int, effort: Effort, seed: int
) -> _Found:
    qubits, count = len(frame.xs), len(circuit.rotations)
    listed = [*enumerate(word for word, _ in circuit.rotations), *circuit.stabilisers]
    order = sorted(range(len(listed)), key=lambda k: (-listed[k][0], k))
    is_known = np.isin(np.arange(qubits), known)
    owned = [
        word for qubit in np.flatnonzero(~is_known).tolist() for word in (Word(1 << qubit, 0), Word(0, 1 << qubit))
    ]
    bits = _bits([*(listed[k][1] for k in order), *owned], qubits)
    has_z, has_x = (_anticommuting(_bits(words, qubits), bits) for words in (frame.xs, frame.zs))
    blocks = np.triu(_anticommuting(bits[:, : len(order)], bits[:, : len(order)]))
    apart = None if edges is None else distances(edges, qubits)
    setting = compiled.words.Setting.of(blocks, np.array(order, int) >= count, is_known, apart, seed)
    # An attempt that starts far behind can still catch up, as later ones keep its good beginning.
    start = compiled.words.Progress.at_start(has_x ^ 3 * has_z, blocks, 2 * to_beat + 4)
    search = compiled.networks.search if edges is None else compiled.networks.search_on_graph
    gates, turns = search(setting, start, to_beat, effort.attempts, effort.work)
    return _Found(circuit, gates, turns[np.argsort(order)[:count]])


def _written(found: _Found, cliffords: Table, frame: Frame, known: Sequence[int]) -> Table:
    writer, gates, applied = _Writer(frame, known), iter(found.gates.tolist()), 0
    turns = list(zip(found.turns.tolist(), found.circuit.rotations, strict=True))[::-1]
    for (before, qubit, letter), rotation in sorted(turns, key=lambda turn: turn[0][0]):
        for gate in itertools.islice(gates, before - applied):
            writer.entangle(*gate)
        writer.undo(rotation, qubit, letter)
        applied = before
    for gate in gates:
        writer.entangle(*gate)
    writer.close()
    # Both circuits have the same rotations, so their Clifford gates alone give the phase between them.
    phase = phase_at_zero(joined([cliffords, table_of_rows(writer.cliffords)]), len(frame.xs))
    on_start = table_of_rows([(RZ, known[0], known[0], angle) for angle in found.circuit.phases])
    return joined([on_start, inverse_table(table_of_rows(writer.rows)), phase_table(-phase)])


def network_table(
    table: Table,
    qubits: int,
    effort: Effort,
    seed: int,
    edges: Edges | None = None,
    known: Sequence[int] = (),
    free: FreeAngles | None = None,
) -> Table | None:
    """The same circuit, with its phase, if a search finds it in fewer CNOTs than it has.

    The ``edges`` must connect all qubits. The circuit is the same only where the ``known`` qubits start at 0.
    """
    table, frame, rng = folded(table, qubits, free), Frame(qubits), np.random.default_rng(seed)
    words = dict(rotations_of(table, frame))
    rotations = [Rotation(word, float(table[place, 3])) for place, word in words.items()]
    circuits = [
        reduced(rotations, list(known), free or FreeAngles(), rng) if known else Reduced(rotations, [], [])
        for _ in range(effort.searches)
    ]
    limit, seeds = cnots_in(table), rng.integers(2**31, size=len(circuits)).tolist()
    results = in_threads(
        lambda k: _search(circuits[k], frame, known, edges, limit, effort, seeds[k]),
        range(len(circuits)),
        limit > _FEWEST_SHARED_CNOTS,
    )
    best = min(results, key=lambda found: len(found.gates))
    if len(best.gates) >= limit:
        return None
    return _written(best, chosen_rows(table, is_clifford(table)), frame, known)
