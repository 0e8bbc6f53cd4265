"""What every method may ask about a problem's matrix A."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.linalg.factors import Factors, kept_count
from pl_polar.matrices.states import States
from pl_polar.ops.encodings.block_encoding import Matrix
from pl_polar.storage import Stored
from pl_polar.validation.limits import TooLargeError


class Registers(NamedTuple):
    """The wires that take a plan's input, and the number of wires that hold its output."""

    input_wires: Wires
    output_qubits: int


class ProblemMatrix(Stored, ABC):
    """The matrix A, with the values that it had when the problem was planned.

    Some questions need A's singular vectors, and others only its singular values and the states' overlaps. The second
    kind can be answered for states that are far too wide to hold, so :meth:`factors` and :meth:`spectrum` are separate.
    """

    rounding: float
    """The relative rounding of the data that A was made from."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The dimensions of the output and of the input, before padding."""

    @property
    @abstractmethod
    def norm_bound(self) -> float:
        """A number that no singular value exceeds."""

    @property
    @abstractmethod
    def default_encoding(self) -> str | None:
        """The name of the block-encoding that QSVT uses unless the user names another."""

    @abstractmethod
    def registers(self, encoding: str | None) -> Registers:
        """The registers of the named block-encoding, which every method keeps. Nothing is built to find them."""

    @abstractmethod
    def encodable(self, trainable: bool = False) -> Matrix:
        """A in the form that a block-encoding is built from, with the user's own tensors in it if ``trainable``."""

    @property
    def sides(self) -> tuple[States | None, np.ndarray, States | None] | None:
        """The kets, the coefficients and the bras, if A is known as a sum over states."""
        return None

    @property
    def trainable_tensors(self) -> tuple[TensorLike, ...]:
        """The parameters of A's circuits that may be asked for a gradient."""
        return ()

    @property
    def is_numeric(self) -> bool:
        """Whether A is known from arrays, so that finding its singular vectors simulates no circuit."""
        return True

    @property
    def has_given_overlaps(self) -> bool:
        """Whether the user passed ``overlap=``, from which the spectrum then comes."""
        return False

    @property
    def overlap_error(self) -> float:
        """A bound on the error of each of the given overlaps."""
        return 0

    @property
    def has_factors(self) -> bool:
        """Whether :meth:`factors` is affordable."""
        return True

    @property
    def has_spectrum(self) -> bool:
        """Whether :meth:`spectrum` is affordable."""
        return self.has_factors

    def why_unknown(self) -> str:
        """The reason that A cannot be factorised, as a clause for an error message."""
        raise NotImplementedError

    @abstractmethod
    def _find_factors(self) -> Factors: ...

    def _find_spectrum(self) -> Factors:
        return self._find_factors()

    @abstractmethod
    def _significant(self) -> np.ndarray:
        """For each singular value, whether it is more than rounding noise."""

    def _require(self, is_affordable: bool, member: str) -> None:
        if not is_affordable:
            raise TooLargeError(
                f"{member} needs A's singular vectors, but {self.why_unknown()}. Use op(), run() or resources()."
            )

    def factors(self, member: str) -> Factors:
        """The thin SVD of A. An error names ``member`` as the thing that needed it."""
        self._require(self.has_factors, member)
        return self._find_factors()

    def spectrum(self, member: str) -> Factors:
        """The thin SVD of A, where short vectors with the same overlaps may stand in for the states."""
        self._require(self.has_spectrum, member)
        return self._find_spectrum()

    @cached_property
    def significant_values(self) -> np.ndarray:
        """The singular values, down to the last one that is not rounding noise."""
        values, significant = self.spectrum("planning").values, self._significant()
        if not significant.any():
            raise ValueError(
                f"A is all zeros up to rounding: its norm is {values[0]:.3g} at alpha={self.norm_bound:.3g}, so it has "
                "no polar factor. Check for terms that cancel."
            )
        return values[: kept_count(significant)]
