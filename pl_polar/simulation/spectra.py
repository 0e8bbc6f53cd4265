"""The singular values and vectors of an encoding: known from arrays, or found by simulating small circuits."""

import numpy as np

from pl_polar.linalg.factors import Factors, sines
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import derived, invariant
from pl_polar.ops.encodings.block_encoding import BlockEncoding, Matrix
from pl_polar.ops.encodings.matrices import Entries, Terms
from pl_polar.ops.oracles.foreign import rounding_of
from pl_polar.ops.oracles.state_oracle import StateOracle
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.qsp.response import plane_matrices
from pl_polar.simulation.kernels import evolve, evolved, flagged_view
from pl_polar.validation.limits import MAX_PLANNING_QUBITS
from pl_polar.validation.tensors import has_value

# A computed σ cannot tell a smaller √(1 − σ²) from 0, and the simulator divides by it.
_LEAST_SINE = 1e-8


def has_values(op: Composite) -> bool:
    return all(map(has_value, op.data))


def can_simulate(oracle: StateOracle) -> bool:
    """Whether :func:`oracle_states` is affordable."""
    return oracle.rows is not None or (len(oracle.wires) <= MAX_PLANNING_QUBITS and has_values(oracle))


@invariant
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
    return states[..., 0] / np.linalg.norm(states[..., 0], axis=1, keepdims=True)  # a long circuit's rounding adds up


def _source(matrix: Matrix) -> Matrix:
    return matrix.encoded_matrix or matrix if isinstance(matrix, BlockEncoding) else matrix


def is_classical(matrix: Matrix) -> bool:
    """Whether :func:`block_factors` simulates nothing."""
    if isinstance(source := _source(matrix), Terms):
        return all(oracle.rows is not None for oracle in source.oracles)
    return isinstance(source, Entries)


def can_factor(matrix: Matrix, qubits: int = MAX_PLANNING_QUBITS) -> bool:
    """Whether :func:`block_factors` is affordable, with arrays of up to 2^qubits amplitudes."""
    if isinstance(matrix, BlockEncoding) and matrix.inverse:
        return False
    if isinstance(source := _source(matrix), Terms):
        return all(map(can_simulate, source.oracles))
    return isinstance(source, Entries) or (
        len(source.wires) + len(source.system_wires) <= qubits and has_values(source)
    )


def block_factors(matrix: Matrix) -> Factors:
    """The thin SVD of A / alpha."""
    if isinstance(source := _source(matrix), Entries):
        factors = source.factors
    else:
        factors = _summed(source) if isinstance(source, Terms) else _simulated(source)
    return factors.scaled(source.alpha / matrix.alpha)


@derived
def _summed(terms: Terms) -> Factors:
    kets, bras = (None if side is None else oracle_states(side) for side in (terms.kets, terms.bras))
    return Factors.of_sum(kets, terms.coefficients, bras)


def remember_factors(terms: Terms, factors: Factors) -> None:
    """Hand over the thin SVD of A / alpha, which was found from the same states."""
    terms._facts[_summed] = factors


@invariant
def _simulated(encoding: BlockEncoding) -> Factors:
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
    return Factors.of_matrix(block[:rows, :columns])


@invariant
def planes(isometry: PolarIsometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each σ, its √(1 − σ²), and the 2 × 2 matrix that the real angles make in its plane."""
    values = np.minimum(block_factors(isometry.encoding).values, 1)
    complements = np.maximum(sines(values), _LEAST_SINE)
    return values, complements, plane_matrices(isometry.angles.array, values, complements)


def gains(isometry: PolarIsometry) -> np.ndarray:
    """What the circuit maps each singular value to."""
    return planes(isometry)[2][:, 0, 0].real
