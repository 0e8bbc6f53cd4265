"""Procrustes against training, in one call."""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from pennylane.wires import Wires

from pl_polar.docstrings import documented
from pl_polar.mps.choice import prefers_chains
from pl_polar.nn.ansatz import AnsatzLike, require_both
from pl_polar.nn.judges import PairJudge, Rows, VectorJudge, WideJudge
from pl_polar.nn.pairs import Pairs
from pl_polar.nn.report import Report, Row
from pl_polar.nn.trained_unitary import TrainedUnitary
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.ops.oracles.state_oracle import StatesLike
from pl_polar.plans.given_states import holds_circuits
from pl_polar.plans.plan import Plan
from pl_polar.problems.procrustes import procrustes
from pl_polar.validation.arrays import ArrayLike, as_rows, read_numbers
from pl_polar.validation.limits import TooLargeError
from pl_polar.validation.options import read_choice, read_count, read_positive

_RIVALS = ("circuit", "manifold")
_SLOWEST_STEP = 20  # seconds; a rival to circuits that would take longer for each step is left out
_MOST_GENERAL_QUBITS = 10  # past this, a general unitary is not even set up as a rival to circuits


def _rows(name: str, sides: Sequence[StatesLike], wires: Wires) -> Rows:
    if any(map(holds_circuits, sides)):
        return Pairs(sides[0], sides[1], wires, name).rows()
    inputs, outputs = (
        as_rows(name or own, read_numbers(name or own, side).values)
        for own, side in zip(("inputs", "outputs"), sides, strict=True)
    )
    return inputs, outputs


def _judge(plan: Plan, train: Sequence[StatesLike], test: object, qdevice: DeviceLike | None) -> PairJudge:
    if test is not None and (not isinstance(test, list | tuple) or len(test) != 2):
        raise TypeError(f"test must be a pair, but is a {type(test).__name__}. Pass test=(inputs, outputs).")
    wires = plan.input_wires
    if prefers_chains(len(wires)) and all(map(holds_circuits, train)):
        if qdevice is not None and qdevice != "auto":
            raise TooLargeError(
                f"qdevice is {qdevice!r}, but compare runs circuits of {len(wires)} qubits only as matrix product "
                "states. Leave qdevice out."
            )
        return WideJudge(
            plan, Pairs(train[0], train[1], wires), None if test is None else Pairs(test[0], test[1], wires, "test")
        )
    seen, unseen = _rows("", train, wires), None if test is None else _rows("test", test, wires)
    if unseen is not None:
        wanted = (len(unseen[0]), seen[0].shape[1]), (len(unseen[0]), seen[1].shape[1])
        if (unseen[0].shape, unseen[1].shape) != wanted:
            raise ValueError(
                f"test has shapes {unseen[0].shape} and {unseen[1].shape}. Pass {wanted[0]} and {wanted[1]}."
            )
    return VectorJudge(plan, seen, unseen, qdevice)


def _rival(
    wires: Wires, method: str, layers: int | None, budget: int | None, seed: int | None, phases: str
) -> TrainedUnitary:
    if budget is not None and method == "circuit" and len(wires) > 1:
        if layers is not None and read_count("layers", layers) * len(wires) > budget:
            raise ValueError(
                f"layers={layers} takes {layers * len(wires)} CNOTs, above max_cnots={budget}. Leave layers out."
            )
        layers = budget // len(wires) if layers is None else layers
    return TrainedUnitary(len(wires), method=method, layers=layers, seed=seed, wires=wires, phases=phases)


def _affordable_rival(
    judge: PairJudge, method: str, layers: int | None, budget: int | None, seed: int | None, phases: str
) -> TrainedUnitary:
    wires, is_general = judge.pairs.wires, method == "manifold" or (layers is None and budget is None)
    is_too_wide = is_general and len(wires) > _MOST_GENERAL_QUBITS
    model = None if is_too_wide else _rival(wires, method, layers, budget, seed, phases)
    if model is None or model.step_seconds(len(judge.pairs)) > _SLOWEST_STEP:
        raise TooLargeError(f"It has too many parameters to train on {len(wires)} qubits")
    return model


def _notes(rows: dict[str, Row], limit: float | None, budget: int | None, has_test: bool) -> list[str]:
    notes = ["Steps, executions and seconds are what it took to find each map; CNOTs are for one use of it."]
    if stopped := [name for name, each in rows.items() if limit and each.steps and each.seconds > limit]:
        notes.append(f"Stopped by max_seconds={limit:g}, and so not fully trained: {', '.join(stopped)}.")
    figure = "test_fidelity" if has_test else "fidelity"
    if within := {
        name: getattr(row, figure) for name, row in rows.items() if budget is not None and row.cnots <= budget
    }:
        winner = max(within, key=within.__getitem__)
        notes.append(f"Within {budget} CNOTs, the best {figure.replace('_', ' ')} is that of the row {winner!r}.")
    return notes


@documented
def compare(
    inputs: StatesLike,
    outputs: StatesLike,
    *,
    test: tuple[StatesLike, StatesLike] | None = None,
    seed: int | None = None,
    steps: int = 500,
    layers: int | None = None,
    eps: float = 1e-6,
    sigma_min: float | None = None,
    qdevice: DeviceLike | None = "auto",
    method: str = "qsvt",
    rivals: Sequence[str] = _RIVALS,
    max_seconds: float | None = None,
    max_cnots: int | None = None,
    ansatz: AnsatzLike | None = None,
    weights: ArrayLike | None = None,
    phases: str = "fixed",
) -> Report:
    """Fit the pairs by the Procrustes circuit, by a trained circuit and by a trained unitary matrix.

    Pairs that are circuits may have any width if they entangle little. A row that cannot be computed at that width is
    left out, and the report says why. Past 14 qubits the rivals minimise the mean of −log fidelity.

    Args:
        inputs: One input state per row, or circuits that prepare the inputs. Tensors are read as constants.
        outputs: The wanted output for each input. The rivals see both sides padded with zeros to a whole number of
            qubits.
        test: Other ``(inputs, outputs)``, which no method sees.
        seed: For the rivals' first weights. The same seed gives an equal report, apart from the seconds.
        steps: About the most loss evaluations that a rival may use.
        layers: The number of layers of the trained circuit. By default it has enough for any unitary.
        {{eps}}
        {{sigma_min}}
        {{qdevice}}
        {{method}}
        rivals: Which of ``"circuit"`` and ``"manifold"`` to train.
        max_seconds: A time limit for each rival's training.
        max_cnots: A budget of CNOTs. It adds the row ``"shortened"``, for the Procrustes plan after
            :meth:`~pl_polar.Plan.shorten`, and gives the trained circuit the most layers that fit in the same budget.
        ansatz: Your own circuit, as a quantum function of one array on the pairs' wires. It is trained as the row
            ``"ansatz"``. To go on from a shortened plan, pass what :meth:`~pl_polar.Plan.ansatz` returns.
        weights: The first weights of ``ansatz``, which are not changed.
        phases: ``"fixed"``, or ``"free"`` if each output is known only up to a phase. Every row is then fitted and
            judged up to a phase per pair, and its distance is taken up to a global phase.

    Returns:
        The :class:`Report`, which prints as a table.

    Raises:
        ValueError: If the shapes do not match, if ``layers`` would take more than ``max_cnots``, or if
            ``ansatz`` measures, uses other wires or ignores its weights.

    >>> report = plp.nn.compare([[1, 0], [0, 1]], [[0.1, 1], [1j, 0]], seed=0)
    >>> abs(report.rows["manifold"].train_loss - report.rows["procrustes"].train_loss) < 1e-5
    True
    """
    names = [read_choice("rivals", name, _RIVALS) for name in ([rivals] if isinstance(rivals, str) else rivals)]
    limit = None if max_seconds is None else read_positive("max_seconds", max_seconds)
    budget = None if max_cnots is None else read_count("max_cnots", max_cnots, least=0)
    require_both(ansatz, weights)
    of_circuits, start = holds_circuits(inputs) or holds_circuits(outputs), time.perf_counter()
    with torch.no_grad():
        plan = procrustes(inputs, outputs, eps=eps, sigma_min=sigma_min, method=method, phases=phases)
    cnots, wires = plan.resources().cnots, plan.input_wires
    if plan._problem.matrix.has_factors:
        plan.predict(np.ones(plan.shape[1]))  # plans are lazy, and this is to time their angles
    seconds, judge = time.perf_counter() - start, _judge(plan, (inputs, outputs), test, qdevice)
    own = (
        None
        if ansatz is None
        else TrainedUnitary(len(wires), ansatz=ansatz, weights=weights, wires=wires, phases=phases)
    )
    models = {name: None if of_circuits else _rival(wires, name, layers, budget, seed, phases) for name in names}

    def shortened() -> Row:
        start = time.perf_counter()
        short = plan.shorten(max_cnots=budget, seed=seed or 0)
        spent = time.perf_counter() - start
        return Row(*judge.of_plan(short), 0, 0, short.resources().cnots, spent, ())

    def trained(name: str, given: TrainedUnitary | None) -> Row:
        model = given or _affordable_rival(judge, name, layers, budget, seed, phases)
        losses, seconds = model._fit(judge.pairs, steps, limit)
        executions = 0 if name == "manifold" else len(losses) * len(judge.pairs)
        return Row(*judge.of_model(model), len(losses), executions, model.cnots, seconds[-1], tuple(losses))

    # The rivals come first, as they warn if they will take long.
    makers: dict[str, Callable[[], Row]] = {name: partial(trained, name, model) for name, model in models.items()}
    makers |= {} if own is None else {"ansatz": partial(trained, "ansatz", own)}
    makers["procrustes"] = lambda: Row(*judge.of_plan(plan), 0, 0, cnots, seconds, ())
    makers |= {} if budget is None else {"shortened": shortened}
    found, missing = {}, []
    for name, make in makers.items():
        try:
            found[name] = make()
        except TooLargeError as refusal:
            if not of_circuits:
                raise
            missing.append(f"The row {name!r} is left out. {str(refusal).split('. ')[0]}.")
    rows = {name: found[name] for name in ("procrustes", "shortened", *names, "ansatz") if name in found}
    total = sum(np.sum(side.norms**2) for side in judge.pairs.sides) - 2 * plan.singular_values.sum()
    notes = (*_notes(rows, limit, budget, test is not None), *judge.span_notes(), *missing)
    return Report(rows, max(0.0, float(total)) / len(judge.pairs), notes)
