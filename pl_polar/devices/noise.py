"""A circuit under a noise model, in the gates that the model has rules for."""

import itertools
from collections.abc import Hashable
from functools import cache

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.chips.hardware import Hardware
from pl_polar.chips.native import Placed
from pl_polar.devices.hardware_noise import hardware_gates
from pl_polar.devices.native_gates import BASES, ENTANGLERS, OWN_BASIS, SYMMETRIC, cnot_around, in_basis
from pl_polar.devices.noise_rules import NoiseModelLike, Rules, rules_of
from pl_polar.display.notices import warn
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.export.native import native_gates
from pl_polar.ops.export.resources import listed_gates
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import table_of

_OUTSIDE = "a wire outside the plan"
_MOST_PROBED_WIRES = 12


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
        warn(
            f"noise_model has no rule for the {names[0]} on the wires {[control, target]}, in that order, which is "
            "therefore noiseless. Plan with a coupling= that lists the device's pairs, in the device's directions."
        )
        return cnot_around(names[0], control, target, False)

    return [part for gate in gates for part in (written(*gate.wires) if gate.name == "CNOT" else [gate])]


def _can_fire(rules: Rules, gates: list[Operator], wires: Wires) -> bool:
    """Whether a rule fires on our own gates. A plan of one wire has no CNOT, but that is no fault of the model."""
    probes = [gate for wire in wires for gate in (qml.RZ(1.0, [wire]), qml.X([wire]), qml.Hadamard([wire]))]
    if len(wires) == 1:
        probes += [make(pair) for make in ENTANGLERS.values() for pair in ((0, 1), (1, 0))]
    return any(map(rules.is_noisy, [*probes, *gates]))


@unqueued
def noisy_gates(
    op: Composite, model: NoiseModelLike, is_sampled: bool | None, placed: Placed | None, is_measurement: bool = False
) -> list[Operator]:
    """The gates with the model's channels; and, unless ``is_sampled`` is None, its errors for reading all wires."""
    wires = op.wires
    qubits = tuple(range(len(wires))) if placed is None else placed.qubits
    if isinstance(model, Hardware):
        if missing := set(qubits) - set(model._working(1 + max(qubits))[0]):
            raise ValueError(
                f"The plan runs on the qubits {list(qubits)}, but qubit {min(missing)} is no working qubit of "
                "noise_model. Call shorten(hardware=...) first, which places the circuit."
            )
        table = table_of(op, wires) if placed is None else placed.table
        return hardware_gates(Placed(table, model, qubits), wires, bool(is_sampled) or is_measurement)
    rules, native = rules_of(model, wires, qubits), [] if placed is None else native_gates(placed, wires)
    is_native = any(rules.is_noisy(gate) for gate in native if len(gate.wires) == 2)
    gates = native if is_native else listed_gates(op)
    phases = [gate for gate in gates if gate.name == "GlobalPhase"]
    body = [gate for gate in gates if gate.name != "GlobalPhase"]
    entanglers = [] if is_native else _entanglers(rules, body, wires)
    bases = [each for each in BASES if any(rules.is_noisy(sign(wires=[w])) for sign in each.signs for w in wires)]
    if rules.has_gate_rules and not (is_native or entanglers or bases or _can_fire(rules, body, wires)):
        raise ValueError(
            f"No rule of noise_model can fire on the wires {wires.tolist()}, so the run would be noiseless. The "
            "circuit is made of CNOT, RX, RY, RZ, Hadamard and PauliX gates, which we can also write with CZ, ECR, "
            "IsingXX or IsingZZ, and with SX, U3 or Rot. Pass a model that has rules for those gates, on those wires."
        )
    basis = bases[0] if bases else OWN_BASIS
    body = in_basis(_with_entanglers(body, op, rules, entanglers) if entanglers else body, basis, rules.is_noisy)
    written = {*basis.names, *(gate.name for gate in body if len(gate.wires) == 2)}
    if unused := rules.gates_outside(written if len(written) > len(basis.names) else written | set(ENTANGLERS)):
        warn(
            f"noise_model has rules for {', '.join(sorted(unused))}, which never fire, as the circuit is written in "
            f"the gates {', '.join(sorted(written))}. Give the model rules for those gates, or remove the other rules."
        )
    return [*rules.with_channels(body), *([] if is_sampled is None else rules.readout(is_sampled)), *phases]
