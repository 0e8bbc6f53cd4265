"""The pretty-good instrument by the Petz map (Gilyén et al.).

It applies ρ^(-1/2), spreads the label, applies σ^(1/2), and amplifies obliviously. Both powers are Chebyshev
interpolants, whose error falls at the best possible rate. The Petz map's copy of the label only dephases the label, as
the final measurement does, so it is left out.
"""

import math

import numpy as np
import pennylane as qml
from pennylane.wires import Wires

from pl_polar.baselines.rival_plan import RivalPlan
from pl_polar.docstrings import documented
from pl_polar.methods.problem import Readout
from pl_polar.methods.program import Program
from pl_polar.methods.promise import promise_for
from pl_polar.methods.selection import read_options
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.frozen import Deferred
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import fresh_wires
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.encodings.matrices import Terms
from pl_polar.ops.encodings.of_terms import registers, swap_encoding
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.oracles.cascade import Cascade
from pl_polar.ops.oracles.state_oracle import StateOracle, StatesLike
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.plans.guarding import guarded
from pl_polar.problems.ensemble import Ensemble, read_ensemble
from pl_polar.problems.measurement_plan import measurement_problem
from pl_polar.qsp.angles import to_qsvt_convention
from pl_polar.qsp.powers import PowerPolynomial
from pl_polar.storage import storable
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.limits import MAX_DEGREE, TooLargeError

_HEIGHT = 0.99  # of each polynomial's peak, which the angle solver needs below 1


@storable
def _power_angles(polynomial: PowerPolynomial, scale: float, tol: float) -> np.ndarray:
    if polynomial.degree > MAX_DEGREE:
        raise TooLargeError(
            f"The Petz map needs degree {polynomial.degree:,}; the limit is {MAX_DEGREE:,}. "
            "Use resources(), or a larger sigma_min or eps."
        )
    return polynomial.angles(scale, tol)


@storable
def _amplifying_angles(rounds: int) -> np.ndarray:
    """±T_rounds, which takes sin(π / (2·rounds)) to 1."""
    layers = np.zeros(rounds + 1)
    layers[[0, -1]] = (-1) ** (rounds // 2) * np.pi / 4
    return to_qsvt_convention(layers)


def _power_of(
    oracle: StateOracle,
    priors: np.ndarray,
    polynomial: PowerPolynomial,
    scale: float,
    tol: float,
    taken: Wires,
) -> PolarIsometry:
    """A polynomial of Σ pₖ|stateₖ⟩⟨stateₖ|, encoded from its purification, with ancillas outside ``taken``."""
    angles = Deferred(polynomial.degree + 1, _power_angles, polynomial, scale, tol)
    op = PolarIsometry(swap_encoding(Terms(oracle, priors, oracle)), angles)
    op = op.replace(caption="√σ" if polynomial.exponent > 0 else "1/√ρ")
    return op.map_wires(dict(zip(op.flag_wires, fresh_wires(len(op.flag_wires), taken), strict=True)))


@unqueued
def _plan(ensemble: Ensemble, sigma_min: float, eps: float) -> RivalPlan:
    priors, count = ensemble.priors, len(ensemble.priors)
    index, system = registers(ensemble.parts.oracle)
    label = fresh_wires(len(index), system)
    index = fresh_wires(len(index), label)
    oracle = ensemble.parts.oracle.on(index, system)
    copies = [qml.CNOT(pair) for pair in zip(index, label, strict=True)]
    labelled = StateOracle(Circuit([*copies, oracle]), index, label + system, num_states=count)

    # A relative error δ turns the state by δ, and leaves (πδ/2)² of it unamplified.
    error = 0.95 * (math.sqrt(1 + np.pi**2 * eps) - 1) * 2 / np.pi**2
    inverse_root = PowerPolynomial.within(-0.5, sigma_min**2, 0.8 * error)  # the costlier one gets more room
    root = PowerPolynomial.within(0.5, priors[priors > 0].min(), 0.18 * error)
    root_scale = _HEIGHT / root.peak()
    reachable = _HEIGHT / inverse_root.peak() * root_scale / math.sqrt(count)
    rounds = math.ceil(np.pi / (2 * math.asin(reachable))) | 1
    inverse_scale = math.sin(np.pi / (2 * rounds)) * math.sqrt(count) / root_scale

    first = _power_of(oracle, priors, inverse_root, inverse_scale, error * inverse_scale / 100, system + label)
    root_tol = error * root_scale * math.sqrt(root.gap) / 100
    second = _power_of(labelled, priors, root, root_scale, root_tol, first.wires + label)
    # The Petz map entangles the label with a copy, only to dephase it; measuring the label does the same.
    once = Circuit([first, Cascade.of_weights(np.full(count, 1 / count), label), second])
    block = BlockEncoding(once, system, label + first.flag_wires + second.flag_wires, 1, output_wires=label + system)
    # Oblivious amplification is sound here: the amplitude is the same all over the ensemble's span.
    op = PolarIsometry(block, Deferred(rounds + 1, _amplifying_angles, rounds)).replace(caption="Petz")

    readout = Readout(count << len(system), count, _outcome_of_reading(count, len(system)))
    program = Program(op, system, label + system, oracle.dimension, readout, rounds * (first.degree + second.degree))
    return RivalPlan(
        program, eps, {"rounds": rounds, "inverse_root_degree": first.degree, "root_degree": second.degree}, True
    )


def _outcome_of_reading(count: int, qubits: int) -> np.ndarray | None:
    """The label of each output basis state. No simulator could use the list for a larger register."""
    return np.repeat(np.arange(count), 2**qubits) if count << qubits <= 2**24 else None


@documented
@guarded
def petz_pgm(
    states: StatesLike,
    priors: ArrayLike | None = None,
    *,
    eps: float = 1e-2,
    sigma_min: float | None = None,
    normalize: bool = False,
    wire_order: WiresLike = None,
) -> RivalPlan:
    """The pretty-good instrument (Theorem 4 of arXiv:2106.07634): the PGM's outcome j, and the state ``|φⱼ⟩``.

    It applies ρ^(-1/2) and then σ^(1/2) by QSVT, and amplifies.

    Args:
        states: One pure state per row, or a list of circuits that each prepare a state.
        {{priors}}
        {{eps__measurement}}
        sigma_min: The least singular value of A that the circuit must handle. By default, the smallest that is not 0.
        {{normalize}}
        {{wire_order}}

    Returns:
        A :class:`RivalPlan`, whose ``run`` gives an :class:`InstrumentResult`.

    Raises:
        ValueError: If a state is mixed or is not normalised, or if an option is out of range.

    >>> plp.baselines.petz_pgm([[1, 0], [0.6, 0.8]], eps=1e-3).run([1, 0]).probabilities.round(2)
    array([0.9, 0.1, 0. ])
    """
    options = read_options(eps, sigma_min)
    ensemble = read_ensemble(states, priors, normalize, wire_order)
    if not ensemble.is_pure:
        raise ValueError(
            f"states must be pure here, but their ranks are {np.bincount(ensemble.state_of_part).tolist()}. "
            "Use pgm for mixed states."
        )
    problem = measurement_problem(ensemble.parts, ensemble.priors, ensemble.state_of_part, len(ensemble.priors))
    return _plan(ensemble, promise_for(problem, options).sigma_min, options.eps)
