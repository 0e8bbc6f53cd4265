"""The base of the modules that hold data and run its plan."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import torch

from pl_polar.display.notices import warn
from pl_polar.methods.options import Options
from pl_polar.methods.selection import read_options
from pl_polar.nn.isometry import Cut
from pl_polar.nn.lazy_plans import LazyPlans
from pl_polar.nn.running import Runner
from pl_polar.nn.tensors import are_equal, is_hidden, keeping_kind
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.plans.plan import Plan
from pl_polar.storage import Fields, Stored
from pl_polar.validation.limits import TooLargeError
from pl_polar.validation.options import read_count
from pl_polar.validation.tensors import detached


class Route(NamedTuple):
    """How a forward pass finds its values."""

    plans: LazyPlans | None
    """``None`` if torch computes the ideal isometry from the data."""
    runner: Runner
    cut: Cut
    """The singular values that the ideal isometry keeps."""


class PlannedModule(Stored, torch.nn.Module):
    """A module that holds a plan, and plans again only when its data or its options have changed."""

    method: str | None = None  # modules of earlier formats lack these
    cutoff: float | None = None
    rank: int | None = None
    shots: int | None = None
    _data_names: tuple[str, ...]
    _encoding: str

    def __init__(self, qdevice: DeviceLike | None, eps: float, sigma_min: float | None, **options: Any) -> None:
        super().__init__()
        self.qdevice, self.eps, self.sigma_min = qdevice, eps, sigma_min
        vars(self).update(options)
        self._options()
        self.shots = None if self.shots is None else read_count("shots", self.shots)
        self._last: dict[bool, tuple[list[torch.Tensor], LazyPlans]] = {}  # by whether the data moves

    def _options(self) -> Options:
        options = read_options(self.eps, self.sigma_min, method=self.method, cutoff=self.cutoff, rank=self.rank)
        return replace(options, lenient=True, encoding=self._encoding)

    def _hold(self, name: str, tensor: torch.Tensor | None) -> None:
        """A parameter stays one. A constant is copied, so that loading a ``state_dict`` cannot overwrite the user's."""
        if hasattr(self, name):
            delattr(self, name)
        if isinstance(tensor, torch.nn.Parameter):
            self.register_parameter(name, tensor)
        else:
            self.register_buffer(name, tensor if tensor is None or tensor.requires_grad else tensor.clone())

    def _lazy_plans(self, data: list[torch.Tensor], options: Options) -> LazyPlans:
        raise NotImplementedError

    def _plans_for(self, tensors: Sequence[torch.Tensor], is_moving: bool = False) -> LazyPlans:
        if any(tensor.is_meta for tensor in tensors):
            raise ValueError("The module is on the meta device, which holds no data to plan from. Load its state.")
        options, last = replace(self._options(), is_moving=is_moving), self._last.get(is_moving)
        if last is None or options != last[1].options or not all(map(are_equal, tensors, last[0])):
            copies = [(detached(tensor).copy(), tensor.dtype) for tensor in tensors]
            with torch._C._DisableFuncTorch():
                data = [torch.from_numpy(values).to(dtype) for values, dtype in copies]
                # Each copy is kept beside its tensor, so that data on a card is compared there.
                kept = [copy.to(tensor.device) for copy, tensor in zip(data, tensors, strict=True)]
                self._last[is_moving] = last = kept, self._lazy_plans(data, options)
        return last[1]

    def _checked(self, plans: LazyPlans) -> LazyPlans:
        """Outside a forward pass, a method that was named and cannot be had is an error."""
        if self.method is not None and self.rank is None and isinstance(plans.asked, TooLargeError):
            raise TooLargeError(*plans.asked.args)
        return plans

    def _cut(self, rounding: float) -> Cut:
        """The singular values to keep, where no plan decides."""
        return Cut(rounding, self.rank, max(self.cutoff or 0, (self.sigma_min or 0) * (1 - 1e-9)))

    def _route(self, tensors: Sequence[torch.Tensor], is_moving: bool, rounding: float) -> Route:
        is_ideal = self.qdevice is None and self.sigma_min is None
        is_unreadable = any(tensor.is_meta for tensor in tensors) or (self.qdevice is None and is_hidden(*tensors))
        runner = Runner(None, self.qdevice, self.shots)
        if is_unreadable:
            return Route(None, runner, self._cut(rounding))
        if is_ideal and is_moving:
            cut = self._cut(rounding)._replace(planned_rank=lambda: self._plans_for(tensors, is_moving).rank)
            return Route(None, runner, cut)
        plans = self._plans_for(tensors, is_moving)
        if is_ideal:
            return Route(plans, runner, Cut(rank=plans.rank))
        if self.method is not None and isinstance(plans.asked, TooLargeError):
            instead = "the ideal isometry" if self.qdevice is None else "method='shortest'"
            warn(f"method={self.method!r} is past its limit for this data, so {instead} stands in for it.")
        if self.qdevice is not None or isinstance(plans.asked, Plan):
            runner = runner._replace(plan=plans.plan)
        return Route(plans, runner, Cut(rank=plans.rank))

    def _apply(self, fn: Callable[[torch.Tensor], torch.Tensor], recurse: bool = True) -> Self:
        return super()._apply(keeping_kind(fn), recurse)

    def _is_replaced_by(self, stored: torch.Tensor, held: torch.Tensor) -> bool:
        """Whether loading replaces ``held``. Copying into it would discard an imaginary part."""
        return stored.shape == held.shape and stored.is_complex() and not held.is_complex()

    def _load_from_state_dict(self, state_dict: Fields, prefix: str, *args: Any, **kwargs: Any) -> None:
        for name in self._data_names:
            stored, held = state_dict.get(prefix + name), getattr(self, name)
            if stored is not None and held is not None and self._is_replaced_by(stored, held):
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
        super()._load_fields(fields | {"_last": {}})

    def extra_repr(self) -> str:
        names = "method", "cutoff", "rank", "shots"
        more = (f", {name}={value!r}" for name in names if (value := getattr(self, name)))
        return f"qdevice={self.qdevice!r}, eps={self.eps:g}, sigma_min={self.sigma_min}{''.join(more)}"
