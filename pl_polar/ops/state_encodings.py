"""Block-encodings of Σ cₖ |ketₖ⟩⟨braₖ| from the circuits that prepare the states.

A side that is ``None`` stands for the basis states |k⟩. Each function takes the oracles, the coefficients and
the registers to build on, and gives new wires the next free integers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.ops.block_encoding import BlockEncoding
from pl_polar.ops.cascade import Cascade
from pl_polar.ops.circuit import Circuit
from pl_polar.ops.composite import Composite, without
from pl_polar.ops.controlled_rotation import controlled_rotation
from pl_polar.ops.multiplexer import multiplexed
from pl_polar.ops.state_oracle import StateOracle


class Terms(NamedTuple):
    """The block of an encoding as Σ coefficientsₖ |ketsₖ⟩⟨brasₖ|, from which its SVD follows cheaply."""

    kets: StateOracle | None
    coefficients: np.ndarray
    bras: StateOracle | None


def fresh_wires(count: int, taken: Wires) -> Wires:
    """The ``count`` integers after the largest one among ``taken``."""
    start = 1 + max((int(wire) for wire in taken if isinstance(wire, int | np.integer)), default=-1)
    return Wires(range(start, start + count))


def registers(*oracles: StateOracle | None, holds_index: bool = False) -> tuple[Wires, Wires]:
    """Index and system registers wide enough for all of the oracles, on the first one's labels where possible.

    Args:
        oracles: The sides of the sum.
        holds_index: Whether the system must also be able to hold |k⟩.
    """
    present = [oracle for oracle in oracles if oracle is not None]
    system = max((oracle.system_wires for oracle in present), key=len)
    index = max((oracle.index_wires for oracle in present), key=len)
    if holds_index and (missing := qubits_for(present[0].num_states) - len(system)) > 0:
        if system + index == Wires(range(len(system + index))):
            system = Wires(range(len(system) + missing))
        else:
            system = fresh_wires(missing, system + index) + system
    if not index or Wires.shared_wires([index, system]):
        index = fresh_wires(max(1, len(index)), system)
    return index, system


def _prepare(oracle: StateOracle | None, count: int, index: Wires, system: Wires) -> Composite:
    if oracle is not None:
        return oracle.on(index, system)
    bits = qubits_for(count)
    return Circuit([qml.CNOT(pair) for pair in zip(index[-bits:], system[-bits:], strict=True)], caption="Copy")


def _flag_nonzero(system: Wires, flag: Wires) -> list[Operator]:
    """Leave the flag at 0 exactly when the system is 0. Rotations do that in fewer CNOTs than a Toffoli."""
    return [qml.RY(np.pi, flag), controlled_rotation(qml.RY(-np.pi, flag), system, [0] * len(system))]


def _encoding(
    caption: str,
    steps: Sequence[Operator],
    terms: Terms,
    alpha: float,
    wires: Wires,
    system: Wires,
    output: Wires,
) -> BlockEncoding:
    rows, columns = (len(terms.coefficients) if side is None else side.dimension for side in (terms.kets, terms.bras))
    circuit = Circuit(steps, wires, caption)
    encoding = BlockEncoding(circuit, system, without(wires, system), alpha, output_wires=output, shape=(rows, columns))
    encoding.memo["terms"] = terms
    return encoding


def reflection_encoding(kets: StateOracle, weights: np.ndarray, bras: StateOracle, alpha: float = 1) -> BlockEncoding:
    """Lemma 2: the block is Σ wₖ |ketₖ⟩⟨braₖ| for weights that sum to 1. Its two branches share each oracle."""
    index, system = registers(bras, kets)
    flag = fresh_wires(1, system + index)
    spread = Cascade.of_weights(weights, index)
    middle = [bras.on(index, system).adjoint(), *_flag_nonzero(system, flag), kets.on(index, system)]
    steps = [spread, *middle, spread.adjoint()]
    return _encoding("Reflection", steps, Terms(kets, weights, bras), alpha, system + index + flag, system, system)


def swap_encoding(
    kets: StateOracle | None, p: np.ndarray, s: np.ndarray, bras: StateOracle, alpha: float = 1
) -> BlockEncoding:
    """Lemma 1: the block is Σ √(pₖsₖ) |ketₖ⟩⟨braₖ| for probabilities p and s."""
    index, system = registers(bras, kets, holds_index=kets is None)
    spare = fresh_wires(len(system), system + index)
    steps = [
        Cascade.of_weights(p, index),
        _prepare(kets, len(p), index, spare),
        *(qml.SWAP(pair) for pair in zip(spare, system, strict=True)),
        bras.on(index, spare).adjoint(),
        Cascade.of_weights(s, index).adjoint(),
    ]
    terms = Terms(kets, np.sqrt(p) * np.sqrt(s), bras)
    return _encoding("Swap", steps, terms, alpha, system + index + spare, system, system)


def rotation_encoding(p: np.ndarray, bras: StateOracle) -> BlockEncoding:
    """The remark after Lemma 2: Σ √pₖ |k⟩⟨braₖ| with alpha r, from the oracle that rotates a qubit by √pₖ."""
    count = len(p)
    index, system = registers(bras, holds_index=True)
    extra = fresh_wires(2, system + index)
    spread = Cascade.of_weights(np.full(count, 1 / count), index)
    tilts = 2 * np.arctan2(np.sqrt(1 - p), np.sqrt(p))
    steps = [
        spread,
        bras.on(index, system).adjoint(),
        *multiplexed(index, extra[0], ry=padded(tilts, 2 ** len(index))),
        *_flag_nonzero(system, extra[1:]),
        _prepare(None, count, index, system),
        spread.adjoint(),
    ]
    terms = Terms(None, np.sqrt(p) / count, bras)
    return _encoding("Rotation", steps, terms, count, system + index + extra, system, system)


def direct_encoding(p: np.ndarray, bras: StateOracle) -> BlockEncoding:
    """Σ √pₖ |k⟩⟨braₖ| with alpha 1: the state goes in on the system, and k comes out on the index."""
    index, system = registers(bras)
    steps = [Cascade.of_weights(p, index), bras.on(index, system).adjoint()]
    return _encoding("Direct", steps, Terms(None, np.sqrt(p), bras), 1, system + index, system, index)


def column_encoding(kets: StateOracle, p: np.ndarray, alpha: float = 1) -> BlockEncoding:
    """The direct encoding run backward: the block is Σ √pₖ |ketₖ⟩⟨k|."""
    index, system = registers(kets)
    steps = [kets.on(index, system), Cascade.of_weights(p, index).adjoint()]
    return _encoding("Direct", steps, Terms(kets, np.sqrt(p), None), alpha, index + system, index, system)
