"""The polar isometry of a matrix."""

from typing import Any

from pennylane.operation import Operator

from pl_polar.linalg.arrays import read_matrix
from pl_polar.linalg.limits import MAX_MATRIX_ENTRIES, TooLargeError
from pl_polar.linalg.options import read_choice
from pl_polar.ops import BlockEncoding
from pl_polar.ops.composite import unqueued
from pl_polar.ops.foreign import dequeue, rounding_of
from pl_polar.ops.matrix_encodings import block_encode_encoding, dilation_encoding
from pl_polar.plan import Plan
from pl_polar.problems.planning import Options, Problem, make_plan

MATRIX_ENCODINGS = {"dilation": dilation_encoding, "block_encode": block_encode_encoding}


def matrix_problem(A: Any, encoding: str | None) -> Problem:
    """The problem for a matrix or a ``BlockEncoding``."""
    dequeue(A)
    return _matrix_problem(A, encoding)


@unqueued
def _matrix_problem(A: Any, encoding: str | None) -> Problem:
    if isinstance(A, BlockEncoding):
        if encoding is not None:
            raise ValueError(f"encoding is {encoding!r}, but A is already a BlockEncoding. Leave encoding out.")
        if A.inverse:
            A = BlockEncoding(
                A,
                A.output_wires,
                A.output_ancilla_wires,
                A.alpha,
                output_wires=A.system_wires,
                shape=A.shape[::-1],
            )
        return Problem(A, rounding_of(A.op), cancels=True)
    if isinstance(A, Operator):
        raise TypeError(
            f"A is the operator {A.name}, whose registers and scale are unknown. "
            "Wrap it in plp.BlockEncoding, or pass qml.matrix(A)."
        )
    build = MATRIX_ENCODINGS[read_choice("encoding", encoding, MATRIX_ENCODINGS)]
    if getattr(A, "ndim", 0) == 2 and A.shape[0] * A.shape[1] > MAX_MATRIX_ENTRIES:
        raise TooLargeError(
            f"A has shape {tuple(A.shape)}; the limit is {MAX_MATRIX_ENTRIES:,} entries. If it has low rank, give it "
            "to procrustes as pairs; otherwise pass a BlockEncoding, with sigma_min."
        )
    matrix, rounding = read_matrix("A", A)
    return Problem(build(matrix), rounding)


def polar(
    A: Any,
    *,
    eps: float = 1e-6,
    sigma_min: float | None = None,
    encoding: str | None = None,
    solver: str = "nlft",
) -> Plan:
    """Plan the circuit for W·V†, where A = W·Σ·V† is the thin SVD (Corollary 1 of arXiv:2106.07634).

    Args:
        A: A dense or sparse matrix of any shape and rank, or a :class:`BlockEncoding`. A tensor is read as a
            constant.
        eps: The flagged block is within this of the isometry in operator norm. From 1e-10 to 0.5.
        sigma_min: The promise covers singular values from here upward, and zero. It is in ``A``'s units, and
            is no cut-off: smaller values map to something between 0 and 1. By default, the smallest one that is
            not rounding noise for ``A``'s dtype.
        encoding: ``"dilation"`` (the default), or ``"block_encode"`` for ``qml.BlockEncode``'s unitary.
        solver: For the angles: ``"nlft"`` or ``"pyqsp"``.

    >>> plp.polar([[2, 1], [0, 1]]).run([1, 0]).amplitudes.real.round(4)
    array([ 0.9487, -0.3162])
    """
    options = Options.read(eps, sigma_min, solver)
    return make_plan(Plan, matrix_problem(A, encoding), options)
