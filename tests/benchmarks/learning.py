"""``plp.learn`` on shots with 1.5% readout error, beside linear inversion and a brick wall that torch trains."""

import itertools
import time
from functools import reduce

import networkx as nx
import numpy as np
import scipy.linalg
import scipy.sparse.linalg
import torch
from scipy.stats import unitary_group

import pl_polar as plp
from tests import graph_processes as on
from tests import shot_sources as sources
from tests.benchmarks.tools import peak_bytes, table, timed


def _layers(graph, rng, depth=3):
    return sources.matrices(on.random_layers(itertools.islice(itertools.cycle(on.colours(graph, rng)), depth), rng))


def _with_errors(process, rng):
    turns = rng.normal(size=(len(process), 4, 8)).view(complex)
    return [
        (scipy.linalg.expm(0.015j * (turn + turn.conj().T)) @ gate, pair)
        for turn, (gate, pair) in zip(turns, process, strict=True)
    ]


def cases(seed):
    rng, hexagons = np.random.default_rng(seed), on.honeycomb(16)
    meant = _layers(hexagons, rng)
    return {
        "Ising chain of 50": (sources.ising_chain(50), 50, {}),
        "3 random layers on a line of 50": (_layers(nx.path_graph(50), rng), 50, {}),
        "ring of 14, no coupling": (_layers(on.ring(14), rng), 14, {}),
        "honeycomb of 16": (meant, 16, {"coupling": hexagons}),
        "honeycomb with errors, start=": (_with_errors(meant, rng), 16, {"start": sources.as_gates(meant)}),
        "random unitary of 3": ([(unitary_group.rvs(8, random_state=rng), [0, 1, 2])], 3, {}),
    }


def fidelities(seed=1, chosen=slice(None)):
    rows = []
    for name, (process, qubits, options) in list(cases(seed).items())[chosen]:
        seconds, learned = timed(plp.learn, sources.readings(process, qubits, seed=seed), repeats=1, **options)
        figures = learned.resources().cnots, f"{sources.fidelity_of(learned, process):.4f}", learned.misfit
        rows.append([name, *figures, learned.contrast.mean(), seconds])
    table(
        "Learning from 400 settings of 250 shots",
        ["process", "CNOTs", "fidelity", "misfit", "contrast", "seconds"],
        rows,
    )


def _vectors_and_frequencies(readings):
    """Each setting's input, its bases as one unitary, and how often each string came."""
    qubits, turns = len(readings.wires), sources._STATES.conj().reshape(3, 2, 2)
    inputs = np.array([reduce(np.kron, row) for row in sources._STATES[readings.inputs]])
    numbers = readings.bits @ 2 ** np.arange(qubits)[::-1]
    frequencies = np.array([np.bincount(row, minlength=2**qubits) / len(row) for row in numbers])
    return inputs, np.array([reduce(np.kron, row) for row in turns[readings.bases]]), frequencies


def by_inversion(readings):
    """The unitary that is nearest to the leading Kraus operator of the least-squares channel."""
    inputs, bases, frequencies = _vectors_and_frequencies(readings)
    size = inputs.shape[1]
    rows = (bases[:, :, :, None] * inputs[:, None, None, :]).reshape(-1, size**2)
    system = scipy.sparse.linalg.LinearOperator(
        (len(rows), size**4),
        lambda choi: np.sum(rows @ choi.reshape(size**2, -1) * rows.conj(), axis=1),
        lambda odds: (rows.conj().T * odds @ rows).ravel(),
        dtype=complex,
    )
    choi = scipy.sparse.linalg.lsqr(system, frequencies.ravel() + 0j, iter_lim=300)[0].reshape(size**2, -1)
    return scipy.linalg.polar(np.linalg.eigh(choi)[1][:, -1].reshape(size, size))[0]


def by_torch(readings, pairs, seconds):
    """General blocks on the pairs, trained by Adam on the likelihood of whole strings, with a fitted floor of noise."""
    inputs, bases, frequencies = map(torch.tensor, _vectors_and_frequencies(readings))
    torch.manual_seed(0)
    weights, floor = (
        (0.05 * torch.randn(len(pairs), 4, 4, dtype=torch.complex128)).requires_grad_(),
        torch.tensor(-3.0, requires_grad=True),
    )
    optimiser, start = torch.optim.Adam([weights, floor], 0.05), time.perf_counter()
    while (share := (time.perf_counter() - start) / seconds) < 1:
        state, optimiser.param_groups[0]["lr"] = inputs, 0.05 * (1 - share) ** 2
        for gate, (left, _) in zip(gates := torch.matrix_exp(weights - weights.mH), pairs, strict=True):
            state = gate @ state.reshape(len(inputs) << left, 4, -1)
        odds = (bases @ state.reshape(len(inputs), -1, 1))[..., 0].abs() ** 2
        optimiser.zero_grad()
        (-(frequencies * torch.lerp(odds, odds.mean(), floor.sigmoid().double()).log()).sum()).backward()
        optimiser.step()
    return list(zip(gates.detach().numpy(), map(list, pairs), strict=True))


def rivals(seed=1):
    rng, rows = np.random.default_rng(seed), []
    for qubits in (2, 3):
        process = [(unitary_group.rvs(2**qubits, random_state=rng), list(range(qubits)))]
        readings = sources.readings(process, qubits, seed=seed)
        rival = sources.fidelity(process, [(by_inversion(readings), list(range(qubits)))], qubits)
        rows.append([qubits, "linear inversion", 1 - rival, 1 - sources.fidelity_of(plp.learn(readings), process)])
    process = _layers(nx.path_graph(6), rng)
    seconds, learned = timed(plp.learn, readings := sources.readings(process, 6, seed=seed), repeats=1)
    pairs, ours = [sorted(pair) for _, pair in process], 1 - sources.fidelity_of(learned, process)
    by_torch(readings, pairs, 5)  # torch's first steps load its libraries
    for allowed in (seconds, 30 * seconds):
        rival = sources.fidelity(process, by_torch(readings, pairs, allowed), 6)
        rows.append([6, f"torch on the true layout, {allowed:.1f} s", 1 - rival, ours])
    table("Infidelities on the same shots", ["qubits", "rival", "rival's", "ours"], rows)


def growth(seed=1, sizes=((50, 250), (50, 2500), (500, 250))):
    rows = []
    for qubits, shots in sizes:
        layers = [[(left, left + 1) for left in range(first, qubits - 1, 2)] for first in (0, 1, 0)]
        process = sources.matrices(on.random_layers(layers, np.random.default_rng(seed)))
        readings = sources.readings(process, qubits, shots=shots, seed=seed)
        seconds, learned = timed(plp.learn, readings, repeats=1)
        rows.append(
            [qubits, shots, 1 - sources.fidelity_of(learned, process), seconds, peak_bytes(plp.learn, readings) / 1e6]
        )
    table("Growth", ["qubits", "shots", "infidelity", "seconds", "megabytes"], rows)


def main():
    fidelities()
    rivals()
    growth()
