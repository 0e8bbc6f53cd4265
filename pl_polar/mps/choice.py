"""Which simulator is cheaper: state vectors, or matrix product states."""

from pl_polar.validation.limits import MAX_PLANNING_QUBITS, MAX_SHORTENED_QUBITS, MAX_WIDE_ENTRIES

_SPARE_QUBITS = 6


def prefers_chains(qubits: int, held_qubits: int = 0) -> bool:
    """For states with little entanglement. A vector of ``held_qubits`` that is at hand shows that its size is fine."""
    return qubits > max(MAX_SHORTENED_QUBITS, held_qubits + _SPARE_QUBITS)


def fits_as_vectors(qubits: int, count: int) -> bool:
    """Whether vectors can stand in for that many wide states, where those are too entangled for tensors."""
    return qubits <= MAX_PLANNING_QUBITS and count << qubits <= MAX_WIDE_ENTRIES
