"""A placed circuit as PennyLane's gates."""

from collections.abc import Iterator

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.gate_table import Table, phase_angle, without_phases
from pl_polar.compiler.chips.native import Entangling, Placed, Turn
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.unitary import table_gates


def _rotations(step: Turn) -> Table:
    return CnotCircuit((), step.matrix[None], np.zeros((0, 4, 4), dtype=complex)).table()


def gates_by_step(placed: Placed, wires: Wires) -> Iterator[tuple[Turn | Entangling, list[Operator], float]]:
    """Each step with its gates, and with the angle of the global phase that they leave out."""
    for step in placed.steps:
        own = wires.subset(step.qubits)
        if isinstance(step, Turn):
            table = _rotations(step)
            yield step, table_gates(without_phases(table), own), phase_angle(table)
        else:
            angles = () if step.angle is None else (step.angle,)
            yield step, [getattr(qml, placed.hardware.entangler)(*angles, wires=own)], 0.0


@unqueued
def native_gates(placed: Placed, wires: Wires) -> list[Operator]:
    """The device's entanglers, RY and RZ rotations, and a global phase."""
    _, groups, phases = zip(*gates_by_step(placed, wires), strict=True)
    return [*(gate for group in groups for gate in group), qml.GlobalPhase(float(np.angle(np.exp(1j * sum(phases)))))]
