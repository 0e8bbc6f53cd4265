"""The program of a shortened plan. It is no method's: it applies another isometry than the problem's own."""

from dataclasses import dataclass, replace

import numpy as np
from pennylane.wires import Wires

from pl_polar.circuits.coupling import Coupling, listed_cnots
from pl_polar.circuits.gate_table import Table, cnots_in, on_qubits, run_table
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.readings.view import ReadingView
from pl_polar.linalg.arrays import on_places
from pl_polar.methods.action import Action, LinearMap
from pl_polar.methods.problem import Problem, Readout
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.mps.choice import prefers_chains
from pl_polar.mps.decoding import TableDecoder
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import Isometry


@dataclass(frozen=True, eq=False)
class FittedAction(Action):
    """The circuit's own gates define the map, so the only error is their rounding."""

    table: Table
    qubits: int
    shape: tuple[int, int]
    input_places: tuple[int, ...] = ()
    """The table's qubits are in the output's order. These hold the input, and are by default the last ones."""

    is_polar = False

    def times(self, rows: np.ndarray) -> np.ndarray:
        return run_table(self.table, on_places(rows.T, self.qubits, self.input_places))[: self.shape[0]].T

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


@unqueued
def fitted_program(candidate: Candidate, parent: Program, readout: Readout, coupling: Coupling) -> Program:
    """The circuit on the parent's input wires and, if it needs more, on the parent's other wires. It has no flag."""
    table, qubits, inputs = candidate.table, candidate.qubits, len(parent.input_wires)
    wires, places = Wires(range(qubits)), np.argsort(candidate.outputs).tolist()
    op = Circuit([Isometry.of_table(Frozen(table), wires, cnots_in(table))], wires, "Polar")
    edges = listed_cnots(coupling, qubits)
    program = Program(
        Routed(op, edges) if edges else op,
        wires[:inputs],
        Wires(candidate.outputs),
        parent.dimension,
        readout,
        queries=0,
        action=FittedAction(on_qubits(table, places), qubits, (readout.size, parent.dimension), tuple(places[:inputs])),
        method="fitted",
        flags_spare_readings=readout.size == 2**qubits,
        keeps_entanglement_low=prefers_chains(qubits) or readout.decoder is not None,
        placed=candidate.placed,
    )
    spare = parent.op.wires[inputs:qubits]
    return program.on(parent.input_wires, spare if len(spare) == qubits - inputs else None)


def with_table(program: Program, table: Table) -> tuple[Program, Candidate]:
    """The program with other gates on the same pairs, and with the same flags; and those gates as a candidate."""
    op, readout = program.op, program.readout
    outputs = tuple(op.wires.indices(program.flag_wires + program.output_wires))
    decoder = readout.decoder
    if decoder is None and readout.outcome_of_reading is not None and len(outputs) == len(program.output_wires):
        decoder = TableDecoder(tuple(range(len(outputs))), np.array(readout.table))
    candidate = Candidate(
        table, outputs, decoder=decoder, placed=program.placed and replace(program.placed, table=table)
    )
    fitted = fitted_program(candidate, program, readout, op.edges if isinstance(op, Routed) else None)
    kept = {"output_wires": program.output_wires, "keeps_entanglement_low": program.keeps_entanglement_low}
    return replace(fitted, flags_spare_readings=readout.size == 2 ** len(program.output_wires), **kept), candidate


def with_plans_readout(candidate: Candidate, program: Program, view: ReadingView) -> Candidate:
    """A wide measurement's circuit with its confusion, if its readings mean what they mean to the program."""
    if program.readout.decoder is not None:
        return view.scored(candidate)
    states, read = view.states.on(candidate.qubits), program.op.wires.indices(program.output_wires)
    amplitudes = np.array([states.after(k, candidate.table).amplitudes(read) for k in range(len(states.chains))])
    confusion = view.membership.T @ program.readout.tally(np.abs(amplitudes[:, : program.readout.size]) ** 2, 1)
    return replace(candidate, confusion=confusion)
