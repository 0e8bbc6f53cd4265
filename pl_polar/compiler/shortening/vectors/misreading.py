"""A measurement's last fit, on qubits whose readout errors are known."""

from dataclasses import dataclass

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit, GateCircuit
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.descent import Objective, climbed
from pl_polar.compiler.fitting.packing import output_of, padded_to_lanes
from pl_polar.compiler.shortening.vectors.goals import Reward
from pl_polar.mps.readings import readout_matrices

_SHARPNESS, _STEPS, _TOLERANCE = (6.0, 60.0), 120, 1e-6
_WORK = 2e9  # of one climb; a large goal gets fewer steps
_PROBE = 0.02  # the readout error by which a qubit's importance is measured


def misread_weights(weights: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """A table with one row per reading, after each qubit's bit has passed through its 2 × 2 matrix."""
    shape = weights.shape
    for qubit, matrix in enumerate(matrices):
        weights = matrix @ weights.reshape(2**qubit, 2, -1)
    return weights.reshape(shape)


@dataclass(frozen=True, eq=False)
class MisreadReward(Objective):
    """The expected reward with readout errors. Each reading's largest gain is smoothed to a p-norm."""

    goal: Reward
    matrices: np.ndarray
    sharpness: float

    def work(self, circuit: GateCircuit) -> float:
        return 4 * self.goal.objective().work(circuit)

    def evaluate(self, blocks: np.ndarray, sites: np.ndarray) -> tuple[float, np.ndarray]:
        state, environments = padded_to_lanes(self.goal.inputs), np.empty((len(blocks) + 1, 4, 4), dtype=complex)
        compiled.passes.run(blocks, sites, state)
        output = state[:, : self.goal.inputs.shape[1]]
        gains = misread_weights(self.goal.gains(output), self.matrices) + 1e-300
        ratios = gains / (largest := gains.max(axis=1, keepdims=True))
        powers = ratios ** (self.sharpness - 1)
        total = np.sum(powers * ratios, axis=1, keepdims=True)
        norms = total ** (1 / self.sharpness)
        slopes = misread_weights(powers * norms / total, self.matrices.mT) @ self.goal.extra_rewards.T
        compiled.passes.pull_back(blocks, sites, state, padded_to_lanes(2 * slopes * output), environments)
        return float(np.sum(largest * norms)), environments[:-1]


def refitted(circuit: CnotCircuit, goal: Reward, misread: np.ndarray) -> CnotCircuit:
    """The same layout, fitted to the pair (P(1|0), P(0|1)) of each qubit."""
    for sharpness in _SHARPNESS:
        objective = MisreadReward(goal, readout_matrices(misread), sharpness)
        steps = int(np.clip(_WORK / objective.work(circuit), 8, _STEPS))
        circuit = climbed(circuit, objective, Budget(), steps, _TOLERANCE)[0]
    return circuit


def misreading_harms(circuit: CnotCircuit, goal: Reward) -> np.ndarray:
    """For each qubit, the score that is lost per unit of its readout error, if the decoding allows for that error."""
    gains = goal.gains(output_of(circuit, goal.inputs))
    errors = _PROBE * (1 + np.vstack([np.zeros(circuit.qubits), np.eye(circuit.qubits)]))
    scores = np.array(
        [misread_weights(gains, readout_matrices(np.column_stack([each, each]))).max(axis=1).sum() for each in errors]
    )
    return (scores[0] - scores[1:]) / _PROBE
