"""Reading the user's own circuits."""

import inspect
import reprlib
from collections.abc import Iterable, Sequence
from numbers import Number
from typing import TypeGuard

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.ops.base.aliases import CircuitLike, WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import OwnQueue, may_be_trained, unqueued
from pl_polar.ops.base.versions import RECORDING_LOCK
from pl_polar.ops.base.wires import read_wires, without
from pl_polar.ops.gates.circuit import SIMULATION_ROUNDING, Circuit
from pl_polar.ops.oracles.lowering import as_constant, refuse_measurement
from pl_polar.ops.oracles.matrix_product import of_stock_operator
from pl_polar.ops.oracles.parametrised import Ansatz, Parametrised
from pl_polar.ops.oracles.select import Selection
from pl_polar.validation.qiskit_objects import is_qiskits
from pl_polar.validation.tensors import rounding_of_dtype

# These templates take a batch of weights, but only their gates say so.
_AXES_OF_LAYERS = {qml.BasicEntanglerLayers: 2, qml.StronglyEntanglingLayers: 3}


def is_circuit(value: object) -> bool:
    """Whether ``value`` is an operator, a tape or a quantum function, not an array."""
    return isinstance(value, Operator | qml.tape.QuantumScript | qml.measurements.MeasurementProcess) or (
        callable(value)
        and not hasattr(value, "dims")
        and not is_qiskits(value)  # these libraries' objects can be called
    )


def is_circuit_list(value: object) -> TypeGuard[Sequence[CircuitLike]]:
    """Whether ``value`` is a list of circuits, not of numbers. Its first item tells."""
    return isinstance(value, list | tuple) and len(value) > 0 and is_circuit(value[0])


@unqueued
def operators_of(name: str, circuit: CircuitLike) -> list[Operator]:
    """The operators of an operator, a list of them, a tape or a quantum function."""
    refuse_measurement(name, circuit)
    if (
        isinstance(circuit, Operator)
        and type(circuit) in _AXES_OF_LAYERS
        and qml.math.ndim(circuit.data[0]) > _AXES_OF_LAYERS[type(circuit)]
    ):
        return circuit.decomposition()
    if isinstance(circuit, Operator):
        return [of_stock_operator(name, circuit) if isinstance(circuit, qml.MPSPrep) else circuit]
    if isinstance(circuit, list | tuple | qml.tape.QuantumScript):
        return [op for item in circuit for op in operators_of(name, item)]
    if not callable(circuit):
        raise TypeError(
            f"{name} must be a circuit, but holds {reprlib.repr(circuit)}. "
            "Pass a PennyLane operator or a quantum function."
        )
    try:
        inspect.signature(circuit).bind()
    except TypeError as error:
        raise TypeError(
            f"{name} is called with no arguments, but is {error}. Bind them with functools.partial."
        ) from None
    with OwnQueue() as queue:
        returned = circuit()
    if not queue.queue and isinstance(returned, Operator):
        return operators_of(name, returned)
    return operators_of(name, queue.queue)


def dequeue(circuit: CircuitLike) -> None:
    """Take operators that were built as an argument out of the recording QNode, as templates do."""
    if isinstance(circuit, Operator):
        with RECORDING_LOCK:
            qml.QueuingManager.remove(circuit)
    elif isinstance(circuit, list | tuple) and not (circuit and isinstance(circuit[0], Number)):
        for item in circuit:
            dequeue(item)


def rounding_in(circuits: Iterable[Sequence[Operator]]) -> float:
    """The coarsest rounding of any parameter."""
    data = [datum for ops in circuits for op in ops for datum in op.data if hasattr(datum, "dtype")]
    return max([DOUBLE_ROUNDING, *map(rounding_of_dtype, data)])


def holds_tensors(circuits: Iterable[Sequence[Operator]]) -> bool:
    """Whether any parameter is trainable."""
    return any(may_be_trained(datum) for ops in circuits for op in ops for datum in op.data)


@unqueued
def selected(selection: Selection, circuits: Sequence[Sequence[Operator]]) -> Composite:
    """The circuits as one of our operators, which keeps their trainable tensors and copies their constants."""
    if holds_tensors(circuits):
        return Parametrised(Ansatz(selection, circuits))
    distinct = {id(op): op for ops in circuits for op in ops}
    constants = {key: as_constant(selection.name, op) for key, op in distinct.items()}
    return selection.circuit([[constants[id(op)] for op in ops] for ops in circuits])


@unqueued
def read_circuit(name: str, circuit: CircuitLike) -> Composite:
    """The user's circuit as one of our operators, on the wires that it touches."""
    if isinstance(circuit, Composite):
        return circuit
    ops = operators_of(name, circuit)
    wires, caption = Wires.all_wires([op.wires for op in ops]), ops[0].name if len(ops) == 1 else "Circuit"
    return selected(Selection(name, 1, Wires([]), wires, rounding_in([ops]), caption), [ops])


def rounding_of(op: Composite) -> float:
    """The relative rounding of what ``op`` prepares or encodes."""
    return op.rounding if isinstance(op, Circuit | Parametrised) else SIMULATION_ROUNDING


def read_registers(op: Composite, **registers: WiresLike) -> list[Wires]:
    """Two registers that share no wire and cover those of ``op``."""
    first, second = (read_wires(name, value) for name, value in registers.items())
    names = " and ".join(registers)
    if shared := Wires.shared_wires([first, second]):
        raise ValueError(f"{names} both hold {shared.tolist()}. Put each wire in one of them.")
    if stray := without(op.wires, first + second):
        raise ValueError(f"op acts on {stray.tolist()}, but {names} leave that out. Add it to one of them.")
    return [first, second]
