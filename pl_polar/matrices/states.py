"""One side of a problem: a list of states, as arrays or as the circuit that prepares them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import cnot_pairs, inverse_table
from pl_polar.circuits.long_vectors import rows_after
from pl_polar.linalg.arrays import qubits_for, split_norms
from pl_polar.mps.chain import TooEntangledError, contracted
from pl_polar.mps.choice import fits_as_vectors
from pl_polar.mps.span import Span
from pl_polar.mps.stack import overlap_table, stacked
from pl_polar.mps.truncation import Truncated, of_vector, vector_of
from pl_polar.mps.wide_states import WideStates
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.variables import constant
from pl_polar.ops.base.wires import fresh_wires
from pl_polar.ops.oracles.cascade import Cascade
from pl_polar.ops.oracles.state_oracle import StateOracle
from pl_polar.simulation.chains import chain_after, truncated_states, wide_states
from pl_polar.simulation.kernels import evolved
from pl_polar.simulation.spectra import can_simulate, has_values, oracle_states
from pl_polar.storage import Stored
from pl_polar.validation.constants import USE_QSVT, read_as_constant
from pl_polar.validation.limits import (
    COMPLEX_BYTES,
    MAX_PLANNING_QUBITS,
    MAX_TRUNCATED_BOND,
    TooLargeError,
    require_memory,
)

_MOST_SPANNED_STATES = 128
_FEW_FAR_GATES = 2
_HOLDING_FIXED = {
    "optimal_measurement": "To hold the optimal weights fixed on purpose, plan from detached states, and train through "
    "plp.pgm(states, plan.pgm_priors). To hold the whole plan fixed, detach the states.",
    "phases='free'": "To hold the phases fixed on purpose, plan from detached states, end output k with "
    "qml.GlobalPhase(-np.angle(plan.phases[k])), and leave phases out. To hold the whole plan fixed, detach them.",
}


@dataclass(frozen=True, eq=False)
class States(Stored):
    """Unit states, the norms that they were given with, and the rounding of their data."""

    given: np.ndarray | StateOracle
    """The unit states as rows, or the oracle that prepares them. Rows get an oracle only if a method asks for it."""
    system_wires: Wires
    index_wires: Wires
    norms: np.ndarray
    rounding: float
    trainable_oracle: StateOracle | None = None
    """The oracle with the user's trainable tensors in it."""
    stand_ins: np.ndarray | None = None
    """Short unit rows that have the overlaps that the user gave, each within ``overlap_error``."""
    overlap_error: float = 0
    overlap_mismatch: float = 0
    """How far the given overlaps were found to be from the true overlaps, if that is more than ``overlap_error``."""

    def __len__(self) -> int:
        return len(self.norms)

    @classmethod
    def of_rows(
        cls, rows: np.ndarray, rounding: float, system: Wires | None = None, index: Wires | None = None
    ) -> "States":
        units, norms = split_norms(rows)
        system = system or Wires(range(qubits_for(rows.shape[1])))
        return cls(units, system, index or fresh_wires(qubits_for(len(rows)), system), norms, rounding)

    @classmethod
    def of_oracle(cls, oracle: StateOracle, rounding: float) -> "States":
        given = constant(oracle) if oracle.rows is None else oracle.rows
        trainable = oracle if oracle.variables else None
        return cls(given, oracle.system_wires, oracle.index_wires, np.ones(oracle.num_states), rounding, trainable)

    @property
    def is_numeric(self) -> bool:
        """Whether the states came as arrays."""
        return isinstance(self.given, np.ndarray)

    @property
    def dimension(self) -> int:
        """The length of a state, before padding."""
        return self.given.shape[1] if isinstance(self.given, np.ndarray) else 2 ** len(self.system_wires)

    @cached_property
    @unqueued
    def oracle(self) -> StateOracle:
        """The circuit for |k⟩|0⟩ → |k⟩|state k⟩, with constant parameters."""
        if not isinstance(self.given, np.ndarray):
            return self.given
        registers = self.index_wires, self.system_wires
        return StateOracle(Cascade(self.given, *registers), *registers, num_states=len(self))

    @property
    def has_vectors(self) -> bool:
        """Whether :meth:`vectors` is affordable."""
        return self.is_numeric or can_simulate(self.oracle)

    @property
    def has_overlaps(self) -> bool:
        """Whether :meth:`overlap_rows` is affordable."""
        return self.stand_ins is not None or self.has_vectors or self.is_shallow or self._fits_without_index

    @property
    def _fits_without_index(self) -> bool:
        return has_values(self.oracle) and fits_as_vectors(len(self.system_wires), len(self))

    @property
    def is_quick_as_chains(self) -> bool:
        """Whether the states are circuits that keep near to the order of their wires."""
        return self.is_shallow and sum(abs(a - b) > 2 for a, b in cnot_pairs(self.chains.shared)) <= _FEW_FAR_GATES

    @cached_property
    def _wide(self) -> tuple[WideStates, np.ndarray] | TooEntangledError:
        try:
            return (states := wide_states(self.oracle)), states.coordinates()
        except TooEntangledError as error:
            return error

    @property
    def is_shallow(self) -> bool:
        """Whether the states come from circuits that can be simulated as matrix product states."""
        return not self.is_numeric and has_values(self.oracle) and isinstance(self._wide, tuple)

    def _simulated(self) -> tuple[WideStates, np.ndarray]:
        if isinstance(self._wide, TooEntangledError):
            raise TooEntangledError(*self._wide.args)
        return self._wide

    @property
    def chains(self) -> WideStates:
        """The states as matrix product states, and the last gates that they all share."""
        return self._simulated()[0]

    @cached_property
    def span(self) -> Span:
        """The span of the states before their shared last gates. It raises ``TooEntangledError`` past a limit."""
        return self.chains.span()

    def coordinates_with(self, preparations: Sequence[Operator], wires: Wires) -> tuple[np.ndarray, np.ndarray]:
        """Rows for these states, and for the parts of other wide states that lie in their span, in one basis."""
        undone = inverse_table(self.chains.shared)
        others = [chain_after(each, wires, undone).tensors for each in preparations]
        if len(self) <= _MOST_SPANNED_STATES:
            with suppress(TooEntangledError):  # a span's basis is orthonormal, which loses no digits to near twins
                return self.span.coordinates.T, np.array([contracted(self.span.tensors, each)[:, 0] for each in others])
        own = self._simulated()[1]
        return own, np.linalg.lstsq(own.conj(), overlap_table(self.chains.stack(), stacked(others)), 1e-10)[0].T

    def why_unknown(self) -> str:
        """The reason that the states cannot be simulated, as a clause for an error message."""
        if self.oracle.variables:
            return "under jax.jit and jax.vmap the circuits' parameters have no values"
        reason = (
            f"the states' circuits, on {len(self.oracle.wires)} qubits with their index, are too large to simulate; "
            f"the limit is {MAX_PLANNING_QUBITS}"
        )
        refusal = vars(self).get("_wide")
        return f"{reason}. As matrix product states, {refusal}" if isinstance(refusal, Exception) else reason

    @cached_property
    def fixed(self) -> "States":
        """The states as they were planned. Reading those to choose a polynomial loses no gradient."""
        if self.trainable_oracle is None:
            return self
        fixed = replace(self, trainable_oracle=None)
        vars(fixed).update({name: value for name, value in vars(self).items() if name in ("_wide", "span")})
        return fixed

    def _note_reading(self, purpose: str) -> None:
        if self.trainable_oracle is not None:
            remedy = f"{purpose} needs the states' values. {_HOLDING_FIXED.get(purpose, USE_QSVT)}"
            read_as_constant("A parameter of the states", self.trainable_oracle.data, remedy)

    def vectors(self, purpose: str) -> np.ndarray:
        """The unit states, as rows. An error names ``purpose`` as the thing that needed them."""
        self._note_reading(purpose)
        if isinstance(self.given, np.ndarray):
            return self.given
        if not self.has_vectors:
            raise TooLargeError(f"{purpose} needs the states' vectors, but {self.why_unknown()}. Use fewer qubits.")
        return oracle_states(self.given)

    def vectors_within_memory(self, purpose: str) -> np.ndarray:
        """The same, also for states that fit the limit on simulating only without their index."""
        if self.has_vectors or len(self.system_wires) > MAX_PLANNING_QUBITS:
            return self.vectors(purpose)
        size = 2 ** len(self.system_wires)
        require_memory(8 * COMPLEX_BYTES * size << len(self.index_wires), purpose, "Use fewer states.")
        return self._long_vectors

    @cached_property
    def _long_vectors(self) -> np.ndarray:
        size = 2 ** len(self.system_wires)
        if self.is_shallow:
            return rows_after(self.chains.shared, np.array([vector_of(chain.tensors) for chain in self.chains.chains]))
        start = np.zeros((2 ** len(self.index_wires), size, 1), dtype=complex)
        start[: len(self), 0] = 1
        return evolved(self.oracle, self.oracle.wires, start.reshape(-1, 1)).reshape(-1, size)[: len(self)]

    def truncated(self, error: float) -> list[Truncated]:
        """Matrix product states, each about ``error`` from the truth. It may raise ``TooEntangledError``."""
        if not isinstance(self.given, np.ndarray):
            return truncated_states(self.given, error)
        qubits = len(self.system_wires)
        return [of_vector(row, qubits, MAX_TRUNCATED_BOND, error**2 / qubits) for row in self.given]

    def overlap_rows(self, purpose: str) -> np.ndarray:
        """Unit rows that have the same overlaps as the states: the stand-ins, the vectors, or their coordinates."""
        self._note_reading(purpose)
        if not self.has_overlaps:
            raise TooLargeError(
                f"{purpose} needs the states' overlaps, but {self.why_unknown()}. "
                "Pass overlap=, or use pgm with sigma_min."
            )
        if self.stand_ins is not None:
            return self.stand_ins
        return self._simulated()[1] if not self.has_vectors and self.is_shallow else self.vectors_within_memory(purpose)
