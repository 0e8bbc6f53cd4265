"""What comes out of a circuit."""

from dataclasses import dataclass

import numpy as np

from pl_polar.display import Described
from pl_polar.storage import Stored
from pl_polar.validation.limits import COMPLEX_BYTES, NoSuchMemberError, require_memory

NO_SUCCESS = 1e-22  # the square of an amplitude that is only rounding noise


@dataclass(frozen=True, eq=False, repr=False)
class Result(Stored, Described):
    """The outcome of ``run``, ``predict`` or ``exact``. For a batch, every array has a leading axis.

    What a run cannot know, such as amplitudes under shots, raises a ``ValueError`` that says so.

    >>> result = plp.polar([[0, 2], [3, 0]]).run([3, 4])
    >>> result.amplitudes.real.round(4), result.probabilities.round(4)
    (array([4., 3.]), array([0.64, 0.36, 0.  ]))
    """

    device: str
    """The name of the device that ran the circuit; ``"predict"`` or ``"exact"`` if none did."""
    queries: int
    """Uses of the block-encoding or its adjoint, for each input."""
    _probabilities: np.ndarray
    _batched: bool
    # Shape (batch, k, outputs): the flagged output of a unit input is the mixture Σₖ |branch⟩⟨branch|.
    _branches: np.ndarray | None = None
    # The inputs' norms, if the output is one pure branch whose global phase is known.
    _norms: np.ndarray | None = None
    _counts: np.ndarray | None = None
    # Which readings are conclusive, if some are not.
    _conclusive: np.ndarray | None = None
    _is_channel: bool = False

    def _shaped(self, batch: np.ndarray) -> np.ndarray:
        return batch.copy() if self._batched else batch[0].copy()

    def _known_branches(self, member: str) -> np.ndarray:
        if self._branches is None:
            raise NoSuchMemberError(
                f"{member} cannot be known from shots, or from a measurement that decodes many wires. Use counts or "
                "probabilities, or run with shots=None."
            )
        return self._branches

    def _pure(self, member: str) -> tuple[np.ndarray, np.ndarray]:
        branches = self._known_branches(member)
        if self._is_channel:
            raise NoSuchMemberError(f"{member} gives a vector, but a channel's output is mixed. Use density_matrix.")
        if self._norms is None:
            raise NoSuchMemberError(
                f"{member} cannot be known from a mixed input, under noise, or where the device ({self.device}) "
                "simulates a mixed state or loses the global phase. Use density_matrix. If only the device is the "
                "cause, plan.apply gives the vector."
            )
        return branches[:, 0], self._norms

    def _on_success(self, amplitudes: np.ndarray) -> np.ndarray:
        return amplitudes if self._conclusive is None else amplitudes * self._conclusive

    def _given_success(self, member: str) -> np.ndarray:
        """The weight of the conclusive output. The probabilities may differ from it by readout errors."""
        success = np.linalg.norm(self._on_success(self._known_branches(member)), axis=(1, 2)) ** 2
        if (failed := np.flatnonzero(success < NO_SUCCESS)).size:
            which = f"input {failed[0]}" if self._batched else "the input"
            raise NoSuchMemberError(
                f"{member} is undefined: {which} is in A's null space, and its success probability is "
                f"{success[failed[0]]:.3g}. Use amplitudes or probabilities."
            )
        return success

    @property
    def amplitudes(self) -> np.ndarray:
        """The flagged output, unpadded and times ‖x‖, so that it is about ``matrix() @ x``."""
        flagged, norms = self._pure("amplitudes")
        return self._shaped(flagged * norms[:, None])

    @property
    def state(self) -> np.ndarray:
        """The normalised output given success, with its global phase."""
        return self._shaped(self._on_success(self._pure("state")[0]) / np.sqrt(self._given_success("state"))[:, None])

    @property
    def density_matrix(self) -> np.ndarray:
        """The normalised output as a density matrix, given that the circuit succeeded, before that output is read."""
        branches = self._on_success(self._known_branches("density_matrix"))
        success = self._given_success("density_matrix")
        remedy = "Use probabilities." if self._norms is None else "Use state."
        require_memory(3 * COMPLEX_BYTES * len(branches) * branches.shape[2] ** 2, "density_matrix", remedy)
        return self._shaped(branches.swapaxes(1, 2) @ branches.conj() / success[:, None, None])

    @property
    def success_probability(self) -> np.ndarray:
        """The probability of a conclusive outcome."""
        return self._shaped(np.minimum(self._probabilities[:, :-1].sum(axis=1), 1))

    @property
    def probabilities(self) -> np.ndarray:
        """The probability of each outcome, and last that of the inconclusive outcome. With shots, the frequencies."""
        return self._shaped(self._probabilities)

    @property
    def counts(self) -> np.ndarray:
        """How often each outcome came up, in the order of ``probabilities``."""
        if self._counts is None:
            raise NoSuchMemberError(
                "counts cannot be known without shots. Run with shots=1000, say, or use probabilities."
            )
        return self._shaped(self._counts)

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"device": self.device, "queries": self.queries}
        if self._batched:
            facts["inputs"] = len(self._probabilities)
        if self._counts is not None:
            facts["shots"] = int(self._counts[0].sum())
        return facts | {"mean_success" if self._batched else "success": float(np.mean(self.success_probability))}
