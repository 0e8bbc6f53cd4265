"""From our operators to what a device is sent."""

import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pl_polar.devices.cost import form_for
from pl_polar.devices.traits import (
    is_pennylanes,
    needs_gates,
    offers_density_matrix_only,
    samples_observables_only,
    shot_range,
    takes_labels_as_indices,
)
from pl_polar.display.notices import warn
from pl_polar.ops.base.aliases import WireMap
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.export.resources import listed_gates

MOST_SHOTS = 1_000_000  # at a time: a device returns every sample
_MOST_SAMPLES = 20 * MOST_SHOTS  # in one batch
_IMPOSSIBLE_LUCK = 1e-12


def placement(wires: Wires, device: qml.devices.Device) -> tuple[dict[Hashable, Hashable], list[Hashable]]:
    """Where each of the circuit's wires goes, and the wires of the device's state."""
    available = list(range(len(wires))) if device.wires is None else device.wires.tolist()
    if len(available) < len(wires):
        raise ValueError(
            f"device has {len(available)} wires, but the circuit needs {len(wires)}. "
            "Create it with wires=plan.wires, and one more if you amplify."
        )
    # qiskit.remote takes a wire's label as the index of a qubit.
    if takes_labels_as_indices(device) and set(available) != set(range(len(available))):
        raise ValueError(
            f"device has the wires {available}, but its plugin takes each label as a qubit's index. Create it with "
            f"wires={len(available)}, and choose the physical qubits with its initial_layout option."
        )
    if device.wires is None or not set(wires) <= set(available):
        return dict(zip(wires, available, strict=False)), available
    return {wire: available[available.index(wire)] for wire in wires}, available


def as_sent(op: Composite, device: qml.devices.Device, places: WireMap) -> list[Operator]:
    """``op`` on the device's wires, in the form that is right there, and then quickest."""
    return listed_gates(op.map_wires(places)) if needs_gates(device) else [form_for(op, device.name).map_wires(places)]


def _tape(
    ops: list[Operator],
    wires: Wires,
    device: qml.devices.Device,
    readings: list[qml.measurements.MeasurementProcess],
    shots: int | None,
) -> QuantumScript:
    if not is_pennylanes(device):  # a plugin drops global phases, and may leave idle wires out of its state
        ops = [op for op in ops if op.name != "GlobalPhase"]
    if device.wires is None or (not is_pennylanes(device) and not hasattr(device, "original_device")):
        first = int(bool(ops) and isinstance(ops[0], qml.StatePrep))
        ops = [*ops[:first], *(qml.Identity([wire]) for wire in device.wires or wires), *ops[first:]]
    # Braket would make every trainable angle a free parameter of the job.
    return QuantumScript(ops, readings, shots=shots, trainable_params=[])


def _results(tapes: list[QuantumScript], device: qml.devices.Device) -> qml.typing.ResultBatch:
    """One call for all of the circuits, which a device that queues jobs can send as one batch."""
    return qml.execute(tapes, device, diff_method=None, interface=None) if tapes else []


def final_states(circuits: Sequence[list[Operator]], wires: Wires, device: qml.devices.Device) -> list[np.ndarray]:
    """The state vector, or the density matrix, after each circuit."""
    reading = qml.density_matrix(device.wires) if offers_density_matrix_only(device) else qml.state()
    states = []
    for ops, state in zip(
        circuits, _results([_tape(ops, wires, device, [reading], None) for ops in circuits], device), strict=True
    ):
        is_unphased = not is_pennylanes(device) and np.size(state) == 2 ** len(device.wires or wires)
        angle = math.fsum(op.data[0] for op in ops if op.name == "GlobalPhase") if is_unphased else 0
        states.append(np.asarray(state) * np.exp(-1j * angle) if angle else np.asarray(state))
    return states


def expectations(
    circuits: Sequence[tuple[list[Operator], Hashable]], wires: Wires, device: qml.devices.Device
) -> list[float]:
    """The exact value of Z on the given wire after each circuit."""
    tapes = [_tape(ops, wires, device, [qml.expval(qml.Z([wire]))], None) for ops, wire in circuits]
    return list(map(float, _results(tapes, device)))


def _piece_sizes(shots: int, least: int, most: int) -> list[int]:
    """Full pieces and a remainder. If the remainder is too small for the device, the pieces are made even."""
    sizes = [min(most, shots - done) for done in range(0, shots, most)]
    if sizes and sizes[-1] < least:
        return [(shots + place) // len(sizes) for place in range(len(sizes))]
    return sizes


def _is_repeat(bits: np.ndarray, earlier: np.ndarray | None) -> bool:
    """Whether two pieces hold the same samples in the same order, which chance cannot explain."""
    if earlier is None:
        return False
    shared = min(len(bits), len(earlier))
    if not np.array_equal(bits[:shared], earlier[:shared]):
        return False
    shares = np.unique(bits[:shared], axis=0, return_counts=True)[1] / shared
    return bool((shares @ shares) ** shared < _IMPOSSIBLE_LUCK)


def samples(
    circuits: Sequence[tuple[list[Operator], Wires, int]], wires: Wires, device: qml.devices.Device
) -> Iterator[tuple[int, np.ndarray]]:
    """For circuits with the wires to read and their shots: a circuit's place in the list and some of its samples.

    A device may return a few samples more or fewer than it was asked for, so the caller must count them.
    """
    (least, most), by_wire = shot_range(device), samples_observables_only(device)
    pieces = []
    for place, (ops, order, shots) in enumerate(circuits):
        # Such a device acts on the qubit that a label counts to, but reports that qubit under the label in its place.
        read = Wires([device.wires[wire] for wire in order]) if takes_labels_as_indices(device) else order
        readings = [qml.sample(qml.Z([wire])) for wire in read] if by_wire else [qml.sample(wires=read)]
        for wanted in _piece_sizes(shots, least, min(MOST_SHOTS, most or MOST_SHOTS)):
            pieces.append((place, wanted, _tape(ops, wires, device, readings, max(wanted, least))))
    size = 1 if is_pennylanes(device) else _MOST_SAMPLES // max([1, *(tape.shots.total_shots for *_, tape in pieces)])
    previous: dict[int, np.ndarray] = {}
    for first in range(0, len(pieces), size):
        batch = pieces[first : first + size]
        for (place, wanted, _), result in zip(batch, _results([tape for *_, tape in batch], device), strict=True):
            found, width = np.asarray(result), len(circuits[place][1])
            bits = found.reshape(width, -1).T < 0 if by_wire else found.reshape(-1, width)
            if _is_repeat(bits, previous.get(place)):
                warn(
                    f"shots is more than {device.name} takes at once, and the pieces returned identical samples, so "
                    "the counts are less precise than their number suggests. Create the device without a fixed seed, "
                    "such as seed_simulator."
                )
            previous = {place: bits}
            # A rare part of a mixed input gets fewer shots than the device's minimum, and must not count for more.
            yield place, bits[:wanted] if wanted < least else bits
