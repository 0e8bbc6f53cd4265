"""The circuit for a measurement that is given by its effects."""

import numpy as np

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import DOUBLE_ROUNDING, dagger
from pl_polar.linalg.tall_polar import tall_polar
from pl_polar.matrices.states import States
from pl_polar.methods.options import SHORTEST
from pl_polar.methods.selection import read_options, with_encoding
from pl_polar.plans.given_states import holds_circuits
from pl_polar.plans.guarding import guarded
from pl_polar.problems.measurement_plan import MEASUREMENT_ENCODINGS, MeasurementPlan, measurement_problem
from pl_polar.problems.planning import make_plan
from pl_polar.validation.arrays import ArrayLike, Numbers, read_numbers

_TYPED_ROUNDING = 3e-5  # how far effects that were typed to 6 digits can be from valid effects


def _read_effects(effects: ArrayLike) -> Numbers:
    if holds_circuits(effects):
        raise TypeError("effects holds operators, but must hold matrices. Pass qml.matrix of each, with a wire_order.")
    if isinstance(effects, list | tuple) and effects:
        items = [read_numbers(f"effects[{k}]", item) for k, item in enumerate(effects)]
    else:
        array = read_numbers("effects", effects)
        items = [array._replace(values=matrix) for matrix in np.atleast_1d(array.values)]
    for k, item in enumerate(items):
        if item.values.ndim != 2 or item.values.shape != (len(items[0].values),) * 2:
            raise ValueError(
                f"effects[{k}] has shape {item.values.shape}, but the effects must be square matrices of one size. "
                "Pass shape (outcomes, N, N). For a vector v, the effect is np.outer(v, v.conj())."
            )
    return Numbers(np.array([item.values for item in items]), max(item.rounding for item in items))


def _kraus_advice(matrices: np.ndarray, allowed: float) -> str:
    """The remedy for matrices that are no effects, but are the Kraus operators of a measurement."""
    if np.abs((dagger(matrices) @ matrices).sum(axis=0) - np.eye(matrices.shape[1])).max() > 4 * allowed:
        return ""
    return (
        "These matrices are Kraus operators M. Pass their effects M†M, as M.conj().T @ M. To keep the state after the "
        "measurement, pass the operators to plp.channel."
    )


def _defect(effects: np.ndarray, allowed: float) -> float:
    """How far the effects are from valid ones. More than ``allowed`` is refused."""
    skews, advice = np.abs(effects - dagger(effects)).max(axis=(1, 2)), _kraus_advice(effects, allowed)
    if skews.max() > allowed:
        raise ValueError(
            f"effects[{skews.argmax()}] must be Hermitian, but differs from its conjugate transpose by "
            f"{skews.max():.3g}. {advice or 'If that is noise, pass (E + E.conj().T) / 2.'}"
        )
    lowest = np.linalg.eigvalsh(effects)[:, 0]
    if lowest.min() < -allowed:
        lift = f"If that is rounding, add {-lowest.min():.3g} times the identity to it, and rescale the effects."
        raise ValueError(
            f"effects[{lowest.argmin()}] must be positive semidefinite, but has the eigenvalue {lowest.min():.3g}. "
            f"{advice or lift}"
        )
    if (largest := np.linalg.eigvalsh(effects.sum(axis=0))[-1]) > 1 + allowed:
        rescale = f"If that is rounding, divide every effect by {largest:.9g}. To tell states apart, use plp.pgm."
        raise ValueError(
            f"The effects must sum to at most the identity, but their sum has the eigenvalue {largest:.9g}. "
            f"{advice or rescale}"
        )
    return float(max(skews.max(), -lowest.min(), largest - 1, 0))


def _fewest_rows(given: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """Rows whose projectors add up to the effects and to their remainder, and the outcome of each row."""
    effects, allowed = given.values, max(_TYPED_ROUNDING, 4 * given.rounding)
    defect, (count, size) = _defect(effects, allowed), effects.shape[:2]
    matrices = np.concatenate([effects, [np.eye(size) - effects.sum(axis=0)]])
    values, vectors = np.linalg.eigh((matrices + dagger(matrices)) / 2)
    rows = (vectors * np.sqrt(np.abs(values))[:, None]).swapaxes(1, 2)
    # An eigenvalue as small as the rounding that the effects show would cost a reading, and stand for nothing.
    for noise in (3 * defect, defect, 0):
        kept = values > max(noise, 2 * given.rounding, 8 * size * DOUBLE_ROUNDING)
        if not noise or np.array_equal(kept, values > 2 * given.rounding):
            break
        valid = tall_polar((rows * kept[..., None]).reshape(-1, size)).reshape(rows.shape)[:count]
        if np.linalg.norm(valid.swapaxes(1, 2) @ valid.conj() - effects, 2, axis=(1, 2)).max() <= allowed:
            break
    return rows[kept], np.nonzero(kept)[0]


@documented
@guarded
def measurement(
    effects: ArrayLike, *, eps: float = 1e-6, method: str = SHORTEST, coupling: CouplingLike = None
) -> MeasurementPlan:
    """Plan the circuit for a measurement that you already have, as a POVM (positive operator-valued measure).

    A POVM is a list of positive matrices Eⱼ, called effects. For the input ρ, outcome j has the probability Tr(Eⱼρ).
    Whatever the effects leave of the identity is the inconclusive outcome, which comes last in a result. Call
    :meth:`~Plan.shorten` on the plan for the fewest CNOTs.

    Args:
        effects: The effects, as an array of shape ``(outcomes, N, N)`` or as a list of matrices. They may have any
            rank, and N need not be a power of 2. An effect of zero keeps its outcome's number. Effects that are invalid
            only by rounding, up to 3e-5 or the precision of their dtype, are moved to valid ones that near;
            :meth:`~MeasurementPlan.povm` returns the result.
        {{eps__measurement}}
        {{method__shortest}}
        {{coupling}}

    Returns:
        The plan. It has no ensemble of states, so its ``priors``, ``confusion()`` and ``guess_probability`` raise.

    Raises:
        ValueError: If an effect is not Hermitian or not positive, or if the effects sum to more than the identity.

    >>> plan = plp.measurement([np.diag([0.9, 0.6]), np.diag([0.1, 0.4])])
    >>> plan.run([0, 1]).probabilities.round(4)
    array([0.6, 0.4, 0. ])
    """
    options = with_encoding(read_options(eps, None, "nlft", method, coupling), None, MEASUREMENT_ENCODINGS)
    given = _read_effects(effects)
    # The rows' projectors add up to a projector, so the measurement is the pretty-good one of the rows.
    rows, outcomes = _fewest_rows(given)
    parts = States.of_rows(rows, DOUBLE_ROUNDING)
    problem = measurement_problem(parts, parts.norms**2, outcomes, len(given.values))
    return make_plan(MeasurementPlan, problem, options, _ensemble=None, _scores_fidelity=True)
