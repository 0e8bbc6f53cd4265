"""Rotations whose angles are chosen by other qubits."""

from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np
import pennylane as qml
import scipy.linalg
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.circuits.factorisations import gray_code_angles
from pl_polar.circuits.gate_table import RY, RZ, rotation
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.base.variables import Angles, times
from pl_polar.ops.base.versions import Census
from pl_polar.ops.gates.dense import Dense

_SAME_ANGLE = 2e-15
_FUSED_WIRES = range(3, 7)


@lru_cache(maxsize=8)
def _gray_code_matrix(size: int) -> np.ndarray:
    return np.stack([gray_code_angles(unit) for unit in np.eye(size)], axis=1)


def _ladder_angles(table: Angles) -> list[TensorLike]:
    if isinstance(table, Frozen):
        return gray_code_angles(table.array).tolist()
    angles = times(_gray_code_matrix(table.length), table.array)
    return [angles[step] for step in range(table.length)]


class Multiplexer(Composite):
    """``RY(ry[c])`` and then ``RZ(rz[c])`` on the target when the selectors read c. Either may be ``None``.

    With k selectors, each costs 2ᵏ CNOTs. The two ladders mirror each other, so a pair of CNOTs cancels.
    """

    caption = "Mux"
    selectors: Wires
    ry: Angles | None
    rz: Angles | None

    def __init__(
        self, selectors: WiresLike, target: Hashable, ry: Angles | None = None, rz: Angles | None = None
    ) -> None:
        super().__init__(Wires([*selectors, target]), selectors=Wires(selectors), ry=ry, rz=rz)

    def _ladder(self, gate: type[Operator], angles: Angles | None) -> list[Operator]:
        if angles is None:
            return []
        target = self.wires[-1]
        cnots = [qml.CNOT([selector, target]) for selector in reversed(self.selectors)]
        gates = []
        for step, angle in enumerate(_ladder_angles(angles), start=1):
            gates.append(gate(angle, wires=[target]))
            if cnots:
                gates.append(cnots[min((step & -step).bit_length(), len(cnots)) - 1])
        return gates

    def _gates(self) -> Sequence[Operator]:
        tilt, turn = self._ladder(qml.RY, self.ry), self._ladder(qml.RZ, self.rz)
        return tilt[:-1] + turn[-2::-1] if tilt and turn and self.selectors else tilt + turn

    @property
    def is_one_matrix(self) -> bool:
        """Whether the shortcut is a single block-diagonal matrix."""
        return len(self.wires) in _FUSED_WIRES and not self.variables

    def _shortcut(self) -> Sequence[Operator] | None:
        return Dense.of(self, scipy.linalg.block_diag(*self.blocks())) if self.is_one_matrix else None

    def blocks(self) -> np.ndarray:
        """The target's matrix for each reading of the selectors."""
        turns = [rotation(axis, table.array) for axis, table in ((RZ, self.rz), (RY, self.ry)) if table is not None]
        return turns[0] @ turns[1] if len(turns) == 2 else turns[0]

    def _census(self) -> Census:
        size, target = 2 ** len(self.selectors), self.wires[-1:]
        census = [(gate(1.0, target), size) for gate, angles in ((qml.RY, self.ry), (qml.RZ, self.rz)) if angles]
        if self.selectors:
            census.append((qml.CNOT(self.wires[-2:]), size if len(census) == 1 else 2 * size - 2))
        return census


def multiplexed(
    selectors: WiresLike, target: Hashable, ry: np.ndarray | None = None, rz: np.ndarray | None = None
) -> list[Multiplexer]:
    """A multiplexer without the rotations that are all 0 and the selectors that change no angle, if any is left."""
    tables = {
        axis: angles.ravel()
        for axis, angles in (("ry", ry), ("rz", rz))
        if angles is not None and np.abs(angles).max() > _SAME_ANGLE
    }
    needed: list[Hashable] = []
    for selector in selectors:
        halves = {axis: table.reshape(2 ** len(needed), 2, -1) for axis, table in tables.items()}
        if all(_same(half[:1, :, :8]) and _same(half) for half in halves.values()):
            tables = {axis: half[:, 0].ravel() for axis, half in halves.items()}
        else:
            needed.append(selector)
    return [Multiplexer(needed, target, **{axis: Frozen(t) for axis, t in tables.items()})] if tables else []


def _same(halves: np.ndarray) -> bool:
    return bool(np.abs(halves[:, 0] - halves[:, 1]).max() <= _SAME_ANGLE)
