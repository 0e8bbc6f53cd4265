"""How the kernels are compiled and cached, and the types that they take."""

import hashlib
import pickle
import sys
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.core.dispatcher import Dispatcher

if numba.config.DISABLE_JIT:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but pl_polar's searches run only as compiled code. Unset that environment variable."
    )

_Function = TypeVar("_Function", bound=Callable[..., object])
_Result = TypeVar("_Result")

INTEGER, REAL, FLAG = types.int64, types.float64, types.boolean
REALS, REAL_TABLE, INTEGERS, INTEGER_TABLE = REAL[::1], REAL[:, ::1], INTEGER[::1], INTEGER[:, ::1]
MATRIX, STACK = types.complex128[:, ::1], types.complex128[:, :, ::1]
SCORE_SIGNATURE = REAL(MATRIX, MATRIX, MATRIX, REAL_TABLE, REAL)
"""From a circuit's output, the cotangent to fill, two arrays of the score's own data, and a sharpness, to a value."""
SCORE = types.FunctionType(SCORE_SIGNATURE)

whole = cast(Callable[[int], int], np.int64)
"""Numba compiles a helper again for each constant that it is passed, unless the constant goes through this."""

# Fused multiplications and additions are allowed, but sums keep their order, so results do not depend on alignment.
_OPTIONS: dict[str, object] = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_LOCK = threading.Lock()


@cache
def _edition() -> str:
    """Numba notices a change in a kernel's own file, but not in the files of the functions that the kernel calls."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.blake2b(sources, digest_size=4).hexdigest()


@cache
def _announce() -> None:
    message = "pl_polar is compiling its search. This takes several seconds, once for each kind of search."
    print(message, file=sys.stdout if "ipykernel" in sys.modules else sys.stderr, flush=True)


class _Announcer(event.Listener):
    """Numba sends this event only when it does not find a function in its cache."""

    def on_start(self, event: object) -> None:
        _announce()

    def on_end(self, event: object) -> None:
        pass


def helper(function: _Function) -> _Function:
    """A function that only kernels call. It is compiled into each of them."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


class _Kernel:
    """A function that Python calls. It is compiled or loaded at its first call, and releases the interpreter's lock."""

    def __init__(self, function: Callable[..., object], signature: object) -> None:
        function.__qualname__ += f"_{_edition()}"  # this names the cache's files
        self._function, self._signature = function, signature
        self._dispatcher: Dispatcher | None = None

    def dispatcher(self) -> Dispatcher:
        if self._dispatcher is None:
            with _LOCK, event.install_listener("numba:compile", _Announcer()):
                self._dispatcher = self._dispatcher or self._compiled()
        return self._dispatcher

    def _compiled(self) -> Dispatcher:
        options = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": self._signature is not SCORE_SIGNATURE}
        try:
            dispatcher = numba.njit(cache=True, **options)(self._function)
            try:
                dispatcher.compile(self._signature)
            except (EOFError, pickle.UnpicklingError):  # a full disk or a crash has damaged the cache
                dispatcher._cache.flush()
                dispatcher.compile(self._signature)
        except (RuntimeError, OSError):  # no folder can be written, so every process compiles for itself
            return numba.njit(self._signature, **options)(self._function)
        dispatcher.disable_compile()
        return dispatcher


def kernel(signature: object) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """Compile a function that Python calls, for one signature."""

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        lazy = _Kernel(function, signature)

        @wraps(function)
        def call(*arguments: object) -> _Result:
            return lazy.dispatcher()(*arguments)

        call.dispatcher = lazy.dispatcher  # type: ignore[attr-defined]
        return call

    return decorate


class _Pointer(types.WrapperAddressProtocol):
    """A compiled score as an argument of another kernel. Numba takes this far more quickly than the function itself."""

    _numba_type_ = SCORE

    def __init__(self, dispatcher: Dispatcher) -> None:
        (result,) = dispatcher.overloads.values()
        self._address = result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)

    def __wrapper_address__(self) -> int:
        return cast(int, self._address)

    def signature(self) -> object:
        return SCORE_SIGNATURE


@cache
def pointer_to(score: Callable[..., float]) -> object:
    """A kernel of the signature ``SCORE_SIGNATURE``, in the form that other kernels can call."""
    return _Pointer(score.dispatcher())  # type: ignore[attr-defined]
