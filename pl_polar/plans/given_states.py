"""Reading a problem's states: rows, circuits, or an oracle."""

import re
from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.linalg.arrays import qubits_for
from pl_polar.matrices.states import States
from pl_polar.ops.base.aliases import CircuitLike, WiresLike
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import fresh_wires, read_wires, without
from pl_polar.ops.gates.circuit import SIMULATION_ROUNDING
from pl_polar.ops.oracles.foreign import (
    dequeue,
    holds_tensors,
    is_circuit,
    is_circuit_list,
    operators_of,
    rounding_in,
    rounding_of,
    selected,
)
from pl_polar.ops.oracles.lowering import require_unit_vector
from pl_polar.ops.oracles.select import Selection, batch_size, unbatched
from pl_polar.ops.oracles.state_oracle import StateOracle, StatesLike
from pl_polar.validation.arrays import Numbers, as_rows, read_numbers


def holds_circuits(value: object) -> bool:
    """Whether the states are given as circuits, not as an array."""
    if isinstance(value, list | tuple):
        return any(is_circuit(item) or is_circuit_list(item) for item in value)
    return is_circuit(value)


def _place_of_label(wire: Hashable) -> tuple[object, ...]:
    if isinstance(wire, Real):
        return 0, wire
    pieces = re.split(r"(\d+)", text := str(wire))  # text and numbers take turns
    return 1, [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], text


def sorted_labels(wires: Wires) -> Wires:
    """Numbers in order, and then the rest by their text, in which "q2" comes before "q10"."""
    return Wires(sorted(wires, key=_place_of_label))


def system_register(touched: Wires, oracles: list[StateOracle], wire_order: WiresLike) -> Wires:
    """The wires of states whose circuits act on ``touched``, most significant first."""
    if wire_order is not None:
        order = read_wires("wire_order", wire_order)
        if stray := without(touched, order):
            raise ValueError(
                f"wire_order is {order.tolist()}, but the circuits also act on {stray.tolist()}. Add those."
            )
        return order
    for oracle in oracles:
        if not without(touched, oracle.system_wires):
            return oracle.system_wires
    return sorted_labels(touched) or Wires([0])


class Listed(NamedTuple):
    """The operators of each state's circuit, or of one broadcast circuit for all ``size`` of them."""

    circuits: list[list[Operator]]
    size: int
    broadcast: bool

    @classmethod
    def read(cls, name: str, value: CircuitLike) -> "Listed":
        if isinstance(value, list | tuple):
            return cls([operators_of(f"{name}[{k}]", item) for k, item in enumerate(value)], len(value), False)
        ops = operators_of(name, value)
        size = batch_size(name, ops)
        return cls([ops], 1 if size is None else size, size is not None)

    @property
    def wires(self) -> Wires:
        return Wires.all_wires([op.wires for ops in self.circuits for op in ops])

    def each(self) -> list[list[Operator]]:
        """One list of operators per state."""
        return unbatched(self.circuits[0], self.size) if self.broadcast else self.circuits


def _as_vectors(name: str, listed: Listed, system: Wires, rounding: float) -> np.ndarray | None:
    """Lone ``qml.StatePrep``s are arrays in all but name, and one cascade prepares them all for the price of one."""
    firsts = [ops[0] for ops in listed.circuits if len(ops) == 1]
    fills_register = [
        isinstance(op, qml.StatePrep) and len(op.wires) == len(system) and not op.is_sparse for op in firsts
    ]
    if sum(fills_register) < len(listed.circuits) or holds_tensors(listed.circuits):
        return None
    if not listed.broadcast and any(op.batch_size for op in firsts):
        return None
    rows = np.concatenate(
        [read_numbers(name, op.state_vector(system)).values.reshape(-1, 2 ** len(system)) for op in firsts]
    )
    for k, row in enumerate(rows):
        require_unit_vector(f"{name}[{k}]", Numbers(row, rounding))
    return rows


def listed_states(name: str, listed: Listed, system: Wires) -> States:
    """The states of circuits on the register ``system``."""
    if not listed.size:
        raise ValueError(f"{name} is a batch of no circuits. Pass at least one state.")
    rounding = rounding_in(listed.circuits)
    floor = max(rounding, SIMULATION_ROUNDING)
    if (rows := _as_vectors(name, listed, system, rounding)) is not None:
        return replace(States.of_rows(rows, floor, system), norms=np.ones(len(rows)))
    index = fresh_wires(qubits_for(listed.size), system)
    select = selected(
        Selection(name, listed.size, index, system, rounding, "Select", listed.broadcast), listed.circuits
    )
    return States.of_oracle(StateOracle(select, index, system, num_states=listed.size), floor)


def read_states(wire_order: WiresLike = None, **sides: StatesLike) -> list[States]:
    """Each side of a problem: rows, a list of preparing circuits, or a ``StateOracle``.

    Lists of circuits share one register, so that a wire means the same on both sides.
    """
    for value in sides.values():
        dequeue(value)
    return _read_states(wire_order, sides)


@unqueued
def _read_states(wire_order: WiresLike, sides: dict[str, StatesLike]) -> list[States]:
    oracles = [value for value in sides.values() if isinstance(value, StateOracle)]
    listed = {
        name: Listed.read(name, value)
        for name, value in sides.items()
        if holds_circuits(value) and not isinstance(value, StateOracle)
    }
    if wire_order is not None and not listed:
        raise ValueError(f"wire_order is {wire_order!r}, but it orders only lists of circuits. Use plan.map_wires.")
    system = system_register(Wires.all_wires([side.wires for side in listed.values()]), oracles, wire_order)
    states = []
    for name, value in sides.items():
        if isinstance(value, StateOracle):
            states.append(States.of_oracle(value, rounding_of(value.op)))
        elif name in listed:
            states.append(listed_states(name, listed[name], system))
        else:
            array, rounding = read_numbers(name, value)
            states.append(States.of_rows(as_rows(name, array), rounding))
    return states
