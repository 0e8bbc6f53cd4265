"""Tensors inside operators, through which gradients flow."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pennylane as qml
from pennylane.typing import TensorLike

from pl_polar.ops.base.frozen import Digested, Frozen
from pl_polar.ops.base.queuing import unqueued
from pl_polar.validation.constants import read_as_constant
from pl_polar.validation.tensors import detached, has_value, is_torch

_Node = TypeVar("_Node")
Visit: TypeAlias = Callable[[Any], Any]


class Variable(Digested):
    """One entry of an operator's ``data``.

    A variable that ``is_users_own`` holds a tensor that an optimiser changes in place, so no fact about it is cached.
    """

    def __init__(self, array: TensorLike, is_users_own: bool = False) -> None:
        self.array, self.is_users_own = array, is_users_own

    @property
    def variables(self) -> tuple["Variable", ...]:  # type: ignore[override]
        return (self,)

    @property
    def length(self) -> int:
        return qml.math.shape(self.array)[0]

    def _contents(self) -> tuple[object, ...]:
        return (detached(self.array) if has_value(self.array) else id(self.array),)


Angles: TypeAlias = Frozen | Variable


def variables_in(items: Iterable[object]) -> tuple[Variable, ...]:
    """The distinct variables of the items that have any, in order."""
    return tuple({id(each): each for item in items for each in getattr(item, "variables", ())}.values())


def replace_trainable_nodes(root: _Node, change: Visit) -> _Node:
    """``root`` with ``change(node)`` for each node that holds variables. Where that is ``None``, it looks inside."""
    done: dict[int, object] = {}

    def visit(node: Any) -> Any:
        if not getattr(node, "variables", ()):
            return node
        if id(node) not in done:
            changed = change(node)
            done[id(node)] = node.with_visited_fields(visit) if changed is None else changed
        return done[id(node)]

    return unqueued(visit)(root)


def with_values(root: _Node, values: Sequence[TensorLike], is_users_own: bool) -> _Node:
    """``root`` with other values in its variables."""
    new = {id(old): Variable(value, is_users_own) for old, value in zip(variables_in([root]), values, strict=True)}
    return replace_trainable_nodes(root, lambda node: new.get(id(node)))


def settled(root: _Node, for_values: bool = False) -> _Node:
    """``root`` for one use: its variables are the angles of its gates now, computed from the user's tensors."""
    shared: dict[int, object] = {}

    def change(node: Any) -> object:
        if isinstance(node, Variable):
            return Variable(node.array)
        return node.lowered(shared, for_values) if hasattr(node, "lowered") else None

    return replace_trainable_nodes(root, change)


def constant(root: _Node) -> _Node:
    """``root`` with the values that it has now. Under ``jax.jit`` it has none, and keeps its variables."""
    users = [variable.array for variable in variables_in([root]) if variable.is_users_own]
    read_as_constant("A circuit's parameter", users, may_be_carried=True)

    def change(node: object) -> Angles | None:
        if not isinstance(node, Variable):
            return None
        return Frozen(np.array(detached(node.array), dtype=float)) if has_value(node.array) else node

    return replace_trainable_nodes(settled(root, for_values=True), change)


def in_double_precision(value: TensorLike) -> TensorLike:
    """In double precision, where the tensor's library has it."""
    if is_torch(value):
        return value.to("cpu", sys.modules["torch"].complex128 if value.is_complex() else sys.modules["torch"].float64)
    return value * np.float64(1)


def times(matrix: np.ndarray, vector: TensorLike) -> TensorLike:
    """A constant matrix times a vector of any library."""
    return (
        qml.math.dot(qml.math.convert_like(matrix, vector), vector)
        if is_torch(vector)
        else qml.math.dot(matrix, vector)
    )
