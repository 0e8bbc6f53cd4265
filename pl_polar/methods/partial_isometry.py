"""A partial isometry W·V† as gates on one register.

V's circuit, run backward, leaves the row space on the lowest readings. A flag marks the higher readings, and W's
circuit follows. Where one side is square, a single isometry is enough.
"""

from typing import NamedTuple

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.coupling import Edges, is_connected, line, undirected
from pl_polar.compiler.synthesis.choice import estimated_cnots, require_within_limit
from pl_polar.compiler.synthesis.strategies.formula import is_within_limit
from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.linalg.factors import Factors, completed
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.export.resources import count_resources
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.flags import flag_from
from pl_polar.ops.gates.unitary import Isometry


def edges_among(wires: Wires, edges: Edges | None) -> Edges | None:
    """The pairs of places in ``wires``, whose labels are positions, that a circuit on those wires should keep to."""
    if edges is None:
        return None
    own = undirected((wires.index(a), wires.index(b)) for a, b in edges if a in wires and b in wires)
    return own if is_connected(own, len(wires)) else line(len(wires))


class Layout(NamedTuple):
    """Undo the isometry ``entry``, flag the readings from ``flagged`` upward, and apply ``exit``, where present."""

    input_qubits: int
    output_qubits: int
    entry: np.ndarray | None
    flagged: int | None
    exit: np.ndarray | None
    flags_spare_readings: bool

    @classmethod
    def of(cls, isometry: Factors, input_qubits: int, output_qubits: int, is_measurement: bool) -> "Layout":
        """The shortest layout. In a measurement, a reading past the last outcome needs no flag."""
        qubits, rows, columns = max(input_qubits, output_qubits), len(isometry.left), len(isometry.right)
        rank, size, fills_output = len(isometry.values), 2**qubits, rows == 2**output_qubits
        left, right = (padded(side.T, size).T for side in (isometry.left, isometry.right))
        widths = input_qubits, output_qubits
        if rank == columns:
            return cls(*widths, None, None, left @ right[:rank].conj().T, True)
        if rank == rows:
            # Readings past the output register are flagged by the wires above it.
            flagged = None if is_measurement or fills_output else rank
            return cls(*widths, right @ left[:rank].conj().T, flagged, None, fills_output or not is_measurement)
        if is_measurement and columns - rank <= size - rows and is_within_limit(qubits, columns):
            null = completed(isometry.right)[:, rank:]  # it goes to the readings past the last outcome
            extended = left @ right[:columns].conj().T + np.eye(size, columns - rank, -rows) @ null.conj().T
            return cls(*widths, None, None, extended, fills_output)
        return cls(*widths, right, rank, left[: 2**output_qubits], True)

    @property
    def qubits(self) -> int:
        """The width of the register, without the flag."""
        return max(self.input_qubits, self.output_qubits)

    @property
    def width(self) -> int:
        """The number of wires, with the flag."""
        return self.qubits + (self.flagged is not None)

    @property
    def output_places(self) -> list[int]:
        """Where the output's qubits are among the ``width`` positions, most significant first."""
        return [*range(self.input_qubits, self.qubits), *range(self.input_qubits)][self.qubits - self.output_qubits :]

    @property
    def isometries(self) -> list[np.ndarray]:
        return [columns for columns in (self.entry, self.exit) if columns is not None]

    def require_within_limit(self) -> None:
        for columns in self.isometries:
            require_within_limit(columns)

    @unqueued
    def estimate(self) -> int:
        """About how many CNOTs :meth:`steps` takes, with nothing fitted."""
        flag = flag_from(self.flagged or 2**self.qubits, Wires(range(self.qubits)), "flag")
        return sum(map(estimated_cnots, self.isometries)) + count_resources(Circuit(flag)).cnots

    def steps(self, wires: Wires, edges: Edges | None) -> tuple[list[Operator], Wires]:
        """The operators on ``width`` positions, of which the input takes the first; and the output's positions."""
        register = wires[self.input_qubits : self.qubits] + wires[: self.input_qubits]
        # In reverse order, the flag's controls are the wires next to it.
        reverse = self.entry is not None and self.exit is not None and len(self.exit) == 2**self.qubits
        middle = register[::-1] if reverse else register

        def isometry(columns: np.ndarray) -> Isometry:
            qubits = qubits_for(len(columns))
            order, lowest = [*range(qubits)][:: -1 if reverse else 1], middle[len(middle) - qubits :]
            ordered = columns.reshape(*[2] * qubits, -1).transpose(*order, qubits).reshape(columns.shape)
            return Isometry(ordered, lowest, edges_among(lowest, edges))

        steps: list[Operator] = []
        if self.entry is not None:
            steps.append(isometry(self.entry).adjoint())
        if self.flagged is not None:
            steps += flag_from(self.flagged, middle, wires[self.qubits])
        if self.exit is not None:
            steps.append(isometry(self.exit))
        return steps, wires.subset(self.output_places)
