"""The ideal pretty-good measurement as differentiable functions."""

from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from pl_polar.docstrings import documented
from pl_polar.nn.circuits import Circuits
from pl_polar.nn.isometry import Cut, isometry_of
from pl_polar.nn.tensors import (
    anywhere,
    as_complex128,
    as_tensor,
    home_of,
    is_hidden,
    place_of,
    squared,
    unit_rows,
    with_precision,
)
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.gates.circuit import SIMULATION_ROUNDING
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.given_states import holds_circuits
from pl_polar.validation.arrays import ArrayLike, Numbers, as_rows, read_numbers, read_weights
from pl_polar.validation.ensembles import positive_spectrum
from pl_polar.validation.options import read_positive
from pl_polar.validation.tensors import detached, rounding_of_dtype

_ROOTS = 8  # they bring any eigenvalue above 1e-30 to within a quarter of 1
_LOG_TERMS = 26
_OVERLAP_ROUNDING = 1e-13  # of an eigenvalue of the matrix of overlaps, relative to the largest


class _Given(NamedTuple):
    """Unit rows or density matrices, in double precision, and the dtype that they came in."""

    states: Tensor
    dtype: torch.dtype
    rounding: float
    batched: bool = True


def _density_matrices(name: str, given: Tensor, place: torch.device) -> Tensor:
    if not is_hidden(given) and len(given):
        for k, matrix in enumerate(given):
            # Finite differences and optimisers leave the cone a little.
            values = read_numbers(name, matrix)
            positive_spectrum(f"{name}[{k}]", Numbers(values.values, max(values.rounding, 1e-5)))
    wide = as_complex128(given, place)
    matrices = (wide + wide.mH) / 2
    traces = matrices.diagonal(dim1=1, dim2=2).sum(dim=1).real
    if anywhere(traces <= 0):
        raise ValueError(f"{name} holds a matrix that is all zeros, which is no state. Remove it.")
    return matrices / traces[:, None, None]


def _read(circuits: Circuits, **sides: StatesLike) -> tuple[list[_Given], torch.device]:
    """The sides in one place, and where the result belongs."""
    names = [name for name, value in sides.items() if holds_circuits(value)]
    simulated, found = dict(zip(names, circuits.vectors(), strict=True)), []
    tensors = {name: simulated[name].rows if name in names else as_tensor(name, sides[name]) for name in sides}
    place = place_of(*tensors.values())
    for name, given in tensors.items():
        if name in simulated:
            found.append(_Given(given.to(place), simulated[name].dtype, SIMULATION_ROUNDING))
            continue
        mixed = given.ndim == 3 and given.shape[2] > 1
        states = _density_matrices(name, given, place) if mixed else unit_rows(name, as_rows(name, given), place)
        found.append(_Given(states, given.dtype, rounding_of_dtype(given), given.ndim > 1))
    if not len(found[0].states):
        raise ValueError("states is empty. Pass at least one state.")
    return found, home_of(*tensors.values())


def _read_priors(priors: ArrayLike | None, states: Tensor) -> Tensor:
    if priors is None:
        return torch.full((len(states),), 1 / len(states), dtype=torch.float64, device=states.device)
    given = as_tensor("priors", priors)
    if not is_hidden(given):
        total = read_weights("priors", detached(given), len(states)).values.sum()
        if abs(total - 1) > max(1e-4, 4 * rounding_of_dtype(given)):
            raise ValueError(f"priors must sum to 1, but sum to {total:.12g}. Divide them by their sum.")
    weights = as_complex128(given, states.device).real.flatten()
    return weights / weights.sum()


def _powers(priors: Tensor, exponent: float) -> Tensor:
    """A prior of 0 stays out of the gradient, which would be infinite."""
    return torch.where(priors > 0, torch.where(priors > 0, priors, 1) ** exponent, 0)


def _root(matrices: Tensor) -> Tensor:
    """Of positive definite matrices. Their Cholesky factor is that root times its own isometry."""
    factor = torch.linalg.cholesky(matrices)
    return factor @ isometry_of(factor, Cut(rank=matrices.shape[-1])).mH


def _filled(matrices: Tensor, cut: Cut) -> tuple[Tensor, Tensor]:
    """Positive matrices with 1 on their null spaces, and the projectors on their ranges."""
    sign = isometry_of(matrices, cut)
    projector = sign.mH @ sign
    return sign.mH @ matrices + (torch.eye(matrices.shape[-1], device=matrices.device) - projector), projector


def _matrix_power(matrices: Tensor, power: float, rounding: float) -> Tensor:
    """By roots and a series, since ``eigh`` has no derivative at repeated eigenvalues."""
    if power == int(power):
        return torch.linalg.matrix_power(matrices, int(power))
    root, projector = _filled(matrices, Cut(rounding))
    for _ in range(_ROOTS):
        root = _root(root)
    step = torch.eye(matrices.shape[-1], device=matrices.device) - root
    logarithm = torch.zeros_like(step)
    for k in range(_LOG_TERMS, 0, -1):
        logarithm = step @ logarithm - step / k
    return torch.linalg.matrix_exp(logarithm * power * 2**_ROOTS) @ projector


def _bras(given: _Given, priors: Tensor, power: float) -> Tensor:
    return isometry_of(_powers(priors, power / 2)[:, None] * given.states.conj(), Cut(given.rounding))


def _elements(given: _Given, priors: Tensor, power: float) -> Tensor:
    weights = priors if power == 1 else _powers(priors, power)
    weighted = weights[:, None, None] * _matrix_power(given.states, power, given.rounding)
    scale = weighted.detach().abs().amax()
    total, projector = _filled(weighted.sum(dim=0) / scale, Cut(given.rounding))
    inverse = torch.linalg.solve(_root(total), projector)
    return inverse @ (weighted / scale) @ inverse.mH


def mixing_of(gram: Tensor, roots: Tensor, cut: Cut) -> Tensor:
    """The matrix that turns an input's overlaps with the states into the pretty-good measurement's amplitudes.

    It is S^(−1/2) times the roots of the states' weights, where S holds the overlaps of the weighted states.
    """
    weighted = roots[:, None] * (gram + gram.mH) / 2 * roots
    values = torch.linalg.eigvalsh(weighted.detach())
    kept = int((values > max(cut.cutoff**2, _OVERLAP_ROUNDING * float(values[-1]))).sum())
    if not kept:
        raise ValueError(f"cutoff or sigma_min is {cut.cutoff:g}, above every singular value. Pass a smaller one.")
    total, projector = _filled(weighted / values[-1], Cut(rank=min(kept, cut.rank or kept)))
    return torch.linalg.solve(_root(total), projector) * (roots / values[-1].sqrt())


def _wide_mixing(gram: Tensor, priors: ArrayLike | None, power: float) -> tuple[Tensor, Tensor]:
    if not len(gram):
        raise ValueError("states is empty. Pass at least one state.")
    weights = _read_priors(priors, gram)
    return weights, mixing_of(gram, _powers(weights, read_positive("power", power) / 2), Cut())


def _like(result: Tensor, *given: _Given) -> Tensor:
    return with_precision(result, reduce(torch.promote_types, [each.dtype for each in given]))


@documented
def pgm(
    states: StatesLike,
    x: StatesLike,
    priors: ArrayLike | None = None,
    power: float = 1,
    *,
    wire_order: WiresLike = None,
) -> Tensor:
    """The ideal pretty-good measurement's probability of each of the r guesses, for each of B inputs.

    No polar circuit runs. It is differentiable, at fixed rank, in the states, the inputs and the priors. The
    inconclusive outcome is left out, so a row may sum to less than 1.

    Args:
        states: One state per row, density matrices of shape ``(r, N, N)``, or circuits in any form that
            :func:`pl_polar.pgm` takes. Rows are divided by their norms, and matrices by their traces.
        x: The inputs, in any of the forms that ``states`` may have.
        priors: The probability of each state. By default, the states are equally likely.
        power: The measurement weights each state by its prior to this power. The power 1 gives the pretty-good
            measurement, and 2 gives Holevo's measurement.
        {{wire_order}}

    Returns:
        The probabilities, in shape ``(B, r)``. For a single input vector the shape is ``(r,)``.

    Raises:
        ValueError: If the shapes do not agree, or if a prior is negative.

    >>> plp.nn.pgm(torch.tensor([[1, 0], [0.6, 0.8]]), torch.eye(2)).round(decimals=4)
    tensor([[0.9000, 0.1000],
            [0.1000, 0.9000]])
    """
    if len((circuits := Circuits.among(wire_order, states=states, x=x)).sizes) == 2 and circuits.is_wide:
        found = circuits.overlaps()
        mixing = _wide_mixing(found.between(0, 0), priors, power)[1]
        return with_precision(squared(mixing @ found.between(0, 1)).T, reduce(torch.promote_types, circuits.dtypes))
    (given, inputs), home = _read(circuits, states=states, x=x)
    size, weights, power = given.states.shape[1], _read_priors(priors, given.states), read_positive("power", power)
    if inputs.states.shape[1] != size:
        raise ValueError(f"x must have the states' dimension, {size}, but has {inputs.states.shape[1]}. Match them.")
    if given.states.ndim == 3:
        elements = _elements(given, weights, power)
        if inputs.states.ndim == 3:
            result = torch.einsum("kij,bji->bk", elements, inputs.states).real
        else:
            result = (inputs.states.conj() @ elements * inputs.states).sum(dim=2).real.T
    elif inputs.states.ndim == 3:
        bras = _bras(given, weights, power)
        result = (bras @ inputs.states * bras.conj()).sum(dim=2).real
    else:
        result = squared(inputs.states @ _bras(given, weights, power).T)
    return _like(result if inputs.batched else result[0], given, inputs).to(home)


@documented
def guess_probability(
    states: StatesLike, priors: ArrayLike | None = None, power: float = 1, *, wire_order: WiresLike = None
) -> Tensor:
    """How often the ideal pretty-good measurement guesses right, as a scalar to maximise.

    Args:
        states: One state per row, density matrices of shape ``(r, N, N)``, or circuits in any form that
            :func:`pl_polar.pgm` takes. Rows are divided by their norms, and matrices by their traces.
        priors: The probability of each state. By default, the states are equally likely.
        power: The measurement weights each state by its prior to this power. The power 1 gives the pretty-good
            measurement, and 2 gives Holevo's measurement.
        {{wire_order}}

    Returns:
        A tensor with no axes, which is differentiable in the states and in the priors.

    Raises:
        ValueError: If the shapes do not agree, or if a prior is negative.

    >>> angle = torch.tensor(np.pi / 3, requires_grad=True)
    >>> plp.nn.guess_probability([qml.Identity(0), qml.RY(angle, 0)]).backward()
    >>> round(angle.grad.item(), 4)
    0.2165
    """
    if (circuits := Circuits.among(wire_order, states=states)).sizes and circuits.is_wide:
        weights, mixing = _wide_mixing(gram := circuits.overlaps().between(0, 0), priors, power)
        return with_precision(weights @ squared((mixing * gram.T).sum(dim=1)), circuits.dtypes[0])
    (given,), home = _read(circuits, states=states)
    weights, power = _read_priors(priors, given.states), read_positive("power", power)
    if given.states.ndim == 3:
        hits = (_elements(given, weights, power) * given.states.mT).sum(dim=(1, 2)).real
    else:
        hits = squared((_bras(given, weights, power) * given.states).sum(dim=1))
    return _like(weights @ hits, given).to(home)
