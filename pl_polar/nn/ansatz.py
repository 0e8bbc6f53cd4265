"""A user's quantum function of one array, as a torch module."""

import reprlib
from collections.abc import Callable
from functools import partial

import numpy as np
import pennylane as qml
import torch
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.nn.gates import small_gates
from pl_polar.nn.simulation import simulated
from pl_polar.nn.tensors import as_tensor, place_of
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import without
from pl_polar.ops.export.resources import count_resources
from pl_polar.ops.oracles.foreign import operators_of, read_circuit
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.tensors import is_torch

AnsatzLike = Callable[..., object]


def require_both(ansatz: object, weights: object) -> None:
    if (ansatz is None) != (weights is None):
        given, missing = ("weights", "ansatz") if ansatz is None else ("ansatz", "weights")
        raise ValueError(f"{given} is given, but {missing} is not. Pass the quantum function and its first weights.")


class UsersAnsatz(torch.nn.Module):
    """The function's gates, and then a global phase, which starts at 0."""

    def __init__(self, ansatz: AnsatzLike, weights: ArrayLike, wires: Wires) -> None:
        super().__init__()
        if isinstance(ansatz, qml.QNode) or not callable(ansatz):
            raise TypeError(
                f"ansatz is {reprlib.repr(ansatz)}. Pass a quantum function of one array, with no measurement."
            )
        if (first := as_tensor("weights", weights)).is_complex() or not first.numel():
            raise ValueError(f"weights is {first.dtype} of shape {tuple(first.shape)}. Pass at least one real number.")
        vars(self).update(function=ansatz, wires=wires)  # a function that is a module must not add its parameters
        self.weights = torch.nn.Parameter(first.detach().to(torch.float64, copy=True))
        self.phase = torch.nn.Parameter(self.weights.new_zeros(()))
        self._check()

    def _own_gates(self, weights: torch.Tensor | np.ndarray) -> list[Operator]:
        return operators_of("ansatz", partial(vars(self)["function"], weights))

    @unqueued
    def _check(self) -> None:
        with torch.inference_mode(False), torch.enable_grad():
            weights = self.weights.detach().clone().requires_grad_()
            ops = self._own_gates(weights)
            if stray := without(Wires.all_wires([op.wires for op in ops]), wires := vars(self)["wires"]):
                raise ValueError(
                    f"ansatz acts on {stray.tolist()}, outside the wires {wires.tolist()}. Move it there with "
                    "qml.map_wires, or give TrainedUnitary its wires=. If the extra wires are a plan's flags, take "
                    "the ansatz of a shortened plan, which has none."
                )
            if batched := [op.name for op in ops if op.batch_size]:
                raise ValueError(
                    f"ansatz gives a {batched[0]} a batch of parameters, but must be one circuit. "
                    "Give each gate single entries of the weights."
                )
            data = [datum for op in small_gates("ansatz", ops) for datum in op.data if is_torch(datum)]
            moving = [datum.real.sum().cpu() for datum in data if datum.requires_grad]
            if not moving or torch.autograd.grad(torch.stack(moving).sum(), weights, allow_unused=True)[0] is None:
                raise ValueError(
                    "ansatz ignores its weights: no gate's parameter depends on them, so there is nothing to train. "
                    "Pass entries of its argument to the gates, without converting them to floats or to NumPy."
                )

    @unqueued
    def gates(self) -> list[Operator]:
        return [*self._own_gates(self.weights), qml.GlobalPhase(self.phase)]

    @property
    def cnots(self) -> int:
        """The count at weights that are not special, since an angle of 0 may save gates only until it is trained."""
        shift = torch.tensor(np.random.default_rng(0).uniform(0.1, 0.4, tuple(self.weights.shape)))
        return count_resources(read_circuit("ansatz", self._own_gates(self.weights.detach().cpu() + shift))).cnots

    def forward(self, rows: torch.Tensor) -> torch.Tensor:
        wires = vars(self)["wires"]
        return simulated([unqueued(qml.StatePrep)(rows, wires), *self.gates()], wires, place_of(rows))
