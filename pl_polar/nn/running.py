"""A layer's values from its quantum device."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from pl_polar.devices.cost import is_known_simulator
from pl_polar.nn.tensors import as_complex128, on_values, with_gradient_of
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.plans.plan import Plan


def amplitudes_on(qdevice: DeviceLike | None, plan: Plan, rows: np.ndarray) -> np.ndarray:
    """What the circuit gives each row: run on ``qdevice``, or predicted if that is ``None``."""
    return plan.predict(rows).amplitudes if qdevice is None else plan.apply(rows, device=qdevice)


def _torchs_seed() -> int:
    """So that ``torch.manual_seed`` makes a layer's simulated shots repeatable."""
    return int(torch.randint(2**62, (), device="cpu"))


class Runner(NamedTuple):
    """It puts a device's values in the place of those from linear algebra, whose gradient stays."""

    plan: Plan | None
    qdevice: DeviceLike | None
    shots: int | None

    @property
    def _device(self) -> DeviceLike | None:
        """``polar.qubit`` applies QSVT by its angles on the singular vectors, as the linear algebra has done."""
        is_qsvt = self.plan is not None and isinstance(self.plan._program.op, PolarIsometry)
        return None if is_qsvt and self.qdevice in ("auto", "polar.qubit") else self.qdevice

    def _amplitudes(self, plan: Plan, rows: np.ndarray) -> np.ndarray:
        amplitudes = np.zeros((len(rows), plan.shape[0]), dtype=complex)
        if (nonzero := rows.any(axis=1)).any():  # no circuit prepares a zero row, and a linear map leaves it zero
            amplitudes[nonzero] = amplitudes_on(self.qdevice, plan, rows[nonzero])
        return amplitudes

    def amplitudes(self, rows: torch.Tensor, computed: torch.Tensor) -> torch.Tensor:
        if self.plan is None or self._device is None:
            return computed
        return with_gradient_of(on_values(partial(self._amplitudes, self.plan), as_complex128(rows)), computed)

    def _probabilities(self, plan: Plan, device: DeviceLike, rows: np.ndarray) -> np.ndarray:
        is_simulated = self.shots and isinstance(device, str) and (device == "auto" or is_known_simulator(device))
        seed = _torchs_seed() if is_simulated else None
        return plan.run(rows, device=device, shots=self.shots, seed=seed).probabilities[:, :-1]

    def _frequencies(self, shots: int, probabilities: np.ndarray) -> np.ndarray:
        odds = np.column_stack([probabilities, np.maximum(1 - probabilities.sum(axis=1), 0)])
        counts = np.random.default_rng(_torchs_seed()).multinomial(shots, odds / odds.sum(axis=1, keepdims=True))
        return counts[:, :-1] / shots

    def probabilities(self, rows: torch.Tensor, computed: torch.Tensor) -> torch.Tensor:
        """For unit rows, without the inconclusive outcome."""
        if not len(rows) or rows.is_meta:
            return computed
        if self.plan is not None and (device := self._device) is not None:
            return with_gradient_of(on_values(partial(self._probabilities, self.plan, device), rows), computed)
        if self.shots is None:
            return computed
        return with_gradient_of(on_values(partial(self._frequencies, self.shots), computed), computed)
