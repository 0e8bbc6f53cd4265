"""Checks on scalar arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

MIN_EPS, MAX_EPS = 1e-10, 0.5


def _unwrapped(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def read_positive(name: str, value: Any, most: float = math.inf) -> float:
    """A finite real number in (0, most]."""
    number = _unwrapped(value)
    wanted = "a finite number above 0" if most == math.inf else f"a number above 0 and at most {most:g}"
    if isinstance(number, bool) or not isinstance(number, Real):
        raise TypeError(f"{name} must be a real number, but is {value!r}. Pass {wanted}.")
    if not (0 < float(number) <= most and math.isfinite(number)):
        raise ValueError(f"{name} is out of range: it is {number!r}. Pass {wanted}.")
    return float(number)


def read_eps(value: Any) -> float:
    """The promised error."""
    eps = _unwrapped(value)
    if isinstance(eps, Real) and not MIN_EPS <= float(eps) <= MAX_EPS:
        raise ValueError(f"eps must be from {MIN_EPS:g} to {MAX_EPS:g}, but is {eps!r}. Pass a value in that range.")
    return read_positive("eps", eps, MAX_EPS)


def read_count(name: str, value: Any, least: int = 1) -> int:
    """A whole number, ``least`` or more."""
    number = _unwrapped(value)
    if isinstance(number, bool) or not isinstance(number, Integral):
        raise TypeError(f"{name} must be an integer, but is {value!r}. Pass an int of {least} or more.")
    if int(number) < least:
        raise ValueError(f"{name} is too small: it is {number}. Pass an int of {least} or more.")
    return int(number)


def read_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """One of ``choices``; ``None`` stands for the first."""
    if value is None:
        return next(iter(choices))
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} cannot be {value!r} here. Pass one of {', '.join(map(repr, choices))}.")
    return value
