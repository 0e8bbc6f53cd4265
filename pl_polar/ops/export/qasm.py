"""Strict OpenQASM 2. ``qml.to_openqasm`` can write ``gphase``, which that version lacks."""

from collections.abc import Sequence

from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.compiler.chips.backends import QISKIT_NAMES
from pl_polar.compiler.chips.native import Placed
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.export.native import native_gates
from pl_polar.ops.export.resources import count_resources
from pl_polar.ops.gates.circuit import is_own
from pl_polar.validation.limits import MAX_EXPORTED_GATES, TooLargeError

NAMES = {
    "RX": "rx",
    "RY": "ry",
    "RZ": "rz",
    "Hadamard": "h",
    "PauliX": "x",
} | QISKIT_NAMES
# OpenQASM's standard header lacks these gates, which are defined here up to a global phase.
_DEFINITIONS = {
    "IsingZZ": "gate rzz(theta) a,b { cx a,b; rz(theta) b; cx a,b; }\n",
    "IsingXX": "gate rxx(theta) a,b { cx a,b; rx(theta) a; cx a,b; }\n",
    "ECR": "gate ecr a,b { s a; rx(pi/2) b; cx a,b; x a; }\n",
}


@unqueued
def to_openqasm(op: Composite, wires: Wires, measure: bool, placed: Placed | None = None) -> str:
    """The program for ``op`` up to a global phase, with ``q[i]`` for ``wires[i]``."""
    cost = count_resources(op)
    if (size := cost.cnots + cost.rotations) > MAX_EXPORTED_GATES:
        raise TooLargeError(
            f"The circuit has {size:.3g} gates; the limit for export is {MAX_EXPORTED_GATES:,}. "
            "Pass a larger eps or sigma_min."
        )
    return written_program([op] if placed is None else native_gates(placed, wires), wires, measure)


def written_program(gates: Sequence[Operator], wires: Wires, measure: bool) -> str:
    """The program for elementary gates and the library's own operators, without their global phases."""
    qubits = {wire: f"q[{place}]" for place, wire in enumerate(wires)}
    written: dict[int, tuple[Operator, str]] = {}  # holding the operator keeps its id from being reused

    def write(gate: Operator) -> str:
        if is_own(gate):
            if id(gate) not in written:
                written[id(gate)] = gate, "".join(map(write, gate.gates()))
            return written[id(gate)][1]
        if gate.name == "GlobalPhase":
            return ""
        angle = f"({gate.data[0]:.16e})" if gate.data else ""  # a real needs its decimal point
        return f"{NAMES[gate.name]}{angle} {','.join(qubits[wire] for wire in gate.wires)};\n"

    definitions = "".join(text for name, text in _DEFINITIONS.items() if any(gate.name == name for gate in gates))
    header = f'OPENQASM 2.0;\ninclude "qelib1.inc";\n{definitions}qreg q[{len(wires)}];\n'
    return header + "".join(map(write, gates)) + (f"creg c[{len(wires)}];\nmeasure q -> c;\n" if measure else "")
