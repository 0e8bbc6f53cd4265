"""Threads for small matrices: BLAS gets one, as more would only wait for each other, and tasks get the rest."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (its own BLAS must be loaded before the libraries are listed)
from threadpoolctl import LibController, ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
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


def thread_count() -> int:
    """The cores that this process may use, or fewer if a usual environment variable says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    settings = (os.environ.get(name, "").split(",")[0] for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    return max(1, min([cores, *(int(setting) for setting in settings if setting.isdigit())]))


def in_threads(
    function: Callable[[_Item], _Result],
    items: Sequence[_Item],
    is_worthwhile: bool,
    cancel: Callable[[], object] = lambda: None,
) -> list[_Result]:
    """The function of each item, in order. After an error or Ctrl-C, ``cancel`` tells the running calls to stop."""
    if not is_worthwhile or (threads := min(thread_count(), len(items))) < 2:
        return list(map(function, items))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(function, items))
    finally:
        cancel()
        pool.shutdown(cancel_futures=True)
