"""The Procrustes circuit as a layer."""

from dataclasses import replace
from functools import partial

import torch

from pl_polar.docstrings import documented
from pl_polar.linalg.threads import one_thread
from pl_polar.matrices.state_sum import StateSum
from pl_polar.methods.action import polar_isometry
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import UNITARY_PROMISE, promise_for
from pl_polar.methods.selection import build_program
from pl_polar.nn.isometry import procrustes_times
from pl_polar.nn.lazy_plans import LazyPlans
from pl_polar.nn.planned_module import PlannedModule, Route
from pl_polar.nn.tensors import (
    anywhere,
    home_of,
    is_hidden,
    place_of,
    read_batch,
    read_rows,
    squared,
    unit_rows,
    with_gradient_of,
    with_precision,
)
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.plans.plan import Plan
from pl_polar.problems.planning import make_plan
from pl_polar.problems.procrustes import read_pairs
from pl_polar.validation.arrays import ArrayLike, require_pairs
from pl_polar.validation.options import read_choice
from pl_polar.validation.tensors import is_differentiated, rounding_of_dtype

_THREADED_ENTRIES = 2**18
_LEAST_MOVING_GAP = 2**-8  # below this, a step would spend most of its time on the polynomial


def _moving_plan(problem: Problem, options: Options) -> Plan:
    """Where the pairs' own circuit would be very long, that of their singular vectors, which has the same isometry."""
    promise = promise_for(problem, options)
    if not promise.cut and promise.sigma_min >= _LEAST_MOVING_GAP * problem.matrix.norm_bound:
        return make_plan(Plan, problem, options)
    even = Problem(StateSum.of_isometry(polar_isometry(problem, promise, "a layer")))
    program, options = build_program(even, UNITARY_PROMISE, replace(options, cutoff=None, rank=None))
    return Plan(program, options.eps, problem, promise, _options=options, _unitary=even)


@documented
class ProcrustesLayer(PlannedModule):
    """Maps rows to the amplitudes, or to the probabilities, that the Procrustes circuit gives them.

    The values come from the circuit. The gradient in ``x`` is that of the circuit, and the gradient in ``inputs``
    and ``outputs`` that of the ideal isometry; both are computed classically. The result has the precision of
    ``x``, and is real if ``x`` and the data are.

    Pairs *move* if they require a gradient or come with a call. The degree for moving pairs is rounded up by at most a
    fifth, so that the steps share their phase angles. If moving pairs are badly conditioned or are cut, and neither
    ``method`` nor ``sigma_min`` is given, the circuit takes their singular vectors as its pairs. Its isometry is the
    same.

    Args:
        inputs: One input state per row: a ``Parameter``, another network's output, or constants. With no pairs here,
            each call must bring its own.
        outputs: The wanted output for each input, in any of the same forms.
        {{qdevice}}
        {{eps}}
        {{sigma_min}}
        {{method__layer}}
        {{cutoff}}
        {{rank__layer}}
        output: ``"amplitudes"``, or ``"probabilities"`` for the probability of each output basis state when the
            normalised row goes in. The inconclusive outcome is left out, so a row may sum to less than 1.
        {{shots__layer}}

    Raises:
        ValueError: If the two sides have different numbers of rows, if an option is out of range, or if amplitudes are
            asked for with shots.

    >>> layer = plp.nn.ProcrustesLayer([[1, 0], [0, 1]], [[0, 2], [3, 0]])
    >>> layer(torch.tensor([[3.0, 4.0]])).round()
    tensor([[4., 3.]])
    """

    inputs: torch.Tensor | None
    outputs: torch.Tensor | None
    output = "amplitudes"
    _data_names = ("inputs", "outputs")
    _encoding = "reflection"

    def __init__(
        self,
        inputs: ArrayLike | None = None,
        outputs: ArrayLike | None = None,
        *,
        qdevice: DeviceLike | None = "auto",
        eps: float = 1e-6,
        sigma_min: float | None = None,
        method: str | None = None,
        cutoff: float | None = None,
        rank: int | None = None,
        output: str = "amplitudes",
        shots: int | None = None,
    ) -> None:
        super().__init__(qdevice, eps, sigma_min, method=method, cutoff=cutoff, rank=rank, shots=shots)
        self.output = read_choice("output", output, ("amplitudes", "probabilities"))
        if shots is not None and self.output == "amplitudes":
            raise ValueError(f"shots is {shots}, but shots tell no amplitudes. Pass output='probabilities'.")
        for name in self._data_names:
            self._hold(name, None)
        if inputs is None and outputs is None:
            return
        pairs = self._pairs(inputs, outputs)
        for name, value, rows in zip(self._data_names, (inputs, outputs), pairs, strict=True):
            self._hold(name, value if isinstance(value, torch.nn.Parameter) else rows.to(home_of(*pairs)))
        if not is_hidden(*pairs):
            self._checked(self._plans_for(pairs))

    def _pairs(self, inputs: ArrayLike | None, outputs: ArrayLike | None) -> list[torch.Tensor]:
        pairs = []
        for name, given in zip(self._data_names, (inputs, outputs), strict=True):
            if given is None and getattr(self, name) is None:
                raise ValueError(
                    f"{name} is None, and the layer has no pairs of its own. Pass both inputs and outputs: to the "
                    "constructor, with each call as in layer(x, inputs, outputs), or to plan_for."
                )
            pairs.append(read_rows(name, getattr(self, name) if given is None else given))
        require_pairs(*pairs)
        return pairs

    @property
    def _is_trained(self) -> bool:
        return any(side is not None and side.requires_grad for side in (self.inputs, self.outputs))

    @property
    def plan(self) -> Plan:
        """The circuit for the layer's own pairs, as they are now. Its degree is not rounded up."""
        return self._checked(self._plans_for(self._pairs(None, None))).plan

    def plan_for(self, inputs: ArrayLike, outputs: ArrayLike) -> Plan:
        """Plan the circuit that a call with these pairs runs.

        Args:
            inputs: One input state per row. Tensors are read as constants.
            outputs: The wanted output for each input.

        Returns:
            The plan. The layer's own pairs and its :attr:`plan` stay as they are.

        >>> plp.nn.ProcrustesLayer().plan_for([[1, 0]], [[0, 1]]).apply([1, 0]).real.round(4) + 0
        array([0., 1.])
        """
        return self._checked(self._plans_for(self._pairs(inputs, outputs), is_moving=True)).plan

    def _lazy_plans(self, data: list[torch.Tensor], options: Options) -> LazyPlans:
        problem = Problem(StateSum(*read_pairs(data[0], data[1], None, None)))
        is_free = options.is_moving and self.method is None and self.sigma_min is None
        make = partial(_moving_plan, problem) if is_free else partial(make_plan, Plan, problem)
        return LazyPlans(problem, options, make)

    def _computed(self, route: Route, pairs: list[torch.Tensor], rows: torch.Tensor) -> torch.Tensor:
        """The amplitudes by linear algebra, with their gradients."""
        dtype = torch.complex128 if any(side.is_complex() for side in (*pairs, rows)) else torch.float64
        rows, inputs, outputs = (side.to(rows.device).to(dtype) for side in (rows, *pairs))
        if route.plans is None:
            result = procrustes_times(inputs, outputs, rows, route.cut)
            if not is_hidden(*pairs) and not anywhere(result.detach()):
                self._plans_for(pairs, is_moving=True)  # it raises if the pairs or the cut leave nothing
            return result
        result = route.plans.times(route.runner.plan, rows)
        if not is_differentiated(pairs):
            return result
        ideal = procrustes_times(inputs, outputs, rows, route.cut)
        return with_gradient_of(result, ideal - route.plans.times(None, rows))

    @torch.compiler.disable  # it would trace planning's NumPy calls as torch ones
    def forward(
        self, x: torch.Tensor, inputs: ArrayLike | None = None, outputs: ArrayLike | None = None
    ) -> torch.Tensor:
        """Apply the isometry to the last axis of ``x``.

        Args:
            x: Input vectors along the last axis, with any leading axes.
            inputs: Other input states, for this call alone. By default, the layer's own.
            outputs: Other output states, for this call alone. By default, the layer's own.

        Returns:
            The output vectors or their probabilities, with the leading axes of ``x``.
        """
        is_moving = inputs is not None or outputs is not None or self._is_trained
        pairs = self._pairs(inputs, outputs)
        x = read_batch("x", x, pairs[0].shape[1])
        rows = x.to(place_of(*pairs, x)).reshape(-1, x.shape[-1])
        # NumPy's idle threads would spin against torch's.
        with one_thread(self.qdevice is not None and max(side.numel() for side in pairs) < _THREADED_ENTRIES):
            route = self._route(pairs, is_moving, max(map(rounding_of_dtype, pairs)))
            if self.output == "probabilities":
                rows = unit_rows("x", rows)
                result = route.runner.probabilities(rows, squared(self._computed(route, pairs, rows)))
            else:
                result = route.runner.amplitudes(rows, self._computed(route, pairs, rows))
        if not any(side.is_complex() for side in (*pairs, x)):
            result = result.real
        return with_precision(result, x.dtype).reshape(*x.shape[:-1], pairs[1].shape[1]).to(x.device)
