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
from pl_polar.devices.choice import GPU, gpu_failure, name_of
from pl_polar.display import Table


class Outcome(NamedTuple):
    """The error is in the units of the plan's ``eps``."""

    plan: plp.Plan
    error: float | np.floating


def water(device: str) -> Outcome:
    """S^(-1/2) of water's seven STO-3G orbitals, against SciPy's, relative to its norm."""
    bohr = np.array([[0, 0, 0.2217], [0, 1.4309, -0.8867], [0, -1.4309, -0.8867]])
    overlap = qml.qchem.overlap_matrix(qml.qchem.Molecule(["O", "H", "H"], bohr).basis_set)()
    plan, expected = plp.lowdin(overlap=overlap), scipy.linalg.fractional_matrix_power(overlap, -0.5)
    return Outcome(plan, np.linalg.norm(plan.coefficients(device=device) - expected, 2) / np.linalg.norm(expected, 2))


def phase_shift_keying(count: int, photons: float, device: str) -> Outcome:
    """How often the PGM guesses each coherent state, against (Σ √λ)² / M² over the Gram matrix's eigenvalues."""
    numbers = np.arange(32)
    odds = scipy.stats.poisson.pmf(numbers, photons)
    states = np.sqrt(odds) * np.exp(2j * np.pi * np.outer(np.arange(count), numbers) / count)
    closed_form = np.sqrt(count * np.bincount(numbers % count, odds)).sum() ** 2 / count**2
    plan = plp.pgm(states)
    return Outcome(plan, np.abs(np.diag(plan.run(states, device=device).probabilities) - closed_form).max())


def noisy_pairs(device: str) -> Outcome:
    """The rotation behind 16 noisy pairs of three-qubit states, against SciPy's, in operator norm."""
    rng = np.random.default_rng(0)
    inputs = scipy.stats.uniform_direction.rvs(8, size=16, random_state=rng)
    outputs = inputs @ scipy.stats.ortho_group.rvs(8, random_state=rng) + 0.05 * rng.normal(size=inputs.shape)
    plan, expected = plp.procrustes(inputs, outputs), scipy.linalg.orthogonal_procrustes(inputs, outputs)[0]
    return Outcome(plan, np.linalg.norm(plan.apply(np.eye(8), device=device) - expected, 2))


def main(arguments: Sequence[str] | None = None) -> int:
    """Print the table. The status is 1 if an error exceeds its promise, and 2 if the device cannot run."""
    parser = argparse.ArgumentParser(prog="python -m pl_polar", description="Run four problems and check their errors.")
    parser.add_argument("--device", metavar="NAME", help="for the first three rows (default: the quickest Lightning)")
    device = parser.parse_args(arguments).device or ("lightning.qubit" if gpu_failure() else GPU)
    jobs: list[tuple[str, Callable[[str], Outcome], str]] = [
        ("Löwdin, water STO-3G", water, device),
        ("PGM, 8-PSK", partial(phase_shift_keying, 8, 2.0), device),
        ("Procrustes, noisy pairs", noisy_pairs, device),
        ("PGM, 16-PSK", partial(phase_shift_keying, 16, 2.0), "polar.qubit"),
    ]
    rows, missed = [], []
    for title, job, where in jobs:
        start = time.perf_counter()
        try:
            plan, error = job(where)
        except (ValueError, ImportError, qml.exceptions.DeviceError) as refusal:
            print(f"error: {refusal}", file=sys.stderr)
            return 2
        seconds = f"{time.perf_counter() - start:.2f}"
        rows.append(
            (
                title,
                len(plan.wires),
                plan.degree,
                f"{error:.1e}",
                f"{plan.eps:.0e}",
                name_of(where, plan.op()),
                seconds,
            )
        )
        missed += [] if error <= plan.eps else [title]
    table = str(Table(("problem", "qubits", "degree", "error", "promise", "device", "seconds"), rows))
    print(table if (sys.stdout.encoding or "").lower().startswith("utf") else table.replace("ö", "o"))
    if missed:
        print(f"error: the promise was missed in: {'; '.join(missed)}", file=sys.stderr)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
