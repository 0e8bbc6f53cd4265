"""The paper's method: a sign polynomial of the block-encoding. It needs only a bound on the singular values.

See docs/mathematics/qsvt.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, Context
from typing import NamedTuple, NoReturn
from weakref import WeakKeyDictionary

import numpy as np

from pl_polar.display.notices import warn
from pl_polar.linalg.factors import Factors, sines
from pl_polar.matrices.matrix import ProblemMatrix
from pl_polar.methods.action import Action
from pl_polar.methods.method import Method
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.ops.base.frozen import Solved
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.encodings.of_entries import block_encode_encoding, dilation_encoding, narrow_dilation_encoding
from pl_polar.ops.encodings.of_terms import direct_encoding, reflection_encoding, rotation_encoding, swap_encoding
from pl_polar.ops.export.resources import count_resources
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.qsp.angles import require_solver_memory, sign_angles
from pl_polar.qsp.response import plane_matrices
from pl_polar.qsp.sign import sign_below_gap, sign_degree, step_gap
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
_GAP_DIGITS = 13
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


def _three_digits_below(value: float) -> float:
    return float(Context(prec=3, rounding=ROUND_DOWN).create_decimal(value * (1 + 1e-14)))


def _refuse_degree(problem: Problem, options: Options, promise: Promise, alpha: float, degree: int) -> NoReturn:
    cause, sigma_min = "sigma_min" if options.sigma_min else "A's smallest singular value", promise.sigma_min
    least = 1.02 * sigma_min * (degree / MAX_DEGREE)
    remedy = f"Pass sigma_min={least:.3g} or more, or a larger eps."
    if options.cuts and promise.cut:
        cause, remedy = f"The step from {promise.cut:.6g} to the next singular value", "Cut across a wider gap."
    elif (
        options.sigma_min is None
        and (feasible := problem.matrix.significant_values[problem.matrix.significant_values >= least]).size
    ):
        values = problem.matrix.significant_values
        rank = int(np.argmax(values[:-1][: len(feasible)] / values[1:][: len(feasible)])) + 1
        cutoff = math.sqrt(values[rank - 1] * values[rank])
        remedy = (
            f"If the small values are noise, drop them with rank={rank} or cutoff={cutoff:.3g}, "
            f"at the widest gap. sigma_min={_three_digits_below(feasible[-1])} is within the limit, but lets them leak."
        )
    raise TooLargeError(
        f"{cause}, {sigma_min:.3g}, needs degree {degree:.2g} at alpha={alpha:.3g}; the limit is {MAX_DEGREE:,}. "
        f"{remedy} With method='shortest', the circuit need not grow with the condition number."
    )


def _warn_of_leakage(problem: Problem, promise: Promise, options: Options, alpha: float, gap: float) -> None:
    values = problem.matrix.spectrum("leakage").values
    noise = values[promise.rank(values) :].max(initial=0) / alpha
    if noise and (leakage := sign_below_gap(gap, problem.block_error(options.eps), noise)) > options.eps:
        warn(
            f"A's singular values below sigma_min={promise.sigma_min:.3g} were taken for rounding noise, but the "
            f"circuit maps one to {leakage:.2g}, above eps={options.eps:g}. "
            f"Pass rank={promise.rank(values)} to cut them off, the data in double precision, or a larger eps."
        )


def _rounded(value: float) -> float:
    """Gaps that differ only by rounding share their angles."""
    return float(f"{min(1.0, value):.{_GAP_DIGITS}g}")


def _leaking(problem: Problem, promise: Promise, options: Options) -> int:
    """How many singular values lie outside the promise already."""
    if not problem.uses_spectrum(options):
        return 0
    values = problem.matrix.significant_values
    return int(np.sum(values[promise.rank(values) :] > promise.cut))


class _Polynomial(NamedTuple):
    degree: int
    gap: float
    cut: float


def _polynomial(problem: Problem, promise: Promise, options: Options, alpha: float) -> _Polynomial:
    """The sign polynomial that keeps the promise, in units of ``alpha``. Its cut is 0 if it needs no step."""
    eps = problem.block_error(options.eps)
    gap, cut = _rounded(max(1e-290, promise.sigma_min / alpha)), _rounded(promise.cut / alpha)
    degree = sign_degree(gap, eps)
    if cut and (degree > MAX_DEGREE or sign_below_gap(gap, eps, cut) > 0.9 * eps):
        degree = sign_degree(max(1e-290, step_gap(cut, gap)), eps)
    else:
        cut = 0
    return _Polynomial(degree, gap, cut)


class Qsvt(Method):
    name = "qsvt"
    uses_encoding = True
    carries_gradients = True

    def require_applicable(self, problem: Problem, promise: Promise, options: Options) -> None:
        alpha = encode(problem.matrix, options).alpha
        degree = _polynomial(problem, promise, options, alpha).degree
        if degree > MAX_DEGREE:
            _refuse_degree(problem, options, promise, alpha, degree)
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
        op, gap = _isometry(problem, promise, options)
        encoding, trainable = op.encoding, None
        if options.sigma_min is None and not options.cuts:
            _warn_of_leakage(problem, promise, options, encoding.alpha, gap)
        if problem.matrix.trainable_tensors:
            trainable = PolarIsometry(encode(problem.matrix, options, trainable=True), op.angles).replace(
                promise_to_check=(problem.block_error(options.eps), _leaking(problem, promise, options))
            )
        registers = encoding.system_wires, encoding.output_wires
        return Program(
            op, *registers, encoding.shape[1], problem.readout, op.degree, PolynomialAction(op), trainable_op=trainable
        )


@unqueued
def _isometry(problem: Problem, promise: Promise, options: Options) -> tuple[PolarIsometry, float]:
    """The circuit and its polynomial's gap. The angles are found when something first needs them."""
    encoding = encode(problem.matrix, options)
    degree, gap, cut = _polynomial(problem, promise, options, encoding.alpha)
    angles = Solved(degree + 1, sign_angles, gap, problem.block_error(options.eps), options.solver, cut)
    return PolarIsometry(encoding, angles), gap
