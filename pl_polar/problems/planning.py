"""From a problem to a plan: the one path that all of them take."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.linalg.factors import Factors, nearest_unitary
from pl_polar.matrices.dense import DenseMatrix
from pl_polar.matrices.state_sum import StateSum
from pl_polar.matrices.states import States
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import UNITARY_PROMISE, promise_for
from pl_polar.methods.selection import build_program
from pl_polar.ops.encodings.matrices import Entries
from pl_polar.plans.plan import Plan
from pl_polar.validation.limits import MAX_MATRIX_QUBITS, TooLargeError

_P = TypeVar("_P", bound=Plan)


def make_plan(kind: type[_P], problem: Problem, options: Options, **fields: Any) -> _P:
    """A plan of the given class, with its own ``fields``."""
    if problem.is_combined:  # it has states on both sides, which only one encoding takes
        if options.encoding not in ("direct", "reflection"):
            raise ValueError(
                f"encoding is {options.encoding!r}, but this measurement mixes wide states, which that encoding cannot "
                "do. Leave encoding out."
            )
        options = replace(options, encoding="reflection")
    promise = promise_for(problem, options)
    program, options = build_program(problem, promise, options)
    return kind(program, options.eps, problem, promise, _options=options, **fields)


def completed_plan(problem: Problem, options: Options, **fields: Any) -> Plan:
    """The plan for the optimal unitary that is nearest the identity."""
    rows, columns = problem.matrix.shape
    if rows != columns:
        raise ValueError(
            f"complete=True needs a square A, but its shape is {(rows, columns)}. Pad the smaller side with zeros."
        )
    if rows > 2**MAX_MATRIX_QUBITS:
        raise TooLargeError(
            f"complete=True needs a dense unitary of size {rows:,}; the limit is {2**MAX_MATRIX_QUBITS:,}. "
            "Leave it False."
        )
    problem.require_vectors(options, "complete=True")
    promise, factors = promise_for(problem, options), problem.matrix.factors("complete")
    unitary, basis = nearest_unitary(factors.leading(promise.rank(factors.values))), np.eye(rows)
    kets, bras = (States.of_rows(side, DOUBLE_ROUNDING) for side in (unitary.T, basis))
    as_sum = None if problem.matrix.sides is None else StateSum(kets, np.full(rows, 1 / rows), bras, rows)
    completed = Problem(DenseMatrix(Entries(Factors(unitary, np.ones(rows), basis), 1), DOUBLE_ROUNDING, as_sum))
    system = problem.matrix.registers(options.encoding).input_wires
    encoding = options.encoding if options.encoding == "block_encode" else "dilation"
    program, options = build_program(
        completed, UNITARY_PROMISE, replace(options, encoding=encoding, sigma_min=None, cutoff=None, rank=None)
    )
    if len(system) != len(program.input_wires):
        raise ValueError(
            f"complete=True needs A to fill its register, but it has {rows} columns on {len(system)} qubits. "
            "Leave shape out of the BlockEncoding."
        )
    return Plan(program.on(system), options.eps, problem, promise, _options=options, _unitary=completed, **fields)
