"""A matrix that remembers its gates."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.wires import Wires

from pl_polar.ops.composite import Composite
from pl_polar.ops.graph import RESOURCE_KEYS, Tally, queued, register_decomposition

# Lightning's adjoint method copies a matrix at every use, and past this size gates are as quick.
MAX_DENSE_WIRES = 8


class Dense(qml.QubitUnitary):
    """To a device, a ``qml.QubitUnitary``. It decomposes into the gates of ``source``, not into 4ⁿ of them."""

    resource_keys = RESOURCE_KEYS

    def __init__(self, matrix: np.ndarray, wires: Wires, source: Composite) -> None:
        super().__init__(matrix, wires=wires)
        self._name = "QubitUnitary"
        # On the labels 0, 1, …, so that relabelling this operator costs no more than for any gate.
        self._hyperparameters = {"source": source.map_wires({wire: i for i, wire in enumerate(source.wires)})}

    @classmethod
    def of(cls, source: Composite, matrix: np.ndarray) -> list[Self]:
        """The shortcut for ``source``, whose matrix this is."""
        # A writable copy in C order, as Lightning's adjoint method takes no other.
        return [cls(np.array(matrix, dtype=complex, order="C"), source.wires, source)]

    @staticmethod
    def compute_matrix(matrix: np.ndarray, source: Composite) -> np.ndarray:
        return matrix

    @staticmethod
    def compute_sparse_matrix(*_: Any, **__: Any) -> Any:
        raise qml.operation.SparseMatrixUndefinedError

    @staticmethod
    def compute_decomposition(matrix: np.ndarray, wires: Wires, source: Composite) -> list[Operator]:
        return queued(source.map_wires(dict(enumerate(wires))).gates())

    @property
    def resource_params(self) -> dict[str, Tally]:
        source = self.hyperparameters["source"]
        return {"tally": source._cached("gate tally", lambda: Tally(source.census()))}

    def adjoint(self) -> "Dense":
        with qml.QueuingManager.stop_recording():
            source = self.hyperparameters["source"].adjoint()
        return Dense(np.ascontiguousarray(self.data[0].conj().T), self.wires, source)

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return self.hyperparameters["source"].label(base_label=base_label)

    @property
    def hash(self) -> int:
        return hash((self.wires, self.hyperparameters["source"].digest))


def switched(matrix: np.ndarray, wires: Wires, values: Sequence[int]) -> Operator:
    """``matrix`` on the last wires when the first ones read ``values``."""
    return qml.ControlledQubitUnitary(matrix, wires, list(values)) if values else qml.QubitUnitary(matrix, wires)


register_decomposition(Dense, Dense.compute_decomposition)


@bind_new_parameters.register
def _rebind(op: Dense, params: Sequence[Any]) -> Operator:
    (matrix,) = params
    if type(matrix) is np.ndarray and (matrix is op.data[0] or np.array_equal(matrix, op.data[0])):
        return copy.copy(op)
    return qml.QubitUnitary(matrix, wires=op.wires)
