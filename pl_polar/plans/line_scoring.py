"""The score of a wide plan, from matrix product states. See docs/mathematics/line.md."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pl_polar.compiler.shortening.line.view import LineView
from pl_polar.linalg.arrays import padded
from pl_polar.matrices.states import States
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.choice import fits_as_vectors
from pl_polar.mps.truncation import Tensors, Truncated, basis_state, mirrored, vector_of
from pl_polar.plans.matrix_plan import MatrixPlan
from pl_polar.validation.limits import MAX_LINE_QUBITS, MAX_LINE_STATES, TooLargeError

TRUNCATION_ERROR = 5e-7  # for each side, so that the score is right to 1e-6
_INDEPENDENT = 1e-10  # a smaller singular value of the inputs is rounding


def truncated(states: States, name: str, reader: str, error: float = TRUNCATION_ERROR) -> list[Truncated]:
    """The states as matrix product states, or an error that names the cut where they are too entangled."""
    try:
        return states.truncated(error)
    except TooEntangledError as refusal:
        raise TooLargeError(
            f"{reader} needs {name} with little entanglement, but {refusal}. Order the wires so that entangled qubits "
            "are near each other, or use shallower circuits."
        ) from None


@dataclass(frozen=True, eq=False)
class _Side:
    """A side that is not given is the basis states. A narrow side gets qubits at 0 in front."""

    states: States | None
    name: str
    count: int
    width: int
    """That of the basis states."""
    qubits: int
    is_mirrored: bool
    error: float

    @cached_property
    def _truncated(self) -> list[Truncated] | TooLargeError:
        if self.states is None:
            return [Truncated(basis_state(list(map(int, f"{k:0{self.width}b}"))), 0) for k in range(self.count)]
        try:
            return truncated(self.states, self.name, "shorten", self.error)
        except TooLargeError as refusal:
            return refusal

    @cached_property
    def tensors(self) -> list[Tensors]:
        if isinstance(found := self._truncated, TooLargeError):
            raise found
        zeros = basis_state([0] * (self.qubits - len(found[0].tensors)))
        return [[*zeros, *(mirrored(tensors) if self.is_mirrored else tensors)] for tensors, _ in found]

    @property
    def has_vectors(self) -> bool:
        return fits_as_vectors(self.qubits, self.count)

    @property
    def _is_simulated(self) -> bool:
        """Whether the states' vectors are known or quick to find, and tensors could be neither."""
        return self.states is not None and not self.is_mirrored and not self.states.is_quick_as_chains

    @property
    def prefers_vectors(self) -> bool:
        return self.has_vectors and (self._is_simulated or isinstance(self._truncated, TooLargeError))

    @cached_property
    def vectors(self) -> np.ndarray:
        if self.states is None or not self.prefers_vectors:
            return np.array(list(map(vector_of, self.tensors)))
        return padded(self.states.vectors_within_memory("shorten"), 2**self.qubits)

    @property
    def lost(self) -> float:
        """The norm of what truncating has dropped, if the tensors were needed."""
        found = vars(self).get("_truncated")
        return math.sqrt(sum(state.lost for state in found)) if isinstance(found, list) else 0


class LineScoring:
    """A plan's pairs of states on one line of qubits, and its score as a function of their overlaps."""

    def __init__(self, plan: MatrixPlan, qubits: int, power: int, is_lossless: bool) -> None:
        plan._problem.require_simulation_allowed(plan._options, "shorten")
        assert plan._problem.matrix.sides is not None
        self.plan, (self._kets, self.weights, self._bras) = plan, plan._problem.matrix.sides
        self.qubits, self._power, count = qubits, power, len(self.weights)
        if self.qubits > MAX_LINE_QUBITS or count > MAX_LINE_STATES:
            raise TooLargeError(
                f"shorten would work on {count:,} states of {self.qubits:,} qubits; the limits at this width are "
                f"{MAX_LINE_STATES} states and {MAX_LINE_QUBITS:,} qubits. Use fewer."
            )
        self._is_mirrored, self._has_free_phases = len(plan.input_wires) < self.qubits, plan._phases is not None
        self._error = min(TRUNCATION_ERROR, plan.eps / 100) if is_lossless else TRUNCATION_ERROR
        side = partial(_Side, count=count, width=len(plan.input_wires), qubits=qubits, error=self._error)
        self._sides = (
            side(self._bras, "inputs", is_mirrored=self._is_mirrored),
            side(self._kets, "states", is_mirrored=False),
        )
        self._kept = plan._problem.matrix.spectrum("shorten").leading(plan.rank)
        self._is_cut = plan.rank < len(plan._problem.matrix.significant_values)
        self._pairs = [(k, k) for k in range(count)]
        self._pairs += list(itertools.permutations(range(count), 2)) if self._is_cut else []

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and the outputs, in the coordinates of the singular vectors."""
        alone = len(self.weights) == 1 and self._bras is None
        inputs, outputs = (
            np.eye(len(self.weights)) if side is None or alone else side.overlap_rows("shorten")
            for side in (self._bras, self._kets)
        )
        return inputs, outputs

    @cached_property
    def _kept_parts(self) -> list[np.ndarray]:
        """For each side, the combinations of its states that a cut leaves of each state."""
        sides = zip(self._rows, (self._kept.right, self._kept.left), strict=True)
        return [rows @ vectors.conj() @ vectors.T @ np.linalg.pinv(rows, _INDEPENDENT) for rows, vectors in sides]

    @cached_property
    def _exact_overlaps(self) -> np.ndarray:
        inputs, outputs = self._rows
        return np.vecdot(outputs @ self._kept.left.conj(), inputs @ self._kept.right.conj())

    def _kept_overlaps(self, overlaps: np.ndarray) -> np.ndarray:
        if not self._is_cut:
            return overlaps
        table = np.zeros((len(self.weights),) * 2, dtype=complex)
        table[tuple(np.transpose(self._pairs))] = overlaps
        inputs, outputs = self._kept_parts
        return np.einsum("kj,jm,km->k", outputs.conj(), table, inputs)

    def score(self, overlaps: np.ndarray) -> float:
        size = np.abs if self._has_free_phases or self._power == 2 else np.real
        mean = self.weights @ size(self._kept_overlaps(overlaps)) / (self.weights @ size(self._exact_overlaps))
        return float(mean**self._power)

    def error(self, overlaps: np.ndarray) -> float:
        """The circuit and the exact isometry each miss the outputs by a known distance, so we add the two."""
        if self._is_cut or not self.plan._program.action.is_polar:
            return math.inf
        (own, least), lost = self._exact_miss, sum(side.lost for side in self._sides)
        distance = math.sqrt(2 * np.abs(1 - overlaps.real).sum() + np.finfo(float).eps * len(overlaps))
        return float((distance + own + lost) / least)

    @cached_property
    def _exact_miss(self) -> tuple[float, float]:
        """How far the exact isometry is from the outputs, and the least singular value of the inputs."""
        inputs, outputs = self._rows
        own = np.linalg.norm(inputs @ self._kept.right.conj() @ self._kept.left.T - outputs)
        values = np.linalg.svd(inputs.T, compute_uv=False)
        return float(own), float(values[values > _INDEPENDENT].min())

    def view(self) -> LineView:
        has_vectors = self._sides[0].has_vectors
        for side in () if has_vectors else self._sides:
            assert side.tensors  # states that are too entangled are refused at once
        return LineView(
            given=self._sides[0],
            wanted=self._sides[1],
            has_vectors=has_vectors,
            weights=self.weights,
            has_free_phases=self._has_free_phases,
            score=self.score,
            scored_pairs=self._pairs,
            error=self.error,
            kept_overlaps=self._kept_overlaps,
            qubits=self.qubits,
            is_mirrored=self._is_mirrored,
            eps=self.plan.eps,
        )
