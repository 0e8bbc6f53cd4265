"""The errors that a simulator of Qiskit Aer has in its noise model, of which its ``Target`` says nothing."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit_aer.noise import NoiseModel, QuantumError

Qubits = tuple[int, ...] | None
"""Where an error applies. ``None`` stands for all qubits that have no error of their own."""


def noise_model_of(backend: "BackendV2") -> "NoiseModel | None":
    """A fake backend gains such an option at its first job, but its ``Target`` has the same errors."""
    is_aers = any(kind.__module__.startswith("qiskit_aer.") for kind in type(backend).__mro__)
    return getattr(backend.options, "noise_model", None) if is_aers else None


def kraus_operators(error: "QuantumError") -> np.ndarray:
    from qiskit.quantum_info import Kraus

    return np.array(Kraus(error.to_quantumchannel()).data)


def _channels(model: "NoiseModel", name: str) -> dict[Qubits, np.ndarray]:
    """Aer offers its errors only as private attributes."""
    errors = {None: model._default_quantum_errors.get(name), **model._local_quantum_errors.get(name, {})}
    return {qubits: kraus_operators(error) for qubits, error in errors.items() if error is not None}


def gate_errors(model: "NoiseModel", name: str) -> dict[Qubits, float]:
    """The average gate error of an instruction."""
    errors = {}
    for qubits, kraus in _channels(model, name).items():
        size = kraus.shape[1]
        process_fidelity = np.sum(np.abs(np.trace(kraus, axis1=1, axis2=2)) ** 2) / size**2
        errors[qubits] = max(0.0, float(1 - process_fidelity) * size / (size + 1))
    return errors


def misreading(model: "NoiseModel", qubit: int | None) -> tuple[float, float]:
    """P(1|0) and P(0|1), from the error just before the measurement and from that of the reading."""
    local = model._local_quantum_errors.get("measure", {})
    before = local.get((qubit,), model._default_quantum_errors.get("measure"))
    odds = np.eye(2) if before is None else np.sum(np.abs(kraus_operators(before)) ** 2, axis=0).T
    if (reading := model._local_readout_errors.get((qubit,), model._default_readout_error)) is not None:
        odds = odds @ reading.probabilities
    return float(odds[0, 1]), float(odds[1, 0])
