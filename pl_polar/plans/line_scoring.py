"""The score of a wide plan, from matrix product states. See docs/mathematics/line.md."""

import itertools
import math
from functools import cached_property

import numpy as np

from pl_polar.compiler.shortening.line.view import LineView
from pl_polar.matrices.states import States
from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.truncation import Truncated, basis_state, mirrored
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
        self._kept = plan._problem.matrix.spectrum("shorten").leading(plan.rank)
        self._is_cut = plan.rank < len(plan._problem.matrix.significant_values)
        self._pairs = [(k, k) for k in range(count)]
        self._pairs += list(itertools.permutations(range(count), 2)) if self._is_cut else []

    def _on_line(self, states: States | None, name: str, is_mirrored: bool) -> list[Truncated]:
        """A side that is not given is the basis states. A narrow side gets qubits at 0 in front."""
        if states is None:
            width = len(self.plan.input_wires)
            labels = (f"{number:0{width}b}" for number in range(len(self.weights)))
            found = [Truncated(basis_state(list(map(int, label))), 0) for label in labels]
        else:
            found = truncated(states, name, "shorten", self._error)
        zeros = basis_state([0] * (self.qubits - len(found[0].tensors)))
        return [Truncated([*zeros, *(mirrored(each) if is_mirrored else each)], lost) for each, lost in found]

    @cached_property
    def _states(self) -> tuple[list[Truncated], list[Truncated]]:
        return self._on_line(self._bras, "inputs", self._is_mirrored), self._on_line(self._kets, "states", False)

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
        inputs, outputs = self._rows
        own = np.linalg.norm(inputs @ self._kept.right.conj() @ self._kept.left.T - outputs)
        lost = sum(math.sqrt(sum(state.lost for state in side)) for side in self._states)
        rounding = np.finfo(float).eps * len(overlaps)
        values = np.linalg.svd(inputs, compute_uv=False)
        distance = math.sqrt(2 * np.abs(1 - overlaps.real).sum() + rounding)
        return float((distance + own + lost) / values[values > _INDEPENDENT].min())

    def view(self) -> LineView:
        inputs, outputs = ([state.tensors for state in side] for side in self._states)
        scoring = self._has_free_phases, self.score, self._pairs, self.error, self._kept_overlaps
        return LineView(inputs, outputs, self.weights, *scoring, self.qubits, self._is_mirrored, self.plan.eps)
