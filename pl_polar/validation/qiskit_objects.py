"""Qiskit's states, operators and channels as arrays. Its qubit i becomes our wire i, so the order is reversed."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from pl_polar.validation.limits import MAX_CHANNEL_QUBITS, MAX_MATRIX_QUBITS, TooLargeError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit, quantum_info

    QiskitObject: TypeAlias = QuantumCircuit | quantum_info.Operator | quantum_info.Statevector | quantum_info.Kraus


def is_qiskits(value: object) -> bool:
    return any(str(kind.__module__).startswith(("qiskit.", "qiskit_aer.")) for kind in type(value).__mro__)


def _require_width(name: str, value: "QiskitObject", most: int) -> None:
    if (qubits := getattr(value, "num_qubits", None) or 0) > most:
        raise TooLargeError(
            f"{name} is a Qiskit {type(value).__name__} on {qubits} qubits; the limit for making it dense is {most}. "
            "Convert it with qml.from_qiskit or qml.from_qiskit_op."
        )


def qiskit_array(name: str, value: "QiskitObject") -> object:
    from qiskit import QuantumCircuit, quantum_info
    from qiskit.circuit import Gate
    from qiskit.exceptions import QiskitError

    if isinstance(value, QuantumCircuit):
        raise TypeError(f"{name} holds a Qiskit circuit. Convert each one with qml.from_qiskit.")
    if isinstance(value, quantum_info.Statevector | quantum_info.DensityMatrix | quantum_info.Operator):
        return value.reverse_qargs().data
    if isinstance(value, quantum_info.PauliList):
        return [qiskit_array(name, pauli) for pauli in value]
    if isinstance(value, quantum_info.StabilizerState):
        _require_width(name, value, 2 * MAX_MATRIX_QUBITS)
        return qiskit_array(name, quantum_info.Statevector(value.clifford.to_circuit()))
    if not isinstance(value, Gate) and not hasattr(value, "input_dims"):
        return value
    _require_width(name, value, MAX_MATRIX_QUBITS)
    try:
        return quantum_info.Operator(value).reverse_qargs().data
    except (QiskitError, TypeError) as error:
        raise TypeError(
            f"{name} is a Qiskit {type(value).__name__} with no single matrix: {error}. Bind any parameters, and pass "
            "a channel to plp.channel."
        ) from None


def qiskit_kraus(name: str, value: "QiskitObject") -> np.ndarray:
    """The Kraus operators of a channel in any of Qiskit's forms, of an error of Aer's, or of a gate."""
    from qiskit import quantum_info
    from qiskit.exceptions import QiskitError

    _require_width(name, value, MAX_CHANNEL_QUBITS)
    try:
        channel = quantum_info.Kraus(value.to_quantumchannel() if hasattr(value, "to_quantumchannel") else value)
    except (QiskitError, TypeError) as error:
        raise TypeError(
            f"{name} is a Qiskit {type(value).__name__}, which is no channel: {error}. Pass a Kraus."
        ) from None
    if isinstance(channel.data, tuple):
        raise ValueError(f"{name} is no channel, as it is not completely positive. Pass a map for which is_cp() holds.")
    shape = channel.input_dims(), channel.output_dims()
    return np.array([quantum_info.Operator(each, *shape).reverse_qargs().data for each in channel.data])
