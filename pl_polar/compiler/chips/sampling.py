"""Shots of a wide circuit, with Pauli errors and readout errors that are drawn for each shot.

Most of our wide circuits work their way along the line. A qubit is then taken from the input's matrix product state
only when a gate needs it, and is read as soon as its last gate has run. Few qubits are held at any time, so thousands
of shots run side by side as small state vectors. Any other circuit is simulated once for each pattern of errors.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pl_polar.circuits.gate_table import RX, Table, joined
from pl_polar.circuits.small_gates import PAULIS_AND_ONE
from pl_polar.compiler.chips.noisy_table import Gate, NoisyTable, PauliError, Step, noisy_steps
from pl_polar.mps.chain import Chain
from pl_polar.mps.readings import with_misreadings
from pl_polar.mps.truncation import mirrored

_MOST_HELD_QUBITS = 11
_ENTRIES_AT_ONCE = 2**18


class _Sweep(NamedTuple):
    """What happens after each qubit is taken from the input: steps run, and an int means that that qubit is read."""

    events: list[list[Step | int]]
    most_held: int

    @classmethod
    def of(cls, steps: Sequence[Step], qubits: int) -> "_Sweep":
        reach = list(range(qubits))  # the last qubit of the input that each qubit depends on so far
        ordered: list[list[Step | int]] = [[] for _ in reach]
        last = {qubit: (qubit, 0) for qubit in reach}
        for step in steps:
            ordered[turn := max(reach[qubit] for qubit in step.qubits)].append(step)
            for qubit in step.qubits:
                reach[qubit], last[qubit] = turn, (turn, len(ordered[turn]))
        for qubit, (turn, place) in sorted(last.items(), key=lambda item: item[1], reverse=True):
            ordered[turn].insert(place, qubit)
        read_before = np.searchsorted(np.sort(reach), np.arange(qubits))
        return cls(ordered, int(np.max(np.arange(1, qubits + 1) - read_before)))


class _Register:
    """The held qubits of many shots. The axes of the state are those qubits, the input's bond, and the shots."""

    def __init__(self, shots: int, rng: np.random.Generator) -> None:
        self._state, self._held, self._rng = np.ones((1, shots), dtype=np.complex64), list[int](), rng

    def take(self, qubit: int, tensor: np.ndarray) -> None:
        both = tensor.reshape(len(tensor), -1).T.astype(np.complex64) @ self._state
        self._state = both.reshape(*both.shape[:-2], 2, -1, both.shape[-1])
        self._held.append(qubit)

    def apply(self, qubits: Sequence[int], matrix: np.ndarray) -> None:
        front = np.moveaxis(self._state, [self._held.index(qubit) for qubit in qubits], range(len(qubits)))
        self._state = (matrix.astype(np.complex64) @ front.reshape(len(matrix), -1)).reshape(front.shape)
        self._held = [*qubits, *(qubit for qubit in self._held if qubit not in qubits)]

    def disturb(self, error: PauliError) -> None:
        struck = np.flatnonzero(self._rng.random(self._state.shape[-1]) >= error.odds[0])
        if len(struck):
            kinds = 1 + self._rng.choice(len(error.odds) - 1, len(struck), p=error.odds[1:] / error.odds[1:].sum())
            part = self._state[..., struck]
            for qubit, paulis in zip(error.qubits, np.unravel_index(kinds, [4] * len(error.qubits)), strict=True):
                view = np.moveaxis(part, self._held.index(qubit), 0)
                view[...] = np.einsum("sxy,y...s->x...s", PAULIS_AND_ONE[paulis], view)
            self._state[..., struck] = part

    def read(self, qubit: int) -> np.ndarray:
        low, high = np.moveaxis(self._state, self._held.index(qubit), 0)
        zero, one = ((half.real**2 + half.imag**2).reshape(-1, half.shape[-1]).sum(axis=0) for half in (low, high))
        bits = self._rng.random(len(one)) * (zero + one) < one
        self._state = np.where(bits, high, low) * np.where(bits, one, zero) ** np.float32(-0.5)
        self._held.remove(qubit)
        return bits


def _swept(tensors: Sequence[np.ndarray], sweep: _Sweep, shots: int, rng: np.random.Generator) -> np.ndarray:
    """The readings of a right-canonical input after the sweep's steps."""
    bits = np.empty((len(tensors), shots), dtype=bool)
    at_once = max(16, _ENTRIES_AT_ONCE // (max(map(len, tensors)) << sweep.most_held))
    for first in range(0, shots, at_once):
        register = _Register(min(at_once, shots - first), rng)
        for qubit, (tensor, events) in enumerate(zip(tensors, sweep.events, strict=True)):
            register.take(qubit, tensor)
            for event in events:
                if isinstance(event, Gate):
                    register.apply(*event)
                elif isinstance(event, PauliError):
                    register.disturb(event)
                else:
                    bits[event, first : first + at_once] = register.read(event)
    return bits.T


Start: TypeAlias = Callable[[Table], Chain]
"""Gives a new chain that holds the input after these noiseless gates."""


class Sampler:
    """Draws the readings of all qubits of one circuit, for any input."""

    def __init__(self, circuit: NoisyTable) -> None:
        self._circuit, qubits = circuit, len(circuit.misread)
        steps = noisy_steps(circuit) if circuit.errors else []
        backward = [step._replace(qubits=tuple(qubits - 1 - qubit for qubit in step.qubits)) for step in steps]
        sweeps = _Sweep.of(steps, qubits), _Sweep.of(backward, qubits)
        self._is_backward = sweeps[1].most_held < sweeps[0].most_held
        self._sweep, self._only_reading = sweeps[self._is_backward], _Sweep.of([], qubits)

    @property
    def is_quick(self) -> bool:
        """Whether the shots run side by side. Otherwise each shot that has an error costs a simulation."""
        return self._sweep.most_held <= _MOST_HELD_QUBITS

    def of_input(self, start: Start) -> Callable[[int, np.random.Generator], np.ndarray]:
        """The function that draws a number of shots, as a boolean array of shape (shots, qubits)."""
        circuit = self._circuit
        if not self.is_quick:
            return lambda shots, rng: with_misreadings(self._by_pattern(start, shots, rng), circuit.misread, rng)
        chain = start(joined([]) if circuit.errors else circuit.table)
        chain.move_centre(len(chain.tensors) - 1 if self._is_backward else 0)
        tensors, order = (mirrored(chain.tensors), -1) if self._is_backward else (chain.tensors, 1)
        return lambda shots, rng: with_misreadings(
            _swept(tensors, self._sweep, shots, rng)[:, ::order], circuit.misread, rng
        )

    def _by_pattern(self, start: Start, shots: int, rng: np.random.Generator) -> np.ndarray:
        table, errors, _ = self._circuit
        patterns = np.array([rng.choice(len(error.odds), shots, p=error.odds) for error in errors], dtype=np.int16).T
        found = []
        for pattern, count in zip(*np.unique(patterns, axis=0, return_counts=True), strict=True):
            places, rows = [], []
            for number in np.flatnonzero(pattern).tolist():
                place, qubits = errors[number].place, errors[number].qubits
                for qubit, pauli in zip(qubits, np.unravel_index(pattern[number], [4] * len(qubits)), strict=True):
                    if pauli:
                        places.append(place)
                        rows.append((RX + pauli - 1, qubit, qubit, np.pi))
            (chain := start(Table(np.insert(table, places, np.reshape(rows, (-1, 4)), axis=0)))).move_centre(0)
            found.append(_swept(chain.tensors, self._only_reading, count, rng))
        return np.concatenate(found)
