"""A device as plain numbers."""

import itertools
import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias, TypeVar

import numpy as np

from pl_polar.circuits.coupling import CouplingLike, Edges, both_ways, read_coupling, undirected
from pl_polar.circuits.small_gates import Pair
from pl_polar.compiler.chips.backends import backend_numbers
from pl_polar.display import Tabular, TextTable
from pl_polar.storage import Stored
from pl_polar.validation.options import read_choice, read_count

ENTANGLERS = ("CNOT", "CZ", "ECR", "IsingZZ", "IsingXX")
LARGEST_GATE_ERROR = 0.75  # that of a two-qubit gate which leaves nothing of its input
_LARGEST_PULSE_ERROR = 0.5
_SPARE_QUBITS = 64  # where every pair is joined, only the best qubits are tried, and this many beyond those needed

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
Misreading: TypeAlias = float | tuple[float, float]
HardwareLike: TypeAlias = Any
"""A :class:`Hardware`, a Qiskit backend, or a Qiskit ``Target``."""


def _probability(name: str, value: object) -> float:
    number: Any = value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value
    if not isinstance(number, Real) or isinstance(number, bool):
        raise TypeError(f"{name} is {reprlib.repr(value)}, but must be a number. Pass a fraction, such as 0.01 for 1%.")
    if not 0 <= float(number) <= 1:
        raise ValueError(f"{name} is {float(number):g}, outside [0, 1]. Pass a fraction, such as 0.01 for 1%.")
    return float(number)


def _seconds(name: str, value: object) -> float:
    number: Any = value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value
    if not isinstance(number, Real) or isinstance(number, bool):
        raise TypeError(f"{name} is {reprlib.repr(value)}, but must be a number. Pass seconds, such as 2e-7.")
    if not 0 <= float(number) < math.inf or (not number and name.startswith(("t1", "t2"))):
        raise ValueError(f"{name} is {float(number):g}, which is no time of a device. Pass finite, positive seconds.")
    return float(number)


def _at(value: _Value | dict[_Key, _Value], key: _Key, default: _Value) -> _Value:
    return value.get(key, default) if isinstance(value, dict) else value


def _misreading(name: str, value: Any) -> Misreading:
    if not isinstance(value, list | tuple) and not getattr(value, "ndim", 0):
        return _probability(name, value)
    if len(value) != 2:
        raise ValueError(
            f"{name} has {len(value)} entries. Pass one number, the pair (P(1|0), P(0|1)), or a dict by qubit."
        )
    return _probability(name, value[0]), _probability(name, value[1])


@dataclass(frozen=True, init=False, repr=False)
class Hardware(Stored, Tabular):
    """A device's qubits, its two-qubit gate and its errors, for ``shorten(hardware=)`` and ``run(noise_model=)``.

    Gate errors are average gate errors, as vendors quote them, and are simulated as depolarising noise. A dict may
    leave pairs or qubits out, which then have no error. A pair with an error of 0.75 or more is broken, and so is a
    qubit whose two readout errors add up to 1 or more. No circuit is placed on either.

    Args:
        coupling: Which physical qubits the entangler joins: a list of (control, target) pairs, a networkx graph or
            Qiskit's ``CouplingMap``. A pair that is listed in one direction only is used in that direction. ``"line"``
            joins neighbouring numbers and ``None`` joins every pair, on as many qubits as are needed.
        entangler: The two-qubit gate: ``"CNOT"``, ``"CZ"``, ``"ECR"``, ``"IsingZZ"`` or ``"IsingXX"``. The last two
            have a free angle.
        gate_error: The entangler's error, as one number or as a dict by pair.
        readout_error: The chance that a qubit is misread, as one number, as the pair (P(1|0), P(0|1)), or as a dict of
            either by qubit.
        pulse_error: The error of a quarter turn of one qubit, such as IBM's ``sx``, as one number or as a dict by
            qubit. A one-qubit gate takes up to two such pulses.
        gate_time: The entangler's duration in seconds, as one number or as a dict by pair.
        pulse_time: That of a pulse, as one number or as a dict by qubit.
        t1: The time in which a waiting qubit decays, as one number or as a dict by qubit. Gates run as late as
            possible. A qubit waits from its first gate on, or from the start if it holds an input. A gate's own
            relaxation is part of its error.
        t2: The same for the loss of coherence. It is at most twice ``t1``, which is also the default.

    Raises:
        ValueError: If an error is outside [0, 1], if a dict names a pair or a qubit that the coupling lacks, if a time
            is negative or not finite, or if the entangler is unknown.

    >>> chip = plp.Hardware([(0, 1), (1, 2)], entangler="CZ", gate_error=0.01, readout_error={0: 0.2, 2: 0.01})
    >>> plp.pgm(np.eye(4)).shorten(hardware=chip).placement in ([1, 2], [2, 1])
    True
    """

    coupling: Edges | str | None
    entangler: str
    gate_error: float | dict[Pair, float]
    readout_error: Misreading | dict[int, Misreading]
    pulse_error: float | dict[int, float]
    _backend: tuple[int, tuple[str, ...]] | None
    """For a Qiskit backend: the number of its qubits, and the names of its one-qubit gates."""
    _other_entanglers: tuple[tuple[Pair, str], ...] = ()
    """For a Qiskit backend: the pairs on which ``to_qiskit`` writes another gate, with the name of that gate."""
    gate_time: float | dict[Pair, float] = 0.0
    pulse_time: float | dict[int, float] = 0.0
    t1: float | dict[int, float] | None = None
    t2: float | dict[int, float] | None = None

    def __init__(
        self,
        coupling: CouplingLike = None,
        *,
        entangler: str = "CNOT",
        gate_error: float | Mapping[Pair, float] = 0,
        readout_error: Misreading | Mapping[int, Misreading] = 0,
        pulse_error: float | Mapping[int, float] = 0,
        gate_time: float | Mapping[Pair, float] = 0,
        pulse_time: float | Mapping[int, float] = 0,
        t1: float | Mapping[int, float] | None = None,
        t2: float | Mapping[int, float] | None = None,
    ) -> None:
        vars(self).update(
            coupling=read_coupling(coupling), entangler=read_choice("entangler", entangler, ENTANGLERS), _backend=None
        )
        for name, value, read, key in (
            ("gate_error", gate_error, _probability, self._read_pair),
            ("readout_error", readout_error, _misreading, self._read_qubit),
            ("pulse_error", pulse_error, _probability, self._read_qubit),
            ("gate_time", gate_time, _seconds, self._read_pair),
            ("pulse_time", pulse_time, _seconds, self._read_qubit),
            *((name, time, _seconds, self._read_qubit) for name, time in (("t1", t1), ("t2", t2)) if time is not None),
        ):
            by_place = isinstance(value, Mapping) and {
                key(name, at): read(f"{name}[{at!r}]", each) for at, each in value.items()
            }
            vars(self)[name] = by_place if isinstance(value, Mapping) else read(name, value)
        for qubit in [*self._named_qubits, -1]:
            if (given := _at(self.t2 or 0.0, qubit, 0.0)) > 2 * (decay := self._lifetimes_of(qubit)[0]):
                where = f"[{qubit}]" if isinstance(self.t2, dict) else ""
                raise ValueError(f"t2{where} is {given:g}, but no qubit's is above twice its t1, {decay:g}. Lower it.")

    def __hash__(self) -> int:
        return hash((self.coupling, self.entangler))

    def _read_qubit(self, name: str, key: object) -> int:
        qubit = read_count(f"A key of {name}", key, least=0)
        if isinstance(self.coupling, tuple) and self.coupling and not any(qubit in pair for pair in self.coupling):
            raise ValueError(f"{name} names the qubit {qubit}, which is not in coupling. Remove it, or add a pair.")
        return qubit

    def _read_pair(self, name: str, key: Any) -> Pair:
        if not isinstance(key, tuple) or len(key) != 2:
            raise ValueError(f"{name} has the key {key!r}, which is no pair of qubits. Use keys such as (0, 1).")
        a, b = (read_count(f"A key of {name}", each, least=0) for each in key)
        is_listed = isinstance(self.coupling, tuple) and ((a, b) in self.coupling or (b, a) in self.coupling)
        if a == b or not (is_listed or self.coupling is None or (self.coupling == "line" and abs(a - b) == 1)):
            raise ValueError(f"{name} names the pair {key}, which is not in coupling. Remove it, or add it there.")
        return a, b

    @classmethod
    def from_backend(cls, backend: HardwareLike, *, entangler: str | None = None) -> "Hardware":
        """Read a chip's numbers from Qiskit. Broken pairs and qubits are left out, and the backend is not kept.

        A qubit that lacks a gate or the measurement counts as broken. A part with no calibration is given twice the
        error of the worst calibrated part. A simulator of Qiskit Aer has the errors of its noise model. The
        times are read too, and a T2 above twice T1 is capped.

        Args:
            backend: A Qiskit backend, or its ``Target``.
            entangler: Which of the backend's entanglers to use. By default it is the one that joins the most qubits.

        Returns:
            The chip, as it was last calibrated.

        Raises:
            TypeError: If the argument is neither of the two.
            ValueError: If the chip has none of the five entanglers, or has an Ising gate only at some angles.

        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> plp.Hardware.from_backend(FakeManilaV2()).entangler
        'CNOT'
        """
        numbers = backend_numbers(backend, entangler and read_choice("entangler", entangler, ENTANGLERS))
        hardware = cls(**numbers.arguments)
        vars(hardware).update(
            _backend=(numbers.size, numbers.one_qubit_gates), _other_entanglers=numbers.other_entanglers
        )
        return hardware

    @property
    def has_free_angle(self) -> bool:
        """Whether the entangler turns by any angle."""
        return self.entangler.startswith("Ising")

    def _error_of(self, pair: Pair) -> float:
        return _at(self.gate_error, pair, _at(self.gate_error, pair[::-1], 0.0))

    def _misreading_of(self, qubit: int) -> tuple[float, float]:
        own = self.readout_error.get(qubit, 0.0) if isinstance(self.readout_error, dict) else self.readout_error
        return own if isinstance(own, tuple) else (own, own)

    def _pulse_error_of(self, qubit: int) -> float:
        own = _at(self.pulse_error, qubit, 0.0)
        return min(own, _LARGEST_PULSE_ERROR)

    def _time_of(self, qubits: tuple[int, ...]) -> float:
        """That of a pulse on one qubit, or of the entangler on two."""
        if len(qubits) == 1:
            return _at(self.pulse_time, qubits[0], 0.0)
        return _at(self.gate_time, (qubits[0], qubits[1]), _at(self.gate_time, (qubits[1], qubits[0]), 0.0))

    def _lifetimes_of(self, qubit: int) -> tuple[float, float]:
        t1 = _at(self.t1 or math.inf, qubit, math.inf)
        return t1, _at(self.t2 or 2 * t1, qubit, 2 * t1)

    @cached_property
    def _named_qubits(self) -> set[int]:
        numbers = (
            self.gate_error,
            self.readout_error,
            self.pulse_error,
            self.gate_time,
            self.pulse_time,
            self.t1,
            self.t2,
        )
        tables = [each for each in numbers if isinstance(each, dict)]
        keys = [*(self.coupling if isinstance(self.coupling, tuple) else ()), *(key for each in tables for key in each)]
        return {qubit for key in keys for qubit in (key if isinstance(key, tuple) else (key,))}

    @cached_property
    def _listed_pairs(self) -> frozenset[Pair]:
        return frozenset(self.coupling if isinstance(self.coupling, tuple) else ())

    def _has_working_qubit(self, qubit: int) -> bool:
        is_present = not isinstance(self.coupling, tuple) or qubit in (self._named_qubits or {0})
        return is_present and sum(self._misreading_of(qubit)) < 1

    def _has_working_pair(self, pair: Pair) -> bool:
        """Whether the entangler works in this direction."""
        is_joined = self.coupling is None or pair in self._listed_pairs
        is_joined = is_joined or (self.coupling == "line" and abs(pair[0] - pair[1]) == 1)
        return is_joined and all(map(self._has_working_qubit, pair)) and self._error_of(pair) < LARGEST_GATE_ERROR

    def _open_qubits(self, needed: int) -> list[int]:
        """For a chip of no fixed size: those that are worth trying. The qubits that no dict names are all alike."""
        named, gate_errors = self._named_qubits, self.gate_error if isinstance(self.gate_error, dict) else {}
        broken = [qubit for qubit in named if not self._has_working_qubit(qubit)]
        broken += [min(pair) for pair in gate_errors if not self._has_working_pair(pair)]
        size = max(needed, 1 + max(named, default=0))
        if self.coupling == "line":
            size = max(size, 1 + max(broken, default=-1) + needed)
            near = (range(max(0, qubit - needed), min(size, qubit + needed + 1)) for qubit in {0, *named})
            return sorted(set().union(*near))
        size = max(size, needed + len(broken))
        alike = itertools.islice((qubit for qubit in range(size) if qubit not in named), needed)
        paired = {qubit for pair in gate_errors for qubit in pair}
        ranked = sorted(named - paired, key=lambda q: (sum(self._misreading_of(q)) + self._pulse_error_of(q), q))
        return sorted({*alike, *paired, *ranked[: needed + _SPARE_QUBITS]})

    def _working(self, needed: int, including: Iterable[int] = ()) -> tuple[list[int], Edges]:
        """The working qubits, and their directed pairs. A chip of no fixed size gets room for ``needed`` wires."""
        if isinstance(self.coupling, tuple):
            listed, pairs = sorted(self._named_qubits) or [0], self.coupling
        else:
            listed = sorted({*self._open_qubits(needed), *including})
            pairs = both_ways(
                itertools.pairwise(listed) if self.coupling else ((a, b) for b in listed for a in listed if a < b)
            )
        return list(filter(self._has_working_qubit, listed)), tuple(filter(self._has_working_pair, pairs))

    def _table(self) -> TextTable:
        qubits, pairs = self._working(2)
        errors = {
            f"{self.entangler} gate": [self._error_of(pair) for pair in pairs],
            "readout": [sum(self._misreading_of(qubit)) / 2 for qubit in qubits],
            "one-qubit pulse": [self._pulse_error_of(qubit) for qubit in qubits],
        }
        rows = [(name, *map(float, np.quantile(own, [0, 0.5, 1]))) for name, own in errors.items() if own]
        size = f"It has {len(qubits)} working qubits, joined in {len(undirected(pairs))} pairs."
        joins = {None: "It joins every pair of qubits.", "line": "Its qubits are joined in a line."}
        return TextTable(
            ("error", "least", "median", "largest"),
            rows,
            (size if isinstance(self.coupling, tuple) else joins[self.coupling],),
        )


def hardware_options(value: HardwareLike) -> list[Hardware]:
    """The device with each of the entanglers that it offers."""
    if isinstance(value, Hardware):
        return [value]
    return [Hardware.from_backend(value, entangler=name) for name in backend_numbers(value, None).entanglers]


def read_hardware(value: HardwareLike) -> Hardware:
    return value if isinstance(value, Hardware) else Hardware.from_backend(value)
