"""The best isometry for pairs of inputs and outputs."""

import reprlib
from collections.abc import Sequence

import numpy as np

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.display.notices import warn
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import padded
from pl_polar.linalg.phases import best_phases
from pl_polar.matrices.state_sum import StateSum, scaled_weights
from pl_polar.matrices.states import States
from pl_polar.methods.problem import Problem
from pl_polar.methods.selection import read_options, with_encoding
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.diagonal import phase_gates
from pl_polar.ops.oracles.state_oracle import StateOracle, StatesLike
from pl_polar.plans.given_states import holds_circuits, read_states
from pl_polar.plans.guarding import guarded
from pl_polar.plans.plan import Plan
from pl_polar.problems.overlaps import read_overlap_error, with_overlap
from pl_polar.problems.planning import completed_plan, make_plan
from pl_polar.validation.arrays import ArrayLike, read_weights, require_pairs
from pl_polar.validation.limits import TooLargeError
from pl_polar.validation.options import read_choice, read_flag


def read_pairs(
    inputs: StatesLike, outputs: StatesLike, weights: object, wire_order: WiresLike
) -> tuple[States, np.ndarray, States, float]:
    """The outputs, each pair's share of alpha, the inputs, and alpha."""
    bras, kets = read_states(wire_order, inputs=inputs, outputs=outputs)
    require_pairs(bras, kets)
    given = np.ones(len(bras)) if weights is None else read_weights("weights", weights, len(bras)).values
    shares, alpha = scaled_weights("the pairs' weight·‖inputs‖·‖outputs‖", given, bras.norms, kets.norms)
    return kets, shares, bras, alpha


def _read_overlaps(overlap: object) -> Sequence[object]:
    if overlap is None:
        return None, None
    if not isinstance(overlap, list | tuple) or len(overlap) != 2 or any(np.ndim(s) == 1 for s in overlap):
        raise TypeError(
            f"overlap must be a pair of matrices, but is {reprlib.repr(overlap)}. Pass (S_inputs, S_outputs), with "
            "None for a side that is given as arrays."
        )
    return overlap


@unqueued
def _rephased(states: States, phases: np.ndarray) -> States:
    if states.is_numeric:
        rows = phases[:, None] * states.vectors("phases='free'")
        return States.of_rows(rows, states.rounding, states.system_wires, states.index_wires)
    oracle = states.oracle
    turns = phase_gates(padded(np.angle(phases), 2 ** len(oracle.index_wires)), oracle.index_wires)
    circuit = Circuit([states.trainable_oracle or oracle, *turns], oracle.wires, "Select")
    turned = StateOracle(circuit, oracle.index_wires, oracle.system_wires, num_states=len(states))
    return States.of_oracle(turned, states.rounding)


def _free_phases(kets: States, shares: np.ndarray, bras: States) -> np.ndarray:
    for side in (bras, kets):
        if not side.has_overlaps:
            raise TooLargeError(
                f"phases='free' needs the states' overlaps, but {side.why_unknown()}. Use shallower circuits, or give "
                "each output its true phase and leave phases out."
            )
    fit = best_phases(bras.overlap_rows("phases='free'"), kets.overlap_rows("phases='free'"), shares)
    if fit.groups > 1:
        warn(
            f"phases='free', but the inputs fall into {fit.groups} mutually orthogonal groups, whose relative phases "
            "the pairs do not determine. Add an input that overlaps them all, such as their sum. If you only want a "
            "short circuit, call shorten with a limit, which fits the phases again."
        )
    return fit.phases


@documented
@guarded
def procrustes(
    inputs: StatesLike,
    outputs: StatesLike,
    weights: ArrayLike | None = None,
    *,
    eps: float = 1e-6,
    sigma_min: float | None = None,
    encoding: str = "reflection",
    solver: str = "nlft",
    wire_order: WiresLike = None,
    method: str = "qsvt",
    coupling: CouplingLike = None,
    cutoff: float | None = None,
    rank: int | None = None,
    overlap: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    overlap_error: float = 0,
    complete: bool = False,
    phases: str = "fixed",
) -> Plan:
    r"""Plan the isometry U that minimises :math:`\sum_k w_k \|U\,\text{in}_k - \text{out}_k\|^2`, the polar factor of

    .. math:: A = \sum_k w_k \, |\text{out}_k\rangle\langle\text{in}_k|

    This is Theorem 5 of arXiv:2106.07634. Where the pairs do not span the space, U is zero on the rest.

    Args:
        {{inputs}}
        outputs: The wanted output for each input, in any of the same forms and of any dimension. The phase of each
            output relative to its input matters, unless ``phases`` is ``"free"``.
        weights: One non-negative number per pair. By default, all pairs count equally.
        {{eps}}
        {{sigma_min}}
        encoding: How QSVT puts the pairs into a unitary: ``"reflection"`` (the paper's Lemma 2), or ``"swap"`` (its
            Lemma 1), which takes more qubits.
        {{solver}}
        {{wire_order}}
        {{method}}
        {{coupling}}
        {{cutoff}}
        {{rank}}
        overlap: For states that are given as circuits, the pair ``(S_inputs, S_outputs)`` of their overlap matrices, as
            from :func:`overlap_matrix`. Pass it if the circuits are too wide and too entangled to simulate.
        {{overlap_error}}
        {{complete}}
        phases: ``"fixed"``, or ``"free"`` if each output is known only up to a phase. U then maximises
            :math:`\sum_k w_k |\langle\text{out}_k|U|\text{in}_k\rangle|`, and ``plan.phases`` has the phases found.

    Returns:
        The :class:`Plan` of U. Its :meth:`~Plan.shorten` finds a short unitary that also acts outside the inputs' span.

    Raises:
        ValueError: If the two sides have different numbers of states, or if an option is out of range or does not suit
            the method.
        TooLargeError: If the circuit, or the simulation that planning needs, is past a limit. The message names a
            remedy.

    >>> plan = plp.procrustes([[1, 0], [0, 1]], [[0.1, 1], [-1, 0.1]])
    >>> plan.run([1, 0]).amplitudes.real.round(4)
    array([0.0995, 0.995 ])
    """
    options = read_options(eps, sigma_min, solver, method, coupling, cutoff, rank)
    options = with_encoding(options, encoding, ("reflection", "swap"))
    complete, free = read_flag("complete", complete), read_choice("phases", phases, ("fixed", "free")) == "free"
    error = read_overlap_error(overlap, overlap_error, holds_circuits(inputs) or holds_circuits(outputs))
    kets, shares, bras, alpha = read_pairs(inputs, outputs, weights, wire_order)
    overlaps = _read_overlaps(overlap)
    for k, (given, side) in enumerate(zip(overlaps, (bras, kets), strict=True)):
        if overlap is not None and given is None and not side.is_numeric:
            raise ValueError(f"overlap[{k}] is None, but those states are circuits. Pass plp.overlap_matrix of them.")
    bras, kets = (
        with_overlap(side, f"overlap[{k}]", overlaps[k], error, options) for k, side in enumerate((bras, kets))
    )
    problem, found = Problem(StateSum(kets, shares, bras, alpha)), None
    if free:
        problem.require_simulation_allowed(options, "phases='free'")
        found = _free_phases(kets, shares, bras)
        problem = Problem(StateSum(_rephased(kets, found), shares, bras, alpha))
    if complete:
        return completed_plan(problem, options, _phases=found)
    return make_plan(Plan, problem, options, _phases=found)
