"""A matrix that is known as a weighted sum of outer products of states."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.linalg.factors import Factors, is_significant
from pl_polar.matrices.matrix import ProblemMatrix, Registers
from pl_polar.matrices.states import States
from pl_polar.ops.base.wires import shared_registers
from pl_polar.ops.encodings.matrices import Terms
from pl_polar.simulation.spectra import remember_factors


@dataclass(frozen=True, eq=False)
class StateSum(ProblemMatrix):
    """A is ``scale`` times Σ coefficientsₖ |ketₖ⟩⟨braₖ|. A side that is ``None`` stands for the basis states |k⟩."""

    kets: States | None
    coefficients: np.ndarray
    bras: States | None
    scale: float = 1

    @classmethod
    def of_isometry(cls, isometry: Factors) -> "StateSum":
        """The sum whose pairs are the isometry's singular vectors."""
        kets, bras = (States.of_rows(side.T, DOUBLE_ROUNDING) for side in (isometry.left, isometry.right))
        rank = len(isometry.values)
        matrix = cls(kets, np.full(rank, 1 / rank), bras, rank)
        vars(matrix)["_unit_factors"] = isometry.scaled(1 / rank)
        return matrix

    @property
    def _present(self) -> list[States]:
        return [side for side in (self.bras, self.kets) if side is not None]

    @property
    def rounding(self) -> float:  # type: ignore[override]
        return max(side.rounding for side in self._present)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (len(self.coefficients) if side is None else side.dimension for side in (self.kets, self.bras))
        return rows, columns

    @property
    def norm_bound(self) -> float:
        return self.scale

    @property
    def default_encoding(self) -> str:
        return "reflection" if len(self._present) == 2 else "direct"

    @property
    def sides(self) -> tuple[States | None, np.ndarray, States | None]:
        return self.kets, self.coefficients, self.bras

    @property
    def trainable_tensors(self) -> tuple[TensorLike, ...]:
        return tuple(tensor for side in self._present if side.trainable_oracle for tensor in side.trainable_oracle.data)

    @property
    def is_numeric(self) -> bool:
        return all(side.is_numeric for side in self._present)

    @property
    def has_given_overlaps(self) -> bool:
        return any(side.stand_ins is not None for side in self._present)

    @property
    def overlap_error(self) -> float:
        return max(side.overlap_error for side in self._present)

    @property
    def has_factors(self) -> bool:
        return all(side.has_vectors for side in self._present)

    @property
    def has_spectrum(self) -> bool:
        return all(side.has_overlaps for side in self._present)

    def why_unknown(self) -> str:
        return min(self._present, key=lambda side: (side.has_overlaps, side.has_vectors)).why_unknown()

    def registers(self, encoding: str | None) -> Registers:
        # The paper's encodings of a measurement write k into the system register, which must have room for it.
        holds_index = self.kets is None and encoding not in (None, "direct")
        pairs = [(side.index_wires, side.system_wires) for side in self._present]
        index, system = shared_registers(pairs, len(self.coefficients) if holds_index else 1)
        outputs: Wires = index if self.kets is None and not holds_index else system
        return Registers(index if self.bras is None else system, len(outputs))

    def encodable(self, trainable: bool = False) -> Terms:
        if not trainable:
            return self._terms
        kets, bras = (side and (side.trainable_oracle or side.oracle) for side in (self.kets, self.bras))
        return Terms(kets or None, self.coefficients, bras or None, self.scale)

    @cached_property
    def _terms(self) -> Terms:
        kets, bras = (None if side is None else side.oracle for side in (self.kets, self.bras))
        terms = Terms(kets, self.coefficients, bras, self.scale)
        if "_unit_factors" in vars(self):  # so that the simulator does not repeat the SVD
            remember_factors(terms, self._unit_factors)
        return terms

    @cached_property
    def _unit_factors(self) -> Factors:
        kets, bras = (None if side is None else side.fixed.vectors("planning") for side in (self.kets, self.bras))
        return Factors.of_sum(kets, self.coefficients, bras)

    @cached_property
    def _unit_spectrum(self) -> Factors:
        if self.has_factors and not self.has_given_overlaps:
            return self._unit_factors
        kets, bras = (None if side is None else side.fixed.overlap_rows("planning") for side in (self.kets, self.bras))
        return Factors.of_sum(kets, self.coefficients, bras)

    def _find_factors(self) -> Factors:
        return self._unit_factors.scaled(self.scale)

    def _find_spectrum(self) -> Factors:
        return self._unit_spectrum.scaled(self.scale)

    def _significant(self) -> np.ndarray:
        factors = self._unit_spectrum
        # With states on both sides the terms may cancel, so the noise is relative to the scale and not to the norm.
        scale = 1 if len(self._present) == 2 else float(np.linalg.norm(factors.values))
        has_entries = all(side.is_numeric or side.stand_ins is not None for side in self._present)
        weight = partial(self._sensitivity, factors) if has_entries else None
        return is_significant(factors.values, scale, self.rounding, max(len(factors.left), len(factors.right)), weight)

    def _sensitivity(self, factors: Factors, chosen: np.ndarray) -> np.ndarray:
        """How far a relative change of 1 in every entry of the states could move the chosen singular values."""
        sides = []
        for states, vectors in ((self.kets, factors.left[:, chosen]), (self.bras, factors.right[:, chosen])):
            if states is None:
                sides.append((np.abs(vectors), 0 * np.abs(vectors)))
            else:
                rows = states.fixed.overlap_rows("planning")
                sides.append((np.abs(rows.conj() @ vectors), np.abs(rows) @ np.abs(vectors)))
        (ket, ket_change), (bra, bra_change) = sides
        return self.coefficients @ (ket_change * bra + ket * bra_change)


def scaled_weights(what: str, *factors: np.ndarray) -> tuple[np.ndarray, float]:
    """The products of the factors as probabilities, and the sum of those products."""
    scales = [float(factor.max()) for factor in factors]
    products = np.prod([factor / (scale or 1) for factor, scale in zip(factors, scales, strict=True)], axis=0)
    if not products.any():
        raise ValueError(f"A is all zeros, as every one of {what} is 0, so it has no polar factor. Pass nonzero data.")
    with np.errstate(over="ignore", under="ignore"):
        total = float(np.prod([*scales, products.sum()]))
    if not 1e-300 < total < 1e300:
        raise ValueError(
            f"The sum of {what} is {total:g}, beyond double precision. Rescale the data; the isometry stays."
        )
    return products / products.sum(), total
