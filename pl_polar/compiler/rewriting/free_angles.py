"""Angles whose values are not known, so that a new circuit must hold for all of them.

In a table such a *free* angle is a *tag*: a large whole number, negated if the rotation turns the other way. A tag is
never a quarter turn, and it survives whatever only moves, relabels or inverts rows. No matrix may be taken of it.
"""

from typing import TypeAlias

import numpy as np

from pl_polar.circuits.gate_table import Table

FIRST_TAG = 2.0**24
_ROUNDING = 1e-13

Terms: TypeAlias = dict[int, float]
"""A sum of the circuit's parameters: the factor of each, by its number."""


def is_free(angle: float) -> bool:
    return abs(angle) >= FIRST_TAG


def free_rows(table: Table) -> np.ndarray:
    return np.abs(table[:, 3]) >= FIRST_TAG


class FreeAngles:
    """What the tags of a table stand for."""

    def __init__(self) -> None:
        self._sums: list[Terms] = []

    def tag(self, terms: Terms) -> float:
        """A new tag, or the fixed angle 0 if nothing is left of the terms."""
        self._sums.append({number: factor for number, factor in terms.items() if abs(factor) > _ROUNDING})
        return FIRST_TAG + len(self._sums) - 1 if self._sums[-1] else 0.0

    def terms(self, tag: float) -> Terms:
        terms = self._sums[int(abs(tag) - FIRST_TAG)] if tag else {}
        return terms if tag > 0 else {number: -factor for number, factor in terms.items()}

    def added(self, first: float, second: float) -> float:
        """The sum of two tags, or of two fixed angles."""
        if not is_free(first) and not is_free(second):
            return first + second
        earlier, later = self.terms(first), self.terms(second)
        return self.tag(earlier | {number: earlier.get(number, 0) + factor for number, factor in later.items()})
