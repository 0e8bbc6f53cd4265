"""All that differs between PennyLane's versions: hashes, matrix gates and the graph decomposition."""

import sys
import traceback
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from types import FrameType, FunctionType

import pennylane as qml
from pennylane.operation import Operator

Census = list[tuple[Operator, int]]
RECORDING_LOCK = qml.queuing.AnnotatedQueue._lock  # every recording holds it; a second lock could deadlock with it
_DECOMPOSING = (
    "pl_polar.ops.base",
    "pennylane.ops.op_math",
    "pennylane.tape",
    "pennylane.core",
    "pennylane.decomposition",
)
RESOURCE_KEYS = frozenset({"tally"})


class HashedWhole:
    """PennyLane 0.45 hashes an operator by its ``hash`` property, and 0.46 by ``__hash__``. Both read ``digest``."""

    @property
    def digest(self) -> bytes:
        raise NotImplementedError

    @property
    def hash(self) -> int:
        return hash(self.digest)

    def __hash__(self) -> int:
        return hash(self.digest)


def count_as_qubit_unitary(cls: type) -> None:
    """Devices know a matrix gate by ``isinstance``. Inheriting would tie us to a base class that is being replaced."""
    qml.QubitUnitary.register(cls)


def capture_as_pytree(cls: type[Operator], build: Callable[..., Operator]) -> Callable[..., Operator]:
    """For program capture: what records ``build(data, metadata)`` as an equation. It needs JAX only when called."""
    if cls._primitive is not None:
        cls._primitive.def_impl(lambda *data, metadata: build(data, metadata))
    return lambda data, metadata: cls._primitive.bind(*data, metadata=metadata)


def capture_as_controlled(cls: type[Operator]) -> None:
    """For program capture, which passes a controlled operator more arguments than ours takes."""
    if cls._primitive is not None:
        cls._primitive.def_impl(
            lambda base, *wires, control_values, **_: type.__call__(cls, base, wires, control_values)
        )


def register_with_estimator(cls: type, convert: Callable[[Operator], object]) -> None:
    """Tell ``qml.estimator`` what operators of this class cost."""
    qml.estimator.resource_mapping._map_to_resource_op.register(cls, convert)


def stock_estimate(cls: type) -> Callable[[Operator], object]:
    """The function by which ``qml.estimator`` now converts operators of this class."""
    return qml.estimator.resource_mapping._map_to_resource_op.dispatch(cls)


def estimator_takes_t_gates() -> bool:
    """Whether the ``gate_set`` of the running ``qml.estimator.estimate`` has T gates. Its hooks are not told."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_globals.get("__name__") == "pennylane.estimator.estimate" and "gate_set" in frame.f_locals:
            return frame.f_locals["gate_set"] is None or "T" in frame.f_locals["gate_set"]
    return True


def is_quantum_function(item: object) -> bool:
    """Whether a transform treats ``item`` as a plain quantum function. QNodes and pipelines can be called too."""
    dispatch = qml.transforms.core.Transform.generic_apply_transform.__globals__["generic_apply_transform"].dispatch
    return dispatch(type(item)) is dispatch(FunctionType)


def register_with_specs(cls: type, count: Callable[[Operator], object]) -> None:
    """Tell ``qml.specs``, which asks a ``ResourcesOperation`` for its gates and its depth."""
    cls.resources = count  # type: ignore[attr-defined]
    qml.resource.ResourcesOperation.register(cls)


def is_being_controlled() -> bool:
    """Whether ``qml.ctrl`` asked for this decomposition. It has no hook for more than one control wire.

    It would make a matrix gate a controlled one, on which Lightning's adjoint method raises, and errs on a GPU.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame and frame.f_globals.get("__name__", "").startswith(_DECOMPOSING):
        if frame.f_globals["__name__"] == "pennylane.ops.op_math.controlled":
            return True
        frame = frame.f_back
    return False


def _running_qnodes_steps() -> Iterable[qml.transforms.core.BoundTransform]:
    """The transforms of the QNode that is being called, if one is."""
    frame: FrameType | None = sys._getframe(1)
    while frame:
        if frame.f_globals.get("__name__") == "pennylane.workflow.qnode" and "self" in frame.f_locals:
            return frame.f_locals["self"].compile_pipeline
        frame = frame.f_back
    return ()


def noise_follows_device() -> bool:
    """For a device that meets our operator: whether ``qml.add_noise`` is yet to see what the device makes of it."""
    steps = [step for step in _running_qnodes_steps() if step.tape_transform is qml.add_noise.tape_transform]
    levels = [step.kwargs.get("level", "user") for step in steps]
    if blind := [level for level in levels if level not in ("user", "device")]:
        raise ValueError(
            f"qml.add_noise has level={blind[0]!r}, at which it cannot look inside a plan's operator, which would be "
            "noiseless. Leave level out, or call plan.gates() in place of plan.op()."
        )
    return "device" in levels


def decomposer_name() -> str:
    """The device or the noise transform that this decomposition is for, or an empty text. Its hooks are not told."""
    frame: FrameType | None = sys._getframe(1)
    while frame:
        if frame.f_code.co_name == "decompose" and frame.f_globals["__name__"] == "pennylane.devices.preprocess":
            return "add_noise" if noise_follows_device() else frame.f_locals.get("name", "")
        frame = frame.f_back
    return ""


def shown_name(name: str) -> str:
    """For an operator's ``name``. The noise transforms look inside an operator only if it has a template's name."""
    asker = sys._getframe(2)
    is_noise = asker.f_code.co_name == "stop_at" and asker.f_globals["__name__"].startswith("pennylane.noise.")
    return "QSVT" if is_noise else name


def queue_becoming_a_tape() -> qml.queuing.AnnotatedQueue | None:
    """For an operator's ``_queue_category``: the finished queue, if that is who asks."""
    asker = sys._getframe(2)
    return asker.f_locals["queue"] if asker.f_code.co_name == "process_queue" else None


def feeds_gradient_transform() -> bool:
    """Whether the QNode that is running ends in a transform such as ``qml.gradients.param_shift``.

    Such a transform finds the trainable parameters in a traced call, and then shifts those of a plain call.
    """
    return any(step.classical_cotransform for step in _running_qnodes_steps())


def names_its_parameters(tape: qml.tape.QuantumScript) -> bool:
    """Whether the tape was given ``trainable_params``. Reading that attribute would make it name them all."""
    return tape._trainable_params is not None


def is_being_compiled() -> bool:
    """Whether Catalyst is tracing. Under program capture, ``qml.compiler.active`` does not say."""
    return "catalyst" in sys.modules and any(
        frame.f_globals.get("__name__") == "catalyst.jit" for frame, _ in traceback.walk_stack(sys._getframe())
    )


class Tally:
    """How many of each kind of operator a decomposition has. Operators of equal tallies share a graph node."""

    def __init__(self, census: Iterable[tuple[Operator, int]]) -> None:
        self.counts: Counter[Hashable] = Counter()
        with qml.QueuingManager.stop_recording():
            for op, count in census:
                self.counts[qml.resource_rep(type(op), **op.resource_params)] += count
        self._key = frozenset(self.counts.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tally) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def register_decomposition(cls: type, decompose: Callable[..., object]) -> None:
    """Give the graph the same decomposition that the operator has without it."""

    @qml.register_resources(lambda tally: dict(tally.counts))
    def own_decomposition(*params: object, **fields: object) -> None:
        decompose(*params, **fields)

    qml.add_decomps(cls, own_decomposition)
