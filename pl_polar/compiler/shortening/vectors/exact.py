"""The exact circuit with no flag, which a shortening falls back on."""

import numpy as np

from pl_polar.circuits.coupling import Edges
from pl_polar.circuits.gate_table import Table, inverse_table, joined
from pl_polar.compiler.synthesis.choice import estimated_cnots, isometry_table, require_within_limit
from pl_polar.compiler.synthesis.strategies.formula import is_within_limit
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.factors import completed
from pl_polar.validation.limits import TooLargeError


def _extended(inputs: np.ndarray, outputs: np.ndarray) -> np.ndarray | None:
    """An isometry on the lowest readings, as many as the inputs occupy, that takes the inputs to the outputs."""
    size = int(np.flatnonzero(np.abs(inputs).max(axis=1) > 1e-14).max()) + 1
    if size > inputs.shape[1] and not is_within_limit(len(inputs).bit_length() - 1, size):
        return None
    return completed(outputs, size) @ dagger(completed(inputs[:size]))


class ExactCircuit:
    """Takes orthonormal inputs to orthonormal outputs, by one isometry or by undoing one and applying another."""

    def __init__(self, inputs: np.ndarray, outputs: np.ndarray, edges: Edges | None) -> None:
        routes = [(None, _extended(inputs, outputs)), (_extended(outputs, inputs), None), (inputs, outputs)]
        self._edges, self.qubits, self.cnots = edges, len(inputs).bit_length() - 1, np.inf
        for route in routes:
            if not (isometries := [columns for columns in route if columns is not None]):
                continue
            try:
                for columns in isometries:
                    require_within_limit(columns)
            except TooLargeError:
                continue
            if (cnots := sum(map(estimated_cnots, isometries))) < self.cnots:
                self._route, self.cnots = route, cnots

    def table(self) -> Table:
        undone, applied = (joined([]) if each is None else isometry_table(each, self._edges) for each in self._route)
        return joined([inverse_table(undone), applied])
