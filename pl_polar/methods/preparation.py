"""The exact circuits that prepare one state on its own wires, with no flag."""

from collections.abc import Callable
from typing import TypeAlias

from pennylane.wires import Wires

from pl_polar.circuits.coupling import Edges, allowed_cnots
from pl_polar.circuits.gate_table import Table, cnots_in
from pl_polar.compiler.synthesis.choice import estimated_cnots, isometry_table, require_within_limit
from pl_polar.compiler.synthesis.strategies.few_amplitudes import few_amplitudes_table
from pl_polar.linalg.arrays import padded
from pl_polar.methods.action import ExactAction
from pl_polar.methods.line_circuit import line_circuit
from pl_polar.methods.options import SHORTEST, Options
from pl_polar.methods.problem import InapplicableError, Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.mps.choice import prefers_chains
from pl_polar.ops.base.frozen import Deferred, Frozen, Solved
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import Isometry
from pl_polar.storage import storable
from pl_polar.validation.limits import MAX_PLANNING_QUBITS, MAX_SHORTENED_QUBITS, TooLargeError

Routes: TypeAlias = dict[str, tuple[int, Frozen] | str]
"""For each method, an estimate of its CNOTs and its gates, or why the method does not apply."""


@storable
def column_table(column: Frozen, edges: Edges | None) -> Table:
    return isometry_table(column.array, edges)


@storable
def sparse_table(places: Frozen, amplitudes: Frozen, qubits: int) -> Table:
    return few_amplitudes_table(places.array, amplitudes.array, qubits)


@storable
def refused_table(reasons: str) -> Table:
    raise TooLargeError(
        "This state has no exact circuit within the limits, so call shorten() with max_loss or max_cnots, and use the "
        f"plan that it returns. {reasons}"
    )


def preparation_routes(
    problem: Problem, promise: Promise, options: Options, given: Table | None, merging: Frozen | None
) -> Routes:
    """``given`` is the user's own circuit for the state, and ``merging`` is the circuit for a long sparse vector."""
    qubits = problem.matrix.registers(None).output_qubits

    def synthesis() -> tuple[int, Frozen]:
        if merging is not None:
            return cnots_in(Table(merging.array)), merging
        problem.require_vectors(options, "method='synthesis'")
        assert problem.matrix.sides is not None and problem.matrix.sides[0] is not None
        column = padded(problem.matrix.sides[0].vectors("prepare") + 0j, 2**qubits).T
        require_within_limit(column)
        edges = allowed_cnots(options.coupling, qubits)
        return estimated_cnots(column), Solved(0, column_table, Frozen(column), edges)

    def sequential() -> tuple[int, Frozen]:
        cnots, gates = line_circuit(problem, promise, options, False)
        # The merging circuit is counted exactly, so a close rival is too: the steps of a sparse staircase are cheap.
        is_close = merging is not None and cnots <= 3 * cnots_in(Table(merging.array))
        return cnots_in(Table(gates.array)) if is_close else cnots, gates

    builders: dict[str, Callable[[], tuple[int, Frozen]]] = {"sequential": sequential, "synthesis": synthesis}
    routes: Routes = {}
    for name, build in builders.items():
        if options.method not in (SHORTEST, name):
            continue
        if merging is None and prefers_chains(qubits) and isinstance(routes.get("sequential"), tuple):
            # On 20 qubits, the estimate of a synthesis alone takes a minute.
            routes[name] = f"Past {MAX_SHORTENED_QUBITS} qubits, this method is weighed only if no staircase applies."
            continue
        try:
            routes[name] = build()
        except (InapplicableError, TooLargeError) as refusal:
            routes[name] = str(refusal)
    if given is not None and options.method == SHORTEST:
        routes["given"] = cnots_in(given), Frozen(given)
    return routes


def preparation_program(problem: Problem, options: Options, routes: Routes) -> Program:
    """The route with the fewest CNOTs. If no route applies, the gates raise an error when they are needed."""
    wires = problem.matrix.registers(None).input_wires
    if able := {name: route for name, route in routes.items() if not isinstance(route, str)}:
        method = min(able, key=lambda name: able[name][0])
        cnots, gates = able[method]
    else:
        reasons = " ".join(f"{name}: {str(why).split('. ')[0]}." for name, why in routes.items())
        method, cnots, gates = options.method, 0, Deferred(0, refused_table, reasons)
    places, edges = Wires(range(len(wires))), allowed_cnots(options.coupling, len(wires))
    op = Circuit([Isometry.of_table(gates, places, cnots)], places, "Prepare")
    program = Program(
        Routed(op, edges) if edges else op,
        places,
        places,
        1,
        problem.readout,
        queries=0,
        action=ExactAction(),
        method=method,
        flags_spare_readings=problem.readout.size == 2 ** len(wires),
        keeps_entanglement_low=method != "synthesis" or len(wires) > MAX_PLANNING_QUBITS,
    )
    return program.on(wires)
