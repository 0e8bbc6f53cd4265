"""The numbers of a Qiskit backend. Qiskit itself is not imported, since the backend brings all that is needed."""

import math
import reprlib
from typing import Any

from pl_polar.circuits.small_gates import Pair

QISKIT_NAMES = {"CZ": "cz", "ECR": "ecr", "CNOT": "cx", "IsingZZ": "rzz", "IsingXX": "rxx"}
_PULSES = {"sx": 1, "rx": 1, "r": 1, "u2": 1, "u": 2, "u3": 2}  # one-qubit gates, and how many pulses each takes
_BROKEN = 0.5  # a chip lists what is broken with an error of 1, and what is nearly so is of no more use


def _decay_error(target: Any, qubits: tuple[int, ...], duration: float | None) -> float:
    """The average gate error that the qubits' relaxation alone causes in that time."""
    fidelity, listed = 1.0, target.qubit_properties or ()
    for properties in (listed[qubit] for qubit in qubits if duration and qubit < len(listed)):
        t1 = getattr(properties, "t1", None) or math.inf
        t2 = min(getattr(properties, "t2", None) or math.inf, 2 * t1)
        fidelity *= (1 + math.exp(-(duration or 0) / t1) + 2 * math.exp(-(duration or 0) / t2)) / 4
    return (1 - fidelity) / (1 + 2.0 ** -len(qubits))


def _errors(target: Any, name: str) -> dict[Any, float]:
    """The error of an instruction on each tuple of qubits. The key ``None`` means that it acts on any qubits."""
    found = {}
    for qubits, properties in target[name].items() if name in target.operation_names else ():
        error = getattr(properties, "error", None) or 0.0
        # A calibration can be older than the qubits' lifetimes, which then set a larger error.
        decay = 0.0 if name == "measure" else _decay_error(target, qubits or (), getattr(properties, "duration", None))
        found[qubits] = 1.0 if math.isnan(error) else min(1.0, max(error, decay))
    return found


def backend_numbers(backend: Any) -> tuple[dict[str, Any], tuple[int, tuple[str, ...]]]:
    """The arguments of ``Hardware``; and the number of qubits, with the names of the one-qubit gates."""
    target = getattr(backend, "target", backend)
    if not all(hasattr(target, name) for name in ("operation_names", "operation_from_name", "qubit_properties")):
        raise TypeError(f"hardware is {reprlib.repr(backend)}. Pass a plp.Hardware, a Qiskit backend, or its Target.")
    names, size = set(target.operation_names), target.num_qubits or 0
    offered = {own: _errors(target, name) for own, name in QISKIT_NAMES.items() if name in names}
    if not offered and size > 1:
        raise ValueError(
            f"The backend has the gates {', '.join(sorted(names))}, but none of {', '.join(QISKIT_NAMES.values())}. "
            "Describe it with plp.Hardware, and transpile the circuit."
        )
    entangler = max(offered, key=lambda own: len(offered[own]), default="CNOT")  # some chips mix two entanglers
    pulse = next((name for name in _PULSES if name in names), "sx")
    gates, readouts, pulses = offered.get(entangler, {}), _errors(target, "measure"), _errors(target, pulse)
    if None in gates:
        gates = dict.fromkeys(((a, b) for a in range(size) for b in range(size) if a != b), gates[None])
    readout, turn = ({q: errors.get((q,), errors.get(None, 0.0)) for q in range(size)} for errors in (readouts, pulses))
    working = {qubit for qubit in range(size) if max(readout[qubit], turn[qubit]) < _BROKEN}
    pairs: dict[Pair, float] = {
        pair: error for pair, error in gates.items() if error < _BROKEN and working.issuperset(pair)
    }
    kept = sorted({qubit for pair in pairs for qubit in pair}) or [0][:size]
    numbers = {
        "coupling": list(pairs),
        "entangler": entangler,
        "gate_error": pairs,
        "readout_error": {qubit: readout[qubit] for qubit in kept},
        "pulse_error": {qubit: turn[qubit] / _PULSES[pulse] for qubit in kept},
    }
    single = (name for name in sorted(names) if getattr(target.operation_from_name(name), "num_qubits", 0) == 1)
    return numbers, (size, tuple(single))
