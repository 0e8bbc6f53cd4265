"""The base of the modules that hold data and run its plan."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast
from weakref import WeakKeyDictionary

import numpy as np
import torch

from pl_polar.display.notices import warn
from pl_polar.linalg.factors import Factors
from pl_polar.methods.options import SHORTEST, Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import promise_for
from pl_polar.methods.selection import read_options
from pl_polar.nn.isometry import Cut
from pl_polar.nn.tensors import are_equal, is_hidden, keeping_kind
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.plans.plan import Plan
from pl_polar.storage import Fields, Stored
from pl_polar.validation.limits import TooLargeError
from pl_polar.validation.tensors import detached, rounding_of_dtype

_BLOCK_FACTORS: WeakKeyDictionary[Plan, dict[torch.device, list[torch.Tensor]]] = WeakKeyDictionary()


class LazyPlans:
    """The problem for one value of a module's data. Its plans are made when they are asked for."""

    def __init__(self, problem: Problem, options: Options, make: Callable[[Options], Plan]) -> None:
        self.options, self._make = options, make
        self.rank = promise_for(problem, options).rank(problem.matrix.spectrum("rank").values)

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


class PlannedModule(Stored, torch.nn.Module):
    """A module that holds a plan, and plans again only when its data or its options have changed."""

    method: str | None = None  # a module of format 1 has none of these three
    cutoff: float | None = None
    rank: int | None = None
    _data_names: tuple[str, ...]
    _encoding: str

    def __init__(self, qdevice: DeviceLike | None, eps: float, sigma_min: float | None, **options: Any) -> None:
        super().__init__()
        self.qdevice, self.eps, self.sigma_min = qdevice, eps, sigma_min
        vars(self).update(options)
        self._options()
        self._last: tuple[list[torch.Tensor], LazyPlans] | None = None

    def _options(self) -> Options:
        options = read_options(self.eps, self.sigma_min, method=self.method, cutoff=self.cutoff, rank=self.rank)
        return replace(options, lenient=True, encoding=self._encoding)

    def _hold(self, name: str, tensor: torch.Tensor) -> None:
        """A parameter stays one. A constant is copied, so that loading a ``state_dict`` cannot overwrite the user's."""
        if hasattr(self, name):
            delattr(self, name)
        if isinstance(tensor, torch.nn.Parameter):
            self.register_parameter(name, tensor)
        else:
            self.register_buffer(name, tensor if tensor.requires_grad else tensor.clone())

    def _lazy_plans(self, data: list[torch.Tensor], options: Options) -> LazyPlans:
        raise NotImplementedError

    def _plans_for(self, *tensors: torch.Tensor) -> LazyPlans:
        if any(tensor.is_meta for tensor in tensors):
            raise ValueError("The module is on the meta device, which holds no data to plan from. Load its state.")
        options, last = self._options(), self._last
        if last is None or options != last[1].options or not all(map(are_equal, tensors, last[0])):
            copies = [(detached(tensor).copy(), tensor.dtype) for tensor in tensors]
            with torch._C._DisableFuncTorch():
                data = [torch.from_numpy(values).to(dtype) for values, dtype in copies]
                # Each copy is kept beside its tensor, so that data on a card is compared there.
                kept = [copy.to(tensor.device) for copy, tensor in zip(data, tensors, strict=True)]
                self._last = last = kept, self._lazy_plans(data, options)
        return last[1]

    def _checked(self, plans: LazyPlans) -> LazyPlans:
        """Outside a forward pass, a method that was named and cannot be had is an error."""
        if self.method is not None and self.rank is None and isinstance(plans.asked, TooLargeError):
            raise TooLargeError(*plans.asked.args)
        return plans

    def _cut(self, rounding: float) -> Cut:
        """The singular values to keep, where no plan decides."""
        return Cut(rounding, self.rank, max(self.cutoff or 0, (self.sigma_min or 0) * (1 - 1e-9)))

    def _running(self, *tensors: torch.Tensor) -> tuple[Plan | None, Cut]:
        """What a forward pass runs, or ``None`` for the ideal isometry; and that isometry's cut."""
        if any(tensor.is_meta for tensor in tensors) or (self.qdevice is None and is_hidden(*tensors)):
            return None, self._cut(rounding_of_dtype(tensors[0]))
        plans = self._plans_for(*tensors)
        if isinstance(plans.asked, Plan):
            return plans.asked, Cut(rank=plans.rank)
        if self.method is not None:
            instead = "the ideal isometry" if self.qdevice is None else "method='shortest'"
            warn(f"method={self.method!r} is past its limit for this data, so {instead} stands in for it.")
        return None if self.qdevice is None else plans.plan, Cut(rank=plans.rank)

    def _apply(self, fn: Callable[[torch.Tensor], torch.Tensor], recurse: bool = True) -> Self:
        return super()._apply(keeping_kind(fn), recurse)

    def _is_replaced_by(self, stored: torch.Tensor, held: torch.Tensor) -> bool:
        """Whether loading replaces ``held``. Copying into it would discard an imaginary part."""
        return stored.shape == held.shape and stored.is_complex() and not held.is_complex()

    def _load_from_state_dict(self, state_dict: Fields, prefix: str, *args: Any, **kwargs: Any) -> None:
        for name in self._data_names:
            stored, held = state_dict.get(prefix + name), getattr(self, name)
            if stored is not None and self._is_replaced_by(stored, held):
                blank = torch.empty_like(stored, device=held.device)
                self._hold(name, torch.nn.Parameter(blank) if isinstance(held, torch.nn.Parameter) else blank)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def _stored_fields(self) -> Fields:
        """A copy keeps the value of another network's output, as torch cannot copy its graph."""
        buffers = {
            name: each if each is None or each.is_leaf else each.detach() for name, each in self._buffers.items()
        }
        return super()._stored_fields() | {"_buffers": buffers, "_last": None}

    def _load_fields(self, fields: Fields) -> None:
        super()._load_fields(fields | {"_last": None})

    def extra_repr(self) -> str:
        more = (f", {name}={value!r}" for name in ("method", "cutoff", "rank") if (value := getattr(self, name)))
        return f"qdevice={self.qdevice!r}, eps={self.eps:g}, sigma_min={self.sigma_min}{''.join(more)}"


def amplitudes_on(qdevice: DeviceLike | None, plan: Plan, rows: np.ndarray) -> np.ndarray:
    """What the circuit gives each row: run on ``qdevice``, or predicted if that is ``None``."""
    return plan.predict(rows).amplitudes if qdevice is None else plan.apply(rows, device=qdevice)


def block_times(plan: Plan, rows: torch.Tensor) -> torch.Tensor:
    """The circuit's real block times each row, from thin factors. Its gradient in the rows is the circuit's."""
    factors = _BLOCK_FACTORS.setdefault(plan, {})
    if rows.device not in factors:
        block = cast(Factors, plan._program.action.block(*plan._applied, "a layer"))  # every method's block is thin
        sides = (np.array(side, dtype=complex) for side in (block.right.conj(), (block.left * block.values).T))
        with torch._C._DisableFuncTorch(), torch.inference_mode(False):  # later calls may be in another mode
            factors[rows.device] = [torch.from_numpy(side).to(rows.device) for side in sides]
    right, left = factors[rows.device]
    return rows @ right @ left
