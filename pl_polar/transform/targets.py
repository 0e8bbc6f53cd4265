"""The gates for each matrix and each state that the transform meets."""

import math
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from cachetools import LRUCache
from pennylane.wires import Wires

from pl_polar.circuits.coupling import Edges, both_ways, routed
from pl_polar.circuits.gate_table import Table, cnots_in, run_table
from pl_polar.compiler.synthesis.choice import isometry_table
from pl_polar.compiler.synthesis.strategies.formula import analytic_table
from pl_polar.linalg.arrays import qubits_for
from pl_polar.ops.gates.unitary import table_gates, table_of
from pl_polar.ops.oracles.matrix_product import MatrixProduct
from pl_polar.plans.plan import Plan
from pl_polar.problems.polar import polar
from pl_polar.problems.prepare import prepare
from pl_polar.validation.limits import TooLargeError

_ALWAYS_SYNTHESISED = 6  # qubits; the search may then beat its own estimate by far, and takes seconds at most

Wanted: TypeAlias = np.ndarray | MatrixProduct
"""A unitary, or a state as one column or as tensors."""


RECENT: LRUCache[bytes, Table] = LRUCache(256)
"""The latest results, since a QNode transforms its circuit anew at every call. ``unqueued`` holds a lock around it."""


def _table_of_plan(plan: Plan) -> Table:
    return table_of(plan.op(), Wires(plan.wires))


def _routed(table: Table, edges: Edges | None, qubits: int) -> Table:
    return table if edges is None else routed(table, edges, qubits)


def _exact_matrix(columns: np.ndarray, edges: Edges | None) -> Table:
    try:
        return isometry_table(columns, edges)
    except TooLargeError:
        return _routed(analytic_table(columns), edges, qubits_for(len(columns)))


def _exact_state(state: Wanted, plan: Plan | None, edges: Edges | None) -> Table:
    tables = []
    if plan is not None:
        with suppress(TooLargeError):
            tables.append(_table_of_plan(plan))
    if isinstance(state, MatrixProduct):
        return tables[0] if tables else _routed(table_of(state, state.wires), edges, len(state.wires))
    if not tables or len(state) <= 2**_ALWAYS_SYNTHESISED:
        tables.append(_exact_matrix(state, edges))
    return min(tables, key=cnots_in)


def table_for(wanted: Wanted, max_loss: float, edges: Edges | None) -> Table:
    """The shortest gates on the edges that we find, which lose at most that much fidelity or process fidelity."""
    is_state, plan = isinstance(wanted, MatrixProduct) or wanted.shape[1] == 1, None
    coupling = both_ways(edges) if edges else None
    with suppress(TooLargeError):
        if is_state:
            plan = prepare(wanted if isinstance(wanted, MatrixProduct) else wanted[:, 0], coupling=coupling)
            if max_loss:
                return _table_of_plan(plan.shorten(max_loss=max_loss))
        elif max_loss:  # the process fidelity is at least the square of this plan's score
            exact = polar(wanted, method="synthesis", coupling=coupling)
            return _table_of_plan(exact.shorten(max_loss=1 - math.sqrt(1 - max_loss)))
    return _exact_state(wanted, plan, edges) if is_state else _exact_matrix(np.asarray(wanted), edges)


def preparing_tables(table: Table, qubits: int, edges: Edges | None) -> list[Table]:
    """The circuit of ``prepare`` for the state that the table makes from 0, unless that is the table itself."""
    if qubits <= _ALWAYS_SYNTHESISED:
        return [table_for(run_table(table, np.eye(2**qubits, 1)), 0, edges)]
    with suppress(TooLargeError):
        plan = prepare(
            table_gates(table, Wires(range(qubits))), wire_order=range(qubits), coupling=edges and both_ways(edges)
        )
        if plan.method != "given":
            return [_table_of_plan(plan)]
    return []
