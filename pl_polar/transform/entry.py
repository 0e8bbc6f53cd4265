"""``plp.synthesize``: its arguments, and the kinds of circuit that it takes."""

from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from functools import wraps
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_polar.ops.base.versions import is_quantum_function, names_its_parameters
from pl_polar.plans.execution import check_executor
from pl_polar.plans.plan import Plan
from pl_polar.transform.graph import LabelCouplingLike, read_label_coupling
from pl_polar.transform.history import CallHistory
from pl_polar.transform.matrices import note_use
from pl_polar.transform.tapes import Settings, synthesized
from pl_polar.validation.options import read_choice, read_flag, read_max_loss
from pl_polar.validation.tensors import has_value, is_trainable

_Transformed: TypeAlias = tuple[list[QuantumScript], qml.typing.PostprocessingFn]


def _read_settings(
    scope: str = "matrices",
    max_loss: float | None = None,
    executor: Executor | None = None,
    from_zero: bool | None = None,
    coupling: LabelCouplingLike = None,
    **unknown: object,
) -> Settings:
    if unknown:
        raise TypeError(
            f"synthesize has no option {next(iter(unknown))!r}. It takes scope, max_loss, from_zero, coupling and "
            "executor. For a budget or a chip, make a plan and call its shorten."
        )
    loss = read_max_loss(max_loss)
    if executor is not None:
        check_executor(executor)
    has_runs = read_choice("scope", scope, ("matrices", "all")) == "all"
    from_zero = None if from_zero is None else read_flag("from_zero", from_zero)
    return Settings(has_runs, loss, executor, from_zero, read_label_coupling(coupling))


def _only(results: qml.typing.ResultBatch) -> qml.typing.Result:
    return results[0]


def _has_batch_of_constant_states(tape: QuantumScript) -> bool:
    """Splitting a tape forgets which parameters it named as trainable, so such a tape stays whole."""
    data = tape.get_parameters(trainable_only=False)
    named = tape.trainable_params if names_its_parameters(tape) else []
    if not all(is_trainable(data[k]) or (len(named) == len(data) and qml.math.ndim(data[k])) for k in named):
        return False
    batched = (
        op for op in tape.operations if isinstance(op, qml.StatePrep | qml.MottonenStatePreparation) and op.batch_size
    )
    return any(has_value(op.data[0]) and not is_trainable(op.data[0]) for op in batched)


def _transformed(tape: QuantumScript, settings: Settings, history: CallHistory, is_qnode: bool) -> _Transformed:
    is_split = settings.has_runs and not settings.max_loss and _has_batch_of_constant_states(tape)
    tapes, join = qml.transforms.broadcast_expand(tape) if is_split else ([tape], _only)
    return [synthesized(each, set(), settings, history, is_qnode) for each in tapes], join


@qml.transform
def synthesize(
    tape: QuantumScript,
    *,
    scope: str = "matrices",
    max_loss: float | None = None,
    from_zero: bool | None = None,
    coupling: LabelCouplingLike = None,
    executor: Executor | None = None,
) -> _Transformed:
    """Replace the constant matrices and states of a circuit, or all of its gates, by shorter gates.

    The transform replaces ``QubitUnitary``, ``ControlledQubitUnitary``, ``DiagonalQubitUnitary``, ``BlockEncode``,
    ``StatePrep``, ``AmplitudeEmbedding`` and ``MPSPrep``. It also finds them inside ``qml.adjoint``, ``qml.ctrl``,
    ``qml.pow``, ``qml.prod``, ``qml.cond``, ``qml.QSVT``, ``ControlledSequence`` and ``QuantumPhaseEstimation``.
    The new gates are rotations, CNOTs and a global phase, and they equal the operator to 1e-10, phase included.
    A device without ``wires=`` orders its wires by their first use, so a rotation by 0 may hold a wire's place.

    A matrix or a state is left as it is if it is trainable. A parameter is trainable if it requires a gradient or is
    traced, or if a tape was given ``trainable_params`` that name it. A state preparation defines only what happens to
    ``|0…0⟩``, so it is replaced only on wires that are untouched or were just reset.

    A search for a short circuit can take many seconds. Its result is remembered, so later calls are quick.

    Args:
        tape: A QNode, a quantum function or a tape.
        scope: ``"all"`` also shortens each run of gates and templates, exactly and at any width. The new gates hold for
            all values of the run's *free* angles, so one search serves a whole training loop. An angle is free if it
            is a tensor of torch, JAX or ``pennylane.numpy``, if it has a batch axis, or if it is among a tape's
            ``trainable_params`` and those leave some parameter out. Once a plain number differs between two calls of
            a transformed QNode or function, all angles are free. A run that we cannot shorten stays as it is, and so
            do measurements, channels and trainable matrices. A preparing template with a constant state on untouched
            wires, such as ``MottonenStatePreparation``, counts as a state. Without ``max_loss``, a batch of constant
            states is split into one tape per state.
        from_zero: Whether all wires are known to start at 0, or none is. A run on such wires needs far fewer gates,
            but keeps only what it does to them at 0. By default they are the wires of a QNode that begin with a
            preparation such as ``BasisState``, also inside a template. So pass ``False`` for ``qml.matrix`` of a QNode.
        coupling: The pairs of wire labels that a new CNOT may join, or ``"line"`` for the circuit's sorted wires. A
            pair that is listed in one direction only is used in that direction. With ``scope="all"``, every run is put
            on these pairs, and a run that kept to them does not get longer.
        max_loss: The fidelity that each state may lose, and the process fidelity that each matrix may lose. Runs of
            gates stay exact. A batch of states in a plain NumPy array becomes the gates of one :class:`Loader`, which
            later batches share if it serves them. A batch that is a tensor stays exact.
        executor: A ``concurrent.futures`` executor, or Dask's, over which to spread the searches. The circuit does
            not depend on it.

    Returns:
        The transformed QNode or quantum function. For a tape, it returns a list of tapes and a function that
        joins their results, as every PennyLane transform does.

    Raises:
        ValueError: If a matrix is not unitary, or if a state vector does not have norm 1.

    >>> toffoli = qml.matrix(qml.Toffoli([0, 1, 2]))
    >>> (tape,), _ = plp.synthesize(qml.tape.QuantumScript([qml.QubitUnitary(toffoli, [0, 1, 2])]))
    >>> [gate.name for gate in tape.operations].count("CNOT")
    6
    >>> (tape,), _ = plp.synthesize(qml.tape.QuantumScript([qml.MultiControlledX(range(5))]), scope="all")
    >>> [gate.name for gate in tape.operations].count("CNOT")
    30
    """
    return _transformed(tape, _read_settings(scope, max_loss, executor, from_zero, coupling), CallHistory(), False)


@qml.transform
def synthesize_qnode(tape: QuantumScript, settings: Settings, history: CallHistory) -> _Transformed:
    """A QNode's circuit starts at 0, and its calls share a history."""
    return _transformed(tape, settings, history, True)


@synthesize.register(qml.QNode)
def _on_qnode(qnode: qml.QNode, *options: Any, **keywords: Any) -> qml.QNode:
    return synthesize_qnode(qnode, _read_settings(*options, **keywords), CallHistory())


def _wires_in_use() -> set[Hashable] | None:
    """The wires that the recording circuit has touched. Inside ``qml.adjoint`` or ``qml.ctrl`` they cannot be known."""
    contexts = qml.QueuingManager._active_contexts
    if len(contexts) > 1 or qml.capture.enabled():
        return None
    used = set[Hashable]()
    for op in (op for queue in contexts for op in queue.queue):
        note_use(used, op)
    return used


@synthesize.register(Callable)
def _on_function(function: Callable[..., object], *options: Any, **keywords: Any) -> object:
    """A quantum function may be called in the middle of a circuit, where its wires are no longer in 0."""
    if not is_quantum_function(function):
        return synthesize.generic_apply_transform(function, *options, **keywords)

    settings, history = _read_settings(*options, **keywords), CallHistory()

    @wraps(function)
    def transformed(*args: object, **kwargs: object) -> object:
        used = _wires_in_use()
        return qml.transform(lambda tape: ([synthesized(tape, used, settings, history)], _only))(function)(
            *args, **kwargs
        )

    return transformed


@synthesize.register(np.ndarray)
@synthesize.register(Operator)
@synthesize.register(Plan)
def _on_no_circuit(given: object, *_: object, **__: object) -> NoReturn:
    """PennyLane would take the object for an option of the transform, and return no circuit."""
    raise TypeError(
        f"plp.synthesize takes a QNode, a quantum function or a tape, but got a {type(given).__name__}. "
        "For the gates of a matrix, use plp.polar(matrix, method='synthesis').gates()."
    )
