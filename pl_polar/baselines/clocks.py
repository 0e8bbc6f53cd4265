"""The states that a phase-estimation clock starts in, and how large each must be."""

import math
from functools import lru_cache

import numpy as np
import pennylane as qml
import scipy.fft
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.compiler.synthesis.formulas.rotation_tree import RotationTree
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.frozen import Deferred
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.multiplexer import Multiplexer
from pl_polar.ops.oracles.foreign import read_circuit
from pl_polar.storage import storable

_MODEL_QUBITS = 9  # a larger clock errs as this one does at the same size·gap


def fourier(clock: Wires) -> Composite:
    """The quantum Fourier transform."""
    return read_circuit("clock", qml.QFT(clock))


def uniform_clock(clock: Wires) -> Circuit:
    """The textbook's first state of the clock, which is a uniform superposition."""
    return Circuit([qml.Hadamard([wire]) for wire in clock], caption="Clock")


def uniform_qubits(gap: float, eps: float) -> int:
    """The wrong sign has probability at most 2 / (πT·gap), and that is nearly attained. It counts twice."""
    return max(2, math.ceil(math.log2(4 / (math.pi * gap * eps))))


def sine_clock(clock: Wires) -> Circuit:
    """Σ sin(π(τ + ½)/T)|τ⟩ up to a phase: two opposite phase ramps, between which the top qubit chooses."""
    top, *rest = clock
    gates: list[Operator] = [qml.Hadamard([wire]) for wire in clock]
    gates += [qml.IsingZZ(np.pi / 2**place, [top, wire]) for place, wire in enumerate(rest, start=2)]
    quarter = qml.RZ(np.pi / 2, [top])
    return Circuit([*gates, quarter, qml.Hadamard([top]), quarter], caption="Clock")


def _kaiser_window(size: int, beta: float) -> np.ndarray:
    window = np.kaiser(size, beta)
    return window / np.linalg.norm(window)


@storable
def _kaiser_angles(qubits: int, beta: float, level: int) -> np.ndarray:
    return RotationTree.of_rows(_kaiser_window(2**qubits, beta)[None], 0, qubits).ry[level][0]


def kaiser_clock(clock: Wires, beta: float) -> Circuit:
    """A Kaiser window, whose tails fall exponentially with the clock's size."""
    levels = [
        Multiplexer(clock[:level], wire, ry=Deferred(2**level, _kaiser_angles, len(clock), beta, level))
        for level, wire in enumerate(clock)
    ]
    return Circuit(levels, caption="Clock")


def _sign_error(size: int, beta: float, margin: float) -> float:
    """The worst 1 − E[sign of the estimate's cosine], over phases at least ``margin`` from ±π/2."""
    window, lags = _kaiser_window(size, beta), np.arange(size)
    estimates = 2 * np.pi * (lags + 0.5) / size
    wave = (scipy.fft.fft(np.sign(np.cos(estimates))) * np.exp(-1j * np.pi * lags / size)).real / size
    series = 2 * wave * np.correlate(window, window, "full")[size - 1 :]
    edge = np.pi / 2 - margin
    grid = scipy.fft.rfft(series, 32 * size).real[: int(edge / (2 * np.pi) * 32 * size) + 1]
    return 1 - min(grid.min(), series @ np.cos(lags * edge))


@lru_cache(maxsize=256)
def kaiser_parameters(gap: float, eps: float) -> tuple[int, float]:
    """The fewest qubits that meet ``eps``, and the window's shape."""
    qubits = max(2, int(-math.log2(math.asin(gap))))
    while True:
        size = 2 ** min(qubits, _MODEL_QUBITS)
        margin = math.asin(gap) * 2**qubits / size
        error, beta = min((_sign_error(size, b, margin), b) for b in np.linspace(0, min(20, size * margin / 2), 25))
        if error <= 0.95 * eps:
            return qubits, float(beta)
        qubits += 1
