"""An operator as the gates that a simulator applies quickest. Any other device gets the real gates.

On a narrow state each gate costs mostly Python's time, so constant gates are multiplied into a few matrices. On a wide
state each gate is one pass over it, and a Lightning device gets matrices wherever its speeds say that they pay.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import partial
from numbers import Real

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.blocks import Footprint, blocks
from pl_polar.devices.speeds import SPEEDS, Speed
from pl_polar.ops.base.composite import FORMS_BY_DECOMPOSER, Composite, inverted
from pl_polar.ops.base.facts import derived
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit, Repeat, is_own
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.controlled_rotation import controlled_phase, controlled_rotation
from pl_polar.ops.gates.dense import MAX_DENSE_WIRES, Dense
from pl_polar.ops.gates.multiplexer import Multiplexer
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import Isometry, switched
from pl_polar.ops.oracles.cascade import Cascade
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.ops.qsvt.sequence import QSVTSequence
from pl_polar.simulation.kernels import evolved
from pl_polar.simulation.products import multiplied, multiplied_sequence

LEAST_FUSED_WIRES = 15
_FEW_GATES = 8


def is_fused(op: Composite, speed: Speed) -> bool:
    return speed.block_wires > 0 and len(op.wires) >= LEAST_FUSED_WIRES


def _holds_isometry(node: object) -> bool:
    """Our own kernels would apply such a part in two queries, where the user has asked a device for all of them."""
    parts = node.hyperparameters.values() if isinstance(node, Composite) else getattr(node, "ops", ())
    return isinstance(node, PolarIsometry) or any(map(_holds_isometry, parts))


@derived
def is_multiplied(op: Composite) -> bool:
    """Whether a simulator that is not sent fused gates gets the product of this operator's gates."""
    if op.variables or not op.wires:
        return False
    if isinstance(op, QSVTSequence):
        return len(op.wires) <= MAX_DENSE_WIRES and not _holds_isometry(op.UA)
    if isinstance(op, Circuit):
        return len(op.steps.ops) > _FEW_GATES and not any(map(is_own, op.steps.ops))
    return isinstance(op, Isometry | Routed) or (isinstance(op, Cascade | Multiplexer) and not op.shortcut())


def _fused_for_device(speed: Speed, op: Composite) -> Sequence[Operator] | None:
    if not is_fused(op, speed):
        if isinstance(op, QSVTSequence) and is_multiplied(op):
            return multiplied_sequence(op)
        return multiplied(op) if is_multiplied(op) else None
    if _repeats_its_parts(op):
        return None
    if speed not in (forms := _fused_forms(op)):
        forms[speed] = fused(op, speed, 2.0 ** min(len(op.wires), 64))
    return forms[speed]


FORMS_BY_DECOMPOSER.update({name: partial(_fused_for_device, speed) for name, speed in SPEEDS.items()})


@derived
def _fused_forms(op: Composite) -> dict[Speed, list[Operator]]:
    return {}


def _repeats_its_parts(op: Operator) -> bool:
    """The parts of such an operator are fused one by one, and so only once."""
    return isinstance(op, QSVTSequence | Repeat)


@unqueued
def fused(op: Composite, speed: Speed, amplitudes: float) -> list[Operator]:
    """The same unitary for a state of that many amplitudes. Trainable gates stay gates."""
    gates = _with_one_qubit_runs(_leaves(op, speed, amplitudes), op.wires)
    bits = {wire: 1 << position for position, wire in enumerate(op.wires)}
    groups = blocks([_footprint(gate, bits) for gate in gates], speed.block_wires)
    return [gate for group in groups for gate in _cheapest([gates[number] for number in group], speed, amplitudes)]


def _leaves(op: Operator, speed: Speed, amplitudes: float) -> Iterator[Operator]:
    """Multiplexers, operators that repeat their parts, and gates that Lightning knows."""
    if not isinstance(op, Composite) or isinstance(op, Multiplexer) or _repeats_its_parts(op):
        yield op
        return
    if isinstance(op, Conditioned) and isinstance(op.target, Circuit):
        body = op.target.adjoint() if op.inverse else op.target
        steps = fused(body, speed, amplitudes / 2 ** len(op.controls)) if op.fast and body.wires else body.shortcut()
        parts = [gate for step in steps or () for gate in _under_control(step, op)]
    else:
        parts = list(op.shortcut() or op.gates())
    for part in parts:
        yield from _leaves(part, speed, amplitudes)


def _under_control(step: Operator, op: Conditioned) -> list[Operator]:
    """Lightning controls a gate by skipping amplitudes, so the more controls it has, the less it costs."""
    if isinstance(step, Composite):
        return [Conditioned(step, op.controls, op.values).replace(fast=op.fast)]
    if isinstance(step, Dense):  # only the fast form has these
        return [switched(step.data[0], op.controls + step.wires, op.values)]
    if isinstance(step, qml.ControlledQubitUnitary):
        return [switched(step.data[0], op.controls + step.wires, [*op.values, *step.control_values])]
    if step.name == "GlobalPhase":
        return controlled_phase(-step.data[0], op.controls, op.values)
    return [qml.ctrl(step, op.controls, op.values)]


def _is_constant(op: Operator) -> bool:
    if isinstance(op, Composite):
        return not op.variables
    return all(isinstance(datum, Real) or type(datum) is np.ndarray for datum in op.data)


def _with_one_qubit_runs(gates: Iterable[Operator], wires: Wires) -> list[Operator]:
    """The gates, with each run of constant one-qubit gates as one circuit, just before the next gate on its wire.

    The global phase joins such a run, since from 31 qubits on ``lightning.gpu`` ignores it.
    """
    result: list[Operator] = []
    runs: dict[Hashable, list[Operator]] = {}
    phase = 0.0

    def ended(wire: Hashable) -> Operator:
        run = runs.pop(wire)
        return run[0] if len(run) == 1 and run[0].wires else Circuit(run, [wire])

    for gate in gates:
        if gate.name == "GlobalPhase" and _is_constant(gate):
            phase += gate.data[0]
        elif len(gate.wires) == 1 and _is_constant(gate):
            runs.setdefault(gate.wires[0], []).append(gate)
        else:
            result += [*(ended(wire) for wire in gate.wires if wire in runs), gate]
    if phase:
        runs.setdefault(next(iter(runs), wires[0]), []).append(qml.GlobalPhase(phase))
    return result + [ended(wire) for wire in list(runs)]


def _controls(gate: Operator) -> Wires:
    return gate.selectors if isinstance(gate, Multiplexer) else getattr(gate, "control_wires", Wires([]))


def _footprint(gate: Operator, bits: dict[Hashable, int]) -> Footprint:
    wires, read = (sum(bits[wire] for wire in register) for register in (gate.wires, _controls(gate)))
    may_join = _is_constant(gate) and len(gate.wires) <= MAX_DENSE_WIRES and not _repeats_its_parts(gate)
    return Footprint(wires & ~read, read, may_join)


def _turns(op: Multiplexer) -> list[tuple[type[Operator], object, tuple[int, ...]]]:
    """The rotation and the angle for each reading of the selectors, without the constant angles of 0."""
    tables = [(rotation, table) for rotation, table in ((qml.RY, op.ry), (qml.RZ, op.rz)) if table is not None]
    return [
        (rotation, angle, reading)
        for rotation, table in tables
        for angle, reading in zip(table.array, np.ndindex((2,) * len(op.selectors)), strict=True)
        if not isinstance(table, Frozen) or angle
    ]


def _matrix_seconds(wires: int, speed: Speed, amplitudes: float) -> float:
    return speed.seconds(amplitudes, 1, 1, 2**wires if wires > 1 else 0)


def _own_seconds(gate: Operator, speed: Speed, amplitudes: float) -> float:
    controls = len(_controls(gate))
    is_matrix = isinstance(gate, Dense | qml.ControlledQubitUnitary)
    once = _matrix_seconds(len(gate.wires) - controls if is_matrix else 1, speed, amplitudes / 2**controls)
    return once * len(_turns(gate)) if isinstance(gate, Multiplexer) else once


def _as_matrix(circuit: Circuit) -> list[Dense]:
    return Dense.of(circuit, evolved(circuit, circuit.wires, np.eye(2 ** len(circuit.wires))))


def _on_its_own(gate: Operator) -> Sequence[Operator]:
    if isinstance(gate, Multiplexer):
        target = gate.wires[-1:]
        turns = [controlled_rotation(kind(angle, target), gate.selectors, bits) for kind, angle, bits in _turns(gate)]
        return inverted(turns) if gate.inverse else turns
    return _as_matrix(gate) if isinstance(gate, Circuit) else [gate]


def _cheapest(block: list[Operator], speed: Speed, amplitudes: float) -> Sequence[Operator]:
    """The block as one matrix, or gate by gate."""
    wires = Wires.all_wires([gate.wires for gate in block])
    if len(wires) <= MAX_DENSE_WIRES and _is_constant(block[0]):
        apart = sum(_own_seconds(gate, speed, amplitudes) for gate in block)
        if _matrix_seconds(len(wires), speed, amplitudes) < apart:
            return _as_matrix(Circuit(block, wires))
    return [part for gate in block for part in _on_its_own(gate)]
