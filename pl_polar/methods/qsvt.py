"""The paper's method: a sign polynomial of the block-encoding. It needs only a bound on the singular values.

See docs/mathematics/qsvt.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from pl_polar.linalg.factors import Factors, sines
from pl_polar.matrices.matrix import ProblemMatrix
from pl_polar.methods.action import Action
from pl_polar.methods.method import PolarMethod
from pl_polar.methods.options import Options
from pl_polar.methods.polynomial import Polynomial, Replanning, polynomial_for, refuse_degree
from pl_polar.methods.problem import Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.encodings.of_entries import block_encode_encoding, dilation_encoding, narrow_dilation_encoding
from pl_polar.ops.encodings.of_terms import direct_encoding, reflection_encoding, rotation_encoding, swap_encoding
from pl_polar.ops.export.resources import count_resources
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.qsp.angles import require_solver_memory
from pl_polar.qsp.response import plane_matrices
from pl_polar.simulation.spectra import can_factor, gains
from pl_polar.validation.limits import MAX_DEGREE, MAX_PYQSP_DEGREE, TooLargeError

ENCODINGS: dict[str | None, Callable[..., BlockEncoding]] = {
    None: lambda encoding: encoding,
    "dilation": dilation_encoding,
    "narrow_dilation": narrow_dilation_encoding,
    "block_encode": block_encode_encoding,
    "reflection": reflection_encoding,
    "swap": swap_encoding,
    "rotation": rotation_encoding,
    "direct": direct_encoding,
}
# The refusal, the estimate and the circuit all need the encoding, so it is kept for as long as its matrix lives.
_ENCODED: WeakKeyDictionary[ProblemMatrix, dict[str | None, BlockEncoding]] = WeakKeyDictionary()


@unqueued
def encode(matrix: ProblemMatrix, options: Options, trainable: bool = False) -> BlockEncoding:
    """The block-encoding that the options name, with the user's own tensors in it if ``trainable``."""
    if trainable:
        return ENCODINGS[options.encoding](matrix.encodable(trainable=True))
    built = _ENCODED.setdefault(matrix, {})
    if options.encoding not in built:
        built[options.encoding] = ENCODINGS[options.encoding](matrix.encodable())
    return built[options.encoding]


@dataclass(frozen=True, eq=False)
class PolynomialAction(Action):
    """The circuit maps each singular value to the polynomial that its real angles make."""

    isometry: PolarIsometry

    def block(self, problem: Problem, promise: Promise, member: str) -> Factors:
        factors = problem.matrix.factors(member)
        if can_factor(self.isometry.encoding):  # the simulator has these, or will need them
            return replace(factors, values=gains(self.isometry))
        return replace(factors, values=self._response(factors.values))

    def _response(self, values: np.ndarray) -> np.ndarray:
        """What the circuit maps each of these singular values of A to."""
        scaled = np.minimum(values / self.isometry.encoding.alpha, 1)
        return plane_matrices(self.isometry.angles.array, scaled, sines(scaled))[:, 0, 0].real

    def error_bound(self, problem: Problem, promise: Promise, eps: float) -> float:
        return eps  # an error in the given overlaps has already lowered sigma_min

    def leakage(self, problem: Problem, promise: Promise) -> float:
        values = problem.matrix.spectrum("leakage").values
        dropped = values[promise.rank(values) :]
        return float(np.abs(self._response(dropped)).max()) if dropped.size else 0.0


def _leaking(problem: Problem, promise: Promise, options: Options) -> int:
    """How many singular values lie outside the promise already."""
    if not problem.uses_spectrum(options):
        return 0
    values = problem.matrix.significant_values
    return int(np.sum(values[promise.rank(values) :] > promise.cut))


class Qsvt(PolarMethod):
    name = "qsvt"
    uses_encoding = True
    carries_gradients = True

    def require_applicable(self, problem: Problem, promise: Promise, options: Options) -> None:
        alpha = encode(problem.matrix, options).alpha
        degree = polynomial_for(problem, promise, options, alpha).degree
        if degree > MAX_DEGREE:
            refuse_degree(problem, options, promise, alpha, degree)
        if options.solver == "pyqsp" and degree > MAX_PYQSP_DEGREE:
            raise TooLargeError(
                f"sigma_min={promise.sigma_min:.3g} needs degree {degree:,}; the limit for solver='pyqsp' is "
                f"{MAX_PYQSP_DEGREE:,}. Pass solver='nlft'."
            )
        require_solver_memory(degree + 1, problem.block_error(options.eps) / 20)

    def estimate(self, problem: Problem, promise: Promise, options: Options) -> int:
        return count_resources(_isometry(problem, promise, options)[0]).cnots

    @unqueued
    def build(self, problem: Problem, promise: Promise, options: Options) -> Program:
        op, polynomial = _isometry(problem, promise, options)
        encoding, trainable = op.encoding, None
        if problem.matrix.trainable_tensors:
            trainable = PolarIsometry(encode(problem.matrix, options, trainable=True), op.angles)
            if options.sigma_min is None and not problem.matrix.has_given_overlaps:
                trainable = trainable.replace(
                    replanning=Replanning.of(trainable.encoding, problem, options, polynomial)
                )
            else:  # the user has vouched for the singular values
                trainable = trainable.replace(promise_to_check=(polynomial.eps, _leaking(problem, promise, options)))
        registers = encoding.system_wires, encoding.output_wires
        return Program(
            op, *registers, encoding.shape[1], problem.readout, op.degree, PolynomialAction(op), trainable_op=trainable
        )


@unqueued
def _isometry(problem: Problem, promise: Promise, options: Options) -> tuple[PolarIsometry, Polynomial]:
    encoding = encode(problem.matrix, options)
    polynomial = polynomial_for(problem, promise, options, encoding.alpha)
    return PolarIsometry(encoding, polynomial.angles(options.solver)), polynomial
