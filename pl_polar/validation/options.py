"""Checks on scalar arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np

MIN_EPS, MAX_EPS = 1e-10, 0.5
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def _unwrapped(value: object) -> object:
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value


def read_positive(name: str, value: object, most: float = math.inf) -> float:
    """A finite real number in (0, most]."""
    number = _unwrapped(value)
    wanted = "a finite number above 0" if most == math.inf else f"a number above 0 and at most {most:g}"
    if isinstance(number, bool) or not isinstance(number, Real):
        raise TypeError(f"{name} must be a real number, but is {value!r}. Pass {wanted}.")
    if not (0 < float(number) <= most and math.isfinite(number)):
        raise ValueError(f"{name} is out of range: it is {number!r}. Pass {wanted}.")
    return float(number)


def read_non_negative(name: str, value: object) -> float:
    """A finite real number, 0 or more."""
    number = _unwrapped(value)
    return (
        0.0 if isinstance(number, Real) and not isinstance(number, bool) and number == 0 else read_positive(name, value)
    )


def read_max_loss(value: object) -> float:
    """Validate a ``max_loss`` that is a share of the fidelity; ``None`` stands for 0."""
    loss = 0.0 if value is None else read_non_negative("max_loss", value)
    if loss >= 1:
        raise ValueError(f"max_loss is {loss:g}, but a fidelity is at most 1. Pass a fraction, such as 0.01 for 1%.")
    return loss


def read_flag(name: str, value: object) -> bool:
    """Validate an argument that must be ``True`` or ``False``."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be a bool, but is {value!r}. Pass True or False.")
    return bool(value)


def read_eps(value: object) -> float:
    """Validate the argument ``eps``."""
    eps = _unwrapped(value)
    if isinstance(eps, Real) and not MIN_EPS <= float(eps) <= MAX_EPS:
        raise ValueError(f"eps must be from {MIN_EPS:g} to {MAX_EPS:g}, but is {eps!r}. Pass a value in that range.")
    return read_positive("eps", eps, MAX_EPS)


def read_count(name: str, value: object, least: int = 1) -> int:
    """A whole number, ``least`` or more."""
    number = _unwrapped(value)
    if isinstance(number, bool) or not isinstance(number, Integral):
        raise TypeError(f"{name} must be an integer, but is {value!r}. Pass an int of {least} or more.")
    if int(number) < least:
        raise ValueError(f"{name} is too small: it is {number}. Pass an int of {least} or more.")
    return int(number)


def read_choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of ``choices``; ``None`` stands for the first."""
    if value is None:
        return next(iter(choices))
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} cannot be {value!r} here. Pass one of {', '.join(map(repr, choices))}.")
    return value


def read_sampling(shots: object, seed: Seed) -> tuple[int | None, Seed]:
    """Validate the arguments ``shots`` and ``seed``."""
    if seed is not None and not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = read_count("seed", seed, least=0)
    return None if shots is None else read_count("shots", shots), seed
