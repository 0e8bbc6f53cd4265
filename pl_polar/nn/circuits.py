"""The states of the user's circuits, as tensors that keep their gradients."""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import pennylane as qml
import torch
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.devices.polar_qubit import PolarQubit
from pl_polar.matrices.states import States
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.stack import stacked
from pl_polar.nn.chains import Sites, WideCircuits, site_overlaps, without_shared_end
from pl_polar.nn.gates import in_double
from pl_polar.nn.tensors import widened
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import SIMULATION_ROUNDING
from pl_polar.ops.oracles.foreign import dequeue
from pl_polar.ops.oracles.state_oracle import StateOracle, StatesLike
from pl_polar.plans.given_states import Listed, holds_circuits, system_register
from pl_polar.validation.limits import COMPLEX_BYTES, MAX_SHORTENED_QUBITS, TooLargeError, machine_bytes, require_memory
from pl_polar.validation.tensors import is_differentiated, is_torch

_MOST_SIMULATED_ENTRIES = 2**20  # of wide states that are still simulated as vectors, if they entangle little


def _simulated(ops: Sequence[Operator], wires: Wires) -> torch.Tensor:
    count = max((op.batch_size or 1 for op in ops), default=1)
    remedy = "Use fewer qubits, or work with the states' overlaps, from pl_polar.nn.overlaps."
    require_memory(4 * COMPLEX_BYTES * count << len(wires), f"Holding {count} state(s) of {len(wires)} qubits", remedy)
    tape = qml.tape.QuantumScript(map(in_double, ops), [qml.state()])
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


class Circuits:
    """Lists of circuits on one register, whose states are computed only when they are asked for."""

    def __init__(self, **sides: StatesLike) -> None:
        for value in sides.values():
            dequeue(value)
        self._sides = {
            name: value if isinstance(value, StateOracle) else Listed.read(name, value) for name, value in sides.items()
        }
        oracles = [side for side in self._sides.values() if isinstance(side, StateOracle)]
        touched = [side.system_wires if isinstance(side, StateOracle) else side.wires for side in self._sides.values()]
        self.wires = system_register(Wires.all_wires(touched), oracles, None)
        self.sizes = [side.num_states if isinstance(side, StateOracle) else side.size for side in self._sides.values()]

    @classmethod
    def among(cls, **sides: StatesLike) -> "Circuits":
        """Those of the arguments that are circuits, and not rows."""
        return cls(**{name: value for name, value in sides.items() if holds_circuits(value)})

    @property
    def dtypes(self) -> list[torch.dtype]:
        """For each list, the precision of its tensors."""
        found = []
        for side in self._sides.values():
            ops = [side] if isinstance(side, StateOracle) else itertools.chain(*side.circuits)
            dtypes = [datum.dtype for op in ops for datum in op.data if is_torch(datum) and datum.is_floating_point()]
            found.append(reduce(torch.promote_types, dtypes) if dtypes else torch.float64)
        return found

    @property
    def is_wide(self) -> bool:
        """Whether the states' overlaps are cheaper than their vectors."""
        return len(self.wires) > MAX_SHORTENED_QUBITS and sum(self.sizes) << len(self.wires) > _MOST_SIMULATED_ENTRIES

    def vectors(self) -> list[Prepared]:
        found = []
        for (name, side), size, dtype in zip(self._sides.items(), self.sizes, self.dtypes, strict=True):
            if len(rows := _rows(side, self.wires)) != size:
                raise ValueError(f"{name} is a list that holds a broadcast circuit. Pass that circuit alone.")
            found.append(Prepared(rows, self.wires, dtype))
        return found

    def _sites(self, name: str, side: Listed | StateOracle) -> Sites:
        if isinstance(side, Listed):
            return WideCircuits(name, side, self.wires).sites()
        if any(map(is_differentiated, side.data)):
            raise TooLargeError(
                f"{name} is a trainable StateOracle on {len(self.wires)} qubits, whose states cannot be told apart "
                "without vectors. Pass a list of circuits, or one broadcast circuit."
            )
        states = States.of_oracle(side, SIMULATION_ROUNDING).truncated(1e-11)
        return [torch.from_numpy(site) for site in stacked([state.tensors for state in states])]

    @unqueued
    def overlaps(self) -> "Overlaps":
        """The states, in the form in which their overlaps are cheapest."""
        if self.is_wide:
            sides, shared = list(self._sides.values()), list[Operator]()
            if len(listed := [side for side in sides if isinstance(side, Listed)]) == len(sides):
                sides[:], shared = without_shared_end(listed)
            try:
                sites = [self._sites(name, side) for name, side in zip(self._sides, sides, strict=True)]
            except TooEntangledError as error:
                if 4 * COMPLEX_BYTES * max(self.sizes) << len(self.wires) > machine_bytes():
                    raise TooLargeError(
                        f"{' and '.join(self._sides)} must entangle little at this width, but {error}. Each CNOT, CZ "
                        "or Ising gate across a cut doubles its bond, and any other two-qubit gate multiplies it by 4. "
                        "Use fewer layers, or order the wires so that the gates join neighbours."
                    ) from None
            else:
                # The weights of gates that cancel have the gradient 0, which optimisers treat otherwise than none.
                idle = sum(0 * datum.real.sum().cpu() for op in shared for datum in op.data if is_torch(datum))
                return Overlaps([[own[0] + idle, *own[1:]] for own in sites])
        return Overlaps([[each.rows] for each in self.vectors()])


class Overlaps(NamedTuple):
    """Lists of states. Each list is the sites of matrix product states, or else holds one tensor of rows."""

    sides: list[Sites]

    def between(self, bras: int, kets: int) -> torch.Tensor:
        first, second = self.sides[bras], self.sides[kets]
        return first[0].conj() @ second[0].T if first[0].ndim == 2 else site_overlaps(first, second)

    def split(self, count: int) -> "Overlaps":
        """One list as two lists, of which the first has that many states."""
        return Overlaps([[site[part] for site in self.sides[0]] for part in (slice(count), slice(count, None))])
