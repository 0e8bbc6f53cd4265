"""The angles that prepare states one qubit at a time, and the matrices that they multiply out to."""

from dataclasses import dataclass

import numpy as np

from pl_polar.linalg.arrays import padded


@dataclass(frozen=True, eq=False)
class RotationTree:
    """For state k, qubit j gets ``RY(ry[j][k, c])`` then ``RZ(rz[j][k, c])`` when the earlier qubits read c.

    ``phases[k]`` is the state's global phase. Real states need no ``rz`` and no phase: their last
    rotations carry the signs.
    """

    ry: list[np.ndarray]
    rz: list[np.ndarray] | None
    phases: np.ndarray

    @classmethod
    def of_rows(cls, rows: np.ndarray, index_qubits: int, system_qubits: int) -> "RotationTree":
        """The tree that prepares row k for the index k. Indices beyond the rows get the identity."""
        real = not (np.iscomplexobj(rows) and rows.imag.any())
        amplitudes = padded(rows, 2**index_qubits, 2**system_qubits)
        sizes = amplitudes.real if real else np.abs(amplitudes)
        phases = np.zeros((len(amplitudes), 1)) if real else np.angle(amplitudes)
        ry: list[np.ndarray] = []
        rz: list[np.ndarray] = []
        for _ in range(system_qubits):
            low, high = sizes[:, ::2], sizes[:, 1::2]
            ry.insert(0, 2 * np.arctan2(high, low))
            sizes = np.hypot(low, high)
            if not real:
                rz.insert(0, phases[:, 1::2] - phases[:, ::2])
                phases = (phases[:, 1::2] + phases[:, ::2]) / 2
        return cls(ry, None if real else rz, phases[:, 0])

    def split(self, cut: int) -> tuple["RotationTree", "RotationTree"]:
        """The first ``cut`` levels; and the rest, as a tree with one state for each reading of those."""
        count = len(self.phases) << cut
        ry, rz = ([level.reshape(count, -1) for level in side[cut:]] for side in (self.ry, self.rz or []))
        top = RotationTree(self.ry[:cut], self.rz and self.rz[:cut], self.phases)
        return top, RotationTree(ry, rz or None, np.zeros(count))

    def columns(self, level: int, states: slice) -> tuple[np.ndarray, np.ndarray]:
        """(a, b) of each of a level's gates [[a, −b*], [b, a*]]."""
        half = self.ry[level][states] / 2
        if self.rz is None:
            return np.cos(half), np.sin(half)
        turn = np.exp(0.5j * self.rz[level][states])
        return np.cos(half) * turn.conj(), np.sin(half) * turn

    def stage(self, levels: range, states: slice = slice(None)) -> np.ndarray:
        """Consecutive levels multiplied out: a matrix for each state and each reading of the earlier qubits.

        The stage that starts at level 0 also carries the global phases.
        """
        count = len(self.phases[states])
        shape = (count, 2**levels.start)
        product = np.ones((*shape, 1, 1), dtype=complex)
        if levels.start == 0:
            product *= np.exp(1j * self.phases[states])[:, None, None, None]
        for level in levels:
            a, b = (column.reshape(*shape, -1) for column in self.columns(level, states))
            gate = np.stack([a, -b.conj(), b, a.conj()], axis=-1).reshape(*a.shape, 2, 1, 2)
            size = 2 * product.shape[-1]
            product = (product[..., :, None, :, None] * gate).reshape(*shape, size, size)
        return product
