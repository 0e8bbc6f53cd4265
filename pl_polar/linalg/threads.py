"""Keeping BLAS to one thread while it works on small matrices, where more threads only wait for each other."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before the libraries are listed)
from threadpoolctl import LibController, ThreadpoolController

_LOCK = threading.Lock()
_depths: dict[int, int] = {}  # for each thread that is inside ``one_thread``, how many times it has entered
_users_settings: list[int] = []


@cache
def _libraries() -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: LibController, count: int) -> None:
    # From threadpoolctl 3.8 on, the public method ignores every thread but the first that called it.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _has_limit_per_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


@contextmanager
def one_thread(wanted: bool = True) -> Iterator[None]:
    """A limit usually holds for the whole process, so the last caller to leave puts the user's setting back."""
    if not wanted:
        yield
        return
    thread = threading.get_ident()
    with _LOCK:
        if not _depths:
            _users_settings[:] = [library.num_threads for library in _libraries()]
        if thread not in _depths:
            for library in _libraries():
                _set_threads(library, 1)
        _depths[thread] = _depths.get(thread, 0) + 1
    try:
        yield
    finally:
        with _LOCK:
            _depths[thread] -= 1
            if not _depths[thread]:
                del _depths[thread]
                for library, count in zip(_libraries(), _users_settings, strict=True):
                    if not _depths or _has_limit_per_thread(library):
                        _set_threads(library, count)
