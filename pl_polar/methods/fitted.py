"""The program of a shortened plan. It is no method's: it applies another isometry than the problem's own."""

from dataclasses import dataclass, replace

import numpy as np
from pennylane.wires import Wires

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.coupling import Edges, undirected
from pl_polar.circuits.gate_table import Table, cnots_in, on_qubits, run_table
from pl_polar.linalg.arrays import padded
from pl_polar.methods.action import Action, LinearMap
from pl_polar.methods.partial_isometry import allowed_cnots
from pl_polar.methods.problem import Problem, Readout
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import Isometry, table_of

_MOST_REUSED_CNOTS = 5000


@dataclass(frozen=True, eq=False)
class FittedAction(Action):
    """The circuit's own gates define the map, so the only error is their rounding."""

    table: Table
    qubits: int
    shape: tuple[int, int]
    mirrored_inputs: int = 0
    """How many qubits the input has, if they lie in the reverse order."""

    is_polar = False

    def times(self, rows: np.ndarray) -> np.ndarray:
        if count := self.mirrored_inputs:
            rows = padded(rows, 2**count).reshape(-1, *[2] * count).transpose(0, *range(count, 0, -1))
            rows = rows.reshape(-1, 2**count)
        return run_table(self.table, padded(rows, 2**self.qubits).T)[: self.shape[0]].T

    def dense(self) -> np.ndarray:
        return self.times(np.eye(self.shape[1])).T

    def ideal(self, problem: Problem, promise: Promise, member: str) -> LinearMap:
        return self

    def on_whole_register(self, problem: Problem, promise: Promise, member: str) -> LinearMap:
        return replace(self, shape=(2**self.qubits, self.shape[1]))

    def block(self, problem: Problem, promise: Promise, member: str) -> LinearMap:
        return self

    def error_bound(self, problem: Problem, promise: Promise, eps: float) -> float:
        return 1e-12 + 4e-16 * len(self.table)


def plan_positions(qubits: int, input_qubits: int) -> list[int]:
    """The place in ``plan.wires`` of each qubit of the register. The input comes first there, and last here."""
    return [*range(input_qubits, qubits), *range(input_qubits)]


def register_edges(coupling: Edges | str | None, qubits: int, input_qubits: int) -> Edges | None:
    """The pairs of the register's qubits that the coupling joins."""
    positions, edges = plan_positions(qubits, input_qubits), allowed_cnots(coupling, qubits)
    return None if edges is None else undirected((positions.index(a), positions.index(b)) for a, b in edges)


def own_circuit(program: Program, registers: dict[int, Edges | None]) -> list[CnotCircuit]:
    """The gates of a staircase or of a shortened plan, which may beat synthesis, if they keep to an allowed
    register.
    """
    wires, inputs = program.op.wires, len(program.input_wires)
    if len(wires) not in registers or not (program.keeps_entanglement_low or not program.action.is_polar):
        return []
    circuit = CnotCircuit.of_table(table_of(program.op, wires[inputs:] + wires[:inputs]), len(wires))
    edges = registers[len(wires)]
    fits = edges is None or set(undirected(circuit.pairs)) <= set(edges)
    return [circuit] if fits and len(circuit.pairs) <= _MOST_REUSED_CNOTS else []


@unqueued
def fitted_program(
    table: Table, qubits: int, parent: Program, readout: Readout, coupling: Edges | str | None, is_line: bool = False
) -> Program:
    """The circuit on the parent's input wires and, if it needs more, on the parent's other wires. It has no flag.

    A circuit that was fitted along a line keeps its neighbours. If its input is narrower than its output, the line is
    therefore mirrored, which brings the input to the front.
    """
    inputs = len(parent.input_wires)
    is_mirrored, wires = is_line and inputs < qubits, Wires(range(qubits))
    positions = list(range(qubits))[::-1] if is_mirrored else plan_positions(qubits, inputs)
    op = Circuit([Isometry.of_table(Frozen(on_qubits(table, positions)), wires, cnots_in(table))], wires, "Polar")
    edges = allowed_cnots(coupling, qubits)
    program = Program(
        Routed(op, edges) if edges else op,
        wires[:inputs],
        Wires(positions),
        parent.dimension,
        readout,
        queries=0,
        action=FittedAction(table, qubits, (readout.size, parent.dimension), inputs * is_mirrored),
        method="fitted",
        flags_spare_readings=readout.size == 2**qubits,
        keeps_entanglement_low=is_line or readout.decoder is not None,
    )
    spare = parent.op.wires[inputs:qubits]
    return program.on(parent.input_wires, spare if len(spare) == qubits - inputs else None)
