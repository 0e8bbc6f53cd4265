"""The plans for one value of a module's data, and what their circuits apply."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import torch

from pl_polar.linalg.factors import Factors
from pl_polar.methods.action import polar_isometry
from pl_polar.methods.options import SHORTEST, Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import promise_for
from pl_polar.plans.plan import Plan
from pl_polar.validation.limits import TooLargeError


class LazyPlans:
    """A problem whose plans are made when they are asked for."""

    def __init__(self, problem: Problem, options: Options, make: Callable[[Options], Plan]) -> None:
        self.problem, self.options, self._make = problem, options, make
        self._promise = promise_for(problem, options)
        self.rank = self._promise.rank(problem.matrix.spectrum("rank").values)
        self._factors: dict[tuple[Plan | None, torch.device], list[torch.Tensor]] = {}

    @cached_property
    def asked(self) -> Plan | TooLargeError:
        """The plan by the method that the options name, or why there is none."""
        try:
            return self._make(self.options)
        except TooLargeError as refusal:
            return refusal.with_traceback(None)

    @cached_property
    def plan(self) -> Plan:
        return self.asked if isinstance(self.asked, Plan) else self._make(replace(self.options, method=SHORTEST))

    def _block(self, plan: Plan | None) -> Factors:
        if plan is None:
            return polar_isometry(self.problem, self._promise, "a layer")
        return cast(Factors, plan._program.action.block(*plan._applied, "a layer"))  # every method's block is thin

    def times(self, plan: Plan | None, rows: torch.Tensor) -> torch.Tensor:
        """Each row times the plan's real block or, for ``None``, the ideal isometry. The rows keep their gradient."""
        if (key := (plan, rows.device)) not in self._factors:
            block = self._block(plan)
            sides = (np.array(side, dtype=complex) for side in (block.right.conj(), (block.left * block.values).T))
            with torch._C._DisableFuncTorch(), torch.inference_mode(False):  # later calls may be in another mode
                self._factors[key] = [torch.from_numpy(side).to(rows.device) for side in sides]
        right, left = self._factors[key]
        return rows.to(right.dtype) @ right @ left
