"""Running every method on one problem, and comparing their costs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from pl_polar.baselines.dme import DMEPlan, dme_procrustes
from pl_polar.baselines.petz import petz_pgm
from pl_polar.baselines.qpe import qpe_polar
from pl_polar.display import Tabular, TextTable
from pl_polar.docstrings import documented
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.circuit_plan import CircuitPlan
from pl_polar.problems.ensemble import read_ensemble
from pl_polar.problems.pgm import pgm
from pl_polar.problems.procrustes import procrustes
from pl_polar.simulation.spectra import block_factors
from pl_polar.storage import Stored
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.limits import TooLargeError
from pl_polar.validation.options import MIN_EPS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Runnable: TypeAlias = CircuitPlan | DMEPlan


@dataclass(frozen=True)
class Method(Stored):
    """One row of a comparison. ``error`` is ``None`` if the circuit is too large to simulate."""

    qubits: int
    state_preparations: int
    cnots: int
    error: float | None
    formula: str
    formula_value: float | None


@dataclass(frozen=True, repr=False)
class Comparison(Stored, Tabular):
    """The measured cost and error of each method, beside the paper's formula for its cost.

    >>> comparison = plp.baselines.compare_pgm([[1, 0], [0.6, 0.8]], eps=0.1)
    >>> list(comparison.rows)
    ['qsvt', 'qsvt, swap', 'qpe', 'qpe, uniform', 'dme', 'petz']
    """

    rows: dict[str, Method]
    eps: float
    note: str

    def _table(self) -> TextTable:
        header = ("method", "qubits", "preparations", "CNOTs", "error", "paper's cost", "its value")
        return TextTable(header, [(name, *vars(row).values()) for name, row in self.rows.items()], [self.note])

    @documented
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each method's cost, as :func:`pl_polar.plot.costs` does.

        Args:
            {{ax}}

        Returns:
            The axes.
        """
        from pl_polar import plot  # matplotlib is slow to load

        return plot.costs(self, ax=ax)


def _method(
    plan: _Runnable, error_of: Callable[[_Runnable], float], formula: str = "-", value: float | None = None
) -> Method:
    cost = plan.resources()
    try:
        error: float | None = error_of(plan)
    except TooLargeError:
        error = None
    return Method(cost.qubits, cost.state_preparations, cost.cnots, error, formula, value)


def _note(measure: str, eps: float, count: int, kappa: float) -> str:
    return (
        f"ε = {eps:g}, r = {count}, κ = {kappa:.3g}. The error is the worst {measure}; - means too large to simulate. "
        "The paper's costs omit constants and logarithms."
    )


@documented
def compare_pgm(states: StatesLike, priors: ArrayLike | None = None, *, eps: float = 0.1) -> Comparison:
    """Plan and run the PGM of pure states by QSVT, phase estimation, DME and the Petz map.

    Args:
        states: One pure state per row, or a list of circuits that each prepare a state.
        {{priors}}
        eps: The error that each method is asked to meet.

    Returns:
        A :class:`Comparison`, with one row of costs and of the measured error per method.

    Raises:
        ValueError: If the states are not valid, or if ``eps`` is out of range.

    >>> rows = plp.baselines.compare_pgm([[1, 0], [0.6, 0.8]], eps=0.1).rows
    >>> all(row.error <= 0.1 for row in rows.values())
    True
    """
    petz, plan = petz_pgm(states, priors, eps=eps), pgm(states, priors, eps=eps)
    count, kappa, digits, half = (
        len(plan.priors),
        1 / plan.sigma_min,
        math.log(1 / eps),
        max(eps / 2, MIN_EPS),
    )
    every_row = read_ensemble(states, priors, False, None).parts.overlap_rows("compare_pgm")
    rows = every_row[plan.priors > 0]
    ideal = plan.exact(rows).probabilities

    def variation(method: _Runnable) -> float:
        return float(np.abs(method.run(rows).probabilities - ideal).sum(axis=1).max() / 2)

    def variation_on_success(method: _Runnable) -> float:
        found = np.diagonal(method.run(rows).density_matrix, axis1=1, axis2=2).real
        return float(np.abs(found - ideal[:, :-1]).sum(axis=1).max() / 2)

    dme = dme_procrustes(every_row, np.eye(count), np.sqrt(plan.priors), eps=eps)
    swap = pgm(states, priors, eps=eps, encoding="swap")
    methods = {
        "qsvt": _method(plan, variation),
        "qsvt, swap": _method(swap, variation, "κ√r·ln(1/ε)", kappa * math.sqrt(count) * digits),
        "qpe": _method(qpe_polar(plan.encoding, eps=half), variation),
        "qpe, uniform": _method(qpe_polar(plan.encoding, eps=half, window="uniform"), variation),
        "dme": _method(dme, variation_on_success, "rκ²/ε³", count * kappa**2 / eps**3),
        "petz": _method(petz, variation, "κ³√r + κr√r", kappa * math.sqrt(count) * (kappa**2 + count)),
    }
    return Comparison(methods, eps, _note("total variation over the states", eps, count, kappa))


@documented
def compare_procrustes(inputs: StatesLike, outputs: StatesLike, *, eps: float = 0.1) -> Comparison:
    """Plan and run the Procrustes isometry by QSVT, phase estimation and DME.

    Args:
        {{inputs}}
        outputs: The wanted output for each input, as rows or as circuits.
        eps: The error that each method is asked to meet.

    Returns:
        A :class:`Comparison`, with one row of costs and of the measured error per method.

    Raises:
        ValueError: If the states are not valid, or if ``eps`` is out of range.

    >>> rows = plp.baselines.compare_procrustes([[1, 0], [0.6, 0.8]], np.eye(2), eps=0.1).rows
    >>> rows["qsvt"].state_preparations < rows["dme"].state_preparations
    True
    """
    plan, dme = procrustes(inputs, outputs, eps=eps), dme_procrustes(inputs, outputs, eps=eps)
    count, kappa = len(dme._circuit.shares), 1 / plan.sigma_min
    ends = block_factors(plan.encoding).right[:, [0, plan.rank - 1]].T
    probes = np.stack([ends[1], ends[0] + ends[1]])
    ideal = plan.exact(probes).density_matrix

    def distance(method: _Runnable) -> float:
        return float(np.abs(np.linalg.eigvalsh(method.run(probes).density_matrix - ideal)).sum(axis=1).max() / 2)

    methods = {
        "qsvt": _method(plan, distance, "κr·ln(1/ε)", kappa * plan.alpha * math.log(1 / eps)),
        "qpe": _method(qpe_polar(plan.encoding, eps=eps), distance),
        "qpe, uniform": _method(qpe_polar(plan.encoding, eps=eps, window="uniform"), distance),
        "dme": _method(dme, distance, "r²κ²/ε³", (plan.alpha * kappa) ** 2 / eps**3),
    }
    measure = "trace distance on success, over the weakest singular vector and its sum with the strongest"
    return Comparison(methods, eps, _note(measure, eps, count, kappa))
