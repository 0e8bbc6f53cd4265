"""The singular values and vectors of an encoding: known from arrays, or found by simulating small circuits."""

import numpy as np

from pl_polar.devices.kernels import evolve, evolved, flagged_view
from pl_polar.linalg.factors import Factors, sines
from pl_polar.linalg.limits import MAX_PLANNING_QUBITS
from pl_polar.ops import BlockEncoding, PolarIsometry, StateOracle
from pl_polar.ops.composite import unqueued
from pl_polar.ops.foreign import rounding_of
from pl_polar.qsp.response import plane_matrices

# A computed σ cannot tell a smaller √(1 − σ²) from 0, and the simulator divides by it.
_LEAST_SINE = 1e-8


def can_simulate(oracle: StateOracle | None) -> bool:
    """Whether :func:`oracle_states` is affordable."""
    return oracle is None or oracle.rows is not None or len(oracle.wires) <= MAX_PLANNING_QUBITS


@unqueued
def oracle_states(oracle: StateOracle) -> np.ndarray:
    """The states, as rows."""
    if oracle.rows is not None:
        return oracle.rows
    count, size = oracle.num_states, 2 ** len(oracle.system_wires)
    # All indices at once, twice with different phases: the two agree only if the circuit leaves the index alone.
    marks = np.stack([np.ones(count), np.exp(1j * np.arange(count))], axis=1)
    start = np.zeros((2 ** len(oracle.index_wires), size, 2), dtype=complex)
    start[:count, 0] = marks
    states = evolved(oracle, oracle.wires, start.reshape(-1, 2)).reshape(start.shape)[:count] / marks[:, None]
    defect = max(np.abs(states[..., 0] - states[..., 1]).max(), np.abs(np.linalg.norm(states, axis=1) - 1).max())
    if defect > 1e-6:
        raise ValueError(
            f"The StateOracle changes its index_wires {oracle.index_wires.tolist()} (by {defect:.3g}), but must map "
            "|k>|0> to |k>|state k>. Use them only as controls."
        )
    return np.ascontiguousarray(states[..., 0])


def can_factor(encoding: BlockEncoding, qubits: int = MAX_PLANNING_QUBITS) -> bool:
    """Whether :func:`block_factors` is affordable, with arrays of up to 2^qubits amplitudes."""
    if encoding.inverse:
        return False
    if "factors" in encoding.memo:
        return True
    if terms := encoding.memo.get("terms"):
        return can_simulate(terms.kets) and can_simulate(terms.bras)
    return len(encoding.wires) + len(encoding.system_wires) <= qubits


@unqueued
def block_factors(encoding: BlockEncoding) -> Factors:
    """The thin SVD of the encoding's block, A / alpha."""
    if "factors" not in encoding.memo:
        if terms := encoding.memo.get("terms"):
            kets, bras = (None if side is None else oracle_states(side) for side in (terms.kets, terms.bras))
            encoding.memo["factors"] = Factors.of_sum(kets, terms.coefficients, bras)
        else:
            encoding.memo["factors"] = Factors.of_matrix(_simulated_block(encoding))
    return encoding.memo["factors"]


def _simulated_block(encoding: BlockEncoding) -> np.ndarray:
    size = 2 ** len(encoding.system_wires)
    state = np.zeros((size, 2 ** len(encoding.ancilla_wires), size), dtype=complex)
    state[:, 0] = np.eye(size)
    state = state.reshape(*[2] * len(encoding.wires), size)
    axes = {wire: axis for axis, wire in enumerate(encoding.wires)}
    evolve(encoding, state, axes)
    block = flagged_view(state, axes, encoding.output_ancilla_wires, encoding.output_wires).reshape(-1, size)
    rows, columns = encoding.shape
    outside = max(np.abs(block[rows:]).max(initial=0), np.abs(block[:, columns:]).max(initial=0))
    if outside > 100 * rounding_of(encoding.op):
        raise ValueError(
            f"shape is {encoding.shape}, but the encoding's block has an entry of size {outside:.3g} beyond it. "
            f"Pad A with zeros to {block.shape} before encoding it."
        )
    return block[:rows, :columns]


def planes(isometry: PolarIsometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each σ, its √(1 − σ²), and the 2 × 2 matrix that the real angles make in its plane. Found once."""
    angles, found = isometry.memo.get("planes", (None, None))
    if angles is not isometry.angles:
        values = np.minimum(block_factors(isometry.encoding).values, 1)
        complements = np.maximum(sines(values), _LEAST_SINE)
        found = values, complements, plane_matrices(isometry.angles.array, values, complements)
        isometry.memo["planes"] = isometry.angles, found
    return found


def gains(isometry: PolarIsometry) -> np.ndarray:
    """What the circuit maps each singular value to."""
    return planes(isometry)[2][:, 0, 0].real
