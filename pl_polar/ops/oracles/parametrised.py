"""The user's circuits with their trainable tensors, which are lowered to gates anew at each use."""

import copy
import itertools
import sys
from collections.abc import Hashable, Sequence

import pennylane as qml
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.frozen import Digested, digest_of
from pl_polar.ops.base.queuing import may_be_trained
from pl_polar.ops.base.variables import Variable, Visit, constant, in_double_precision
from pl_polar.ops.gates.circuit import SIMULATION_ROUNDING, Circuit
from pl_polar.ops.oracles.lowering import as_constant
from pl_polar.ops.oracles.select import Lowered, Selection
from pl_polar.storage import Fields
from pl_polar.validation.arrays import read_numbers
from pl_polar.validation.tensors import is_torch

_PLAIN_VIEWS = tuple(
    f"{name}Backward"
    for name in (
        "Select",
        "Slice",
        "View",
        "Unbind",
        "Split",
        "Squeeze",
        "Unsqueeze",
        "T",
        "Transpose",
        "Permute",
        "Expand",
        "Alias",
        "ReshapeAlias",
        "SplitWithSizes",
    )
)


def _is_plain_view(tensor: TensorLike) -> bool:
    """Whether torch's own views alone lead from a leaf to the tensor.

    A custom function or a hook may alter gradients.
    """
    node = tensor.grad_fn
    if node is None or tensor._base is None or tensor._backward_hooks:
        return False
    while type(node).__name__[:-1] in _PLAIN_VIEWS and not isinstance(
        node, sys.modules["torch"].autograd.function.BackwardCFunction
    ):
        node = node.next_functions[0][0]
    return getattr(node, "variable", None) is tensor._base


def _identity(tensor: TensorLike) -> Hashable:
    """Equal for tensors that are one and the same, such as two uses of torch's ``w[0]``."""
    if is_torch(tensor) and _is_plain_view(tensor):
        return id(tensor._base), tensor.storage_offset(), tensor.shape, tensor.stride(), tensor.dtype, tensor.is_conj()
    return id(tensor)


class Ansatz(Digested):
    """Distinct operators, taken apart into their structure and their data, and the circuits that they make."""

    def __init__(self, selection: Selection, circuits: Sequence[Sequence[Operator]]) -> None:
        self.selection = selection
        self.kept: Lowered = {}
        self.parts: list[Operator | tuple[object, list[object]]] = []
        tensors: dict[Hashable, Variable] = {}
        places: dict[int, int] = {}
        for op in itertools.chain(*circuits):
            if id(op) not in places:
                places[id(op)] = self._place_of(op, tensors)
        self.circuits = [[places[id(op)] for op in ops] for ops in circuits]
        self.variables = tuple(tensors.values())
        first = self.circuit()  # this also checks the circuits
        self.signature, self.wires = first.digest, first.wires
        self.start: tuple[bytes, Circuit] | None = self.digest, constant(first)  # a plan asks for it at once

    def _stored_fields(self) -> Fields:
        return super()._stored_fields() | {"start": None, "kept": {}}

    def _place_of(self, op: Operator, tensors: dict[Hashable, Variable]) -> int:
        if not any(map(may_be_trained, op.data)):
            self.parts.append(as_constant(self.selection.name, op))
            return len(self.parts) - 1
        leaves, structure = qml.pytrees.flatten(op)
        data = [
            tensors.setdefault(_identity(leaf), Variable(leaf, is_users_own=True))
            if may_be_trained(leaf)
            else read_numbers(self.selection.name, leaf).values.copy()[()]
            for leaf in leaves
        ]
        for place, part in enumerate(self.parts):
            alike = isinstance(part, tuple) and list(map(_key, part[1])) == list(map(_key, data))
            if alike and part[0] == structure:
                return place
        self.parts.append((structure, data))
        return len(self.parts) - 1

    def circuit(self) -> Circuit:
        """The gates for the values that the tensors have now."""
        ops = [
            qml.pytrees.unflatten([_value(item) for item in part[1]], part[0]) if isinstance(part, tuple) else part
            for part in self.parts
        ]
        trained = {id(op) for op, part in zip(ops, self.parts, strict=True) if isinstance(part, tuple)}
        return self.selection.circuit(
            [[ops[place] for place in places] for places in self.circuits], trained, self.kept
        )

    def with_visited_fields(self, visit: Visit) -> "Ansatz":
        twin = copy.copy(self)  # without ``start``
        twin.parts = [(part[0], list(map(visit, part[1]))) if isinstance(part, tuple) else part for part in self.parts]
        twin.kept = self.kept
        twin.variables = tuple(map(visit, self.variables))
        return twin

    def _contents(self) -> tuple[object, ...]:
        return (self.signature, *self.variables)


def _key(item: object) -> Hashable:
    return id(item) if isinstance(item, Variable) else digest_of(item)


def _value(item: object) -> object:
    if isinstance(item, Variable):
        return in_double_precision(item.array)
    return item


class Parametrised(Composite):
    """A circuit that follows the user's tensors, as a template does."""

    ansatz: Ansatz
    rounding: float

    def __init__(self, ansatz: Ansatz) -> None:
        rounding = max(ansatz.selection.rounding, SIMULATION_ROUNDING)
        super().__init__(ansatz.wires, ansatz=ansatz, rounding=rounding, caption=ansatz.selection.caption)

    def lowered(self, shared: dict[int, TensorLike], for_values: bool = False) -> Composite:
        """The circuit's gates for its present parameters.

        Operators of one ansatz share these gates, on their own wires.
        """
        if id(self.ansatz) not in shared:
            start = self.ansatz.start
            unmoved = for_values and start is not None and start[0] == self.ansatz.digest
            shared[id(self.ansatz)] = start[1] if start and unmoved else self.ansatz.circuit()
        circuit = shared[id(self.ansatz)]
        circuit = circuit.map_wires(dict(zip(circuit.wires, self.wires, strict=True)))
        return circuit.adjoint() if self.inverse else circuit

    def _gates(self) -> Sequence[Operator]:
        return [self.lowered({})]
