"""Running independent fits on several cores. The results, and so the circuit, are the same for any number of cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pl_polar.fitting.budget import Budget

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_LEAST_SHARED_WORK = 2e7  # for less work per fit, starting the threads takes a good part of what they save


def thread_count() -> int:
    """The cores that this process may use, or fewer if a usual environment variable says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    settings = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    return max(1, min(cores, next((int(setting) for setting in settings if setting.isdigit()), cores)))


def for_each(
    fit: Callable[[_Item, Budget], _Result], items: Sequence[_Item], budget: Budget, work_each: float
) -> list[_Result]:
    """``fit`` of each item. A fit may spend its budget, but must not ask what is left, nor draw random numbers."""
    budgets = [Budget() for _ in items]
    if len(items) < 2 or work_each < _LEAST_SHARED_WORK or (threads := thread_count()) < 2:
        results = list(map(fit, items, budgets))
    else:
        pool = ThreadPoolExecutor(min(threads, len(items)))
        try:
            results = list(pool.map(fit, items, budgets))
        finally:  # after Ctrl-C, the fits that are running stop at their next return to Python
            for each in budgets:
                each.is_cancelled = True
            pool.shutdown(cancel_futures=True)
    budget.spend(sum(each.spent for each in budgets))
    return results
