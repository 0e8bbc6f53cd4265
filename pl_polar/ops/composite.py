"""The base of the library's operators."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, Self, TypeVar

import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.wires import Wires

from pl_polar.ops.frozen import digest_of
from pl_polar.ops.graph import RESOURCE_KEYS, Census, Tally, queued, register_decomposition

WireMap = Mapping[Hashable, Hashable]
_T = TypeVar("_T")


def unqueued(function: Callable[..., _T]) -> Callable[..., _T]:
    """Keep the operators that ``function`` builds out of the QNode that may be recording around it."""

    @wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> _T:
        with qml.QueuingManager.stop_recording():
            return function(*args, **kwargs)

    return wrapper


def mapped(wires: Wires, wire_map: WireMap) -> Wires:
    """``wires`` relabelled; those that the map omits stay."""
    return Wires([wire_map.get(wire, wire) for wire in wires])


def without(wires: Wires, others: Wires) -> Wires:
    """``wires`` less ``others``, in order. ``Wires.__sub__`` goes through a set."""
    return Wires([wire for wire in wires if wire not in others])


def inverted(ops: Sequence[Operator]) -> list[Operator]:
    """The gates that undo ``ops``."""
    return [op.adjoint() for op in reversed(ops)]


class Composite(Operation):
    """An immutable operator with no trainable data, defined by its fields and made of smaller operators.

    A subclass passes its fields to ``__init__`` and implements ``_gates``. Copying, wire mapping, hashing,
    adjoints, control and both of PennyLane's decomposition systems follow from those. It has no matrix, so
    every device decomposes it.

    ``gates()`` leads down to CNOTs. ``decomposition()`` is the same unitary, but may take a shortcut that
    suits simulators. ``census()`` is ``gates()`` with repeats counted instead of listed.
    """

    num_params = 0
    grad_method = None
    has_matrix = False
    has_decomposition = True
    resource_keys = RESOURCE_KEYS
    title = ""
    inverse: bool

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        register_decomposition(cls, cls.compute_decomposition)

    def __init__(self, wires: Wires, **fields: Any) -> None:
        self._hyperparameters = {"inverse": False, **fields}
        self._cache: dict[str, Any] = {}
        # For facts that no label or form changes. Every variant of the operator shares it.
        self.memo: dict[str, Any] = {}
        Operation.__init__(self, wires=wires)

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            try:
                return self.__dict__["_hyperparameters"][name]
            except KeyError:
                return object.__getattribute__(self, name)

    def _gates(self) -> Sequence[Operator]:
        raise NotImplementedError

    def _shortcut(self) -> Sequence[Operator] | None:
        return None

    def _census(self) -> Census | None:
        return None

    def _cached(self, key: str, build: Callable[[], _T]) -> _T:
        if key not in self._cache:
            with qml.QueuingManager.stop_recording():
                self._cache[key] = build()
        return self._cache[key]

    def gates(self) -> Sequence[Operator]:
        """One step down toward one-qubit gates and CNOTs."""
        return self._cached("gates", lambda: inverted(self.adjoint().gates()) if self.inverse else self._gates())

    def shortcut(self) -> Sequence[Operator] | None:
        """The same unitary in a form that simulators run faster, if there is one."""

        def build() -> Sequence[Operator] | None:
            if not self.inverse:
                return self._shortcut()
            forward = self.adjoint().shortcut()
            return forward and inverted(forward)

        return self._cached("shortcut", build)

    def census(self) -> Census:
        """Operators that cost what those of ``gates()`` do, each with the number that it stands for."""

        def build() -> Census:
            if self.inverse:
                return [(op.adjoint(), count) for op, count in self.adjoint().census()]
            return self._census() or [(op, 1) for op in self.gates()]

        return self._cached("census", build)

    def decomposition(self) -> list[Operator]:
        return queued(self.shortcut() or self.gates())

    @classmethod
    def compute_decomposition(cls, wires: Wires, **fields: Any) -> list[Operator]:
        return unqueued(cls._unflatten)((), (wires, tuple(fields.items()))).decomposition()

    @property
    def resource_params(self) -> dict[str, Tally]:
        def build() -> Tally:
            shortcut = self.shortcut()
            return Tally([(op, 1) for op in shortcut] if shortcut else self.census())

        return {"tally": self._cached("tally", build)}

    def replace(self, **fields: Any) -> Self:
        """A variant with other fields. It is not queued."""
        variant = copy.copy(self)
        variant._hyperparameters = {**self._hyperparameters, **fields}
        variant._cache = {}
        return variant

    def _replace_each(self, method: str, *arguments: Any) -> Self:
        fields = self._hyperparameters.items()
        return self.replace(**{k: getattr(v, method)(*arguments) for k, v in fields if hasattr(v, method)})

    def map_wires(self, wire_map: WireMap) -> Self:
        if all(wire_map.get(wire, wire) == wire for wire in self.wires):
            return copy.copy(self)
        variant = self._replace_each("map_wires", wire_map)
        variant._wires = mapped(self.wires, wire_map)
        for name, value in self._hyperparameters.items():
            if isinstance(value, Wires):
                variant._hyperparameters[name] = mapped(value, wire_map)
        return variant

    def fastest(self) -> Self:
        """The same unitary with the shortcuts that Lightning's adjoint differentiation cannot take."""

        def build() -> Any:
            variant = self._replace_each("fastest")
            if "fast" in variant._hyperparameters:
                variant._hyperparameters["fast"] = True
            return variant

        return self._cached("fastest", build)

    def _adjoint(self) -> Self:
        return self.replace(inverse=not self.inverse)

    def adjoint(self) -> Self:
        adjoint = self._cached("adjoint", self._adjoint)
        adjoint._cache.setdefault("adjoint", self)
        return queued([adjoint])[0]

    def _controlled(self, wire: Hashable) -> Operator:
        from pl_polar.ops.conditioned import Conditioned  # which is itself a Composite

        return Conditioned(self, [wire])

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return (
            base_label or self._hyperparameters.get("caption") or self.title or type(self).__name__
        ) + "†" * self.inverse

    def queue(self, context: Any = qml.QueuingManager) -> Self:
        for value in self._hyperparameters.values():
            if isinstance(value, Composite):
                context.remove(value)
        context.append(self)
        return self

    @property
    def digest(self) -> bytes:
        def build() -> bytes:
            fields = ((k, v.labels if isinstance(v, Wires) else v) for k, v in self._hyperparameters.items())
            return digest_of(type(self).__name__, self.wires.labels, *fields)

        return self._cached("digest", build)

    @property
    def hash(self) -> int:
        return hash(self.digest)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy.copy(self)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}}

    def _flatten(self) -> tuple[tuple[()], Hashable]:
        return (), (self.wires, tuple(self._hyperparameters.items()))

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> Self:
        op = object.__new__(cls)
        Composite.__init__(op, metadata[0], **dict(metadata[1]))
        return op


@bind_new_parameters.register
def _rebind(op: Composite, params: Sequence[Any]) -> Composite:
    return copy.copy(op)
