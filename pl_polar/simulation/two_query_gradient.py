"""The two-query formula, backward.

With a = ⟨v|x⟩ and y = ⟨w|Ux⟩, its corrections are F₁a + F₂y before the second query and F₃a + F₄y after it. Each
F(σ) is a polynomial that vanishes at 0; F₁ and F₄ are even, and F₂ and F₃ odd. A sum over the planes, such as
Σ F₃(σ)·wv†, is thus a block of F(H) for H = [[0, A], [A†, 0]]. With Pⱼ the projector on H's eigenvalue λⱼ,

    dF(H) = Σⱼₖ (F(λⱼ) − F(λₖ)) / (λⱼ − λₖ) · Pⱼ·dH·Pₖ,

where the quotient is F′(λⱼ) for equal eigenvalues. So no singular vector needs a gradient. For the eigenvalue 0 the
projector is whatever the others leave, so the null space needs no basis. The formulas for F read 0/0 at σ = 1, so
values and slopes are interpolated from ten points within one ripple. See docs/mathematics/two-queries.md.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.linalg.factors import sines
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.qsp.response import plane_matrices
from pl_polar.simulation.kernels import Axes, evolve, restricted
from pl_polar.simulation.pullbacks import Slopes, pull, pull_parts, pull_rule
from pl_polar.simulation.spectra import planes
from pl_polar.simulation.two_queries import Side, corrections_for, has_two_queries, sides, sum_and_difference

_NODES = np.cos(np.pi * (np.arange(10) + 0.5) / 10)
_PARITIES = np.array([1, -1, -1, 1])[:, None]
_LARGEST_BATCH = 2**18  # amplitudes


class _Functions(NamedTuple):
    """The four F at H's eigenvalues σ and −σ: F, F(λ)/λ, and the divided differences."""

    values: np.ndarray
    ratios: np.ndarray
    differences: np.ndarray

    def negated(self) -> "_Functions":
        return _Functions(*(part.conj() for part in self))


def _near(op: PolarIsometry, sigmas: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The F and their derivatives. Their formulas are 0/0 at σ = 1, so they are interpolated from points nearby."""
    nodes = np.minimum(sigmas, 1 - radii)[:, None] + radii[:, None] * _NODES
    x, s = nodes.ravel(), sines(nodes.ravel())
    (c00, c01), (c10, c11) = corrections_for(op, x, s, plane_matrices(op.angles.array, x, s)).transpose(1, 2, 0)
    second = c11 / s**2
    first, fourth = c10 / s - x * second, c01 / s - x * second
    samples = np.stack([first, second, c00 - x * (first + fourth + x * second), fourth], axis=1)
    powers = ((nodes - sigmas[:, None]) / radii[:, None])[..., None] ** np.arange(len(_NODES))
    taylor = np.linalg.solve(powers, samples.reshape(*nodes.shape, 4))
    return taylor[:, 0].T, taylor[:, 1].T / radii


def _functions(op: PolarIsometry) -> _Functions:
    sigmas, degree = planes(op)[0], max(op.degree, 2)
    radii = np.maximum(np.maximum(sines(sigmas), 1 / degree) / (4 * degree), 1e-12)  # a small part of a ripple
    values, slopes = _near(op, sigmas, radii)
    values, slopes = np.hstack([values, _PARITIES * values]), np.hstack([slopes, -_PARITIES * slopes])
    levels, close = np.append(sigmas, -sigmas), 1e-4 * np.tile(radii, 2)
    gaps, small = levels[:, None] - levels, np.abs(levels) < close
    meet = np.abs(gaps) < np.maximum(close[:, None], close)
    secants = (values[:, :, None] - values[:, None]) / np.where(meet, 1, gaps)
    ratios = np.where(small, slopes * (3 - _PARITIES) / 4, values / np.where(small, 1, levels))
    return _Functions(values, ratios, np.where(meet, (slopes[:, :, None] + slopes[:, None]) / 2, secants))


class _Vectors(NamedTuple):
    """Columns on one side of A: their coordinates in H's eigenvectors (w, ±v), and what those leave of them."""

    side: int
    inside: np.ndarray
    outside: np.ndarray

    @classmethod
    def of(cls, number: int, side: Side, state: np.ndarray, axes: Axes) -> "_Vectors":
        rows = side.rows(state, axes)
        inside = side.vectors.conj().T @ rows
        return cls(number, np.vstack([inside, inside if number else -inside]), rows - side.vectors @ inside)

    @property
    def coordinates(self) -> np.ndarray:
        return self.inside[: len(self.inside) // 2]


def _block_cotangent(
    functions: _Functions, arguments: Sequence[_Vectors], cotangents: Sequence[_Vectors], left: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """P and Q, with P·V† + W·Q† the cotangent of A = W·Σ·V†."""
    rank = left.shape[1]
    core = np.zeros((2 * rank, 2 * rank), dtype=complex)
    rests = [np.zeros((len(part.outside), 2 * rank), dtype=complex) for part in arguments]
    for (g, x), ratio, differences in zip(itertools.product(cotangents, arguments), *functions[1:], strict=True):
        core += (g.inside @ x.inside.conj().T) * differences.conj() / 4
        rests[x.side] += x.outside @ g.inside.conj().T * ratio / 2
        rests[g.side] += g.outside @ x.inside.conj().T * ratio.conj() / 2
    core += core.conj().T
    outputs = left @ (core[:rank] + core[rank:]) + rests[1]
    return outputs[:, :rank] - outputs[:, rank:], rests[0][:, :rank] + rests[0][:, rank:]


def _pull_block(encoding: BlockEncoding, start: Side, end: Side, slopes: Slopes) -> None:
    """Add the gradient of Re Σⱼ ⟨end's column j|U|start's column j⟩."""
    axes = {wire: axis for axis, wire in enumerate(encoding.wires, start=1)}
    step = max(1, _LARGEST_BATCH >> len(encoding.wires))
    for first in range(0, start.vectors.shape[1], step):
        chosen = np.eye(start.vectors.shape[1])[:, first : first + step]
        pair = np.zeros((2, *[2] * len(encoding.wires), chosen.shape[1]), dtype=complex)
        start.add(chosen, pair[:1], axes)
        end.add(chosen, pair[1:], axes)
        evolve(encoding, pair[:1], axes)
        pull(encoding, pair, axes, slopes)


@pull_rule
def _isometry(op: PolarIsometry, pair: np.ndarray, axes: Axes, slopes: Slopes) -> None:
    if has_two_queries(op, pair[0]):
        evolve(op.adjoint(), pair[:1], axes)
        _pull_isometry(op, pair, axes, slopes)
    else:
        pull_parts(op, pair, axes, slopes)


def pull_cotangent(op: Composite, pair: np.ndarray, axes: Axes, slopes: Slopes) -> None:
    """``pull``, for a pair whose state is already the one before ``op``."""
    if isinstance(op, PolarIsometry) and has_two_queries(op, pair[0]):
        _pull_isometry(op, pair, axes, slopes)
    else:
        evolve(op, pair[:1], axes)
        pull(op, pair, axes, slopes)


def _pull_isometry(op: PolarIsometry, pair: np.ndarray, axes: Axes, slopes: Slopes) -> None:
    (encoding, start, end), functions = sides(op), _functions(op)
    rank = start.vectors.shape[1]

    def half(state: np.ndarray, sign: int) -> np.ndarray:
        return restricted(state, axes, op.wires[-1:], [sign])

    # Each of the two queries gets a pair: the one that finds y, and the one that is applied.
    applied = pair / np.sqrt(2)
    sum_and_difference(half(applied, 0), half(applied, 1))
    probe = np.concatenate([applied[:1], np.zeros_like(applied[1:])])
    evolve(encoding, probe[:1], axes)
    branches = [(start, end, functions), (start.negated(), end.negated(), functions.negated())]
    seen = []
    for sign, (entry, exit_, own) in enumerate(branches):
        state, cotangent = half(applied[:1], sign), half(applied[1:], sign)
        a, y = _Vectors.of(0, entry, state, axes), _Vectors.of(1, exit_, half(probe[:1], sign), axes)
        first, second = own.values[:2, :rank, None]
        entry.turn(state, axes)
        entry.add(first * a.coordinates + second * y.coordinates, state, axes)
        exit_.negated().turn(cotangent, axes)
        seen.append((a, y, _Vectors.of(1, exit_, cotangent, axes)))
    evolve(encoding, applied[:1], axes)
    pull(encoding, applied, axes, slopes)

    shares = []
    for sign, ((entry, exit_, own), (a, y, after)) in enumerate(zip(branches, seen, strict=True)):
        cotangent = half(applied[1:], sign)
        before = _Vectors.of(0, entry, cotangent, axes)
        first, second, third, fourth = own.values[:, :rank, None].conj()
        entry.negated().turn(cotangent, axes)
        entry.add(first * before.coordinates + third * after.coordinates, cotangent, axes)
        exit_.add(second * before.coordinates + fourth * after.coordinates, half(probe[1:], sign), axes)
        shares.append(_block_cotangent(own, (a, y), (before, after), end.vectors))
    pull(encoding, probe, axes, slopes)
    pair[1:] = (applied[1:] + probe[1:]) / np.sqrt(2)
    sum_and_difference(half(pair[1:], 0), half(pair[1:], 1))

    kets, bras = (first + second for first, second in zip(*shares, strict=True))
    if rank == len(end.vectors):  # W is unitary, as for most measurements, so half of the columns do
        columns, images = bras + start.vectors @ (kets.conj().T @ end.vectors), end.vectors
    else:
        columns, images = np.hstack([start.vectors, bras]), np.hstack([kets, end.vectors])
    _pull_block(encoding, start._replace(vectors=columns), end._replace(vectors=images), slopes)
