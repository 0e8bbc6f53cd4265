"""The state vectors of a user's circuit, as tensors that keep their gradients."""

from collections.abc import Sequence
from functools import reduce

import pennylane as qml
import torch
from pennylane.devices import ExecutionConfig
from pennylane.devices.qubit import apply_operation, create_initial_state
from pennylane.operation import Operator, StatePrepBase
from pennylane.wires import Wires

from pl_polar.devices.polar_qubit import PolarQubit
from pl_polar.nn.gates import VECTORS, fresh_vectors, in_double
from pl_polar.nn.tensors import as_complex128, place_of
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.oracles.lowering import with_zero_guard
from pl_polar.validation.limits import COMPLEX_BYTES, require_memory
from pl_polar.validation.tensors import is_differentiated

# PennyLane multiplies the state by these gates' angles. Of any other gate, it moves the matrix to the state.
_APPLIED_BY_ANGLE = (qml.RX, qml.RY, qml.RZ, qml.PhaseShift)


def _with_one_preparation(ops: list[Operator]) -> list[Operator]:
    """The vectors on untouched wires as one vector at the start. Their gates have no derivative at a zero."""
    places = fresh_vectors(ops)
    rest = [
        with_zero_guard("A circuit", op) if isinstance(op, VECTORS) else op
        for k, op in enumerate(ops)
        if k not in places
    ]
    if not places:
        return rest
    given = [torch.as_tensor(ops[place].data[0]) for place in places]
    vectors = [as_complex128(vector, place_of(*given)) for vector in given]
    product = reduce(lambda first, second: (first[..., :, None] * second[..., None, :]).flatten(-2), vectors)
    return [qml.StatePrep(product, Wires.all_wires([ops[place].wires for place in places])), *rest]


def _native_gates(ops: Sequence[Operator], wires: Wires) -> list[Operator]:
    """The gates that ``polar.qubit`` would apply, on the positions in ``wires``."""
    device, tape = (
        PolarQubit(wires=wires, seed=None),
        qml.tape.QuantumScript(_with_one_preparation(list(map(in_double, ops))), [qml.state()]),
    )
    config = device.setup_execution_config(ExecutionConfig(gradient_method="backprop", interface="torch"), tape)
    [tape], _ = device.preprocess_transforms(config)([tape])
    positions = {wire: position for position, wire in enumerate(wires)}
    return [gate.map_wires(positions) for gate in tape.operations]


@unqueued
def simulated(ops: Sequence[Operator], wires: Wires, place: torch.device, circuits: int = 1) -> torch.Tensor:
    """One row for each state of the circuit's batch. There must be room for that many such ``circuits``.

    The states are in ``place``. The matrices are made on the CPU, since some of PennyLane's mix tensors with arrays.
    """
    count = max((op.batch_size or 1 for op in ops), default=1)
    remedy = "Use fewer qubits, or work with the states' overlaps, from pl_polar.nn.overlaps."
    what, size = f"Simulating {circuits * count} state(s) of {len(wires)} qubits", COMPLEX_BYTES * count << len(wires)
    require_memory((3 + circuits) * size, what, remedy)
    gates = _native_gates(ops, wires)
    kept = sum(is_differentiated(gate.data) for gate in gates)  # the backward pass needs the state before each of these
    require_memory(
        (4 + circuits * (1 + kept)) * size,
        f"{what} with gradients",
        "Use fewer qubits, or fewer gates across each cut.",
    )
    preparation = gates.pop(0) if gates and isinstance(gates[0], StatePrepBase) else None
    state = as_complex128(create_initial_state(range(len(wires)), preparation, like="torch"), place)
    for gate in gates:
        if gate.name == "GlobalPhase":  # PennyLane cannot apply a batch of phases to a tensor
            phases = torch.exp(-1j * torch.as_tensor(gate.data[0], dtype=torch.float64, device=place))
            state = state * phases.reshape(*phases.shape, *[1] * len(wires))
            continue
        if type(gate) in _APPLIED_BY_ANGLE:
            gate = type(gate)(torch.as_tensor(gate.data[0], dtype=torch.float64, device=place), wires=gate.wires)
        state = apply_operation(gate, state, is_state_batched=state.ndim > len(wires))
    return state.reshape(-1, 2 ** len(wires))
