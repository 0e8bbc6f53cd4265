"""A task as pairs of wide states. Each side finds its tensors or its vectors only when they are asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pl_polar.circuits.gate_table import Table, cnot_pairs, on_qubits
from pl_polar.circuits.long_vectors import rows_after
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.view import View
from pl_polar.linalg.threads import in_threads, one_thread
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.truncation import Tensors, basis_state, mirrored, overlaps_after, spread
from pl_polar.validation.limits import MAX_PLANNING_QUBITS, TooLargeError


class PairSide(Protocol):
    """The inputs or the outputs, with one qubit for each qubit of the view."""

    @property
    def tensors(self) -> Sequence[Tensors]:
        """It raises ``TooLargeError`` if the states are too entangled."""

    @property
    def vectors(self) -> np.ndarray:
        """As rows."""

    @property
    def prefers_vectors(self) -> bool:
        """Whether the vectors are at hand, or are affordable while the tensors are not."""


@dataclass(frozen=True, eq=False)
class PairsView(View):
    """Take each input to its output."""

    given: PairSide
    wanted: PairSide
    has_vectors: bool
    weights: np.ndarray
    has_free_phases: bool
    score: Callable[[np.ndarray], float]
    """The plan's score, from the overlaps ⟨outputⱼ|circuit|inputₖ⟩ for the ``scored_pairs``."""
    scored_pairs: Sequence[tuple[int, int]]
    """The places of an output and an input. Those with equal places come first."""
    error: Callable[[np.ndarray], float]
    """From the same overlaps, a bound on the circuit's distance from the plan's isometry, in the units of ``eps``."""
    kept_overlaps: Callable[[np.ndarray], np.ndarray]
    """From the same overlaps, one for each pair, without what the plan cuts off."""
    qubits: int
    is_mirrored: bool
    """Whether the view's qubits run from the last wire to the first, which brings a narrow input to the first wires."""
    eps: float

    @property
    def order(self) -> tuple[int, ...]:
        """The wire of each qubit of the view."""
        return tuple(range(self.qubits))[:: -1 if self.is_mirrored else 1]

    def _on_vectors(self, table: Table, outputs: Sequence[int]) -> np.ndarray:
        after = rows_after(on_qubits(table, self.order), self.given.vectors)
        axes = [1 + self.order[wire] for wire in outputs]
        after = after.reshape(-1, *[2] * self.qubits).transpose(0, *axes).reshape(after.shape)
        return np.array([np.vdot(self.wanted.vectors[j], after[k]) for j, k in self.scored_pairs])

    def _on_tensors(self, candidate: Candidate) -> np.ndarray:
        bras = [spread(tensors, candidate.outputs[-self.qubits :], candidate.qubits) for tensors in self.wanted.tensors]
        is_table, kets = len(self.scored_pairs) > len(bras), self.given.tensors

        def column(k: int) -> np.ndarray:
            ket = [
                *(mirrored(kets[k]) if self.is_mirrored else kets[k]),
                *basis_state([0] * (candidate.qubits - self.qubits)),
            ]
            return overlaps_after(candidate.table, ket, bras if is_table else bras[k : k + 1])

        try:
            with one_thread():
                columns = in_threads(column, range(len(kets)), True)
        except TooEntangledError as error:
            raise TooLargeError(
                f"Past {MAX_PLANNING_QUBITS} qubits a circuit is scored on matrix product states, but {error}. Order "
                "the wires so that coupled qubits are near each other, or pass a smaller max_cnots."
            ) from None
        return np.array([columns[k][j * is_table] for j, k in self.scored_pairs])

    def overlaps_after(self, candidate: Candidate) -> np.ndarray:
        """Those of the ``scored_pairs``, from running the gates."""
        if self.has_vectors and candidate.qubits == self.qubits:
            leaves_line = any(abs(a - b) > 1 for a, b in cnot_pairs(candidate.table))
            if leaves_line or self.wanted.prefers_vectors or self.given.prefers_vectors:
                return self._on_vectors(candidate.table, candidate.outputs)
        return self._on_tensors(candidate)

    def scored(self, candidate: Candidate, must_be_lossless: bool) -> Candidate:
        overlaps = self.overlaps_after(candidate)
        is_lossless = candidate.is_lossless or self.error(overlaps) <= self.eps
        return replace(candidate, score=self.score(overlaps), is_lossless=is_lossless)

    def best_phase(self, logarithms: np.ndarray) -> complex:
        """The factor that gives a circuit with these logarithms of overlaps its best score."""
        own = logarithms[: len(self.weights)]
        return np.exp(-1j * np.angle(self.weights @ np.exp(own - own.real.max())))
