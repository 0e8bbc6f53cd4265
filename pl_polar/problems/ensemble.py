"""An ensemble of pure or mixed states, as one list of pure ones."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from pennylane.typing import TensorLike

from pl_polar.linalg.arrays import split_norms
from pl_polar.linalg.factors import Factors, kept_count
from pl_polar.matrices.states import States
from pl_polar.methods.options import Options
from pl_polar.mps.choice import prefers_chains
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.given_states import holds_circuits, read_states
from pl_polar.problems.overlaps import read_overlap_error, with_overlap
from pl_polar.storage import Stored
from pl_polar.validation.arrays import Numbers, as_rows, read_numbers
from pl_polar.validation.ensembles import read_priors, require_unit_norms, split_density_matrix
from pl_polar.validation.labels import Labels, numbered, read_labels
from pl_polar.validation.qiskit_objects import is_qiskits, qiskit_array

_NOT_STATES = "Pass normalize=True to rescale the states. If they are the effects of a POVM, use plp.measurement."


@dataclass(frozen=True, eq=False)
class Ensemble(Stored):
    """Part k makes up ``shares[k]`` of state ``state_of_part[k]``. A pure state has one part."""

    parts: States
    shares: np.ndarray
    state_of_part: np.ndarray
    priors: np.ndarray
    classes: tuple[Hashable, ...] | None = None
    """The label of each state, if the states are classes. A class's parts may overlap, and may stand in any order."""

    @property
    def is_pure(self) -> bool:
        return len(self.parts) == len(self.priors)

    @property
    def weights(self) -> np.ndarray:
        """The probability of each part."""
        return self.shares * self.priors[self.state_of_part]

    @classmethod
    def of_mixtures(
        cls, mixtures: list[tuple[np.ndarray, np.ndarray]], priors: np.ndarray, rounding: float
    ) -> "Ensemble":
        """The ensemble of mixed states, each of which is given as probabilities and rows."""
        state_of_part = np.repeat(np.arange(len(mixtures)), [len(weights) for weights, _ in mixtures])
        shares, rows = (np.concatenate(side) for side in zip(*mixtures, strict=True))
        return cls(States.of_rows(rows, rounding), shares, state_of_part, priors)

    @classmethod
    def of_classes(cls, units: np.ndarray, targets: np.ndarray, priors: np.ndarray, rounding: float) -> "Ensemble":
        """State c is the even mixture of the unit rows whose target is c, in as few parts as its rank."""
        parts = States.of_rows(units, rounding)
        samples = cls(parts, parts.norms**2 / np.bincount(targets)[targets], targets, priors)
        return cls.of_mixtures(samples.eigenstates("planning"), priors, rounding)

    def eigenstates(self, purpose: str) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each state's probabilities and orthonormal rows, in the basis of ``parts.overlap_rows``."""
        mixtures, rows = [], np.sqrt(self.shares)[:, None] * self.parts.overlap_rows(purpose)
        for state in range(len(self.priors)):
            # An SVD of the parts, since forming the density matrix would square their condition number.
            factors = Factors.of_matrix(rows[self.state_of_part == state].T)
            factors = factors.leading(kept_count(factors.significant(self.parts.rounding, 1)))
            mixtures.append((factors.values**2, factors.left.T))
        return mixtures

    def by_class(self, labels: Labels | None, options: Options) -> "Ensemble":
        """The ensemble whose states are the mixtures of the states that share a label."""
        if labels is None:
            return self
        classes, targets = numbered(read_labels(labels, len(self.priors), "labels"))
        priors, parts = np.bincount(targets, self.priors), self.parts
        within = np.where(priors[targets] > 0, self.priors, 1)  # a class that never comes is still a state
        shares = self.shares * (within / np.bincount(targets, within)[targets])[self.state_of_part]
        merged = Ensemble(parts, shares, targets[self.state_of_part], priors, tuple(classes))
        is_plain = parts.stand_ins is None and not (parts.trainable_oracle or options.sigma_min)
        is_narrow = parts.has_vectors and not prefers_chains(len(parts.system_wires))
        if not (parts.is_numeric or is_plain) or not is_narrow:
            return merged
        fewer = Ensemble.of_mixtures(merged.eigenstates("labels="), priors, parts.rounding)
        if len(fewer.parts) == len(parts):
            return merged
        own = States.of_rows(fewer.parts.vectors("labels="), parts.rounding, parts.system_wires)
        return replace(fewer, parts=own, classes=merged.classes)

    def weighted_rows(self, purpose: str) -> np.ndarray:
        """The parts, each times the root of its probability."""
        return np.sqrt(self.weights)[:, None] * self.parts.overlap_rows(purpose)


def _is_matrix(item: TensorLike) -> bool:
    """Whether one state of a list is a density matrix, not a vector or a column."""
    if isinstance(item, list | tuple):
        return len(item) > 0 and np.shape(item[0]) not in ((), (1,))
    shape = tuple(getattr(qiskit_array("states", item) if is_qiskits(item) else item, "shape", ()))
    return len(shape) == 2 and shape[1] > 1 and not getattr(item, "isbra", False)


def _read_mixtures(states: StatesLike, normalize: bool) -> tuple[list[tuple[np.ndarray, np.ndarray]], float] | Numbers:
    """Each state's probabilities and rows, with their rounding, if any is a density matrix. Otherwise the array."""
    if isinstance(states, list | tuple) and any(map(_is_matrix, states)):
        items = [read_numbers(f"states[{k}]", item) for k, item in enumerate(states)]
    elif (array := read_numbers("states", states)).values.ndim == 3 and array.values.shape[2] > 1:
        items = [array._replace(values=matrix) for matrix in array.values]
    else:
        return array
    mixtures = []
    for k, item in enumerate(items):
        if _is_matrix(item.values):
            mixtures.append(split_density_matrix(f"states[{k}]", item, normalize, _NOT_STATES))
        else:
            units, norms = split_norms(item.values.reshape(1, -1))
            require_unit_norms(np.append(np.ones(k), norms), item.tolerance, normalize)
            mixtures.append((np.ones(1), units))
    if len(sizes := {rows.shape[1] for _, rows in mixtures}) > 1:
        raise ValueError(f"states have the dimensions {sorted(sizes)}. Give them one, padding with zeros if need be.")
    return mixtures, max(item.rounding for item in items)


def read_ensemble(
    states: StatesLike,
    priors: object,
    normalize: bool,
    wire_order: WiresLike,
    overlap: object = None,
    overlap_error: object = 0,
    options: Options | None = None,
) -> Ensemble:
    """Rows, circuits or density matrices, with their priors. Vectors may stand beside density matrices."""
    error = read_overlap_error(overlap, overlap_error, holds_circuits(states))
    if holds_circuits(states) or wire_order is not None:
        parts = with_overlap(read_states(wire_order, states=states)[0], "overlap", overlap, error, options)
    elif isinstance(found := _read_mixtures(states, normalize), Numbers):
        parts = States.of_rows(as_rows("states", found.values), found.rounding)
    else:
        return Ensemble.of_mixtures(found[0], read_priors(priors, len(found[0]), normalize), found[1])
    require_unit_norms(parts.norms, Numbers(parts.norms, parts.rounding).tolerance, normalize)
    return Ensemble(parts, np.ones(len(parts)), np.arange(len(parts)), read_priors(priors, len(parts), normalize))
