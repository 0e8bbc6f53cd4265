"""A matrix that is known by its entries."""

from dataclasses import dataclass

import numpy as np
from pennylane.wires import Wires

from pl_polar.linalg.arrays import qubits_for
from pl_polar.linalg.factors import Factors
from pl_polar.matrices.matrix import ProblemMatrix, Registers
from pl_polar.matrices.state_sum import StateSum
from pl_polar.matrices.states import States
from pl_polar.ops.encodings.matrices import Entries


@dataclass(frozen=True, eq=False)
class DenseMatrix(ProblemMatrix):
    """The input and the output share one register, which is wide enough for the larger of the two."""

    entries: Entries
    rounding: float
    as_sum: StateSum | None = None
    """The same matrix as a sum over states, if the problem has states."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape

    @property
    def norm_bound(self) -> float:
        return self.entries.alpha

    @property
    def default_encoding(self) -> str:
        return "dilation"

    @property
    def sides(self) -> tuple[States | None, np.ndarray, States | None] | None:
        return None if self.as_sum is None else self.as_sum.sides

    def registers(self, encoding: str | None) -> Registers:
        qubits = qubits_for(max(self.shape))
        return Registers(Wires(range(qubits)), qubits)

    def encodable(self, trainable: bool = False) -> Entries:
        return self.entries

    def _find_factors(self) -> Factors:
        return self.entries.factors.scaled(self.entries.alpha)

    def _significant(self) -> np.ndarray:
        return self.entries.factors.significant(self.rounding)


@dataclass(frozen=True, eq=False)
class KrausStack(DenseMatrix):
    """A channel's stacked operators. Its input is on no more wires than it needs, since the others must start in 0."""

    @property
    def default_encoding(self) -> str:
        return "narrow_dilation"

    def registers(self, encoding: str | None) -> Registers:
        return Registers(Wires(range(qubits_for(self.shape[1]))), qubits_for(self.shape[0]))
