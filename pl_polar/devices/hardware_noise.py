"""The errors of a ``Hardware``, as PennyLane's channels."""

from functools import lru_cache

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.small_gates import PAULIS_AND_ONE, TWO_QUBIT_PAULIS
from pl_polar.compiler.chips.native import Placed, depolarising_odds
from pl_polar.devices.noise_rules import misreading_channel
from pl_polar.mps.readings import readout_matrices
from pl_polar.ops.export.native import gates_by_step


@lru_cache(maxsize=1024)
def _kraus(qubits: int, error: float) -> list[np.ndarray]:
    paulis = PAULIS_AND_ONE if qubits == 1 else TWO_QUBIT_PAULIS
    return list(np.sqrt(depolarising_odds(qubits, error))[:, None, None] * paulis)


def hardware_gates(placed: Placed, wires: Wires) -> list[Operator]:
    """The native gates, each after the relaxation of its qubits and before its depolarising error."""
    ops = []
    for (step, gates, _), waits in zip(gates_by_step(placed, wires), placed.waits, strict=True):
        ops += [qml.QubitChannel(list(wait.kraus), wires.subset(wait.qubits)) for wait in waits]
        ops += gates
        if step.error:
            ops.append(qml.QubitChannel(_kraus(len(step.qubits), step.error), wires.subset(step.qubits)))
    return ops


def hardware_readout(placed: Placed, wires: Wires) -> list[Operator]:
    misread = zip(wires, readout_matrices(placed.misread), strict=True)
    return [misreading_channel(odds.T, wire) for wire, odds in misread if np.trace(odds) < 2]
