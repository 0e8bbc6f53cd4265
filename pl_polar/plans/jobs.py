"""Sending one chunk of inputs through a device."""

import uuid
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
import pennylane as qml
from pennylane.devices import qubit_mixed
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.devices.choice import open_device
from pl_polar.devices.noise import noisy_circuit
from pl_polar.devices.noise_rules import NoiseModelLike
from pl_polar.devices.sending import MOST_SHOTS, as_sent, final_states, placement, samples
from pl_polar.devices.traits import keeps_global_phase, takes_vectors
from pl_polar.linalg.arrays import mixture_branches, padded
from pl_polar.methods.program import Program
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.plans.direct import flagged_rows
from pl_polar.plans.inputs import Items, rows_of_items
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


def _after_errors(state: np.ndarray, errors: list[Operator], wires: list[Hashable], count: int) -> np.ndarray:
    """The density matrices after these operators, from those before them or from state vectors."""
    if not errors:
        return state
    if state.size == count << len(wires):
        state = (rows := state.reshape(count, -1))[:, :, None] * rows[:, None].conj()
    state, axes = state.reshape(count, *[2] * (2 * len(wires))), {wire: axis for axis, wire in enumerate(wires)}
    for error in errors:
        state = qubit_mixed.apply_operation(error.map_wires(axes), state, is_state_batched=True)
    return state


class Output(NamedTuple):
    values: np.ndarray
    """Each item's branches or, with shots, its counts."""
    keeps_phases: bool = False
    as_read: np.ndarray | None = None
    """If there are readout errors, the branches with them. The others show them only in the flags."""


@unqueued
def execute(job: Job) -> Output:
    program, items = job.program, job.items
    if job.device == "polar.qubit" and job.noise_model is None and not job.include_program:
        rows = rows_of_items(items, program.input_wires)
        return Output(flagged_rows(program, rows)[:, None], keeps_phases=True)
    device = open_device(job.device, len(program.op.wires)) if isinstance(job.device, str) else job.device
    places, wires = placement(program.op.wires, device)
    placed, readout = program.map_wires(places), list[Operator]()

    def sent(op: Composite) -> list[Operator]:
        if job.noise_model is None:
            return as_sent(op, device, places)
        noisy = noisy_circuit(op, job.noise_model, program.placed)  # on the labels that the model's conditions name
        readout[:] = [error.map_wires(places) for error in noisy.readout()]
        return [gate.map_wires(places) for gate in noisy.gates]

    body = [] if job.include_program else sent(program.op)

    def circuit(item: np.ndarray | Composite) -> list[Operator]:
        if job.include_program:
            return sent(cast(Composite, item))
        if isinstance(item, Composite) or not takes_vectors(device):
            return [*as_sent(program.sent_preparation(item), device, places), *body]
        return [qml.StatePrep(padded(item.astype(complex), 2 ** len(placed.input_wires)), placed.input_wires), *body]

    everything = Wires(wires)
    broadcasts = isinstance(items, np.ndarray) and len(items) > 1 and takes_vectors(device)
    if job.shots is not None:
        counts = np.zeros((len(items), program.readout.num_outcomes + 1), dtype=np.int64)
        order = placed.output_wires + placed.flag_wires
        if broadcasts and len(set(job.shots)) == 1 and sum(job.shots) <= MOST_SHOTS:
            whole = [*circuit(cast(np.ndarray, items)), *readout], order, job.shots[0]
            ((_, found),) = samples([whole], everything, device)
            outcomes = placed.outcomes_of(found.astype(bool), order).reshape(len(items), -1)
            np.add.at(counts, (np.arange(len(items))[:, None], outcomes), 1)
            return Output(counts)
        circuits = [([*circuit(item), *readout], order, shots) for item, shots in zip(items, job.shots, strict=True)]
        for place, found in samples(circuits, everything, device):
            counts[place] += placed.counts_of(found.reshape(-1, len(order)).astype(bool), order)
        return Output(counts)
    count, groups = (len(items), [cast(np.ndarray, items)]) if broadcasts else (1, list(items))
    states = final_states(list(map(circuit, groups)), everything, device)
    # Writing the gates for a noise model may drop a global phase, which a density matrix does not show.
    pure = states[0].size == count << len(wires) and keeps_global_phase(device) and job.noise_model is None

    def branches(errors: list[Operator]) -> np.ndarray:
        return np.concatenate([_branches(placed, _after_errors(s, errors, wires, count), wires, count) for s in states])

    of_flags = [error for error in readout if not Wires.shared_wires([error.wires, placed.users_output_wires])]
    return Output(branches(of_flags), pure, branches(readout) if len(of_flags) < len(readout) else None)
