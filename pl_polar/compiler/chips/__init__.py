"""Devices as plain numbers: their qubits and errors, the best place for a circuit, and its native gates."""
