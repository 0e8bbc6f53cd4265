"""A rotation with many controls, in a number of CNOTs linear in theirs and with no work wire."""

from collections.abc import Hashable, Sequence
from functools import cache
from numbers import Real
from typing import Self

import numpy as np
import pennylane as qml
from pennylane.devices.qubit import apply_operation
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.ops.base.aliases import WireMap, WiresLike
from pl_polar.ops.base.composite import inverted
from pl_polar.ops.base.frozen import Frozen, digest_of
from pl_polar.ops.base.names import DistinctName
from pl_polar.ops.base.queuing import queued, unqueued
from pl_polar.ops.base.variables import Angles, Variable, in_double_precision, times
from pl_polar.ops.base.versions import (
    RESOURCE_KEYS,
    Census,
    HashedWhole,
    Tally,
    capture_as_controlled,
    register_decomposition,
    shown_name,
)
from pl_polar.ops.base.wires import mapped
from pl_polar.ops.gates.multiplexer import Multiplexer
from pl_polar.storage import Fields, Stored

_LADDER_CONTROLS = 5


class ControlledRotation(Stored, HashedWhole, qml.ops.ControlledOp):
    """To a device, ``qml.ctrl`` of an ``RY`` or an ``RZ``; as gates, about half of the stock CNOTs."""

    resource_keys = RESOURCE_KEYS

    def __init__(self, base: Operator, control_wires: WiresLike, control_values: Sequence[int]) -> None:
        super().__init__(base, control_wires, control_values)

    @property
    def name(self) -> str:
        (angle,) = self.data
        is_number = not qml.math.ndim(angle) and isinstance(angle, Real | np.ndarray)
        mark = f"{float(angle)!r}{self.control_values}" if is_number else ""
        return shown_name(DistinctName(f"C({self.base.name})", mark))

    def _variant(self, base: Operator, control_wires: Wires) -> Self:
        return type(self)(base, control_wires, self.control_values)

    @unqueued
    def gates(self) -> Sequence[Operator]:
        """The smaller operators that this operator is made of. Repeating this leads to one-qubit gates and CNOTs."""
        return _gates(self.base, self.control_wires, self.control_values)

    def census(self) -> Census:
        """Operators that cost what those of ``gates()`` do."""
        return _census(self.base.name, tuple(self.control_values))

    def decomposition(self) -> list[Operator]:
        return queued(self.gates())

    @staticmethod
    def compute_decomposition(
        *_: object, base: Operator, control_wires: Wires, control_values: Sequence[int], **__: object
    ) -> list[Operator]:
        return queued(unqueued(_gates)(base, control_wires, control_values))

    @property
    def resource_params(self) -> dict[str, Tally]:
        return {"tally": _tally(self.base.name, tuple(self.control_values))}

    def matrix(self, wire_order: WiresLike = None) -> TensorLike:
        return qml.math.expand_matrix(self._compute_matrix_from_base(), self.wires, wire_order or self.wires)

    def adjoint(self) -> Self:
        return self._variant(self.base.adjoint(), self.control_wires)

    @unqueued
    def map_wires(self, wire_map: WireMap) -> Self:
        return self._variant(self.base.map_wires(wire_map), mapped(self.control_wires, wire_map))

    @property
    def digest(self) -> bytes:
        return digest_of(self.name, self.wires.labels, tuple(map(int, self.control_values)), Variable(self.data[0]))

    def _stored_fields(self) -> Fields:
        return {"base": self.base, "control_wires": self.control_wires, "control_values": self.control_values}

    @unqueued
    def _load_fields(self, fields: Fields) -> None:
        ControlledRotation.__init__(self, **fields)

    def _flatten(self) -> tuple[tuple[Operator], Hashable]:
        return (self.base,), (self.control_wires, tuple(self.control_values))

    @classmethod
    def _unflatten(cls, data: Sequence[Operator], metadata: tuple[Wires, Sequence[int]]) -> Self:
        return cls(data[0], *metadata)


def controlled_rotation(base: Operator, controls: Sequence[Hashable], values: Sequence[int]) -> Operator:
    """``base`` when the controls read ``values``; there may be no controls."""
    return ControlledRotation(base, list(controls), values) if len(controls) else base


def rotation_cnots(controls: int) -> int:
    """The number of CNOTs in a :class:`ControlledRotation`."""
    return 2**controls if controls <= _LADDER_CONTROLS else 16 * controls - 40


def controlled_phase(phase: float, controls: Sequence[Hashable], values: Sequence[int]) -> list[Operator]:
    """exp(i·phase) when the controls read ``values``."""
    gates = []
    for last in reversed(range(len(controls))):
        turn = qml.RZ(phase if values[last] else -phase, wires=[controls[last]])
        gates.append(controlled_rotation(turn, controls[:last], values[:last]))
        phase = phase / 2
    return [*gates, qml.GlobalPhase(-phase)]


def _ladder(base: Operator, controls: Sequence[Hashable], values: Sequence[int]) -> Multiplexer:
    angles = np.zeros((2,) * len(controls))
    angles[tuple(map(int, values))] = 1
    (angle,) = base.data
    if isinstance(angle, Real):
        table: Angles = Frozen(angles.ravel() * float(angle))
    else:
        table = Variable(times(angles.reshape(-1, 1), qml.math.reshape(in_double_precision(angle), (1,))))
    return Multiplexer(controls, base.wires[0], **{base.name.lower(): table})


def _toggle(controls: Sequence[Hashable], borrowed: Sequence[Hashable]) -> list[Operator]:
    """Flip ``borrowed[len(controls) − 2]`` if all controls are 1, up to phases and to the earlier borrowed wires."""
    target = borrowed[len(controls) - 2]
    opening = [qml.RY(np.pi / 4, [target]), qml.CNOT([controls[-1], target]), qml.RY(np.pi / 4, [target])]
    if len(controls) == 2:
        middle = [qml.CNOT([controls[0], target])]
    else:
        link = qml.CNOT([borrowed[len(controls) - 3], target])
        middle = [link, *_toggle(controls[:-1], borrowed), link]
    return [*opening, *middle, *inverted(opening)]


def _flip(controls: Sequence[Hashable], target: Hashable, borrowed: Sequence[Hashable]) -> list[Operator]:
    """X on the target if all of three or more controls are 1, up to phases that ignore the target."""
    hadamard = qml.Hadamard([target])
    pair = [controls[-1], borrowed[len(controls) - 3]]
    toffoli = [hadamard, _ladder(qml.RZ(np.pi, [target]), pair, [1, 1]), hadamard]
    toggle = _toggle(controls[:-1], borrowed)
    return [*toffoli, *toggle, *inverted(toffoli), *inverted(toggle)]


def _gates(base: Operator, control_wires: Wires, values: Sequence[int]) -> list[Operator]:
    controls = list(control_wires)
    if len(controls) <= _LADDER_CONTROLS:
        return [_ladder(base, controls, values)]
    # X reverses a rotation, so four quarter turns add up only if both halves of the controls flip the target.
    # Each half borrows the other's wires.
    halves = controls[: len(controls) // 2], controls[len(controls) // 2 :]
    first, second = _flip(halves[0], base.wires[0], halves[1]), _flip(halves[1], base.wires[0], halves[0])
    forth, back = (type(base)(sign * base.data[0] / 4, base.wires) for sign in (1, -1))
    zeros = [qml.X([wire]) for wire, value in zip(controls, values, strict=True) if not value]
    return [*zeros, forth, *first, back, *second, forth, *inverted(first), back, *inverted(second), *zeros]


@cache
@unqueued
def _census(name: str, values: tuple[int, ...]) -> Census:
    kinds: dict[str, list[Operator]] = {}
    for gate in _gates(getattr(qml, name)(1.0, len(values)), Wires(range(len(values))), values):
        kinds.setdefault(gate.name, []).append(gate)
    return [(gates[0], len(gates)) for gates in kinds.values()]


@cache
def _tally(name: str, values: tuple[int, ...]) -> Tally:
    return Tally(_census(name, values))


capture_as_controlled(ControlledRotation)
register_decomposition(ControlledRotation, ControlledRotation.compute_decomposition)


@bind_new_parameters.register
def _rebind(op: ControlledRotation, params: Sequence[TensorLike]) -> Operator:
    base = bind_new_parameters(op.base, params)
    if qml.math.get_interface(*params) == "numpy":
        return op._variant(base, op.control_wires)
    return qml.ctrl(base, op.control_wires, op.control_values)


@apply_operation.register
def _apply(
    op: ControlledRotation, state: TensorLike, is_state_batched: bool = False, debugger: object = None, **_: object
) -> TensorLike:
    # default.qubit would otherwise build the matrix on all of the controls.
    axes = [wire + is_state_batched for wire in op.control_wires]
    mask = np.zeros([2 if axis in axes else 1 for axis in range(qml.math.ndim(state))], dtype=np.float32)
    wanted = dict(zip(axes, op.control_values, strict=True))
    mask[tuple(int(wanted.get(axis, 0)) for axis in range(mask.ndim))] = 1
    mask = qml.math.convert_like(mask, state)
    return (1 - mask) * state + mask * apply_operation(op.base, state, is_state_batched)
