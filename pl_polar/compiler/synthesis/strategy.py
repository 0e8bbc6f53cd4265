"""What a synthesis strategy is given, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from pl_polar.circuits.coupling import Edges
from pl_polar.circuits.gate_table import Table
from pl_polar.compiler.fitting.budget import Budget

EXACT = 4e-12
"""How far a matrix may be from a structure and still be taken to have it. This allows for rounding and no more."""


@dataclass(frozen=True, eq=False)
class MatrixTarget:
    """The task of finding gates that take |k⟩ to column k, with their CNOTs on ``edges`` if those are given."""

    columns: np.ndarray
    edges: Edges | None = None
    rewrites: int = 0
    """How many strategies in a row have left a matrix of this same size to be synthesised."""

    @property
    def qubits(self) -> int:
        return len(self.columns).bit_length() - 1

    @property
    def count(self) -> int:
        return self.columns.shape[1]

    @property
    def input_qubits(self) -> int:
        """The input is on this many of the last qubits. The others start in 0."""
        return (self.count - 1).bit_length()

    @property
    def is_unitary(self) -> bool:
        return self.count == len(self.columns)

    @cached_property
    def probes(self) -> np.ndarray:
        """A few random orthonormal inputs. A circuit with few angles that is right on them is right on all."""
        rng, count = np.random.default_rng(0), min(self.count, 4)
        return np.linalg.qr(rng.normal(size=(self.count, count)) + 1j * rng.normal(size=(self.count, count)))[0]


class Stage(IntEnum):
    """When a strategy is tried."""

    FORM = 0
    """A quick test reveals a structure, whose CNOTs are then known."""
    SEARCH = 1
    """Slow work that may fail. Estimates leave it out."""
    GENERIC = 2
    """It works for any matrix, and is built only if it would beat what was found."""


class Offer(NamedTuple):
    """A circuit that has not been built yet."""

    cnots: int
    """The CNOTs that it is expected to take."""
    build: Callable[[Table | None], Table | None]
    """Given the best circuit so far, its gates; or ``None`` if it fails."""
    is_affordable: bool = True
    """Whether it is sure to succeed within the limit on size."""
    is_decisive: bool = False
    """Whether no other structure could do better, so that none need be looked for."""


class Part(NamedTuple):
    """A smaller target, to be synthesised on the given qubits of the larger one."""

    columns: np.ndarray
    qubits: Sequence[int]


Step: TypeAlias = Table | Part


class Synthesiser(Protocol):
    """What a strategy may ask of the code that runs it."""

    may_fit: bool
    """Whether numerical fits and searches are allowed."""
    budget: Budget
    """The work that all searches of this call may do together."""

    def assembled(self, target: MatrixTarget, steps: Sequence[Step]) -> Offer:
        """The offer that applies the steps in order, with each part synthesised in its turn."""


class Strategy(ABC):
    """One way to find gates. To offer a new one, put an instance of it in ``choice.STRATEGIES``."""

    stage: Stage

    @abstractmethod
    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        """The circuits that it offers, which are none if it does not apply. Saying so must be cheap."""
