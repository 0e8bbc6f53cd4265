"""Runs of circuits that are too wide for a state vector, as matrix product states."""

from dataclasses import replace

import numpy as np
from pennylane.wires import Wires

from pl_polar.display.notices import progress
from pl_polar.linalg.arrays import qubits_for
from pl_polar.matrices.state_sum import StateSum
from pl_polar.matrices.states import States
from pl_polar.methods.problem import Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.choice import prefers_chains
from pl_polar.ops.gates.unitary import table_of
from pl_polar.plans.execution import Execution
from pl_polar.plans.inputs import Inputs
from pl_polar.plans.outcomes import from_branches, sampled
from pl_polar.plans.result import Result
from pl_polar.simulation.chains import chain_after
from pl_polar.validation.limits import MAX_PLANNING_QUBITS, TooLargeError

DEVICE_NAME = "matrix product state"


def is_wide_run(program: Program, inputs: Inputs, how: Execution) -> bool:
    """Whether to simulate matrix product states."""
    is_free = how.is_auto and not inputs.include_program and program.keeps_entanglement_low
    held = qubits_for(max(program.dimension, program.readout.size)) if isinstance(inputs.items, np.ndarray) else 0
    return is_free and prefers_chains(len(program.op.wires), min(held, MAX_PLANNING_QUBITS))


def run_wide(program: Program, inputs: Inputs, how: Execution) -> Result:
    """Simulate the program's own gates after each input."""
    wires, outputs = program.op.wires, program.output_wires[-qubits_for(program.readout.size) :]
    if len(outputs) > MAX_PLANNING_QUBITS:
        raise TooLargeError(
            f"The result of this run would hold 2^{len(outputs)} amplitudes; the limit is 2^{MAX_PLANNING_QUBITS}. "
            "Put plan.op() in a QNode that measures an observable, or export the circuit with to_openqasm()."
        )
    table, rows = table_of(program.op, wires), []
    with progress(len(inputs.items), "Running", "input") as bar:
        for item in inputs.items:
            try:
                chain = chain_after(program.preparation(item), wires, table)
            except TooEntangledError as error:
                raise TooLargeError(
                    f"x cannot be simulated on {len(wires)} qubits, as {error}. Pass a device."
                ) from None
            rows.append(chain.amplitudes(wires.indices(outputs))[: program.readout.size])
            bar.update()
    result = from_branches(program.readout, inputs, np.array(rows)[:, None], DEVICE_NAME, program.queries)
    return sampled(inputs, result, how.shots, how.seed)


def in_coordinates(
    problem: Problem, promise: Promise, inputs: Inputs, wires: Wires
) -> tuple[Problem, Promise, np.ndarray] | None:
    """The problem, its promise and the inputs in the coordinates of the wide states' span, if the output is narrow."""
    matrix = problem.matrix
    if not isinstance(matrix, StateSum) or matrix.bras is None or isinstance(inputs.items, np.ndarray):
        return None
    if (matrix.kets is not None and not matrix.kets.has_vectors) or not matrix.bras.is_shallow:
        return None
    if len(matrix.bras.system_wires) != len(wires):
        return None
    try:
        own, rows = matrix.bras.coordinates_with(inputs.items, wires)
    except TooEntangledError as error:
        raise TooLargeError(f"x cannot be simulated on {len(wires)} qubits, as {error}. Run it on a device.") from None
    reduced = replace(matrix, bras=States.of_rows(own, matrix.rounding))
    # The new matrix has its own rounding, so the rank must be the rank that planning found.
    rank = promise.rank(matrix.spectrum("planning").values)
    return replace(problem, matrix=reduced), replace(promise, count=rank), rows
