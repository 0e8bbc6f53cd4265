"""Our gates in the gates of real devices, for the noise models that know only those."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_polar.circuits.factorisations import euler_angles
from pl_polar.circuits.gathering import gathered, then

IsNoisy: TypeAlias = Callable[[Operator], bool]
"""Whether a model has a rule for this gate, on these wires in this order."""

_ROUNDING = 1e-12
_QUARTER = np.pi / 2

ENTANGLERS: dict[str, Callable[..., Operator]] = {
    "CNOT": qml.CNOT,
    "CZ": qml.CZ,
    "ECR": qml.ECR,
    "IsingZZ": partial(qml.IsingZZ, _QUARTER),
    "IsingXX": partial(qml.IsingXX, _QUARTER),
}
"""The two-qubit gates that we can write a CNOT with, in the order of our preference."""

SYMMETRIC = frozenset({"CZ", "IsingZZ", "IsingXX"})


def cnot_around(name: str, control: Hashable, target: Hashable, is_reversed: bool) -> list[Operator]:
    """A CNOT, up to a global phase, around one entangler, whose wires may be in the reverse order."""
    gate = ENTANGLERS[name]([target, control] if is_reversed else [control, target])
    on_control, on_target = qml.Hadamard([control]), qml.Hadamard([target])
    if is_reversed and name not in SYMMETRIC:
        return [on_control, on_target, *cnot_around(name, target, control, False), on_control, on_target]
    phases = [qml.RZ(-_QUARTER, [control]), qml.RX(-_QUARTER, [target])]
    return {
        "CNOT": [gate],
        "CZ": [on_target, gate, on_target],
        "ECR": [qml.RZ(-_QUARTER, [control]), qml.RY(np.pi, [control]), qml.RX(_QUARTER, [target]), gate],
        "IsingZZ": [on_target, gate, on_target, *phases],
        "IsingXX": [on_control, gate, on_control, *phases],
    }[name]


def _turn(kind: type[Operator], angle: float, wire: Hashable) -> list[Operator]:
    return [kind(angle, [wire])] if abs(math.remainder(angle, math.tau)) > _ROUNDING else []


def _pulses(first: float, tilt: float, last: float, wire: Hashable) -> list[Operator]:
    """RZ gates around the fewest SX and X gates."""
    turn = partial(_turn, qml.RZ, wire=wire)
    if tilt < _ROUNDING:
        return turn(first + last)
    if abs(tilt - _QUARTER) < _ROUNDING:
        return [*turn(first - _QUARTER), qml.SX([wire]), *turn(last + _QUARTER)]
    if np.pi - tilt < _ROUNDING:
        return [*turn(first - last + np.pi), qml.X([wire])]
    return [*turn(first), qml.SX([wire]), *turn(tilt + np.pi), qml.SX([wire]), *turn(last + np.pi)]


def _general_gate(first: float, tilt: float, last: float, wire: Hashable) -> list[Operator]:
    is_idle = tilt < _ROUNDING and not _turn(qml.RZ, first + last, wire)
    return [] if is_idle else [qml.U3(tilt, last, first, [wire])]


def _cheapest_u(first: float, tilt: float, last: float, wire: Hashable) -> list[Operator]:
    """The first of U1, U2 and U3 that can make the gate."""
    if tilt < _ROUNDING:
        return _turn(qml.U1, first + last, wire)
    return [qml.U2(last, first, [wire]) if abs(tilt - _QUARTER) < _ROUNDING else qml.U3(tilt, last, first, [wire])]


def _equatorial(first: float, tilt: float, last: float, wire: Hashable) -> list[Operator]:
    """A rotation about an axis in the plane of X and Y, which Qiskit calls ``r``, and then an RZ."""
    tilted = [qml.Rot(first, tilt, -first, [wire])] if tilt >= _ROUNDING else []
    return tilted + _turn(qml.RZ, first + last, wire)


class OneQubitBasis(NamedTuple):
    """A set of gates in which any one-qubit gate can be written, up to a global phase."""

    signs: tuple[Callable[..., Operator], ...]
    """A model that has a rule for one of these gates is written for this basis."""
    names: frozenset[str]
    write: Callable[[float, float, float, Hashable], list[Operator]] | None
    """From Euler angles to gates. Our own gates need no rewriting."""


OWN_BASIS = OneQubitBasis(
    (partial(qml.RX, 1.0), partial(qml.RY, 1.0)), frozenset({"RX", "RY", "RZ", "Hadamard", "PauliX"}), None
)
BASES = (
    OWN_BASIS,
    OneQubitBasis((qml.SX,), frozenset({"RZ", "SX", "PauliX", "Hadamard"}), _pulses),
    OneQubitBasis((partial(qml.U2, 1.0, 1.0),), frozenset({"U1", "U2", "U3"}), _cheapest_u),
    OneQubitBasis((partial(qml.U3, 1.0, 1.0, 1.0),), frozenset({"U3"}), _general_gate),
    OneQubitBasis((partial(qml.Rot, 1.0, 1.0, -1.0),), frozenset({"Rot", "RZ"}), _equatorial),
)


def in_basis(gates: Sequence[Operator], basis: OneQubitBasis, is_noisy: IsNoisy) -> list[Operator]:
    """The circuit with each run of one-qubit gates written in the basis."""
    if (write := basis.write) is None:
        return list(gates)

    def written(wire: Hashable, matrix: np.ndarray) -> list[Operator]:
        hadamard = qml.Hadamard([wire])
        is_hadamard = abs(np.vdot(hadamard.matrix(), matrix)) > 2 - 1e-15
        if "Hadamard" in basis.names and is_hadamard and is_noisy(hadamard):
            return [hadamard]
        return write(*euler_angles(matrix)[:3], wire)

    stops, last = gathered(((gate.wires, gate.matrix() if len(gate.wires) == 1 else None) for gate in gates), then)
    result = []
    for place, before in stops.items():
        result += [*(part for turn in before.items() for part in written(*turn)), gates[place]]
    return result + [part for turn in last.items() for part in written(*turn)]
