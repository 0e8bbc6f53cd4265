"""The circuits that a plan knows before any search."""

from dataclasses import replace

from pl_polar.circuits.gate_table import Table, cnots_in, inverse_table, joined, on_qubits
from pl_polar.compiler.shortening.candidate import Candidate, KnownCircuit
from pl_polar.compiler.shortening.task import Task
from pl_polar.methods.fitted import FittedAction
from pl_polar.methods.line_circuit import line_circuit
from pl_polar.methods.selection import method_named
from pl_polar.mps.chain import without_inverse_pairs
from pl_polar.ops.gates.unitary import table_of
from pl_polar.plans.matrix_plan import MatrixPlan
from pl_polar.simulation.chains import shared_gates
from pl_polar.validation.limits import MAX_SHORTENED_QUBITS, TooLargeError


def own_candidate(plan: MatrixPlan) -> Candidate:
    """The plan's gates, with its flags as the first outputs."""
    program, wires = plan._program, plan.wires
    outputs = tuple(wires.indices(program.flag_wires + program.output_wires))
    return Candidate(table_of(program.op, wires), outputs, is_lossless=True)


def own_circuits(plan: MatrixPlan, task: Task, cnots: int | None = None) -> list[KnownCircuit]:
    """The plan's own circuit, unless it makes queries, or has more wires than a short one could."""
    program, is_isometry = plan._program, plan._problem.measurement is None
    if program.queries or len(plan.wires) > (task.view.qubits if is_isometry else MAX_SHORTENED_QUBITS):
        return []
    if isinstance(program.action, FittedAction):
        cnots = cnots_in(program.action.table)
    elif cnots is None:
        cnots = method_named(plan.method).estimate(*plan._applied, plan._options)
    return [KnownCircuit(cnots, lambda: own_candidate(plan), is_exact=program.action.is_polar)]


def given_circuit(table: Table, qubits: int, is_lossless: bool) -> KnownCircuit:
    candidate = Candidate(table, tuple(range(qubits)), is_lossless=is_lossless)
    return KnownCircuit(cnots_in(table), lambda: candidate, is_given=True, is_exact=is_lossless)


def shared_gates_circuits(plan: MatrixPlan) -> list[KnownCircuit]:
    """If the outputs' circuits are the inputs' circuits followed by a process, these are the gates of that process."""
    kets, _, bras = plan._problem.matrix.sides or (None, None, None)
    if kets is None or bras is None or kets.is_numeric or kets.system_wires != bras.system_wires:
        return []
    undone = joined([]) if bras.is_numeric else inverse_table(shared_gates(bras.oracle))
    table = without_inverse_pairs(joined([undone, shared_gates(kets.oracle)]))
    return [given_circuit(table, len(kets.system_wires), False)] if cnots_in(table) else []


def staircase_circuits(plan: MatrixPlan, task: Task) -> list[KnownCircuit]:
    """The exact circuit with no flag, for states that suit a line."""
    if task.line is None:
        return []
    order = task.line.order
    try:
        cnots, gates = line_circuit(plan._problem, plan._promise, plan._options, task.input_qubits < len(order))
    except TooLargeError:
        return []

    def build() -> Candidate:
        candidate = Candidate(on_qubits(Table(gates.array), order), order, is_lossless=plan._program.action.is_polar)
        return candidate if task.vectors else replace(candidate, score=1.0)

    return [KnownCircuit(cnots, build)]
