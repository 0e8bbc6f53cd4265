"""``plp.synthesize`` of whole circuits, beside Qiskit's level 3 and tket; and the structure in matrices."""

import numpy as np
import pennylane as qml
import scipy.ndimage
from pytket.circuit import OpType
from pytket.passes import FullPeepholeOptimise
from pytket.qasm import circuit_from_qasm_str
from qiskit import qasm2
from qiskit.transpiler import generate_preset_pass_manager
from scipy.stats import gmean
from sklearn.datasets import load_digits

import pl_polar as plp
from tests import circuit_family
from tests.benchmarks.tools import forget, table, timed

_NAMED = {"CNOT", "Toffoli", "CZ", "CSWAP", "SWAP", "RX", "RY", "RZ", "Hadamard", "PauliX", "PhaseShift", "GlobalPhase"}


def stock_cnots(tape):
    (tape,), _ = qml.transforms.decompose(tape, gate_set={"CNOT", "RX", "RY", "RZ", "GlobalPhase"})
    return sum(op.name == "CNOT" for op in tape.operations)


def ours(tape, **options):
    """The CNOTs and the seconds."""
    forget()
    seconds, ((new,), _) = timed(plp.synthesize, tape, repeats=1, **options)
    return stock_cnots(new), seconds


def peers(tape):
    """The CNOTs of Qiskit and of tket. Both see Toffoli gates by name, and neither may leave the qubits permuted."""
    (named,), _ = qml.transforms.decompose(tape, gate_set=_NAMED)
    text = qml.to_openqasm(named.copy(operations=[op for op in named if op.name != "GlobalPhase"]), measure_all=False)
    circuit = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    options = {
        "basis_gates": ["cx", "u"],
        "routing_method": "none",
        "qubits_initially_zero": False,
        "seed_transpiler": 0,
    }
    by_qiskit = generate_preset_pass_manager(3, **options).run(circuit)
    assert by_qiskit.layout is None
    FullPeepholeOptimise(allow_swaps=False).apply(by_tket := circuit_from_qasm_str(text))
    return by_qiskit.count_ops().get("cx", 0), by_tket.n_gates_of_type(OpType.CX)


def ordinary(seed=1):
    """The passes were set on the seed 0, so the manual's figures come from another seed."""
    rows = []
    for name, tape in circuit_family.family(seed):
        rivals, (cnots, seconds) = peers(tape), ours(tape, scope="all")
        rows.append([name, len(tape.wires), stock_cnots(tape), *rivals, cnots, cnots / min(rivals), seconds])
        print(rows[-1], flush=True)
    table("Ordinary circuits", ["circuit", "qubits", "PennyLane", "Qiskit", "tket", "ours", "ratio", "seconds"], rows)
    print(f"\nGeometric mean of the ratios: {gmean([row[6] for row in rows]):.3f}")


def _tape(*ops):
    return qml.tape.QuantumScript(ops)


def _relabelled(array, order):
    axes = [*order, *(len(order) + each for each in order if array.ndim == 2)]
    return array.reshape([2] * len(axes)).transpose(axes).reshape(array.shape)


def _unit(vector):
    return vector / np.linalg.norm(vector)


def structure(seed=0):
    rng, rows = np.random.default_rng(seed), []

    def add(name, array, target):
        array = _relabelled(array, rng.permutation(qubits := len(array).bit_length() - 1))
        rows.append(
            [name, target, *ours(_tape((qml.StatePrep if array.ndim == 1 else qml.QubitUnitary)(array, range(qubits))))]
        )

    def add_plan(name, target, build):
        forget()
        rows.append([name, target, *timed(lambda: build().resources().cnots, repeats=1)[::-1]])

    add("DoubleExcitation", qml.matrix(qml.DoubleExcitation(rng.uniform(0.1, 3), range(4))), 14)
    add("fermionic", qml.matrix(qml.FermionicDoubleExcitation(rng.uniform(0.1, 3), wires1=[0, 1], wires2=[2, 3])), 14)
    for count, target in ((16, 110), (32, 220)):
        vector = np.zeros(2**14)
        vector[rng.choice(2**14, count, replace=False)] = rng.normal(size=count)
        add(f"{count} amplitudes on 14 qubits", _unit(vector), target)
    left, right = rng.normal(size=(2, 32, 64)).view(complex)
    add("random state on 10 qubits", _unit(left.ravel()), 545)
    add("Schmidt rank 14", _unit((left[:, :14] @ right[:14]).ravel()), 380)
    for qubits, target in ((4, 18), (5, 30), (6, 45)):
        matrix = _relabelled(qml.matrix(qml.QFT(range(qubits))), range(qubits)[:: (-1) ** seed])
        add_plan(
            f"Fourier on a line of {qubits}", target, lambda m=matrix: plp.polar(m, method="synthesis", coupling="line")
        )
    rounded = _relabelled(qml.matrix(qml.QFT(range(4))), rng.permutation(4)).round(8)
    add_plan("Fourier, rounded", 14, lambda: plp.polar(rounded).shorten())
    gaussian = _unit(np.exp(-(((np.arange(4096) - 2000) / 40) ** 2)))
    for name, vector in (
        ("narrow Gaussian", gaussian),
        ("Dicke", _unit(1.0 * (np.bitwise_count(np.arange(1024)) == 3))),
    ):
        shortest = plp.prepare(vector).resources().cnots
        rows.append([name, shortest, *ours(_tape(qml.StatePrep(vector, range(len(vector).bit_length() - 1))))])
    table("Structure", ["matrix or vector", "target", "CNOTs", "seconds"], rows)


def templates():
    rng = np.random.default_rng(0)
    image = scipy.ndimage.zoom(load_digits().images[3], 4, order=1).ravel()
    heisenberg = _tape(*circuit_family.heisenberg(20, rng))
    cases = {
        "QFT on 4": (_tape(qml.QFT(range(4))), 14, None),
        "X with 4 controls": (_tape(qml.MultiControlledX(range(5))), 30, None),
        "Mottonen on 5": (
            _tape(qml.MottonenStatePreparation(_unit(rng.normal(size=64).view(complex)), range(5))),
            15,
            None,
        ),
        "Heisenberg on 20": (heisenberg, peers(heisenberg)[0], None),
        "image": (_tape(qml.AmplitudeEmbedding(image, range(10), normalize=True)), 40, 0.02),
    }
    rows = [
        [name, stock_cnots(tape), target, *ours(tape, scope="all", max_loss=loss)]
        for name, (tape, target, loss) in cases.items()
    ]
    table("Templates", ["circuit", "PennyLane", "target", "CNOTs", "seconds"], rows)


def growth():
    rng, rows = np.random.default_rng(0), []
    for repeats in (1, 10):
        tape = _tape(*(gate for _ in range(repeats) for gate in circuit_family.random_logic(12, rng)))
        rows.append([stock_cnots(tape), *ours(tape, scope="all")])
    table("Growth with length", ["CNOTs before", "after", "seconds"], rows)


def main():
    structure()
    templates()
    ordinary()
    growth()
