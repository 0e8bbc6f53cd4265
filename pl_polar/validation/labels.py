"""Class labels, which may be anything that sorts."""

import reprlib
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, TypeAlias

import numpy as np

Labels: TypeAlias = Iterable[Hashable]


def _plain(label: Any) -> Any:
    if isinstance(label, list) and len(label) == 1:  # a column
        return _plain(label[0])
    if isinstance(label, np.datetime64 | np.timedelta64):  # item() may make an integer of it
        return label
    if getattr(label, "ndim", 0):
        return _plain(list(label))
    return label.item() if hasattr(label, "item") else label


def read_labels(y: Any, count: int, name: str = "y") -> list[Hashable]:
    """One label for each of ``count`` samples, from a sequence or a column."""
    if isinstance(y, Mapping | Set) or not np.iterable(y):
        raise TypeError(
            f"{name} must be a sequence of labels, but is {reprlib.repr(y)}. Pass one label per sample, in order."
        )
    labels = [_plain(label) for label in (y.to_numpy() if hasattr(y, "to_numpy") else y)]
    if len(labels) != count:
        raise ValueError(
            f"{name} must hold one label for each of the {count} samples, but holds {len(labels)}. Match them."
        )
    if any(label != label for label in labels if isinstance(label, float | np.generic)):
        raise ValueError(f"{name} holds NaN, which is no label. Remove those samples.")
    try:
        sorted(set(labels))
    except TypeError:
        raise TypeError(
            f"{name} must hold labels that sort, but is {reprlib.repr(labels)}. Use one type, in one column."
        ) from None
    return labels


def label_array(labels: Sequence[Hashable]) -> np.ndarray:
    """An array that gives each label back as it is."""
    plain = all(isinstance(label, int | float | str | np.generic) for label in labels)
    return np.array(labels) if plain else np.fromiter(labels, dtype=object)


def numbered(labels: Sequence[Any]) -> tuple[list[Hashable], np.ndarray]:
    """The different labels in their sorted order, and the position of each label among them."""
    classes = sorted(set(labels))
    places = {label: place for place, label in enumerate(classes)}
    return classes, np.array([places[label] for label in labels])
