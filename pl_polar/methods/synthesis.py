"""The isometry itself as gates. This method needs A's singular vectors, and makes no query."""

from weakref import WeakKeyDictionary

import numpy as np
from pennylane.wires import Wires
from scipy.optimize import linear_sum_assignment

from pl_polar.circuits.coupling import allowed_cnots
from pl_polar.compiler.shortening.candidate import standard_outputs
from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.methods.action import ExactAction, polar_isometry
from pl_polar.methods.method import PolarMethod
from pl_polar.methods.options import Options
from pl_polar.methods.partial_isometry import Layout
from pl_polar.methods.problem import Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.methods.sequential import reordered
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.routed import Routed

_PASSED = 0.5  # an output qubit that keeps this share of an input qubit's state is best left on its wire
_MOST_COMPARED_QUBITS = 10
# The refusal, the estimate and the circuit all need the layout.
_LAYOUTS: WeakKeyDictionary[Problem, dict[object, tuple[Layout, list[int]]]] = WeakKeyDictionary()


def passing_outputs(matrix: np.ndarray, input_qubits: int) -> tuple[int, ...]:
    """The wire for each output qubit of an isometry, such that the qubits which it passes on need not move."""
    qubits = max(input_qubits, qubits_for(len(matrix)))
    usual, kept = standard_outputs(qubits, input_qubits), np.zeros((qubits, qubits))
    if qubits > _MOST_COMPARED_QUBITS or matrix.shape[1] != 2**input_qubits:
        return usual
    tensor = padded(matrix, 2**qubits, 2**input_qubits).reshape([2] * (qubits + input_qubits))
    for output, wire in np.ndindex(qubits, input_qubits):
        rows = np.moveaxis(tensor, (output, qubits + wire), (0, 1)).reshape(4, -1)
        kept[output, wire] = np.linalg.eigvalsh(rows.conj() @ rows.T)[-1] / 2**input_qubits
    gains = np.where(kept > _PASSED + 1e-6, kept, 0) + 1e-3 * np.eye(qubits)[list(usual)]
    return tuple(linear_sum_assignment(gains, maximize=True)[1].tolist())


def _layout(problem: Problem, promise: Promise, options: Options) -> tuple[Layout, list[int]]:
    known, key = _LAYOUTS.setdefault(problem, {}), (promise, options.encoding)
    if key not in known:
        known[key] = _new_layout(problem, promise, options)
    return known[key]


def _new_layout(problem: Problem, promise: Promise, options: Options) -> tuple[Layout, list[int]]:
    """The layout, and the place among its outputs of each of the problem's output qubits."""
    inputs, output_qubits = problem.matrix.registers(options.encoding)
    isometry = polar_isometry(problem, promise, "synthesis")
    layout, order = Layout.of(isometry, len(inputs), output_qubits, problem.is_measurement), list(range(output_qubits))
    # A channel that changes the number of qubits may name any wires as its output.
    if problem.readout.kept_qubits in (0, len(inputs)) or layout.entry is not None or layout.exit is None:
        return layout, order
    places = [layout.output_places.index(wire) for wire in passing_outputs(layout.exit, len(inputs))]
    moved = layout._replace(exit=reordered(layout.exit, np.argsort(places).tolist()))
    return (moved, places) if places != order and moved.estimate() < layout.estimate() else (layout, order)


class Synthesis(PolarMethod):
    name = "synthesis"
    honours_coupling = True
    wins_ties = True

    def require_applicable(self, problem: Problem, promise: Promise, options: Options) -> None:
        problem.require_vectors(options, "method='synthesis'")
        _layout(problem, promise, options)[0].require_within_limit()

    def estimate(self, problem: Problem, promise: Promise, options: Options) -> int:
        return _layout(problem, promise, options)[0].estimate()

    @unqueued
    def build(self, problem: Problem, promise: Promise, options: Options) -> Program:
        layout, places = _layout(problem, promise, options)
        wires = Wires(range(layout.width))
        edges = allowed_cnots(options.coupling, len(wires))
        steps, outputs = layout.steps(wires, edges)
        circuit = Circuit(steps, wires, "Polar")
        program = Program(
            circuit if edges is None else Routed(circuit, edges),
            wires[: layout.input_qubits],
            outputs.subset(places),
            problem.matrix.shape[1],
            problem.readout,
            queries=0,
            action=ExactAction(),
            flags_spare_readings=layout.flags_spare_readings,
        )
        return program.on(problem.matrix.registers(options.encoding).input_wires)
