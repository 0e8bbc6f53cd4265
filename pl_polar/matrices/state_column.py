"""The matrix whose only column is one state."""

from dataclasses import dataclass, replace

import numpy as np

from pl_polar.linalg.factors import Factors
from pl_polar.matrices.matrix import Registers
from pl_polar.matrices.state_sum import StateSum


@dataclass(frozen=True, eq=False)
class StateColumn(StateSum):
    """Its one singular value is 1, so planning needs no simulation. Its input is the state's own register, at 0."""

    @property
    def has_spectrum(self) -> bool:
        return True

    def registers(self, encoding: str | None) -> Registers:
        assert self.kets is not None
        return Registers(self.kets.system_wires, len(self.kets.system_wires))

    def _find_factors(self) -> Factors:
        return replace(super()._find_factors(), values=np.ones(1))

    def _find_spectrum(self) -> Factors:
        return Factors(np.ones((1, 1)), np.ones(1), np.ones((1, 1)))

    def _significant(self) -> np.ndarray:
        return np.ones(1, dtype=bool)
