"""Density matrices after a small circuit with Pauli errors, for judging the circuit on a device."""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np

from pl_polar.circuits.small_gates import PAULIS_AND_ONE
from pl_polar.compiler.chips.noisy_table import Gate, NoisyTable, PauliError, Step, noisy_steps

_MOST_DENSITY_ENTRIES = 2**19
_SAMPLED_ENTRIES, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**21, 32, 512
_PAULIS = {
    count: np.array([reduce(np.kron, each) for each in itertools.product(PAULIS_AND_ONE, repeat=count)])
    for count in (1, 2)
}


def _applied(matrix: np.ndarray, state: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    front = np.moveaxis(state, axes, range(len(axes)))
    return np.moveaxis((matrix @ front.reshape(len(matrix), -1)).reshape(front.shape), range(len(axes)), axes)


def _mixture(error: PauliError) -> tuple[np.ndarray, np.ndarray]:
    """The channel as operators with fixed odds. Those of relaxation change a run's norm, which is then its weight."""
    if error.kraus is None:
        return error.odds, _PAULIS[len(error.qubits)]
    odds = np.sum(np.abs(error.kraus) ** 2, axis=(1, 2)) / 2
    return odds, error.kraus / np.sqrt(np.maximum(odds, 1e-300))[:, None, None]


def _superoperator(step: Step) -> np.ndarray:
    if isinstance(step, Gate):
        return np.kron(step.matrix, step.matrix.conj())
    odds, operators = _mixture(step)
    return np.einsum("p,pab,pcd->acbd", odds, operators, operators.conj()).reshape(operators[0].size, -1)


def _densities(steps: list[Step], qubits: int, columns: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    state = ((columns * mixing.T[:, None]) @ columns.conj().T).transpose(1, 2, 0).reshape(*[2] * (2 * qubits), -1)
    for own, run in itertools.groupby(steps, lambda step: step.qubits):
        matrix = reduce(lambda earlier, later: later @ earlier, map(_superoperator, run))
        state = _applied(matrix, state, [*own, *(qubits + qubit for qubit in own)])
    return state.reshape(2**qubits, 2**qubits, -1)


def _paths(steps: list[Step], qubits: int, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The outputs of the run with no error and of seeded runs with errors, and the probability that each stands for."""
    errors, rng = [step for step in steps if isinstance(step, PauliError)], np.random.default_rng(0)
    count = int(np.clip(_SAMPLED_ENTRIES // columns.size, _FEWEST_SAMPLES, _MOST_SAMPLES)) if errors else 0
    clean = np.cumprod([1, *(_mixture(error)[0][0] for error in errors)])
    # Each sampled run has a first error. Their places are spread evenly over their distribution.
    firsts = np.searchsorted(1 - clean[1:], (np.arange(count) + rng.random(count)) / max(count, 1) * (1 - clean[-1]))
    state, number = np.repeat(columns[:, None] + 0j, 1 + count, axis=1).reshape(*[2] * qubits, 1 + count, -1), 0
    for step in steps:
        if isinstance(step, Gate):
            state = _applied(step.matrix, state, step.qubits)
            continue
        odds, operators = _mixture(step)
        struck = np.flatnonzero((firsts == number) | ((firsts < number) & (rng.random(count) > odds[0])))
        before = state[..., 1 + struck, :]
        state = state if step.kraus is None else _applied(operators[0], state, step.qubits)
        for place, run in enumerate(struck):
            operator = rng.choice(operators[1:], p=odds[1:] / odds[1:].sum())
            state[..., 1 + run, :] = _applied(operator, before[..., place, :], step.qubits)
        number += 1
    return state.reshape(2**qubits, 1 + count, -1), np.array([clean[-1], *[(1 - clean[-1]) / max(count, 1)] * count])


def noisy_weights(circuit: NoisyTable, columns: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Σₖ P(reading | column k)·mixing[k, j], before readout errors. It is exact if density matrices are small."""
    steps, qubits = noisy_steps(circuit), len(circuit.misread)
    if mixing.shape[1] << 2 * qubits <= _MOST_DENSITY_ENTRIES:
        return np.einsum("xxj->xj", _densities(steps, qubits, columns, mixing)).real
    outputs, odds = _paths(steps, qubits, columns)
    return odds @ np.abs(outputs) ** 2 @ mixing


def noisy_fidelity(circuit: NoisyTable, start: np.ndarray, wanted: np.ndarray) -> float:
    """⟨wanted|ρ|wanted⟩, where ρ is what the noisy circuit makes of the vector ``start``."""
    steps, qubits = noisy_steps(circuit), len(circuit.misread)
    if 4**qubits <= _MOST_DENSITY_ENTRIES:
        return float(np.vdot(wanted, _densities(steps, qubits, start[:, None], np.ones((1, 1)))[..., 0] @ wanted).real)
    outputs, odds = _paths(steps, qubits, start[:, None])
    return float(odds @ np.abs(wanted.conj() @ outputs[..., 0]) ** 2)
