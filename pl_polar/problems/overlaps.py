"""The states' overlaps: measuring them, and planning from them."""

import itertools
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.display.notices import warn
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import split_norms
from pl_polar.matrices.states import States
from pl_polar.methods.options import Options
from pl_polar.methods.selection import is_built_from_overlaps
from pl_polar.mps.chain import TooEntangledError
from pl_polar.ops.base.aliases import DeviceLike, WiresLike
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import fresh_wires
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.oracles.foreign import dequeue
from pl_polar.ops.oracles.state_oracle import StateOracle, StatesLike
from pl_polar.plans.given_states import Listed, holds_circuits, listed_states, read_states, system_register
from pl_polar.plans.interference import coherences
from pl_polar.simulation.chains import wide_states
from pl_polar.simulation.spectra import has_values
from pl_polar.validation.arrays import Numbers, read_matrix
from pl_polar.validation.ensembles import positive_spectrum, require_unit_norms
from pl_polar.validation.limits import require_overlap_memory
from pl_polar.validation.options import Seed, read_non_negative, read_sampling

_MOST_CHECKED_WIRES, _MOST_CHECKED_STATES, _LARGEST_CHECKED_BOND = 16, 32, 8
_LARGEST_MISMATCH = 0.02


def _true_rows(states: States) -> np.ndarray | None:
    """Rows with the states' true overlaps, if those are cheap to find."""
    if states.has_vectors and (states.is_numeric or len(states.oracle.wires) <= _MOST_CHECKED_WIRES):
        return states.fixed.vectors("overlap")
    if len(states) > _MOST_CHECKED_STATES or not has_values(states.oracle):
        return None
    try:
        return wide_states(states.oracle, _LARGEST_CHECKED_BOND).coordinates()
    except TooEntangledError:
        return None


def _compared(states: States, name: str, allowed: float, options: Options | None) -> States:
    """``states``, once their stand-ins have been compared with their true overlaps."""
    if (rows := _true_rows(states)) is None or states.stand_ins is None:
        return states
    mismatch = float(np.abs(rows.conj() @ rows.T - states.stand_ins.conj() @ states.stand_ins.T).max())
    if mismatch <= max(allowed, states.overlap_error):
        return states
    is_gross = mismatch > allowed + _LARGEST_MISMATCH
    message = (
        f"{name} differs from the states' true overlaps by {mismatch:.3g}. It must hold ⟨φi|φj⟩ with its phase, and "
        "not a fidelity kernel |⟨φi|φj⟩|². Leave it out, or pass plp.overlap_matrix(states), with overlap_error if it "
        "is measured."
    )
    if options is not None and is_built_from_overlaps(options):
        if is_gross:
            raise ValueError(message)
        return replace(states, overlap_mismatch=mismatch)
    if is_gross:
        warn(f"{message} The plan uses the true overlaps.")
    return replace(states, stand_ins=np.transpose(np.linalg.qr(rows.T, mode="r")), overlap_error=0)


def with_overlap(states: States, name: str, overlap: object, error: float, options: Options | None) -> States:
    """``states`` with short stand-in vectors that have the given overlaps."""
    if overlap is None:
        return states
    matrix, count = read_matrix(name, overlap), len(states)
    if matrix.values.shape != (count, count):
        raise ValueError(
            f"{name} must hold the overlaps of the {count} states, but has shape {matrix.values.shape}. "
            f"Pass shape ({count}, {count})."
        )
    allowed, diagonal = error + matrix.tolerance, np.diag(matrix.values)
    if np.abs(diagonal - 1).max() > allowed:
        raise ValueError(
            f"{name} must have 1 on its diagonal, as circuits prepare unit states, but has "
            f"{diagonal[np.abs(diagonal - 1).argmax()]:.6g}. Pass plp.overlap_matrix(states)."
        )
    array = matrix.values
    if np.abs(array - array.conj().T).max() <= 2 * allowed:
        array = (array + array.conj().T) / 2
    array = array - np.diag(np.diag(array) - 1)
    try:
        values, vectors = positive_spectrum(name, matrix._replace(values=array), least=-count * error)
    except ValueError as refusal:
        raise ValueError(f"{refusal} If it was measured, pass overlap_error, and rank= or cutoff=.") from None
    rows = (vectors.conj() * np.sqrt(values)[:, None]).T
    units = split_norms(rows)[0]
    clipped = float(np.abs(units.conj() @ units.T - array).max())
    given = replace(
        states, stand_ins=units, overlap_error=error and error + clipped, rounding=max(states.rounding, matrix.rounding)
    )
    return _compared(given, name, allowed, options)


def read_overlap_error(overlap: object, error: object, circuits: bool) -> float:
    """The ``overlap_error`` argument, and that ``overlap`` goes with circuits."""
    if overlap is not None and not circuits:
        raise ValueError("overlap is given, but the states are arrays, whose overlaps are known. Leave overlap out.")
    if (bound := read_non_negative("overlap_error", error)) and overlap is None:
        raise ValueError(f"overlap_error is {bound:g}, but there is no overlap for it to bound. Pass overlap too.")
    return bound


def _pair_from_oracle(oracle: StateOracle, pair: tuple[int, int], arm: Wires) -> list[Operator]:
    """The arm writes one index or the other, and erases it once the state is prepared."""
    bits = [format(number, f"0{len(oracle.index_wires)}b") for number in pair]
    marks = [qml.X([wire]) for wire, bit in zip(oracle.index_wires, bits[0], strict=True) if bit == "1"]
    marks += [qml.CNOT([arm[0], wire]) for wire, a, b in zip(oracle.index_wires, *bits, strict=True) if a != b]
    return [*marks, oracle, *marks]


@unqueued
def _hadamard_tests(all_states: States, listed: Listed | None) -> Iterator[tuple[Circuit, Hashable]]:
    """For each pair, the circuit for (|0⟩|φᵢ⟩ + |1⟩|φⱼ⟩)/√2 and its first wire, whose ⟨X⟩ + i⟨Y⟩ is the overlap."""
    oracle, each = all_states.oracle, listed.each() if listed else []

    @unqueued
    def test(pair: tuple[int, int]) -> tuple[Circuit, Hashable]:
        if oracle.rows is not None:
            both = States.of_rows(oracle.rows[list(pair)], all_states.rounding, oracle.system_wires).oracle
        elif listed:
            both = listed_states("states", Listed([each[k] for k in pair], 2, False), oracle.system_wires).oracle
        else:
            arm = fresh_wires(1, oracle.wires)
            return Circuit([qml.Hadamard(arm), *_pair_from_oracle(oracle, pair, arm)], oracle.wires + arm), arm[0]
        arm = both.index_wires
        return Circuit([qml.Hadamard(arm), both], both.system_wires + arm), arm[0]

    return map(test, itertools.combinations(range(len(all_states)), 2))


@documented
def overlap_matrix(
    states: StatesLike,
    device: DeviceLike = "auto",
    shots: int | None = None,
    seed: Seed = None,
    wire_order: WiresLike = None,
) -> np.ndarray:
    r"""The overlaps :math:`S_{ij} = \langle\phi_i|\phi_j\rangle`, phases included, to pass as ``overlap=``.

    With ``device="auto"`` and no shots, the states are simulated: as vectors if they are small, or as matrix product
    states if they are wide and have little entanglement. Otherwise each pair takes a Hadamard test on one more wire,
    which is two shallow circuits, for the real part and the imaginary part.

    Args:
        states: A list of circuits that each prepare a state from all wires 0, a broadcast circuit, a
            :class:`StateOracle`, or unit rows. Parameters are read as constants.
        {{device}}
        shots: The shots for each circuit. An entry's standard error is then at most √(2 / shots).
        {{seed}}
        {{wire_order}}

    Returns:
        The matrix S, which is Hermitian and has 1 on its diagonal.

    Raises:
        ValueError: If a row does not have norm 1, or if the device only samples and there are no shots.
        TooLargeError: If the states are too wide for the device and too entangled to simulate.

    >>> plp.overlap_matrix(qml.RY(np.array([0, 2 * np.pi / 3]), wires=0)).real.round(4)
    array([[1. , 0.5],
           [0.5, 1. ]])
    """
    shots, seed = read_sampling(shots, seed)
    listed = None
    if holds_circuits(states) and not isinstance(states, StateOracle):
        dequeue(states)
        listed = Listed.read("states", states)
        all_states = unqueued(listed_states)("states", listed, system_register(listed.wires, [], wire_order))
    else:
        (all_states,) = read_states(wire_order, states=states)
    require_unit_norms(
        all_states.norms, Numbers(all_states.norms, all_states.rounding).tolerance, False, "Divide each by its norm."
    )
    require_overlap_memory(len(all_states), len(all_states))
    upper = np.zeros((len(all_states), len(all_states)), dtype=complex)
    is_simulated = isinstance(device, str) and device == "auto" and shots is None
    if is_simulated and not all_states.has_vectors and all_states.is_shallow:
        return all_states.chains.overlaps()
    if is_simulated and all_states.has_vectors:
        rows = all_states.vectors("overlap_matrix")
        upper += np.triu(rows.conj() @ rows.T, 1)
    else:
        pairs = np.triu_indices(len(all_states), 1)
        upper[pairs] = coherences(_hadamard_tests(all_states, listed), len(pairs[0]), device, shots, seed)
    return upper + upper.conj().T + np.eye(len(all_states))
