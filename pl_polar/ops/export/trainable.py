"""A fixed circuit as a quantum function of free angles, which can be trained further."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.circuits.factorisations import euler_angles
from pl_polar.circuits.gate_table import IDENTITY, KINDS, RY, Table, TableWriter, on_qubits, rotation
from pl_polar.circuits.gathering import gathered, then
from pl_polar.compiler.chips.native import entangler_table
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.export.qasm import written_program
from pl_polar.ops.gates.phase import GlobalPhase
from pl_polar.storage import Stored
from pl_polar.validation.arrays import read_numbers

_Z_TO_X = rotation(RY, math.pi / 2)

Step = tuple[str, tuple[Hashable, ...]]
"""The name of a gate, and its wires. A gate that has an angle takes the next weight."""


@dataclass(frozen=True, repr=False)
class TrainableCircuit(Stored):
    """The quantum function that :meth:`~pl_polar.Plan.ansatz` returns. Its last weight is the global phase."""

    steps: tuple[Step, ...]
    wires: Wires
    size: int

    __name__ = "ansatz"  # PennyLane's transforms ask a quantum function for its name

    def __call__(self, weights: TensorLike) -> None:
        if (shape := tuple(qml.math.shape(weights)))[-1:] != (self.size,) or len(shape) > 2:
            raise ValueError(
                f"weights has shape {shape}, but this circuit has {self.size} angles. Pass shape ({self.size},), or "
                f"(B, {self.size}) for a batch."
            )
        angles = iter(qml.math.transpose(weights) if len(shape) == 2 else weights)
        for name, wires in self.steps:
            kind = getattr(qml, name)
            kind(*(next(angles) for _ in range(kind.num_params)), wires=list(wires))
        (qml.GlobalPhase if qml.capture.enabled() else GlobalPhase)(next(angles))

    def _angles(self, weights: TensorLike) -> np.ndarray:
        angles = read_numbers("weights", weights).values
        if angles.shape != (self.size,) or angles.imag.any():
            raise ValueError(
                f"weights has shape {angles.shape} and type {angles.dtype}, but one circuit needs {self.size} real "
                "angles. Pass one flat array of them."
            )
        return angles.real

    def _table(self, weights: TensorLike) -> Table:
        angles, out = iter(self._angles(weights).tolist()), TableWriter()
        for name, wires in self.steps:
            qubits, angle = self.wires.indices(list(wires)), next(angles) if getattr(qml, name).num_params else None
            if len(qubits) == 1:
                out.add(KINDS.index(name), qubits[0], angle or 0)
            else:
                out.extend(on_qubits(entangler_table(name, angle), qubits))
        out.turn(-next(angles))
        return out.table()

    @unqueued
    def to_openqasm(self, weights: TensorLike, *, measure: bool = False) -> str:
        """Strict OpenQASM 2 of the circuit with these weights, up to a global phase, with ``q[i]`` for ``wires[i]``.

        Args:
            weights: One flat array of real angles.
            measure: Whether to end by measuring every qubit.

        Returns:
            The program's text.
        """
        return written_program(qml.tape.make_qscript(self)(self._angles(weights)).operations, self.wires, measure)

    def __repr__(self) -> str:
        return f"<ansatz of {self.size} weights on the wires {self.wires.tolist()}>"


def _three_rotations(gate: np.ndarray) -> tuple[list[tuple[str, float]], float]:
    """Rotations that make the gate, and its phase. Their three axes stay far from lying in one plane."""
    first, tilt, last, phase = euler_angles(gate)
    if abs(math.sin(tilt)) >= abs(math.cos(tilt)):
        return [("RZ", first), ("RY", tilt), ("RZ", last)], phase
    first, tilt, last, phase = euler_angles(_Z_TO_X.T @ gate)
    return [("RZ", first), ("RY", tilt + math.pi / 2), ("RX", last)], phase


@unqueued
def trainable(gates: Sequence[Operator], wires: Wires) -> tuple[TrainableCircuit, np.ndarray]:
    """The same unitary, with a free rotation on each wire before, between and after its two-qubit gates."""
    steps, weights, phases = list[Step](), list[float](), list[float]()
    phases += [float(gate.data[0]) for gate in gates if gate.name == "GlobalPhase"]
    gates = [gate for gate in gates if gate.name != "GlobalPhase"]
    stops, last = gathered(((gate.wires, gate.matrix() if len(gate.wires) == 1 else None) for gate in gates), then)

    def write_rotations(own: Wires, turns: dict[Hashable, np.ndarray]) -> None:
        for wire in own:
            rotations, phase = _three_rotations(turns.get(wire, IDENTITY) + 0j)
            steps.extend((name, (wire,)) for name, _ in rotations)
            weights.extend(angle for _, angle in rotations)
            phases.append(-phase)

    for place, before in stops.items():
        write_rotations(gates[place].wires, before)
        steps.append((gates[place].name, gates[place].wires.labels))
        weights.extend(map(float, gates[place].data))
    write_rotations(wires, last)
    weights.append(math.remainder(math.fsum(phases), math.tau))
    return TrainableCircuit(tuple(steps), wires, len(weights)), np.array(weights)
