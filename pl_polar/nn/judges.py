"""How well a map fits the pairs of a comparison: from state vectors, or from overlaps if the states are wide."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from pl_polar.linalg.arrays import dagger, padded, split_norms
from pl_polar.methods.action import polar_isometry
from pl_polar.nn.pairs import Pairs
from pl_polar.nn.running import amplitudes_on
from pl_polar.nn.trained_unitary import TrainedUnitary
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.plans.fidelities import wide_overlaps
from pl_polar.plans.plan import Plan
from pl_polar.validation.limits import MAX_ANSATZ_GATES, TooLargeError

Rows = tuple[np.ndarray, np.ndarray]
Map = Callable[[np.ndarray], np.ndarray]


class Figures(NamedTuple):
    """The first fields of a report's row."""

    train_loss: float
    test_loss: float | None
    fidelity: float
    test_fidelity: float | None
    distance: float


class PairJudge(ABC):
    pairs: Pairs
    """What the rivals are trained on."""

    @abstractmethod
    def of_plan(self, plan: Plan) -> Figures: ...

    @abstractmethod
    def of_model(self, model: TrainedUnitary) -> Figures: ...

    def span_notes(self) -> list[str]:
        return []


def _scores(apply: Map, pairs: Rows, has_free_phases: bool) -> tuple[float, float]:
    """The loss and the fidelity. ``apply`` gives rows padded to the register's size."""
    (units, norms), (wanted_units, wanted_norms) = (split_norms(side) for side in pairs)
    found = apply(units)
    overlaps = np.vecdot(padded(wanted_units, found.shape[1]), found)
    wanted = pairs[1] * np.exp(1j * np.angle(overlaps))[:, None] if has_free_phases else pairs[1]
    loss = np.linalg.norm(found * norms[:, None] - padded(wanted, found.shape[1]), axis=1) ** 2
    return float(loss.mean()), float(np.mean(np.abs(overlaps[(norms > 0) & (wanted_norms > 0)]) ** 2))


class VectorJudge(PairJudge):
    def __init__(self, plan: Plan, train: Rows, test: Rows | None, qdevice: DeviceLike | None) -> None:
        self._train, self._test, self._qdevice, self._size = train, test, qdevice, 2 ** len(plan.input_wires)
        self._is_free = plan._phases is not None
        self._ideal = polar_isometry(plan._problem, plan._promise, "compare")
        self.pairs = Pairs(padded(train[0], self._size), padded(train[1], self._size), plan.input_wires)

    def _figures(self, apply: Map) -> Figures:
        loss, fidelity = _scores(apply, self._train, self._is_free)
        test_loss, test_fidelity = (None, None) if self._test is None else _scores(apply, self._test, self._is_free)
        found, wanted = apply(self._ideal.right.T), padded(self._ideal.left.T, self._size)
        phase = np.exp(1j * np.angle(np.vdot(wanted, found))) if self._is_free else 1
        distance = np.linalg.norm(found - phase * wanted, 2)
        return Figures(loss, test_loss, fidelity, test_fidelity, float(distance))

    def of_plan(self, plan: Plan) -> Figures:
        return self._figures(lambda rows: padded(amplitudes_on(self._qdevice, plan, rows), self._size))

    @torch.no_grad()
    def of_model(self, model: TrainedUnitary) -> Figures:
        return self._figures(lambda rows: model(torch.tensor(padded(rows + 0j, self._size))).numpy(force=True))

    def span_notes(self) -> list[str]:
        dimension, rank = self._ideal.right.shape
        note = (
            f"The pairs fix only {rank} of {dimension} dimensions. Procrustes is a partial isometry, which sends the "
            "rest to 0; the rivals are full unitaries, which send it somewhere untrained."
        )
        if rank == dimension:
            return []
        if self._test is None:
            return [f"{note} On other inputs, that adds the squared norm of the rest to the rivals' loss, on average."]
        inputs = self._test[0]
        outside = (np.linalg.norm(inputs) ** 2 - np.linalg.norm(inputs @ self._ideal.right.conj()) ** 2) / len(inputs)
        return [
            f"{note} That flatters the test loss of Procrustes: completed to a unitary at random, it would be higher "
            f"by {max(0, outside):.3g} on average."
        ]


class WideJudge(PairJudge):
    """Every map here keeps the norm of the training inputs, so the overlaps with the outputs give all figures."""

    def __init__(self, plan: Plan, train: Pairs, test: Pairs | None) -> None:
        self.pairs, self._test, self._phases = train, test, plan._phases
        kept = plan._problem.matrix.spectrum("compare").leading(plan.rank)
        assert plan._problem.matrix.sides is not None
        outputs, inputs = (
            side.overlap_rows("compare")
            for side in plan._problem.matrix.sides[::2]
            if not isinstance(side, np.ndarray) and side
        )
        # The singular vectors, as combinations of the given states.
        self._right, self._left = (
            np.linalg.pinv(inputs.T, 1e-10) @ kept.right,
            np.linalg.pinv(outputs.T, 1e-10) @ kept.left,
        )

    def _figures(self, overlaps: Callable[[Pairs, bool], np.ndarray], is_unitary: bool, phase_is_free: bool) -> Figures:
        table, is_free = overlaps(self.pairs, True), self._phases is not None
        table = table if self._phases is None else self._phases.conj()[:, None] * table
        phase = np.exp(-1j * np.angle(np.trace(table))) if phase_is_free or is_free else 1
        inner = phase * dagger(self._left) @ table @ self._right
        distance = np.sqrt(max(0, 2 - np.linalg.eigvalsh(inner + dagger(inner))[0]))
        train = phase * np.diag(table)
        test = None if self._test is None else phase * overlaps(self._test, False)
        if is_free:
            train, test = np.abs(train), None if test is None else np.abs(test)
        test_loss = None if test is None or not is_unitary else max(0.0, float(2 - 2 * test.real.mean()))
        test_fidelity = None if test is None else float(np.mean(np.abs(test) ** 2))
        loss = max(0.0, float(2 - 2 * train.real.mean()))
        return Figures(loss, test_loss, float(np.mean(np.abs(train) ** 2)), test_fidelity, float(distance))

    def of_plan(self, plan: Plan) -> Figures:
        if not plan._program.keeps_entanglement_low or plan.resources().cnots > MAX_ANSATZ_GATES:
            raise TooLargeError(
                f"Its circuit, by method={plan.method!r}, has {plan.resources().cnots:,} CNOTs on {len(plan.wires)} "
                "qubits, which cannot be simulated"
            )
        registers = plan.wires, plan.input_wires, plan.output_wires

        def overlaps(pairs: Pairs, all_pairs: bool) -> np.ndarray:
            return wide_overlaps(plan._program.op, registers, *pairs.tensors, all_pairs)

        return self._figures(overlaps, not plan.flag_wires, False)

    def of_model(self, model: TrainedUnitary) -> Figures:
        return self._figures(model._overlaps, True, True)

    def span_notes(self) -> list[str]:
        return [
            "The rivals minimise the mean of −log fidelity, and are then given the global phase that suits them best."
        ]
