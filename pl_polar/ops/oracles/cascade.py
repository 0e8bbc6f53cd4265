"""State preparation from arrays."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.linalg
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.compiler.synthesis.formulas.rotation_tree import RotationTree
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import invariant
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.gates.dense import MAX_DENSE_WIRES, Dense
from pl_polar.ops.gates.diagonal import phase_gates
from pl_polar.ops.gates.multiplexer import multiplexed
from pl_polar.ops.gates.unitary import switched

# Measured on lightning.qubit: one more wire a gate costs more arithmetic than the Python that it saves.
_STAGE_WIRES = 6


class CascadeStage(NamedTuple):
    """``matrices`` matrices, each on the wires of ``levels`` and on the last ``inside`` index wires."""

    levels: range
    inside: int
    matrices: int


class Cascade(Composite):
    """|k⟩|0⟩ → |k⟩|rows[k]⟩, global phases included, by one multiplexed RY and RZ a qubit.

    It takes under 2·2ᵍ⁺ⁿ CNOTs on g index and n system wires, and half of that for real states. With no index
    wires it prepares one state; on the square roots of probabilities that is Grover and Rudolph's circuit.
    The rotations define the whole unitary, and the shortcuts multiply them out.
    """

    caption = "Prepare"
    rows: Frozen
    index_wires: Wires
    system_wires: Wires
    fast: bool = False

    def __init__(self, rows: np.ndarray, index_wires: WiresLike, system_wires: WiresLike) -> None:
        index, system = Wires(index_wires), Wires(system_wires)
        super().__init__(index + system, rows=Frozen(rows), index_wires=index, system_wires=system)

    @classmethod
    def of_weights(cls, weights: np.ndarray, wires: WiresLike) -> "Cascade":
        """|0⟩ → Σ √weightsₖ |k⟩."""
        return cls(np.sqrt(weights)[None], [], wires)

    @property
    @invariant
    def tree(self) -> RotationTree:
        """The rotation angles that prepare the rows."""
        return RotationTree.of_rows(self.rows.array, len(self.index_wires), len(self.system_wires))

    def fast_stages(self) -> list[CascadeStage]:
        """How the fast form groups the levels into controlled matrices."""
        stages = []
        for end in reversed(range(len(self.system_wires), 0, -_STAGE_WIRES)):
            levels = range(max(0, end - _STAGE_WIRES), end)
            # A short first stage has room for some of the index wires inside its matrices.
            inside = min(len(self.index_wires), _STAGE_WIRES - len(levels))
            stages.append(CascadeStage(levels, inside, math.ceil(self.rows.length / 2**inside) << levels.start))
        return stages

    @property
    def is_one_matrix(self) -> bool:
        """Whether the shortcut is a single block-diagonal matrix."""
        return len(self.wires) <= (_STAGE_WIRES if self.fast else MAX_DENSE_WIRES)

    def _gates(self) -> Sequence[Operator]:
        tree, index = self.tree, len(self.index_wires)
        gates = phase_gates(tree.phases, self.index_wires)
        for level, wire in enumerate(self.system_wires):
            gates += multiplexed(self.wires[: index + level], wire, tree.ry[level], tree.rz[level] if tree.rz else None)
        return gates or [qml.GlobalPhase(0.0)]

    def _shortcut(self) -> Sequence[Operator] | None:
        if self.is_one_matrix:
            return Dense.of(self, scipy.linalg.block_diag(*self.tree.stage(range(len(self.system_wires)))[:, 0]))
        if not self.fast:
            return None
        gates = []
        for levels, inside, count in self.fast_stages():
            wires = self.wires[: len(self.index_wires) + levels.stop]
            blocks = self.tree.stage(levels, slice(count >> levels.start << inside))
            groups = blocks.reshape(count, 2**inside, *blocks.shape[2:])
            readings = np.ndindex((2,) * (len(wires) - len(levels) - inside))
            for group, reading in zip(groups, readings, strict=False):
                gates.append(switched(scipy.linalg.block_diag(*group) if inside else group[0], wires, reading))
        return gates
