"""What every plan offers, whatever algorithm is inside."""

import copy
import reprlib
from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import cnot_depths, cnot_table
from pl_polar.devices.choice import gpu_is_installed
from pl_polar.devices.cost import unrolling_notice
from pl_polar.devices.noise import noisy_circuit
from pl_polar.devices.noise_rules import NoiseModelLike, require_noise_model
from pl_polar.devices.traits import keeps_global_phase
from pl_polar.display import Described
from pl_polar.docstrings import documented
from pl_polar.methods.program import Program
from pl_polar.ops.base.aliases import DeviceLike, WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import is_recording, queued, unqueued
from pl_polar.ops.base.variables import settled
from pl_polar.ops.base.wires import read_wires, without
from pl_polar.ops.base.work_wires import ChecksWorkWires, note_plan, wires_left_set
from pl_polar.ops.export.depth import depth_of
from pl_polar.ops.export.handing_out import handed_out, plain_gates
from pl_polar.ops.export.native import native_gates
from pl_polar.ops.export.qasm import to_openqasm
from pl_polar.ops.export.resources import Resources, count_resources, listed_gates
from pl_polar.ops.export.to_qiskit import to_qiskit
from pl_polar.ops.export.trainable import TrainableCircuit, trainable
from pl_polar.ops.gates.guarded import Guarded, guarded_gates
from pl_polar.ops.gates.unitary import table_of
from pl_polar.ops.oracles.foreign import dequeue
from pl_polar.plans.batches import run_program
from pl_polar.plans.execution import Execution
from pl_polar.plans.inputs import InputLike, Inputs, read_inputs, read_preparations
from pl_polar.plans.interference import interfered_amplitudes
from pl_polar.plans.result import Result
from pl_polar.storage import Stored
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.constants import DETACH, Constant, collecting_constants, read_as_constant, refusing_zero
from pl_polar.validation.limits import MAX_ANSATZ_GATES, MAX_DECODED_QUBITS, NoSuchMemberError, TooLargeError
from pl_polar.validation.options import Seed, read_flag
from pl_polar.validation.samples import read_bits, read_counts

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_ADD_NOISE = f"{DETACH} To train it under noise, leave noise_model out, and apply qml.add_noise to the QNode."


@dataclass(frozen=True, eq=False, repr=False)
class CircuitPlan(Stored, Described):
    """A unitary circuit that succeeds when all of its flags read 0."""

    _program: Program
    eps: float
    """The promised error, as it was passed."""
    _constants: tuple[Constant, ...] = field(default=(), kw_only=True)

    @property
    def wires(self) -> Wires:
        """All wires, the inputs first. The others start in 0."""
        return self._program.op.wires

    @property
    def input_wires(self) -> Wires:
        """Where the input goes in, most significant first."""
        return self._program.input_wires

    @property
    def output_wires(self) -> Wires:
        """Where the output comes out, most significant first."""
        return self._program.users_output_wires

    @property
    def discarded_wires(self) -> Wires:
        """The wires of a channel that are traced out, most significant first. Other plans have none."""
        return self._program.discarded_wires

    @property
    def flag_wires(self) -> Wires:
        """The wires that are neither outputs nor discarded. Success is that they all read 0."""
        return without(self.wires, self.output_wires + self.discarded_wires)

    def op(self, *, fast: bool = False) -> Operator:
        """The circuit as one operator, which queues in a QNode.

        Under QSVT it is differentiable in the trainable parameters of the circuits that were given, with the angles
        held fixed, and follows those tensors as any gate does. A gradient that it cannot give raises an error.

        Args:
            fast: Whether to use the form that is quickest on Lightning. Lightning's adjoint differentiation raises on
                that form. Where ``lightning.gpu`` is installed the option is ignored, as that device would err.

        Returns:
            The operator, on ``wires``.

        >>> plan = plp.polar([[0, 2], [3, 0]])
        >>> @qml.qnode(qml.device("lightning.qubit", wires=plan.wires))
        ... def circuit():
        ...     plan.op()
        ...     return qml.probs(wires=plan.flag_wires + plan.output_wires)
        >>> circuit()[:2].round(4)
        array([0., 1.])
        """
        op = self._program.trainable_op or self._program.op
        # On a GPU, the adjoint method takes the fast form's controlled matrices, and confuses them.
        is_fast = fast and not gpu_is_installed()
        op = op.fastest() if is_fast else op
        if (zero := refusing_zero(self._constants)) is not None:
            op = unqueued(Guarded)(op, zero)
        op = copy.copy(op)
        op.notice, op.placed = "" if is_fast else unrolling_notice(self._program.op), self._program.placed
        return self._queued([op])[0]

    def _may_fail(self) -> bool:
        """Whether some input is known to raise a flag."""
        return False

    def _queued(self, ops: list[Operator]) -> list[Operator]:
        def left_set() -> Wires:
            return self.discarded_wires + self.flag_wires if self._may_fail() else self.discarded_wires

        if not is_recording() or qml.capture.enabled():
            return queued(ops)
        taken = wires_left_set(without(self.wires, self.input_wires))
        if taken and not any(isinstance(op, ChecksWorkWires) for op in ops):
            ops = [*ops, *handed_out([unqueued(qml.GlobalPhase)(0.0)])]
        note_plan(ops := queued(ops), left_set, taken)
        return ops

    def gates(self, *, noise_model: NoiseModelLike = None) -> list[Operator]:
        """Queue the circuit as one-qubit gates, CNOTs and global phases.

        A plan from ``shorten(hardware=)`` has the device's entangler in place of the CNOT.

        These are the gates that ``resources()`` counts, and that ``qml.add_noise`` and ``qml.noise.insert`` find in
        :meth:`op`. Without a noise model they carry the same gradients as that operator.

        Args:
            noise_model: With a model, the gates and channels that ``run(noise_model=...)`` simulates, without readout
                errors. They are written in the gates that the model has rules for, up to a global phase.

        Returns:
            The gates, in the order applied.

        Raises:
            TooLargeError: If the list would not fit in memory.

        >>> gates = plp.polar([[0, 2], [3, 0]], method="synthesis").gates()
        >>> [gate.name for gate in gates]
        ['RY', 'RZ', 'GlobalPhase']
        """
        program, constants = self._program, self._constants
        if noise_model is None:
            gates = plain_gates(settled(program.trainable_op or program.op), program.placed)
        else:
            require_noise_model(noise_model)
            gates = noisy_circuit(program.op, noise_model, program.placed).gates
            with collecting_constants() as collected:
                read_as_constant("A parameter of the states", self._trainable_tensors, _ADD_NOISE)
            constants = (*constants, *collected)
        return self._queued(handed_out(guarded_gates(gates, refusing_zero(constants), self.wires)))

    @property
    def _trainable_tensors(self) -> tuple[object, ...]:
        return () if self._program.trainable_op is None else self._program.trainable_op.data

    def _note_numbers(self, member: str) -> None:
        """A member that returns plain numbers would give autograd and JAX a gradient of 0."""
        remedy = f"{member} returns plain numbers. Use op() in a QNode, or pl_polar.nn. {DETACH}"
        read_as_constant("A parameter of the states", self._trainable_tensors, remedy)

    def _listed(self) -> list[Operator]:
        return plain_gates(self._program.op, self._program.placed)

    @documented
    def run(
        self,
        x: InputLike | None = None,
        *,
        density_matrix: ArrayLike | None = None,
        device: DeviceLike = "auto",
        shots: int | None = None,
        seed: Seed = None,
        executor: Executor | None = None,
        noise_model: NoiseModelLike = None,
    ) -> Result:
        """Execute the circuit on a device.

        Args:
            {{x}}
            {{density_matrix}}
            {{device}}
            {{shots}}
            {{seed}}
            {{executor}}
            {{noise_model}}

        Returns:
            The :class:`~pl_polar.Result`, with the probabilities and, where the device can tell them, the amplitudes.

        Raises:
            ValueError: If the input has the wrong shape, or if the device cannot do what was asked.
            TooLargeError: If the run would not fit in memory.
        """
        inputs, how = self._read(x, density_matrix), Execution.read(device, shots, seed, executor, noise_model)
        return run_program(self._program, inputs, self.eps, how)

    @documented
    def apply(self, x: InputLike, *, device: DeviceLike = "auto") -> np.ndarray:
        """Run the circuit, and return its output vector. This is ``run(x).amplitudes``, but works on more devices.

        On a device that simulates density matrices or loses global phases, one more wire gives the phase by
        interference.

        Args:
            {{x}}
            {{device}}

        Returns:
            The amplitudes with all flags 0, times the norm of ``x``. They are within ``eps`` of ``matrix() @ x``.

        Raises:
            ValueError: If the input has the wrong shape, or if the device only samples.

        >>> plp.polar([[0, 2], [3, 0]]).apply([3, 4], device="default.mixed").real.round(4)
        array([4., 3.])
        """
        if self._program.readout.decoder is not None and isinstance(device, str) and device == "auto":
            raise NoSuchMemberError(
                f"apply would return the amplitudes of all {len(self.wires)} wires, but this measurement is run by "
                "sampling. Use run(x).probabilities or, on up to 20 wires, pass device='lightning.qubit'."
            )
        is_mixed = getattr(device, "name", device) == "default.mixed"
        if not is_mixed and (isinstance(device, str) or keeps_global_phase(device)):
            result = self.run(x, device=device)  # another vendor's device may turn out to hold a density matrix
            if hasattr(result, "amplitudes") or hasattr(result, "counts"):
                return result.amplitudes
        return interfered_amplitudes(self._program, self._read(x, None), self.eps, device)

    def decode(self, samples: ArrayLike | Mapping[str, int]) -> np.ndarray:
        """Turn the bits that a device has read from all of ``wires`` into the plan's outcomes.

        The number of outcomes stands for "inconclusive". A reading is inconclusive if a flag reads 1, for example. With
        ``labels=``, an outcome is a position in ``classes``.

        Args:
            samples: An array of bits with one column per wire of ``wires``, as ``qml.sample`` returns, or a list of
                bit strings. Or a dict of counts whose strings list ``wires`` from the left, as ``qml.counts`` returns.
                Qiskit's strings have that order if the circuit came from :meth:`to_qiskit`; otherwise reverse them.
                Qiskit's ``BitArray`` works too, and so does a list of those or of dicts.

        Returns:
            For samples, one outcome per row. For a dict, the count of each outcome, with the inconclusive count last.
            The leading axes of a sweep or of a list are kept.

        Raises:
            ValueError: If a reading has the wrong length, or holds anything but 0 and 1.

        >>> plan = plp.pgm([[1, 0], [0, 1]], method="shortest")
        >>> plan.decode([[0], [1], [1]]), plan.decode({"0": 30, "1": 70})
        (array([0, 1, 1]), array([30, 70,  0]))
        """
        program, wires = self._program, self.wires
        if program.readout.num_outcomes > 2**MAX_DECODED_QUBITS:
            raise TooLargeError(
                f"decode would number the readings of {len(self.output_wires)} wires; the limit is "
                f"{MAX_DECODED_QUBITS}. This plan is no measurement, so use the bits as they are."
            )
        if hasattr(samples, "to_bool_array"):  # Qiskit's BitArray
            return self.decode(samples.to_bool_array(order="big"))
        if isinstance(samples, list | tuple) and samples and all(hasattr(each, "to_bool_array") for each in samples):
            return np.array([self.decode(each) for each in samples])
        if isinstance(samples, list | tuple) and samples and any(isinstance(each, Mapping) for each in samples):
            if strays := [each for each in samples if not isinstance(each, Mapping)]:
                raise TypeError(
                    f"samples holds both counts and {reprlib.repr(strays[0])}. Pass dicts of counts, or single shots."
                )
            return np.array([self.decode(each) for each in samples])
        if isinstance(samples, Mapping):
            bits, amounts = read_counts(samples, len(wires))
            counts = np.zeros(program.readout.num_outcomes + 1, dtype=np.int64)
            np.add.at(counts, program.outcomes_of(bits, wires), amounts)
            return counts
        bits = read_bits(samples, len(wires))
        return program.outcomes_of(bits.reshape(-1, len(wires)), wires).reshape(bits.shape[:-1])

    def _read(self, x: InputLike | None, density_matrix: object) -> Inputs:
        self._note_numbers("A run")
        return read_inputs(x, density_matrix, self.input_wires, self._program.dimension)

    def map_wires(self, mapping: Mapping[Hashable, Hashable]) -> Self:
        """The same plan on other labels. Wires that ``mapping`` omits keep their labels.

        Args:
            mapping: A dict from old labels to new labels.

        Returns:
            The new plan.

        Raises:
            ValueError: If two wires would get the same label.

        >>> plp.polar(np.eye(2)).map_wires({0: "data"}).wires.tolist()
        ['data', 1, 2]
        """
        if not isinstance(mapping, Mapping):
            raise TypeError(f"mapping must be a dict, but is {mapping!r}. Pass dict(zip(plan.wires, labels)).")
        labels = [mapping.get(wire, wire) for wire in self.wires]
        if len(set(labels)) < len(labels):
            raise ValueError(
                f"mapping would merge wires: {self.wires.tolist()} become {labels}. Keep the labels distinct."
            )
        return replace(self, _program=self._program.map_wires(mapping))

    def on(self, wires: WiresLike, work_wires: WiresLike | str = ()) -> Self:
        """The same plan with its input on ``wires``, so that it composes with other plans and circuits.

        Args:
            wires: Labels for ``input_wires``.
            work_wires: Labels for the other wires, in order, or a string that is numbered from 0. Any that are left
                over are not used. Two plans must not share one, as each needs its own at 0. A plan with no other wires
                needs no labels here.

        Returns:
            The new plan.

        Raises:
            ValueError: If there are too few labels, or if a label stands twice.

        >>> plp.polar(np.eye(2)).on(["data"], "w").wires.tolist()
        ['data', 'w0', 'w1']
        """
        inputs, count = read_wires("wires", wires), len(self.wires) - len(self.input_wires)
        if len(inputs) != len(self.input_wires):
            raise ValueError(
                f"wires is {inputs.tolist()}, but the input takes {len(self.input_wires)}. Pass that many."
            )
        given = [f"{work_wires}{k}" for k in range(count)] if isinstance(work_wires, str) else work_wires
        if len(work := read_wires("work_wires", given)[:count]) < count:
            raise ValueError(f"work_wires is {work.tolist()}, but the plan needs {count}. Pass that many, or a prefix.")
        if shared := Wires.shared_wires([inputs, work]):
            raise ValueError(f"wires and work_wires both hold {shared.tolist()}. Keep the labels distinct.")
        return replace(self, _program=self._program.on(inputs, work))

    def resources(self) -> Resources:
        """Qubits, queries and gates, counted without unrolling the circuit.

        Returns:
            The :class:`~pl_polar.Resources`.

        >>> plp.polar(np.eye(2)).resources()
        Resources(qubits=3, queries=1, state_preparations=0, cnots=6, rotations=14)
        """
        cost = count_resources(self._program.op, self._program.queries)
        if (placed := self._program.placed) is None:
            return cost
        rotations = sum(gate.name in ("RX", "RY", "RZ") for gate in self._listed())
        return replace(cost, rotations=rotations, two_qubit_gates=len(placed.pairs))

    def depth(self) -> int:
        """The most two-qubit gates on any path through :meth:`gates`, counted without unrolling the circuit.

        Returns:
            The number of layers of two-qubit gates.

        >>> plp.prepare([qml.Hadamard(0), qml.CNOT([0, 1]), qml.Hadamard(2), qml.CNOT([2, 3])]).depth()
        1
        """
        if (placed := self._program.placed) is None:
            return depth_of(self._program.op, 2)
        return int(cnot_depths(cnot_table(placed.pairs)).max(initial=0))

    @unqueued
    def _prepared(self, item: np.ndarray | Composite) -> list[Operator]:
        """The gates that prepare one input, within the plan's coupling."""
        program = self._program
        preparation = program.sent_preparation(item)
        if program.placed is None:
            return listed_gates(preparation)
        return native_gates(replace(program.placed, table=table_of(preparation, self.wires)), self.wires)

    def to_qiskit(
        self, prepare: InputLike | None = None, *, measure: bool = True
    ) -> "QuantumCircuit | list[QuantumCircuit]":
        """The circuit as a Qiskit ``QuantumCircuit``.

        A plan from ``shorten(hardware=)`` is put on its physical qubits, in the backend's own gates, so that Qiskit's
        ``SamplerV2`` takes it with no transpiling. For any other plan, qubit k is the wire ``wires[k]``.

        Args:
            prepare: An input to prepare first: one vector, or one circuit on ``input_wires``, which may be a list of
                gates. A vector has PennyLane's order of qubits, in which the first wire is the most significant. Rows
                of vectors, a broadcast circuit, and a list of quantum functions or of lists of gates are batches.
            measure: Whether to read all wires into the register ``meas``. The strings of its counts list ``wires`` from
                the left, ready for :meth:`decode`.

        Returns:
            The circuit or, for a batch, a list with one circuit per input.

        Raises:
            ImportError: If Qiskit is not installed.

        >>> plp.pgm(np.eye(2), method="shortest").to_qiskit([0, 1]).count_ops()["measure"]
        1
        """
        dequeue(prepare)
        export = partial(
            to_qiskit, wires=self.wires, placed=self._program.placed, measure=read_flag("measure", measure)
        )
        if prepare is None:
            return export(self._listed())
        items, is_batch = read_preparations("prepare", prepare, self.input_wires, self._program.dimension)
        gates = self._listed()
        circuits = [export([*self._prepared(item), *gates]) for item in items]
        return circuits if is_batch else circuits[0]

    def ansatz(self) -> tuple[TrainableCircuit, np.ndarray]:
        """The plan's circuit with free angles, for training it further under any interface.

        The circuit has the plan's two-qubit gates. Before, between and after them, each wire has three rotations, which
        can make any one-qubit gate. The last weight is the global phase.

        Returns:
            A quantum function ``circuit`` on ``wires``, and one flat array ``weights``. ``circuit(weights)`` equals
            :meth:`op`, with its phase. The function also takes a batch of weights, with one set per row.
            ``circuit.to_openqasm(weights)`` exports the trained circuit, as :meth:`to_openqasm` does for the plan.

        Raises:
            TooLargeError: If the plan has more than 20,000 two-qubit gates.

        >>> plan = plp.prepare([0.6, 0, 0, 0.8])
        >>> circuit, weights = plan.ansatz()
        >>> qml.matrix(circuit, wire_order=plan.wires)(weights)[:, 0].real.round(6) + 0
        array([0.6, 0. , 0. , 0.8])
        """
        if (count := self.resources().cnots) > MAX_ANSATZ_GATES:
            raise TooLargeError(
                f"ansatz() would have {count:,} two-qubit gates; the limit is {MAX_ANSATZ_GATES:,}. Call shorten() "
                "first, or plan with method='shortest'."
            )
        return trainable(self._listed(), self.wires)

    def to_openqasm(self, *, measure: bool = False) -> str:
        """Strict OpenQASM 2 of ``op()``, up to a global phase, with ``q[i]`` for ``wires[i]``.

        Args:
            measure: Whether to end by measuring every qubit.

        Returns:
            The program's text.

        Raises:
            TooLargeError: Past 50 million gates.

        >>> plp.polar(np.eye(2)).to_openqasm().splitlines()[2:4]
        ['qreg q[3];', 'h q[2];']
        """
        return to_openqasm(self._program.op, self.wires, measure, self._program.placed)
