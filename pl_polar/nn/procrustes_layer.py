"""The Procrustes circuit as a layer."""

from functools import partial

import numpy as np
import torch

from pl_polar.docstrings import documented
from pl_polar.matrices.state_sum import StateSum
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.nn.isometry import procrustes_times
from pl_polar.nn.planned_module import LazyPlans, PlannedModule, amplitudes_on, block_times
from pl_polar.nn.tensors import (
    as_complex128,
    home_of,
    is_hidden,
    on_values,
    place_of,
    read_batch,
    read_rows,
    with_gradient_of,
    with_precision,
)
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.plans.plan import Plan
from pl_polar.problems.planning import make_plan
from pl_polar.problems.procrustes import read_pairs
from pl_polar.validation.arrays import ArrayLike, require_pairs
from pl_polar.validation.tensors import is_differentiated


@documented
class ProcrustesLayer(PlannedModule):
    """Maps rows to the amplitudes that the Procrustes circuit gives them.

    The values come from the QNode. The gradient in ``x`` is that of the circuit, and the gradient in ``inputs``
    and ``outputs`` that of the ideal isometry; both are computed classically. The result has the precision of
    ``x``, and is real if ``x`` and the data are.

    Args:
        inputs: One input state per row: a ``Parameter``, another network's output, or constants.
        outputs: The wanted output for each input, in any of the same forms.
        {{qdevice}}
        {{eps}}
        {{sigma_min}}
        {{method__layer}}
        {{cutoff}}
        {{rank__layer}}

    Raises:
        ValueError: If the two sides have different numbers of rows, or if an option is out of range.

    >>> layer = plp.nn.ProcrustesLayer([[1, 0], [0, 1]], [[0, 2], [3, 0]])
    >>> layer(torch.tensor([[3.0, 4.0]])).round()
    tensor([[4., 3.]])
    """

    inputs: torch.Tensor
    outputs: torch.Tensor
    _data_names = ("inputs", "outputs")
    _encoding = "reflection"

    def __init__(
        self,
        inputs: ArrayLike,
        outputs: ArrayLike,
        *,
        qdevice: DeviceLike | None = "auto",
        eps: float = 1e-6,
        sigma_min: float | None = None,
        method: str | None = None,
        cutoff: float | None = None,
        rank: int | None = None,
    ) -> None:
        super().__init__(qdevice, eps, sigma_min, method=method, cutoff=cutoff, rank=rank)
        pairs = read_rows("inputs", inputs), read_rows("outputs", outputs)
        for name, value, rows in zip(self._data_names, (inputs, outputs), pairs, strict=True):
            self._hold(name, value if isinstance(value, torch.nn.Parameter) else rows.to(home_of(*pairs)))
        if not is_hidden(*pairs):
            self._checked(self._plans_for(*pairs))

    @property
    def plan(self) -> Plan:
        """The circuit for the data as it is now."""
        return self._checked(self._plans_for(read_rows("inputs", self.inputs), read_rows("outputs", self.outputs))).plan

    def _lazy_plans(self, data: list[torch.Tensor], options: Options) -> LazyPlans:
        problem = Problem(StateSum(*read_pairs(data[0], data[1], None, None)))
        return LazyPlans(problem, options, partial(make_plan, Plan, problem))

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
            The output vectors, with the leading axes of ``x``.
        """
        inputs = read_rows("inputs", self.inputs if inputs is None else inputs)
        outputs = read_rows("outputs", self.outputs if outputs is None else outputs)
        require_pairs(inputs, outputs)
        x = read_batch("x", x, inputs.shape[1])
        plan, cut = self._running(inputs, outputs)
        place = place_of(inputs, outputs, x)
        rows, pairs = (
            as_complex128(x, place).reshape(-1, inputs.shape[1]),
            (as_complex128(inputs, place), as_complex128(outputs, place)),
        )
        if plan is None:
            result = procrustes_times(*pairs, rows, cut)
        else:
            result = block_times(plan, rows)
            if self.qdevice is not None:
                result = with_gradient_of(on_values(partial(self._amplitudes, plan), rows), result)
            if is_differentiated(pairs):
                held = procrustes_times(pairs[0].detach(), pairs[1].detach(), rows, cut)
                result = with_gradient_of(result, procrustes_times(*pairs, rows, cut) - held)
        if not (x.is_complex() or inputs.is_complex() or outputs.is_complex()):
            result = result.real
        return with_precision(result, x.dtype).reshape(*x.shape[:-1], outputs.shape[1]).to(x.device)

    def _amplitudes(self, plan: Plan, rows: np.ndarray) -> np.ndarray:
        amplitudes = np.zeros((len(rows), plan.shape[0]), dtype=complex)
        if (nonzero := rows.any(axis=1)).any():  # no circuit prepares a zero row, and a linear map leaves it zero
            amplitudes[nonzero] = amplitudes_on(self.qdevice, plan, rows[nonzero])
        return amplitudes
