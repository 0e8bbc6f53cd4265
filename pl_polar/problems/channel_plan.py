"""The plan for a channel: the polar isometry of stacked Kraus operators, whose extra wires are discarded."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from pennylane.wires import Wires

from pl_polar.compiler.shortening.candidate import standard_outputs
from pl_polar.compiler.shortening.task import Task
from pl_polar.compiler.shortening.vectors.channels import Channel, Recovery
from pl_polar.compiler.shortening.vectors.view import VectorView
from pl_polar.compiler.synthesis.strategies.formula import is_within_limit
from pl_polar.linalg.arrays import DOUBLE_ROUNDING, padded, qubits_for
from pl_polar.linalg.kraus import stacked
from pl_polar.matrices.dense import KrausStack
from pl_polar.methods.action import LinearMap, polar_isometry
from pl_polar.methods.options import SHORTEST, Options
from pl_polar.methods.problem import Problem, Readout
from pl_polar.methods.program import Program
from pl_polar.methods.promise import promise_for
from pl_polar.methods.selection import build_program
from pl_polar.methods.synthesis import passing_outputs
from pl_polar.ops.encodings.matrices import Entries
from pl_polar.ops.oracles.foreign import dequeue
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.inputs import read_inputs
from pl_polar.plans.lazy_program import LazyProgram
from pl_polar.plans.matrix_plan import MatrixPlan
from pl_polar.plans.plan import Plan
from pl_polar.plans.scoring import Scoring, fits_in_vectors, require_vectors
from pl_polar.validation.arrays import require_pairs
from pl_polar.validation.limits import NoSuchMemberError

_P = TypeVar("_P", bound="ChannelPlan")


def _kraus_of(isometry: LinearMap, plan: MatrixPlan) -> np.ndarray:
    readout = plan._program.readout
    return isometry.dense().reshape(-1, 2**readout.kept_qubits, plan.shape[1])[:, : readout.num_outcomes] + 0j


@dataclass(frozen=True, eq=False)
class ChannelScoring(Scoring):
    wanted: np.ndarray
    kind: type[Channel | Recovery]
    is_shortened: bool

    def _goal(self, inputs: np.ndarray) -> Channel | Recovery:
        return self.kind(inputs, self.wanted @ inputs, 2**self.plan._problem.readout.kept_qubits)

    def score(self) -> float:
        plan = self.plan
        isometry = (plan._ideal("score") if self.is_shortened else polar_isometry(*plan._applied, "score")).dense()
        return self._goal(np.eye(isometry.shape[1])).score(isometry)

    def task(self, must_be_lossless: bool) -> Task:
        plan, kept, qubits = self.plan, self.plan._program.readout.kept_qubits, len(self.plan.input_wires)
        require_vectors(plan, narrowest := max(qubits, kept))
        inputs, isometry = polar_isometry(*plan._applied, "shorten").right, plan._ideal("shorten")
        require_vectors(plan, narrowest, inputs.shape[1])
        outputs = isometry.times(inputs.T).T
        # Fewer discarded wires than Kraus operators cannot be exact, but may serve better within a limit.
        widths = sorted({narrowest, max(narrowest, qubits_for(len(outputs)))})
        registers = [standard_outputs(width, qubits) for width in widths if fits_in_vectors(width, inputs.shape[1])]
        if kept != qubits:
            own = passing_outputs(isometry.dense(), qubits)
            registers += [own] * (own not in registers and len(own) == len(registers[-1]))
        exact = Channel(inputs, _kraus_of(isometry, plan) @ inputs, 2**kept)
        return Task(qubits, VectorView(self._goal(inputs), exact, outputs, registers, qubits, plan.eps))


@dataclass(frozen=True, eq=False, repr=False)
class ChannelPlan(Plan):
    """A plan whose output is a mixed state on ``output_wires``, because its ``discarded_wires`` are traced out.

    The plan succeeds if all ``flag_wires`` read 0. ``matrix()`` and ``shape`` describe the Kraus operators stacked into
    one isometry, with a block of rows for each reading of the discarded wires.

    >>> plan = plp.channel(qml.AmplitudeDamping(0.3, wires=0))
    >>> plan.output_wires, plan.discarded_wires
    (Wires([0]), Wires([1]))
    """

    _program = cast("Any", LazyProgram())
    _wanted: np.ndarray = field(kw_only=True)  # the operators with which the score compares the circuit's
    _is_recovery: bool = field(default=False, kw_only=True)

    @property
    def _scoring(self) -> Scoring:
        return ChannelScoring(self, self._wanted, Recovery if self._is_recovery else Channel, bool(self._shortening))

    def kraus(self) -> np.ndarray:
        """Find the Kraus operators of the circuit as it is built, with its errors.

        Returns:
            An array of shape ``(count, outputs, inputs)``. Operator j is what the circuit applies when it succeeds and
            its discarded wires read j.

        >>> plp.channel(qml.AmplitudeDamping(0.36, wires=0)).kraus().real.round(4) + 0
        array([[[1. , 0. ],
                [0. , 0.8]],
        <BLANKLINE>
               [[0. , 0.6],
                [0. , 0. ]]])
        """
        return _kraus_of(self._program.action.block(*self._applied, "kraus"), self)

    def apply(self, *args: object, **options: object) -> NoReturn:
        """A channel has no output vector, so this method raises an error that names ``density_matrix``.

        Args:
            *args: Ignored.
            **options: Ignored.

        Returns:
            Nothing, since it always raises.

        >>> try:
        ...     plp.channel(qml.BitFlip(0.1, wires=0)).apply([1, 0])
        ... except ValueError as error:
        ...     print(error)
        apply gives a vector, but a channel's output is mixed. Use run(x).density_matrix.
        """
        raise NoSuchMemberError("apply gives a vector, but a channel's output is mixed. Use run(x).density_matrix.")

    def fidelities(self, inputs: StatesLike, outputs: StatesLike) -> np.ndarray:
        """Run the circuit on each input, and compare the mixed result with the pure output that belongs to that input.

        Args:
            inputs: One state per row, or a list of circuits on ``input_wires``.
            outputs: As many states, as rows or as circuits on ``output_wires``.

        Returns:
            For each pair, the probability that the circuit succeeds and that its output is found in the given state.

        >>> plp.channel(qml.BitFlip(0.1, wires=0)).fidelities([[1, 0]], [[1, 0]]).round(4)
        array([0.9])
        """
        dequeue([inputs, outputs])
        levels = self._program.readout.num_outcomes
        wanted = read_inputs(outputs, None, self.output_wires, levels).vectors(self.output_wires, levels)
        branches = self.run(inputs, device="default.qubit")._known_branches("fidelities")
        require_pairs(branches, wanted)
        return np.linalg.norm(np.vecdot(wanted[:, None], branches), axis=1) ** 2

    def _facts(self) -> dict[str, object]:
        sizes = {"inputs": self.shape[1], "outputs": self._program.readout.num_outcomes, "qubits": len(self.wires)}
        return sizes | {
            "discarded": len(self.discarded_wires),
            "method": self.method,
            "degree": self.degree,
            "eps": self.eps,
        }


def channel_plan(
    kind: type[_P],
    kraus: np.ndarray,
    remainder: np.ndarray | None,
    wires: Wires | None,
    options: Options,
    **fields: Any,
) -> _P:
    """The plan for the polar isometry of the stacked operators. The remainder's rows raise a flag above the output."""
    count, levels, size = kraus.shape
    blocks = padded(kraus, 2 ** qubits_for(levels), size)
    if remainder is not None and len(remainder):
        count = max(count, math.ceil(len(remainder) / blocks.shape[1]))
        failing = padded(remainder, count * blocks.shape[1], size).reshape(count, -1, size)
        blocks = np.concatenate([padded(blocks, *failing.shape), failing], axis=1)
    readout = Readout.of_channel(len(matrix := stacked(blocks)), levels, qubits_for(blocks.shape[1]))
    problem = Problem(KrausStack(Entries.of_matrix(matrix), DOUBLE_ROUNDING), readout)
    options = replace(options, encoding=problem.matrix.default_encoding)
    if wires is not None and len(wires) != qubits_for(size):
        raise ValueError(f"wire_order has {len(wires)} wires, but the input takes {qubits_for(size)}. Pass that many.")
    promise = promise_for(problem, options)

    def build() -> Program:
        program = build_program(problem, promise, options)[0]
        return program if wires is None else program.on(wires)

    # Comparing the methods takes far longer than the score, and may wait where nothing can be refused.
    may_wait = options.method == SHORTEST and options.coupling is None
    may_wait = may_wait and is_within_limit(qubits_for(max(matrix.shape)), size)
    return kind(
        cast(Program, build) if may_wait else build(), options.eps, problem, promise, _options=options, **fields
    )
