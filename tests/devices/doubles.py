"""``lightning.qubit``'s arithmetic behind ``lightning.gpu``'s gate cache. This is not a GPU.

That device (0.45) keeps each matrix gate under its name's text and its first parameter, and on a hit ignores the
matrix that it is passed. Going forward the parameter is the operator's hash; under the adjoint method it is 0.
"""

import numpy as np
import pennylane as qml
from pennylane_lightning.lightning_qubit import LightningQubit
from pennylane_lightning.lightning_qubit._adjoint_jacobian import LightningAdjointJacobian


def _cached(gates, parameter):
    cache = {}
    for op in gates:
        base = op.base if isinstance(op, qml.ControlledQubitUnitary) else op
        if isinstance(base, qml.QubitUnitary):
            matrix = cache.setdefault((str.__str__(base.name), parameter(base)), base.matrix())
            matrix = np.resize(matrix, base.matrix().shape)  # the device would read as much as it expects
            op = (
                qml.QubitUnitary(matrix, op.wires)
                if base is op
                else qml.ControlledQubitUnitary(matrix, op.wires, op.control_values)
            )
        yield op


class _CachingJacobian(LightningAdjointJacobian):
    """It starts from the right state, and undoes the gates from the last one on."""

    def calculate_jacobian(self, tape):
        ops = list(_cached(tape.operations[::-1], lambda op: 0.0))[::-1]
        # The card takes a controlled matrix here, which lightning.qubit does not.
        ops = [
            qml.QubitUnitary(op.matrix(), op.wires) if isinstance(op, qml.ControlledQubitUnitary) else op for op in ops
        ]
        return super().calculate_jacobian(tape.copy(operations=ops, trainable_params=tape.trainable_params))


class CachingDouble(LightningQubit):
    def _set_lightning_classes(self):
        super()._set_lightning_classes()
        self.LightningAdjointJacobian = _CachingJacobian

    def simulate(self, circuit, *args, **kwargs):
        ops = list(_cached(circuit.operations, lambda op: op.hash))
        return super().simulate(
            circuit.copy(operations=ops, trainable_params=circuit.trainable_params), *args, **kwargs
        )


class Recorder(LightningQubit):
    """It claims to run under MPI, and keeps what it is sent."""

    def __init__(self, **options):
        super().__init__(**options)
        self.sent = []

    def execute(self, circuits, execution_config=None):
        self.sent += circuits
        self._mpi = False
        try:
            return super().execute(circuits, execution_config)
        finally:
            self._mpi = True


def distributed(wires):
    device = Recorder(wires=wires)
    device._mpi = True
    return device
