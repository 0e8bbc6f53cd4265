"""The pretty-good measurement."""

import numpy as np

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.docstrings import documented
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.selection import read_options, with_encoding
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.guarding import guarded
from pl_polar.problems.ensemble import Ensemble, read_ensemble
from pl_polar.problems.measurement_plan import (
    MEASUREMENT_ENCODINGS,
    MeasurementPlan,
    combined_problem,
    measurement_problem,
)
from pl_polar.problems.planning import make_plan
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.labels import Labels
from pl_polar.validation.options import read_positive


def pgm_problem(ensemble: Ensemble, power: float = 1) -> Problem:
    """The problem for the PGM of an ensemble that is already checked."""
    if ensemble.classes is not None and power != 1:  # the power of a mixture is that of its eigenvalues
        mixtures = ensemble.eigenstates("power=")
        states = np.repeat(np.arange(len(mixtures)), [len(shares) for shares, _ in mixtures])
        shares, rows = (np.concatenate(side) for side in zip(*mixtures, strict=True))
        weights = shares * ensemble.priors[states]
        rows = (weights / weights.max())[:, None] ** (power / 2) * rows
        return combined_problem(ensemble.parts, rows, states, len(mixtures))
    weights = (ensemble.weights / ensemble.weights.max()) ** power
    return measurement_problem(ensemble.parts, weights, ensemble.state_of_part, len(ensemble.priors))


def ensemble_pgm(ensemble: Ensemble, power: float, options: Options) -> MeasurementPlan:
    return make_plan(MeasurementPlan, pgm_problem(ensemble, power), options, _ensemble=ensemble)


@documented
@guarded
def pgm(
    states: StatesLike,
    priors: ArrayLike | None = None,
    *,
    power: float = 1,
    normalize: bool = False,
    eps: float = 1e-6,
    sigma_min: float | None = None,
    encoding: str = "direct",
    solver: str = "nlft",
    wire_order: WiresLike = None,
    method: str = "qsvt",
    coupling: CouplingLike = None,
    cutoff: float | None = None,
    rank: int | None = None,
    overlap: ArrayLike | None = None,
    overlap_error: float = 0,
    labels: Labels | None = None,
) -> MeasurementPlan:
    r"""Plan the pretty-good measurement (PGM), which guesses which of several known states came in.

    For states :math:`\phi_k` with priors :math:`p_k`, the circuit applies the polar isometry of the matrix

    .. math:: A = \sum_k \sqrt{p_k} \, |k\rangle\langle\phi_k|

    and then reads k. This is Algorithm 2 of arXiv:2106.07634. If the best possible measurement guesses right with the
    probability P, the PGM does so with at least P².

    Args:
        {{states}}
        {{priors}}
        power: Each state ρ with the prior p is weighted as (pρ)^power. The value 2 gives Holevo's measurement.
        {{normalize}}
        {{eps__measurement}}
        {{sigma_min}}
        {{encoding__measurement}}
        {{solver}}
        {{wire_order}}
        {{method}}
        {{coupling}}
        {{cutoff}}
        {{rank}}
        {{overlap}}
        {{overlap_error}}
        {{labels}}

    Returns:
        The :class:`MeasurementPlan`, whose outcome k is the guess that state k came in.

    Raises:
        ValueError: If the states or the priors are not normalised, or if an option is out of range or does not suit the
            method.
        TooLargeError: If the circuit, or the simulation that planning needs, is past a limit. The message names a
            remedy.

    >>> print(round(plp.pgm([[1, 0], [0.6, 0.8]]).guess_probability, 6))
    0.9
    """
    options = read_options(eps, sigma_min, solver, method, coupling, cutoff, rank)
    options = with_encoding(options, encoding, MEASUREMENT_ENCODINGS)
    power = read_positive("power", power)
    ensemble = read_ensemble(states, priors, normalize, wire_order, overlap, overlap_error, options)
    return ensemble_pgm(ensemble.by_class(labels, options), power, options)
