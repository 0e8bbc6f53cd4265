"""Phases by interference: of amplitudes on a density-matrix simulator, and of overlaps on any device."""

import itertools
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np
import pennylane as qml
from pennylane.wires import Wires

from pl_polar.devices.choice import name_of, open_device
from pl_polar.devices.cost import estimate
from pl_polar.devices.sending import as_sent, expectations, placement, samples
from pl_polar.devices.traits import is_pennylanes, require_enough_shots, require_exact_values
from pl_polar.display.notices import progress
from pl_polar.methods.problem import Readout
from pl_polar.methods.program import Program
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import fresh_wires
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.plans.batches import run_program
from pl_polar.plans.execution import Execution
from pl_polar.plans.inputs import Inputs
from pl_polar.plans.outcomes import SEEDED_DECIMALS
from pl_polar.validation.limits import require_memory
from pl_polar.validation.options import Seed

_MOST_QUEUED_PAIRS = 500  # in one call of a device that queues jobs


@unqueued
def interfered_amplitudes(program: Program, inputs: Inputs, eps: float, device: DeviceLike) -> np.ndarray:
    """Run the circuit on one arm of an interferometer. The other stays all 0 and is the phase reference."""
    arm = fresh_wires(1, program.op.wires)
    items: list[Composite] = [
        Circuit([qml.Hadamard(arm), Conditioned(program.after(item), arm)], program.op.wires + arm)
        for item in inputs.items
    ]
    size = 2 * program.readout.size
    both = replace(program, op=items[0], output_wires=program.output_wires + arm, readout=Readout(size, size))
    result = run_program(both, replace(inputs, items=items, batched=True, include_program=True), eps, Execution(device))
    assert inputs.norms is not None
    branches = result._known_branches("apply")
    rows = (branches[..., :1].conj() * branches[..., 1::2]).sum(axis=1) * 2 * inputs.norms[:, None]
    return rows if inputs.batched else rows[0]


def _chances_of_zero(
    tests: list[tuple[Circuit, Hashable]], device: qml.devices.Device, shots: int | None
) -> np.ndarray:
    """For each circuit, how often the given wire reads 0."""
    circuits = []
    for op, arm in tests:
        places, wires = placement(op.wires, device)
        circuits.append((as_sent(op, device, places), places[arm]))
    if shots is None:
        return (1 + np.array(expectations(circuits, Wires(wires), device))) / 2
    ones, totals = np.zeros((2, len(tests)))
    for place, found in samples([(ops, Wires([arm]), shots) for ops, arm in circuits], Wires(wires), device):
        ones[place] += found.sum()
        totals[place] += len(found)
    return 1 - ones / totals


@unqueued
def coherences(
    tests: Iterable[tuple[Circuit, Hashable]], count: int, device: DeviceLike, shots: int | None, seed: Seed
) -> np.ndarray:
    """⟨X⟩ + i⟨Y⟩ of the given wire after each of ``count`` circuits, all of one width."""
    remaining = iter(tests)
    if not (batch := list(itertools.islice(remaining, 1))):
        return np.zeros(0)
    if isinstance(device, str):
        name, width = name_of(device, batch[0][0]), len(batch[0][0].wires)
        if cost := estimate(batch[0][0], name):
            remedy = "Pass a device that holds no state vector, such as hardware or a tensor network."
            require_memory(cost.state_bytes, f"A Hadamard test on {width} qubits", remedy)
        device = open_device(name, width)
    shots = shots or device.shots.total_shots
    if shots is None or seed is not None:
        require_exact_values(device)
    require_enough_shots(device, shots if seed is None else None)
    size, found, remaining = 1 if is_pennylanes(device) else _MOST_QUEUED_PAIRS, [], itertools.chain(batch, remaining)
    with progress(count, "Measuring overlaps", "pair") as bar:
        while batch := list(itertools.islice(remaining, size)):
            turned = [
                (Circuit([circuit, turn]), arm)
                for circuit, arm in batch
                for turn in (qml.Hadamard([arm]), qml.RX(np.pi / 2, [arm]))
            ]
            found.append(_chances_of_zero(turned, device, shots if seed is None else None))
            bar.update(len(batch))
    odds = np.concatenate(found).reshape(count, 2)
    if shots is not None and seed is not None:
        odds = np.random.default_rng(seed).binomial(shots, np.clip(odds, 0, 1).round(SEEDED_DECIMALS)) / shots
    return (2 * odds - 1) @ [1, 1j]
