"""An exact circuit with no flag, whose CNOTs join neighbours on a line. See docs/mathematics/line.md.

It is the staircases of ``method="sequential"`` with a small unitary between them, all on the output's own qubits.
"""

from dataclasses import replace

import numpy as np

from pl_polar.circuits.coupling import line, routed
from pl_polar.circuits.gate_table import Table, inverse_table, joined, on_qubits
from pl_polar.compiler.shortening.vectors.exact import ExactCircuit
from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import Promise
from pl_polar.methods.sequential import StaircaseSide, outline_of, reordered
from pl_polar.ops.base.frozen import Solved
from pl_polar.ops.base.queuing import unqueued
from pl_polar.storage import storable
from pl_polar.validation.limits import TooLargeError


def _middle(inputs: np.ndarray, outputs: np.ndarray) -> ExactCircuit:
    width = qubits_for(max(len(inputs), len(outputs)))
    return ExactCircuit(padded(inputs.T + 0j, 2**width).T, padded(outputs.T + 0j, 2**width).T, line(width))


@storable
@unqueued
def line_table(entry: StaircaseSide, exit_side: StaircaseSide, qubits: int) -> Table:
    """Each side has the last qubits of the line."""
    (gathering, inputs), (spreading, outputs) = entry.gathered(True), exit_side.gathered(True)
    middle = _middle(inputs, outputs)
    parts = (gathering, entry.qubits), (middle.table(), middle.qubits), (inverse_table(spreading), exit_side.qubits)
    table = joined([on_qubits(table, range(qubits - width, qubits)) for table, width in parts])
    return routed(table, line(qubits), qubits)


def line_circuit(problem: Problem, promise: Promise, options: Options, is_mirrored: bool) -> tuple[int, Solved]:
    """An estimate of the CNOTs, and the gates. If ``is_mirrored``, the input's qubits lie in the reverse order.

    Raises:
        TooLargeError: If the states are too entangled for a staircase.
    """
    outline = outline_of(problem, promise, replace(options, coupling="line"))
    entry, exit_side = outline.entry, outline.exit
    if is_mirrored and not entry.tensors:
        columns = padded(entry.columns.T, 2**outline.input_qubits).T
        entry = replace(entry, columns=reordered(columns, range(outline.input_qubits)[::-1]))
    middle = _middle(entry.gathered(False)[1], exit_side.gathered(False)[1]).cnots
    if (is_mirrored and entry.tensors) or not np.isfinite(middle):
        raise TooLargeError("The states have no exact circuit on one line. Call shorten() with a limit.")
    qubits = max(outline.input_qubits, outline.output_qubits)
    return entry.cnots(True) + int(middle) + exit_side.cnots(True), Solved(0, line_table, entry, exit_side, qubits)
