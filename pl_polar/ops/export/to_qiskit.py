"""Gates as a circuit of Qiskit, which stays optional."""

from collections.abc import Sequence
from typing import Any

from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.chips.native import Placed
from pl_polar.ops.export.qasm import NAMES

_USUAL_GATES = ("rz", "sx", "x")


def to_qiskit(gates: Sequence[Operator], wires: Wires, placed: Placed | None, measure: bool) -> Any:
    try:
        import qiskit
        from qiskit.transpiler.passes import Optimize1qGatesDecomposition
    except ImportError as error:
        raise ImportError(
            "to_qiskit needs Qiskit. Install it with: pip install qiskit. Or use to_openqasm()."
        ) from error
    qubits = list(range(len(wires)) if placed is None else placed.qubits)
    size, basis = (placed and placed.hardware._backend) or (1 + max(qubits), _USUAL_GATES)
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(size, "q"))
    place = dict(zip(wires, qubits, strict=True))
    for gate in gates:
        if gate.name == "GlobalPhase":
            circuit.global_phase -= float(gate.data[0])
        else:
            getattr(circuit, NAMES[gate.name])(*map(float, gate.data), *(place[wire] for wire in gate.wires))
    if placed is not None:
        circuit = Optimize1qGatesDecomposition(list(basis))(circuit)
    if measure:
        circuit.add_register(qiskit.ClassicalRegister(len(wires), "meas"))
        circuit.measure(qubits, range(len(wires))[::-1])  # Qiskit prints bit 0 on the right
    return circuit
