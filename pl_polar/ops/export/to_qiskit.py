"""Gates as a circuit of Qiskit, which stays optional."""

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.compiler.chips.backends import QUARTER_TURN
from pl_polar.compiler.chips.native import Placed
from pl_polar.ops.export.qasm import NAMES

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_USUAL_GATES = ("rz", "sx", "x")
_OWN_GATES = {"sx": qml.SX, "u": qml.U3, "u3": qml.U3, "u2": qml.U2, "u1": qml.U1, "p": qml.PhaseShift}
_OWN_GATES |= {qiskits: getattr(qml, own) for own, qiskits in NAMES.items() if hasattr(qml, own)}
_OWN_GATES["r"] = lambda theta, phi, wires: qml.Rot(math.pi / 2 - phi, theta, phi - math.pi / 2, wires)


def _circuit_of(gates: Sequence[Operator], wires: Wires, qubits: Sequence[int], size: int) -> "QuantumCircuit":
    try:
        import qiskit
    except ImportError as error:
        raise ImportError(
            "to_qiskit needs Qiskit. Install it with: pip install qiskit. Or use to_openqasm()."
        ) from error
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(size, "q"))
    place = dict(zip(wires, qubits, strict=True))
    for gate in gates:
        if gate.name == "GlobalPhase":
            circuit.global_phase -= float(gate.data[0])
        else:
            getattr(circuit, NAMES[gate.name])(*map(float, gate.data), *(place[wire] for wire in gate.wires))
    return circuit


@cache
def _written_with(name: str, other: str) -> "QuantumCircuit":
    """The two-qubit gate ``name``, around the gate ``other`` in the same direction."""
    import qiskit

    getattr(circuit := qiskit.QuantumCircuit(2), name)(0, 1)
    return qiskit.transpile(
        circuit, basis_gates=[other, "u"], coupling_map=[[0, 1]], initial_layout=[0, 1], optimization_level=0
    )


def _with_other_entanglers(circuit: "QuantumCircuit", others: dict[tuple[int, ...], str]) -> "QuantumCircuit":
    result = circuit.copy_empty_like()
    for instruction in circuit.data:
        if other := others.get(tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)):
            result.compose(_written_with(instruction.name, other), instruction.qubits, inplace=True)
        else:
            result.append(instruction)
    return result


def _in_basis(circuit: "QuantumCircuit", basis: Sequence[str]) -> "QuantumCircuit":
    """The circuit with each run of one-qubit gates in these gates."""
    from qiskit.transpiler.passes import Optimize1qGatesDecomposition

    is_sx_missing = QUARTER_TURN in basis and "sx" not in basis
    allowed = [*(name for name in basis if name != QUARTER_TURN), *["sx"] * is_sx_missing]
    circuit = Optimize1qGatesDecomposition(allowed)(circuit)
    if foreign := {each.name for each in circuit.data if len(each.qubits) == 1} - set(allowed):
        raise ValueError(
            f"The backend's one-qubit gates that take any angle, {', '.join(basis)}, cannot make "
            f"{' and '.join(sorted(foreign))}. Describe the backend with plp.Hardware, and transpile the circuit."
        )
    if not is_sx_missing:
        return circuit
    result = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name == "sx":
            result.rx(math.pi / 2, instruction.qubits[0])
            result.global_phase += math.pi / 4
        else:
            result.append(instruction)
    return result


def to_qiskit(gates: Sequence[Operator], wires: Wires, placed: Placed | None, measure: bool) -> "QuantumCircuit":
    qubits = list(range(len(wires)) if placed is None else placed.qubits)
    size, basis = (placed and placed.hardware._backend) or (0, _USUAL_GATES)
    circuit = _circuit_of(gates, wires, qubits, max(size, 1 + max(qubits)))
    if placed is not None:
        circuit = _in_basis(_with_other_entanglers(circuit, dict(placed.hardware._other_entanglers)), basis)
    if measure:
        from qiskit import ClassicalRegister

        circuit.add_register(ClassicalRegister(len(wires), "meas"))
        circuit.measure(qubits, range(len(wires))[::-1])  # Qiskit prints bit 0 on the right
    return circuit


def _gates_of(circuit: "QuantumCircuit", wires: Wires, qubits: Sequence[int]) -> list[Operator]:
    label = dict(zip((circuit.qubits[qubit] for qubit in qubits), wires, strict=True))
    return [_OWN_GATES[each.name](*each.params, wires=[label[q] for q in each.qubits]) for each in circuit.data]


def backends_gates(gates: Sequence[Operator], wires: Wires, placed: Placed) -> list[Operator]:
    """The gates of the circuit that :func:`to_qiskit` makes, without its global phase."""
    return _gates_of(to_qiskit(gates, wires, placed, measure=False), wires, placed.qubits)


def in_qiskits_basis(gates: Sequence[Operator], wires: Wires, basis: Sequence[str]) -> list[Operator]:
    """The gates as Qiskit writes them with these one-qubit gates, up to a global phase."""
    qubits = range(len(wires))
    return _gates_of(_in_basis(_circuit_of(gates, wires, qubits, len(wires)), basis), wires, qubits)
