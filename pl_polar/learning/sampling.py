"""Running a process under many settings."""

import uuid
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import Table, joined, layer_table, without_phases
from pl_polar.circuits.long_vectors import rows_after
from pl_polar.compiler.chips.hardware import Hardware
from pl_polar.compiler.chips.noisy_table import NoisyTable
from pl_polar.compiler.chips.sampling import Sampler
from pl_polar.compiler.shortening.shots.data import EIGENSTATES, TO_Z
from pl_polar.devices.choice import open_device
from pl_polar.devices.cost import is_known_simulator
from pl_polar.devices.noise import noisy_circuit
from pl_polar.devices.pauli_noise import noisy_table
from pl_polar.devices.sending import as_sent, final_states, placement, samples
from pl_polar.linalg.threads import one_thread
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.choice import prefers_chains
from pl_polar.mps.readings import with_misreadings
from pl_polar.mps.truncation import TruncatingChain
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.unitary import table_of
from pl_polar.plans.execution import Execution
from pl_polar.validation.limits import MAX_MIXED_QUBITS, MAX_PLANNING_QUBITS, MAX_TRUNCATED_BOND, TooLargeError

_DROPPED_WEIGHT = 1e-10  # at each cut; no number of shots could show it
_MOST_DENSITY_QUBITS = 8  # past this width, Pauli errors are quicker to draw than to hold
_PREPARING = [["Hadamard"], ["PauliX", "Hadamard"], ["Hadamard", "S"], ["PauliX", "Hadamard", "S"], [], ["PauliX"]]
_TURNING = [["Hadamard"], ["PauliZ", "S", "Hadamard"], []]


def setting_gates(inputs: np.ndarray, bases: np.ndarray) -> list[list[tuple[str, int]]]:
    """The names and qubits of the gates before the process, and of those after it."""
    return [
        [(name, qubit) for qubit, number in enumerate(numbers) for name in names[number]]
        for names, numbers in ((_PREPARING, inputs), (_TURNING, bases))
    ]


def _drawn(odds: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    readings = rng.choice(len(odds), shots, p=odds.clip(0) / odds.clip(0).sum())
    return readings[:, None] >> np.arange(len(odds).bit_length() - 1)[::-1] & 1


def _chain_after(tensors: list[np.ndarray], table: Table) -> TruncatingChain:
    return TruncatingChain.of(tensors, 2 * MAX_TRUNCATED_BOND, _DROPPED_WEIGHT).apply(table)


@dataclass(frozen=True, eq=False)
class SettingsJob:
    """The settings' own gates are noiseless, as the input of a plan's run is."""

    op: Composite
    how: Execution
    shots: int
    inputs: np.ndarray
    bases: np.ndarray
    rngs: list[np.random.Generator]
    token: uuid.UUID = field(default_factory=uuid.uuid4)  # Dask would run equal jobs once

    def _noisy(self) -> tuple[list[Operator], list[Operator]]:
        noisy = noisy_circuit(self.op, self.how.noise_model, self.op.placed)
        return noisy.gates, noisy.readout()

    def _on_device(self, name: object) -> list[np.ndarray]:
        device, wires = open_device(name, len(self.op.wires)) if isinstance(name, str) else name, self.op.wires
        places, everything = placement(wires, device)
        order, readout = Wires([places[wire] for wire in wires]), list[Operator]()
        if self.how.noise_model is None:
            body = as_sent(self.op, device, places)
        else:
            body, readout = ([gate.map_wires(places) for gate in part] for part in self._noisy())
        circuits = []
        for setting in zip(self.inputs, self.bases, strict=True):
            before, after = (
                [getattr(qml, gate)([order[qubit]]) for gate, qubit in part] for part in setting_gates(*setting)
            )
            circuits.append([*before, *body, *after, *readout])
        if self.how.seed is None and not (isinstance(name, str) and is_known_simulator(name)):
            found: list[list[np.ndarray]] = [[] for _ in circuits]
            for place, bits in samples([(ops, order, self.shots) for ops in circuits], Wires(everything), device):
                found[place].append(bits)
            return list(map(np.vstack, found))
        drawn = []
        for ops, rng in zip(circuits, self.rngs, strict=True):
            (state,) = final_states([ops], Wires(everything), device)
            odds = np.abs(state.ravel()) ** 2 if state.size == 2 ** len(everything) else np.diag(state).real
            drawn.append(_drawn(odds, self.shots, rng)[:, Wires(everything).indices(order)])
        return drawn

    def _on_vectors(self, table: Table) -> list[np.ndarray]:
        drawn = []
        rows = np.ones((len(self.inputs), 1))
        for states in EIGENSTATES[self.inputs.T]:
            rows = (rows[:, :, None] * states[:, None]).reshape(len(rows), -1)
        rows = rows_after(table, rows)
        for row, bases, rng in zip(rows, self.bases, self.rngs, strict=True):
            for basis in bases:  # each step turns the first qubit, and makes it the last
                row = (TO_Z[basis] @ row.reshape(2, -1)).T
            drawn.append(_drawn(np.abs(row.ravel()) ** 2, self.shots, rng))
        return drawn

    def _on_chains(self, circuit: NoisyTable) -> list[np.ndarray]:
        drawn, gates = [], without_phases(circuit.table)
        for inputs, bases, rng in zip(self.inputs, self.bases, self.rngs, strict=True):
            tensors = list(EIGENSTATES[inputs][:, None, :, None])
            sampler = Sampler(circuit._replace(table=joined([gates, layer_table(TO_Z[bases])])))
            draw = sampler.of_input(partial(_chain_after, tensors))
            drawn.append(draw(self.shots, rng))
        return drawn

    def _as_table(self) -> NoisyTable:
        wires = self.op.wires
        if self.how.noise_model is None:
            return NoisyTable.depolarised(table_of(self.op, wires), 0, len(wires))
        gates, readout = self._noisy()
        # The bases are turned between the two, so no error of the gates may pass for one of the readout.
        body = noisy_table(
            [*gates, *(qml.RZ(0.0, [wire]) for wire in wires)], wires, isinstance(self.how.noise_model, Hardware)
        )
        return body._replace(misread=noisy_table(readout, wires, False).misread)

    @unqueued
    def run(self) -> list[np.ndarray]:
        """The bits of each setting."""
        qubits, is_noisy = len(self.op.wires), self.how.noise_model is not None
        if not self.how.is_auto or (is_noisy and qubits <= _MOST_DENSITY_QUBITS):
            return self._on_device("default.mixed" if self.how.is_auto else self.how.device)
        try:
            circuit = self._as_table()
        except ValueError:  # the noise is more than Pauli errors
            if qubits > MAX_MIXED_QUBITS:
                raise
            return self._on_device("default.mixed")
        if not circuit.errors and not prefers_chains(qubits):
            return self._misread(self._on_vectors(circuit.table), circuit)
        try:
            with one_thread():
                return self._on_chains(circuit)
        except TooEntangledError as error:
            if circuit.errors or qubits > MAX_PLANNING_QUBITS:
                raise TooLargeError(
                    f"process cannot be simulated on {qubits} qubits, as {error}. Pass a device."
                ) from None
        return self._misread(self._on_vectors(circuit.table), circuit)

    def _misread(self, drawn: list[np.ndarray], circuit: NoisyTable) -> list[np.ndarray]:
        return [with_misreadings(bits > 0, circuit.misread, rng) for bits, rng in zip(drawn, self.rngs, strict=True)]
