"""The measurement that never guesses wrong."""

import numpy as np

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.display.notices import warn
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import DOUBLE_ROUNDING, dagger
from pl_polar.linalg.factors import Factors, kept_count
from pl_polar.methods.options import SHORTEST
from pl_polar.methods.selection import read_options, with_encoding
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.guarding import guarded
from pl_polar.problems.ensemble import Ensemble, read_ensemble
from pl_polar.problems.measurement_plan import MEASUREMENT_ENCODINGS, combined_problem
from pl_polar.problems.optimal_measurement import OptimalMeasurementPlan
from pl_polar.problems.planning import make_plan
from pl_polar.solvers.unambiguous import best_strengths
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.options import read_positive

_REMEDY = "Use optimal_measurement with rewards=, and a constant last column that lets it abstain."


def _independent_span(ensemble: Ensemble) -> Factors:
    if not ensemble.is_pure:
        mixed = np.bincount(ensemble.state_of_part).argmax()
        raise ValueError(f"states[{mixed}] is mixed, but unambiguous_measurement needs pure states. {_REMEDY}")
    rows = ensemble.parts.overlap_rows("unambiguous_measurement")
    span = Factors.of_matrix(rows.T)
    if (rank := kept_count(span.significant(ensemble.parts.rounding))) < len(rows):
        spare = int(np.linalg.norm(span.right[::-1, :rank], axis=1).round(9).argmin())
        raise ValueError(
            f"states[{len(rows) - 1 - spare}] is a linear combination of the other states, which have rank {rank}, so "
            f"no outcome can prove that it came in. {_REMEDY}"
        )
    return span


@documented
@guarded
def unambiguous_measurement(
    states: StatesLike,
    priors: ArrayLike | None = None,
    *,
    normalize: bool = False,
    eps: float = 1e-6,
    wire_order: WiresLike = None,
    tol: float = 1e-8,
    method: str = SHORTEST,
    coupling: CouplingLike = None,
) -> OptimalMeasurementPlan:
    """Plan the measurement that never names a wrong state, and is inconclusive as seldom as possible.

    After :meth:`~Plan.shorten` with a limit, the measurement may guess wrong. Its ``confusion()`` shows how often.

    Args:
        states: Linearly independent pure states: one state per row, or a list of circuits that each prepare a state
            from all wires 0, or a broadcast circuit. Circuits are simulated, and read as constants.
        {{priors}}
        {{normalize}}
        {{eps__measurement}}
        {{wire_order}}
        tol: The search stops when the best possible guess probability is provably within this of the plan's.
        {{method__shortest}}
        {{coupling}}

    Returns:
        The plan. Its ``guess_probability`` is the probability of a conclusive answer, and its ``optimality_gap`` bounds
        how much higher that probability could be.

    Raises:
        ValueError: If a state is mixed or is a combination of the other states. :func:`optimal_measurement` with
            ``rewards`` can abstain on such states.

    >>> plan = plp.unambiguous_measurement([[1, 0], [0.6, 0.8]])
    >>> plan.run([1, 0]).probabilities.round(4)
    array([0.4, 0. , 0.6])
    """
    options = with_encoding(read_options(eps, None, "nlft", method, coupling), None, MEASUREMENT_ENCODINGS)
    tol, ensemble = read_positive("tol", tol), read_ensemble(states, priors, normalize, wire_order)
    span, count = _independent_span(ensemble), len(ensemble.priors)
    duals = dagger(span.right) / span.values[:, None]
    lengths = np.linalg.norm(duals, axis=0)
    directions, values = duals / lengths, ensemble.priors / lengths**2
    # Effects are found more exactly than was asked, so that those which should vanish can be told from the others.
    strengths, bound, steps = best_strengths(directions, values, min(tol / 10, 1e-10) * values.max())
    strengths = np.where(strengths > tol / 2, strengths, 0)
    shares, bases = np.linalg.eigh((directions * strengths) @ dagger(directions))
    left_over = 1 - shares / shares[-1]
    columns = np.hstack([directions * np.sqrt(strengths / shares[-1]), bases * np.sqrt(np.abs(left_over))])
    kept = np.append(strengths > 0, left_over > tol / 2)
    outcomes = np.minimum(np.arange(2 * count), count)[kept]
    problem = combined_problem(ensemble.parts, (span.left @ columns[:, kept]).T, outcomes, count, DOUBLE_ROUNDING)
    fields = {"_ensemble": ensemble, "_scores_fidelity": True, "_tol": tol, "iterations": steps}
    plan = make_plan(OptimalMeasurementPlan, problem, options, optimality_gap=0.0, converged=True, **fields)
    if not (plan := plan._certified(bound)).converged:
        warn(
            f"The best guess probability may be {plan.optimality_gap:.3g} higher, above tol={tol:g}. Pass a larger tol."
        )
    return plan
