"""Our operators for ``qml.estimator``, which counts the gates of a fault-tolerant machine.

There a general rotation costs dozens of T gates, and the estimator ignores a rotation's angle. So we show it the
cheaper gates: rotations by multiples of π/4, gates with many controls, and the operators of the user's own oracle.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import ClassVar, NamedTuple

import pennylane as qml
from pennylane import estimator
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import derived
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.versions import Census, estimator_takes_t_gates, register_with_estimator, stock_estimate
from pl_polar.ops.export.resources import gate_counts
from pl_polar.ops.gates.circuit import ELEMENTARY, Circuit, is_own
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.controlled_rotation import ControlledRotation
from pl_polar.ops.gates.dense import Dense
from pl_polar.ops.gates.multiplexer import Multiplexer
from pl_polar.ops.gates.unitary import Unitary

_MANY_CONTROLS = 4  # with fewer, our own gates take at most eight rotations and need no work wire
_MOST_LISTED_WIRES = 5  # a wider multiplexer or matrix is counted without its angles, all of which are then general
_SAME_ANGLE = 1e-10
_MARK = "_is_from_pl_polar"


class _CliffordAndT(estimator.ResourceOperator):
    """A rotation by ``eighths`` times π/4. It keeps the rotation's name, so a ``gate_set`` may still stop at it."""

    num_wires = 1
    resource_keys: ClassVar[set[str]] = {"eighths"}
    frame: ClassVar[dict[str, int]] = {}
    """The gates that turn its axis into Z and back."""

    def __init__(self, eighths: int, wires: Wires | None = None) -> None:
        self.eighths = eighths
        super().__init__(wires=wires)

    @property
    def resource_params(self) -> dict[str, int]:
        return {"eighths": self.eighths}

    @classmethod
    def resource_rep(cls, eighths: int) -> estimator.CompressedResourceOp:
        return estimator.CompressedResourceOp(cls, 1, {"eighths": eighths})

    @classmethod
    def tracking_name(cls, *_: object, **__: object) -> str:
        return cls.__name__.removeprefix("_")

    @classmethod
    def resource_decomp(cls, eighths: int) -> list[estimator.GateCount]:
        counts = Counter({"T": eighths & 1, "S": eighths >> 1 & 1, "Z": eighths >> 2 & 1})
        counts += Counter(cls.frame if eighths else {})
        return [estimator.GateCount(getattr(estimator, name).resource_rep(), count) for name, count in counts.items()]


class _RX(_CliffordAndT):
    frame: ClassVar[dict[str, int]] = {"Hadamard": 2}


class _RY(_CliffordAndT):
    frame: ClassVar[dict[str, int]] = {"Hadamard": 2, "S": 2, "Z": 1}


class _RZ(_CliffordAndT):
    pass


_CLIFFORD_AND_T = {"RX": _RX, "RY": _RY, "RZ": _RZ}


def _eighths(gate: Operator) -> int | None:
    """The rotation's angle in units of π/4, if that is a whole number."""
    if gate.name not in _CLIFFORD_AND_T or not isinstance(angle := gate.data[0], float):
        return None
    count = round(4 * angle / math.pi)
    return count % 8 if abs(angle - count * math.pi / 4) < _SAME_ANGLE else None


class _Gate(NamedTuple):
    """A kind of gate. Gates that cost the same are equal."""

    name: str
    eighths: int | None = None
    controls: int = 0
    controls_on_zero: int = 0

    def converted(self) -> estimator.ResourceOperator:
        if self.eighths is not None:
            return _CLIFFORD_AND_T[self.name](self.eighths)
        gate = getattr(estimator, self.name.removeprefix("Pauli"))()
        return estimator.Controlled(gate, self.controls, self.controls_on_zero) if self.controls else gate


class _Oracle:
    """The user's operators, as the estimator converted them."""

    def __init__(self, product: estimator.ResourceOperator) -> None:
        self.converted = lambda: product


def _users_oracle(op: Operator) -> estimator.ResourceOperator | None:
    """The estimator's own account of the user's operators, unless it would know less about them than we do."""
    if isinstance(op, Conditioned) and (inner := _users_oracle(op.target)) is not None:
        return estimator.Controlled(inner, len(op.values), op.values.count(0))
    ops: Sequence[Operator] = op.users_ops if isinstance(op, Circuit) else ()
    has_matrices = any(2 in each.ndim_params for each in ops if not is_own(each) and each.num_params == 1)
    if has_matrices or all(is_own(each) or len(each.wires) < 3 for each in ops):
        return None
    try:
        return estimator.Prod([stock_estimate(type(each))(each) for each in ops])
    except (NotImplementedError, TypeError):
        return None


def _parts(op: Operator) -> Census:
    """A census may hold other angles than the gates do, so small operators are listed instead."""
    has_own_angles = isinstance(op, Multiplexer | Unitary) and len(op.wires) <= _MOST_LISTED_WIRES
    return [(gate, 1) for gate in op.gates()] if has_own_angles or isinstance(op, ControlledRotation) else op.census()


def _add_up(op: Operator) -> Counter[Hashable]:
    if (oracle := _users_oracle(op)) is not None:
        return Counter([_Oracle(oracle)])
    total: Counter[Hashable] = Counter()
    for part, repeats in _parts(op):
        total.update({kind: count * repeats for kind, count in _kinds(part).items()})
    return total


_added_up = derived(_add_up)


def _kinds(op: Operator) -> Counter[Hashable]:
    """How many gates of each kind the operator takes."""
    if isinstance(op, ControlledRotation) and len(values := op.control_values) >= _MANY_CONTROLS:
        return Counter([_Gate(op.base.name, None, len(values), len(values) - sum(map(int, values)))])
    if is_own(op):
        return _added_up(op) if isinstance(op, Composite) else _add_up(op)
    return Counter([_Gate(op.name, _eighths(op))])


@unqueued
def _as_product(op: Operator) -> estimator.ResourceOperator:
    source = op.hyperparameters["source"] if isinstance(op, Dense) else op
    if estimator_takes_t_gates():
        kinds: Counter[Operator] = _kinds(source)
    else:  # the estimator could not write its own versions of the larger gates
        kinds = Counter({_Gate(name): count for name, count in gate_counts(source).items() if name in ELEMENTARY})
    return estimator.Prod([(kind.converted(), count) for kind, count in kinds.items() if count], wires=op.wires)


def mark_for_estimator(gates: Sequence[Operator]) -> None:
    """Let the estimator see the angles of rotations that we hand out. It treats the user's own rotations as before."""
    for gate in gates:
        if _eighths(gate) is not None:
            setattr(gate, _MARK, True)


def _unless_marked(stock: Callable[[Operator], object]) -> Callable[[Operator], object]:
    def convert(gate: Operator) -> object:
        eighths = _eighths(gate) if hasattr(gate, _MARK) else None
        return stock(gate) if eighths is None else _CLIFFORD_AND_T[gate.name](eighths, gate.wires)

    return convert


for _kind in (Composite, ControlledRotation, Dense):
    register_with_estimator(_kind, _as_product)
for _kind in (qml.RX, qml.RY, qml.RZ):
    register_with_estimator(_kind, _unless_marked(stock_estimate(_kind)))
