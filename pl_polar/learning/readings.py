"""What an experiment has measured."""

import re
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeGuard, cast

import numpy as np
from pennylane.wires import Wires

from pl_polar.compiler.shortening.shots.data import EIGENSTATES, Shots
from pl_polar.display import Described
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.wires import read_wires
from pl_polar.storage import Stored
from pl_polar.validation.arrays import ArrayLike, read_numbers
from pl_polar.validation.options import read_count

_LABELS = ("+", "-", "+i", "-i", "0", "1")
_BITS = "Pass bits, which are 0 or 1. For the values ±1, pass (1 - values) / 2."
_BASES = "Pass 0, 1 or 2, or strings of X, Y and Z."


def _read_digits(name: str, value: object, count: int, remedy: str) -> np.ndarray:
    """A copy, as bytes. Large arrays of whole numbers are never widened."""
    is_whole = isinstance(value, np.ndarray) and value.dtype.kind in "biu"
    values = np.asarray(value) if is_whole else read_numbers(name, value).values
    if (is_wrong := (values < 0) | (values >= count) if is_whole else ~np.isin(values, range(count))).any():
        place = np.unravel_index(is_wrong.argmax(), values.shape)
        raise ValueError(f"{name}[{', '.join(map(str, place))}] is {values[place]:g}. {remedy}")
    return values.real.astype(np.uint8, order="C")


def _numbers_of_labels(rows: Any) -> list[list[int]]:
    listed = [re.findall(r"[+-]i|.", row.replace("−", "-")) if isinstance(row, str) else row for row in rows]
    if unknown := [label for row in listed for label in row if label not in _LABELS]:
        raise ValueError(f"inputs holds the unknown state {unknown[0]!r}. Pass the labels {', '.join(_LABELS)}.")
    return [[_LABELS.index(label) for label in row] for row in listed]


def _read_inputs(value: ArrayLike) -> np.ndarray:
    numbers = read_numbers("inputs", _numbers_of_labels(value) if isinstance(_first_entry(value), str) else value)
    if numbers.values.ndim == 2:
        return _read_digits(
            "inputs", numbers.values, 6, "Pass 2·basis + bit, which is 0 to 5, or states of shape (settings, n, 2)."
        )
    if numbers.values.ndim != 3 or numbers.values.shape[2] != 2:
        raise ValueError(
            f"inputs has shape {numbers.values.shape}. Pass shape (settings, n) for the numbers 0 to 5, "
            "or (settings, n, 2) for states."
        )
    norms = np.linalg.norm(numbers.values, axis=2)
    if (errors := np.abs(norms - 1)).max() > max(numbers.tolerance, 1e-3):
        setting, qubit = np.unravel_index(errors.argmax(), errors.shape)
        raise ValueError(
            f"inputs[{setting}, {qubit}] has norm {norms[setting, qubit]:.6g}, not 1. Divide it by its norm."
        )
    return numbers.values / norms[..., None] + 0j


def _first_entry(value: object) -> object:
    while (
        isinstance(value, list | tuple | np.ndarray)
        and np.ndim(value[:0] if isinstance(value, list | tuple) else value)
        and len(value)
    ):
        value = value[0]
    return value


def _read_bases(name: str, value: Any, qubits: int) -> np.ndarray:
    if not isinstance(_first_entry(value), str):
        return _read_digits(name, value, 3, _BASES)
    texts = np.char.upper(np.array(value, dtype=str))
    if len(lengths := np.unique(np.char.str_len(texts))) > 1 or not lengths[0]:
        raise ValueError(f"{name} has strings of the lengths {lengths.tolist()}. Pass one letter for each wire.")
    letters = texts.astype(f"U{lengths[0]}")[..., None].view("U1")
    if not (is_known := np.isin(letters, [*"XYZ"])).all():
        raise ValueError(f"{name} holds the unknown basis {str(letters[~is_known][0])!r}. {_BASES}")
    numbers = np.searchsorted([*"XYZ"], letters).astype(np.uint8)
    is_spelled_out = lengths[0] == 1 and texts.shape[-1:] == (qubits,)
    return numbers[..., 0] if is_spelled_out else numbers


def _read_strings(name: str, strings: Sequence[object], qubits: int) -> np.ndarray:
    for text in strings:
        if not isinstance(text, str) or len(text) != qubits or text.strip("01"):
            raise ValueError(
                f"{name} holds {reprlib.repr(text)}. Pass strings of {qubits} bits, each 0 or 1, "
                "which list the wires from the left."
            )
    return np.frombuffer("".join(map(str, strings)).encode(), np.uint8).reshape(-1, qubits) - np.uint8(ord("0"))


def _read_setting(name: str, value: Any, qubits: int) -> tuple[np.ndarray, np.ndarray]:
    """The different readings, and how often each came."""
    if isinstance(value, Mapping):
        amounts = np.array(
            [read_count(f"{name}[{key!r}]", count, least=0) for key, count in value.items()], dtype=float
        )
        bits = _read_strings(name, list(value), qubits)
    else:
        if isinstance(_first_entry(value), str):
            bits = _read_strings(name, list(value), qubits)
        else:
            bits = _read_digits(name, value, 2, _BITS)
        bits = bits[:, None] if qubits == 1 and bits.ndim == 1 else bits
        if bits.ndim != 2 or bits.shape[1] != qubits:
            raise ValueError(
                f"{name} has shape {bits.shape}, but inputs has {qubits} wires. Pass shape (shots, {qubits})."
            )
        amounts = np.ones(len(bits))
    if not amounts.sum():
        raise ValueError(f"{name} has no shots. Leave that setting out.")
    return bits, amounts


def _is_numbers(value: object, qubits: int) -> TypeGuard[np.ndarray]:
    """Whether all settings are one array, which is far quicker to read at once."""
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.shape[1:][-1:] == (qubits,)


def _read_shots(bits: Any, qubits: int) -> list[tuple[np.ndarray, np.ndarray]]:
    if _is_numbers(bits, qubits) and bits.ndim == 3 and bits.size:
        ones = np.ones(bits.shape[1])
        return [(rows, ones) for rows in _read_digits("bits", bits, 2, _BITS)]
    return [_read_setting(f"bits[{k}]", own, qubits) for k, own in enumerate(bits)]


def _read_all_bases(bases: Any, qubits: int) -> list[np.ndarray]:
    if _is_numbers(bases, qubits):
        return list(_read_digits("bases", bases, 3, _BASES))
    return [_read_bases(f"bases[{k}]", own, qubits) for k, own in enumerate(bases)]


def _require_settings(name: str, value: Any, settings: int) -> None:
    if isinstance(value, Mapping | str) or not hasattr(value, "__len__") or len(value) != settings:
        shown = (
            f"{len(value)} entries"
            if isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
            else reprlib.repr(value)
        )
        raise ValueError(f"{name} has {shown}, but inputs has {settings} settings. Pass one entry for each setting.")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Readings(Stored, Described):
    """The shots of a process, for :func:`learn`. A *setting* is one product input and one basis for each qubit.

    The bases are numbered 0, 1 and 2 for X, Y and Z, as in PennyLane's classical shadows. An input is numbered
    2·basis + bit, so 0 to 5 stand for the states +, −, +i, −i, 0 and 1. All of the data are copied.

    Args:
        inputs: Those numbers in shape (settings, n), or any one-qubit states in shape (settings, n, 2). The labels
            ``"+"``, ``"-"``, ``"+i"``, ``"-i"``, ``"0"`` and ``"1"`` work too, in a list or as one string per setting.
        bases: In shape (settings, n), or one string such as ``"XZY"`` for each setting. If the bases change with
            every shot, as those of ``qml.classical_shadow`` do, they have the shape of ``bits``.
        bits: In shape (settings, shots, n), or a list with one array or one dict of counts for each setting. The
            strings of the counts list the wires from the left. The settings may differ in their numbers of shots.
        wires: The labels of the n wires. By default they are 0, 1, ….

    Raises:
        ValueError: If a bit, a basis or an input is unknown, or if the shapes disagree.

    >>> plp.Readings([[4, 0], [5, 2]], ["ZX", "ZY"], [{"00": 9, "10": 1}, {"10": 10}])
    Readings(qubits=2, settings=2, shots=20)
    """

    wires: Wires
    """The labels of the wires."""
    _inputs: np.ndarray
    _bases: np.ndarray
    _has_shadows: bool
    _bits: np.ndarray
    _amounts: np.ndarray
    _firsts: np.ndarray

    def __init__(
        self, inputs: ArrayLike, bases: ArrayLike, bits: ArrayLike | Sequence[object], *, wires: WiresLike = None
    ) -> None:
        states = _read_inputs(inputs)
        settings, qubits = states.shape[:2]
        labels = Wires(range(qubits)) if wires is None else read_wires("wires", wires)
        if len(labels) != qubits:
            raise ValueError(f"wires has {len(labels)} labels, but inputs has {qubits} wires. Pass that many.")
        _require_settings("bases", bases, settings)
        _require_settings("bits", bits, settings)
        rows, amounts = zip(*_read_shots(bits, qubits), strict=True)
        listed, entries = _read_all_bases(bases, qubits), cast(Sequence[object], bits)
        has_shadows = listed[0].ndim == 2
        for k, (own, its_rows) in enumerate(zip(listed, rows, strict=True)):
            if own.shape != (its_rows.shape if has_shadows else (qubits,)) or (
                has_shadows and isinstance(entries[k], Mapping)
            ):
                raise ValueError(
                    f"bases[{k}] has shape {own.shape}. Pass one basis for each of the {qubits} wires, or else one for "
                    f"each entry of an array bits[{k}]."
                )
        vars(self).update(
            wires=labels,
            _inputs=states,
            _bases=np.vstack(listed),
            _has_shadows=has_shadows,
            _bits=np.vstack(rows),
            _amounts=np.concatenate(amounts),
            _firsts=np.cumsum([0, *map(len, rows)]),
        )

    def _by_setting(self, rows: np.ndarray) -> np.ndarray | list[np.ndarray]:
        parts = [
            np.repeat(rows[own], self._amounts[own].astype(int), axis=0).astype(int)
            for own in map(slice, self._firsts, self._firsts[1:])
        ]
        return np.array(parts) if len(set(map(len, parts))) == 1 else parts

    @property
    def inputs(self) -> np.ndarray:
        """The inputs, in the form in which they were given."""
        return self._inputs.astype(int if self._inputs.ndim == 2 else complex)

    @property
    def bases(self) -> np.ndarray | list[np.ndarray]:
        """The bases, as numbers."""
        return self._by_setting(self._bases) if self._has_shadows else self._bases.astype(int)

    @property
    def bits(self) -> np.ndarray | list[np.ndarray]:
        """The bits in shape (settings, shots, n), or a list of arrays if the settings differ in their shots."""
        return self._by_setting(self._bits)

    @cached_property
    def _shots(self) -> Shots:
        states = EIGENSTATES[self._inputs] if self._inputs.ndim == 2 else self._inputs
        return Shots(states, self._bases, self._has_shadows, self._bits, self._amounts, self._firsts)

    def _facts(self) -> dict[str, object]:
        return {"qubits": len(self.wires), "settings": len(self._inputs), "shots": int(self._amounts.sum())}
