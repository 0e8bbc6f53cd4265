"""The polar isometry of a matrix."""

import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from pennylane.operation import Operator

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.docstrings import documented
from pl_polar.matrices.dense import DenseMatrix
from pl_polar.matrices.encoded import EncodedMatrix
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.selection import read_options, with_encoding
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.variables import constant
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.encodings.matrices import Entries
from pl_polar.ops.oracles.foreign import dequeue, rounding_of
from pl_polar.plans.guarding import guarded
from pl_polar.plans.plan import Plan
from pl_polar.problems.hamiltonian import hamiltonian_problem, held_matrix, is_held_as_matrix
from pl_polar.problems.planning import completed_plan, make_plan
from pl_polar.validation.arrays import ArrayLike, read_matrix
from pl_polar.validation.limits import MAX_MATRIX_ENTRIES, TooLargeError
from pl_polar.validation.options import read_flag

MATRIX_ENCODINGS = ("dilation", "block_encode")
MatrixLike: TypeAlias = ArrayLike | Operator


def matrix_options(options: Options, A: MatrixLike, encoding: str | None) -> Options:
    """The options with the ``encoding`` argument, once that has been validated for a matrix."""
    if not isinstance(A, Operator):
        return with_encoding(options, encoding, MATRIX_ENCODINGS)
    if encoding is not None:
        raise ValueError(f"encoding is {encoding!r}, but A is already a BlockEncoding or a Hamiltonian. Leave it out.")
    return options


def matrix_problem(A: MatrixLike) -> Problem:
    """The problem for a matrix, a Hamiltonian or a ``BlockEncoding``."""
    dequeue(A)
    return _matrix_problem(A)


def _shape_of(A: object) -> tuple[int, ...]:
    if isinstance(A, list | tuple) and A and isinstance(A[0], list | tuple | np.ndarray):
        return len(A), len(np.atleast_1d(A[0]) if isinstance(A[0], np.ndarray) else A[0])
    return tuple(getattr(A, "shape", ()))


@unqueued
def _matrix_problem(A: MatrixLike) -> Problem:
    if isinstance(A, BlockEncoding):
        if A.inverse:
            A = BlockEncoding(
                A,
                A.output_wires,
                A.output_ancilla_wires,
                A.alpha,
                output_wires=A.system_wires,
                shape=A.shape[::-1],
            )
        return Problem(EncodedMatrix(constant(A), rounding_of(A.op), A if A.variables else None))
    if isinstance(A, Operator):
        return hamiltonian_problem(A)
    if len(shape := _shape_of(A)) == 2 and math.prod(shape) > MAX_MATRIX_ENTRIES:
        raise TooLargeError(
            f"A has shape {shape}; the limit is {MAX_MATRIX_ENTRIES:,} entries. If it has low rank, give it "
            "to procrustes as pairs; otherwise pass a BlockEncoding, with sigma_min."
        )
    matrix, rounding = read_matrix("A", A)
    return Problem(DenseMatrix(Entries.of_matrix(matrix), rounding))


@documented
@guarded
def polar(
    A: MatrixLike,
    *,
    eps: float = 1e-6,
    sigma_min: float | None = None,
    encoding: str | None = None,
    solver: str = "nlft",
    method: str = "qsvt",
    coupling: CouplingLike = None,
    cutoff: float | None = None,
    rank: int | None = None,
    complete: bool = False,
) -> Plan:
    r"""Plan the circuit for :math:`WV^\dagger`, where :math:`A = W \Sigma V^\dagger` is the thin SVD.

    The matrix :math:`WV^\dagger` is the *polar isometry* of A: it is A with every nonzero singular value set to 1. The
    circuit is that of Corollary 1 of arXiv:2106.07634.

    Args:
        A: A dense or sparse matrix of any shape and rank, which is read as a constant; or a :class:`BlockEncoding`; or
            a Hamiltonian, whose isometry is its sign. A sum of Pauli words acts on its sorted wires, and a
            ``qml.Hermitian`` or ``qml.SparseHamiltonian`` on its wires as they are listed.
        {{eps}}
        {{sigma_min}}
        encoding: How QSVT puts a matrix into a unitary: ``"dilation"`` (the default), or ``"block_encode"`` for a
            ``qml.BlockEncode``.
        {{solver}}
        {{method}}
        {{coupling}}
        {{cutoff}}
        {{rank}}
        {{complete}}

    Returns:
        The :class:`Plan`. Its angles and gates are computed when something first needs them.

    Raises:
        ValueError: If A is all zeros or is not finite, or if an option is out of range or does not suit the method.
        TooLargeError: If A or the circuit is past a limit. The message names a remedy.

    >>> plp.polar([[2, 1], [0, 1]]).run([1, 0]).amplitudes.real.round(4)
    array([ 0.9487, -0.3162])
    """
    if isinstance(A, Operator) and is_held_as_matrix(A):
        dequeue(A)
        keywords = {"method": method, "coupling": coupling, "cutoff": cutoff, "rank": rank, "complete": complete}
        plan = polar(held_matrix(A), eps=eps, sigma_min=sigma_min, encoding=encoding, solver=solver, **keywords)  # type: ignore[arg-type]
        return replace(plan, _program=plan._program.on(A.wires))
    options = matrix_options(read_options(eps, sigma_min, solver, method, coupling, cutoff, rank), A, encoding)
    problem = matrix_problem(A)
    return completed_plan(problem, options) if read_flag("complete", complete) else make_plan(Plan, problem, options)
