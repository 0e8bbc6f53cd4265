"""Counting gates without unrolling."""

from collections import Counter
from dataclasses import dataclass

from pennylane.operation import Operator

from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import derived
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import elementary_gates, is_own
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.oracles.state_oracle import StateOracle
from pl_polar.storage import Stored
from pl_polar.validation.limits import require_memory


@dataclass(frozen=True, repr=False)
class Resources(Stored):
    """What a circuit costs. The gates are those that ``to_openqasm()`` writes.

    >>> cost = plp.pgm([[1, 0], [0.6, 0.8]], eps=1e-3).resources()
    >>> cost.qubits, cost.queries, cost.state_preparations
    (3, 17, 17)
    """

    qubits: int
    queries: int
    """Uses of the block-encoding or its adjoint."""
    state_preparations: int
    """Calls of a state oracle or its adjoint, controlled or not. One call covers all of the states."""
    cnots: int
    """The CNOTs that the circuit takes, or would take in place of a device's other entangler."""
    rotations: int
    """``RX``, ``RY`` and ``RZ`` gates."""
    two_qubit_gates: int
    """The two-qubit gates in ``gates()``. It equals ``cnots`` unless a device has an entangler with a free angle."""

    def __repr__(self) -> str:
        shown = {
            name: value
            for name, value in self._stored_fields().items()
            if name != "two_qubit_gates" or value != self.cnots
        }
        return f"Resources({', '.join(f'{name}={value}' for name, value in shown.items())})"


def _is_oracle(op: Operator) -> bool:
    return _is_oracle(op.target) if isinstance(op, Conditioned) else isinstance(op, StateOracle)


def _add_up(op: Operator) -> Counter[str]:
    total: Counter[str] = Counter()
    for part, repeats in op.census():
        total.update({name: count * repeats for name, count in gate_counts(part).items()})
    if _is_oracle(op):
        total["StateOracle"] = 1
    return total


_added_up = derived(_add_up)


def gate_counts(op: Operator) -> Counter[str]:
    """How many gates of each name, and how many calls of a ``StateOracle``."""
    if isinstance(op, Composite):
        return _added_up(op)
    return _add_up(op) if is_own(op) else Counter({op.name: 1})


@unqueued
def count_resources(op: Composite, queries: int = 0) -> Resources:
    """The cost of any of the library's operators."""
    counts = gate_counts(op)
    rotations = counts["RX"] + counts["RY"] + counts["RZ"]
    return Resources(len(op.wires), queries, counts["StateOracle"], counts["CNOT"], rotations, counts["CNOT"])


@unqueued
def listed_gates(op: Composite) -> list[Operator]:
    """``op`` as one-qubit gates, CNOTs and global phases, if that list can fit."""
    size = gate_counts(op).total()
    require_memory(600 * size, f"Listing {size:.3g} gates", "Pass a larger eps or sigma_min, or method='shortest'.")
    return elementary_gates(op)
