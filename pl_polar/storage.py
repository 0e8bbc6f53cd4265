"""Pickles that carry a format number and name no module but ``pl_polar``, so that the layout is free to change."""

import dataclasses
import importlib
import pickle
from collections.abc import Callable
from functools import singledispatch
from typing import Any, TypeVar, cast

FORMAT = 4
_LOADED_ON_USE = ("baselines", "nn", "sklearn")
_KINDS: dict[str, object] = {}
_Kind = TypeVar("_Kind", bound=Callable[..., object])
Fields = dict[str, Any]
COMPLETIONS: dict[str, Callable[[Fields], Fields]] = {}
"""By kind: what turns the fields of format 3 into today's. ``pl_polar.migration`` has them."""


def kind_of(item: Callable[..., object]) -> str:
    """The name under which one of our classes or functions is stored. It must never change."""
    package = item.__module__.partition(".")[2].partition(".")[0]
    return f"{package if package in _LOADED_ON_USE else ''}:{item.__qualname__}"


def storable(item: _Kind) -> _Kind:
    """Let pickles refer to ``item``."""
    taken = _KINDS.get(kind := kind_of(item), item)
    if getattr(taken, "__module__", None) != item.__module__:  # a module that is reloaded may take its own name again
        raise ValueError(f"{item.__module__} and {taken.__module__} both store {kind!r}. Rename one of the two.")
    _KINDS[kind] = item
    return item


def lookup(kind: str) -> Any:
    """The class or function of that name."""
    if package := kind.partition(":")[0]:
        importlib.import_module(f"pl_polar.{package}")
    if kind not in _KINDS:
        raise pickle.UnpicklingError(f"The pickle holds {kind!r}, which this pl_polar lacks. Upgrade pl_polar.")
    return _KINDS[kind]


def _restore(number: int, kind: str | type) -> object:
    if number > FORMAT:
        raise pickle.UnpicklingError(
            f"The pickle has format {number}, but this pl_polar reads formats up to {FORMAT}. Upgrade pl_polar."
        )
    return object.__new__(lookup(kind) if isinstance(kind, str) else kind)


_restore.__module__ = "pl_polar"


@singledispatch
def from_format_1(blank: object, state: Fields) -> Fields:
    """The fields of format 2 for an object of format 1. ``pl_polar.migration`` has the classes whose fields changed."""
    return state


@singledispatch
def from_format_2(blank: object, state: Fields) -> Fields:
    """The fields of format 3 for an object of format 2. ``pl_polar.migration`` has the classes whose fields changed."""
    return state


class Stored:
    """Pickled as its kind and its fields. What a dataclass derives from its fields is left out."""

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("pl_polar."):
            storable(cls)

    def _stored_fields(self) -> Fields:
        if dataclasses.is_dataclass(self):
            return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        return cast(Fields, self.__getstate__())

    def _load_fields(self, fields: Fields) -> None:
        getattr(super(), "__setstate__", self.__dict__.update)(fields)

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        kind = kind_of(type(self))
        return (
            _restore,
            (FORMAT, kind if _KINDS.get(kind) is type(self) else type(self)),
            (FORMAT, self._stored_fields()),
        )

    def __setstate__(self, state: tuple[int, Fields] | Fields) -> None:
        number, fields = (2, from_format_1(self, state)) if isinstance(state, dict) else state
        fields = from_format_2(self, fields) if number == 2 else fields
        for kind in type(self).__mro__ if number < FORMAT else ():
            fields = COMPLETIONS.get(kind_of(kind), dict)(fields)
        self._load_fields(fields)
