"""From what a run gave for each item to the result for each input."""

import numpy as np

from pl_polar.methods.problem import Readout
from pl_polar.plans.inputs import Inputs
from pl_polar.plans.result import Result
from pl_polar.validation.limits import COMPLEX_BYTES, require_memory
from pl_polar.validation.options import Seed

# A draw differs between a probability of 0 and one of 1e-32, so simulators must agree to the last digit.
SEEDED_DECIMALS = 11
_PIECE = 2**15  # amplitudes at a time, so that no temporary is as large as the result


def from_branches(
    readout: Readout, inputs: Inputs, branches: np.ndarray, device: str, queries: int, pure: bool = True
) -> Result:
    """The result, from the flagged output of each item. ``branches`` has shape (items, k, size)."""
    if inputs.norms is None:
        present = inputs.weights > 0
        mixed = branches = branches * np.sqrt(inputs.weights[present])[:, None, None]
        if not present.all():
            mixed = np.zeros((*present.shape, *branches.shape[1:]), dtype=complex)
            mixed[present] = branches
        branches = mixed.reshape(len(present), -1, readout.size)
    probabilities, step = np.empty((len(branches), readout.num_outcomes + 1)), 1 + _PIECE // branches[0].size
    for first in range(0, len(branches), step):
        piece = branches[first : first + step]
        probabilities[first : first + step] = readout.tally(np.einsum("ikj->ij", piece.real**2 + piece.imag**2), 1)
    norms, branches = inputs.norms if pure else None, branches.astype(complex, copy=False)
    if readout.kept_qubits:  # each reading of the discarded wires is a branch of its own
        branches = branches.reshape(len(branches), -1, 2**readout.kept_qubits)[..., : readout.num_outcomes]
        return Result(device, queries, probabilities, inputs.batched, branches, _is_channel=True)
    return Result(device, queries, probabilities, inputs.batched, branches, norms, _conclusive=readout.conclusive)


def from_counts(inputs: Inputs, counts: np.ndarray, device: str, queries: int) -> Result:
    """The result, from each input's count of each outcome."""
    return Result(device, queries, counts / counts.sum(axis=1, keepdims=True), inputs.batched, _counts=counts)


def sampled(inputs: Inputs, result: Result, shots: int | None, seed: Seed) -> Result:
    """Shots, if any are asked for, drawn from a simulated run's own distribution."""
    if shots is None:
        return result
    odds = np.atleast_2d(result.probabilities).round(SEEDED_DECIMALS)
    counts = np.random.default_rng(seed).multinomial(shots, odds / odds.sum(axis=1, keepdims=True))
    return from_counts(inputs, counts, result.device, result.queries)


def require_result_memory(readout: Readout, count: int, member: str) -> None:
    """A result holds every amplitude and probability of every input, and is made with a few temporaries."""
    needed = 3.5 * COMPLEX_BYTES * count * readout.size
    require_memory(needed, f"{member} of {count:,} inputs with {readout.size:,} outcomes", "Pass the batch in pieces.")
