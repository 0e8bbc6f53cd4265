"""The parameters of Algorithm 3, from ``eps``.

The clock gets 0.4 of ``eps``, by its window's tails. The swaps get the rest, and a pair of swaps by the angle Δ uses Δ²
of it. That is a leading-order estimate, which the tests check.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pl_polar.qsp.search import least_integer
from pl_polar.storage import Stored, storable

_CLOCK_SHARE = 0.4  # of eps; it minimises the copies, which grow as time² / the rest
_EDGES = (1.0, 0.85, 0.7, 0.55)


def sign_filter(x: np.ndarray, edge: float) -> np.ndarray:
    """The paper's filter: 0 below half of ``edge``, ±1 beyond it, and a quarter sine between."""
    return np.sign(x) * np.sin(np.pi / 2 * np.clip(2 * np.abs(x) / edge - 1, 0, 1))


def _clock_error(resolution: float, edge: float) -> float:
    """A bound on the trace distance under exact evolution, when gap × total time is ``resolution``.

    If the filter falls short of 1 by a mean m with mean square v, the amplitudes spread by m, which turns the
    state by m/2, and the clock is left entangled with weight v.
    """
    reach = int(resolution) + 64
    bins = 2 * np.pi * np.arange(-reach, reach + 1)
    offsets = resolution + 1e-3 + np.linspace(0, 6 * np.pi, 50)[:, None] - bins
    weights = 8 * (np.pi * np.cos(offsets / 2) / (offsets**2 - np.pi**2)) ** 2
    shortfall = 1 - sign_filter(bins, edge * resolution)
    return float((weights @ (shortfall / 2 + shortfall**2)).max())


@lru_cache(maxsize=256)
def _resolution(error: float) -> tuple[float, float]:
    """The least gap × total time, and the share of the gap at which the filter's edge makes it least."""

    def least(edge: float) -> float:
        return least_integer(lambda n: _clock_error(n / 4, edge) <= error, math.ceil(12 / error ** (1 / 3))) / 4

    return min((least(edge), edge) for edge in _EDGES)


@dataclass(frozen=True)
class Schedule(Stored):
    """Clock bit j evolves for 2ʲ·``tick``, in 2ʲ·``steps`` steps. The filter reaches 1 at ``edge``."""

    clock_qubits: int
    tick: float
    steps: int
    edge: float

    @classmethod
    def choose(
        cls, gap: float, eps: float, min_overlap: float, clock_qubits: int | None, steps: int | None
    ) -> "Schedule":
        resolution, edge = _resolution(_CLOCK_SHARE * eps)
        longest = math.pi / (1 + gap)  # eigenvalues of ±1 then stay a gap away from wrapping round
        clock_qubits = clock_qubits or max(1, math.ceil(math.log2(resolution / gap / longest)))
        tick = min(longest, resolution / gap / 2**clock_qubits)
        # A partial swap of angle Δ replaces the data with probability Δ², and there are two a step. Half of those
        # events fail on the side wire; post-selection magnifies the rest.
        allowed = (1 - _CLOCK_SHARE) * eps * min_overlap**2
        angle = allowed / (tick * (2**clock_qubits - 1))
        return cls(clock_qubits, tick, steps or math.ceil(tick / 2 / angle), edge * gap)

    @property
    def angle(self) -> float:
        """Of one step. The clock bit's 0 runs backward and its 1 forward, so each takes half of the time."""
        return self.tick / 2 / self.steps

    @property
    def total_steps(self) -> int:
        """Of one phase estimation; undoing it takes as many."""
        return self.steps * (2**self.clock_qubits - 1)

    @storable
    def flag_angles(self) -> np.ndarray:
        """For each estimate, the RY that leaves the filter's value as the amplitude of "well", which is 0."""
        estimates = 2 * np.pi * np.fft.fftfreq(2**self.clock_qubits, self.tick)
        return 2 * np.arccos(sign_filter(estimates, self.edge))
