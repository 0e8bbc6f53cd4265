"""Classification by the pretty-good measurement."""

import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self, TypeAlias, cast

import numpy as np
import pennylane as qml
import torch
from pennylane.wires import Wires

from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.methods.options import Options
from pl_polar.nn.circuits import Circuits, Prepared
from pl_polar.nn.isometry import isometry_of
from pl_polar.nn.lazy_plans import LazyPlans
from pl_polar.nn.measurement import mixing_of
from pl_polar.nn.odds import Odds
from pl_polar.nn.planned_module import PlannedModule
from pl_polar.nn.running import Runner
from pl_polar.nn.stored_labels import loaded_labels, stored_labels
from pl_polar.nn.tensors import (
    are_equal,
    as_complex128,
    home_of,
    is_hidden,
    place_of,
    read_batch,
    read_rows,
    squared,
    unit_rows,
    with_gradient_of,
)
from pl_polar.ops.base.aliases import DeviceLike, WiresLike
from pl_polar.ops.base.wires import read_wires
from pl_polar.ops.gates.circuit import SIMULATION_ROUNDING
from pl_polar.plans.result import NO_SUCCESS
from pl_polar.problems.ensemble import Ensemble, read_ensemble
from pl_polar.problems.measurement_plan import MeasurementPlan
from pl_polar.problems.pgm import pgm_problem
from pl_polar.problems.planning import make_plan
from pl_polar.storage import Fields
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.labels import Labels, label_array, numbered, read_labels
from pl_polar.validation.limits import MAX_PLANNING_QUBITS, TooLargeError
from pl_polar.validation.tensors import is_differentiated, rounding_of_dtype

Embedding: TypeAlias = Callable[..., object]
"""A quantum function ``embedding(inputs, **weights)`` that prepares a batch."""


@documented
class PGMClassifier(PlannedModule):
    """Each class is the mixed state of its embedded samples, and the pretty-good measurement tells them apart.

    With no ``embedding`` a sample is its own amplitudes, divided by its norm, so neither its length nor its sign
    matters. The priors are the classes' frequencies. Gradients are as in :class:`ProcrustesLayer`, and reach the
    fitted samples and the embedding's weights too.

    An embedding may have any width if it entangles little, as :func:`overlaps` explains. Past 14 qubits the
    classifier computes the ideal measurement from the overlaps of the embedded samples, and holds no state vector.

    Args:
        {{qdevice}}
        {{eps__measurement}}
        {{sigma_min}}
        {{method__layer}}
        {{cutoff}}
        {{rank__layer}}
        embedding: A quantum function ``embedding(inputs, **weights)`` that prepares a batch, as for
            ``qml.qnn.TorchLayer`` but with no measurement. It is simulated.
        weight_shapes: The shape of each of its weights. They become parameters under their own names, and start
            uniform in [0, 2π).
        wire_order: The wires of ``embedding``, most significant first. By default, the wires that it touches, sorted.
        {{shots__layer}}

    >>> classifier = plp.nn.PGMClassifier().fit([[1, 0.1], [1, -0.1], [0.1, 1]], ["east", "east", "north"])
    >>> classifier.predict([[0, 1], [5, 1]]).tolist()
    ['north', 'east']
    """

    samples: torch.Tensor
    targets: torch.Tensor
    embedding: Embedding | None = None
    wire_order: Wires | None = None
    _weight_names: tuple[str, ...] = ()
    _data_names = ("samples", "targets")
    _encoding = "direct"

    def __init__(
        self,
        *,
        qdevice: DeviceLike | None = None,
        eps: float = 1e-6,
        sigma_min: float | None = None,
        method: str | None = None,
        cutoff: float | None = None,
        rank: int | None = None,
        embedding: Embedding | None = None,
        weight_shapes: Mapping[str, int | Sequence[int]] | None = None,
        wire_order: WiresLike = None,
        shots: int | None = None,
    ) -> None:
        options = {"method": method, "cutoff": cutoff, "rank": rank, "embedding": embedding, "shots": shots}
        super().__init__(qdevice, eps, sigma_min, **options)
        if wire_order is not None and embedding is None:
            raise ValueError(f"wire_order is {wire_order!r}, but there is no embedding whose wires it would order.")
        self.wire_order = None if wire_order is None else read_wires("wire_order", wire_order)
        self._classes: list[Hashable] = []
        self._hold("samples", torch.empty(0, 0))
        self._hold("targets", torch.empty(0, dtype=torch.long))
        self._weight_names = _read_weight_names(embedding, weight_shapes)
        for name, shape in (weight_shapes or {}).items():
            if hasattr(self, name):
                raise ValueError(f"weight_shapes holds {name!r}, which the classifier uses. Rename that weight.")
            # As in TorchLayer, the size 1 means a scalar.
            sizes = (() if shape in (0, 1) else (shape,)) if isinstance(shape, int) else tuple(shape)
            self.register_parameter(name, torch.nn.Parameter(torch.empty(sizes).uniform_(0, 2 * math.pi)))

    def _embedded(self, rows: torch.Tensor) -> Prepared:
        if self.embedding is None:
            return Prepared(unit_rows("X", rows), Wires([]), rows.dtype)
        if not len(rows):
            found = self._embedded(self.samples[:1])
            return found._replace(rows=found.rows[:0])
        return self._circuits(rows).vectors()[0]

    def _bound(self, rows: torch.Tensor) -> Callable[[], object]:
        """The embedding of these rows, with the weights as they are now."""
        assert self.embedding is not None
        weights = {name: getattr(self, name) for name in self._weight_names}
        home = home_of(*weights.values(), rows)
        return partial(self.embedding, rows.to(home), **{name: weight.to(home) for name, weight in weights.items()})

    def _circuits(self, rows: torch.Tensor) -> Circuits:
        # An embedding that takes the first axis for the features would pass on a square batch, and mix its samples.
        for batch in (torch.cat([rows, rows[:1]]), rows) if len(rows) == rows.shape[1] else (rows,):
            try:
                circuits = Circuits(self.wire_order, embedding=self._bound(batch))
                fault = f"prepares {circuits.sizes[0]} state(s)"
            except IndexError as error:
                circuits, fault = None, f"raises IndexError ({error})"
            if circuits is None or circuits.sizes != [len(batch)]:
                raise ValueError(
                    f"embedding {fault} for {len(batch)} inputs. Make it broadcast over the first axis of inputs, as "
                    "qml.AngleEmbedding does, and read the feature i as inputs[..., i]."
                )
        return cast(Circuits, circuits)

    def _is_wide(self, samples: torch.Tensor) -> bool:
        """Whether to work with the embedded samples' overlaps, and not with their vectors."""
        if self.embedding is None or not (circuits := self._circuits(samples)).is_wide:
            return False
        return self.qdevice is None or len(circuits.wires) > MAX_PLANNING_QUBITS

    def _constant(self, rows: torch.Tensor) -> Callable[[], object]:
        assert self.embedding is not None
        weights = {name: getattr(self, name).detach().cpu().double() for name in self._weight_names}
        return partial(self.embedding, rows.detach().cpu().double(), **weights)

    def _wide_plans(self) -> LazyPlans:
        options = self._options()
        samples = read_ensemble(self._constant(self.samples), None, False, self.wire_order)
        problem = pgm_problem(ensemble := samples.by_class(self.targets.tolist(), options))
        return LazyPlans(problem, options, partial(make_plan, MeasurementPlan, problem, _ensemble=ensemble))

    def _as_data(self, samples: torch.Tensor) -> torch.Tensor:
        """What a plan is made from. Samples that are their own amplitudes keep their dtype, for its rounding."""
        return samples if self.embedding is None else self._embedded(samples).rows

    @property
    def _is_moving(self) -> bool:
        return self.samples.requires_grad or any(getattr(self, name).requires_grad for name in self._weight_names)

    def _rounding(self, data: torch.Tensor) -> float:
        return rounding_of_dtype(data) if self.embedding is None else SIMULATION_ROUNDING

    def encode(self, X: ArrayLike) -> torch.Tensor:
        """Turn samples into the states that :attr:`plan` takes as inputs.

        Args:
            X: One sample per row.

        Returns:
            One state vector per row.

        Raises:
            TooLargeError: If the embedding is too wide for state vectors. :attr:`plan` takes its circuits as inputs.
        """
        return self._embedded(read_rows("X", X)).rows

    def fit(self, X: ArrayLike, y: Labels) -> Self:
        """Store the samples that define the classes. This trains no weight.

        Args:
            X: One sample per row.
            y: The label of each sample. Labels may be anything that sorts.

        Returns:
            The classifier itself.

        Raises:
            ValueError: If there is not one label per sample, or if a sample is all zeros and there is no embedding.
        """
        samples = read_rows("X", X)
        if not isinstance(samples, torch.nn.Parameter) and not self.samples.is_meta:
            samples = samples.to(home_of(samples, self.samples))
        classes, places = numbered(read_labels(y, len(samples)))
        targets = torch.tensor(places)
        if not is_hidden(samples) and self._is_wide(samples):  # first, so that a refusal leaves an earlier fit whole
            with torch.no_grad():
                self._circuits(samples).overlaps()
        elif not is_hidden(samples):
            self._checked(self._plans_for([self._as_data(samples), targets]))
        self._classes = classes
        self._hold("samples", samples)
        self._hold("targets", targets.to(samples.device))
        return self

    def _require_fitted(self) -> None:
        if not self._class_count:
            raise ValueError("The classifier has no classes yet. Call fit(X, y) first.")

    @property
    def classes_(self) -> np.ndarray:
        """The sorted labels."""
        self._require_fitted()
        return label_array(self._classes)

    @property
    def plan(self) -> MeasurementPlan:
        """The circuit for the weights as they are now, on the embedding's wires. Its labels are ``classes_``."""
        self._require_fitted()
        if self._is_wide(self.samples):
            plans = self._wide_plans()
        else:
            plans = self._plans_for([self._as_data(self.samples), self.targets])
        plan = cast(MeasurementPlan, self._checked(plans).plan)
        plan = replace(plan, _ensemble=replace(plan._states("plan"), classes=tuple(self._classes)))
        wires = Wires([]) if self.embedding is None else self._circuits(self.samples[:1]).wires
        return replace(plan, _program=plan._program.on(wires)) if wires and wires != plan.input_wires else plan

    def _lazy_plans(self, data: list[torch.Tensor], options: Options) -> LazyPlans:
        units, targets = unit_rows("X", data[0]).numpy(), data[1].numpy()
        units = units if data[0].is_complex() else units.real
        ensemble = Ensemble.of_classes(units, targets, np.bincount(targets) / len(targets), self._rounding(data[0]))
        problem = pgm_problem(ensemble)
        return LazyPlans(problem, options, partial(make_plan, MeasurementPlan, problem, _ensemble=ensemble))

    @property
    def _class_count(self) -> int:
        """``torch.func.functional_call`` lends a ``state_dict``'s labels to the module as an attribute."""
        return len(loaded_labels(vars(self)["_extra_state"]) if "_extra_state" in vars(self) else self._classes)

    def _by_class(self, amplitudes: torch.Tensor, classes: torch.Tensor) -> torch.Tensor:
        places = torch.arange(self._class_count, device=amplitudes.device)
        return squared(amplitudes) @ (classes.to(amplitudes.device)[:, None] == places).double()

    def _probabilities(self, rows: torch.Tensor) -> torch.Tensor:
        data = self._as_data(self.samples)
        rows = rows.to(place_of(data, rows))
        plans, runner, cut = self._route([data, self.targets], self._is_moving, self._rounding(data))
        if plans is None or is_differentiated(data):
            # The PGM of the classes is that of the samples, added up by class.
            isometry = isometry_of(unit_rows("X", data, rows.device).conj() / math.sqrt(len(data)), cut)
            ideal = self._by_class(rows @ isometry.T, self.targets)
        if plans is None:
            return runner.probabilities(rows, ideal)
        result = self._by_class(plans.times(runner.plan, rows), torch.tensor(plans.problem.readout.table))
        if is_differentiated(data):
            result = with_gradient_of(result, ideal - self._by_class(rows @ isometry.detach().T, self.targets))
        return runner.probabilities(rows, result)

    def _wide_odds(self, rows: torch.Tensor) -> Odds:
        samples, count = self.samples, len(self.samples)
        if rows is samples or (not is_differentiated([rows, samples]) and are_equal(rows, samples)):
            gram = table = self._circuits(samples).overlaps().between(0, 0)
        else:  # as one batch, so that last gates which take no input are seen to cancel
            found = self._circuits(torch.cat([samples, rows.to(samples.device)])).overlaps().split(count)
            gram = found.between(0, 0)
            table = found.between(0, 1) if len(rows) else gram[:, :0]
        roots = gram.real.new_full((count,), count**-0.5)
        # An overlap is a product over all qubits, so it can be tiny and still have all of its digits.
        largest = table.detach().abs().amax(dim=0).double()
        scales = torch.where(largest >= torch.finfo(torch.float64).tiny, largest, 1)
        amplitudes = mixing_of(gram, roots, self._cut(DOUBLE_ROUNDING)) @ (as_complex128(table) * scales.reciprocal())
        ideal = Odds(self._by_class(amplitudes.T, self.targets), scales[:, None])
        if not len(rows) or (self.qdevice is None and self.shots is None):
            return ideal
        if self.qdevice is None:
            return Odds.of(Runner(None, None, self.shots).probabilities(rows, ideal.probabilities))
        try:
            ran = self.plan.run(self._constant(rows), device=self.qdevice, shots=self.shots).probabilities
        except TooLargeError as refusal:
            raise TooLargeError(
                f"qdevice is {self.qdevice!r}, but the circuit of this embedding is too wide to run there. Pass "
                "qdevice=None, which works from the states' overlaps. For hardware, use classifier.plan.shorten(). "
                f"({str(refusal).split('. ')[0]}.)"
            ) from None
        return Odds.of(with_gradient_of(roots.new_tensor(np.atleast_2d(ran)[:, :-1]), ideal.probabilities))

    def _measured(self, X: ArrayLike, read: Callable[[Odds, torch.dtype], torch.Tensor]) -> torch.Tensor:
        """What ``read`` makes of the samples' odds and precision, in the shape and on the device of the samples."""
        self._require_fitted()
        X = read_batch("X", X, self.samples.shape[1])
        rows, shape = X.reshape(-1, X.shape[-1]), (*X.shape[:-1], self._class_count)
        if X.is_meta:
            return X.real.new_empty(shape)
        if self._is_wide(self.samples):
            odds = self._wide_odds(rows)
        else:
            odds = Odds.of(self._probabilities(self._embedded(rows).rows))
        return read(odds, X.dtype).reshape(shape).to(X.device)

    @torch.compiler.disable  # it would trace planning's NumPy calls as torch ones
    def forward(self, X: ArrayLike) -> torch.Tensor:
        """Measure each sample.

        Args:
            X: Samples along the last axis, with any leading axes.

        Returns:
            The probability of each class. The inconclusive outcome is left out, so a row may sum to less than 1. Under
            a wide embedding, it may sum to less than a float can hold; :meth:`log_prob` has no such limit.

        Raises:
            ValueError: If the classifier has not been fitted.
        """
        return self._measured(X, Odds.rounded)

    @torch.compiler.disable
    def log_prob(self, X: ArrayLike) -> torch.Tensor:
        """Measure each sample, and return the logarithms of the probabilities, as ``nll_loss`` takes them.

        Unlike ``classifier(X).log()``, the result and its gradient stay finite where a probability is too small for
        the samples' precision. A probability below about 1e-30 of its row's sum is rounding.

        Args:
            X: Samples along the last axis, with any leading axes.

        Returns:
            The natural logarithm of the probability of each class, which is −∞ for a probability of 0.

        Raises:
            ValueError: If the classifier has not been fitted.
        """
        return self._measured(X, Odds.logarithms)

    @torch.no_grad()
    def predict(self, X: ArrayLike) -> np.ndarray:
        """Find the likeliest label of each sample. Where no outcome can be conclusive, the priors decide.

        Args:
            X: One sample per row.

        Returns:
            The labels.
        """
        self._require_fitted()
        odds = self._measured(X, lambda odds, _: odds.scaled) if self._is_wide(self.samples) else self(X).double()
        commonest = int(self.targets.bincount().argmax())
        guesses = torch.where(odds.sum(dim=-1) > NO_SUCCESS, odds.argmax(dim=-1), commonest)
        return self.classes_[guesses.cpu().numpy()]

    def score(self, X: ArrayLike, y: Labels) -> float:
        """Find the accuracy of :meth:`predict`.

        Args:
            X: One sample per row.
            y: The true label of each sample.

        Returns:
            The share of samples whose likeliest label is the true label.
        """
        guesses = self.predict(read_rows("X", X))
        return float(np.mean([a == b for a, b in zip(guesses, label_array(read_labels(y, len(guesses))), strict=True)]))

    def get_extra_state(self) -> torch.Tensor | Fields:
        return stored_labels(self._classes)

    def set_extra_state(self, state: torch.Tensor | Fields) -> None:
        self._classes = loaded_labels(state)

    def _is_replaced_by(self, stored: torch.Tensor, held: torch.Tensor) -> bool:
        # A new classifier cannot know the samples that it is about to be given.
        return (stored.shape, stored.dtype) != (held.shape, held.dtype)


def _read_weight_names(embedding: Embedding | None, shapes: Mapping[str, object] | None) -> tuple[str, ...]:
    if shapes is not None and not isinstance(shapes, Mapping):
        raise TypeError(f"weight_shapes is {shapes!r}. Pass a dict from each weight's name to its shape.")
    if embedding is None:
        if shapes:
            raise ValueError(f"weight_shapes is {shapes!r}, but there is no embedding to use them. Pass one.")
        return ()
    if not callable(embedding) or isinstance(embedding, qml.QNode):
        raise TypeError(f"embedding is {embedding!r}. Pass a quantum function with no measurement.")
    try:
        inspect.signature(embedding).bind(None, **(shapes or {}))
    except TypeError as error:
        raise TypeError(
            f"embedding is called with the inputs and the weights {list(shapes or ())}, but: {error}. "
            "Name each of its weights in weight_shapes."
        ) from None
    return tuple(shapes or ())
