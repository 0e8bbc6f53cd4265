"""The isometry itself as gates. This method needs A's singular vectors, and makes no query."""

from pennylane.wires import Wires

from pl_polar.methods.action import ExactAction, polar_isometry
from pl_polar.methods.method import Method
from pl_polar.methods.options import Options
from pl_polar.methods.partial_isometry import Layout, allowed_cnots
from pl_polar.methods.problem import Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.routed import Routed


def _layout(problem: Problem, promise: Promise, options: Options) -> Layout:
    inputs, output_qubits = problem.matrix.registers(options.encoding)
    isometry = polar_isometry(problem, promise, "synthesis")
    return Layout.of(isometry, len(inputs), output_qubits, problem.is_measurement)


class Synthesis(Method):
    name = "synthesis"
    honours_coupling = True
    wins_ties = True

    def require_applicable(self, problem: Problem, promise: Promise, options: Options) -> None:
        problem.require_vectors(options, "method='synthesis'")
        _layout(problem, promise, options).require_within_limit()

    def estimate(self, problem: Problem, promise: Promise, options: Options) -> int:
        return _layout(problem, promise, options).estimate()

    @unqueued
    def build(self, problem: Problem, promise: Promise, options: Options) -> Program:
        layout = _layout(problem, promise, options)
        wires = Wires(range(layout.width))
        edges = allowed_cnots(options.coupling, len(wires))
        steps, outputs = layout.steps(wires, edges)
        circuit = Circuit(steps, wires, "Polar")
        program = Program(
            circuit if edges is None else Routed(circuit, edges),
            wires[: layout.input_qubits],
            outputs,
            problem.matrix.shape[1],
            problem.readout,
            queries=0,
            action=ExactAction(),
            flags_spare_readings=layout.flags_spare_readings,
        )
        return program.on(problem.matrix.registers(options.encoding).input_wires)
