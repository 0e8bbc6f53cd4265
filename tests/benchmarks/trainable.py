"""``plp.synthesize`` of trainable circuits: its CNOTs beside Qiskit's and tket's, and its time in a training loop."""

import numpy as np
import pennylane as qml
import pytket
import sympy
import torch
from pytket import passes
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Clifford, Pauli, SparsePauliOp
from qiskit.transpiler.passes import HLSConfig

import pl_polar as plp
from tests import ansatz_family as family
from tests.benchmarks.tools import forget, table, timed

ANSATZES = {
    "UCCSD (4, 8)": family.uccsd(4, 8),
    "UCCSD (2, 10)": family.uccsd(2, 10),
    "UCCSD (4, 12)": family.uccsd(4, 12),
    "AllSinglesDoubles (4, 8)": family.singles_doubles(4, 8),
    "kUpCCGSD (4, 8)": family.paired(4, 8),
    "GateFabric (4, 8)": family.fabric(4, 8),
    "QAOA on 10": family.qaoa(10),
    "IQPEmbedding on 8": family.iqp(8),
    "XX, YY and ZZ on 10": family.chain(10),
    "StronglyEntanglingLayers on 8": family.layers(8),
}


def _weights(ansatz, seed=0):
    return np.random.default_rng(seed).normal(size=ansatz.weights)


def _gates(ansatz):
    """Each gate's name, qubits, angle, and whether that angle is free."""
    tape = qml.workflow.construct_tape(family.plain(family.qnode_of(ansatz)))(qml.numpy.array(_weights(ansatz)))
    return [
        (op.name, op.wires.tolist(), [float(angle) for angle in op.data], any(map(qml.math.requires_grad, op.data)))
        for op in tape.operations
        if op.name != "GlobalPhase"
    ]


_METHODS = {"CNOT": "CX", "Hadamard": "H", "RX": "Rx", "RY": "Ry", "RZ": "Rz"}


def tket_cnots(gates, qubits):
    """It knows that the qubits start at 0, and may leave them permuted."""
    counts = []
    for steps in ([passes.GreedyPauliSimp()], [passes.FullPeepholeOptimise()]):
        circuit = pytket.Circuit(qubits)
        for number, (name, wires, angles, is_free) in enumerate(gates):
            getattr(circuit, _METHODS[name])(
                *([sympy.Symbol(f"t{number}")] if is_free else np.divide(angles, np.pi)), *wires
            )
        rebase = passes.AutoRebase({pytket.OpType.CX, pytket.OpType.TK1})
        passes.SequencePass([*steps, rebase, passes.SimplifyInitial(create_all_qubits=True)]).apply(circuit)
        counts.append(circuit.n_2qb_gates())
    return min(counts)


def qiskit_cnots(gates, qubits):
    """The better of level 3 on the gates, and of Rustiq on the rotations as Pauli words."""
    circuit, cliffords, words = QuantumCircuit(qubits), QuantumCircuit(qubits), []
    frame = Clifford(cliffords)
    for number, (name, wires, angles, is_free) in enumerate(gates):
        getattr(circuit, _METHODS[name].lower())(*([Parameter(f"t{number}")] if is_free else angles), *wires)
        if is_free:
            word = Pauli("".join(name[1] if qubit in wires else "I" for qubit in range(qubits))[::-1])
            frame = frame.compose(Clifford(cliffords))
            words.append(word.evolve(frame))
            cliffords = QuantumCircuit(qubits)
        else:
            getattr(cliffords, _METHODS[name].lower())(*angles, *wires)
    evolution = QuantumCircuit(qubits)
    evolution.append(
        PauliEvolutionGate(SparsePauliOp(words, np.linspace(1, 2, len(words))), Parameter("t")), range(qubits)
    )
    evolution.append(frame.compose(Clifford(cliffords)), range(qubits))
    rustiq = HLSConfig(PauliEvolution=[("rustiq", {"preserve_order": True})])
    options = {"basis_gates": ["cx", "u"], "optimization_level": 3, "seed_transpiler": 0, "hls_config": rustiq}
    return min(transpile(each, **options).count_ops()["cx"] for each in (circuit, evolution))


def _shifted_circuits(qnode, weights):
    return len(qml.workflow.construct_batch(qml.gradients.param_shift(qnode), level="user")(weights)[0])


def counts(has_peers=True):
    rows = []
    for name, ansatz in ANSATZES.items():
        forget()
        stock, weights = family.qnode_of(ansatz), qml.numpy.array(_weights(ansatz))
        seconds, _ = timed(short := plp.synthesize(stock, scope="all"), weights, repeats=1)
        peers = [peer(_gates(ansatz), ansatz.qubits) if has_peers else 1 for peer in (qiskit_cnots, tket_cnots)]
        ours, shifts = family.cnots_of(short, weights), [_shifted_circuits(each, weights) for each in (stock, short)]
        rows.append([name, family.cnots_of(stock, weights), *peers, ours, ours / min(peers), seconds, *shifts])
    columns = ["PennyLane", "Qiskit", "tket", "ours", "ratio", "first call, s", "shifted circuits before", "after"]
    table("CNOTs of trainable circuits", ["ansatz", *columns], rows)


def _with_gradient(qnode, weights):
    qnode(torch.tensor(weights, requires_grad=True)).backward()


def _without_gradient(qnode, weights):
    with torch.no_grad():
        qnode(torch.tensor(weights))


def _seconds(call, qnode, ansatz):
    times = [timed(call, qnode, _weights(ansatz, seed), repeats=1)[0] for seed in range(7)]
    return min(times[2:])


def loops():
    rows, calls = [], (_with_gradient, _without_gradient, lambda qnode, weights: qnode(weights))
    for name, ansatz in ANSATZES.items():
        if name.startswith("UCCSD") and ansatz.qubits > 8:
            continue
        qnodes = [family.qnode_of(ansatz, device) for device in ("default.qubit", "lightning.qubit")]
        ratios = [
            _seconds(call, plp.synthesize(qnode, scope="all"), ansatz) / _seconds(call, family.plain(qnode), ansatz)
            for qnode in qnodes
            for call in calls
        ]
        rows.append([name, *ratios])
    columns = ["default.qubit: gradient", "no_grad", "NumPy", "lightning.qubit: gradient", "no_grad", "NumPy"]
    table("Time per call, over that of qml.transforms.decompose", ["ansatz", *columns], rows)


def main():
    counts()
    loops()
