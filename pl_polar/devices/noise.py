"""A circuit under a noise model, in the gates that the model has rules for."""

import itertools
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.compiler.chips.hardware import Hardware
from pl_polar.compiler.chips.native import Placed
from pl_polar.devices.hardware_noise import hardware_gates, hardware_readout
from pl_polar.devices.native_gates import BASES, ENTANGLERS, OWN_BASIS, SYMMETRIC, cnot_around, in_basis
from pl_polar.devices.noise_rules import NoiseModelLike, Rules, is_aers, rules_of
from pl_polar.display.notices import warn
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.export.native import native_gates
from pl_polar.ops.export.resources import listed_gates
from pl_polar.ops.export.to_qiskit import backends_gates, in_qiskits_basis
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import table_of

_OUTSIDE = "a wire outside the plan"
_MOST_PROBED_WIRES = 12
_OUR_GATES = (
    "The circuit is made of CNOT, RX, RY, RZ, Hadamard and PauliX gates, which we can also write with CZ, ECR, IsingXX "
    "or IsingZZ, and with SX, U3 or Rot. Pass a model that has rules for those gates, on those wires."
)


def _entanglers(rules: Rules, gates: list[Operator], wires: Wires) -> list[str]:
    """The two-qubit gates for which the model has a rule, on any pair."""
    used = {gate.wires.labels for gate in gates if gate.name == "CNOT"}
    pairs = [*used, *itertools.permutations([*wires[:_MOST_PROBED_WIRES], _OUTSIDE], 2)]
    return [name for name, make in ENTANGLERS.items() if any(rules.is_noisy(make(pair)) for pair in pairs)]


def _with_entanglers(gates: list[Operator], op: Composite, rules: Rules, names: list[str]) -> list[Operator]:
    """Each CNOT around the entangler that the model has for its pair, in the model's direction if the plan allows."""

    @cache
    def written(control: Hashable, target: Hashable) -> list[Operator]:
        may_reverse = not isinstance(op, Routed) or tuple(op.wires.indices([target, control])) in op.edges
        for name in names:
            if rules.keeps_direction(ENTANGLERS[name]([control, target])):
                return cnot_around(name, control, target, False)
            if (may_reverse or name in SYMMETRIC) and rules.is_noisy(ENTANGLERS[name]([target, control])):
                return cnot_around(name, control, target, True)
        raise ValueError(
            f"noise_model has no rule for the {names[0]} on the wires {[control, target]}, in that order, which would "
            "be noiseless. Plan with a coupling= that lists the device's pairs, in the device's directions."
        )

    return [part for gate in gates for part in (written(*gate.wires) if gate.name == "CNOT" else [gate])]


def _can_fire(rules: Rules, gates: list[Operator], wires: Wires) -> bool:
    """Whether a rule fires on our own gates. A plan of one wire has no CNOT, but that is no fault of the model."""
    probes = [gate for wire in wires for gate in (qml.RZ(1.0, [wire]), qml.X([wire]), qml.Hadamard([wire]))]
    if len(wires) == 1:
        probes += [make(pair) for make in ENTANGLERS.values() for pair in ((0, 1), (1, 0))]
    return any(map(rules.is_noisy, [*probes, *gates]))


class NoisyCircuit(NamedTuple):
    gates: list[Operator]
    """The gates with the model's channels."""
    readout: Callable[[], list[Operator]]
    """The model's errors for reading all wires."""


def _on_hardware(op: Composite, hardware: Hardware, placed: Placed | None, qubits: tuple[int, ...]) -> NoisyCircuit:
    if missing := [qubit for qubit in qubits if not hardware._has_working_qubit(qubit)]:
        raise ValueError(
            f"The plan runs on the qubits {list(qubits)}, but qubit {min(missing)} is no working qubit of "
            "noise_model. Call shorten(hardware=...) first, which places the circuit."
        )
    placed = Placed(
        table_of(op, op.wires) if placed is None else placed.table, hardware, qubits, placed.fresh if placed else ()
    )
    return NoisyCircuit(hardware_gates(placed, op.wires), unqueued(partial(hardware_readout, placed, op.wires)))


def _in_models_gates(op: Composite, rules: Rules, placed: Placed | None) -> tuple[list[Operator], set[str]]:
    """The circuit in the gates that the model has rules for, and the names of the one-qubit gates that it may hold."""
    wires, native = op.wires, [] if placed is None else native_gates(placed, op.wires)
    if placed is not None and placed.hardware._backend and is_aers(rules.model):
        exported = backends_gates(native, wires, placed)
        if any(map(rules.is_noisy, exported)) and all(
            rules.is_noisy(gate) for gate in exported if len(gate.wires) == 2
        ):
            return exported, {*placed.hardware._backend[1], *ENTANGLERS}
    is_native = any(rules.is_noisy(gate) for gate in native if len(gate.wires) == 2)
    gates = native if is_native else listed_gates(op)
    phases = [gate for gate in gates if gate.name == "GlobalPhase"]
    body = [gate for gate in gates if gate.name != "GlobalPhase"]
    entanglers = [] if is_native else _entanglers(rules, body, wires)
    bases = [each for each in BASES if any(rules.is_noisy(sign(wires=[w])) for sign in each.signs for w in wires)]
    if rules.has_gate_rules and not (is_native or entanglers or bases or _can_fire(rules, body, wires)):
        raise ValueError(
            f"No rule of noise_model can fire on the wires {wires.tolist()}, so the run would be noiseless. "
            f"{_OUR_GATES}"
        )
    body = _with_entanglers(body, op, rules, entanglers) if entanglers else body
    if names := rules.qiskit_basis():
        return in_qiskits_basis(body, wires, names), set(names)
    basis = bases[0] if bases else OWN_BASIS
    return [*in_basis(body, basis, rules.is_noisy), *phases], set(basis.names)


def _check_unused_rules(rules: Rules, gates: list[Operator], names: set[str]) -> None:
    pairs = {(gate.name, gate.wires): gate for gate in gates if len(gate.wires) == 2}
    written = names | ({name for name, _ in pairs} or set(ENTANGLERS))
    unused = rules.gates_outside(written)
    if pairs and 2 in unused.values() and not any(map(rules.is_noisy, pairs.values())):
        listed = ", ".join(sorted(name for name, width in unused.items() if width == 2))
        raise ValueError(
            f"noise_model's rules for two qubits, which are for {listed}, cannot fire, so every CNOT would be "
            f"noiseless. {_OUR_GATES}"
        )
    if unused:
        warn(
            f"noise_model has rules for {', '.join(sorted(unused))}, which never fire, as the circuit is written in "
            f"the gates {', '.join(sorted(written))}. Give the model rules for those gates, or remove the other rules."
        )


@unqueued
def noisy_circuit(op: Composite, model: NoiseModelLike, placed: Placed | None) -> NoisyCircuit:
    qubits = tuple(range(len(op.wires))) if placed is None else placed.qubits
    if isinstance(model, Hardware):
        return _on_hardware(op, model, placed, qubits)
    rules = rules_of(model, op.wires, qubits)
    gates, names = _in_models_gates(op, rules, placed)
    _check_unused_rules(rules, gates, names)
    phases = [gate for gate in gates if gate.name == "GlobalPhase"]
    body = rules.with_channels([gate for gate in gates if gate.name != "GlobalPhase"])
    return NoisyCircuit([*body, *phases], unqueued(rules.readout))
