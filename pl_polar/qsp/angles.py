"""From a polynomial to phase angles in ``qml.QSVT``'s convention."""

import contextlib
import io
import math
import threading
from collections.abc import Iterator

import numpy as np
import scipy.fft
from cachetools import LRUCache, cached
from numpy.polynomial import Chebyshev
from numpy.polynomial._polybase import ABCPolyBase

from pl_polar.display import warn
from pl_polar.qsp import nlft
from pl_polar.qsp.sign import sign_polynomial, step_polynomial
from pl_polar.storage import storable
from pl_polar.validation.arrays import ArrayLike, read_numbers
from pl_polar.validation.limits import MAX_DEGREE, MAX_PYQSP_DEGREE, TooLargeError, require_memory
from pl_polar.validation.options import read_choice, read_positive

SOLVERS = ("nlft", "pyqsp")
_LARGEST_REFINED_GRID = 2**24
_SLOW_PYQSP_DEGREE = 1000
_LARGEST_KEPT_PLANS = 5000
_CHECK_OVERSAMPLING = 4
_GRID_SHORTFALL = np.cos(np.pi / (2 * _CHECK_OVERSAMPLING))  # a grid sees at least this share of a peak


def _read_coefficients(poly: ABCPolyBase | np.poly1d | ArrayLike, basis: str | None) -> np.ndarray:
    """Chebyshev coefficients. A polynomial object knows its own basis."""
    monomial = read_choice("basis", basis, ("chebyshev", "monomial")) == "monomial"
    if isinstance(poly, np.poly1d):
        poly = np.polynomial.Polynomial(poly.coeffs[::-1])
    if isinstance(poly, ABCPolyBase):
        standard = isinstance(poly, Chebyshev) and np.array_equal(poly.domain, poly.window)
        poly, monomial = (poly if standard else poly.convert(domain=[-1, 1], kind=Chebyshev)).coef, False
    coefficients = read_numbers("poly", poly).values
    if coefficients.ndim != 1 or coefficients.imag.any():
        raise ValueError(
            f"poly must be real and one-dimensional, but is {coefficients.dtype} of shape {coefficients.shape}. "
            "Pass a numpy.polynomial.Chebyshev with real coefficients."
        )
    coefficients = coefficients.real[: np.flatnonzero(coefficients).max(initial=0) + 1]
    return np.polynomial.chebyshev.poly2cheb(coefficients) if monomial else coefficients


def _to_sequence(coefficients: np.ndarray, tol: float) -> np.ndarray:
    """The symmetric sequence whose Fourier series is p(cos θ), up to a phase."""
    stray = np.abs(coefficients[-2::-2]).sum(), np.abs(coefficients[::-2]).sum()
    if stray[1] < stray[0] and stray[1] <= tol / 100:  # the leading coefficient is itself rounding noise
        coefficients = coefficients[:-1]
    elif stray[0] > tol / 100:
        raise ValueError(
            f"poly must be even or odd, but has terms of both parities (of sizes {stray[0]:.3g} and "
            f"{stray[1]:.3g}). Pass its even and odd parts separately."
        )
    halves = coefficients[::-2] / 2
    b = np.zeros(len(coefficients))
    b[: len(halves)] = halves
    return b + b[::-1]


def _peak(b: np.ndarray, rise: tuple[float, float] = (0, 0)) -> float:
    """The largest size on [−1, 1]. It counts a hundredth between the two values of ``rise``, and an eighth below."""
    size = scipy.fft.next_fast_len(_CHECK_OVERSAMPLING * len(b), real=True)
    sizes = np.abs(scipy.fft.rfft(b, size))
    low, high = (int(math.acos(edge) / np.pi * size) for edge in rise)
    if rise[1]:
        sizes[high + 2 : low - 1] /= 100
        sizes[max(high + 2, low - 1) :] /= 8
    return float(sizes.max())


def _first_grid(count: int, tol: float) -> int:
    digits = min(max(-np.log10(tol), 4), 12)
    return max(256, int(digits**2 / 2 * count))  # measured: this suffices for sign polynomials


def require_solver_memory(count: int, tol: float, points: int | None = None) -> None:
    """Refuse angles that cannot be found on this machine."""
    needed = 48 * (points or _first_grid(count, tol))
    require_memory(needed, f"Finding {count:,} angles", "Allow a larger error, or lower the degree.")


def _nlft_attempts(b: np.ndarray, tol: float) -> Iterator[np.ndarray]:
    half = (len(b) + 1) // 2
    points = _first_grid(len(b), tol)
    largest = max(_LARGEST_REFINED_GRID, 2 * points)
    while points <= largest:
        require_solver_memory(len(b), tol, points)
        layers = nlft.strip_layers(nlft.outer_complement(b, points)[:half], b[:half])
        yield np.concatenate([layers, layers[: len(b) - half][::-1]])
        points *= 2


def _pyqsp_attempts(b: np.ndarray, tol: float) -> Iterator[np.ndarray]:
    from pyqsp.sym_qsp_opt import newton_solver

    degree = len(b) - 1
    if degree > _SLOW_PYQSP_DEGREE:
        warn(f"solver='pyqsp' will take many minutes at degree {degree:,}; solver='nlft' takes milliseconds.")
    reduced = 2 * b[len(b) // 2 :]
    reduced[0] /= 2 - degree % 2
    with contextlib.redirect_stdout(io.StringIO()):  # it prints every iteration
        protocol = newton_solver(reduced, degree % 2, crit=max(tol / 10, 1e-13), maxiter=60)[3]
    yield np.asarray(protocol.full_phases, dtype=float)


def to_qsvt_convention(layers: np.ndarray) -> np.ndarray:
    """From symmetric phases, whose block has p as its imaginary part, to reflections with p as the real part."""
    angles = layers - np.pi / 2
    angles[0] += np.pi / 4 + (len(layers) - 2) % 4 * np.pi / 2
    angles[-1] += np.pi / 4
    return angles


def phase_angles(
    poly: ABCPolyBase | np.poly1d | ArrayLike, *, solver: str = "nlft", tol: float = 1e-8, basis: str = "chebyshev"
) -> np.ndarray:
    """The ``degree + 1`` angles for which the real part of ``qml.QSVT``'s block is within ``tol`` of ``poly``.

    The angles are multiplied back out and compared with ``poly`` on all of [−1, 1] before they are returned.

    Args:
        poly: A real ``numpy.polynomial`` series or ``numpy.poly1d``, which is read in its own basis; or
            coefficients, the lowest order first. It must be even or odd, with ``|p| ≤ 1`` on [−1, 1].
        solver: ``"nlft"``, the nonlinear Fourier transform, or ``"pyqsp"``, that library's Newton method.
        tol: The largest error allowed.
        basis: That of plain coefficients: ``"chebyshev"``, or ``"monomial"`` as for ``qml.poly_to_angles``.

    Returns:
        The angles, as an array in the convention of ``qml.PCPhase``.

    Raises:
        ValueError: If the polynomial is neither even nor odd, or if its magnitude exceeds 1.

    >>> angles = plp.phase_angles(np.polynomial.Polynomial([0, 0, 0, 0.8]))
    >>> phases = [qml.PCPhase(angle, dim=1, wires=0) for angle in angles]
    >>> block = qml.matrix(qml.QSVT(qml.BlockEncode(0.5, wires=0), phases))[0, 0]
    >>> print(round(block.real, 6))
    0.1
    """
    solver, tol = read_choice("solver", solver, SOLVERS), read_positive("tol", tol)
    return _solved(_to_sequence(_read_coefficients(poly, basis), tol), solver, tol)


def _solved(b: np.ndarray, solver: str, tol: float, rise: tuple[float, float] = (0, 0)) -> np.ndarray:
    limit = MAX_DEGREE if solver == "nlft" else MAX_PYQSP_DEGREE
    if len(b) - 1 > limit:
        remedy = "Lower the degree." if solver == "nlft" else "Pass solver='nlft'."
        raise TooLargeError(f"The degree is {len(b) - 1:,}; the limit for solver={solver!r} is {limit:,}. {remedy}")
    if (peak := _peak(b)) > 1 + tol / 4:
        raise ValueError(f"poly must stay within 1 in size on [-1, 1], but reaches {peak:.12g}. Scale it down.")
    if len(b) <= 2:  # a constant or a line has a closed form, however near 1 it comes
        return to_qsvt_convention(np.full(len(b), np.arcsin(np.clip(b.sum(), -1, 1)) / len(b)))
    # The solvers need room below 1, so a polynomial that touches it spends half of the tolerance on that.
    scales = [1, 1 - tol / 2] if peak <= 1 - tol / 2 else [1 - tol / 2]
    error = np.inf
    try:
        for scale in scales:
            for layers in (_nlft_attempts if solver == "nlft" else _pyqsp_attempts)(scale * b, tol):
                error = min(error, _peak(nlft.forward(layers) - b, rise) / _GRID_SHORTFALL)
                if error <= tol:
                    return to_qsvt_convention(layers)
    finally:
        if len(b) > _LARGEST_KEPT_PLANS:
            nlft.release_plans()
    raise ValueError(
        f"solver={solver!r} missed tol={tol:g}: its best error is {error:.3g}, and poly reaches {peak:.12g} or "
        "more. Scale poly further below 1, or pass a larger tol."
    )


@storable
@cached(LRUCache(2**28, getsizeof=lambda angles: max(angles.nbytes, 2**21)), lock=threading.Lock(), info=True)
def sign_angles(gap: float, eps: float, solver: str, cut: float = 0) -> np.ndarray:
    """The angles of the sign polynomial, or of a step from ``cut`` to ``gap``. Read-only, because plans share them."""
    poly = step_polynomial(cut, gap, eps) if cut else sign_polynomial(gap, eps)
    # The solver's rounding gathers below the plateau. Nothing is promised on the rise, and a step leaves half of eps.
    angles = _solved(_to_sequence(poly.coef, eps / 20), solver, eps / 20, (cut, gap))
    angles.flags.writeable = False
    return angles
