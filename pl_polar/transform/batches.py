"""A batch of constant states as the gates of one loader."""

from collections.abc import Hashable
from concurrent.futures import Executor
from contextlib import suppress

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_polar.circuits.coupling import Edges, both_ways
from pl_polar.loading.loader import Loader
from pl_polar.loading.prepare_batch import prepare_batch
from pl_polar.validation.limits import MAX_LOADED_QUBITS
from pl_polar.validation.tensors import is_tensor


def is_plain_batch(op: Operator) -> bool:
    is_batch = isinstance(op, qml.StatePrep | qml.MottonenStatePreparation) and bool(op.batch_size)
    return (
        is_batch
        and isinstance(op.data[0], np.ndarray)
        and not is_tensor(op.data[0])
        and len(op.wires) <= MAX_LOADED_QUBITS
    )


def loader_gates(
    op: Operator, edges: Edges | None, max_loss: float, executor: Executor | None, loaders: dict[Hashable, Loader]
) -> list[Operator]:
    """An earlier batch's loader serves if it can. A new one is made for the old examples too, so few are needed."""
    rows, angles, key = op.data[0], None, (op.wires, edges)
    if key in loaders:
        with suppress(ValueError):
            angles = loaders[key].encode(rows, executor=executor)
    if angles is None:
        earlier = loaders[key]._recipe.examples if key in loaders else None
        listed, coupling = rows if earlier is None else np.vstack([rows, earlier]), edges and both_ways(edges)
        loaders[key] = prepare_batch(
            listed, max_loss=max_loss, coupling=coupling or None, wires=op.wires, executor=executor
        )
        angles = loaders[key].angles[: len(rows)]
    return qml.tape.make_qscript(loaders[key])(angles).operations
