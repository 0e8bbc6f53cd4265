"""The best basis for each qubit, when all qubits are read and the answer comes from the states' likelihoods.

The expected reward is estimated from samples, and climbed by Adam. See docs/mathematics/wide_measurements.md.
Each start suits one kind of states:

- along the axis on which the answers' Bloch vectors differ most, for states that are far apart;
- just beyond one state, so that its qubits almost always read 0, for nearly equal states and perfect readings;
- at right angles to the axis on which neighbouring qubits agree, for states that differ only in a parity;
- along X, Y or Z, for textbook states.
"""

import numpy as np

from pl_polar.circuits.gate_table import PAULIS
from pl_polar.circuits.small_gates import TWO_QUBIT_PAULIS, exp_pauli
from pl_polar.display.notices import progress
from pl_polar.linalg.arrays import dagger
from pl_polar.mps.decoding import shares
from pl_polar.mps.readings import ReadingOdds, reduced_states
from pl_polar.mps.stack import bond_of

# These were set on the ``wide_measurements`` benchmark.
_SAMPLES, _FEWEST_SAMPLES = 2000, 256  # per step, of all states together
_WORK, _FEWEST_COUNTED_QUBITS = 1.2e8, 50  # for each qubit; a costly step gets fewer samples, and then is taken less
_FINAL_STEPS, _FEWEST_STEPS = 400, 120
_HEAT_SHARE = 0.4  # of the steps, for the short climbs that choose among the starts
_JUDGING_STEPS = 8  # a start is judged on the samples of this many steps
_RATE, _LEAST_PACE, _MOMENTUM, _MEMORY = 0.04, 0.05, 0.8, 0.98
_BEYOND = 0.7  # in units of the state's distance from the mean
_JOLT = 0.01  # takes a start off the saddle point that its symmetry often puts it on
_PERFECT = 1e-9


def _reading_along(axes: np.ndarray) -> np.ndarray:
    """For each axis of the Bloch sphere, a gate after which the qubit's reading tells its direction on that axis."""
    return dagger(np.linalg.eigh(np.tensordot(axes, PAULIS, 1))[1][..., ::-1])


def starts(readings: ReadingOdds, gains: np.ndarray) -> list[np.ndarray]:
    """Gates that read the qubits where the answers differ, along Z, X and Y, near a state, and across correlations."""
    qubits, weights = len(readings.sites), gains.sum(axis=1) / (gains.sum() or 1)
    singles, doubles = reduced_states(readings.sites)
    blochs = np.einsum("qkxy,ayx->qka", singles, PAULIS).real
    pulls = gains.T @ (blochs - (weights @ blochs)[:, None]) / np.sqrt(gains.sum(axis=0) + 1e-300)[:, None]
    axes = [
        np.linalg.eigh(pulls.mT @ pulls)[1][..., -1],
        *(np.tile(axis, (qubits, 1)) for axis in np.eye(3)[[2, 0, 1]]),
    ]
    mean = weights @ blochs
    # Nearly equal states are told apart best from just beyond one of them, where its qubits almost always read 0.
    axes += [mean + (1 + _BEYOND) * (blochs[:, k] - mean) + _PERFECT * axes[0] for k in np.argsort(-weights)[:2]]
    links = np.einsum("qkxy,abyx->qkab", doubles, TWO_QUBIT_PAULIS.reshape(4, 4, 4, 4)[1:, 1:]).real
    links -= blochs[:-1, :, :, None] * blochs[1:, :, None]
    if np.abs(links).max(initial=0) > _PERFECT:
        # States like GHZ's differ only in a parity, which is read at right angles to the axis that the qubits share.
        strength = np.zeros((qubits, 3, 3))
        strength[:-1] += np.tensordot(links @ links.mT, weights, (1, 0))
        strength[1:] += np.tensordot(links.mT @ links, weights, (1, 0))
        axes.append(np.linalg.eigh(strength)[1][..., 0])
    return [_reading_along(each) for each in axes]


def _turns(steps: np.ndarray) -> np.ndarray:
    """exp([[0, z], [−z*, 0]]) for each z."""
    return exp_pauli(np.stack([steps.imag, steps.real, 0 * steps.real], axis=-1))


class _Climb:
    def __init__(self, readings: ReadingOdds, gains: np.ndarray, rng: np.random.Generator) -> None:
        self._readings, self._gains, self._rng = readings, gains, rng
        sample_steps = _WORK * max(len(readings.sites), _FEWEST_COUNTED_QUBITS) / readings.climbing_work
        self._each = -(-int(np.clip(sample_steps / (2 * _FINAL_STEPS), _FEWEST_SAMPLES, _SAMPLES)) // len(readings))
        # A step should be small beside the angles between product states. Entangled states have no such scale.
        singles = reduced_states(readings.sites)[0]
        spread = np.sqrt(2 * np.var(singles, axis=1).sum(axis=(1, 2)).mean()) if bond_of(readings.sites) == 1 else 1
        self._rate = _RATE * np.clip(2 * spread, _LEAST_PACE, 1)
        self.affordable_steps = max(_FEWEST_STEPS, int(sample_steps / (self._each * len(readings))))

    def _sampled(self, turned: ReadingOdds) -> tuple[np.ndarray, np.ndarray]:
        bits = turned.sampled(self._each, self._rng)
        return bits, shares(turned.log_likelihoods(bits))

    def value(self, gates: np.ndarray) -> float:
        turned = self._readings.turned(gates)
        rounds = (self._sampled(turned)[1] for _ in range(_JUDGING_STEPS))
        # Dividing by the samples' own total makes a perfect measurement score 1 exactly, however skewed the priors.
        earned, possible = np.sum([((odds @ self._gains).max(1), odds @ self._gains.max(1)) for odds in rounds], (0, 2))
        return float(earned / (possible or 1))

    def gradient(self, gates: np.ndarray) -> np.ndarray:
        """Half the derivative of the expected gain in the real and imaginary parts of each qubit's z."""
        turned = self._readings.turned(gates)
        bits, odds = self._sampled(turned)
        earned = self._gains.T[(odds @ self._gains).argmax(axis=1)]
        # A state's likelihoods sum to 1 in any basis, so its mean gain may be subtracted, which lessens the variance.
        usual = np.sum(odds * earned, axis=0) / odds.sum(axis=0)
        return turned.slopes(bits, odds * (earned - usual) / len(bits)).conj()

    def climbed(self, gates: np.ndarray, steps: int, settles: bool) -> np.ndarray:
        mean, square = np.zeros(len(gates), dtype=complex), np.zeros(len(gates))
        for step in range(1, steps + 1):
            gradient = self.gradient(gates)
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _MEMORY) * (np.abs(gradient) ** 2 - square)
            rate = self._rate * ((1 - step / (steps + 1)) ** 1.5 if settles else 1) / (1 - _MOMENTUM**step)
            gates = _turns(rate * mean / (np.sqrt(square / (1 - _MEMORY**step)) + 1e-300)) @ gates
        return gates


def starting_value(readings: ReadingOdds, gains: np.ndarray, rng: np.random.Generator) -> float:
    """The share of the possible gain that the best start earns, with no climb."""
    return max(map(_Climb(readings, gains, rng).value, starts(readings, gains)))


def best_bases(readings: ReadingOdds, gains: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One gate per qubit. ``gains[k, j]`` is state k's probability times what answer j earns for it, and is ≥ 0."""
    climb, first = _Climb(readings, gains, rng), starts(readings, gains)
    values = [climb.value(gates) for gates in first]
    plain = first[int(np.argmax(values))]
    if max(values) > 1 - _PERFECT:
        return plain
    heat_steps = min(_FINAL_STEPS // 4, int(_HEAT_SHARE * climb.affordable_steps / len(first)))
    left = climb.affordable_steps - heat_steps * len(first)
    finalists = int(np.clip(left // _FINAL_STEPS, 1, len(first)))
    with progress(len(first) + finalists, "Choosing each qubit's basis", "climb") as bar:

        def climbed(gates: np.ndarray, steps: int, settles: bool) -> np.ndarray:
            bar.update()
            return climb.climbed(gates, steps, settles)

        jolts = _turns(_JOLT * rng.normal(size=(len(first), 2 * len(plain))).view(complex))
        heats = [climbed(gates, heat_steps, False) for gates in jolts @ np.array(first)]
        leaders = sorted(heats, key=climb.value, reverse=True)[:finalists]
        finals = [climbed(gates, min(left, _FINAL_STEPS), True) for gates in leaders]
    return max([plain, *finals], key=climb.value)
