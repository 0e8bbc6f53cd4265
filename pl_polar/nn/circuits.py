"""The states of the user's circuits, as tensors that keep their gradients."""

import itertools
from functools import cached_property, reduce
from typing import NamedTuple

import pennylane as qml
import torch
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.matrices.states import States
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.choice import prefers_chains
from pl_polar.mps.stack import stacked
from pl_polar.nn.chains import Sites, WideCircuits, site_overlaps, without_shared_end
from pl_polar.nn.gates import NoSmallGatesError
from pl_polar.nn.simulation import simulated
from pl_polar.nn.tensors import place_of
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import SIMULATION_ROUNDING
from pl_polar.ops.oracles.foreign import dequeue
from pl_polar.ops.oracles.state_oracle import StateOracle, StatesLike
from pl_polar.plans.given_states import Listed, holds_circuits, system_register
from pl_polar.validation.limits import (
    COMPLEX_BYTES,
    MAX_PLANNING_QUBITS,
    TooLargeError,
    machine_bytes,
    require_overlap_memory,
)
from pl_polar.validation.tensors import is_differentiated, is_torch


@unqueued
def _rows(circuits: Listed | StateOracle, system: Wires, place: torch.device) -> torch.Tensor:
    if isinstance(circuits, Listed):
        if not circuits.size:
            return torch.zeros((0, 2 ** len(system)), dtype=torch.complex128, device=place)
        return torch.cat([simulated(ops, system, place, len(circuits.circuits)) for ops in circuits.circuits])
    index, count = circuits.index_wires, circuits.num_states
    superposed = simulated([*(qml.Hadamard([wire]) for wire in index), circuits], index + system, place)
    return superposed.reshape(2 ** len(index), -1)[:count] * 2 ** (len(index) / 2)


def _tensors_of(side: Listed | StateOracle) -> list[torch.Tensor]:
    ops = [side] if isinstance(side, StateOracle) else itertools.chain(*side.circuits)
    return [datum for op in ops for datum in op.data if is_torch(datum)]


class Prepared(NamedTuple):
    """States as rows, their wires, and the precision of the tensors that went into them."""

    rows: torch.Tensor
    wires: Wires
    dtype: torch.dtype


class Circuits:
    """Lists of circuits on one register, whose states are computed only when they are asked for."""

    def __init__(self, wire_order: WiresLike, /, **sides: StatesLike) -> None:
        if wire_order is not None and not sides:
            raise ValueError(f"wire_order is {wire_order!r}, but it orders only the wires of circuits. Leave it out.")
        for value in sides.values():
            dequeue(value)
        self._sides = {
            name: value if isinstance(value, StateOracle) else Listed.read(name, value) for name, value in sides.items()
        }
        oracles = [side for side in self._sides.values() if isinstance(side, StateOracle)]
        touched = [side.system_wires if isinstance(side, StateOracle) else side.wires for side in self._sides.values()]
        self.wires = system_register(Wires.all_wires(touched), oracles, wire_order)
        self.sizes = [side.num_states if isinstance(side, StateOracle) else side.size for side in self._sides.values()]

    @classmethod
    def among(cls, wire_order: WiresLike, /, **sides: StatesLike) -> "Circuits":
        """Those of the arguments that are circuits, and not rows."""
        return cls(wire_order, **{name: value for name, value in sides.items() if holds_circuits(value)})

    @property
    def dtypes(self) -> list[torch.dtype]:
        """For each list, the precision of its tensors."""
        found = []
        for side in self._sides.values():
            dtypes = [tensor.dtype for tensor in _tensors_of(side) if tensor.is_floating_point()]
            found.append(reduce(torch.promote_types, dtypes) if dtypes else torch.float64)
        return found

    @cached_property
    def place(self) -> torch.device:
        """Where the states are computed, which is where the circuits' tensors are."""
        return place_of(*itertools.chain(*map(_tensors_of, self._sides.values())))

    @property
    def is_wide(self) -> bool:
        """Whether to work with the states' overlaps, which come from their vectors only if they entangle much."""
        return prefers_chains(len(self.wires))

    @property
    def _needs_vectors(self) -> bool:
        oracles = [side for side in self._sides.values() if isinstance(side, StateOracle)]
        return any(is_differentiated(side.data) and len(side.wires) <= MAX_PLANNING_QUBITS + 1 for side in oracles)

    def vectors(self) -> list[Prepared]:
        found = []
        for (name, side), size, dtype in zip(self._sides.items(), self.sizes, self.dtypes, strict=True):
            if len(rows := _rows(side, self.wires, self.place)) != size:
                raise ValueError(f"{name} is a list that holds a broadcast circuit. Pass that circuit alone.")
            found.append(Prepared(rows, self.wires, dtype))
        return found

    def _sites(self, name: str, side: Listed | StateOracle) -> Sites:
        if isinstance(side, Listed) and not side.size:
            return [torch.zeros((0, 1, 2, 1), dtype=torch.complex128, device=self.place)] * len(self.wires)
        if isinstance(side, Listed):
            return WideCircuits(name, side, self.wires).sites(self.place)
        if any(map(is_differentiated, side.data)):
            raise TooLargeError(
                f"{name} is a trainable StateOracle on {len(self.wires)} qubits, whose states cannot be told apart "
                "without vectors. Pass a list of circuits, or one broadcast circuit."
            )
        states = States.of_oracle(side, SIMULATION_ROUNDING).truncated(1e-11)
        return [torch.from_numpy(site).to(self.place) for site in stacked([state.tensors for state in states])]

    @unqueued
    def overlaps(self) -> "Overlaps":
        """The states, in the form in which their overlaps are cheapest."""
        if self.is_wide and not self._needs_vectors:
            sides, shared = list(self._sides.values()), list[Operator]()
            if len(listed := [side for side in sides if isinstance(side, Listed)]) == len(sides):
                sides[:], shared = without_shared_end(listed)
            try:
                sites = [self._sites(name, side) for name, side in zip(self._sides, sides, strict=True)]
            except NoSmallGatesError:
                if len(self.wires) > MAX_PLANNING_QUBITS:
                    raise
            except TooEntangledError as error:
                if 4 * COMPLEX_BYTES * max(self.sizes) << len(self.wires) > machine_bytes():
                    raise TooLargeError(
                        f"{' and '.join(self._sides)} must entangle little at this width, but {error}. Each CNOT, CZ "
                        "or Ising gate across a cut doubles its bond, and any other two-qubit gate multiplies it by 4. "
                        "Use fewer layers, or order the wires so that the gates join neighbours."
                    ) from None
            else:
                # The weights of gates that cancel have the gradient 0, which optimisers treat otherwise than none.
                tensors = (datum for op in shared for datum in op.data if is_torch(datum))
                idle = sum(0 * tensor.real.sum().to(self.place) for tensor in tensors)
                return Overlaps([[own[0] + idle, *own[1:]] for own in sites])
        return Overlaps([[each.rows] for each in self.vectors()])


class Overlaps(NamedTuple):
    """Lists of states. Each list is the sites of matrix product states, or else holds one tensor of rows."""

    sides: list[Sites]

    def between(self, bras: int, kets: int) -> torch.Tensor:
        first, second = self.sides[bras], self.sides[kets]
        if not len(first[0]) or not len(second[0]):
            return first[0].new_zeros((len(first[0]), len(second[0])))
        require_overlap_memory(len(first[0]), len(second[0]))
        return first[0].conj() @ second[0].T if first[0].ndim == 2 else site_overlaps(first, second)

    def split(self, count: int) -> "Overlaps":
        """One list as two lists, of which the first has that many states."""
        return Overlaps([[site[part] for site in self.sides[0]] for part in (slice(count), slice(count, None))])
