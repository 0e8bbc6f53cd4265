"""Class labels inside a ``state_dict``. They are a tensor of JSON bytes, which every torch function accepts."""

import datetime
import importlib
import json
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, cast
from uuid import UUID

import numpy as np
import torch

from pl_polar.storage import Fields

_FORMAT = 2
# For each type: how a label becomes plain data, and how it comes back.
_CODECS: dict[type, tuple[Callable[[Any], Any], Callable[[Any], Hashable]]] = {
    **{kind: (kind, kind) for kind in (bool, int, float, str)},
    **{kind: (str, kind) for kind in (Decimal, Fraction, UUID, complex)},
    **{kind: (kind.isoformat, kind.fromisoformat) for kind in (datetime.date, datetime.datetime, datetime.time)},
    **{
        kind: (lambda time: [time.dtype.str, int(time.view(np.int64))], lambda data: np.int64(data[1]).view(data[0]))
        for kind in (np.datetime64, np.timedelta64)
    },
    type(None): (lambda _: None, lambda _: None),
    bytes: (bytes.hex, bytes.fromhex),
    datetime.timedelta: (
        lambda span: [span.days, span.seconds, span.microseconds],
        lambda data: datetime.timedelta(*data),
    ),
    tuple: (lambda items: list(map(_encoded, items)), lambda data: tuple(map(_decoded, data))),
}
# Pandas's labels, by their types' names. Pandas is imported only to load one of them.
_PANDAS_CODECS: dict[str, tuple[Callable[[Any], Any], Callable[[Any, Any], Hashable]]] = {
    "Timestamp": (
        lambda time: [_encoded(time.to_datetime64()), _zone(time)],
        lambda pandas, data: _in_zone(pandas.Timestamp(_decoded(data[0])), data[1]),
    ),
    "Timedelta": (lambda span: _encoded(span.to_timedelta64()), lambda pandas, data: pandas.Timedelta(_decoded(data))),
    "Period": (
        lambda period: [period.ordinal, period.freqstr],
        lambda pandas, data: pandas.Period(ordinal=data[0], freq=data[1]),
    ),
    "Interval": (
        lambda interval: _encoded((interval.left, interval.right, interval.closed)),
        lambda pandas, data: pandas.Interval(*cast(tuple, _decoded(data))),
    ),
}


def _zone(time: Any) -> str | float | None:
    """The name of the time's zone, or else its offset in seconds."""
    if time.tzinfo is None:
        return None
    return getattr(time.tzinfo, "key", None) or getattr(time.tzinfo, "zone", None) or time.utcoffset().total_seconds()


def _in_zone(utc: Any, zone: str | float | None) -> Hashable:
    if zone is None:
        return utc
    return utc.tz_localize("UTC").tz_convert(
        zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))
    )


def _encoded(label: Hashable) -> list[object]:
    kind = type(label)
    if kind.__module__.startswith("pandas"):
        return [kind.__name__, _PANDAS_CODECS[kind.__name__][0](label)]
    if isinstance(label, np.generic) and kind not in _CODECS and type(label.item()) is not kind:
        return _encoded(label.item())  # as a label that stands alone is read
    return [kind.__name__, _CODECS[kind][0](label)]


def _decoded(data: list[Any]) -> Hashable:
    if data[0] in _PANDAS_CODECS:
        return _PANDAS_CODECS[data[0]][1](importlib.import_module("pandas"), data[1])
    return next(decode for kind, (_, decode) in _CODECS.items() if kind.__name__ == data[0])(data[1])


def stored_labels(labels: Sequence[Hashable]) -> torch.Tensor | dict[str, object]:
    """Labels of the user's own types cannot be written as JSON, and are left to pickle."""
    try:
        text = json.dumps({"format": _FORMAT, "classes": list(map(_encoded, labels))})
    except KeyError:
        return {"format": 1, "classes": list(labels)}
    return torch.tensor(list(text.encode()), dtype=torch.uint8)


def loaded_labels(state: torch.Tensor | Fields) -> list[Hashable]:
    """The labels from their stored form, or from the dict that earlier releases stored."""
    if isinstance(state, dict):
        return list(map(np.datetime64, state["classes"]) if state.get("dates") else state["classes"])
    return list(map(_decoded, json.loads(bytes(map(int, state.tolist())))["classes"]))
