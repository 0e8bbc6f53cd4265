"""The gates for each matrix and each state that the transform meets."""

import math
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from cachetools import LRUCache
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import Table, cnots_in
from pl_polar.compiler.synthesis.choice import isometry_table
from pl_polar.compiler.synthesis.strategies.formula import analytic_table
from pl_polar.ops.gates.unitary import table_of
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


def _exact_matrix(columns: np.ndarray) -> Table:
    try:
        return isometry_table(columns, None)
    except TooLargeError:
        return analytic_table(columns)


def _exact_state(state: Wanted, plan: Plan | None) -> Table:
    tables = []
    if plan is not None:
        with suppress(TooLargeError):
            tables.append(_table_of_plan(plan))
    if isinstance(state, MatrixProduct):
        return tables[0] if tables else table_of(state, state.wires)
    if not tables or len(state) <= 2**_ALWAYS_SYNTHESISED:
        tables.append(_exact_matrix(state))
    return min(tables, key=cnots_in)


def table_for(wanted: Wanted, max_loss: float) -> Table:
    """The shortest gates that we find, which lose at most that much fidelity or process fidelity."""
    is_state, plan = isinstance(wanted, MatrixProduct) or wanted.shape[1] == 1, None
    with suppress(TooLargeError):
        if is_state:
            plan = prepare(wanted if isinstance(wanted, MatrixProduct) else wanted[:, 0])
            if max_loss:
                return _table_of_plan(plan.shorten(max_loss=max_loss))
        elif max_loss:  # the process fidelity is at least the square of this plan's score
            return _table_of_plan(polar(wanted, method="synthesis").shorten(max_loss=1 - math.sqrt(1 - max_loss)))
    return _exact_state(wanted, plan) if is_state else _exact_matrix(np.asarray(wanted))
