"""A form of circuit that shows which gates commute, whatever one-qubit gates stand between them.

All one-qubit gates are moved to the end of the circuit. Each CNOT then becomes a CZ between two tilted axes, one for
each of its qubits. Two such gates commute if their axes are parallel on the qubits that they share.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.gate_table import HADAMARD_MATRIX, PAULIS
from pl_polar.circuits.small_gates import Pair
from pl_polar.linalg.arrays import dagger

_PARALLEL = 1e-12  # exchanging two gates whose axes differ by this angle changes the circuit by about as much

Layers: TypeAlias = dict[int, int]
"""For each qubit of a gate, a number that rises along that qubit. Gates with the same number commute on the qubit."""


def _is_parallel(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    if first is None or second is None:
        return False
    apart = first - np.copysign(1, first @ second) * second
    return bool(apart @ apart < _PARALLEL**2)


def _frames(axes: np.ndarray) -> np.ndarray:
    """For each axis, a gate V with V·Z·V† = axis·σ."""
    return np.linalg.eigh(np.tensordot(axes, PAULIS, 1))[1][..., ::-1]


@dataclass(frozen=True, eq=False)
class AxisCircuit:
    """A CZ between ``axes[k, 0]`` and ``axes[k, 1]`` on each ``pairs[k]``, and then the one-qubit gates ``ends``."""

    pairs: tuple[Pair, ...]
    axes: np.ndarray  # shape (gates, 2, 3)
    ends: np.ndarray  # shape (qubits, 2, 2)

    @classmethod
    def of(cls, circuit: CnotCircuit) -> "AxisCircuit":
        ends, before = circuit.starts.copy(), np.empty((len(circuit.pairs), 2, 2, 2), dtype=complex)
        for place, (pair, after) in enumerate(zip(circuit.pairs, circuit.gates_after(), strict=True)):
            before[place] = ends[list(pair)]
            ends[list(pair)] = after @ before[place]
        axes = np.einsum("gsij,aji->gsa", dagger(before) @ PAULIS[[2, 0]] @ before, PAULIS).real / 2
        return cls(circuit.pairs, axes, ends)

    def in_cnots(self) -> CnotCircuit:
        frames = _frames(self.axes)
        frames[:, 1] = frames[:, 1] @ HADAMARD_MATRIX
        following, after = self.ends.copy(), np.empty(frames.shape, dtype=complex)
        for place in reversed(range(len(self.pairs))):
            pair = list(self.pairs[place])
            after[place], following[pair] = following[pair] @ frames[place], dagger(frames[place])
        return CnotCircuit.of_gates(self.pairs, following, after)

    def matrix(self, run: Sequence[int]) -> np.ndarray:
        """The product of gates on one pair, with the qubits in the order of the first gate."""
        product = np.eye(4)
        for place in run:
            axes = self.axes[place, :: 1 if self.pairs[place] == self.pairs[run[0]] else -1]
            product = product - np.kron(*(np.eye(2) - np.tensordot(axes, PAULIS, 1))) @ product / 2
        return product

    def reordered(self, places: Sequence[int]) -> "AxisCircuit":
        return AxisCircuit(tuple(self.pairs[place] for place in places), self.axes[list(places)], self.ends)

    def part(self, places: Sequence[int]) -> tuple["AxisCircuit", list[int], np.ndarray]:
        """Those gates as a circuit of their own, its qubits, and for each qubit the frame in which it is written.

        The qubits are numbered, and the frames chosen, so that equal parts in different places come out equal.
        """
        own = self.reordered(places)
        qubits = list(dict.fromkeys(qubit for pair in own.pairs for qubit in pair))
        pairs = tuple((qubits.index(a), qubits.index(b)) for a, b in own.pairs)
        axes, frames = own.axes.copy(), np.empty((len(qubits), 2, 2), dtype=complex)
        for qubit in range(len(qubits)):
            chosen = np.array(pairs) == qubit
            frame = _frames(axes[chosen][0])
            corners = (dagger(frame) @ np.tensordot(axes[chosen], PAULIS, 1) @ frame)[:, 1, 0]
            turn = next((corner / abs(corner) for corner in corners if abs(corner) > 1e-3), 1)
            frames[qubit] = frame = frame * [1, turn]
            turned = dagger(frame) @ np.tensordot(axes[chosen], PAULIS, 1) @ frame
            axes[chosen] = np.einsum("gij,aji->ga", turned, PAULIS).real / 2
        return AxisCircuit(pairs, axes, CnotCircuit.empty(len(qubits)).starts), qubits, frames

    def _kept_axes(self, run: Sequence[int]) -> dict[int, np.ndarray | None]:
        """For gates in a row on one pair: the axis of each qubit with which their product commutes, if there is one."""
        pair = self.pairs[run[0]]
        sides = [[self.axes[place, self.pairs[place].index(qubit)] for place in run] for qubit in pair]
        kept = [side[0] if all(_is_parallel(side[0], axis) for axis in side[1:]) else None for side in sides]
        if len(run) == 2 and (kept[0] is None) != (kept[1] is None):  # two reflections make a rotation
            normal = np.cross(*sides[turned := int(kept[1] is None)])
            kept[turned] = normal / size if (size := np.linalg.norm(normal)) > 1e-3 else None
        return dict(zip(pair, kept, strict=True))

    def layers(self, runs: Sequence[Sequence[int]]) -> list[Layers]:
        """The layers of each run of gates on one pair. The runs are in an order in which they may be applied."""
        latest: dict[int, tuple[int, np.ndarray | None]] = {}
        found = []
        for run in runs:
            for qubit, axis in self._kept_axes(run).items():
                number, earlier = latest.get(qubit, (0, None))
                latest[qubit] = (number, earlier) if _is_parallel(axis, earlier) else (number + 1, axis)
            found.append({qubit: latest[qubit][0] for qubit in self.pairs[run[0]]})
        return found
