"""Random settings under which to measure a process."""

import itertools
import math
import reprlib
from collections.abc import Hashable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pennylane as qml
from pennylane.wires import Wires

from pl_polar.devices.cost import is_known_simulator
from pl_polar.devices.noise_rules import NoiseModelLike
from pl_polar.display import Described
from pl_polar.docstrings import documented
from pl_polar.learning.readings import Readings
from pl_polar.learning.sampling import SettingsJob, setting_gates
from pl_polar.ops.base.aliases import CircuitLike, DeviceLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.variables import constant
from pl_polar.ops.base.wires import read_wires, without
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.oracles.foreign import dequeue, read_circuit
from pl_polar.plans.execution import Execution, run_jobs
from pl_polar.storage import Stored
from pl_polar.validation.limits import MAX_PLANNING_QUBITS
from pl_polar.validation.options import Seed, read_count, read_sampling
from pl_polar.validation.qiskit_objects import is_qiskits, qiskit_array

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_JOBS, _JOB_AMPLITUDES = 16, 2**22
_QISKIT_NAMES = {"Hadamard": "h", "PauliX": "x", "PauliZ": "z", "S": "s"}


@unqueued
def _gates_of_qiskit(name: str, circuit: "QuantumCircuit", wires: Wires) -> list[qml.QubitUnitary]:
    _require_qiskit_process(name, circuit, len(wires))
    steps = (step for step in circuit.data if step.name not in ("barrier", "delay") and step.qubits)
    return [
        qml.QubitUnitary(
            qiskit_array(name, step.operation), [wires[circuit.find_bit(each).index] for each in step.qubits]
        )
        for step in steps
    ]


def _require_qiskit_process(name: str, circuit: "QuantumCircuit", qubits: int) -> None:
    if circuit.num_qubits != qubits or any(step.clbits for step in circuit.data):
        raise ValueError(
            f"{name} has {circuit.num_qubits} qubits and {circuit.count_ops().get('measure', 0)} measurements. "
            f"Pass a circuit of {qubits} qubits that measures nothing."
        )


def read_process(name: str, circuit: CircuitLike, wires: Wires) -> Composite:
    if is_qiskits(circuit) and hasattr(circuit, "find_bit"):
        circuit = _gates_of_qiskit(name, cast("QuantumCircuit", circuit), wires)
    dequeue(circuit)
    op = constant(unqueued(read_circuit)(name, circuit))
    if stray := without(op.wires, wires):
        raise ValueError(
            f"{name} acts on {stray.tolist()}, outside the wires {reprlib.repr(wires.tolist())}. "
            "Pass its labels as the wires of the experiment or the readings, or move it with qml.map_wires."
        )
    return unqueued(Circuit)([op], wires)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Experiment(Stored, Described):
    """Random settings, each of which is one product input and one basis for each qubit. See :class:`Readings`.

    Args:
        wires: The number of wires, or their labels.
        settings: How many settings to draw.
        seed: The seed of the settings.

    >>> readings = plp.Experiment(2, settings=100).run(qml.CNOT([0, 1]), seed=0)
    >>> readings, plp.learn(readings).resources().cnots
    (Readings(qubits=2, settings=100, shots=25000), 1)
    """

    wires: Wires
    """The labels of the wires."""
    _numbers: np.ndarray

    def __init__(self, wires: int | Iterable[Hashable], settings: int = 400, *, seed: Seed = 0) -> None:
        labels = Wires(range(read_count("wires", wires))) if isinstance(wires, Integral) else read_wires("wires", wires)
        if not labels:
            raise ValueError(f"wires is {wires!r}. Pass at least one wire.")
        shape, rng = (
            (read_count("settings", settings), len(labels)),
            np.random.default_rng(read_sampling(None, seed)[1]),
        )
        vars(self).update(wires=labels, _numbers=np.array([rng.integers(6, size=shape), rng.integers(3, size=shape)]))

    @property
    def inputs(self) -> np.ndarray:
        """The numbers 0 to 5, in shape (settings, n)."""
        return self._numbers[0].copy()

    @property
    def bases(self) -> np.ndarray:
        """The numbers 0 to 2, in shape (settings, n)."""
        return self._numbers[1].copy()

    @documented
    def run(
        self,
        process: CircuitLike,
        *,
        shots: int = 250,
        device: DeviceLike = "auto",
        noise_model: NoiseModelLike = None,
        seed: Seed = None,
        executor: Executor | None = None,
    ) -> Readings:
        """Run a circuit under every setting. The noise acts on the circuit and the readout, and not on the settings.

        Args:
            process: An operator, a list of gates, or a quantum function without arguments, on ``wires``.
            shots: The shots of each setting.
            device: A device or its name. With ``"auto"``, a wide process is simulated as a matrix product state, so
                it must entangle little, and its noise must be Pauli errors and readout errors.
            {{noise_model}}
            {{seed}}
            {{executor}}

        Returns:
            The :class:`Readings`.

        Raises:
            ValueError: If the process acts on other wires.
            TooLargeError: If the process is too wide and too entangled to simulate.

        >>> plp.Experiment(["a"], settings=3).run(qml.Hadamard("a"), shots=5).bits.shape
        (3, 5, 1)
        """
        op, count = read_process("process", process, self.wires), read_count("shots", shots)
        how, (inputs, bases) = Execution.read(device, count, seed, executor, noise_model), self._numbers
        rngs, size = np.random.default_rng(how.seed).spawn(len(inputs)), math.ceil(len(inputs) / _JOBS)
        if len(self.wires) <= MAX_PLANNING_QUBITS:
            size = min(size, _JOB_AMPLITUDES >> len(self.wires))
        if not how.is_auto and not is_known_simulator(getattr(device, "name", device)) and executor is None:
            size = len(inputs)  # a device that queues jobs gets one call
        parts = (slice(first, first + size) for first in range(0, len(inputs), size))
        jobs = [
            SettingsJob(op, replace(how, executor=None), count, inputs[part], bases[part], rngs[part]) for part in parts
        ]
        bits = list(
            itertools.chain(
                *run_jobs(SettingsJob.run, jobs, [len(job.inputs) for job in jobs], how.executor, "Running", "setting")
            )
        )
        return Readings(inputs, bases, bits, wires=self.wires)

    def to_qiskit(self, circuit: "QuantumCircuit") -> "list[QuantumCircuit]":
        """One circuit for each setting, around a Qiskit circuit whose qubit i is the wire ``wires[i]``.

        Barriers keep a transpiler from merging the settings into the process.

        Args:
            circuit: The process, with no measurement.

        Returns:
            The circuits, each of which reads all wires into the register ``meas``.

        Raises:
            ValueError: If the circuit has another number of qubits, or measures.

        >>> from qiskit import QuantumCircuit
        >>> len(plp.Experiment(2, settings=30).to_qiskit(QuantumCircuit(2)))
        30
        """
        from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

        qubits = len(self.wires)
        if not isinstance(circuit, QuantumCircuit):
            raise TypeError(
                f"circuit is {reprlib.repr(circuit)}. Pass a QuantumCircuit, or use run for PennyLane's gates."
            )
        _require_qiskit_process("circuit", circuit, qubits)
        circuits = []
        for before, after in map(setting_gates, *self._numbers):
            circuits.append(whole := QuantumCircuit(QuantumRegister(qubits, "q"), ClassicalRegister(qubits, "meas")))
            for name, qubit in before:
                getattr(whole, _QISKIT_NAMES[name])(qubit)
            whole.barrier()
            for step in circuit.data:
                whole.append(step.operation, [circuit.find_bit(qubit).index for qubit in step.qubits])
            whole.barrier()
            for name, qubit in after:
                getattr(whole, _QISKIT_NAMES[name])(qubit)
            whole.measure(range(qubits), range(qubits)[::-1])  # Qiskit prints bit 0 on the right
        return circuits

    def read(self, result: Any) -> Readings:
        """The readings of the circuits that :meth:`to_qiskit` made.

        Args:
            result: What the job of a Qiskit sampler returns from ``result()``, with the circuits in their order.

        Returns:
            The :class:`Readings`.

        Raises:
            ValueError: If the result is of another number of circuits or of wires.

        >>> from qiskit import QuantumCircuit, primitives
        >>> experiment = plp.Experiment(2, settings=30)
        >>> job = primitives.StatevectorSampler().run(experiment.to_qiskit(QuantumCircuit(2)), shots=10)
        >>> experiment.read(job.result())
        Readings(qubits=2, settings=30, shots=300)
        """
        try:
            bits = [own.data.meas.to_bool_array(order="big").reshape(-1, own.data.meas.num_bits) for own in result]
        except (AttributeError, TypeError):
            raise TypeError(
                f"result is {reprlib.repr(result)}. Pass sampler.run(circuits).result() for the circuits of to_qiskit. "
                "For counts from elsewhere, use plp.Readings(experiment.inputs, experiment.bases, counts)."
            ) from None
        if len(bits) != len(self._numbers[0]):
            raise ValueError(
                f"result has {len(bits)} circuits, but the experiment has {len(self._numbers[0])} settings. "
                "Pass the results of all of them, in one list."
            )
        return Readings(self.inputs, self.bases, bits, wires=self.wires)

    def _facts(self) -> dict[str, object]:
        return {"qubits": len(self.wires), "settings": len(self._numbers[0])}
