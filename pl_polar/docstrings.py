"""Descriptions that several public docstrings share. Each is written once here, and filled in where it is named."""

import inspect
import re
import textwrap
from typing import TypeVar

_T = TypeVar("_T")
_PLACEHOLDER = re.compile(r"^( *)\{\{(\w+)\}\}$", re.MULTILINE)

_METHODS = (
    '``"qsvt"`` is the paper\'s circuit, by the quantum singular value transformation, and is the only method that '
    'carries the gradients of the states\' circuits. ``"preconditioned"`` needs states, and uses their overlaps to '
    'make far fewer queries. ``"synthesis"`` writes the isometry itself as gates. ``"sequential"`` builds a staircase '
    'of small gates, for wide states with little entanglement. ``"shortest"`` takes whichever of these needs the '
    "fewest CNOTs."
)
_CHANNELS = (
    "Kraus operators of shape ``(count, outputs, inputs)``, as a PennyLane channel, or as a list of channels and "
    "gates. A list is applied in order, and its sorted wires become the plan's ``input_wires``."
)
_CIRCUITS = (
    "a list of circuits that each prepare a state from all wires 0, a broadcast circuit, or a "
    ":class:`~pl_polar.StateOracle`"
)
SHARED = {
    "states": f"One state per row, density matrices of shape ``(r, N, N)``, {_CIRCUITS}. Arrays are read as constants.",
    "inputs": f"One input state per row, {_CIRCUITS}. Rows are read as constants, and their norms act as weights.",
    "kraus": f"The channel, as {_CHANNELS}",
    "noise": f"The channel to undo, as {_CHANNELS}",
    "wire_order__channel": "The plan's input wires, the most significant first. By default, the sorted wires of "
    "PennyLane's channels and gates, or 0, 1, … for Kraus operators.",
    "code": "One codeword per row. The rows must be orthonormal, and row k encodes the logical state k. By default the "
    "code is the whole space.",
    "priors": "The probability of each state. By default, the states are equally likely.",
    "labels": "One label per state. The outcomes are then the classes, in the sorted order of ``plan.classes``, and "
    "each class is the mixture of its states. ``priors`` still has one entry per state.",
    "normalize": "Whether to rescale states and priors that are not normalised. Otherwise they are an error.",
    "eps": "The error that the circuit may have. When its flags read 0, it applies a matrix that is within ``eps`` of "
    "the isometry, in operator norm. The range is 1e-10 to 0.5.",
    "eps__measurement": "The error that the circuit may have. Its outcome probabilities are within ``eps`` of the "
    "ideal probabilities, in total variation distance. The range is 1e-10 to 0.5.",
    "sigma_min": "The least singular value of A that the circuit must map to 1, in A's own units. It is no cut-off: "
    "QSVT maps smaller values to something between 0 and 1, and the other methods map them to 0. By default it is the "
    "smallest singular value that is neither cut off nor rounding noise. If you pass it, circuits are not simulated "
    "for planning.",
    "encoding__measurement": 'How QSVT puts the states into a unitary. ``"direct"`` is the cheapest. The paper\'s '
    '``"swap"`` and ``"rotation"`` take √r and r times as many queries for r states.',
    "solver": 'The algorithm that finds QSVT\'s angles: ``"nlft"`` (a nonlinear Fourier transform) or ``"pyqsp"``.',
    "wire_order": "For states that are given as circuits, their wires, most significant first. By default, the wires "
    "that the circuits touch, sorted.",
    "method": f"How to build the circuit. {_METHODS}",
    "method__shortest": f"How to build the circuit; by default, in the shortest way. {_METHODS}",
    "coupling": 'Which wires a CNOT may join: ``"line"``, a list of (control, target) positions in ``plan.wires``, a '
    "networkx graph, or Qiskit's ``CouplingMap``. A pair that is listed in one direction only is used in that "
    "direction. Synthesis and the sequential method can honour a coupling.",
    "cutoff": "Singular values of A up to this, in A's own units, are mapped to 0. If the singular values cannot be "
    "computed, pass ``sigma_min`` too.",
    "rank": "How many singular values to keep. The others are mapped to 0. Pass at most one of ``rank`` and "
    "``cutoff``.",
    "complete": "For a square A, whether to apply a whole unitary. It is the optimal unitary that is nearest the "
    "identity.",
    "overlap": "For states that are given as circuits, the matrix of their overlaps ⟨φᵢ|φⱼ⟩, as from "
    ":func:`~pl_polar.overlap_matrix`. Pass it if the circuits are too wide and too entangled to simulate.",
    "overlap_error": "A bound on the error of each entry of ``overlap``. It enters :attr:`~pl_polar.Plan.error_bound`.",
    "qdevice": "The PennyLane device that runs the circuit, or its name. With ``None``, the ideal values are computed "
    "by linear algebra. The circuit's phase angles then count only if ``sigma_min`` is given.",
    "shots__layer": "How many times to sample each row. The values are then frequencies from ``qdevice``, which may be "
    "a device that only samples, and the gradient is that of the exact probabilities. Where the shots are simulated "
    "here, they follow ``torch.manual_seed``.",
    "method__layer": f"How to build the circuit. {_METHODS} By default, QSVT is used while its degree is within the "
    "limit. Past that limit, ``qdevice=None`` computes the ideal isometry, and a device gets the shortest method.",
    "rank__layer": "How many singular values to keep. The others are mapped to 0. The data of a layer moves, so the "
    "cut is made as asked even where it parts equal singular values.",
    "ax": "The Matplotlib axes to draw on. By default, a new figure is made.",
    "x": "The input: a vector of any norm, a batch of shape ``(B, N)``, a circuit that prepares the input on "
    "``input_wires``, or a list or broadcast of such circuits. A list is always a batch, even a list of single gates, "
    "which :func:`prepare` would read as one circuit. "
    "A tensor is read as a constant.",
    "density_matrix": "A mixed input, or a batch of them, in place of ``x``.",
    "device": 'The name of a PennyLane device, or a device. ``"auto"`` takes the simulator that should be quickest.',
    "shots": "How many times to sample each input. By default, the probabilities are exact, except for a wide "
    "measurement that is noisy or has an estimated score. Its probabilities are seeded estimates, with standard errors "
    "of at most 0.002.",
    "seed": "Makes the shots repeatable. They are then drawn from the simulated distribution, so leave it out on "
    "hardware.",
    "executor": "A ``concurrent.futures`` executor, or Dask's, over which to spread a batch.",
    "noise_model": "A :class:`~pl_polar.Hardware`, a ``qml.NoiseModel`` or Qiskit Aer's ``NoiseModel``, under which to "
    "run the plan's gates, by default on ``default.mixed``. The input's preparation is noiseless, except where "
    "amplification repeats it. A measurement of more than 14 qubits is sampled, and takes only Pauli errors and "
    "readout errors.",
}


def _filled(match: re.Match[str]) -> str:
    indent, (name, *_) = match[1], match[2].split("__")
    return textwrap.fill(f"{name}: {SHARED[match[2]]}", 116, initial_indent=indent, subsequent_indent=indent + "    ")


def documented(item: _T) -> _T:
    """Replace each line ``{{name}}`` of the docstring by that argument's description, so that ``help`` shows it."""
    if item.__doc__:
        item.__doc__ = _PLACEHOLDER.sub(_filled, inspect.cleandoc(item.__doc__))
    return item
