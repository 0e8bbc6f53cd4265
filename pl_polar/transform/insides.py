"""What an operator holds inside its wrappers, and which operators must therefore stay as they are."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.ops.base.composite import Composite

_MOST_COMPARED_WIRES = 6


def nested_operators(item: object) -> Iterator[Operator]:
    """The operator, and all that it wraps or holds."""
    if isinstance(item, list | tuple):
        yield from (op for part in item for op in nested_operators(part))
    elif isinstance(item, Operator):
        yield item
        if not isinstance(item, Composite):
            yield from nested_operators([*getattr(item, "operands", ()), *item.hyperparameters.values()])


def work_wires_of(op: Operator) -> Wires:
    """The wires that the operator's decomposition may use, which ``op.wires`` may leave out."""
    found = [
        getattr(part, "work_wires", None) or part.hyperparameters.get("work_wires") for part in nested_operators(op)
    ]
    return Wires.all_wires([Wires(wires) for wires in found if wires])


def acts_on_qutrits(op: Operator) -> bool:
    return any("qutrit" in type(part).__module__ for part in nested_operators(op))


def has_two_meanings(op: Operator) -> bool:
    """Whether it holds a power whose matrix and whose decomposition may take different roots, as devices do."""
    for part in nested_operators(op):
        if (
            isinstance(part, qml.ops.Pow)
            and not (isinstance(part.z, Real) and part.z % 1 == 0)
            and part.has_decomposition
        ):
            if len(part.wires) > _MOST_COMPARED_WIRES or not part.has_matrix:
                return True
            gates = qml.tape.QuantumScript([qml.Identity(part.wires), *part.decomposition()])
            if not np.allclose(qml.matrix(gates, wire_order=part.wires), part.matrix(), rtol=0, atol=1e-10):
                return True
    return False
