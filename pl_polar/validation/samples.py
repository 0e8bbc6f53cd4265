"""Bits that a device has read: arrays of samples, and dicts of counts."""

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pl_polar.validation.arrays import read_numbers
from pl_polar.validation.options import read_count

_ALL_WIRES = "Measure all of the plan's wires in their order, with wires=plan.wires."


def _of_strings(strings: Sequence[str], width: int) -> np.ndarray:
    for each in strings:
        if isinstance(each, int):
            raise ValueError(f"samples has the key {each}, but must have strings of bits. In Qiskit, use get_counts().")
        if not isinstance(each, str) or each.strip("01") or len(each) != width:
            raise ValueError(
                f"samples holds {reprlib.repr(each)}, but must hold strings of {width} bits, each 0 or 1. {_ALL_WIRES}"
            )
    return np.frombuffer("".join(strings).encode(), dtype=np.uint8).reshape(-1, width) == ord("1")


def read_counts(counts: Mapping[str, int], width: int) -> tuple[np.ndarray, np.ndarray]:
    """The readings as rows of booleans, and how often each of them came."""
    amounts = [read_count(f"samples[{key!r}]", amount, least=0) for key, amount in counts.items()]
    if (total := sum(amounts)) > np.iinfo(np.int64).max:
        raise ValueError(f"samples counts {total:,} shots, which 64 bits cannot hold. Pass the counts in pieces.")
    return _of_strings(list(counts), width), np.array(amounts, dtype=np.int64)


def read_bits(samples: Any, width: int) -> np.ndarray:
    """A boolean array whose last axis holds one reading."""
    if type(samples).__module__.startswith("qiskit"):
        raise TypeError(
            f"samples is Qiskit's {type(samples).__name__}, but must be bits or counts. "
            "Pass job.result()[0].data.meas, or its get_counts()."
        )
    if isinstance(samples, str):
        return _of_strings([samples], width)[0]
    is_listed = isinstance(samples, list | tuple) or (isinstance(samples, np.ndarray) and samples.ndim == 1)
    if is_listed and len(samples) and isinstance(samples[0], str):
        return _of_strings(list(samples), width)
    is_plain = isinstance(samples, np.ndarray) and samples.dtype.kind in "biu"
    values = np.asarray(samples) if is_plain else read_numbers("samples", samples).values
    values = values[:, None] if width == 1 and values.ndim == 1 else values
    if values.shape[-1:] != (width,):
        raise ValueError(f"samples must have {width} columns, but has shape {values.shape}. {_ALL_WIRES}")
    if (is_wrong := (values != 0) & (values != 1)).any():
        raise ValueError(
            f"samples must hold bits, but holds {values[is_wrong][0]:g}. Use qml.sample(wires=plan.wires), with no "
            "observable."
        )
    return values == 1
