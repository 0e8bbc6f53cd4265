"""The states of the user's circuits, as tensors that keep their gradients."""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import pennylane as qml
import torch
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.wires import Wires

from pl_polar.devices.polar_qubit import PolarQubit
from pl_polar.nn.tensors import widened
from pl_polar.ops.base import variables
from pl_polar.ops.base.parameters import are_same
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.oracles.foreign import dequeue
from pl_polar.ops.oracles.state_oracle import StateOracle, StatesLike
from pl_polar.plans.given_states import Listed, system_register
from pl_polar.validation.limits import COMPLEX_BYTES, require_memory
from pl_polar.validation.tensors import is_torch


def _in_double(op: Operator) -> Operator:
    data = [variables.widened(datum) if is_torch(datum) and datum.is_floating_point() else datum for datum in op.data]
    return op if are_same(data, op.data) else bind_new_parameters(op, data)


def _simulated(ops: Sequence[Operator], wires: Wires) -> torch.Tensor:
    require_memory(4 * COMPLEX_BYTES << len(wires), f"A state of {len(wires)} qubits", "Use fewer qubits.")
    tape = qml.tape.QuantumScript(map(_in_double, ops), [qml.state()])
    device = PolarQubit(wires=wires, seed=None)
    (states,) = qml.execute([tape], device, diff_method="backprop", interface="torch")
    return widened(torch.as_tensor(states)).reshape(-1, 2 ** len(wires))


@unqueued
def _rows(circuits: Listed | StateOracle, system: Wires) -> torch.Tensor:
    if isinstance(circuits, Listed):
        return torch.cat([_simulated(ops, system) for ops in circuits.circuits])
    index, count = circuits.index_wires, circuits.num_states
    spread = [qml.Hadamard([wire]) for wire in index]
    return _simulated([*spread, circuits], index + system).reshape(2 ** len(index), -1)[:count] * 2 ** (len(index) / 2)


class Prepared(NamedTuple):
    """States as rows, their wires, and the precision of the tensors that went into them."""

    rows: torch.Tensor
    wires: Wires
    dtype: torch.dtype


def prepared(**sides: StatesLike) -> list[Prepared]:
    """Lists of circuits, broadcast circuits or oracles, all on one register."""
    for value in sides.values():
        dequeue(value)
    read = [value if isinstance(value, StateOracle) else Listed.read(name, value) for name, value in sides.items()]
    oracles = [side for side in read if isinstance(side, StateOracle)]
    touched = [side.system_wires if isinstance(side, StateOracle) else side.wires for side in read]
    system, found = system_register(Wires.all_wires(touched), oracles, None), []
    for name, side in zip(sides, read, strict=True):
        ops = [side] if isinstance(side, StateOracle) else itertools.chain(*side.circuits)
        dtypes = [datum.dtype for op in ops for datum in op.data if is_torch(datum) and datum.is_floating_point()]
        rows = _rows(side, system)
        if isinstance(side, Listed) and len(rows) != side.size:
            raise ValueError(f"{name} is a list that holds a broadcast circuit. Pass that circuit alone.")
        found.append(Prepared(rows, system, reduce(torch.promote_types, dtypes) if dtypes else torch.float64))
    return found
