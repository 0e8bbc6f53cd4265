"""Testing a plan's circuit on pairs of states."""

from collections.abc import Sequence

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.long_vectors import rows_after
from pl_polar.linalg.arrays import padded
from pl_polar.linalg.threads import in_threads, one_thread
from pl_polar.matrices.states import States
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.choice import fits_as_vectors, prefers_chains
from pl_polar.mps.truncation import Tensors, overlaps_after, spread
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import without
from pl_polar.ops.gates.unitary import table_of
from pl_polar.ops.oracles.state_oracle import StateOracle, StatesLike
from pl_polar.plans.given_states import Listed, holds_circuits, listed_states, read_states
from pl_polar.plans.line_scoring import truncated
from pl_polar.plans.matrix_plan import MatrixPlan
from pl_polar.validation.arrays import require_pairs
from pl_polar.validation.limits import TooLargeError


def wide_overlaps(
    op: Operator, registers: Sequence[Wires], kets: Sequence[Tensors], bras: Sequence[Tensors], all_pairs: bool = False
) -> np.ndarray:
    """⟨braₖ|op|ketₖ⟩ for each k, or ⟨braⱼ|op|ketₖ⟩ for all pairs, from running the gates with other wires at 0.

    The registers are all wires in their order along the line, the kets' wires and the bras' wires.
    """
    wires, table = registers[0], table_of(op, registers[0])
    kets, bras = (
        [spread(tensors, wires.indices(register)[-len(tensors) :], len(wires)) for tensors in side]
        for side, register in zip((kets, bras), registers[1:], strict=True)
    )
    try:
        with one_thread():
            columns = in_threads(
                lambda k: overlaps_after(table, kets[k], bras if all_pairs else bras[k : k + 1]), range(len(kets)), True
            )
    except TooEntangledError as error:
        raise TooLargeError(f"inputs cannot be run on {len(wires)} qubits, as {error}. Run them on a device.") from None
    return np.transpose(columns) if all_pairs else np.concatenate(columns)


def read_on(name: str, value: StatesLike, registers: list[Wires], dimension: int) -> States:
    """Circuits are read on the first of the registers that holds their wires."""
    if not holds_circuits(value) or isinstance(value, StateOracle):
        states = read_states(None, **{name: value})[0]
        if states.dimension != dimension:
            raise ValueError(f"{name} has {states.dimension} amplitudes per row, not {dimension}. Pass that many.")
        if not states.norms.all():
            raise ValueError(f"{name}[{states.norms.argmin()}] is all zeros, which is no state. Pass nonzero rows.")
        return states
    listed = Listed.read(name, value)
    for wires in registers:
        if not without(listed.wires, wires):
            return listed_states(name, listed, wires)
    raise ValueError(
        f"{name} acts on {without(listed.wires, registers[0]).tolist()}, outside the wires {registers[0].tolist()}. "
        "Move it there with qml.map_wires."
    )


@unqueued
def fidelities_of(plan: MatrixPlan, given: StatesLike, wanted: StatesLike) -> np.ndarray:
    inputs = read_on("inputs", given, [plan.input_wires], plan.shape[1])
    outputs = read_on("outputs", wanted, _output_registers(plan), plan.shape[0])
    require_pairs(inputs, outputs)
    if prefers_chains(len(plan.wires)) and plan._program.keeps_entanglement_low:
        is_plain = plan.wires == plan.input_wires == plan.output_wires and fits_as_vectors(len(plan.wires), len(inputs))
        if is_plain and not (inputs.is_quick_as_chains and outputs.is_quick_as_chains):
            starts, ends = (
                padded(side.vectors_within_memory("fidelities"), 2 ** len(plan.wires)) for side in (inputs, outputs)
            )
            return np.abs(np.vecdot(ends, rows_after(table_of(plan._program.op, plan.wires), starts))) ** 2
        kets = [state.tensors for state in truncated(inputs, "inputs", "fidelities")]
        bras = [state.tensors for state in truncated(outputs, "outputs", "fidelities")]
        registers = plan.wires, plan.input_wires, plan.output_wires
        return np.abs(wide_overlaps(plan._program.op, registers, kets, bras)) ** 2
    if not (inputs.has_vectors and outputs.has_vectors):
        raise TooLargeError(
            f"fidelities would run the circuit of method={plan.method!r} on {len(plan.wires)} qubits, which are too "
            "many to simulate. Call shorten() first, or plan with method='sequential'."
        )
    images = plan.apply(inputs.vectors("fidelities")[:, : plan.shape[1]])
    return np.abs(np.vecdot(outputs.vectors("fidelities"), padded(images, outputs.dimension))) ** 2


def _output_registers(plan: MatrixPlan) -> list[Wires]:
    """The wires that an output's circuit may be written on, the likeliest first."""
    kets = (plan._problem.matrix.sides or [None])[0]
    given = [] if kets is None or kets.is_numeric else [kets.system_wires]
    same = [plan.input_wires] if plan.shape[0] == plan.shape[1] or plan.wires == plan.input_wires else []
    return [*same, *given, plan.output_wires]
