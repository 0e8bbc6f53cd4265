"""The recovery with the best entanglement fidelity."""

from dataclasses import dataclass, field, replace
from typing import Self

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.display import warn
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import DOUBLE_ROUNDING, dagger
from pl_polar.linalg.factors import Factors, kept_count
from pl_polar.linalg.kraus import stacked
from pl_polar.methods.options import SHORTEST
from pl_polar.methods.selection import read_options
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.plans.guarding import guarded
from pl_polar.problems.channel_plan import ChannelPlan, channel_plan
from pl_polar.problems.given_channels import ChannelLike, read_channel
from pl_polar.solvers.recovery import best_recovery
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.limits import MAX_RECOVERY_SIZE, TooLargeError
from pl_polar.validation.options import read_count, read_positive


@dataclass(frozen=True, eq=False, repr=False)
class OptimalRecoveryPlan(ChannelPlan):
    """A recovery plan that says how near the optimum it is.

    >>> plan = plp.optimal_recovery(qml.AmplitudeDamping(0.1, wires=0))
    >>> plan.converged, plan.optimality_gap < 1e-7
    (True, True)
    """

    optimality_gap: float
    """A proven bound on how far the best possible ``score`` is above this plan's score."""
    converged: bool
    """Whether ``optimality_gap`` reached the tolerance."""
    iterations: int
    """How many steps the classical optimisation took."""
    _tol: float = field(kw_only=True)
    _bound: float = field(kw_only=True)

    def _refreshed(self, parent: Self) -> Self:
        gap = max(0.0, self._bound - self.score)
        return replace(self, optimality_gap=gap, converged=gap <= self._tol)

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"optimality_gap": self.optimality_gap, "converged": self.converged}


@documented
@guarded
def optimal_recovery(
    noise: ChannelLike,
    code: ArrayLike | None = None,
    *,
    eps: float = 1e-6,
    tol: float = 1e-7,
    max_iterations: int = 10_000,
    method: str = SHORTEST,
    coupling: CouplingLike = None,
    wire_order: WiresLike = None,
) -> OptimalRecoveryPlan:
    """Plan the best decoder for a code and its noise.

    A classical iteration starts from the map of :func:`petz_recovery`, and each of its steps is one more polar
    decomposition. An input that the noisy code cannot produce is inconclusive. :meth:`~Plan.shorten` finds the best
    decoder of a few CNOTs.

    Args:
        {{noise}}
        {{code}}
        {{eps}}
        tol: The iteration stops when the best possible score is provably within this of the plan's score.
        max_iterations: The iteration stops after this many steps in any case, with a warning.
        {{method__shortest}}
        {{coupling}}
        {{wire_order__channel}}

    Returns:
        The plan. Its ``score`` is the entanglement fidelity, as for :func:`petz_recovery` with no ``prior``, and its
        ``optimality_gap`` bounds how much higher the score could be.

    Raises:
        ValueError: If the noise is no channel, or if the codewords are not orthonormal.
        TooLargeError: If the noise or the code is past a limit.

    >>> noise, code = [qml.BitFlip(0.1, wires=wire) for wire in range(3)], np.eye(8)[[0, 7]]
    >>> round(plp.optimal_recovery(noise, code).score, 4)
    0.972
    """
    options, given = read_options(eps, None, "nlft", method, coupling), read_channel("noise", noise, wire_order, code)
    tol, max_iterations = read_positive("tol", tol), read_count("max_iterations", max_iterations, least=0)
    wanted = dagger(given.kraus) / (levels := given.kraus.shape[2])
    factors = Factors.of_matrix(stacked(wanted))
    support = factors.right[:, : kept_count(factors.significant(DOUBLE_ROUNDING))]
    if (size := levels * support.shape[1]) > MAX_RECOVERY_SIZE:
        raise TooLargeError(
            f"code has {levels} logical states, and noise spreads them over {support.shape[1]} dimensions. The "
            f"product is "
            f"{size:,}; the limit is {MAX_RECOVERY_SIZE:,}. Pass fewer codewords, or use plp.petz_recovery."
        )
    found = best_recovery(wanted @ support, tol, max_iterations)
    if found.gap > tol:
        warn(
            f"optimal_recovery did not converge in max_iterations={max_iterations}: the optimum may be "
            f"{found.gap:.3g} higher, above tol={tol:g}. Pass a larger max_iterations, or a larger tol."
        )
    report = {"optimality_gap": found.gap, "converged": found.gap <= tol, "iterations": found.iterations}
    fields = {"_wanted": wanted, "_is_recovery": True, "_tol": tol, "_bound": found.bound} | report
    return channel_plan(OptimalRecoveryPlan, found.kraus @ dagger(support), None, given.wires, options, **fields)
