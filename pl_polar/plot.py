"""Figures. Each function draws on ``ax``, or on new axes, and returns them.

Lines differ in dash as well as in colour, and the colours are Okabe and Ito's, which need no colour vision.
"""

from collections.abc import Callable, Iterable
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pl_polar.circuits.coupling import Edges, undirected
from pl_polar.compiler.chips.hardware import HardwareLike, read_hardware
from pl_polar.docstrings import documented
from pl_polar.learning.learned_plan import LearnedPlan
from pl_polar.linalg.factors import sines
from pl_polar.plans.plan import Plan
from pl_polar.plans.result import Result
from pl_polar.problems.measurement_plan import MeasurementPlan
from pl_polar.qsp.response import plane_matrices

__all__ = ["chip", "confusion", "costs", "losses", "misfit", "polynomial", "polynomial_error", "tradeoff"]

_BLUE, _VERMILION, _GREY = "#0072B2", "#D55E00", "#555555"
_ANNOTATED_STATES, _NAMED_WIRES = 10, 20


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(6, 3.6), layout="constrained")[1] if ax is None else ax


def _response(plan: Plan, sigmas: np.ndarray) -> np.ndarray:
    values = np.minimum(sigmas / plan.alpha, 1)
    return plane_matrices(plan.angles, values, sines(values))[:, 0, 0].real


def _curve(plan: Plan, ax: Axes | None, lowest: float, height: Callable[[np.ndarray], np.ndarray]) -> Axes:
    ax = _axes(ax)
    sigmas = np.geomspace(lowest, plan.alpha, 800)
    ax.semilogx(sigmas, height(_response(plan, sigmas)), color=_BLUE, linewidth=1, label=f"degree {plan.degree:,}")
    if plan._problem.matrix.has_spectrum:
        marked = plan.singular_values[plan.singular_values >= lowest]
        ax.plot(
            marked,
            height(_response(plan, marked)),
            "o",
            color=_VERMILION,
            markersize=5,
            label="singular values",
        )
    ax.axvline(plan.sigma_min, color=_GREY, linestyle=":", label="sigma_min")
    ax.set_xlabel("singular value σ")
    return ax


@documented
def polynomial(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """What the circuit's real angles map each singular value to, with those of ``A`` marked.

    Args:
        plan: A plan whose method is QSVT.
        {{ax}}

    Returns:
        The axes.

    >>> plp.plot.polynomial(plp.polar(np.diag([1, 0.3, 0.1]))).get_xlabel()
    'singular value σ'
    """
    ax = _curve(plan, ax, plan.sigma_min / 100, lambda response: response)
    ax.set_ylabel("p(σ / alpha)")
    ax.legend(loc="upper left")
    return ax


@documented
def polynomial_error(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """How far the polynomial falls short of 1, against the promise.

    Args:
        plan: A plan whose method is QSVT.
        {{ax}}

    Returns:
        The axes.

    >>> plp.plot.polynomial_error(plp.polar(np.diag([1, 0.3, 0.1]))).get_yscale()
    'log'
    """
    ax = _curve(plan, ax, plan.sigma_min / 4, lambda response: np.abs(1 - response))
    ax.axhline(plan.eps, color="black", linestyle="--", linewidth=1, label="eps")
    ax.set(yscale="log", ylabel="1 − p(σ / alpha)")
    ax.legend(loc="upper right")
    return ax


@documented
def confusion(
    measurement: MeasurementPlan | Result, *, labels: Iterable[object] | None = None, ax: Axes | None = None
) -> Axes:
    """The probability of each guess for each state.

    Args:
        measurement: A plan, for its ideal measurement, or the result of running it on the batch of its states.
        labels: The states' names.
        {{ax}}

    Returns:
        The axes.

    Raises:
        ValueError: If there is not one label for each state.

    >>> plp.plot.confusion(plp.pgm([[1, 0], [0.6, 0.8]])).get_ylabel()
    'state'
    """
    if not isinstance(measurement, MeasurementPlan | Result):
        raise TypeError(f"measurement is a {type(measurement).__name__}. Pass a plan from pgm, or a result of its run.")
    table = np.atleast_2d(measurement.probabilities) if isinstance(measurement, Result) else measurement.confusion()
    states, count = len(table), table.shape[1] - 1
    names = [str(name).replace("$", r"\$") for name in (range(states) if labels is None else labels)]
    if len(names) != states:
        raise ValueError(f"There are {states} states and {len(names)} labels. Pass one label per state.")
    answers = names if count == states else list(map(str, range(count)))
    ax = _axes(ax)
    image = ax.imshow(table, cmap="cividis", vmin=0, vmax=1, aspect="auto")
    columns, rows = (list(range(0, size, 1 + size // 20)) for size in (count, states))
    ax.set_xticks([*columns, count], [*(answers[place] for place in columns), "?"])
    ax.set_yticks(rows, [names[place] for place in rows])
    ax.set(xlabel="guess (? is inconclusive)", ylabel="state")
    if max(count, states) <= _ANNOTATED_STATES:
        for (row, column), value in np.ndenumerate(table):
            if value >= 0.005:
                colour = "black" if value > 0.5 else "white"
                ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=8)
    ax.figure.colorbar(image, ax=ax, label="probability")
    return ax


@documented
def losses(report: Any, *, ax: Axes | None = None) -> Axes:
    """Each rival's training loss over the optimum's line, from :func:`pl_polar.nn.compare`.

    Args:
        report: The report of that function.
        {{ax}}

    Returns:
        The axes.

    >>> plp.plot.losses(plp.nn.compare(np.eye(2), [[0.1, 1], [1, 0]], seed=0)).get_ylabel()
    'training loss'
    """
    ax = _axes(ax)
    curves = {name: row.losses for name, row in report.rows.items() if row.losses}
    for (name, curve), (colour, dash) in zip(curves.items(), cycle([(_VERMILION, "-"), (_BLUE, "-."), ("black", ":")])):
        ax.plot(np.arange(1, len(curve) + 1), curve, color=colour, linestyle=dash, label=f"trained {name}")
    if "procrustes" in report.rows:
        ax.axhline(
            report.rows["procrustes"].train_loss,
            color="black",
            linestyle="--",
            linewidth=1,
            label="Procrustes, untrained",
        )
    ax.set(xscale="log", yscale="log", xlabel="loss evaluations", ylabel="training loss")
    ax.legend()
    return ax


@documented
def costs(comparison: Any, *, ax: Axes | None = None) -> Axes:
    """Each method's state preparations beside the paper's formula, from :mod:`pl_polar.baselines`.

    Args:
        comparison: The result of ``compare_pgm`` or ``compare_procrustes``.
        {{ax}}

    Returns:
        The axes.

    >>> plp.plot.costs(plp.baselines.compare_pgm([[1, 0], [0.6, 0.8]])).get_xscale()
    'log'
    """
    ax, rows = _axes(ax), comparison.rows
    counts = [row.state_preparations for row in rows.values()]
    bars = ax.barh(list(rows), counts, color=_BLUE, alpha=0.55, log=True, label="counted")
    errors = ["not run" if row.error is None else f"error {row.error:.1g}" for row in rows.values()]
    notes = [f"{row.qubits} qubits, {error}" for row, error in zip(rows.values(), errors, strict=True)]
    formulas = [np.nan if row.formula_value is None else row.formula_value for row in rows.values()]
    ax.plot(formulas, range(len(rows)), "D", color="black", markersize=5, label="paper's formula")
    for bar, note, end in zip(bars, notes, np.fmax(counts, formulas), strict=True):
        ax.text(1.4 * end, bar.get_center()[1], note, va="center", fontsize=8)
    ax.set(
        xlabel=f"state preparations at eps = {comparison.eps:g}",
        ylabel="method",
        xlim=(1, 300 * np.nanmax([*counts, *formulas])),
    )
    ax.invert_yaxis()
    ax.legend(loc="upper right")
    return ax


@documented
def tradeoff(short: Plan, *, ax: Axes | None = None) -> Axes:
    """The best score that :meth:`~pl_polar.Plan.shorten` found for each number of CNOTs, with its choice marked.

    Args:
        short: A shortened plan.
        {{ax}}

    Returns:
        The axes.

    Raises:
        ValueError: If the plan did not come from ``shorten``.

    >>> plp.plot.tradeoff(plp.pgm([[1, 0], [0.6, 0.8]]).shorten(max_cnots=1)).get_xlabel()
    'CNOTs'
    """
    cnots, scores = zip(*short.tradeoff, strict=True)
    ax = _axes(ax)
    ax.plot(cnots, scores, "o-", drawstyle="steps-post", color=_BLUE, markersize=4, linewidth=1, label="best found")
    ax.plot(short.resources().two_qubit_gates, short.score, "D", color=_VERMILION, markersize=8, label="chosen")
    ax.axhline(short.score + short.loss, color=_GREY, linestyle="--", linewidth=1, label="before shortening")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="CNOTs", ylabel="score")
    ax.legend(loc="lower right")
    return ax


@documented
def misfit(learned: LearnedPlan, *, ax: Axes | None = None) -> Axes:
    """The misfit near each wire of a learned circuit, beside the level of shot noise.

    Args:
        learned: A plan from :func:`~pl_polar.learn`.
        {{ax}}

    Returns:
        The axes.

    Raises:
        TypeError: If the plan was not learned from shots.

    >>> plp.plot.misfit(plp.learn(plp.Experiment(2, 60).run(qml.CZ([0, 1]), seed=0))).get_xlabel()
    'wire'
    """
    if not isinstance(learned, LearnedPlan):
        raise TypeError(f"learned is a {type(learned).__name__}, which has no misfit. Pass the plan from plp.learn.")
    ax, places = _axes(ax), range(len(learned.wires))
    ax.bar(places, learned.misfits, color=_BLUE, label="held-out settings")
    ax.axhline(1, color=_VERMILION, linestyle="--", linewidth=1, label="shot noise alone")
    named = places[:: -(-len(places) // _NAMED_WIRES)]
    ax.set_xticks(named, [str(learned.wires[place]) for place in named], parse_math=False)
    ax.set(xlabel="wire", ylabel="misfit", ylim=(0, 1.3 * max(1, learned.misfits.max())))
    ax.legend(loc="upper right", ncols=2)
    return ax


def _positions(qubits: list[int], pairs: Edges) -> dict[int, np.ndarray]:
    """Points whose distances are near the numbers of steps between the qubits. Loose pieces stay near the rest."""
    graph = nx.empty_graph(qubits)
    graph.add_edges_from(pairs)
    steps = dict(nx.shortest_path_length(graph))
    apart = 2 + max(max(own.values()) for own in steps.values()) / 2
    return nx.kamada_kawai_layout(graph, {a: {b: steps[a].get(b, apart) for b in qubits} for a in qubits})


@documented
def chip(short: Plan | HardwareLike, *, ax: Axes | None = None) -> Axes:
    """A device's working qubits and pairs, with the qubits that ``shorten(hardware=)`` chose marked by squares.

    A qubit is darker the larger its readout error is, and a pair is drawn thicker the larger its gate error is.

    Args:
        short: A plan from ``shorten(hardware=)``. Or a device alone, on which nothing is marked.
        {{ax}}

    Returns:
        The axes.

    Raises:
        ValueError: If the plan was not shortened for a device.

    >>> device = plp.Hardware("line", readout_error={0: 0.2, 1: 0.01, 2: 0.01})
    >>> plp.plot.chip(plp.pgm(np.eye(4)).shorten(hardware=device)).get_legend().get_texts()[0].get_text()[:13]
    'chosen qubits'
    """
    placed = short._placed("plot.chip") if isinstance(short, Plan) else None
    hardware, chosen = (read_hardware(short), ()) if placed is None else (placed.hardware, placed.qubits)
    qubits, pairs = hardware._working(max(2, len(chosen)), chosen)
    at, ax = _positions(qubits, pairs), _axes(ax)
    used = set() if placed is None else set(undirected((chosen[a], chosen[b]) for a, b in placed.pairs))
    errors = {pair: hardware._error_of(pair) for pair in undirected(pairs)}
    typical = np.median([*errors.values()] or [0]) or 1
    for (a, b), error in errors.items():
        colour, width = _VERMILION if (a, b) in used else "#BBBBBB", np.clip(1.5 * (error / typical) ** 0.5, 0.8, 5)
        ax.plot(*np.transpose([at[a], at[b]]), color=colour, linewidth=width, zorder=1)
    misread, size = [sum(hardware._misreading_of(qubit)) / 2 for qubit in qubits], min(160, 4000 / len(qubits))
    xs, ys = np.transpose([*at.values()])
    dots = ax.scatter(xs, ys, size, misread, cmap="Blues", vmin=0, edgecolors=_GREY, linewidths=0.5)
    ax.figure.colorbar(dots, ax=ax, label="readout error", shrink=0.8)
    if chosen:
        xs, ys = np.transpose([at[qubit] for qubit in chosen])
        label = "chosen qubits" + (f": {', '.join(map(str, chosen))}" if len(chosen) <= _ANNOTATED_STATES else "")
        ax.scatter(xs, ys, 2.2 * size, "none", marker="s", edgecolors=_VERMILION, linewidths=1.5, label=label)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
    for qubit in qubits if len(qubits) <= _ANNOTATED_STATES else ():  # on a large chip, the numbers would overlap
        ax.annotate(str(qubit), tuple(at[qubit]), xytext=(6, 5), textcoords="offset points", fontsize=8)
    ax.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    return ax
