"""The sign polynomial that keeps a promise, at the time of planning and after training has moved the states."""

import math
from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, Context
from typing import NamedTuple, NoReturn

import numpy as np

from pl_polar.matrices.encoded import EncodedMatrix
from pl_polar.matrices.matrix import ProblemMatrix
from pl_polar.matrices.state_sum import StateSum
from pl_polar.matrices.states import States
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import Promise, promise_for
from pl_polar.ops.base.frozen import Frozen, Solved, digest_of
from pl_polar.ops.base.variables import constant
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.encodings.matrices import Terms
from pl_polar.qsp.angles import sign_angles
from pl_polar.qsp.sign import sign_below_gap, sign_degree, step_gap
from pl_polar.simulation.spectra import has_values
from pl_polar.storage import Stored
from pl_polar.validation.constants import collecting_constants
from pl_polar.validation.limits import MAX_DEGREE, TooLargeError

_GAP_DIGITS = 13
_MARGIN = 1e-4  # the polynomial covers this much below its gap
_GAPS_PER_OCTAVE = 4  # moving states take their gap from a ladder, so that most steps find their angles cached


class Polynomial(NamedTuple):
    """Its gap and its cut are in units of alpha. The cut is 0 if the polynomial needs no step."""

    degree: int
    gap: float
    cut: float
    eps: float

    def angles(self, solver: str) -> Frozen:
        """They are found when something first needs them."""
        return Solved(self.degree + 1, sign_angles, self.gap, self.eps, solver, self.cut)


def _rounded(value: float) -> float:
    """Gaps that differ only by rounding share their angles."""
    return float(f"{min(1.0, value):.{_GAP_DIGITS}g}")


def polynomial_for(problem: Problem, promise: Promise, options: Options, alpha: float) -> Polynomial:
    eps, unwanted = problem.block_error(options.eps), promise.cut
    if options.sigma_min is None and not unwanted:  # values that were taken for rounding noise must map to 0 too
        values = problem.matrix.spectrum("planning").values
        unwanted = float(values[values < promise.sigma_min - promise.slack].max(initial=0))
    gap, cut = _rounded(max(1e-290, promise.sigma_min / alpha)), _rounded(unwanted / alpha)
    if options.is_moving and options.sigma_min is None and not promise.cut:
        gap = 2 ** (math.floor(_GAPS_PER_OCTAVE * math.log2(gap)) / _GAPS_PER_OCTAVE)
    degree = sign_degree(gap, eps)
    if cut and (degree > MAX_DEGREE or sign_below_gap(gap, eps, cut) > 0.9 * eps):
        return Polynomial(sign_degree(max(1e-290, step_gap(cut, gap)), eps), gap, cut, eps)
    return Polynomial(degree, gap, 0, eps)


def _three_digits_below(value: float) -> float:
    return float(Context(prec=3, rounding=ROUND_DOWN).create_decimal(value * (1 + 1e-14)))


def refuse_degree(problem: Problem, options: Options, promise: Promise, alpha: float, degree: int) -> NoReturn:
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


@dataclass(frozen=True)
class Replanning(Stored):
    """What a trainable isometry needs to find new angles, once its singular values have left those that it was for."""

    options: Options
    """With the block's own error as ``eps``."""
    rounding: float
    polynomial: tuple[float, float]
    """The gap and the cut that were planned."""
    planned_values: bytes

    @classmethod
    def of(cls, encoding: BlockEncoding, problem: Problem, options: Options, planned: Polynomial) -> "Replanning":
        options = replace(options, eps=planned.eps, lenient=True)
        return cls(options, problem.matrix.rounding, (planned.gap, planned.cut), digest_of(*encoding.variables))

    def _present_matrix(self, encoding: BlockEncoding) -> ProblemMatrix:
        with collecting_constants():  # the angles are held fixed in a gradient, whichever they are
            encoding = constant(encoding)
        if not isinstance(terms := encoding.encoded_matrix, Terms):
            return EncodedMatrix(encoding, self.rounding)
        kets, bras = (
            None if side is None else States.of_oracle(side, self.rounding) for side in (terms.kets, terms.bras)
        )
        return StateSum(kets, terms.coefficients, bras, terms.alpha)

    def new_angles(self, encoding: BlockEncoding) -> Frozen | None:
        """Angles for the encoding's present parameters, or ``None`` if the planned angles still serve."""
        if not has_values(encoding) or digest_of(*encoding.variables) == self.planned_values:
            return None
        problem, (gap, cut) = Problem(self._present_matrix(encoding)), self.polynomial
        promise = promise_for(problem, self.options)
        needed = polynomial_for(problem, promise, self.options, encoding.alpha)
        if needed.gap >= gap * (1 - _MARGIN) and needed.cut <= cut:
            return None
        if not needed.cut:
            needed = polynomial_for(problem, promise, replace(self.options, is_moving=True), encoding.alpha)
        if needed.degree > MAX_DEGREE:
            refuse_degree(problem, self.options, promise, encoding.alpha, needed.degree)
        return needed.angles(self.options.solver)
