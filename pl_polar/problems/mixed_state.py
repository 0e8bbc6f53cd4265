"""Preparing a mixed state, as the channel that has no input."""

from dataclasses import dataclass

import numpy as np
from pennylane.wires import Wires

from pl_polar.linalg.arrays import qubits_for
from pl_polar.methods.options import Options
from pl_polar.ops.base.wires import fresh_wires, without
from pl_polar.ops.oracles.foreign import is_circuit, is_circuit_list
from pl_polar.plans.inputs import InputLike, Inputs
from pl_polar.problems.channel_plan import ChannelPlan, channel_plan
from pl_polar.validation.arrays import Numbers
from pl_polar.validation.ensembles import split_density_matrix


def start_from_zero(x: InputLike | None, density_matrix: object) -> InputLike | None:
    """The input of a preparation's run, which may be left out."""
    if is_circuit(x) or is_circuit_list(x):
        raise ValueError("x is a circuit, but a preparation starts from all wires 0. Leave x out.")
    return np.ones(1) if x is None and density_matrix is None else x


@dataclass(frozen=True, eq=False, repr=False)
class MixedStatePlan(ChannelPlan):
    """A plan that leaves a mixed state on ``output_wires``. Its runs need no input, and its score is the fidelity."""

    def _read(self, x: InputLike | None, density_matrix: object) -> Inputs:
        return super()._read(start_from_zero(x, density_matrix), density_matrix)


def mixed_state_plan(matrix: Numbers, wires: Wires | None, normalize: bool, options: Options) -> MixedStatePlan:
    weights, rows = split_density_matrix("state", matrix, normalize, "Divide it by its trace, or pass normalize=True.")
    wires = Wires(range(qubits_for(len(matrix.values)))) if wires is None else wires
    if len(wires) != qubits_for(len(matrix.values)):
        raise ValueError(
            f"wire_order has {len(wires)} wires, but state has {qubits_for(len(matrix.values))} qubits. Pass that many."
        )
    kraus = (np.sqrt(weights)[:, None] * rows)[..., None] + 0j
    plan = channel_plan(MixedStatePlan, kraus, None, None, options, _wanted=kraus)
    others = without(plan.wires, plan.output_wires)
    return plan.map_wires(dict(zip(plan.output_wires + others, wires + fresh_wires(len(others), wires), strict=True)))
