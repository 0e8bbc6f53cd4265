"""Sending one chunk of inputs through a device."""

import uuid
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.devices.choice import open_device
from pl_polar.devices.noise import noisy_gates
from pl_polar.devices.noise_rules import NoiseModelLike
from pl_polar.devices.sending import as_sent, final_states, placement, samples
from pl_polar.devices.traits import keeps_global_phase, takes_vectors
from pl_polar.linalg.arrays import mixture_branches, padded
from pl_polar.methods.program import Program
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.plans.inputs import Items
from pl_polar.simulation.kernels import flagged_view


@dataclass(frozen=True, eq=False)
class Job:
    """Items to run. Each is an input to put before the program or, with ``include_program``, a full circuit."""

    program: Program
    include_program: bool
    device: DeviceLike
    noise_model: NoiseModelLike
    items: Items
    shots: Sequence[int] | None
    is_sampled: bool
    """Whether the run has shots, even if those are drawn later from the exact probabilities."""
    token: uuid.UUID = field(default_factory=uuid.uuid4)  # Dask would run equal jobs once, and share their samples


def _flagged(program: Program, state: np.ndarray, axes: dict[Hashable, int], wires: Sequence[Hashable]) -> np.ndarray:
    """The rows where all wires but the outputs read 0. The last axis of ``state`` is left alone."""
    others = [wire for wire in wires if wire not in program.output_wires]
    block = flagged_view(state, axes, others, program.output_wires)
    return block.reshape(2 ** len(program.output_wires), -1)[: program.readout.size]


def _branches(program: Program, state: np.ndarray, wires: list[Hashable], count: int) -> np.ndarray:
    axes = {wire: axis for axis, wire in enumerate(wires)}
    size = 2 ** len(wires)

    def flagged(columns: np.ndarray) -> np.ndarray:
        return _flagged(program, columns.reshape(*[2] * len(wires), -1), axes, wires)

    if state.size == count * size:
        return flagged(state.reshape(count, size).T).T[:, None].astype(complex)
    blocks = [flagged(flagged(density).T).T for density in state.reshape(count, size, size)]
    return mixture_branches(np.stack(blocks))


@unqueued
def execute(job: Job) -> tuple[np.ndarray, bool]:
    """Each item's branches or, with ``shots`` for each, its counts; and whether the branches keep their phases."""
    program, items = job.program, job.items
    device = open_device(job.device, len(program.op.wires)) if isinstance(job.device, str) else job.device
    places, wires = placement(program.op.wires, device)
    placed = program.map_wires(places)

    def sent(op: Composite, noisy: bool) -> list[Operator]:
        if noisy and job.noise_model is not None:  # on the plan's own labels, which the model's conditions name
            gates = noisy_gates(op, job.noise_model, job.is_sampled, program.placed, program.readout.is_measurement)
            return [gate.map_wires(places) for gate in gates]
        return as_sent(op, device, places)

    body = [] if job.include_program else sent(program.op, noisy=True)

    def circuit(item: np.ndarray | Composite) -> list[Operator]:
        if job.include_program:
            return sent(cast(Composite, item), noisy=True)
        if isinstance(item, Composite) or not takes_vectors(device):
            return [*sent(program.sent_preparation(item), noisy=False), *body]
        return [qml.StatePrep(padded(item.astype(complex), 2 ** len(placed.input_wires)), placed.input_wires), *body]

    everything = Wires(wires)
    if job.shots is not None:
        counts = np.zeros((len(items), program.readout.num_outcomes + 1), dtype=np.int64)
        order = placed.output_wires + placed.flag_wires
        circuits = [(circuit(item), order, shots) for item, shots in zip(items, job.shots, strict=True)]
        for place, found in samples(circuits, everything, device):
            counts[place] += placed.counts_of(found.reshape(-1, len(order)).astype(bool), order)
        return counts, False
    broadcasts = isinstance(items, np.ndarray) and len(items) > 1 and takes_vectors(device)
    count, groups = (len(items), [cast(np.ndarray, items)]) if broadcasts else (1, list(items))
    states = final_states(list(map(circuit, groups)), everything, device)
    # Writing the gates for a noise model may drop a global phase, which a density matrix does not show.
    pure = states[0].size == count << len(wires) and keeps_global_phase(device) and job.noise_model is None
    return np.concatenate([_branches(placed, state, wires, count) for state in states]), pure
