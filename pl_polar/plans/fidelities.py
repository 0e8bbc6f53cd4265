"""Testing a plan's circuit on pairs of states."""

from typing import TYPE_CHECKING

import numpy as np
from pennylane.wires import Wires

from pl_polar.linalg.arrays import padded
from pl_polar.linalg.threads import in_threads, one_thread
from pl_polar.matrices.states import States
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.truncation import overlaps_after, spread
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import without
from pl_polar.ops.gates.unitary import table_of
from pl_polar.ops.oracles.state_oracle import StateOracle, StatesLike
from pl_polar.plans.given_states import Listed, holds_circuits, listed_states, read_states
from pl_polar.plans.line_scoring import truncated
from pl_polar.validation.arrays import require_pairs
from pl_polar.validation.limits import MAX_SHORTENED_QUBITS, TooLargeError

if TYPE_CHECKING:
    from pl_polar.plans.plan import Plan


def _along_line(plan: "Plan", inputs: States, outputs: States) -> np.ndarray:
    wires, table = plan.wires, table_of(plan._program.op, plan.wires)
    kets, bras = truncated(inputs, "inputs", "fidelities"), truncated(outputs, "outputs", "fidelities")

    def overlap(k: int) -> complex:
        ket, bra = (
            spread(tensors, wires.indices(register)[-len(tensors) :], len(wires))
            for tensors, register in ((kets[k].tensors, plan.input_wires), (bras[k].tensors, plan.output_wires))
        )
        return complex(overlaps_after(table, ket, [bra])[0])

    try:
        with one_thread():
            return np.array(in_threads(overlap, range(len(kets)), True))
    except TooEntangledError as error:
        raise TooLargeError(f"inputs cannot be run on {len(wires)} qubits, as {error}. Run them on a device.") from None


def _read(name: str, value: StatesLike, registers: list[Wires], dimension: int) -> States:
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
def fidelities_of(plan: "Plan", given: StatesLike, wanted: StatesLike) -> np.ndarray:
    inputs = _read("inputs", given, [plan.input_wires], plan.shape[1])
    outputs = _read("outputs", wanted, _output_registers(plan), plan.shape[0])
    require_pairs(inputs, outputs)
    if len(plan.wires) > MAX_SHORTENED_QUBITS and plan._program.keeps_entanglement_low:
        return np.abs(_along_line(plan, inputs, outputs)) ** 2
    if not (inputs.has_vectors and outputs.has_vectors):
        raise TooLargeError(
            f"fidelities would run the circuit of method={plan.method!r} on {len(plan.wires)} qubits, which are too "
            "many to simulate. Call shorten() first, or plan with method='sequential'."
        )
    images = plan.apply(inputs.vectors("fidelities")[:, : plan.shape[1]])
    return np.abs(np.vecdot(outputs.vectors("fidelities"), padded(images, outputs.dimension))) ** 2


def _output_registers(plan: "Plan") -> list[Wires]:
    """The wires that an output's circuit may be written on, the likeliest first."""
    kets = (plan._problem.matrix.sides or [None])[0]
    given = [] if kets is None or kets.is_numeric else [kets.system_wires]
    same = [plan.input_wires] if plan.shape[0] == plan.shape[1] or plan.wires == plan.input_wires else []
    return [*same, *given, plan.output_wires]
