"""A noise model as Pauli errors and readout errors, which can be drawn shot by shot at any width."""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pennylane as qml
from pennylane.operation import Channel

from pl_polar.circuits.gate_table import joined, without_phases
from pl_polar.circuits.small_gates import PAULIS_AND_ONE
from pl_polar.compiler.chips.noisy_table import NoisyTable, PauliError
from pl_polar.linalg.arrays import dagger
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.unitary import table_of

_ROUNDING = 1e-7  # PennyLane's channels add 1e-14 under their square roots
_MOST_WIRES = 3


def _pauli_odds(kraus: np.ndarray, qubits: int, may_twirl: bool) -> np.ndarray | None:
    """The probability of each Pauli product, if the channel is a mixture of those."""
    paulis = np.array([reduce(np.kron, each) for each in itertools.product(PAULIS_AND_ONE, repeat=qubits)])
    parts = np.einsum("pxy,kyx->kp", paulis, kraus) / 2**qubits
    process = dagger(parts) @ parts
    odds = np.diag(process).real
    return odds / odds.sum() if may_twirl or np.abs(process - np.diag(odds)).max() <= _ROUNDING else None


@unqueued
def noisy_table(noisy_gates: Sequence[qml.operation.Operator], wires: qml.wires.Wires, may_twirl: bool) -> NoisyTable:
    """Gates and channels as numbers. Noise that is neither a Pauli error nor a readout error is refused.

    With ``may_twirl`` it is replaced by the Pauli errors that a random frame would turn it into.
    """
    steps, is_finished = [], set()
    reads_one = np.tile([0.0, 1.0], (len(wires), 1))  # for each qubit, the chance of reading 1 if it holds 0 or 1
    for step in reversed(noisy_gates):
        if isinstance(step, Channel) and len(step.wires) == 1 and step.wires[0] not in is_finished:
            kraus, own = np.array(step.kraus_matrices()), reads_one[wires.index(step.wires[0])]
            effect = (dagger(kraus) @ np.diag(own) @ kraus).sum(axis=0)
            if abs(effect[0, 1]) <= _ROUNDING:
                own[:] = np.diag(effect).real
                continue
        if step.name != "GlobalPhase":
            is_finished.update(step.wires)
            steps.append(step)
    tables, errors, rows, known = [], [], 0, dict[bytes, np.ndarray | None]()
    for is_noise, run in itertools.groupby(steps[::-1], lambda step: isinstance(step, Channel)):
        if not is_noise:
            tables.append(without_phases(table_of(Circuit([_as_gate(each) for each in run]), wires)))
            rows += len(tables[-1])
            continue
        for channel in run:
            kraus = np.array(channel.kraus_matrices(), dtype=complex)
            if (key := kraus.tobytes()) not in known:
                known[key] = (
                    _pauli_odds(kraus, len(channel.wires), may_twirl) if len(channel.wires) <= _MOST_WIRES else None
                )
            if (odds := known[key]) is None or not wires.contains_wires(channel.wires):
                raise ValueError(
                    f"noise_model applies a {channel.name} on the wires {channel.wires.tolist()}, which is no mixture "
                    f"of Pauli errors on up to {_MOST_WIRES} of the plan's wires. On {len(wires)} qubits, only those "
                    "and readout errors can be simulated. Use depolarising errors, or export the circuit to a "
                    "matrix-product simulator such as Aer's."
                )
            errors.append(PauliError(rows, tuple(wires.indices(channel.wires)), odds))
    misread = np.clip(np.column_stack([reads_one[:, 0], 1 - reads_one[:, 1]]), 0, 1)
    return NoisyTable(joined(tables), errors, misread)


def _as_gate(op: qml.operation.Operator) -> qml.operation.Operator:
    if not (op.has_matrix or op.has_decomposition):
        raise ValueError(f"noise_model applies {op.name}, which is neither a gate nor a channel. Remove that rule.")
    return op
