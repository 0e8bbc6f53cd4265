"""``polar.qubit``: ``default.qubit`` with this library's operators applied whole."""

from collections.abc import Callable, Sequence

import numpy as np
import pennylane as qml
from pennylane.devices import DefaultQubit, ExecutionConfig, default_qubit, preprocess
from pennylane.devices.qubit import apply_operation
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.typing import TensorLike

from pl_polar.devices import autodiff
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import derived
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.variables import constant
from pl_polar.ops.base.versions import noise_follows_device
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.ops.qsvt.sequence import Phases
from pl_polar.simulation.kernels import evolved
from pl_polar.validation.tensors import is_torch

# default.qubit's adjoint differentiation undoes an operator by its matrix.
_ADJOINT_METHOD_WIRES = 10


class Whole(Composite):
    """One of our operators, marked so that ``default.qubit`` does not decompose it."""

    has_matrix = True
    target: Composite

    def __init__(self, target: Composite) -> None:
        super().__init__(target.wires, target=target)

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: object = None) -> str:
        return self.target.label(decimals, base_label)

    def _adjoint(self) -> "Whole":
        return Whole(self.target.adjoint())

    def _gates(self) -> Sequence[Operator]:
        return [self.target]

    @derived
    def _matrix(self) -> np.ndarray:
        return evolved(constant(self.target), self.wires, np.eye(2 ** len(self.wires)))

    def matrix(self, wire_order: WiresLike = None) -> np.ndarray:
        return qml.math.expand_matrix(self._matrix(), self.wires, wire_order)


@apply_operation.register
def _apply_whole(
    op: Composite, state: TensorLike, is_state_batched: bool = False, debugger: object = None, **_: object
) -> TensorLike:
    """Also for PennyLane's metric tensor, which applies the operators of a tape without decomposing them."""
    target = op.target if isinstance(op, Whole) else op
    return autodiff.apply(target, state, {wire: int(wire) + is_state_batched for wire in op.wires})


def _ours(op: Operator) -> Composite | None:
    """``op`` as one of our operators, if it is one under any adjoints and controls."""
    if isinstance(op, qml.ops.Adjoint | qml.ops.Controlled) and (base := _ours(op.base)):
        if isinstance(op, qml.ops.Adjoint):
            return base.adjoint()
        return Conditioned(base, op.control_wires, op.control_values)
    return op if isinstance(op, Composite) else None


def _trains_angles(node: object) -> bool:
    """Whether the QSVT angles themselves are tensors. Their gradient takes every query."""
    if not getattr(node, "variables", ()):
        return False
    if isinstance(node, PolarIsometry | Phases) and node.angles.variables:
        return True
    parts = node.hyperparameters.values() if isinstance(node, Composite) else getattr(node, "ops", ())
    return any(map(_trains_angles, parts))


def _on_processor(op: Operator) -> Operator:
    """The state is there, and ``default.qubit`` cannot apply a gate whose angle is on a graphics card to it."""
    if not any(is_torch(datum) and not datum.is_cpu for datum in op.data):
        return op
    return bind_new_parameters(op, [datum.cpu() if is_torch(datum) else datum for datum in op.data])


@qml.transform
@unqueued
def _keep_whole(
    tape: qml.tape.QuantumScript, by_matrix: bool
) -> tuple[Sequence[qml.tape.QuantumScript], Callable[..., object]]:
    def is_whole(op: Operator) -> bool:
        if (ours := _ours(op)) is None or _trains_angles(ours) or noise_follows_device():
            return False
        return not by_matrix or (len(op.wires) <= _ADJOINT_METHOD_WIRES and not ours.variables)

    def marked(op: Operator) -> Operator:
        if isinstance(op, qml.ops.Conditional):
            return qml.ops.Conditional(op.meas_val, marked(op.base))
        ours = _ours(op)
        return _on_processor(op) if ours is None else Whole(ours)

    [tape], finish = preprocess.decompose(
        tape,
        stopping_condition=lambda op: is_whole(op) or default_qubit.stopping_condition(op),
        name="polar.qubit",
    )
    return [tape.copy(operations=[marked(op) for op in tape.operations])], finish


class PolarQubit(DefaultQubit):
    """An exact simulator whose cost does not grow with the degree. Load it as ``qml.device("polar.qubit")``.

    It applies a polar isometry in two queries, from the circuit's real angles, to any state. Backpropagation into
    the parameters of the states or the encoding takes a fixed number of queries too. Everything else, its arguments
    included, is ``default.qubit``'s. Where the singular vectors are too costly to find, it runs the decomposition.

    >>> plan = plp.polar([[1, 0], [0, -1e-3]])
    >>> result = plan.run([0, 1], device="polar.qubit")
    >>> result.queries, result.amplitudes.real.round(5) + 0
    (13769, array([ 0., -1.]))
    """

    __module__ = "pl_polar"  # for pickles

    @property
    def name(self) -> str:
        return "polar.qubit"

    def preprocess_transforms(self, execution_config: ExecutionConfig | None = None) -> qml.CompilePipeline:
        config = execution_config or ExecutionConfig()
        pipeline = super().preprocess_transforms(config)
        if qml.capture.enabled() or (config.interface.get_like() or "numpy") not in autodiff.INTERFACES:
            return pipeline
        # Just before the stock decomposition, so that deferred measurements have already become controls.
        place = [step.tape_transform for step in pipeline].index(preprocess.decompose.tape_transform)
        pipeline.insert(place, _keep_whole(by_matrix=config.gradient_method == "adjoint"))
        return pipeline
