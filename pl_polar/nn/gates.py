"""A user's circuit as one- and two-qubit matrices that carry torch's gradients."""

import itertools
import operator
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qml
import torch
from pennylane.operation import Channel, Operator, StatePrepBase
from pennylane.ops.functions import bind_new_parameters
from pennylane.wires import Wires

from pl_polar.circuits.gathering import gathered
from pl_polar.nn.tensors import as_complex128
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.parameters import are_same
from pl_polar.ops.base.variables import in_double_precision
from pl_polar.ops.gates.circuit import elementary_gates
from pl_polar.ops.oracles.foreign import read_circuit
from pl_polar.ops.oracles.lowering import IDLE, parts_of, refuse_measurement, require_real_angles
from pl_polar.validation.tensors import detached, is_differentiated, is_torch

_FIXED = frozenset({"CNOT", "CZ", "CY", "SWAP", "ECR", "Hadamard", "PauliX", "PauliY", "PauliZ", "S", "T", "SX"})
_STACKABLE = frozenset(
    {
        "RX",
        "RY",
        "RZ",
        "PhaseShift",
        "Rot",
        "CRX",
        "CRY",
        "CRZ",
        "ControlledPhaseShift",
        "IsingXX",
        "IsingYY",
        "IsingZZ",
    }
)
"""PennyLane computes the matrices of any number of these gates in one call."""
VECTORS = qml.StatePrep, qml.MottonenStatePreparation
SWAPPED = [0, 2, 1, 3]


def in_double(op: Operator) -> Operator:
    data = [in_double_precision(datum) if is_torch(datum) and datum.is_floating_point() else datum for datum in op.data]
    return op if are_same(data, op.data) else bind_new_parameters(op, data)


def is_plain(op: Operator) -> bool:
    """Whether the name and the parameters say all that there is to the gate."""
    return op.name in _FIXED or op.name in _STACKABLE


def fresh_vectors(ops: Sequence[Operator]) -> list[int]:
    """The places of the operators that prepare a dense vector on untouched wires, and so need no gates."""
    places, used = [], set[object]()
    for place, op in enumerate(ops):
        if isinstance(op, VECTORS) and used.isdisjoint(op.wires) and not getattr(op, "is_sparse", False):
            places.append(place)
        used.update(() if op.name in IDLE or op.name == "GlobalPhase" else op.wires)
    return places


class NoSmallGatesError(ValueError):
    """An operator has no gates on two wires that we can differentiate, although it may act on a state vector."""


def _has_trained_zero(op: Operator) -> bool:
    return is_differentiated(op.data[0]) and bool(np.abs(detached(op.data[0])).min() <= 1e-8)


def small_gates(name: str, ops: Sequence[Operator]) -> Iterator[Operator]:
    """The same circuit in gates on at most two wires."""
    for op in ops:
        if is_plain(op) or op.name == "GlobalPhase":
            if any("complex" in str(getattr(angle, "dtype", type(angle))) for angle in op.data):
                require_real_angles(name, op)
            yield op
            continue
        refuse_measurement(name, op)
        if op.name in IDLE:
            continue
        if len(op.wires) <= 2 and op.has_matrix and not isinstance(op, StatePrepBase | Composite):
            yield op
        elif isinstance(op, VECTORS) and _has_trained_zero(op):
            raise NoSmallGatesError(
                f"{name} holds a trainable {op.name} with an amplitude of 0, where its gates have no derivative. "
                "Put it at the start of the circuit, or prepare the state with rotations."
            )
        elif op.has_decomposition and not isinstance(op, Channel):
            yield from small_gates(name, parts_of(in_double(op)))
        elif op.has_matrix and op.batch_size is None and not is_differentiated(op.data):
            yield from elementary_gates(read_circuit(name, op))
        else:
            raise NoSmallGatesError(
                f"{name} holds {op.name}, which has no decomposition into unitary gates. Replace it."
            )


@cache
def _fixed_matrix(name: str) -> np.ndarray:
    return np.array(getattr(qml, name).compute_matrix(), dtype=complex)[None]


def _double(value: object) -> torch.Tensor:
    tensor = value if isinstance(value, torch.Tensor) else torch.tensor(np.asarray(value))
    return tensor.real.to("cpu", torch.float64)


def matrices(ops: Sequence[Operator]) -> list[torch.Tensor]:
    """Each gate's matrices on the CPU, in shape (batch, size, size). A gate that is no batch has a batch of 1."""
    found: list[torch.Tensor] = [torch.empty(0)] * len(ops)
    groups: dict[tuple[type[Operator], int], list[int]] = {}
    for place, op in enumerate(ops):
        if op.name in _FIXED:
            found[place] = torch.from_numpy(_fixed_matrix(op.name))
        elif op.name in _STACKABLE:
            groups.setdefault((type(op), op.batch_size or 1), []).append(place)
        elif op.name == "GlobalPhase":
            found[place] = torch.exp(-1j * _double(op.data[0])).reshape(-1, 1, 1) * torch.eye(2)
        else:
            found[place] = as_complex128(torch.as_tensor(in_double(op).matrix()).cpu()).reshape(
                -1, *[2 ** len(op.wires)] * 2
            )
    for (kind, batch), places in groups.items():
        columns = zip(*(ops[place].data for place in places), strict=True)
        angles = [torch.stack([_double(angle).expand(batch) for angle in column]).ravel() for column in columns]
        for place, own in zip(
            places, as_complex128(kind.compute_matrix(*angles)).unflatten(0, (-1, batch)), strict=True
        ):
            found[place] = own
    return found


class Run(NamedTuple):
    """Gates that follow each other on one qubit, or on one pair. A pair's run starts and ends with a two-qubit gate."""

    qubits: tuple[int, ...]
    """In rising order."""
    members: list[int]


def places_of(ops: Sequence[Operator], wires: Wires) -> list[tuple[int, ...]]:
    """Each gate's qubits. A global phase counts as a gate on the first qubit."""
    numbers = {wire: place for place, wire in enumerate(wires)}
    return [(0,) if op.name == "GlobalPhase" else tuple(numbers[wire] for wire in op.wires) for op in ops]


def runs_of(places: Sequence[tuple[int, ...]]) -> list[Run]:
    runs, latest = list[Run](), dict[int, Run]()
    stops, last = gathered(((own, [k] if len(own) == 1 else None) for k, own in enumerate(places)), operator.iadd)
    for number, before in stops.items():
        run = latest.get(places[number][0])
        if run is not None and run is latest.get(places[number][1]):
            run.members.extend([*itertools.chain(*before.values()), number])
        else:
            runs += [Run((qubit,), members) for qubit, members in before.items()]
            runs.append(Run(tuple(sorted(places[number])), [number]))
            latest |= dict.fromkeys(places[number], runs[-1])
    return runs + [Run((qubit,), members) for qubit, members in last.items()]


def on_pair(matrix: torch.Tensor, qubits: tuple[int, ...], pair: tuple[int, ...]) -> torch.Tensor:
    """A batch of gates on these qubits, as matrices on the pair."""
    if len(qubits) == 2:
        return matrix if qubits == pair else matrix[:, SWAPPED][:, :, SWAPPED]
    pattern = "bij,kl->bikjl" if qubits[0] == pair[0] else "bkl,ij->bikjl"
    return torch.einsum(pattern, matrix, torch.eye(2, dtype=matrix.dtype)).reshape(-1, 4, 4)
