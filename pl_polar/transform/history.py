"""Noticing that the plain numbers of a circuit change from call to call, so that they are no constants."""

from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_polar.loading.loader import Loader
from pl_polar.ops.base.frozen import digest_of
from pl_polar.transform.matrices import holds_arrays, is_constant
from pl_polar.validation.tensors import detached, is_tensor


def _fingerprint(value: object) -> Hashable:
    if isinstance(value, float | int):
        return value
    return digest_of(detached(value) if is_tensor(value) else np.asarray(value))


class CallHistory:
    """The calls so far of one transformed QNode or function."""

    def __init__(self) -> None:
        self.angles_vary = self.arrays_vary = False
        self.loaders: dict[Hashable, Loader] = {}
        self._latest: dict[int, tuple[Hashable, list[Hashable]]] = {}

    def note(self, ops: Sequence[Operator]) -> None:
        for place, op in enumerate(ops):
            if not op.data or isinstance(op, qml.BasisState | qml.operation.Channel):
                continue
            is_array = holds_arrays(op)
            if self.arrays_vary or not is_constant(op) if is_array else self.angles_vary or op.batch_size is not None:
                continue
            values = [None if is_tensor(datum) and not is_array else _fingerprint(datum) for datum in op.data]
            gate, earlier = self._latest.get(place, (None, values))
            self._latest[place] = (op.name, op.wires), values
            changes = (None not in pair and pair[0] != pair[1] for pair in zip(earlier, values, strict=False))
            if gate == (op.name, op.wires) and any(changes):
                self.arrays_vary, self.angles_vary = self.arrays_vary or is_array, self.angles_vary or not is_array
