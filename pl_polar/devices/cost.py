"""Rough running times, to choose a device and to warn of a long run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pennylane.operation import Operator

from pl_polar.devices.fusion import LEAST_FUSED_WIRES, is_fused, is_multiplied
from pl_polar.devices.speeds import SPEEDS, Speed
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import derived
from pl_polar.ops.encodings.of_entries import Dilation
from pl_polar.ops.export.resources import gate_counts
from pl_polar.ops.gates.circuit import Circuit, Repeat
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.dense import MAX_DENSE_WIRES
from pl_polar.ops.gates.multiplexer import Multiplexer
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import Isometry, Unitary
from pl_polar.ops.oracles.cascade import Cascade
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.ops.qsvt.sequence import QSVTSequence
from pl_polar.simulation.kernels import is_worth_squaring
from pl_polar.simulation.products import BLOCK_WIRES
from pl_polar.simulation.spectra import can_factor
from pl_polar.validation.limits import COMPLEX_BYTES, MAX_PLANNING_QUBITS

_GATE_BYTES = 600
_SLOW_GATES = 100_000
_CNOTS_PER_BLOCK = 12


class Cost(NamedTuple):
    """The time and the memory that a run takes for one input."""

    seconds: float
    state_bytes: float
    tape_bytes: float
    shared_seconds: float = 0
    """The part of ``seconds`` that a batch spends only once."""

    def seconds_for(self, count: int) -> float:
        return self.shared_seconds + count * (self.seconds - self.shared_seconds)


def _work(op: Operator, unsplit: bool) -> np.ndarray:
    """Gates, sweeps over the state, and multiplications per amplitude. ``unsplit`` keeps our operators whole."""
    if not isinstance(op, Composite):
        return np.array([1.0, 1, 0])
    return _unsplit_work(op) if unsplit else _gate_work(op)


def _product_work(wires: int, cnots: int) -> np.ndarray:
    if wires <= MAX_DENSE_WIRES:
        return np.array([1, 1, 2.0**wires])
    return np.array([1, 1, 2.0**BLOCK_WIRES]) * (1 + cnots / _CNOTS_PER_BLOCK)


def _composite_work(op: Composite, unsplit: bool) -> np.ndarray:
    if unsplit and isinstance(op, Cascade | Multiplexer):
        levels = len(op.system_wires) if isinstance(op, Cascade) else 1
        return np.array([1 + levels / 4, 1 + levels / 2, 0])
    if unsplit and isinstance(op, PolarIsometry) and can_factor(op.encoding, max(MAX_PLANNING_QUBITS, len(op.wires))):
        return 2 * _work(op.encoding, unsplit) + [15, 3, 0]
    if unsplit and isinstance(op, Repeat) and is_worth_squaring(op):
        return _work(op.target, unsplit) * [1, 2.0 ** len(op.wires), 2.0 ** len(op.wires)]
    if isinstance(op, Isometry):  # not counted, which would fit it
        if unsplit or len(op.wires) < LEAST_FUSED_WIRES:
            return _product_work(len(op.wires), op.expected_cnots)
        return np.array([5.0, 5, 0]) * (1 + op.expected_cnots)
    if isinstance(op, Routed):
        return (1 if len(op.wires) <= MAX_DENSE_WIRES else len(op.wires)) * _work(op.target, unsplit)
    if isinstance(op, QSVTSequence) and not unsplit and is_multiplied(op):  # its product is found once
        return np.array([1 + len(op.projectors) * (0.2 + 8.0 ** len(op.wires) / 8e5), 1, 2.0 ** len(op.wires)])
    if isinstance(op, Unitary | Dilation) or (isinstance(op, Cascade | Circuit | Multiplexer) and op.is_one_matrix):
        return np.array([1, 1, 2.0 ** len(op.wires)])
    if isinstance(op, Cascade) and op.fast:
        stages = op.fast_stages()
        products = sum(2.0 ** (len(stage.levels) + stage.inside) for stage in stages)
        return np.array([sum(stage.matrices for stage in stages), len(stages), products])
    if isinstance(op, Cascade) and len(op.wires) < LEAST_FUSED_WIRES:
        return _product_work(len(op.wires), 2 ** len(op.wires))
    if isinstance(op, Cascade):
        return np.array([4.0, 4, 0]) * 2.0 ** len(op.wires)
    if isinstance(op, Circuit):
        return sum((_work(step, unsplit) for step in op.steps.ops), np.zeros(3))
    if isinstance(op, Conditioned):
        # Controls skip amplitudes, but that saves far less than their share, and on Lightning next to nothing.
        share = 2.0 ** -len(op.controls)
        return _work(op.target, unsplit) * ([1, share**0.5, share] if unsplit else [2 if op.fast else 3, 1, share])
    return sum((float(count) * _work(part, unsplit) for part, count in op.census()), np.zeros(3))


_unsplit_work: Callable[[Composite], np.ndarray] = derived(lambda op: _composite_work(op, unsplit=True))
_gate_work: Callable[[Composite], np.ndarray] = derived(lambda op: _composite_work(op, unsplit=False))


def form_for(op: Composite, device_name: str) -> Composite:
    """Only Lightning has controlled matrices; the other simulators would multiply them out."""
    return op.fastest() if device_name.startswith("lightning.") else op


def _amplitudes(op: Composite, device_name: str) -> float:
    return 2.0 ** min(1000, len(op.wires) * (2 if device_name == "default.mixed" else 1))


def estimate(op: Composite, device_name: str) -> Cost | None:
    """The cost on a state-vector or density-matrix simulator that we know."""
    if (speed := SPEEDS.get(device_name)) is None:
        return None
    amplitudes = _amplitudes(op, device_name)
    unsplit = device_name == "polar.qubit"
    gates, sweeps, products = _work(form_for(op, device_name), unsplit).tolist()
    gates_per_block = (4 + speed.block_wires) / 3 if is_fused(op, speed) else 1
    seconds = speed.start + speed.seconds(amplitudes, gates, sweeps, products) / gates_per_block
    tape_bytes = min(gates * _GATE_BYTES, gates * 200 + 2**32)
    shared = speed.start + gates * speed.gate if speed.broadcasts else 0
    return Cost(seconds, speed.copies * COMPLEX_BYTES * amplitudes, tape_bytes, shared)


def is_known_simulator(device_name: str) -> bool:
    return device_name in SPEEDS


def estimate_gates(op: Composite, device_name: str) -> Cost:
    """The cost of sending every elementary gate. Of a device that we do not know, only that of listing them."""
    gates = float(min(10**300, gate_counts(op).total()))
    speed = SPEEDS.get(device_name, Speed(0.1, 2e-4, 0, 0, 0))
    amplitudes = _amplitudes(op, device_name)
    seconds = speed.start + 2 * gates * (speed.gate + amplitudes * speed.sweep)
    return Cost(seconds, speed.copies * COMPLEX_BYTES * amplitudes, gates * _GATE_BYTES)


@derived
def unrolling_notice(op: Composite) -> str:
    """A warning for when a device unrolls ``op``, if that will take long."""
    if (gates := _gate_work(op)[0]) < _SLOW_GATES:
        return ""
    return (
        f"This circuit unrolls to about {gates:.2g} gates, so one run or gradient may take minutes. Plan with "
        "method='shortest', run on the device 'polar.qubit', or, without adjoint gradients, use op(fast=True)."
    )
