"""Running independent fits on several cores. The results, and so the circuit, are the same for any number of cores."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from pl_polar.compiler.fitting.budget import Budget
from pl_polar.linalg.threads import in_threads

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

LEAST_SHARED_WORK = 2e7  # for less work per fit, starting the threads takes a good part of what they save


def for_each(
    fit: Callable[[_Item, Budget], _Result], items: Sequence[_Item], budget: Budget, work_each: float
) -> list[_Result]:
    """``fit`` of each item. A fit may spend its budget, but must not ask what is left, nor draw random numbers."""
    budgets = [Budget() for _ in items]

    def cancel() -> None:
        for each in budgets:
            each.is_cancelled = True

    results = in_threads(lambda k: fit(items[k], budgets[k]), range(len(items)), work_each >= LEAST_SHARED_WORK, cancel)
    budget.spend(sum(each.spent for each in budgets))
    return results
