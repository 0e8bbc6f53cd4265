"""Exact amplitude amplification of a spectrum that the states' overlaps have made flat.

The direct encoding with weights q has the block √q·Φ†. An isometry on the states' span is M·√q·Φ† for a small
matrix M = W₂·D·W₁†. Applying W₁† and then D as amplitudes leaves all singular values equal, so a fixed number of
rounds lifts them to exactly 1, and W₂ finishes. docs/mathematics/preconditioned.md has the derivation.
"""

import math
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.linalg.arrays import DOUBLE_ROUNDING, padded
from pl_polar.linalg.factors import Factors, kept_count, noise_floor, sines
from pl_polar.matrices.states import States
from pl_polar.methods.action import ExactAction
from pl_polar.methods.method import PolarMethod
from pl_polar.methods.options import Options
from pl_polar.methods.problem import InapplicableError, Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.ops.base.frozen import Deferred, Frozen
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import fresh_wires
from pl_polar.ops.encodings.of_entries import completed_basis
from pl_polar.ops.encodings.of_terms import registers
from pl_polar.ops.export.resources import count_resources
from pl_polar.ops.gates.circuit import Circuit, Repeat
from pl_polar.ops.gates.flags import flag_from, reflection
from pl_polar.ops.gates.multiplexer import multiplexed
from pl_polar.ops.gates.unitary import Unitary
from pl_polar.ops.oracles.cascade import Cascade
from pl_polar.ops.oracles.state_oracle import StateOracle
from pl_polar.validation.limits import MAX_DEGREE, MAX_MATRIX_QUBITS, TooLargeError


class _Stage(NamedTuple):
    """The numbers of one amplification, which moves a state's coordinates in a given basis onto the index.

    ``weights`` is q, ``before`` is W₁, ``amplitudes`` is D scaled to the amplitude that ``degree`` queries lift to 1,
    and ``after`` is W₂.
    """

    weights: np.ndarray
    before: np.ndarray
    amplitudes: np.ndarray
    after: np.ndarray
    degree: int


def _stage(rows: np.ndarray, vectors: np.ndarray, weights: np.ndarray) -> _Stage | None:
    """The stage for the basis ``vectors``, or ``None`` if the states that have a weight do not span that basis."""
    block = Factors.of_sum(None, np.sqrt(weights), rows)
    block = block.leading(kept_count(block.values > noise_floor(DOUBLE_ROUNDING, 1) * block.values[0]))
    inside = vectors.conj().T @ block.right
    if np.abs(vectors - block.right @ inside.conj().T).max() > 1e-12:
        return None
    inverse = Factors.of_matrix(inside / block.values)
    turn = math.asin(min(1.0, (1 + 1e-13) / inverse.values[0]))
    degree = math.ceil(np.pi / (2 * turn)) | 1
    amplitudes = np.minimum(math.sin(np.pi / (2 * degree)) * inverse.values, 1)
    return _Stage(weights, block.left @ inverse.right, amplitudes, inverse.left, degree)


def _best_stage(states: States, vectors: np.ndarray, shares: np.ndarray) -> _Stage:
    rows = states.overlap_rows("planning")
    candidates = [shares / shares.sum(), (shares > 0) / np.count_nonzero(shares)]
    stages = [stage for weights in candidates if (stage := _stage(rows, vectors, weights))]
    if not stages or (best := min(stages, key=lambda stage: stage.degree)).degree > MAX_DEGREE:
        raise TooLargeError(
            f"The states are so nearly dependent that they need over {MAX_DEGREE:,} queries, the limit. "
            "Drop the smallest singular values with rank= or cutoff=. Or pass method='synthesis'."
        )
    return best


def _unitary(columns: np.ndarray, index: Wires) -> Unitary:
    size = 2 ** len(index)
    return Unitary(Deferred(size, completed_basis, Frozen(columns), size), index)


def _amplified(stage: _Stage, oracle: StateOracle, index: Wires, system: Wires, extra: Wires) -> Circuit:
    amplitudes = padded(stage.amplitudes, 2 ** len(index))
    steps = [
        Cascade.of_weights(stage.weights, index),
        oracle.on(index, system).adjoint(),
        _unitary(stage.before, index).adjoint(),
        *multiplexed(index, extra[0], ry=2 * np.arctan2(sines(amplitudes), amplitudes)),
    ]
    query = Circuit(steps, system + index + extra, "Flatten")
    turn = [reflection(system + extra, index[0]), query.adjoint(), reflection(index + extra, system[0]), query]
    rounds = Repeat(Circuit([*turn, qml.GlobalPhase(np.pi)], query.wires, "Round"), stage.degree // 2)
    return Circuit([query, rounds] if rounds.count else [query], query.wires, "Amplify")


def _stages(problem: Problem, promise: Promise) -> tuple[Factors, _Stage | None, _Stage | None]:
    """The kept singular vectors, and the stages for the input side and for the output side, where there are states."""
    assert problem.matrix.sides is not None
    kets, coefficients, bras = problem.matrix.sides
    factors = problem.matrix.spectrum("planning")
    factors = factors.leading(promise.rank(factors.values))
    shares = coefficients if kets and bras else coefficients**2
    first = _best_stage(bras, factors.right, shares) if bras else None
    return factors, first, _best_stage(kets, factors.left, shares) if kets else None


class Preconditioned(PolarMethod):
    name = "preconditioned"
    is_built_from_overlaps = True

    def require_applicable(self, problem: Problem, promise: Promise, options: Options) -> None:
        if problem.matrix.sides is None:
            raise InapplicableError("method='preconditioned' needs states, but A is a matrix. Pass method='synthesis'.")
        if not problem.uses_spectrum(options):
            raise InapplicableError(
                "method='preconditioned' needs the states' overlaps, but sigma_min forbids simulating their circuits. "
                "Pass overlap=plp.overlap_matrix(states), or leave sigma_min out."
            )
        if (count := len(problem.matrix.sides[1])) > 2**MAX_MATRIX_QUBITS:
            raise TooLargeError(
                f"method='preconditioned' needs a dense unitary on the index of {count:,} states; the limit is "
                f"{2**MAX_MATRIX_QUBITS:,}. Pass method='qsvt' or 'synthesis'."
            )

    def least_cnots(self, problem: Problem, promise: Promise, options: Options) -> int:
        """The CNOTs of the oracles alone. Counting the unitaries on the index needs their synthesis."""
        assert problem.matrix.sides is not None
        stages = zip(_stages(problem, promise)[1:], problem.matrix.sides[::-2], strict=True)
        return sum(stage.degree * count_resources(side.oracle).cnots for stage, side in stages if stage and side)

    def build(self, problem: Problem, promise: Promise, options: Options) -> Program:
        return _build(problem, promise, options)


@unqueued
def _build(problem: Problem, promise: Promise, options: Options) -> Program:
    """One stage for a measurement, the same backward for Löwdin, and one of each for Procrustes."""
    assert problem.matrix.sides is not None
    kets, bras = (None if side is None else side.oracle for side in problem.matrix.sides[::2])
    factors, first, second = _stages(problem, promise)
    index, system = registers(bras, kets)
    extra = fresh_wires(1, system + index)
    steps: list[Operator] = []
    if first and bras:
        steps.append(_amplified(first, bras, index, system, extra))
    if first and second:
        if len(factors.values) < 2 ** len(system):  # the second stage would turn a failure into an output
            steps += flag_from(1, system + extra, fresh_wires(1, extra)[0])
        steps.append(_unitary(second.after.conj().T @ first.after, index))
    elif first:
        steps.append(_unitary(factors.left @ first.after, index))
    elif second:
        steps.append(_unitary(factors.right @ second.after, index).adjoint())
    if second and kets:
        steps.append(_amplified(second, kets, index, system, extra).adjoint())
    queries = sum(stage.degree for stage in (first, second) if stage)
    return _program(problem, options, steps, system if first else index, system if second else index, queries)


def _program(
    problem: Problem, options: Options, steps: list[Operator], inputs: Wires, outputs: Wires, queries: int
) -> Program:
    """The program on the problem's registers, which may be wider than the steps need and have other labels."""
    input_wires, output_qubits = problem.matrix.registers(options.encoding)
    used = Wires.all_wires([inputs, outputs, *(step.wires for step in steps)])
    inputs = fresh_wires(len(input_wires) - len(inputs), used) + inputs
    used = Wires.all_wires([inputs, used])
    outputs = fresh_wires(output_qubits - len(outputs), used) + outputs
    op = Circuit(steps, Wires.all_wires([used, outputs]), "Polar")
    program = Program(op, inputs, outputs, problem.matrix.shape[1], problem.readout, queries, ExactAction())
    return program if inputs == input_wires else program.on(input_wires)
