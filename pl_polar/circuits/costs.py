"""What a fit knows of its target: the entangling gate, and how to share a budget of those among blocks."""

from dataclasses import dataclass

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit
from pl_polar.circuits.gate_table import Table, cnots_in
from pl_polar.circuits.ising import IsingCircuit, rotation_errors, with_rotations
from pl_polar.circuits.two_qubit import consolidated, truncation_errors, with_cnots

MOST_PER_BLOCK = 3
"""Any two-qubit gate takes at most this many entangling gates."""


def depolarising_odds(qubits: int, error: float) -> np.ndarray:
    """The probability of each Pauli product, the identity first, after a gate with that average gate error."""
    wrong = error * (1 + 2.0**-qubits)
    return np.array([1 - wrong, *[wrong / (4**qubits - 1)] * (4**qubits - 1)])


@dataclass(frozen=True)
class Costs:
    """The costs on a device with the same error on every pair."""

    gate_error: float = 0
    """The average gate error, as vendors quote it."""
    has_free_angle: bool = False
    """Whether the entangling gate is a ZZ rotation by any angle, and not the CNOT."""

    @property
    def form(self) -> type[CnotCircuit]:
        return IsingCircuit if self.has_free_angle else CnotCircuit

    def rewritten(self, circuit: CnotCircuit) -> CnotCircuit:
        """The same unitary in this device's gates, with the gates that follow each other on a pair merged."""
        return IsingCircuit.of_table(circuit.table(), circuit.qubits) if self.has_free_angle else consolidated(circuit)

    def count(self, circuit: CnotCircuit | Table) -> int:
        """The number of entangling gates."""
        return len(circuit.pairs) if isinstance(circuit, CnotCircuit) else cnots_in(circuit)

    def survival(self, count: int) -> float:
        """The chance that none of the gates errs."""
        return float(depolarising_odds(2, self.gate_error)[0] ** count)

    def block_errors(self, circuit: BlockCircuit) -> np.ndarray:
        """For each block, its distance from the nearest gates that take 0, 1, 2 and 3 entangling gates."""
        return (rotation_errors if self.has_free_angle else truncation_errors)(circuit.gates)

    def written(self, circuit: BlockCircuit, counts: np.ndarray) -> CnotCircuit:
        """The circuit with each block replaced by the nearest gate of its count."""
        return (with_rotations if self.has_free_angle else with_cnots)(circuit, counts)

    def within(self, circuit: BlockCircuit, budget: int) -> CnotCircuit | None:
        """The circuit in exactly ``budget`` entangling gates, shared out so that the blocks change least."""
        if budget > MOST_PER_BLOCK * len(circuit.pairs):
            return None
        losses = self.block_errors(circuit) ** 2
        # least[MOST_PER_BLOCK + n] is the least loss of the blocks so far with n gates; earlier entries are infinite.
        least, choices = np.full(MOST_PER_BLOCK + budget + 1, np.inf), []
        least[MOST_PER_BLOCK] = 0
        sources = MOST_PER_BLOCK + np.arange(budget + 1) - np.arange(MOST_PER_BLOCK + 1)[:, None]
        for own in losses:
            options = least[sources] + own[:, None]
            least[MOST_PER_BLOCK:] = options.min(axis=0)
            choices.append(options.argmin(axis=0))
        counts = []
        for choice in choices[::-1]:
            counts.append(choice[budget])
            budget -= counts[-1]
        return self.written(circuit, np.array(counts[::-1], dtype=int))


CNOT_COSTS = Costs()
