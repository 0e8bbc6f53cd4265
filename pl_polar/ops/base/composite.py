"""The base of the library's operators."""

import copy
import inspect
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import singledispatch
from typing import Any, Self, cast

import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.display.notices import warn
from pl_polar.ops.base.aliases import WireMap
from pl_polar.ops.base.facts import derived
from pl_polar.ops.base.frozen import digest_of
from pl_polar.ops.base.parameters import HasParameters, are_same
from pl_polar.ops.base.queuing import queued, unqueued
from pl_polar.ops.base.variables import Visit, settled, variables_in, with_values
from pl_polar.ops.base.versions import (
    RESOURCE_KEYS,
    Census,
    HashedWhole,
    Tally,
    capture_as_pytree,
    decomposer_name,
    is_being_compiled,
    is_being_controlled,
    register_decomposition,
    shown_name,
)
from pl_polar.ops.base.wires import mapped
from pl_polar.ops.base.work_wires import ChecksWorkWires
from pl_polar.storage import Fields, Stored


def inverted(ops: Sequence[Operator]) -> list[Operator]:
    """The gates that undo ``ops``."""
    return [op if type(op) in (qml.CNOT, qml.Hadamard, qml.X) else op.adjoint() for op in reversed(ops)]


@singledispatch
def controlled(op: Operator, wire: Hashable) -> Operator:
    """``op`` when ``wire`` reads 1. The operator that does this is a ``Composite`` too, and registers itself."""
    raise NotImplementedError


FORMS_BY_DECOMPOSER: dict[str, Callable[[Any], Sequence[Operator] | None]] = {}
"""By the name of a device or a noise transform: what finds the gates that suit it, where any do."""


class Composite(Stored, HasParameters, HashedWhole, ChecksWorkWires, Operation):
    """An immutable operator, defined by its declared fields and made of smaller operators.

    A subclass annotates its fields, passes those with no default to ``__init__``, and implements ``_gates``.
    Copying, wire mapping, hashing, pickling, adjoints, control and both of PennyLane's decomposition systems
    follow from those. It has no matrix, so every device decomposes it.

    ``gates()`` leads down to CNOTs. ``decomposition()`` is the same unitary, but may take a shortcut that
    suits simulators. ``census()`` is ``gates()`` with repeats counted instead of listed.
    """

    grad_method = None
    batch_size = None
    has_matrix = False
    has_decomposition = True
    resource_keys = RESOURCE_KEYS
    _field_names = ("inverse", "caption")
    inverse: bool = False
    caption: str = ""
    notice = ""  # a warning for whoever unrolls it; no part of its identity
    placed = cast(Any, None)  # its form on a chip, which the noise transforms get; no part of its identity

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        cls._field_names = (*cls._field_names, *inspect.get_annotations(cls))  # type: ignore[assignment]
        register_decomposition(cls, cls.compute_decomposition)
        cls._capture = staticmethod(capture_as_pytree(cls, lambda *tree: cls._build(*tree).queue()))

    def __init__(self, wires: Wires, **fields: object) -> None:
        self.__dict__.update(fields, variables=variables_in(fields.values()))
        self._forget()
        Operation.__init__(self, *self.data, wires=wires)

    @classmethod
    def _primitive_bind_call(cls, *args: object, **kwargs: object) -> Self:
        """Under program capture this replaces the constructor. Whoever applies the operator records it."""
        return unqueued(type.__call__)(cls, *args, **kwargs)

    @property
    def name(self) -> str:
        return shown_name(self._name)

    @property
    def hyperparameters(self) -> Fields:
        return {name: getattr(self, name) for name in self._field_names}

    def _gates(self) -> Sequence[Operator]:
        raise NotImplementedError

    def _shortcut(self) -> Sequence[Operator] | None:
        return None

    def _census(self) -> Census | None:
        return None

    @derived
    def gates(self) -> Sequence[Operator]:
        """The smaller operators that this operator is made of. Repeating this leads to one-qubit gates and CNOTs."""
        if self.follows_users_tensors:
            now = settled(self)
            return now.gates() if type(now) is type(self) else [now]
        return inverted(self.adjoint().gates()) if self.inverse else self._gates()

    @derived
    def shortcut(self) -> Sequence[Operator] | None:
        """The same unitary in a form that simulators run faster, if there is one."""
        if self.follows_users_tensors:
            return settled(self).shortcut()
        if not self.inverse:
            return self._shortcut()
        forward = self.adjoint().shortcut()
        return forward and inverted(forward)

    @derived
    def census(self) -> Census:
        """Operators that cost what those of ``gates()`` do, each with the number that it stands for."""
        if self.follows_users_tensors:
            return settled(self).census()
        if self.inverse:
            return [(op.adjoint(), count) for op, count in self.adjoint().census()]
        return self._census() or [(op, 1) for op in self.gates()]

    def decomposition(self) -> list[Operator]:
        if self.notice:
            warn(self.notice)
        now = settled(self) if self.follows_users_tensors else self
        if is_being_controlled():
            return queued(now.gates())
        form = FORMS_BY_DECOMPOSER.get(decomposer_name())
        return queued((form and form(now)) or now.shortcut() or now.gates())

    @classmethod
    def compute_decomposition(cls, *data: TensorLike, wires: Wires, **fields: object) -> list[Operator]:
        return cls._build(data, (wires, tuple(fields.items()))).decomposition()

    @property
    @derived
    def resource_params(self) -> dict[str, Tally]:
        shortcut = self.shortcut()
        return {"tally": Tally([(op, 1) for op in shortcut] if shortcut else self.census())}

    def replace(self, **fields: object) -> Self:
        """A variant with other fields. It is not queued, and shares this one's invariants."""
        variant = copy.copy(self)
        variant.__dict__.update(fields, _facts={})
        if self.variables:
            variant.variables = variables_in(variant.hyperparameters.values())
        return variant

    def with_visited_fields(self, visit: Visit) -> Self:
        """A copy in which each field is replaced by ``visit`` of that field. The copy shares no cached facts."""
        return self.replace(**{name: visit(value) for name, value in self.hyperparameters.items()}, _invariants={})

    def _replace_each(self, method: str, *arguments: object) -> Self:
        fields = self.hyperparameters.items()
        return self.replace(**{k: getattr(v, method)(*arguments) for k, v in fields if hasattr(v, method)})

    def map_wires(self, wire_map: WireMap) -> Self:
        if all((new := wire_map.get(wire, wire)) == wire and type(new) is type(wire) for wire in self.wires):
            return copy.copy(self)
        registers = {k: mapped(v, wire_map) for k, v in vars(self).items() if isinstance(v, Wires)}
        return self._replace_each("map_wires", wire_map).replace(**registers)

    @derived
    def fastest(self) -> Self:
        """The same unitary with the shortcuts that Lightning's adjoint differentiation cannot take."""
        variant = self._replace_each("fastest")
        return variant.replace(fast=True) if "fast" in self._field_names else variant

    def _adjoint(self) -> Self:
        return self.replace(inverse=not self.inverse)

    @derived
    def _twin(self) -> Self:
        twin = self._adjoint()
        if not self.follows_users_tensors:
            twin._facts[Composite._twin] = self
        return twin

    def adjoint(self) -> Self:
        return self._twin() if qml.capture.enabled() else queued([self._twin()])[0]

    def pow(self, z: float) -> list[Operator]:
        if z != int(z):
            raise qml.operation.PowUndefinedError
        return queued([self if z > 0 else self._twin()] * abs(int(z)))

    def _controlled(self, wire: Hashable) -> Operator:
        return controlled(self, wire)

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: object = None) -> str:
        return (base_label or self.caption or type(self).__name__) + "†" * self.inverse

    def queue(self, context: qml.QueuingManager = qml.QueuingManager) -> Self:
        for value in vars(self).values():
            if isinstance(value, Composite):
                context.remove(value)
        context.append(self)
        return self

    @property
    @derived
    def digest(self) -> bytes:
        fields = ((k, v.labels if isinstance(v, Wires) else v) for k, v in self.hyperparameters.items())
        return digest_of(type(self).__name__, self.wires.labels, *fields)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __deepcopy__(self, memo: object) -> Self:
        return copy.copy(self)

    def _stored_fields(self) -> Fields:
        return {"wires": self.wires, **self.hyperparameters}

    @unqueued
    def _load_fields(self, fields: Fields) -> None:
        Composite.__init__(self, **fields)

    def _flatten(self) -> tuple[tuple[TensorLike, ...], Hashable]:
        hollow = with_values(self, range(self.num_params), is_users_own=False)
        return self.data, (self.wires, tuple(hollow.hyperparameters.items()))

    @classmethod
    def _build(cls, data: Sequence[TensorLike], metadata: tuple[Wires, Iterable[tuple[str, object]]]) -> Self:
        op = object.__new__(cls)
        op._load_fields({"wires": metadata[0], **dict(metadata[1])})
        return op if are_same(data, op.data) else with_values(op, data, is_users_own=True)

    @classmethod
    def _unflatten(cls, data: Sequence[TensorLike], metadata: tuple[Wires, Iterable[tuple[str, object]]]) -> Self:
        if not qml.capture.enabled():
            return cls._build(data, metadata).queue()
        if is_being_compiled():  # it would compile, and then fail to link
            raise TypeError(
                f"qml.qjit(capture=True) cannot compile {cls.__name__}. Pass capture=False, or call plan.gates() "
                "in place of plan.op()."
            )
        return cls._capture(data, metadata)
