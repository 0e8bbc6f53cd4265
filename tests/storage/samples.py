"""One of each thing that users store, and what it answers, through the public API alone.

With a release checked out in the current folder, and this file copied into it,
``python -m tests.storage.samples FOLDER`` writes its fixtures.
The folder's name gives the format: ``format_1`` is from commit adc122e, ``format_2`` from a7700ad, ``format_3``
from b8dcae3, and ``format_3_extended`` from 3d5fea2.
"""

import dataclasses
import itertools
import pickle
import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import torch

import pl_polar as plp

A = np.array([[2, 1j], [0.5, 1], [0, -1]])
ROWS = np.array([[1, 0], [0.6, 0.8j], [0.8, -0.6]])
OUTPUTS = np.array([[0, 1], [0.8, 0.5], [1j, 0.2]])
RHOS = np.array([np.diag([0.9, 0.1]), [[0.5, 0.3], [0.3, 0.5]]])


def circuits():
    hard = [qml.Hadamard("a"), qml.CRX(0.7, ["a", "b"]), qml.ctrl(qml.Rot(0.1, 0.2, 0.3, "a"), "b"), qml.T("b")]
    return [qml.RY(0.3, "a"), hard, qml.QubitUnitary(np.eye(4)[::-1], ["a", "b"])]


def foreign():
    lcu = qml.PrepSelPrep(qml.dot([0.6, 0.8, 0.3], [qml.X(0), qml.Z(0), qml.Y(0)]), control=["p", "q"])
    return plp.BlockEncoding(lcu, [0], ["p", "q"], 1.7)


def used(plan):
    plan.run(np.ones(plan.shape[1]), device="polar.qubit")
    return plan


def wide():
    return [[qml.RY(angle, 0), *(qml.CNOT([w, w + 1]) for w in range(23))] for angle in (0.5, 2.5)]


def objects():
    rough = {"eps": 0.05}
    pgm, petz = plp.pgm(ROWS, [0.2, 0.3, 0.5], **rough), plp.baselines.petz_pgm(ROWS[:2], eps=0.1)
    oracle = plp.StateOracle(qml.CRY(2.0, ["k", "q"]), ["k"], ["q"])
    return {
        "polar": plp.polar(A, **rough),
        "polar_float32": plp.polar(np.diag([1, 0.5, 0.01]).astype(np.float32), sigma_min=0.5, **rough),
        "polar_block_encode": plp.polar(A, encoding="block_encode", **rough),
        "polar_foreign": plp.polar(foreign(), **rough),
        "polar_foreign_adjoint": plp.polar(foreign().adjoint(), sigma_min=0.5, **rough),
        "procrustes": used(plp.procrustes(ROWS, OUTPUTS, [1, 2, 3], **rough)),
        "procrustes_swap": plp.procrustes(ROWS, OUTPUTS, encoding="swap", **rough).map_wires({0: "x", 1: "y"}),
        "procrustes_circuits": plp.procrustes(circuits(), circuits()[::-1], **rough),
        "pgm": pgm,
        "pgm_swap": plp.pgm(ROWS, encoding="swap", **rough),
        "pgm_rotation": plp.pgm(ROWS, encoding="rotation", power=2, **rough),
        "pgm_circuits": plp.pgm(circuits(), sigma_min=0.2, **rough),
        "pgm_wide": plp.pgm(wide(), sigma_min=0.4, **rough),
        "pgm_oracle": plp.pgm(oracle, **rough),
        "pgm_mixed": plp.pgm(RHOS, [0.4, 0.6], **rough),
        "optimal": plp.optimal_measurement(ROWS[:2], [0.7, 0.3], **rough),
        "optimal_mixed": plp.optimal_measurement(RHOS, **rough),
        "lowdin": plp.lowdin(A.T, **rough),
        "lowdin_direct": plp.lowdin(A.T, encoding="direct", **rough),
        "lowdin_overlap": plp.lowdin(overlap=[[1, 0.6], [0.6, 1]], **rough),
        "qpe": plp.baselines.qpe_polar(A, eps=0.2),
        "qpe_uniform": plp.baselines.qpe_polar(A, eps=0.4, window="uniform"),
        "dme": plp.baselines.dme_procrustes(ROWS[:2], OUTPUTS[:2], clock_qubits=2, steps=2),
        "dme_exact": plp.baselines.dme_procrustes(ROWS[:2], OUTPUTS[:2], clock_qubits=3, exact_evolution=True),
        "petz": petz,
        "result": pgm.run(ROWS),
        "result_shots": pgm.run(ROWS[1], shots=100, seed=1),
        "result_petz": petz.run(ROWS[1]),
        "op": pgm.op(),
        "op_fast": pgm.op(fast=True),
        "op_adjoint": qml.adjoint(plp.polar(A, **rough).op()),
        "op_amplified": pgm.amplified_op(qml.Hadamard(0), 0.9),
        "op_conditioned": plp.ops.Conditioned(pgm.op(), ["c"], [0]),
        "op_own_angles": plp.PolarIsometry(foreign(), [0.1, 0.2, 0.3, 0.4]),
        "op_oracle": oracle,
        "op_encoding": pgm.encoding,
        "op_decomposed": qml.transforms.decompose(qml.tape.QuantumScript([pgm.op()]), max_expansion=5)[0][0],
        "op_matrices": qml.device("lightning.qubit").preprocess()[0]([qml.tape.QuantumScript([pgm.op()])])[0][0],
        "resources": pgm.resources(),
        "comparison": plp.baselines.compare_pgm(ROWS[:2], eps=0.3),
        "report": plp.nn.compare(ROWS[:2], OUTPUTS[:2], seed=0, steps=3),
    }


def modules(seed):
    """Modules of the same shapes, whose data depend on ``seed``."""
    rng = np.random.default_rng(seed)
    inputs, outputs = rng.normal(size=(2, 3, 2))
    labels = ["x", "y", "x"] if seed else [1, 2, 2]
    return {
        "procrustes_layer": plp.nn.ProcrustesLayer(torch.nn.Parameter(torch.tensor(inputs)), 1j * outputs, eps=0.01),
        "classifier": plp.nn.PGMClassifier(eps=0.01).fit(inputs, labels),
        "trained_circuit": plp.nn.TrainedUnitary(1, seed=seed),
        "trained_manifold": plp.nn.TrainedUnitary(1, method="manifold", seed=seed),
    }


def embedding(inputs, weights):
    qml.AngleEmbedding(inputs * weights, wires=["a", "b"])
    qml.CNOT(["a", "b"])


def objects_of_format_2():
    """What the second release added."""
    rough, rng = {"eps": 0.05}, np.random.default_rng(2)
    noisy, overlaps = np.diag([1, 0.5, 1e-3]), plp.overlap_matrix(circuits())
    rows = rng.normal(size=(3, 8)) + 1j * rng.normal(size=(3, 8))
    trained = qml.numpy.array([0.3, 1.4])
    things = {}
    for method in ("qsvt", "preconditioned", "synthesis", "shortest"):
        options = rough | {"method": method}
        things[f"pgm_{method}"] = plp.pgm(ROWS, [0.2, 0.3, 0.5], **options)
        things[f"pgm_{method}_used"] = used(plp.pgm(circuits(), **options))
        things[f"procrustes_{method}"] = plp.procrustes(rows[:2, :4], rows[1:, 4:], **options)
        things[f"lowdin_{method}"] = used(plp.lowdin(A.T, **options))
        things[f"complete_{method}"] = plp.procrustes(rows[:2, :3], rows[1:, 5:], complete=True, **options)
    for method in ("qsvt", "preconditioned"):
        options = rough | {"method": method}
        things[f"overlap_{method}"] = plp.pgm(circuits(), overlap=overlaps, overlap_error=1e-3, **options)
        things[f"overlap_wide_{method}"] = plp.pgm(wide(), overlap=[[1, np.cos(1)], [np.cos(1), 1]], **options)
    line = plp.pgm(rows, normalize=True, method="synthesis", coupling="line")
    return things | {
        "rank": plp.polar(noisy, rank=2, **rough),
        "cutoff": plp.polar(noisy, cutoff=0.01, method="synthesis"),
        "threshold": plp.lowdin(overlap=np.ones((2, 2)), threshold=0.1, **rough),
        "complete": plp.polar(np.diag([1, 0, 2j]), complete=True, **rough),
        "free_phases": plp.procrustes(ROWS, OUTPUTS, phases="free", **rough),
        "line": line,
        "pairs": plp.procrustes(rows[:2], rows[1:], method="synthesis", coupling=[(0, 1), (0, 2), (0, 3)]),
        "optimal_synthesis": plp.optimal_measurement(RHOS, method="synthesis"),
        "hamiltonian": plp.polar(qml.Z(0) + 0.5 * qml.X(0), **rough),
        "foreign_synthesis": plp.polar(foreign(), method="synthesis"),
        "trained": plp.pgm([qml.RY(trained[0], 0), qml.RY(trained[1], 0)], **rough),
        "op_trained": plp.pgm(qml.RY(trained, 0), **rough).op(),
        "op_line": line.op(),
        "op_preconditioned": things["pgm_preconditioned"].op(),
        "result": line.run(rows),
        "sklearn": plp.sklearn.PGMClassifier(copies=2).fit(rng.normal(size=(6, 2)), list("xyxyxz")),
        "report": plp.nn.compare(ROWS[:2], OUTPUTS[:2], seed=0, steps=3, method="shortest"),
    }


def modules_of_format_2(seed):
    inputs = np.random.default_rng(seed).normal(size=(3, 2))
    dates = np.array(["2020-01-01", "2021-01-01", "2020-01-01"], dtype="datetime64[D]")
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        embedded = plp.nn.PGMClassifier(embedding=embedding, weight_shapes={"weights": 2}, eps=0.01)
    return modules(seed) | {
        "embedded": embedded.fit(inputs, [0, 1, 1]),
        "dated": plp.nn.PGMClassifier(method="synthesis", rank=2).fit(inputs, dates),
    }


def product_states(count, qubits):
    angles = np.random.default_rng(3).uniform(0, 0.8, (count, qubits))
    return qml.AngleEmbedding(angles, range(qubits), "Y")


def objects_of_format_3():
    """What the third release added. A name that ends in ``_found`` holds gates that a search found."""
    rng = np.random.default_rng(3)
    rows = rng.normal(size=(3, 8)) + 1j * rng.normal(size=(3, 8))
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    effects = [np.diag([0.7, 0.1]), [[0.2, 0.1j], [-0.1j, 0.6]]]
    abstain = np.column_stack([np.eye(3), np.full(3, 0.6)])
    samples, labels = rng.normal(size=(6, 1)), list("xyxyxz")
    classifier = plp.sklearn.PGMClassifier(copies=2, class_weight="balanced").fit(samples, labels, [1, 2, 1, 0, 3, 1])
    exact = {
        "polar": plp.polar(A, method="shortest"),
        "procrustes": plp.procrustes(rows[:2, :4], rows[1:, 4:], [1, 2], method="sequential"),
        "free_phases": plp.procrustes(rows[:, :4], rows[:, 4:], phases="free", method="synthesis"),
        "lowdin": plp.lowdin(rows[:2], method="sequential"),
        "pgm": plp.pgm(units, [0.2, 0.3, 0.5], method="sequential"),
        "optimal": plp.optimal_measurement(RHOS, [0.4, 0.6], method="synthesis"),
        "rewards": plp.optimal_measurement(ROWS, rewards=abstain, method="synthesis"),
        "measurement": plp.measurement(effects),
        "unambiguous": plp.unambiguous_measurement(ROWS[:2], [0.6, 0.4]),
        "directed": plp.pgm(units, method="synthesis", coupling=[(1, 0), (1, 2)]),
        "sklearn_plan": classifier.plan(),
    }
    short = {f"short_{name}_found": plan.shorten(max_cnots=1) for name, plan in exact.items()}
    wide_plan = plp.pgm(product_states(2, 24), method="sequential")
    return (exact | short) | {
        "exclusion": plp.optimal_measurement(ROWS, rewards=1 - np.eye(3), eps=0.05),
        "sequential_circuits": used(plp.pgm(product_states(2, 4), method="sequential", coupling="line")),
        "sequential_wide": wide_plan,
        "sequential_wide_procrustes": plp.procrustes(wide(), wide()[::-1], method="sequential"),
        "qsvt_wide": plp.pgm(product_states(2, 24), eps=0.05),
        "lossless_found": exact["measurement"].shorten(),
        "noisy_found": exact["pgm"].shorten(cnot_error=0.1, coupling="line").on(["a", "b", "c"]),
        "op_short_found": short["short_pgm_found"].op(),
        "result_wide": wide_plan.run(product_states(2, 24)),
        "result_rewards": exact["rewards"].run(ROWS),
        "resources": exact["directed"].resources(),
        "sklearn": plp.sklearn.PGMClassifier(copies=2).fit(rng.normal(size=(6, 2)), labels, [1, 2, 1, 1, 3, 1]),
        "report": plp.nn.compare(ROWS[:2], OUTPUTS[:2], seed=0, steps=3, method="shortest"),
    }


def modules_of_format_3(seed):
    inputs = np.random.default_rng(seed).normal(size=(3, 2))
    return modules_of_format_2(seed) | {
        "tuples": plp.nn.PGMClassifier(method="sequential").fit(inputs, [(1, "a"), (2, "b"), (1, "a")]),
    }


def wide_pairs(wires):
    angles = np.random.default_rng(4).uniform(0, 2 * np.pi, (3, len(wires), 3))
    inputs = [[qml.Rot(*turns, wire) for wire, turns in zip(wires, row, strict=True)] for row in angles]
    return inputs, [[*gates, qml.IsingXX(0.5, wires[:2]), qml.IsingXX(0.3, wires[7:9])] for gates in inputs]


def objects_of_format_3_extended():
    """What the fourth release added: chips, wide shortenings, labels, channels and recoveries."""
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    rows = np.random.default_rng(4).normal(size=(4, 4))
    pgm = plp.pgm(rows[:3], normalize=True, method="synthesis")
    trap = plp.Hardware(entangler="IsingXX", gate_error=0.005, readout_error=0.003)
    chip = plp.Hardware([(0, 1), (2, 1), (2, 3)], entangler="CZ", gate_error=0.01, readout_error={0: 0.2, 3: 0.01})
    step = qml.matrix(qml.IsingZZ(0.7, [0, 1]) @ qml.IsingZZ(0.4, [1, 2]))
    code, flips = np.eye(8)[[0, 7]], [qml.BitFlip(0.1, wire) for wire in range(3)]
    damping, best = plp.channel(qml.AmplitudeDamping(0.3, "a")), plp.optimal_recovery(flips, code)
    labelled = plp.pgm(rows, normalize=True, labels=["x", "y", "x", "z"], method="synthesis")
    wide_pgm = plp.pgm(product_states(2, 16), method="shortest")
    wide_classes = plp.optimal_measurement(product_states(3, 24), labels=[7, 5, 7], method="shortest")
    bump = plp.prepare(np.exp(-(np.linspace(-2, 2, 2**15) ** 2)), normalize=True)
    names = [f"q{k}" for k in range(11)]
    on_chip = pgm.shorten(hardware=chip)
    return {
        "trap": trap,
        "chip": chip,
        "backend": plp.Hardware.from_backend(FakeManilaV2()),
        "on_chip_found": on_chip,
        "on_backend_found": pgm.shorten(hardware=FakeManilaV2()),
        "on_trap_found": plp.polar(step).shorten(hardware=trap, max_loss=1e-9),
        "state_on_chip_found": plp.prepare(rows[0], normalize=True).shorten(hardware=chip),
        "wide_process_found": plp.procrustes(*wide_pairs(list(range(15)))).shorten(max_cnots=4),
        "wide_state_found": bump.shorten(max_loss=0.01),
        "wide_measurement_found": wide_pgm.shorten(cnot_error=0.05),
        "wide_measurement_on_trap_found": wide_pgm.shorten(hardware=trap, max_cnots=0),
        "wide_classes_found": wide_classes.shorten(max_cnots=0),
        "state": plp.prepare(rows[0], normalize=True),
        "state_circuit": plp.prepare(wide()[0]),
        "state_tensors": plp.prepare([np.array([0.6, 0.8]).reshape(1, 2, 1)] * 22),
        "state_on_text_found": plp.prepare([qml.Hadamard("q0"), *map(qml.CNOT, itertools.pairwise(names))]),
        "labelled": labelled,
        "labelled_found": labelled.shorten(max_cnots=1),
        "channel": damping,
        "channel_failing": plp.channel([np.diag([1, 0.5])]),
        "channel_found": damping.shorten(max_cnots=1),
        "petz_recovery": plp.petz_recovery(flips[:2], np.eye(4)[[0, 3]]),
        "optimal_recovery": plp.optimal_recovery(flips[:2], np.eye(4)[[0, 3]]),
        "recovery_found": best.shorten(max_cnots=6),
        "result_channel": damping.run([0.6, 0.8]),
        "result_noisy_found": on_chip.run(rows[:3], noise_model=chip, shots=100, seed=0),
        "resources_found": plp.polar(step).shorten(hardware=trap, max_loss=1e-9).resources(),
        "report": plp.nn.compare(*wide_pairs(list(range(15))), ansatz=turns, weights=np.ones(15), steps=2, rivals=[]),
    }


def wide_embedding(inputs, weights):
    for wire in range(22):
        qml.RY(inputs[..., wire % 2] * weights[wire], f"q{wire}")
    qml.CNOT(["q0", "q1"])


def turns(weights):
    for wire, angle in enumerate(weights):
        qml.RY(angle, wire)
    qml.CNOT([0, 1])


def modules_of_format_3_extended(seed):
    rng = np.random.default_rng(seed)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        embedded = plp.nn.PGMClassifier(embedding=wide_embedding, weight_shapes={"weights": 22})
    ansatz, weights = plp.prepare([0.6, 0.8]).ansatz()
    return {
        "wide_classifier": embedded.fit(ROWS.real + 0.03 * rng.normal(size=(3, 2)), ["x", "y", "x"]),
        "wide_ansatz": plp.nn.TrainedUnitary(15, ansatz=turns, weights=rng.normal(size=15)),
        "wide_layers": plp.nn.TrainedUnitary(15, layers=0, seed=seed),
        "plans_ansatz": plp.nn.TrainedUnitary(1, ansatz=ansatz, weights=weights + rng.normal(size=weights.shape)),
    }


OBJECTS = {
    "format_1": objects,
    "format_2": objects_of_format_2,
    "format_3": objects_of_format_3,
    "format_3_extended": objects_of_format_3_extended,
}
MODULES = {
    "format_1": modules,
    "format_2": modules_of_format_2,
    "format_3": modules_of_format_3,
    "format_3_extended": modules_of_format_3_extended,
}


def _state(ops, wires):
    wires = sorted(wires, key=str)
    start = np.exp(1j * np.arange(2 ** len(wires)) ** 2) / 2 ** (len(wires) / 2)
    tape = qml.tape.QuantumScript([qml.StatePrep(start, wires), *ops], [qml.state()])
    return qml.execute([tape], qml.device("polar.qubit", wires=wires))[0][:64]


def answers(thing):
    """Names and values, all of which NumPy can store without pickling."""
    if getattr(thing, "num_qubits", 0) == 15:
        inputs = wide_pairs(list(range(15)))[0]
        return {"logarithms": np.log(thing.fidelities(inputs, inputs))}
    if isinstance(thing, torch.nn.Module):
        rows = ROWS.real if getattr(thing, "embedding", None) else ROWS
        labels = {"classes": str(thing.classes_)} if hasattr(thing, "classes_") else {}
        return {"output": thing(torch.tensor(rows)).numpy(force=True), **labels}
    if hasattr(thing, "predict_proba"):
        return {"output": thing.predict_proba(ROWS.real), "guesses": thing.plan().guess_probability}
    if isinstance(thing, qml.tape.QuantumScript):
        return {"state": _state(thing.operations, thing.wires)}
    if isinstance(thing, qml.operation.Operator):
        return {"state": _state([thing], thing.wires), "label": thing.label()}
    if isinstance(thing, plp.Result):
        members = ["probabilities", "queries", "device", "amplitudes", "counts", "post_states"]
    elif not hasattr(thing, "run"):
        return {"text": str(thing)}
    else:
        members = ["eps", "wires", "input_wires", "output_wires", "flag_wires", "parameters", "shape", "alpha"]
        members += ["degree", "angles", "sigma_min", "singular_values", "rank", "leakage", "matrix", "priors"]
        members += ["outcomes", "povm", "confusion", "guess_probability", "optimality_gap", "converged"]
        members += ["iterations", "coefficients", "orthonormal", "method", "error_bound", "phases", "positive_factor"]
        members += ["score", "loss", "tradeoff", "placement", "expected_score", "score_error", "classes"]
        members += ["discarded_wires", "kraus", "depth"]
        if len(thing.wires) > 10 and type(thing).__name__ in ("Plan", "PreparationPlan"):  # too large to keep
            members = [member for member in members if member not in ("matrix", "positive_factor")]
        if len(thing.wires) > 14 and getattr(thing, "method", "") == "fitted":
            members = [member for member in members if member not in ("matrix", "positive_factor", "povm", "outcomes")]
    found = {"type": type(thing).__name__}
    for member in members:
        try:
            value = getattr(thing, member)
            value = value() if callable(value) else value
        except (AttributeError, ValueError):
            continue
        found[member] = str(value) if isinstance(value, dict | qml.wires.Wires) else value
    if hasattr(thing, "run"):
        found["resources"] = dataclasses.astuple(thing.resources())
        if getattr(thing, "method", "") == "fitted":
            found["program"] = thing.to_openqasm()
        if isinstance(thing, plp.MeasurementPlan):
            found["decoded"] = thing.decode(np.random.default_rng(0).random((20, len(thing.wires))) < 0.1)
        if type(thing).__name__ == "PreparationPlan":
            found["gates"] = _state(thing.gates(), thing.wires) if len(thing.wires) < 16 else len(thing.gates())
        elif len(thing.input_wires) < 5:
            x = np.arange(1, 1 + getattr(thing, "shape", (2, 2))[1])
            found["density_matrix"] = thing.run(x).density_matrix
        elif getattr(thing, "method", "") == "sequential" and len(thing.output_wires) < 5:
            found["wide_run"] = thing.run(product_states(2, len(thing.input_wires))).probabilities
    return found


def write(folder):
    stored = {}
    for name, thing in OBJECTS[folder.name]().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
        stored |= {f"{name}/{key}": value for key, value in answers(thing).items()}
    for name, module in MODULES[folder.name](1).items():
        stored |= {f"{name}/{key}": value for key, value in answers(module).items()}
        torch.save(module.state_dict(), folder / f"{name}.state.pt")
        try:
            torch.save(module, folder / f"{name}.whole.pt")
        except (RuntimeError, AttributeError, TypeError) as refusal:
            (folder / f"{name}.whole.pt").unlink(missing_ok=True)
            print(f"torch.save does not take {name}: {refusal}")
    np.savez_compressed(folder / "answers.npz", **stored)


if __name__ == "__main__":
    from tests.storage import samples  # under this name, since a stored module refers to its embedding

    samples.write(Path(sys.argv[1]))
