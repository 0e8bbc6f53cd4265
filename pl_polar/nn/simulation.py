"""The state vectors of a user's circuit, as tensors that keep their gradients."""

from collections.abc import Sequence

import pennylane as qml
import torch
from pennylane.devices import ExecutionConfig
from pennylane.devices.qubit import apply_operation, create_initial_state
from pennylane.operation import Operator, StatePrepBase
from pennylane.wires import Wires

from pl_polar.devices.polar_qubit import PolarQubit
from pl_polar.nn.gates import in_double
from pl_polar.nn.tensors import widened
from pl_polar.ops.base.queuing import unqueued
from pl_polar.validation.limits import COMPLEX_BYTES, require_memory

# PennyLane multiplies the state by these gates' angles. Of any other gate, it moves the matrix to the state.
_APPLIED_BY_ANGLE = (qml.RX, qml.RY, qml.RZ, qml.PhaseShift, qml.GlobalPhase)


def _native_gates(ops: Sequence[Operator], wires: Wires) -> list[Operator]:
    """The gates that ``polar.qubit`` would apply, on the positions in ``wires``."""
    device, tape = PolarQubit(wires=wires, seed=None), qml.tape.QuantumScript(map(in_double, ops), [qml.state()])
    config = device.setup_execution_config(ExecutionConfig(gradient_method="backprop", interface="torch"), tape)
    [tape], _ = device.preprocess_transforms(config)([tape])
    positions = {wire: position for position, wire in enumerate(wires)}
    return [gate.map_wires(positions) for gate in tape.operations]


@unqueued
def simulated(ops: Sequence[Operator], wires: Wires, place: torch.device) -> torch.Tensor:
    """One row for each state of the circuit's batch.

    The states are in ``place``. The matrices are made on the CPU, since some of PennyLane's mix tensors with arrays.
    """
    count = max((op.batch_size or 1 for op in ops), default=1)
    remedy = "Use fewer qubits, or work with the states' overlaps, from pl_polar.nn.overlaps."
    require_memory(4 * COMPLEX_BYTES * count << len(wires), f"Holding {count} state(s) of {len(wires)} qubits", remedy)
    gates = _native_gates(ops, wires)
    preparation = gates.pop(0) if gates and isinstance(gates[0], StatePrepBase) else None
    state = widened(create_initial_state(range(len(wires)), preparation, like="torch"), place)
    for gate in gates:
        if type(gate) in _APPLIED_BY_ANGLE:
            gate = type(gate)(torch.as_tensor(gate.data[0], dtype=torch.float64, device=place), wires=gate.wires)
        state = apply_operation(gate, state, is_state_batched=state.ndim > len(wires))
    return state.reshape(-1, 2 ** len(wires))
