"""Staying out of, or joining, the QNode that may be recording."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

import pennylane as qml
from pennylane.operation import Operator

from pl_polar.ops.base.versions import RECORDING_LOCK
from pl_polar.validation.tensors import is_jax_float, is_trainable

_P = ParamSpec("_P")
_T = TypeVar("_T")


_PAUSED_RECORDINGS = 0


@contextmanager
def _paused() -> Iterator[None]:
    global _PAUSED_RECORDINGS
    was_recording = qml.QueuingManager.recording()
    _PAUSED_RECORDINGS += was_recording
    try:
        with qml.QueuingManager.stop_recording():
            yield
    finally:
        _PAUSED_RECORDINGS -= was_recording


def may_be_trained(value: object) -> bool:
    """Whether to keep ``value`` as a parameter. A QNode must be the same circuit with and without JAX's tracers."""
    return is_trainable(value) or (is_jax_float(value) and (is_recording() or _PAUSED_RECORDINGS > 0))


def unqueued(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Keep the operators that ``function`` builds out of the QNode that may be recording around it."""

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        # PennyLane has one stack of queues for all threads, so they take turns.
        with RECORDING_LOCK, _paused():
            if not qml.capture.enabled():
                return function(*args, **kwargs)
            with qml.capture.pause():
                return function(*args, **kwargs)

    return wrapper


def queued(ops: Iterable[Operator]) -> list[Operator]:
    """The operators, in the circuit that is being recorded. A queue holds each object once, so it gets copies."""
    with RECORDING_LOCK:
        if qml.capture.enabled():
            return [qml.pytrees.unflatten(*qml.pytrees.flatten(op)) for op in ops]
        return [qml.apply(op) for op in ops] if qml.QueuingManager.recording() else list(ops)


def is_recording() -> bool:
    """Whether this thread is inside a quantum function."""
    with RECORDING_LOCK:
        return qml.QueuingManager.recording() or qml.capture.enabled()


class OwnQueue(qml.queuing.AnnotatedQueue):
    """Records this thread's operators alone. The stock queue would also take those that other threads build."""

    def __init__(self) -> None:
        super().__init__()
        self._thread = threading.get_ident()

    def append(self, obj: object, **kwargs: object) -> None:
        if threading.get_ident() == self._thread:
            super().append(obj, **kwargs)
