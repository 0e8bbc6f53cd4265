"""Procrustes by density-matrix exponentiation (Algorithm 3 of arXiv:2106.07634).

It uses the sine-window clock and the paper's filter. Success is post-selected on the flag and on the embedding's
qubit, and the clock is discarded.
"""

import itertools
import math
from dataclasses import astuple, dataclass
from typing import cast

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.baselines.dme_channel import flagged_densities
from pl_polar.baselines.dme_circuit import DMECircuit
from pl_polar.baselines.dme_schedule import Schedule
from pl_polar.display import Described
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import mixture_branches, padded, qubits_for
from pl_polar.matrices.state_sum import StateSum
from pl_polar.methods.problem import Problem, Readout
from pl_polar.methods.promise import promise_for
from pl_polar.methods.selection import read_options
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import queued
from pl_polar.ops.encodings.matrices import Terms
from pl_polar.ops.export.resources import Resources, count_resources
from pl_polar.ops.gates.circuit import Circuit, Repeat
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.guarding import guarded
from pl_polar.plans.inputs import InputLike, read_inputs
from pl_polar.plans.outcomes import from_branches, sampled
from pl_polar.plans.result import Result
from pl_polar.problems.procrustes import read_pairs
from pl_polar.simulation.spectra import block_factors
from pl_polar.storage import Stored
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.limits import TooLargeError
from pl_polar.validation.options import Seed, read_count, read_positive, read_sampling

_MOST_COPIES = 1000
_MOST_SYSTEM_QUBITS, _MOST_DENSITY_QUBITS, _MOST_COPY_QUBITS = 3, 12, 12
_MOST_EXACT_QUBITS = 7


def _counted(step: list[Composite], count: int) -> list[Composite]:
    return [Repeat(Circuit(step, caption="Step"), count)]


@dataclass(frozen=True, eq=False, repr=False)
class DMEPlan(Stored, Described):
    """Success is that both ``flag_wires`` read 0. The clock and the copies are discarded.

    >>> plan = plp.baselines.dme_procrustes(np.eye(2), np.eye(2), clock_qubits=1, steps=1)
    >>> len(plan.op().wires), plan.resources().state_preparations
    (16, 8)
    """

    _circuit: DMECircuit
    eps: float
    min_overlap: float

    @property
    def input_wires(self) -> Wires:
        """Where the input goes in."""
        return self._circuit.system

    output_wires = input_wires

    @property
    def flag_wires(self) -> Wires:
        """The side of the Hermitian embedding, and the filter's flag."""
        return self._circuit.side + self._circuit.flag

    @property
    def wires(self) -> Wires:
        """The wires of ``op()``, including those of every copy."""
        return self._unrolled().wires

    @property
    def parameters(self) -> dict[str, int]:
        """What the method chose from ``eps``. ``rounds`` is the uses of the circuit that amplification takes."""
        schedule = self._circuit.schedule
        copies = 4 * schedule.total_steps if self._circuit.copy else 0
        rounds = 2 * math.floor(np.pi / (4 * math.asin(self.min_overlap))) + 1
        return {
            "clock_qubits": schedule.clock_qubits,
            "steps": schedule.steps,
            "copies": copies,
            "rounds": rounds,
        }

    def _facts(self) -> dict[str, object]:
        return {**self.parameters, "eps": self.eps}

    def _unrolled(self) -> Circuit:
        copy, copies = self._circuit.copy, self.parameters["copies"]
        if not copy:
            return self._circuit.full_circuit(_counted)
        if copies > _MOST_COPIES:
            raise TooLargeError(
                f"op() would need wires for {copies:,} copies of ρ; the limit is {_MOST_COPIES:,}. "
                "Use run() and resources(), or pass small clock_qubits and steps."
            )
        offsets = itertools.count(0, len(copy))

        def fresh(step: list[Composite], count: int) -> list[Composite]:
            moves = zip(step * count, offsets, strict=False)
            return [part.map_wires({wire: wire + offset for wire in copy}) for part, offset in moves]

        return self._circuit.full_circuit(fresh)

    def op(self) -> Operator:
        """One round as gates, with new wires for every copy, so only for tiny step counts.

        Returns:
            The operator.

        Raises:
            TooLargeError: If the circuit would need more than 1,000 copies.
        """
        return queued([self._unrolled()])[0]

    def resources(self) -> Resources:
        """The cost of all rounds. A query is one copy of ρ or ρ̃; ``qubits`` assumes that their wires are reused.

        Returns:
            The counts, as :class:`~pl_polar.Resources`.
        """
        parameters = self.parameters
        qubits, *counts = astuple(count_resources(self._circuit.full_circuit(_counted), parameters["copies"]))
        return Resources(qubits, *(count * parameters["rounds"] for count in counts))

    def _require_simulable(self) -> None:
        circuit = self._circuit
        system, steps = len(circuit.system), circuit.schedule.total_steps
        held = len(circuit.clock) + 1 + system
        if system > _MOST_SYSTEM_QUBITS or held > _MOST_DENSITY_QUBITS or len(circuit.copy) > _MOST_COPY_QUBITS:
            raise TooLargeError(
                f"run needs a density matrix on {held} qubits, {system} of them the system's, and copies on "
                f"{len(circuit.copy)}; the limits are {_MOST_DENSITY_QUBITS}, {_MOST_SYSTEM_QUBITS} and "
                f"{_MOST_COPY_QUBITS}. Use resources(), or a larger eps."
            )
        if steps * 1e-14 > self.eps:
            raise TooLargeError(
                f"run needs {steps:.3g} steps, whose rounding would exceed eps={self.eps:g}. Use resources()."
            )

    @documented
    def run(
        self,
        x: InputLike | None = None,
        *,
        density_matrix: ArrayLike | None = None,
        shots: int | None = None,
        seed: Seed = None,
    ) -> Result:
        """Simulate one round: the channel of one step's gates, raised to the number of steps.

        The output is mixed, so the result has a ``density_matrix`` and no amplitudes.

        Args:
            {{x}}
            {{density_matrix}}
            {{shots}}
            seed: Makes the shots repeatable.

        Returns:
            The :class:`~pl_polar.Result`.

        Raises:
            TooLargeError: Past 3 system qubits, or past 12 qubits with the clock.
        """
        self._require_simulable()
        shots, seed = read_sampling(shots, seed)
        circuit, size = self._circuit, self._circuit.kets.dimension
        inputs = read_inputs(x, density_matrix, circuit.system, circuit.bras.dimension)
        densities = flagged_densities(circuit, inputs.vectors(circuit.system, circuit.bras.dimension))
        readout, branches = Readout(size, size), mixture_branches(densities[:, :size, :size])
        result = from_branches(readout, inputs, branches, "channel", self.parameters["copies"], pure=False)
        return sampled(inputs, result, shots, seed)


def _hamiltonian(terms: Terms) -> np.ndarray:
    if (qubits := qubits_for(max(terms.shape))) > _MOST_EXACT_QUBITS:
        raise TooLargeError(
            f"exact_evolution is dense on {qubits} qubits; the limit is {_MOST_EXACT_QUBITS}. Leave it False."
        )
    factors = block_factors(terms)
    block = padded(factors.matrix(factors.values), 2**qubits, 2**qubits)
    return np.block([[0 * block, block.conj().T], [block, 0 * block]])


@documented
@guarded
def dme_procrustes(
    inputs: StatesLike,
    outputs: StatesLike,
    weights: ArrayLike | None = None,
    *,
    eps: float = 0.1,
    sigma_min: float | None = None,
    min_overlap: float = 1.0,
    exact_evolution: bool = False,
    clock_qubits: int | None = None,
    steps: int | None = None,
    wire_order: WiresLike = None,
) -> DMEPlan:
    """Phase estimation of H = ρ − ρ̃, whose evolution comes from partial swaps with fresh copies of ρ and ρ̃.

    This rival is density matrix exponentiation (DME). It needs only copies of the states, and never undoes a circuit.

    Args:
        {{inputs}}
        outputs: The wanted output for each input, as rows or as circuits.
        weights: How much each pair counts. By default, all count equally.
        eps: The trace distance of the state on success from the ideal state.
        sigma_min: The least singular value of A that the circuit must handle. By default, the smallest that is not 0.
        min_overlap: The least norm of a unit input's part in ``A``'s row space. A smaller value takes finer steps,
            and rounds of amplification, which ``resources()`` counts.
        exact_evolution: Whether to evolve by the matrix exponential, which leaves only the clock's error.
        clock_qubits: The size of the clock register. It overrides the choice from ``eps``, which is then no promise.
        steps: The steps for the clock's last bit; each further bit takes twice as many. It also overrides ``eps``.
        {{wire_order}}

    Returns:
        A :class:`DMEPlan`.

    Raises:
        ValueError: If the two sides have different numbers of states, or if an option is out of range.

    >>> plan = plp.baselines.dme_procrustes([[1, 0], [0.6, 0.8]], [[0, 1], [0.8, 0.6]], eps=0.1)
    >>> plan.run([1, 0]).density_matrix.real.round(0) + 0
    array([[0., 0.],
           [0., 1.]])
    """
    options, min_overlap = read_options(eps, sigma_min), read_positive("min_overlap", min_overlap, 1)
    clock_qubits = None if clock_qubits is None else read_count("clock_qubits", clock_qubits)
    steps = None if steps is None else read_count("steps", steps)
    problem = Problem(StateSum(*read_pairs(inputs, outputs, weights, wire_order)))
    terms = cast(Terms, problem.matrix.encodable())
    (bras, kets), gap = terms.oracles, min(1.0, promise_for(problem, options).sigma_min / terms.alpha)
    schedule = Schedule.choose(gap, options.eps, min_overlap, clock_qubits, 1 if exact_evolution else steps)
    hamiltonian = _hamiltonian(terms) if exact_evolution else None
    return DMEPlan(DMECircuit(bras, kets, terms.coefficients, schedule, hamiltonian), options.eps, min_overlap)
