"""From a block-encoding to a plan: the one path that every problem takes."""

from dataclasses import dataclass
from decimal import ROUND_DOWN, Context
from typing import Any, NoReturn, TypeVar

import numpy as np

from pl_polar.devices.spectra import block_factors, can_factor
from pl_polar.display import warn
from pl_polar.linalg.factors import noise_floor
from pl_polar.linalg.limits import MAX_DEGREE, MAX_PLANNING_QUBITS, MAX_PYQSP_DEGREE, TooLargeError
from pl_polar.linalg.options import read_choice, read_eps, read_positive
from pl_polar.ops import BlockEncoding, PolarIsometry
from pl_polar.ops.composite import unqueued
from pl_polar.ops.frozen import Frozen
from pl_polar.plan import Plan
from pl_polar.qsp import sign_degree
from pl_polar.qsp.angles import SOLVERS, sign_angles
from pl_polar.running.program import Program, Readout

_P = TypeVar("_P", bound=Plan)
_GAP_DIGITS = 13


@dataclass(frozen=True)
class Options:
    """The keywords that all problems share, checked."""

    eps: float
    sigma_min: float | None
    solver: str = "nlft"

    @classmethod
    def read(cls, eps: Any, sigma_min: Any, solver: Any = "nlft") -> "Options":
        sigma = None if sigma_min is None else read_positive("sigma_min", sigma_min)
        return cls(read_eps(eps), sigma, read_choice("solver", solver, SOLVERS))


@dataclass(frozen=True)
class Problem:
    """An encoded matrix, with what is needed to tell its singular values from rounding noise.

    ``cancels`` says that the block is a sum whose terms may cancel, so that its noise is relative to alpha.
    """

    encoding: BlockEncoding
    rounding: float
    cancels: bool = False

    def significant_values(self) -> np.ndarray:
        """The block's singular values that are not noise."""
        values = block_factors(self.encoding).values
        scale = 1 if self.cancels else np.linalg.norm(values)
        significant = values[values > scale * noise_floor(self.rounding, max(self.encoding.shape))]
        if not significant.size:
            raise ValueError(
                f"A is all zeros up to rounding: its norm is {values[0] * self.encoding.alpha:.3g} at "
                f"alpha={self.encoding.alpha:.3g}, so it has no polar factor. Check for terms that cancel."
            )
        return significant

    def is_known(self, sigma_min: float | None) -> bool:
        """Whether planning will look at the singular values. Given ``sigma_min``, it simulates nothing."""
        terms = self.encoding.memo.get("terms")
        arrays = terms and all(side is None or side.rows is not None for side in (terms.kets, terms.bras))
        return sigma_min is None or bool(arrays) or "factors" in self.encoding.memo

    def sigma_min(self, given: float | None) -> float:
        """The least singular value to cover, in A's units."""
        alpha = self.encoding.alpha
        if given is None and not can_factor(self.encoding):
            raise TooLargeError(
                f"sigma_min is None, but circuits on {len(self.encoding.wires)} qubits are too large to simulate; the "
                f"limit is {MAX_PLANNING_QUBITS}. Pass sigma_min, a lower bound on A's nonzero singular values."
            )
        values = self.significant_values() if self.is_known(given) else np.ones(1)
        if given is None:
            return float(values[-1] * alpha)
        if given / alpha > values[0] * (1 + max(1e-12, 4 * self.rounding)):
            raise ValueError(
                f"sigma_min is {given:g}, but no singular value of A exceeds {values[0] * alpha:.6g}. "
                "Pass a smaller one; it is in A's own units."
            )
        return given


def _three_digits_below(value: float) -> float:
    return float(Context(prec=3, rounding=ROUND_DOWN).create_decimal(value * (1 + 1e-14)))


def _refuse_degree(problem: Problem, options: Options, sigma_min: float, degree: int) -> NoReturn:
    alpha = problem.encoding.alpha
    cause = "sigma_min" if options.sigma_min else "A's smallest singular value"
    least = 1.02 * sigma_min * (degree / MAX_DEGREE)
    remedy = f"Pass sigma_min={least:.3g} or more, or a larger eps."
    if options.sigma_min is None:
        values = problem.significant_values() * alpha
        if (feasible := values[values >= least]).size:
            remedy = (
                f"If that is noise, pass sigma_min={_three_digits_below(feasible[-1])} "
                "(the smallest singular value within the limit)."
            )
    raise TooLargeError(
        f"{cause}, {sigma_min:.3g}, needs degree {degree:.2g} at alpha={alpha:.3g}; "
        f"the limit is {MAX_DEGREE:,}. {remedy}"
    )


@unqueued
def make_plan(kind: type[_P], problem: Problem, options: Options, readout: Readout | None = None, **fields: Any) -> _P:
    """A plan of the given class. A ``readout`` makes it a measurement, whose block needs half of eps."""
    encoding = problem.encoding
    sigma_min = problem.sigma_min(options.sigma_min)
    block_eps = options.eps if readout is None else options.eps / 2
    # Gaps that differ only by rounding share their angles.
    gap = float(f"{max(1e-290, min(1.0, sigma_min / encoding.alpha)):.{_GAP_DIGITS}g}")
    if (degree := sign_degree(gap, block_eps)) > MAX_DEGREE:
        _refuse_degree(problem, options, sigma_min, degree)
    if options.solver == "pyqsp" and degree > MAX_PYQSP_DEGREE:
        raise TooLargeError(
            f"sigma_min={sigma_min:.3g} needs degree {degree:,}; the limit for solver='pyqsp' is "
            f"{MAX_PYQSP_DEGREE:,}. Pass solver='nlft'."
        )
    isometry = PolarIsometry(encoding, Frozen(sign_angles(gap, block_eps, options.solver)))
    rows, columns = encoding.shape
    program = Program(
        isometry,
        encoding.system_wires,
        encoding.output_wires,
        columns,
        readout or Readout(rows, rows),
        degree,
    )
    slack = sigma_min * max(1e-9, 4 * problem.rounding) if options.sigma_min else sigma_min * 1e-14
    plan = kind(program, options.eps, sigma_min, slack, **fields)
    # Finding the leakage also multiplies the angles out, so that not even a first run pays for the degree.
    leakage = plan.leakage if problem.is_known(options.sigma_min) else 0
    if leakage > options.eps and options.sigma_min is None:
        warn(
            f"A's singular values below sigma_min={sigma_min:.3g} were taken for rounding noise, but the circuit maps "
            f"one to {leakage:.2g}, above eps={options.eps:g}. Pass the data in double precision, or a larger eps."
        )
    return plan
