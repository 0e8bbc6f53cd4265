"""Plans remember the trainable tensors that they have read as constants."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from pl_polar.validation.constants import Constants, collecting_constants, lost_constants

_P = ParamSpec("_P")
_Plan = TypeVar("_Plan", bound=Any)


def guarded(planner: Callable[_P, _Plan]) -> Callable[_P, _Plan]:
    """For every public function that returns a plan. A gradient through the plan is then right, or raises."""

    @wraps(planner)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _Plan:
        with collecting_constants() as collected:
            plan = planner(*args, **kwargs)
        if not collected:
            return plan
        trainable = plan._program.trainable_op
        lost = lost_constants(collected, () if trainable is None else trainable.data)
        return replace(plan, _constants=Constants((*lost, *plan._constants))) if lost else plan

    return wrapper
