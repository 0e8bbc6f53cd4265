"""The matrix of a plan that was learned from shots, of which only the size is known."""

from dataclasses import dataclass
from typing import NoReturn

from pl_polar.matrices.matrix import ProblemMatrix
from pl_polar.validation.limits import NoSuchMemberError


@dataclass(frozen=True, eq=False)
class UnknownMatrix(ProblemMatrix):
    qubits: int

    rounding, norm_bound, default_encoding, has_factors = 0.0, 1.0, None, False

    @property
    def shape(self) -> tuple[int, int]:
        return 2**self.qubits, 2**self.qubits

    def _refuse(self, *_: object) -> NoReturn:
        raise NoSuchMemberError(
            "That member needs the problem's matrix A, but a learned plan has only readings. Use matrix() for the "
            "unitary of its circuit."
        )

    registers = encodable = why_unknown = _find_factors = _significant = _refuse  # type: ignore[assignment]
