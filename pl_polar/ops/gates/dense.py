"""A matrix that remembers its gates."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.wires import Wires

from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import derived
from pl_polar.ops.base.frozen import digest_of
from pl_polar.ops.base.names import DistinctName
from pl_polar.ops.base.queuing import queued, unqueued
from pl_polar.ops.base.versions import (
    RESOURCE_KEYS,
    HashedWhole,
    Tally,
    count_as_qubit_unitary,
    register_decomposition,
    shown_name,
)
from pl_polar.storage import Fields, Stored

# Lightning's adjoint method copies a matrix at every use, and past this size gates are as quick.
MAX_DENSE_WIRES = 8


class Dense(Stored, HashedWhole, Operation):
    """To a device, a ``qml.QubitUnitary``. It decomposes into the gates of ``source``, not into 4ⁿ of them."""

    num_params = 1
    ndim_params = (2,)
    grad_method = None
    resource_keys = RESOURCE_KEYS

    def __init__(self, matrix: np.ndarray, wires: Wires, source: Composite) -> None:
        super().__init__(matrix, wires=wires)
        # On the labels 0, 1, …, so that relabelling this operator costs no more than for any gate.
        self._hyperparameters = {"source": source.map_wires({wire: i for i, wire in enumerate(source.wires)})}

    @property
    def name(self) -> str:
        return shown_name(_name_of(self.hyperparameters["source"]))

    @classmethod
    def of(cls, source: Composite, matrix: np.ndarray) -> list[Self]:
        """The shortcut for ``source``, whose matrix this is."""
        # A writable copy in C order, as Lightning's adjoint method takes no other.
        return [cls(np.array(matrix, dtype=complex, order="C"), source.wires, source)]

    @staticmethod
    def compute_matrix(matrix: np.ndarray, source: Composite) -> np.ndarray:
        return matrix

    @staticmethod
    def compute_decomposition(matrix: np.ndarray, wires: Wires, source: Composite) -> list[Operator]:
        return queued(source.map_wires(dict(enumerate(wires))).gates())

    @property
    def resource_params(self) -> dict[str, Tally]:
        return {"tally": _gate_tally(self.hyperparameters["source"])}

    def adjoint(self) -> "Dense":
        source = unqueued(self.hyperparameters["source"].adjoint)()
        return Dense(np.ascontiguousarray(self.data[0].conj().T), self.wires, source)

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: object = None) -> str:
        return self.hyperparameters["source"].label(base_label=base_label)

    @property
    def digest(self) -> bytes:
        return digest_of(self.wires.labels, self.hyperparameters["source"])

    def _stored_fields(self) -> Fields:
        return {"matrix": self.data[0], "wires": self.wires, **self.hyperparameters}

    @unqueued
    def _load_fields(self, fields: Fields) -> None:
        Dense.__init__(self, **fields)


@derived
def _name_of(source: Composite) -> DistinctName:
    return DistinctName("QubitUnitary", source.digest.hex())


@derived
def _gate_tally(source: Composite) -> Tally:
    return Tally(source.census())


count_as_qubit_unitary(Dense)
register_decomposition(Dense, Dense.compute_decomposition)


@bind_new_parameters.register
def _rebind(op: Dense, params: Sequence[np.ndarray]) -> Operator:
    (matrix,) = params
    if type(matrix) is np.ndarray and (matrix is op.data[0] or np.array_equal(matrix, op.data[0])):
        return copy.copy(op)
    return qml.QubitUnitary(matrix, wires=op.wires)
