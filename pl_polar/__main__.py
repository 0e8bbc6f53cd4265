"""``python -m pl_polar``: run real problems, and check each against an answer that no circuit gave."""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pennylane as qml
import scipy.linalg
import scipy.stats

import pl_polar as plp
from pl_polar.device_check import REFERENCE, check_device
from pl_polar.devices.choice import GPU, gpu_failure, name_of
from pl_polar.display import TextTable
from pl_polar.methods.selection import METHODS

CNOT_ERROR = 0.01


class Outcome(NamedTuple):
    """A plan, and what runs it and gives its error, in the units of its ``eps``."""

    plan: plp.Plan
    error: Callable[[], float | np.floating]


Job = Callable[[str, str], Outcome]


def water(device: str, method: str) -> Outcome:
    """S^(-1/2) of water's seven STO-3G orbitals, against SciPy's, relative to its norm."""
    bohr = np.array([[0, 0, 0.2217], [0, 1.4309, -0.8867], [0, -1.4309, -0.8867]])
    overlap = qml.qchem.overlap_matrix(qml.qchem.Molecule(["O", "H", "H"], bohr).basis_set)()
    plan, expected = plp.lowdin(overlap=overlap, method=method), scipy.linalg.fractional_matrix_power(overlap, -0.5)
    return Outcome(
        plan, lambda: np.linalg.norm(plan.coefficients(device=device) - expected, 2) / np.linalg.norm(expected, 2)
    )


def phase_shift_keying(count: int, photons: float, device: str, method: str) -> Outcome:
    """How often the PGM guesses each coherent state, against (Σ √λ)² / M² over the Gram matrix's eigenvalues."""
    numbers = np.arange(32)
    odds = scipy.stats.poisson.pmf(numbers, photons)
    states = np.sqrt(odds) * np.exp(2j * np.pi * np.outer(np.arange(count), numbers) / count)
    closed_form = np.sqrt(count * np.bincount(numbers % count, odds)).sum() ** 2 / count**2
    plan = plp.pgm(states, method=method)
    return Outcome(plan, lambda: np.abs(np.diag(plan.run(states, device=device).probabilities) - closed_form).max())


def noisy_pairs(device: str, method: str) -> Outcome:
    """The rotation behind 16 noisy pairs of three-qubit states, against SciPy's, in operator norm."""
    rng = np.random.default_rng(0)
    inputs = scipy.stats.uniform_direction.rvs(8, size=16, random_state=rng)
    outputs = inputs @ scipy.stats.ortho_group.rvs(8, random_state=rng) + 0.05 * rng.normal(size=inputs.shape)
    plan, expected = (
        plp.procrustes(inputs, outputs, method=method),
        scipy.linalg.orthogonal_procrustes(inputs, outputs)[0],
    )
    return Outcome(plan, lambda: np.linalg.norm(plan.apply(np.eye(8), device=device) - expected, 2))


def _print(table: TextTable) -> None:
    print(table if (sys.stdout.encoding or "").lower().startswith("utf") else str(table).replace("ö", "o"))


def _timed(job: Job, device: str, method: str) -> tuple[plp.Plan, float, str]:
    start = time.perf_counter()
    plan, error = job(device, method)
    return plan, float(error()), f"{time.perf_counter() - start:.2f}"


def run_problems(device: str) -> list[str]:
    """Print each problem under QSVT, and then under the shortest method. Return those that missed their promise."""
    jobs: list[tuple[str, Job, str]] = [
        ("Löwdin, water STO-3G", water, device),
        ("PGM, 8-PSK", partial(phase_shift_keying, 8, 2.0), device),
        ("Procrustes, noisy pairs", noisy_pairs, device),
        ("PGM, 16-PSK", partial(phase_shift_keying, 16, 2.0), "polar.qubit"),
    ]
    rows, short_rows, missed, names = [], [], [], [method.name for method in METHODS]
    for title, job, where in jobs:
        plan, error, seconds = _timed(job, where, "qsvt")
        ran_on = name_of(where, plan.op())
        rows.append((title, len(plan.wires), plan.degree, f"{error:.1e}", f"{plan.eps:.0e}", ran_on, seconds))
        short, short_error, seconds = _timed(job, device, "shortest")
        costs = short.alternatives() | {short.method: short.resources().cnots}
        cnots = [costs[name] if isinstance(costs[name], int) else None for name in names]
        short_rows.append((title, *cnots, short.method, f"{short_error:.1e}", seconds))
        missed += [] if error <= plan.eps and short_error <= plan.eps else [title]
    _print(TextTable(("problem", "qubits", "degree", "error", "promise", "device", "seconds"), rows))
    print()
    note = "The figures for synthesis and the sequential method are estimates, except where that method was chosen."
    _print(TextTable(("CNOTs", *names, "shortest", "its error", "seconds"), short_rows, [note]))
    for job_with_table in (run_shortened, run_wide, run_learning):
        print()
        missed += job_with_table()
    return missed


def _cnot_noise(gate: qml.operation.Operator, **_: object) -> None:
    """Each of the 15 two-qubit Pauli errors is equally likely, and the average gate error is ``CNOT_ERROR``."""
    paulis = [qml.matrix(word, wire_order=[0, 1]) for word in qml.pauli.pauli_group(2)]
    odds = [1 - 1.25 * CNOT_ERROR] + [1.25 * CNOT_ERROR / 15] * 15
    qml.QubitChannel([np.sqrt(each) * pauli for each, pauli in zip(odds, paulis, strict=True)], gate.wires)


def run_shortened() -> list[str]:
    """Print an exact measurement and a shortened one, both run under noise. Return the job if shortening lost."""
    states = np.random.default_rng(0).normal(size=(4, 32)).view(complex)
    exact = plp.pgm(states, normalize=True, method="synthesis", coupling="line")
    noise, rows, scores = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): _cnot_noise}), [], []
    for title, plan in (("exact", exact), ("shortened", exact.shorten(cnot_error=CNOT_ERROR))):
        runs = (plan.run(states, noise_model=model).probabilities for model in (None, noise))
        scores += [np.trace(each) / len(states) for each in runs]
        rows.append((title, plan.resources().cnots, *(f"{score:.3f}" for score in scores[-2:])))
    note = (
        f"How often each circuit names the right one of 4 random states, when a CNOT has an error of {CNOT_ERROR:.0%}."
    )
    _print(TextTable(("PGM on 4 qubits", "CNOTs", "without noise", "with noise"), rows, [note]))
    return [] if scores[-1] > scores[1] else ["the shortened measurement"]


def run_wide(qubits: int = 50) -> list[str]:
    """Print a wide measurement, run gate by gate, beside the closed form from the overlaps.

    Return it if they differ.
    """
    angles, start = np.random.default_rng(0).uniform(0, 0.6, (4, qubits)), time.perf_counter()
    embedding = partial(qml.AngleEmbedding, angles, range(qubits), "Y")
    plan = plp.pgm(embedding, method="sequential", coupling="line")
    found = np.diag(plan.run(embedding).probabilities)
    overlaps = np.cos((angles[:, None] - angles) / 2).prod(axis=2)
    error = np.abs(found - np.diag(scipy.linalg.sqrtm(overlaps)) ** 2).max()
    row = qubits, plan.resources().cnots, f"{found.mean():.3f}", f"{error:.1e}", f"{time.perf_counter() - start:.2f}"
    _print(
        TextTable(
            ("problem", "qubits", "CNOTs", "guessed right", "error", "seconds"), [("PGM, 4 product states", *row)]
        )
    )
    return [] if error <= 1e-9 else ["the wide measurement"]


def _ising_steps(qubits: int, steps: int) -> list[qml.operation.Operator]:
    """Second-order Trotter steps for ΣZZ + 0.75 ΣX + 0.6 ΣZ, for time 1/2."""
    field = scipy.linalg.expm(-0.25j / steps * np.array([[0.6, 0.75], [0.75, -0.6]]))
    fields = [qml.QubitUnitary(field, wire) for wire in range(qubits)]
    pairs = [(wire, wire + 1) for first in (0, 1) for wire in range(first, qubits - 1, 2)]
    return steps * [*fields, *(qml.IsingZZ(1 / steps, pair) for pair in pairs), *fields]


def run_learning(qubits: int = 50, steps: int = 2) -> list[str]:
    """Print a process that was learned from eight pairs, beside Trotter steps. Return it if Trotter steps win."""
    rng, start, budget = np.random.default_rng(0), time.perf_counter(), 2 * steps * (qubits - 1)
    angles = rng.uniform(0, 2 * np.pi, (10, qubits, 3))
    inputs = [[qml.Rot(*turns, wire) for wire, turns in enumerate(row)] for row in angles]
    process, trotter = _ising_steps(qubits, 8), _ising_steps(qubits, steps)
    outputs = [[*gates, *process] for gates in inputs]
    learned = plp.procrustes(inputs[:8], outputs[:8]).shorten(max_cnots=budget)
    ours, seconds = learned.fidelities(inputs[8:], outputs[8:]).mean(), time.perf_counter() - start
    unseen = zip(inputs[8:], outputs[8:], strict=True)
    theirs = np.mean([abs(plp.overlap_matrix([[*gates, *trotter], output])[0, 1]) ** 2 for gates, output in unseen])
    rows = [
        ("learned from 8 pairs", learned.resources().cnots, f"{ours:.5f}", f"{seconds:.0f}"),
        (f"{steps} Trotter steps", budget, f"{theirs:.5f}", None),
    ]
    note = "The fidelity is the mean on two inputs that the fit has not seen. The process itself is 8 Trotter steps."
    _print(TextTable((f"Ising chain of {qubits} qubits", "CNOTs", "fidelity", "seconds"), rows, [note]))
    return [] if ours > theirs else ["the learned process"]


def run_checks(device: str) -> list[str]:
    """Print how the device compares with the reference. Return the circuits on which it differs."""
    findings = list(check_device(device))
    rows = [(each.name, each.qubits, f"{each.difference:.1e}", f"{each.speed:.3g}") for each in findings]
    note = f"The speed ratio is {REFERENCE}'s time over {device}'s, so above 1 means that {device} is faster."
    _print(TextTable(("circuit", "qubits", "difference", "speed ratio"), rows, [note]))
    return [each.name for each in findings if not each.difference <= each.allowed]


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the tables. The status is 1 if an error exceeds its promise, and 2 if the device cannot run."""
    parser = argparse.ArgumentParser(
        prog="python -m pl_polar", description="Run seven problems and check their errors."
    )
    parser.add_argument("--device", metavar="NAME", help="where to run them (default: the quickest Lightning)")
    parser.add_argument("--check", action="store_true", help=f"instead, check the device against {REFERENCE}")
    options = parser.parse_args(arguments)
    device = options.device or (REFERENCE if gpu_failure() else GPU)
    try:
        missed = (run_checks if options.check else run_problems)(device)
    except (ValueError, ImportError, qml.exceptions.DeviceError) as refusal:
        print(f"error: {refusal}", file=sys.stderr)
        return 2
    if missed:
        print(f"error: the promise was missed in: {'; '.join(missed)}", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
