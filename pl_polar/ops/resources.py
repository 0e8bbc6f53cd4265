"""Counting gates without unrolling."""

from collections import Counter
from dataclasses import dataclass

from pennylane.operation import Operator

from pl_polar.ops.circuit import is_own
from pl_polar.ops.composite import Composite, unqueued
from pl_polar.ops.conditioned import Conditioned
from pl_polar.ops.state_oracle import StateOracle


@dataclass(frozen=True)
class Resources:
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
    rotations: int
    """``RX``, ``RY`` and ``RZ`` gates."""


def _is_oracle(op: Operator) -> bool:
    return _is_oracle(op.target) if isinstance(op, Conditioned) else isinstance(op, StateOracle)


def _count(op: Operator) -> Counter[str]:
    if not is_own(op):
        return Counter({op.name: 1})

    def add_up() -> Counter[str]:
        total: Counter[str] = Counter()
        for part, repeats in op.census():
            total.update({name: count * repeats for name, count in _count(part).items()})
        if _is_oracle(op):
            total["StateOracle"] = 1
        return total

    return op._cached("count", add_up) if isinstance(op, Composite) else add_up()


@unqueued
def count_resources(op: Composite, queries: int = 0) -> Resources:
    """The cost of any of the library's operators."""
    counts = _count(op)
    rotations = counts["RX"] + counts["RY"] + counts["RZ"]
    return Resources(len(op.wires), queries, counts["StateOracle"], counts["CNOT"], rotations)
