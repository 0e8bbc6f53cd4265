"""The pretty-good measurement as a scikit-learn classifier. It needs no torch."""

import copy
import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import DOUBLE_ROUNDING, padded, qubits_for, split_norms
from pl_polar.methods.selection import read_options
from pl_polar.problems.ensemble import Ensemble
from pl_polar.problems.measurement_plan import MeasurementPlan
from pl_polar.problems.pgm import ensemble_pgm
from pl_polar.solvers.copies import PIECE, by_features, by_kernel, features
from pl_polar.storage import Fields, Stored
from pl_polar.validation.arrays import ArrayLike, read_weights
from pl_polar.validation.limits import MAX_KERNEL_SAMPLES, TooLargeError, require_memory
from pl_polar.validation.options import read_choice, read_count, read_non_negative

try:
    from sklearn.base import BaseEstimator, ClassifierMixin
    from sklearn.utils.class_weight import compute_class_weight
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "pl_polar.sklearn needs scikit-learn 1.6+. Install the 'sklearn' extra: pip install 'pl_polar[sklearn]'."
    ) from error

__all__ = ["PGMClassifier"]


def _require_size(samples: int, dimension: int) -> None:
    if min(samples, 2 * dimension) > MAX_KERNEL_SAMPLES:
        raise TooLargeError(
            f"X has {samples:,} samples of nonzero weight, whose copies have {dimension:,} dimensions; the limit is "
            f"{MAX_KERNEL_SAMPLES:,} samples or {MAX_KERNEL_SAMPLES // 2:,} dimensions. Use fewer copies or features, "
            "fit a subsample, or bag several with sklearn.ensemble.BaggingClassifier and its max_samples."
        )
    require_memory(40 * min(samples, 2 * dimension) ** 2, f"Fitting {samples:,} samples", "Fit a subsample.")


class PGMClassifier(Stored, ClassifierMixin, BaseEstimator):
    r"""Each class is the mixed state of its samples' copies, and the pretty-good measurement tells them apart.

    Nothing is trained. A sample gets one more, constant feature, is normalised, and is copied:
    :math:`|x\rangle^{\otimes m}`. Overlaps are then :math:`(x \cdot y)^m`, so fitting is one matrix decomposition.
    Its size is the number of samples or, if that is smaller, the dimension of the copies, which is the number of
    monomials of degree m in the features. It takes any number of samples in up to 5,000 dimensions, and up to 10,000
    samples in more. Standardise the features first, as for an SVM.

    Args:
        copies: How many copies of each state. More of them separate classes that are less linear.
        offset: The constant feature, which keeps a sample's length and sign. ``"auto"`` is the root-mean-square
            norm of the training samples.
        cutoff: Singular values of the weighted samples up to this are dropped. Their squares add up to 1.
        class_weight: A dict of factors on the classes' frequencies, or ``"balanced"`` for equal priors.

    Attributes:
        classes_: The sorted labels.
        class_prior_: Their priors.
        offset_: The constant feature.
        rank_: How many singular values were kept.

    >>> classifier = plp.sklearn.PGMClassifier().fit([[-2], [0], [2]], ["far", "near", "far"])
    >>> classifier.predict([[0.2], [3]]).tolist()
    ['near', 'far']
    """

    _feature_counts: np.ndarray | None = None  # the readings of each class, if the fit worked with features

    def __init__(
        self,
        copies: int = 4,
        offset: float | str = "auto",
        cutoff: float | None = None,
        class_weight: Mapping[Hashable, float] | str | None = None,
    ) -> None:
        self.copies, self.offset, self.cutoff, self.class_weight = copies, offset, cutoff, class_weight

    def _read_offset(self, samples: np.ndarray, weights: np.ndarray) -> float:
        if isinstance(self.offset, str):
            read_choice("offset", self.offset, ["auto"])
            return float(split_norms((np.sqrt(weights / weights.sum())[:, None] * samples).reshape(1, -1))[1][0]) or 1.0
        return read_non_negative("offset", self.offset)

    def _read_priors(self, classes: np.ndarray, y: np.ndarray, totals: np.ndarray) -> np.ndarray:
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            return np.full(len(classes), 1 / len(classes))
        named = np.unique(y)  # class_weight may name a class whose samples all have the weight 0
        given = compute_class_weight(self.class_weight, classes=named, y=y)[np.isin(named, classes)]
        factors = read_weights("class_weight", given, len(totals)).values
        return factors * totals / (factors @ totals)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Compute the measurement for the samples.

        Args:
            X: One sample per row.
            y: The label of each sample.
            sample_weight: How many times each sample counts. A sample of weight 0 is left out.

        Returns:
            The classifier itself.

        Raises:
            ValueError: If the shapes do not match, or if a weight is negative.
            TooLargeError: Past 10,000 samples of nonzero weight, if their copies have over 5,000 dimensions.
        """
        copies = read_count("copies", self.copies)
        cutoff = 0 if self.cutoff is None else read_non_negative("cutoff", self.cutoff)
        fitted = copy.copy(self)  # so that a refusal leaves an earlier fit whole
        samples, labels = validate_data(fitted, X, y, dtype=np.float64)
        check_classification_targets(labels)
        weights, all_labels = np.ones(len(samples)), labels
        if sample_weight is not None:
            weights = read_weights("sample_weight", np.asarray(sample_weight), len(samples)).values
            samples, labels, weights = samples[weights > 0], labels[weights > 0], weights[weights > 0]
        offset = self._read_offset(samples, weights)
        dimension = math.comb(samples.shape[1] + bool(offset) + copies - 1, copies)
        _require_size(len(samples), dimension)
        classes, targets, counts = np.unique(labels, return_inverse=True, return_counts=True)
        totals = np.bincount(targets, weights)
        priors, order = self._read_priors(classes, all_labels, totals), np.argsort(targets, kind="stable")
        units, shares = _units(samples, offset)[order], (weights / totals[targets])[order]
        roots = np.sqrt(priors[targets[order]] * shares)
        find = by_features if 2 * dimension <= len(units) else by_kernel
        found = find(units, roots, counts, copies)
        largest = found.values.max()
        kept = found.values > max(cutoff, (8 * math.sqrt(len(units)) * DOUBLE_ROUNDING) ** 0.5 * largest)
        if not kept.any():
            raise ValueError(
                f"cutoff is {cutoff:g}, which leaves nothing: the largest singular value is {largest:.6g}. "
                "Pass a smaller one."
            )
        self.__dict__.clear()
        self.__dict__.update(vars(fitted), _copies=copies, _units=units, _counts=counts, _shares=shares)
        self.classes_, self.class_prior_, self.offset_, self.rank_ = classes, priors, offset, int(kept.sum())
        self._whitening, self._readings = found.whitening[:, kept], found.readings[kept]
        self._feature_counts = found.counts if find is by_features else None
        return self

    def _read(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        return _units(validate_data(self, X, dtype=np.float64, reset=False), self.offset_)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Find each class's probability, given a conclusive outcome. Where there can be none, use the priors.

        Args:
            X: One sample per row.

        Returns:
            One row of probabilities per sample, in the order of ``classes_``.
        """
        units, pieces = self._read(X), []
        counts = self._counts if self._feature_counts is None else self._feature_counts
        # With one copy, an overlap that should be 0 is left at the size of rounding; more copies raise that to a power.
        floor = 1e-28**self._copies
        for rows in np.array_split(units, 1 + len(units) * counts.sum() // PIECE):
            if self._feature_counts is None:
                lifted = (rows @ self._units.T) ** self._copies
            else:
                lifted = features(rows, self._copies)
            amplitudes = lifted @ self._whitening @ self._readings
            pieces.append(np.add.reduceat(amplitudes**2, np.cumsum(counts) - counts, axis=1))
        weights = np.concatenate(pieces)
        weights[weights.sum(axis=1) <= floor] = self.class_prior_
        return weights / weights.sum(axis=1, keepdims=True)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Find the likeliest label of each sample.

        Args:
            X: One sample per row.

        Returns:
            The labels.
        """
        places = self.predict_proba(X).argmax(axis=1)
        return self.classes_[places]

    def _copied(self, units: np.ndarray) -> np.ndarray:
        qubits = qubits_for(units.shape[1])
        what = f"{len(units):,} states of {self._copies} copies of {qubits} qubits"
        require_memory(
            64 * len(units) << qubits * self._copies, what, "Use fewer copies or features, or predict_proba."
        )
        single, rows = padded(units, 2**qubits), np.ones((len(units), 1))
        for _ in range(self._copies):
            rows = (rows[:, :, None] * single[:, None]).reshape(len(units), -1)
        return rows

    def encode(self, X: ArrayLike) -> np.ndarray:
        """Turn samples into the inputs of :meth:`plan`: ``copies`` copies of each state, each on its own qubits.

        Args:
            X: One sample per row.

        Returns:
            One state vector per row.

        Raises:
            TooLargeError: If the vectors would not fit in memory.
        """
        return self._copied(self._read(X))

    @documented
    def plan(self, *, method: str = "shortest", eps: float = 1e-6, coupling: CouplingLike = None) -> MeasurementPlan:
        """Plan the classifier's circuit. It is long, so call :meth:`~pl_polar.Plan.shorten` on it for a real device.

        Args:
            {{method__shortest}}
            {{eps__measurement}}
            {{coupling}}

        Returns:
            The plan, whose outcomes follow ``classes_``. Its inputs come from :meth:`encode`.

        Raises:
            TooLargeError: If the copies of the samples would not fit in memory.
        """
        check_is_fitted(self)
        options = read_options(eps, None, method=method, coupling=coupling, rank=self.rank_)
        targets = np.repeat(np.arange(len(self._counts)), self._counts)
        rows = self._copied(self._units) * np.sqrt(self._shares * self._counts[targets])[:, None]
        ensemble = Ensemble.of_classes(rows, targets, self.class_prior_, DOUBLE_ROUNDING)
        ensemble = replace(ensemble, classes=tuple(self.classes_))
        return ensemble_pgm(ensemble, 1, replace(options, encoding="direct", lenient=True))

    def _stored_fields(self) -> Fields:
        return dict(vars(self))


def _units(samples: np.ndarray, offset: float) -> np.ndarray:
    units, norms = split_norms(np.column_stack([samples, np.full(len(samples), offset)]) if offset else samples)
    if not norms.all():
        raise ValueError(f"X[{norms.argmin()}] is all zeros, which is no state when offset is 0. Pass offset='auto'.")
    return units
