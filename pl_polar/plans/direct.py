"""Runs on ``polar.qubit`` by its name. They call its kernels at once, which saves PennyLane's time per execution."""

from collections.abc import Hashable

import numpy as np

from pl_polar.linalg.arrays import padded
from pl_polar.linalg.threads import one_thread
from pl_polar.methods.program import Program
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import derived
from pl_polar.ops.base.wires import without
from pl_polar.simulation.kernels import evolve, flagged_view

_ALWAYS_KEPT_AMPLITUDES = 2**16  # running all basis states on so few costs hardly more than running one input
_MOST_KEPT_ENTRIES = 2**20
_LEAST_THREADED_PRODUCTS = 2**25


def _run(program: Program, rows: np.ndarray) -> np.ndarray:
    wires, inputs = program.op.wires, program.input_wires
    axes = {wire: axis for axis, wire in enumerate(wires)}
    state = np.zeros((*[2] * len(wires), len(rows)), dtype=complex)
    start = flagged_view(state, axes, without(wires, inputs), inputs)
    start[...] = padded(rows, 2 ** len(inputs)).T.reshape(start.shape)
    evolve(program.op, state, axes)
    flagged = flagged_view(state, axes, program.flag_wires, program.output_wires)
    return np.ascontiguousarray(flagged.reshape(-1, len(rows))[: program.readout.size].T)


@derived
def _images(op: Composite) -> dict[Hashable, np.ndarray]:
    """What the circuit gave each basis state, by the registers that were written and read."""
    return {}


def flagged_rows(program: Program, rows: np.ndarray) -> np.ndarray:
    """What the circuit gives each row, where all flags read 0. For a large batch, it runs each basis state once."""
    size, known = rows.shape[1], _images(program.op)
    key = program.input_wires, program.output_wires, size, program.readout.size
    if key not in known:
        is_cheap = len(rows) > size or size << len(program.op.wires) <= _ALWAYS_KEPT_AMPLITUDES
        if not is_cheap or size * program.readout.size > _MOST_KEPT_ENTRIES:
            return _run(program, rows)
        known[key] = _run(program, np.eye(size))
    with one_thread(rows.size * program.readout.size < _LEAST_THREADED_PRODUCTS):
        return rows @ known[key]
