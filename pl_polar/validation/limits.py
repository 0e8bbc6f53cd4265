"""The sizes past which the library refuses, before it allocates anything."""

import math
import os
from collections.abc import Callable
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

MAX_DEGREE = 2_000_000
MAX_PYQSP_DEGREE = 2_000
MAX_MATRIX_QUBITS = 12
MAX_MATRIX_ENTRIES = 4**MAX_MATRIX_QUBITS
MAX_PLANNING_QUBITS = 20
MAX_MIXED_QUBITS = 14  # of a density matrix; a wider noisy measurement is sampled
MAX_SYNTHESIS_QUBITS = 15  # those of an isometry's input and output together
MAX_STAIRCASE_BOND = 16
MAX_SIMULATED_BOND = 64  # of one wide state
MAX_TRUNCATED_BOND = 128  # of a wide state that a circuit is fitted to
MAX_LINE_QUBITS = 1000
MAX_LINE_STATES = 64  # pairs or vectors in one fit along a line
MAX_BLOCKS_PER_CUT = 5  # of a fit along a line; each one makes the contraction four times as costly
MAX_LOADED_QUBITS = 16  # of the rows of a data set
MAX_LOADED_CNOTS = 1000  # of a loader that is not exact
MAX_CONE_QUBITS = 14  # on which one window of a fit on a graph depends
MAX_WIDE_ENTRIES = 2**24  # amplitudes in all of the vectors of one side, past 14 qubits
MAX_SHORTENED_QUBITS = 14  # on state vectors
MAX_SHORTENED_ENTRIES = 2**20  # amplitudes in all of the vectors that a shortening works on
MAX_TRAINED_BOND = 64  # of a wide state whose gradient torch needs, which no truncation may touch
MAX_ANSATZ_GATES = 20_000  # two-qubit gates, each of which brings six weights
MAX_DECODED_QUBITS = 26  # of a plan whose every reading is an outcome of its own
MAX_CHANNEL_QUBITS = 10  # of its input or its output
MAX_KRAUS_ENTRIES = 2**21  # in all of a channel's operators, at any step of multiplying them out
MAX_RECOVERY_SIZE = 1024  # logical states times the dimensions that the noisy code spans
MAX_KERNEL_SAMPLES = 10_000
MAX_EXPORTED_GATES = 50_000_000
COMPLEX_BYTES = 16

_T = TypeVar("_T")


class TooLargeError(ValueError):
    """The request is past one of the limits on degree, size or memory.

    >>> try:
    ...     plp.polar(np.diag([1, 1e-11]))
    ... except plp.TooLargeError as error:
    ...     print("sigma_min=1" in str(error))
    True
    """

    __module__ = "pl_polar"  # for pickles


class NoSuchMemberError(ValueError, AttributeError):
    """This plan or result has no such member. ``hasattr`` and ``inspect.getmembers`` understand the error."""


class _TooLargeMemberError(TooLargeError, AttributeError):
    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return TooLargeError, self.args


def costly_property(find: Callable[[Any], _T]) -> "cached_property[_T]":
    """A property that ``hasattr`` and ``inspect.getmembers`` pass over if it is past a limit."""

    @wraps(find)
    def getter(self: object) -> _T:
        try:
            return find(self)
        except TooLargeError as refusal:
            raise _TooLargeMemberError(*refusal.args) from None

    return cast("cached_property[_T]", property(getter))


def _address_space() -> float:
    """The bytes that this process may still allocate under ``ulimit -v``."""
    import resource

    if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) == resource.RLIM_INFINITY:
        return math.inf
    try:
        return limit - int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return limit


def machine_bytes() -> int:
    """The memory of this machine, or what its container or its process is allowed if that is less."""
    if not hasattr(os, "sysconf"):
        return 16 * 2**30
    usable = int(min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), _address_space()))
    try:
        return min(usable, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return usable


def fits_in_memory(needed: float) -> bool:
    return needed <= 2**26 or needed <= machine_bytes()


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that cannot fit in memory."""
    if not fits_in_memory(needed):
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:.3g} GiB; the limit is this machine's "
            f"{machine_bytes() / 2**30:.3g} GiB. {remedy}"
        )


def require_overlap_memory(rows: int, columns: int) -> None:
    """A table of overlaps is made with a few temporaries."""
    what = f"The table of {rows:,} by {columns:,} overlaps"
    require_memory(3 * COMPLEX_BYTES * rows * columns, what, "Pass fewer states at a time.")
