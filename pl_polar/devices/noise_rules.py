"""The rules of a noise model of PennyLane's or of Qiskit Aer's, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.compiler.chips.aer_errors import kraus_operators
from pl_polar.compiler.chips.hardware import Hardware

NoiseModelLike = Any
"""A ``qml.NoiseModel``, or a ``qiskit_aer.noise.NoiseModel``."""

_AER_NAMES = {
    "CNOT": "cx",
    "PauliX": "x",
    "Hadamard": "h",
    "Rot": "r",
    "IsingXX": "rxx",
    "IsingZZ": "rzz",
    "PhaseShift": "p",
}
_NO_GATES = frozenset(
    {"id", "delay", "reset", "measure", "Identity", "Reset", "MidMeasure", "MidMeasureMP", "StatePrep"}
)
_ON_GATES = qml.noise.conditionals.OpIn, qml.noise.conditionals.OpEq
_ON_WIRES = qml.noise.conditionals.WiresIn, qml.noise.conditionals.WiresEq


def is_aers(model: object) -> bool:
    return any(
        kind.__module__.startswith("qiskit_aer.noise") and kind.__name__ == "NoiseModel" for kind in type(model).__mro__
    )


def require_noise_model(model: object) -> None:
    if not isinstance(model, qml.NoiseModel | Hardware) and not is_aers(model):
        raise TypeError(
            f"noise_model is {model!r}. Pass a qml.NoiseModel, or Qiskit Aer's NoiseModel. For a backend, pass "
            "plp.Hardware.from_backend(backend)."
        )


def misreading_channel(odds: np.ndarray, wire: Hashable) -> Operator:
    """The channel after which a wire that held the bit b reads c with the probability ``odds[b, c]``."""
    basis = np.eye(2)
    kraus = [np.sqrt(odds[held, read]) * np.outer(basis[read], basis[held]) for held, read in np.ndindex(2, 2)]
    return qml.QubitChannel(kraus, [wire])


class Rules(ABC):
    def __init__(self, model: NoiseModelLike, wires: Wires, qubits: Sequence[int]) -> None:
        """``qubits`` holds the device's qubit for each wire, which Aer's models name in place of the wire."""
        self.model, self.wires, self.qubits = model, wires, qubits

    @property
    @abstractmethod
    def has_gate_rules(self) -> bool: ...

    @abstractmethod
    def is_noisy(self, gate: Operator) -> bool: ...

    @abstractmethod
    def gates_outside(self, names: set[str]) -> dict[str, int | None]:
        """The gates that have a rule but are not among ``names``, as the model calls them, with their widths."""

    def qiskit_basis(self) -> list[str]:
        """The model's one-qubit gates, if it has too few of ours, so that Qiskit must write the circuit."""
        return []

    @abstractmethod
    def with_channels(self, gates: list[Operator]) -> list[Operator]: ...

    @abstractmethod
    def readout(self) -> list[Operator]: ...

    def keeps_direction(self, gate: Operator) -> bool:
        """Whether a two-qubit gate counts as covered in this direction."""
        return self.is_noisy(gate)


def _fires(condition: qml.BooleanFn, gate: Operator) -> bool:
    """``condition(gate)``, which raises if the condition names a reset, as those imported from Qiskit do."""
    try:
        return bool(condition(gate))
    except ValueError:
        if isinstance(condition, qml.noise.conditionals.OpIn):
            return any(kind is type(gate) for kind in condition.condition)
        if not isinstance(condition, qml.boolean_fn.And | qml.boolean_fn.Or):
            raise
        return (all if isinstance(condition, qml.boolean_fn.And) else any)(
            _fires(each, gate) for each in condition.operands
        )


def _demands(condition: qml.BooleanFn) -> Iterator[qml.BooleanFn]:
    """The plain conditions that are joined by ``&`` and ``|`` in this condition."""
    if isinstance(condition, qml.boolean_fn.And | qml.boolean_fn.Or):
        yield from (each for operand in condition.operands for each in _demands(operand))
    else:
        yield condition


class _PennyLaneRules(Rules):
    @property
    def has_gate_rules(self) -> bool:
        return bool(self.model.model_map)

    def _firing(self, gate: Operator) -> list[Callable[..., object]]:
        return [condition for condition in self.model.model_map if _fires(condition, gate)]

    def is_noisy(self, gate: Operator) -> bool:
        return any(_fires(condition, gate) for condition in self.model.model_map)

    def gates_outside(self, names: set[str]) -> dict[str, int | None]:
        unused: dict[str, int | None] = {}
        for condition in self.model.model_map:
            kinds = [kind for each in _demands(condition) if isinstance(each, _ON_GATES) for kind in each.condition]
            own = {getattr(kind, "__name__", str(kind)): getattr(kind, "num_wires", None) for kind in kinds}
            unused |= {} if own.keys() & names else own
        return {name: width for name, width in unused.items() if name not in _NO_GATES}

    def keeps_direction(self, gate: Operator) -> bool:
        return gate.name == "CNOT" or self.is_noisy(gate)  # a rule for our own CNOT means what it says

    def with_channels(self, gates: list[Operator]) -> list[Operator]:
        kinds = {(gate.name, gate.wires): gate for gate in gates if len(gate.wires) == 2}
        for gate in kinds.values():
            imported = [
                each
                for each in self._firing(gate)
                if getattr(self.model.model_map[each], "__name__", "").startswith("QubitChannel")
            ]
            if sum("WiresIn" in str(condition) for condition in imported) > 1:
                raise ValueError(
                    f"Two rules of noise_model fire on each {gate.name} on the wires {gate.wires.tolist()}. "
                    "qml.from_qiskit_noise makes a rule for each direction and forgets the directions, which would "
                    "double the noise. Pass Aer's own NoiseModel as noise_model."
                )
        rules = {qml.BooleanFn(partial(_fires, rule), str(rule)): noise for rule, noise in self.model.model_map.items()}
        (tape,), _ = qml.add_noise(qml.tape.QuantumScript(gates), qml.NoiseModel(rules, **self.model.metadata))
        return list(tape.operations)

    def _readings(self, condition: qml.BooleanFn, kind: type) -> list[Callable[..., object]]:
        """The measurements that a rule fires on. We read all wires at once, but a rule may be for only some of them."""
        named = [each.condition for each in _demands(condition) if isinstance(each, _ON_WIRES)]
        alone = [wire for wire in self.wires if condition(kind(wires=[wire]))]
        for group in (self.wires, alone, *([wire for wire in self.wires if wire in each] for each in named)):
            if len(group) and set(alone) <= set(group) and condition(reading := kind(wires=group)):
                return [reading]
        return [kind(wires=[wire]) for wire in alone]

    def readout(self) -> list[Operator]:
        rules = self.model.meas_map
        options = [[self._readings(rule, kind) for rule in rules] for kind in (qml.probs, qml.sample, qml.counts)]
        readings = max(options, key=lambda option: sum(map(bool, option)))
        if rules and not any(readings):
            raise ValueError(
                f"No rule of noise_model's meas_map fires when the wires {self.wires.tolist()} are read, so the "
                "readout would be noiseless. Give it a rule for qml.probs, qml.sample or qml.counts on those wires."
            )
        return [
            op
            for noise, own in zip(rules.values(), readings, strict=True)
            for reading in own
            for op in qml.tape.make_qscript(noise)(reading, **self.model.metadata).operations
        ]


class _AerRules(Rules):
    """The wire ``wires[i]`` is Aer's qubit ``qubits[i]``. Aer offers its errors only as private attributes."""

    @property
    def has_gate_rules(self) -> bool:
        return bool(set(self.model.noise_instructions) - _NO_GATES)

    def _error(self, name: str, wires: Wires) -> Any:
        qubits = tuple(
            self.qubits[self.wires.index(wire)] if wire in self.wires else 1 + max(self.qubits) for wire in wires
        )
        return self.model._local_quantum_errors.get(name, {}).get(qubits, self.model._default_quantum_errors.get(name))

    def _name(self, name: str) -> str:
        """Aer's name for a gate. Its ``u`` and ``u3`` are the same gate."""
        if name == "U3" and "u3" not in self.model.noise_instructions:
            return "u"
        return _AER_NAMES.get(name, name.lower())

    def is_noisy(self, gate: Operator) -> bool:
        return self._error(self._name(gate.name), gate.wires) is not None

    def gates_outside(self, names: set[str]) -> dict[str, int | None]:
        default, local = self.model._default_quantum_errors, self.model._local_quantum_errors
        unused = set(self.model.noise_instructions) - set(map(self._name, names)) - _NO_GATES
        return {name: (default.get(name) or next(iter(local[name].values()))).num_qubits for name in unused}

    def qiskit_basis(self) -> list[str]:
        noisy, offered = set(self.model.noise_instructions), set(self.model.basis_gates)
        if len(turns := noisy & {"rx", "ry"}) == 1 and not noisy & {"sx", "h"} and not offered >= {"rx", "ry"}:
            return [*turns, "rz"]
        return ["r"] if "r" in noisy and "rz" not in offered else []

    def _channel(self, name: str, wires: Wires) -> list[Operator]:
        if (error := self._error(name, wires)) is None:
            return []
        # Qiskit's first qubit is the least significant.
        return [qml.QubitChannel(list(kraus_operators(error)), wires[::-1])]

    def with_channels(self, gates: list[Operator]) -> list[Operator]:
        kinds = {(gate.name, gate.wires) for gate in gates}
        channels = {(name, wires): self._channel(self._name(name), wires) for name, wires in kinds}
        return [op for gate in gates for op in (gate, *channels[gate.name, gate.wires])]

    def readout(self) -> list[Operator]:
        ops, local = [], self.model._local_readout_errors
        if any(len(qubits) > 1 for qubits in local):
            raise ValueError("noise_model has a readout error on several qubits at once. Pass one error per qubit.")
        for qubit, wire in zip(self.qubits, self.wires, strict=True):
            ops += self._channel("measure", Wires([wire]))
            if (error := local.get((qubit,), self.model._default_readout_error)) is not None:
                ops.append(misreading_channel(error.probabilities, wire))
        return ops


def rules_of(model: NoiseModelLike, wires: Wires, qubits: Sequence[int]) -> Rules:
    """The model's rules for a circuit on these wires."""
    return (_AerRules if is_aers(model) else _PennyLaneRules)(model, wires, qubits)
