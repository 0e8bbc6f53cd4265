"""The calls that users make in a loop, each beside the plainest thing that they could write instead."""

import itertools
import time
from functools import partial

import numpy as np
import pennylane as qml
import scipy.linalg
import torch
from qiskit import transpile
from qiskit.circuit.library import StatePreparation
from sklearn.svm import SVC

import pl_polar as plp
from tests import ansatz_family as family
from tests import codes
from tests.benchmarks.loading import digits
from tests.benchmarks.tools import peak_bytes, table, timed
from tests.support import states, unitary

RNG = np.random.default_rng(0)


def one_matrix(matrix, device="default.qubit", embed=qml.StatePrep, reading=qml.state, **options):
    wires = range(len(matrix).bit_length() - 1)

    @qml.qnode(qml.device(device, wires=wires), **options)
    def circuit(x):
        embed(x, wires)
        qml.QubitUnitary(matrix, wires)
        return reading()

    return circuit


def densities(count, size, rank):
    roots = states(RNG, count, size * rank).reshape(count, size, rank)
    return roots @ roots.conj().swapaxes(1, 2)


def runs():
    for qubits, method in ((3, "synthesis"), (6, "synthesis"), (3, "qsvt"), (6, "qsvt")):
        size, what = 2**qubits, f"{qubits} qubits, {method}"
        plan = plp.polar(unitary(RNG, size) * np.linspace(0.3, 1, size), method=method)
        matrix, rows, angles = plan.matrix(), states(RNG, 1000, size), RNG.normal(size=(1000, qubits))
        rival, embedded = one_matrix(matrix), one_matrix(matrix, embed=qml.AngleEmbedding)
        sampler = qml.set_shots(one_matrix(matrix, reading=qml.sample), 100)
        batch = qml.AngleEmbedding(angles, range(qubits))
        yield f"run of 1 vector, {what}", partial(plan.run, rows[0]), partial(rival, rows[0])
        yield f"run of 1,000 vectors, {what}", partial(plan.run, rows), partial(rival, rows)
        yield f"predict of 1,000 vectors, {what}", partial(plan.predict, rows), partial(rival, rows)
        yield f"run of 1,000 embedded rows, {what}", partial(plan.run, batch), partial(embedded, angles)
        yield f"run of 1,000 × 100 shots, {what}", partial(plan.run, rows, shots=100), partial(sampler, rows)
        named = partial(plan.run, rows, device="default.qubit")
        yield f"run of 1,000 vectors on default.qubit, {what}", named, partial(rival, rows)
        for rank in (1, 8) if qubits == 3 else ():
            mixed = densities(200, size, rank)
            plain = partial(lambda u, rho: u @ rho @ u.conj().T, matrix, mixed)
            yield f"run of 200 density matrices of rank {rank}, {what}", partial(plan.run, density_matrix=mixed), plain


def qnode_step(apply, wires, qubits, device, is_trained):
    @qml.qnode(qml.device(device, wires=wires))
    def circuit(x):
        qml.AngleEmbedding(x, range(qubits))
        apply()
        return qml.expval(qml.Z(0))

    x = torch.linspace(0.1, 1, qubits, dtype=torch.float64, requires_grad=is_trained)
    return (lambda: circuit(x).backward()) if is_trained else partial(circuit, x.detach().numpy())


def qnodes():
    for qubits, method in ((3, "synthesis"), (6, "synthesis"), (3, "qsvt")):
        plan = plp.polar(unitary(RNG, 2**qubits) * np.linspace(0.3, 1, 2**qubits), method=method)
        plain = partial(qml.QubitUnitary, plan.matrix(), range(qubits))
        for device, is_trained in itertools.product(("default.qubit", "lightning.qubit"), (False, True)):
            name = f"op(){' with a gradient' * is_trained} on {device}, {qubits} qubits, {method}"
            ours = qnode_step(plan.op, plan.wires, qubits, device, is_trained)
            yield name, ours, qnode_step(plain, range(qubits), qubits, device, is_trained)


def by_svd(x, inputs, outputs):
    left, _, right = torch.linalg.svd(outputs.T @ inputs)
    return x @ (left @ right).T


def layer_steps(layer, pairs, size, steps):
    """Fresh pairs at every step, and at every call."""
    for _ in range(steps):
        x, inputs, outputs = (torch.randn(pairs, size, dtype=torch.float64, requires_grad=True) for _ in range(3))
        layer(x, inputs, outputs)[:, 0].sum().backward()


def torch_calls():
    for (pairs, size), qdevice in itertools.product(((64, 16), (64, 64), (256, 64)), (None, "auto")):
        name = f"300 layer steps on {pairs} pairs of {size} numbers, qdevice={qdevice!r}"
        layer = plp.nn.ProcrustesLayer(qdevice=qdevice)
        yield name, *(partial(layer_steps, each, pairs, size, 300) for each in (layer, by_svd))
    for size in (16, 256):
        matrix = torch.randn(size, size, dtype=torch.float64, requires_grad=True)
        eye = torch.eye(size, dtype=torch.float64)
        ours, plain = plp.nn.polar, partial(by_svd, eye, eye)
        calls = (partial(lambda f, a: f(a)[0].sum().backward(), each, matrix) for each in (ours, plain))
        yield f"nn.polar with a gradient, size {size}", *calls


def plain_petz_score(damping, code):
    single = qml.AmplitudeDamping.compute_kraus_matrices(damping)
    noisy = code.T.reshape(1, 1, -1) + 0j
    for _ in range(7):
        noisy = np.einsum("kab,cpbr->ckpar", single, noisy.reshape(len(noisy), noisy.shape[1], 2, -1))
        noisy = noisy.reshape(2 * len(noisy), 2 * noisy.shape[2], -1)
    stack = noisy.conj().swapaxes(1, 2)
    left, _, right = np.linalg.svd(stack.reshape(-1, 128), full_matrices=False)
    return np.linalg.norm((left @ right).reshape(128, -1) @ stack.reshape(128, -1).conj().T) ** 2 / 4


def xor_data(count):
    samples = RNG.normal(size=(count, 3))
    return samples, samples[:, 0] * samples[:, 1] > 0


def answers():
    noise = [qml.AmplitudeDamping(0.05, wire) for wire in range(7)]
    for name, code in (("Steane's code", codes.STEANE), ("a random code", unitary(RNG, 128)[:2])):
        ours = partial(lambda words: plp.petz_recovery(noise, words).score, code)
        yield f"petz_recovery().score, 7 damped qubits, {name}", ours, partial(plain_petz_score, 0.05, code)
    for count in (300, 3000):
        data = xor_data(count)
        yield f"fit of {count:,} samples", partial(plp.sklearn.PGMClassifier().fit, *data), partial(SVC().fit, *data)
        fitted = [model.fit(*data) for model in (plp.sklearn.PGMClassifier(), SVC())]
        yield f"predict of {count:,} samples", *(partial(model.predict, data[0]) for model in fitted)
    for size in (8, 256):
        inputs, outputs = states(RNG, 2 * size, size), states(RNG, 2 * size, size)
        plain = partial(lambda x, y: scipy.linalg.polar(y.T @ x.conj()), inputs, outputs)
        yield (
            f"procrustes().matrix(), size {size}",
            partial(lambda x, y: plp.procrustes(x, y).matrix(), inputs, outputs),
            plain,
        )
        plain = partial(lambda x: np.abs(np.vecdot(scipy.linalg.polar(x)[0], x)) ** 2, inputs)
        yield f"pgm().guess_probability, size {size}", partial(lambda x: plp.pgm(x).guess_probability, inputs), plain


def trained_step(apply, wires, weights, device="default.qubit", transform=lambda qnode: qnode):
    qnode = transform(qml.QNode(lambda w: (apply(w), qml.expval(qml.Z(0)))[1], qml.device(device, wires=wires)))
    return lambda: qnode(torch.tensor(weights, requires_grad=True)).sum().backward()


def trainable_calls():
    for name, ansatz in (("UCCSD on 8", family.uccsd(4, 8)), ("QAOA on 10", family.qaoa(10))):
        stock, weights = family.qnode_of(ansatz, "lightning.qubit"), RNG.normal(size=ansatz.weights)
        qnodes = plp.synthesize(stock, scope="all"), family.plain(stock)
        yield f"a transformed QNode, {name}", *(partial(qnode, torch.tensor(weights)) for qnode in qnodes)
    for qubits, cnots in ((2, 2), (5, 10)):
        rows, what = states(RNG, 4, 2**qubits), f"{cnots} CNOTs on {qubits} qubits"
        short = plp.pgm(rows).shorten(max_cnots=cnots)
        (ansatz, weights), wires = short.ansatz(), short.wires
        layers = (
            partial(qml.StronglyEntanglingLayers, wires=wires),
            RNG.normal(size=(cnots // qubits + 1, len(wires), 3)),
        )
        yield (
            f"a step of ansatz(), {what}",
            trained_step(ansatz, wires, weights),
            trained_step(layers[0], wires, layers[1]),
        )
        ours = partial(lambda plan, w: plan.with_weights(w).score, short, weights + 0.1)
        yield f"with_weights().score, {what}", ours, partial(qml.matrix(ansatz, wire_order=wires), weights)
        batch = states(RNG, 20, 2**qubits)
        yield f"to_qiskit of 20 vectors, {what}", partial(short.to_qiskit, batch), partial(by_qiskit, short, batch)


def by_qiskit(plan, rows):
    body, circuits = plan.to_qiskit(), []
    for row in rows:
        circuits.append(body.compose(StatePreparation(row), range(len(plan.input_wires))[::-1], front=True))
    return transpile(circuits, basis_gates=["u", "cx"], optimization_level=1)


def behind(load, rows, wires, weights):
    load(rows)
    qml.StronglyEntanglingLayers(weights, wires)


def loader_calls():
    for zoom, cnots in ((1, 10), (4, 35)):
        rows = digits(zoom)[:64]
        loader, what = plp.prepare_batch(rows, max_cnots=cnots), f"64 images of {rows.shape[1]:,} pixels"
        wires, weights = loader.wires, RNG.normal(size=(2, len(loader.wires), 3))
        loads = (loader, loader.angles), (partial(qml.AmplitudeEmbedding, wires=wires), rows)
        steps = (trained_step(partial(behind, *load, wires), wires, weights) for load in loads)
        yield f"a step behind a loader, {what}", *steps
        rival = qml.QNode(partial(lambda f, x: (f(x), qml.state())[1], loader), qml.device("default.qubit"))
        yield f"loader.states, {what}", partial(loader.states, loader.angles), partial(rival, loader.angles)


def by_qnode(experiment, process):
    """One broadcast circuit, in which each setting is a row of angles."""
    tilts, turns = np.pi / 2 * np.array([[1, 1, 1, 1, 0, 2], [0, 2, 1, 3, 0, 0]])

    def circuit():
        for wire, numbers in enumerate(experiment.inputs.T):
            qml.Rot(0 * tilts[numbers], tilts[numbers], turns[numbers], wire)
        for gate in process:
            qml.apply(gate)
        for wire, numbers in enumerate(2 * experiment.bases.T):
            qml.Rot(-turns[numbers], -tilts[numbers], 0 * tilts[numbers], wire)
        return qml.sample()

    return qml.set_shots(qml.QNode(circuit, qml.device("default.qubit", wires=experiment.wires)), 250)()


def experiment_calls():
    for qubits in (3, 10):
        experiment, process = plp.Experiment(qubits), [qml.IsingZZ(0.5, [k, k + 1]) for k in range(qubits - 1)]
        yield (
            f"Experiment.run, {qubits} qubits",
            partial(experiment.run, process),
            partial(by_qnode, experiment, process),
        )
        data = experiment.inputs, experiment.bases, experiment.run(process).bits
        yield f"Readings, {qubits} qubits", partial(plp.Readings, *data), partial(np.isin, data[2], [0, 1])


def growth():
    plan = plp.polar(unitary(RNG, 64), method="synthesis")
    plan.resources()
    start = time.perf_counter()
    plan.run(states(RNG, 1000, 64))
    print(f"\nThe first run of 1,000 vectors on 6 qubits takes {time.perf_counter() - start:.2f} s.")
    jobs = {
        "run of vectors": lambda count: partial(plan.run, states(RNG, count, 64)),
        "run with shots": lambda count: partial(plan.run, states(RNG, count, 64), shots=100),
        "run of embedded rows": lambda count: partial(plan.run, qml.AngleEmbedding(RNG.random((count, 6)), range(6))),
        "fit of the estimator": lambda count: partial(plp.sklearn.PGMClassifier().fit, *xor_data(count)),
    }
    rows = []
    for name, job in jobs.items():
        small, large = job(10_000), job(100_000)
        rows.append([name, timed(large)[0] / timed(small)[0], peak_bytes(large) / peak_bytes(small)])
    table("From 10,000 rows to 100,000", ["call", "time ratio", "memory ratio"], rows)


def main():
    rows = []
    for name, *calls in itertools.chain(
        runs(), qnodes(), torch_calls(), answers(), trainable_calls(), loader_calls(), experiment_calls()
    ):
        # The layer's first steps find the angles that the others share, and are counted.
        ours, rival = (timed(call, repeats=1 if "layer steps" in name else 8)[0] for call in calls)
        rows.append([name, 1e3 * ours, 1e3 * rival, ours / rival])
    table("Loops, the worst ratio first", ["call", "ms", "rival's ms", "ratio"], sorted(rows, key=lambda row: -row[3]))
    growth()
