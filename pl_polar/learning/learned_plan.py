"""The plan for the unitary that explains an experiment's readings."""

import reprlib
import sys
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pl_polar.circuits.costs import Costs
from pl_polar.circuits.coupling import CouplingLike
from pl_polar.circuits.gate_table import Table, cnots_in
from pl_polar.circuits.small_gates import PAULIS_AND_ONE
from pl_polar.compiler.shortening.candidate import Candidate, KnownCircuit
from pl_polar.compiler.shortening.search import Shortening
from pl_polar.compiler.shortening.shots.view import HeldOutReport, ShotView
from pl_polar.compiler.shortening.task import Task
from pl_polar.display import warn
from pl_polar.learning.experiment import read_process
from pl_polar.learning.readings import Readings
from pl_polar.matrices.unknown import UnknownMatrix
from pl_polar.methods.options import SHORTEST
from pl_polar.methods.problem import Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import UNITARY_PROMISE
from pl_polar.methods.selection import read_options
from pl_polar.ops.base.aliases import CircuitLike
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.unitary import table_of
from pl_polar.plans.guarding import guarded
from pl_polar.plans.plan import Plan
from pl_polar.plans.scoring import Scoring
from pl_polar.validation.limits import MAX_LINE_QUBITS, TooLargeError
from pl_polar.validation.options import Seed

_FEWEST_SETTINGS = 20
_INCOMPLETE, _CLEAR = 1.5, 4  # a misfit counts as high above the first, and by that many of its standard errors
_LOW_CONTRAST = 0.5


@dataclass(frozen=True, eq=False)
class _SignalScoring(Scoring):
    plan: "LearnedPlan"

    def score(self) -> float:
        return self.plan._figures[0]

    def task(self, must_be_lossless: bool) -> Task:
        return Task(len(self.plan.wires), shots=ShotView(self.plan.readings._shots, self.plan._start))

    def known_circuits(self, task: Task) -> list[KnownCircuit]:
        plan = self.plan
        if plan._shortening is None:
            return []
        own = Candidate(
            table_of(plan._program.op, plan.wires), tuple(range(len(plan.wires))), plan.score, is_lossless=True
        )
        return [KnownCircuit(cnots_in(own.table), lambda: own, is_exact=False)]


@dataclass(frozen=True, eq=False, repr=False)
class LearnedPlan(Plan):
    """The circuit that :func:`learn` found. It has the members of a shortened plan, and says how well it fits.

    Its figures come from settings that the fit did not see. After they are taken, the angles are fitted once more to
    all of the settings. Its :meth:`~Plan.shorten` goes on from the same readings.

    >>> learned = plp.learn(plp.Experiment(2, settings=100).run(qml.CZ([0, 1]), seed=0))
    >>> learned.misfit < 1.5, learned.score > 0.99, learned.contrast.round(1)
    (True, True, array([1., 1.]))
    """

    readings: Readings = field(kw_only=True)
    """What the circuit was fitted to."""
    _start: Table | None = field(kw_only=True)
    _figures: tuple[float, float, np.ndarray, np.ndarray] = field(kw_only=True)  # score, misfit, misfits, flips

    @property
    def _scoring(self) -> Scoring:
        return _SignalScoring(self)

    @property
    def score(self) -> float:
        """The share of the held-out signal that the circuit explains, net of shot noise. It is no fidelity.

        The *signal* is how the readings vary with the setting. If they do not, the score is 0.
        """
        return min(1.0, max(0.0, super().score))

    @property
    def misfit(self) -> float:
        """The squared error on held-out settings, over what shot noise alone would give. A complete fit has about 1."""
        return self._figures[1]

    @property
    def misfits(self) -> np.ndarray:
        """The :attr:`misfit` near each wire."""
        return self._figures[2].copy()

    @property
    def contrast(self) -> np.ndarray:
        """For each wire, the fitted factor by which noise shrinks its mean readings. :attr:`misfit` cannot see that."""
        return 1 - self._figures[3].sum(axis=1)

    def _near(self, is_marked: np.ndarray) -> str:
        return reprlib.repr([wire for wire, marked in zip(self.wires, is_marked, strict=True) if marked])

    def _warn(self, view: ShotView, report: HeldOutReport) -> None:
        if not view.has_signal:
            warn(
                "The readings show no signal: they do not vary with the setting by more than shot noise. Check the "
                "order of the settings and of the bits, or use a shallower process or more shots."
            )
            return
        if report.misfit > max(_INCOMPLETE, 1 + _CLEAR * report.misfit_error):
            is_worst = report.misfits >= 1 + (report.misfits.max() - 1) / 2
            warn(
                f"The learned circuit is incomplete: its misfit is {report.misfit:.3g}, where a complete one has about "
                f"1, and is worst near the wires {self._near(is_worst)}. Allow more CNOTs or pairs, or pass start=. "
                "Also check that your strings of bits list the wires from the left."
            )
        if (is_low := self.contrast < _LOW_CONTRAST).any():
            warn(
                f"The contrast is as low as {self.contrast.min():.2f} on the wires {self._near(is_low)}. Noise, or "
                "gates that the circuit lacks, hide most of their signal, so the circuit may be wrong there."
            )

    def _with_winner(self, job: Shortening, winner: Candidate) -> Self:
        view, plan, report = job.task.shots, self, None
        assert view is not None
        if not winner.is_lossless:  # else it is this plan's own circuit
            report = view.report(fit := view.fit_of(winner.table, job.target.costs))
            table = view.finished(fit) if view.has_signal else winner.table
            winner = replace(winner, table=table, placed=winner.placed and replace(winner.placed, table=table))
            plan = replace(self, _figures=report.figures())
        plan = Plan._with_winner(plan, job, winner)
        if report is not None:
            plan._warn(view, report)
        loss = 0.0 if self._shortening is None else self.score - plan.score
        return replace(plan, _shortening=replace(plan._record("loss"), loss=loss))

    def _with_program(self, program: Program, circuit: Candidate, task: Task | None) -> Self:
        plan = super()._with_program(program, circuit, task)
        if not np.isnan(circuit.score):
            return plan
        view = ShotView(self.readings._shots, self._start)  # the gates have other weights
        report = view.report(view.fit_of(circuit.table, Costs()))
        return replace(plan, _figures=report.figures())

    def _facts(self) -> dict[str, object]:
        figures = {"signal explained": self.score, "misfit": self.misfit, "least contrast": float(self.contrast.min())}
        return {"qubits": len(self.wires), "cnots": self.resources().cnots, **figures}


def _require_variety(readings: Readings) -> None:
    """Otherwise many unitaries explain the shots equally well, and no misfit could tell."""
    shots = readings._shots
    bases = sum((shots.bases == basis).any(axis=0) for basis in range(3))
    vectors = np.einsum("sqa,pab,sqb->qsp", shots.inputs.conj(), PAULIS_AND_ONE[1:], shots.inputs).real
    axes = np.linalg.matrix_rank(vectors, tol=1e-3 * np.sqrt(len(shots.inputs)))
    remedy = "Draw each wire's bases from X, Y and Z, and its inputs from all six states, as plp.Experiment does."
    for counts, fault in ((bases, "measures the wire {!r} in one basis"), (axes, "prepares the wire {!r} on one axis")):
        if np.min(counts) < 2:
            fault = fault.format(readings.wires[int(np.argmin(counts))])
            raise ValueError(f"readings {fault} only, which leaves the unitary's phases unknown. {remedy}")
    if max(np.max(bases), np.max(axes)) < 3:
        raise ValueError(f"readings uses only two axes, which cannot tell a unitary from its conjugate. {remedy}")


@guarded
def learn(
    readings: Readings,
    *,
    coupling: CouplingLike = None,
    max_cnots: int | None = None,
    start: CircuitLike | None = None,
    seed: Seed = 0,
) -> LearnedPlan:
    """Find the circuit whose unitary explains the readings, up to a global phase. It is told nothing of the noise.

    On up to 4 qubits the circuit can be any unitary. A wider one is shallow: each output may depend on up to 14 qubits.
    The time grows in proportion to the number of qubits, and hardly with the shots.

    Args:
        readings: The shots, from an :class:`Experiment` or from elsewhere.
        coupling: ``"line"``, or the pairs of positions in ``readings.wires`` that a CNOT may join. By default they
            are the pairs whose readings are correlated.
        max_cnots: The most CNOTs. The circuit has the fewest that explain held-out settings about as well as any.
        start: The circuit that was meant to run, in PennyLane or in Qiskit. The fit keeps the pairs and the order of
            its two-qubit gates, frees each of them fully, and begins from their values.
        seed: The seed of the search's random starts.

    Returns:
        The :class:`LearnedPlan`. A warning says if the circuit is incomplete, or if noise hides the signal.

    Raises:
        ValueError: If there are fewer than 20 settings, if they vary too little to determine a unitary, or if both
            ``coupling`` and ``start`` are given.
        TooLargeError: If ``start`` is too deep.

    >>> readings = plp.Experiment(2).run(qml.IsingXX(0.8, [0, 1]), seed=0)
    >>> overlap = np.vdot(plp.learn(readings).matrix(), qml.matrix(qml.IsingXX(0.8, [0, 1]))) / 4
    >>> print(abs(overlap).round(3))
    1.0
    """
    if not isinstance(readings, Readings):
        raise TypeError(
            f"readings is {reprlib.repr(readings)}. Pass plp.Readings(inputs, bases, bits), or an experiment's run."
        )
    if start is not None and coupling is not None:
        raise ValueError("start and coupling are both given, but start has its own pairs. Leave coupling out.")
    wires, settings = readings.wires, len(readings._inputs)
    if settings < _FEWEST_SETTINGS:
        raise ValueError(
            f"readings has {settings} settings, too few to fit and to judge a circuit. "
            f"Pass at least {_FEWEST_SETTINGS}, and better some hundreds."
        )
    if len(wires) > MAX_LINE_QUBITS:
        raise TooLargeError(
            f"readings has {len(wires):,} wires; the limit is {MAX_LINE_QUBITS:,}. Learn a part of them."
        )
    _require_variety(readings)
    table = None if start is None else table_of(read_process("start", start, wires), wires)
    options = read_options(1e-6, None, method=SHORTEST, coupling=coupling)
    problem = Problem(UnknownMatrix(len(wires)))
    nothing = Program(unqueued(Circuit)([], wires), wires, wires, 2 ** len(wires), problem.readout, 0)
    figures = 0.0, 0.0, np.zeros(len(wires)), np.zeros((len(wires), 2))
    blank = LearnedPlan(
        nothing,
        options.eps,
        problem,
        UNITARY_PROMISE,
        _options=options,
        readings=readings,
        _start=table,
        _figures=figures,
    )
    return blank.shorten(max_cnots=sys.maxsize if max_cnots is None else max_cnots, coupling=coupling, seed=seed)
