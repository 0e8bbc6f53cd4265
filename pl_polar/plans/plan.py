"""The plan that every problem returns."""

from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.coupling import allowed_cnots
from pl_polar.devices.noise_rules import NoiseModelLike
from pl_polar.docstrings import documented
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import queued, unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.guarded import Guarded
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.oracles.foreign import dequeue
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.plans.amplification import amplified, least_overlap
from pl_polar.plans.batches import run_program
from pl_polar.plans.execution import Execution
from pl_polar.plans.fidelities import fidelities_of
from pl_polar.plans.inputs import InputLike, Inputs, read_one_input
from pl_polar.plans.result import Result
from pl_polar.plans.shortening import ShortenablePlan
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.constants import DETACH, collecting_constants, lost_constants, read_as_constant, refusing_zero
from pl_polar.validation.limits import MAX_PLANNING_QUBITS, TooLargeError
from pl_polar.validation.options import Seed, read_positive


@dataclass(frozen=True, eq=False, repr=False)
class Plan(ShortenablePlan):
    """The circuit for the polar isometry of one matrix ``A``: what it costs, the operator, and runs of it.

    Plans come from :func:`polar` and the other problems. They are immutable and picklable.

    >>> plp.polar([[2, 1], [0, 1]], eps=1e-3)
    Plan(shape=(2, 2), qubits=3, degree=19, alpha=2.288, sigma_min=0.874, eps=0.001)
    """

    @documented
    def run(
        self,
        x: InputLike | None = None,
        *,
        density_matrix: ArrayLike | None = None,
        device: DeviceLike = "auto",
        shots: int | None = None,
        seed: Seed = None,
        amplify: bool = False,
        min_overlap: float | None = None,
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
            amplify: Whether to repeat the circuit, by amplitude amplification, until it succeeds with a probability of
                1 − 2·eps or more. That takes one or two more wires.
            min_overlap: A lower bound on the norm of the unit input's part in ``A``'s row space. By default
                the true value, which is computed only to choose the number of rounds.
            {{executor}}
            {{noise_model}}

        Returns:
            The :class:`Result`, with the probabilities and, where the device can tell them, the amplitudes.

        Raises:
            ValueError: If the input has the wrong shape, or if the device cannot do what was asked.
            TooLargeError: If the run would not fit in memory.

        >>> plan = plp.procrustes([[1, 0]], [[0, 1]])
        >>> print(plan.run([0.6, 0.8]).success_probability.round(4))
        0.36
        >>> print(plan.run([0.6, 0.8], amplify=True).success_probability.round(4))
        1.0
        """
        inputs, how = self._read(x, density_matrix), Execution.read(device, shots, seed, executor, noise_model)
        if not amplify:
            if min_overlap is not None:
                raise ValueError(f"min_overlap is {min_overlap!r}, but only amplification uses it. Pass amplify=True.")
            return run_program(self._program, inputs, self.eps, how)
        overlap = self._overlap(inputs, min_overlap)
        isometries = [self._amplified(item, overlap, None) for item in inputs.items]
        circuits = list(map(self._on_coupling, isometries))
        program = replace(self._program, placed=None, op=circuits[0], queries=isometries[0].degree * self.degree)
        return run_program(program, replace(inputs, items=circuits, include_program=True), self.eps, how)

    def fidelities(self, inputs: StatesLike, outputs: StatesLike) -> np.ndarray:
        """Run the circuit on each input, and compare the result with the output that belongs to that input.

        The *fidelity* of a pair is the squared size of the overlap between the output and the circuit's result, with
        the flags at 0. Use pairs that the fit has not seen to test a shortened plan. Wide circuits are simulated as
        matrix product states, and their fidelities are right to about 1e-6.

        Args:
            inputs: One vector per row, a list of circuits on ``input_wires``, or a broadcast circuit. A row stands for
                the state in its direction, so its norm does not matter.
            outputs: The wanted outputs, in any of the same forms.

        Returns:
            One fidelity per pair.

        Raises:
            ValueError: If the two sides have different numbers of states, or do not suit the plan's shape or wires.
            TooLargeError: If the states or the circuit are too wide and too entangled to simulate.

        >>> plp.procrustes([[1, 0], [0, 1]], [[0, 1], [1, 0]]).fidelities([[1, 0]], [[0.6, 0.8]]).round(4)
        array([0.64])
        """
        dequeue([inputs, outputs])
        self._note_numbers("fidelities")
        return fidelities_of(self, inputs, outputs)

    @unqueued
    def _on_coupling(self, op: Composite) -> Composite:
        """Amplification's own wires take the next positions of the coupling."""
        if not self._program.is_routed:
            return op
        wires = Wires.all_wires([self.wires, op.wires])
        return Routed(Circuit([op], wires), allowed_cnots(self._options.coupling or "line", len(wires)) or ())

    def _overlap(self, inputs: Inputs, min_overlap: float | None) -> float:
        if inputs.norms is None:
            raise ValueError("amplify=True reflects about the input, so it cannot take a density_matrix. Pass x.")
        if min_overlap is not None:
            min_overlap = read_positive("min_overlap", min_overlap, 1)
        simulable = isinstance(inputs.items, np.ndarray) or len(self.input_wires) <= MAX_PLANNING_QUBITS
        if simulable and self._problem.matrix.has_factors:
            images = self._ideal("amplify").times(inputs.vectors(self.input_wires, self.shape[1]))
            conclusive = self._program.readout.conclusive
            overlaps = np.linalg.norm(images if conclusive is None else images[:, conclusive], axis=1)
            return least_overlap(overlaps, min_overlap)
        if min_overlap is None:
            raise TooLargeError(
                f"min_overlap is None, and {len(self.wires)} qubits are too many to find it by simulation. "
                "Pass a lower bound on the input's overlap with A's row space."
            )
        return min_overlap

    def _amplified(self, item: np.ndarray | Composite, min_overlap: float, work_wire: Hashable | None) -> PolarIsometry:
        program = self._program.fully_flagged(Wires([] if work_wire is None else [work_wire]))
        return amplified(program.after(item), program.output_wires, min_overlap, self.eps, work_wire)

    def amplified_op(self, prepare: InputLike, min_overlap: float, work_wire: Hashable | None = None) -> Operator:
        """Preparation, isometry and amplitude amplification as one operator, to be applied to all wires 0.

        It uses the isometry about ln(2/eps) / min_overlap times. Its own gates do not keep to the plan's ``coupling``;
        those of ``run(amplify=True)`` do.

        Args:
            prepare: A circuit on ``input_wires``, or a vector. It is read as a constant.
            min_overlap: A lower bound on the norm of the input's part in ``A``'s row space.
            work_wire: One more flag, and the operator's last wire. By default, the next free integer.

        Returns:
            The operator, which is queued if a QNode is recording.

        Raises:
            ValueError: If ``prepare`` is a batch, or if ``min_overlap`` is not between 0 and 1.

        >>> plan = plp.procrustes([[1, 0]], [[0, 1]], eps=1e-3)
        >>> plan.amplified_op(qml.Hadamard(0), 0.7, work_wire="w").wires.tolist()
        [0, 1, 2, 3, 'w']
        """
        with collecting_constants() as collected:
            read_as_constant("A parameter of an amplified plan's states", self._trainable_tensors, DETACH)
            item = read_one_input("prepare", prepare, self.input_wires, self.shape[1])
        op: Composite = self._amplified(item, read_positive("min_overlap", min_overlap, 1), work_wire)
        zero = refusing_zero((*self._constants, *lost_constants(collected)))
        return queued([op if zero is None else unqueued(Guarded)(op, zero)])[0]
