"""The recovery with the best entanglement fidelity, by polar steps. See docs/mathematics/recovery.md."""

import math
from typing import NamedTuple

import numpy as np

from pl_polar.display.notices import progress
from pl_polar.linalg.arrays import dagger, qubits_for
from pl_polar.linalg.kraus import canonical, stacked
from pl_polar.linalg.threads import one_thread

_CHECK_EVERY = 5
_THIN_ITERATIONS = 300  # for each smaller number of operators that is tried
_THREADED_SIZE = 128


class Recovered(NamedTuple):
    kraus: np.ndarray
    bound: float
    """No recovery scores more than this."""
    gap: float
    iterations: int


def _isometry(kraus: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(stacked(kraus), full_matrices=False)
    return (left @ right).reshape(kraus.shape)


class _Fidelity:
    """Σⱼₖ |⟨wantedₖ, Rⱼ⟩|² as a quadratic form in each operator Rⱼ."""

    def __init__(self, wanted: np.ndarray) -> None:
        rows = wanted.reshape(len(wanted), -1)
        self.form, (self.levels, self.size) = dagger(rows) @ rows, wanted.shape[1:]

    def gradient(self, kraus: np.ndarray) -> np.ndarray:
        return (kraus.reshape(len(kraus), -1) @ self.form).reshape(kraus.shape)

    def certified(self, kraus: np.ndarray, iterations: int) -> Recovered:
        """Any Y with 1 ⊗ Y above the form bounds the score by Tr Y. The multipliers nearly are one, and are raised."""
        multipliers = dagger(stacked(kraus)) @ stacked(self.gradient(kraus))
        multipliers = (multipliers + dagger(multipliers)) / 2
        lacking = np.maximum(np.linalg.eigvalsh(self.form - np.kron(np.eye(self.levels), multipliers)), 0)
        gap = float(min(self.size * lacking.max(), self.levels * lacking.sum()))
        return Recovered(kraus, float(np.trace(multipliers).real) + gap, gap, iterations)

    def climbed(self, start: np.ndarray, tol: float, limit: int) -> Recovered:
        kraus, count, streak = _isometry(start), 0, 0
        step = np.zeros_like(kraus)
        with progress(None, "Optimising the recovery", "step") as bar:
            while (found := self.certified(kraus, count)).gap > tol and count < limit:
                for _ in range(min(max(_CHECK_EVERY, count // 16), limit - count)):
                    momentum, previous = streak / (streak + 3) * step, kraus
                    kraus = _isometry(self.gradient(previous + momentum))
                    step, count = kraus - previous, count + 1
                    streak = streak + 1 if np.vdot(step, step).real > np.vdot(momentum, step).real else 0
                    bar.update()
        return found


def best_recovery(wanted: np.ndarray, tol: float, max_iterations: int) -> Recovered:
    """The channel that maximises the form, in few operators. The columns of the stacked ``wanted`` are independent."""
    fidelity, rng = _Fidelity(wanted), np.random.default_rng(0)
    with one_thread(fidelity.size <= _THREADED_SIZE):
        full = fidelity.climbed(wanted, tol, max_iterations)
        operators, spent = canonical(full.kraus), full.iterations
        # Halving the operators saves a wire. Where many recoveries are optimal, a random mixture picks one of them.
        for qubits in range(qubits_for(len(operators)) if full.gap <= tol else 0):
            if (count := 2**qubits) >= math.ceil(fidelity.size / fidelity.levels):
                mixing = np.eye(count, len(operators)) + 1e-3 * rng.normal(size=(count, len(operators)))
                limit = min(_THIN_ITERATIONS, max_iterations - spent)
                thin = fidelity.climbed(np.tensordot(mixing, operators, 1), tol, limit)
                spent += thin.iterations
                if thin.gap <= tol:
                    return thin._replace(iterations=spent)
    return full._replace(kraus=operators, iterations=spent)
