"""Input/output pairs for training: rows of amplitudes, or circuits of any width."""

from functools import cached_property

import numpy as np
import torch
from pennylane.wires import Wires

from pl_polar.matrices.states import States
from pl_polar.mps.truncation import Tensors
from pl_polar.nn.tensors import read_batch, read_rows
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.oracles.foreign import dequeue
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.fidelities import read_on
from pl_polar.plans.given_states import holds_circuits
from pl_polar.plans.line_scoring import truncated
from pl_polar.validation.arrays import require_pairs


class Pairs:
    """The pairs on these wires, as constants."""

    def __init__(self, inputs: StatesLike, outputs: StatesLike, wires: Wires, name: str = "") -> None:
        dequeue([inputs, outputs])
        self.wires, self._names = wires, (name or "inputs", name or "outputs")
        self.sides = [self._read(name, side) for name, side in zip(self._names, (inputs, outputs), strict=True)]
        require_pairs(*self.sides)

    @unqueued
    def _read(self, name: str, side: StatesLike) -> States:
        if holds_circuits(side):
            with torch.no_grad():
                return read_on(name, side, [self.wires], 2 ** len(self.wires))
        rows = read_batch(name, read_rows(name, side), 2 ** len(self.wires))
        return States.of_rows(rows.to(torch.complex128).numpy(force=True), 0, self.wires)

    def __len__(self) -> int:
        return len(self.sides[0])

    def unit_rows(self) -> tuple[np.ndarray, np.ndarray]:
        inputs, outputs = (side.vectors_within_memory("Training on state vectors") + 0j for side in self.sides)
        return inputs, outputs

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        inputs, outputs = (side.norms[:, None] * rows for side, rows in zip(self.sides, self.unit_rows(), strict=True))
        return inputs, outputs

    @cached_property
    def tensors(self) -> tuple[list[Tensors], list[Tensors]]:
        """The normalised inputs and outputs, as matrix product states."""
        inputs, outputs = (
            [state.tensors for state in truncated(side, name, "Training on the fidelity")]
            for side, name in zip(self.sides, self._names, strict=True)
        )
        return inputs, outputs
