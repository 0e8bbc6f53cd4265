"""The polar isometry U of a tall matrix A, with derivatives of every mode and order.

The derivative of ``torch.linalg.svd`` divides by σᵢ² − σⱼ², and so is NaN at repeated singular values. Here the SVD
is a constant that only helps to solve one linear system, whose coefficients are smooth in A and U.
With Π = U†U, S = U†A, R = A − US and P = S + 2(1 − Π):

    XP − RY = (1 − UU†)·dA·Π,    YP + SY − R†X = dA†U − U†dA·Π,    dU = X + UY†.

Both that system and the map from dA to dU are their own adjoints, so each serves both modes.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.linalg.factors import entry_noise, noise_floor
from pl_polar.validation.tensors import Context, forward_mode_of

_DENSE_ENTRIES = 2**12
_NEAR_NOISE = 300


def _solution(left: Tensor, values: Tensor, right: Tensor, kept: Tensor, *sides: Tensor) -> tuple[Tensor, Tensor]:
    """X and Y. In the singular vectors' bases, the system is 2 × 2 for each entry."""
    p = torch.where(kept, values, 2)[..., None, :]
    s, r = (values * kept)[..., None], (values * ~kept)[..., None]
    determinant = (p - r) * (p + r) + p * s
    # It vanishes only where a cut parts equal values. The isometry has no derivative there; take 0.
    inverse = torch.where(determinant > 1e-13 * p * p, 1 / determinant, 0)
    columns = sides[0] @ right
    first, second = left.mH @ columns, right.mH @ sides[1] @ right
    x = left @ (((p + s) * first + r * second) * inverse) + (columns - left @ first) / torch.where(p > 0, p, math.inf)
    return x @ right.mH, right @ ((r * first + p * second) * inverse) @ right.mH


def _stacked(size: int, dims: Sequence[int | None], tensors: Sequence[Tensor]) -> list[Tensor]:
    """The tensors with ``vmap``'s axis first. Torch's generated rule fails under forward mode."""
    pairs = zip(tensors, dims, strict=True)
    return [tensor.expand(size, *tensor.shape) if dim is None else tensor.movedim(dim, 0) for tensor, dim in pairs]


class _Solve(torch.autograd.Function):
    """Its arguments are P, S, R, the two right-hand sides, and the SVD."""

    @staticmethod
    def vmap(info: Context, dims: Sequence[int | None], *tensors: Tensor) -> tuple[object, object]:
        return _Solve.apply(*_stacked(info.batch_size, dims, tensors)), (0, 0)

    @staticmethod
    def forward(*tensors: Tensor) -> tuple[Tensor, Tensor]:
        return _solution(*tensors[5:], *tensors[3:5])

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[Tensor, ...], output: tuple[Tensor, Tensor]) -> None:
        ctx.save_for_backward(*output, *inputs[:3], *inputs[5:])
        ctx.save_for_forward(*output, *inputs[:3], *inputs[5:])

    @staticmethod
    def backward(ctx: Context, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        x, y, p, s, r, *svd = ctx.saved_tensors
        gx, gy = _Solve.apply(p, s, r, *cotangents, *svd)
        return -x.mH @ gx - y.mH @ gy, -gy @ y.mH, gx @ y.mH + x @ gy.mH, gx, gy, *[None] * 4

    @staticmethod
    def jvp(ctx: Context, *tangents: Tensor) -> tuple[Tensor, Tensor]:
        dp, ds, dr, first, second = tangents[:5]
        with forward_mode_of(ctx) as (x, y, p, s, r, *svd):
            return _Solve.apply(p, s, r, first - x @ dp + dr @ y, second - y @ dp - ds @ y + dr.mH @ x, *svd)


def _derivative(change: Tensor, isometry: Tensor, matrix: Tensor, *svd: Tensor) -> Tensor:
    projector, positive = isometry.mH @ isometry, isometry.mH @ matrix
    padding = 2 * (torch.eye(matrix.shape[-1], device=matrix.device) - projector)
    inside = change @ projector
    turn = isometry.mH @ inside
    sides = inside - isometry @ turn, change.mH @ isometry - turn
    x, y = _Solve.apply(positive + padding, positive, matrix - isometry @ positive, *sides, *svd)
    return x + isometry @ y.mH


def _last_derivative(change: Tensor, left: Tensor, values: Tensor, right: Tensor, kept: Tensor) -> Tensor:
    """The system's solution in closed form, in half of the time. It cannot be differentiated again."""
    columns = change @ right
    inner = left.mH @ columns
    rows, is_kept = values[..., None], kept[..., None]
    sums, gaps = rows + rows.mT, (rows - rows.mT).abs()
    # Between a kept value and a dropped one, the Hermitian part turns the vectors too.
    is_across = (is_kept ^ is_kept.mT) & (gaps > 1e-13 * sums)
    skew = torch.where((is_kept & is_kept.mT & (sums > 0)) | is_across, sums * (1 + is_across), math.inf)
    turn = (inner - inner.mH) / skew + (inner + inner.mH) / torch.where(is_across, 2 * gaps, math.inf)
    inside = left @ turn
    if left.shape[-2] > left.shape[-1]:
        inside = inside + (columns - left @ inner) / torch.where(kept & (values > 0), values, math.inf)[..., None, :]
    return inside @ right.mH


class _Polar(torch.autograd.Function):
    @staticmethod
    def vmap(info: Context, dims: Sequence[int | None], *tensors: Tensor) -> tuple[object, object]:
        return _Polar.apply(*_stacked(info.batch_size, dims, tensors)), 0

    @staticmethod
    def forward(matrix: Tensor, left: Tensor, values: Tensor, right: Tensor, kept: Tensor) -> Tensor:
        return (left * kept[..., None, :]) @ right.mH

    @staticmethod
    def setup_context(ctx: Context, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(output, *inputs)
        ctx.save_for_forward(output, *inputs)

    @staticmethod
    def backward(ctx: Context, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        if not torch.is_grad_enabled() and torch.autograd.forward_ad._current_level < 0:
            return _last_derivative(cotangents[0], *ctx.saved_tensors[2:]), *[None] * 4
        return _derivative(cotangents[0], *ctx.saved_tensors), *[None] * 4

    @staticmethod
    def jvp(ctx: Context, *tangents: Tensor) -> Tensor:
        with forward_mode_of(ctx) as saved:
            return _derivative(tangents[0], *saved)


class Cut(NamedTuple):
    """Which singular values to keep: ``rank`` of them, or else those above ``cutoff`` and above the noise."""

    rounding: float = DOUBLE_ROUNDING
    rank: int | None = None
    cutoff: float = 0
    planned_rank: Callable[[], int] | None = None
    """The rank that a plan finds from the data. It is slow, so it is asked for only if a value is near the noise."""


def _kept(matrix: Tensor, left: Tensor, values: Tensor, right: Tensor, cut: Cut) -> Tensor:
    """Which singular values to keep. With no plan, it decides as ``is_significant`` does, but with no branch."""

    def leading(rank: int) -> Tensor:
        return (torch.arange(values.shape[-1], device=values.device) < rank).expand_as(values)

    if cut.rank is not None and cut.planned_rank is None:
        return leading(cut.rank)
    scale, size = values.norm(dim=-1, keepdim=True), matrix.shape[-2]
    significant = values > scale * noise_floor(DOUBLE_ROUNDING, size)
    if cut.planned_rank is not None:
        if (significant & (values < scale * (_NEAR_NOISE * cut.rounding))).any():
            return leading(cut.planned_rank())
        return significant if cut.rank is None else significant & leading(cut.rank)
    if cut.rounding > DOUBLE_ROUNDING:
        weights = (left.abs() * (matrix.abs() @ right.abs())).sum(dim=-2)
        significant &= values > torch.minimum(
            scale * noise_floor(cut.rounding, size), entry_noise(cut.rounding) * weights
        )
        return significant.flip(-1).cumsum(-1).flip(-1) > 0
    return significant


def isometry_of(matrix: Tensor, cut: Cut) -> Tensor:
    """Of each matrix of a batch in double precision."""
    if matrix.shape[-2] < matrix.shape[-1]:
        return isometry_of(matrix.mT, cut).mT
    largest = matrix.detach().abs().amax(dim=(-2, -1), keepdim=True)
    largest, root = torch.where(largest > 0, largest, 1), math.sqrt(matrix.shape[-2] * matrix.shape[-1])
    matrix = matrix / largest / root  # so that σ ≤ 1
    left, values, right_h = torch.linalg.svd(matrix.detach(), full_matrices=False)
    kept = _kept(matrix.detach(), left, values, right_h.mH, cut)
    if cut.cutoff:
        kept = kept & (values > cut.cutoff / largest[..., 0] / root)
    return _Polar.apply(matrix, left, values, right_h.mH, kept)


def _reduced(rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """With the rows as columns: a basis of their span, their coordinates, and a rest that is 0 but may not stay so."""
    basis = isometry_of(rows.mT, Cut())
    coordinates = basis.mH @ rows.mT
    return basis, coordinates, rows.mT - basis @ coordinates


def procrustes_times(inputs: Tensor, outputs: Tensor, rows: Tensor, cut: Cut) -> Tensor:
    """The isometry of Σ |outₖ⟩⟨inₖ| times each row. No array is much larger than the data."""
    sizes = inputs.shape[1], outputs.shape[1]
    if min(sizes) <= len(inputs) or math.prod(sizes) <= _DENSE_ENTRIES:
        return rows @ isometry_of(outputs.mT @ inputs.conj(), cut).mT
    (start, bras, bra_rest), (end, kets, ket_rest) = _reduced(inputs), _reduced(outputs)
    core, x = kets @ bras.mH, start.mH @ rows.mT
    isometry = isometry_of(core, cut)
    # Dependent states can gain a direction, which the bases do not follow. These terms add it, to first order.
    idle = (torch.eye(len(core), device=core.device) - isometry.mH @ isometry) * core.detach().abs().amax()
    inverse = torch.linalg.solve(isometry.mH @ core + idle, isometry.mH)
    y = isometry @ x
    return (end @ (y + isometry @ inverse @ kets @ (bra_rest.mH @ rows.mT)) + ket_rest @ (bras.mH @ inverse @ y)).mT
