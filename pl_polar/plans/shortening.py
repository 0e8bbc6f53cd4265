"""A plan's score, and the plan for a shorter circuit that scores nearly as well."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self, TypeAlias

import numpy as np

from pl_polar.circuits.coupling import Edges, is_connected
from pl_polar.circuits.gate_table import cnots_in
from pl_polar.docstrings import documented
from pl_polar.fitting.packing import output_of
from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.methods.fitted import FittedAction, fitted_program, own_circuit, register_edges
from pl_polar.methods.options import CouplingLike, read_coupling, warn_of_whole_chip
from pl_polar.methods.problem import Readout
from pl_polar.plans.line_scoring import LineScoring, require_line
from pl_polar.plans.matrix_plan import MatrixPlan
from pl_polar.plans.scoring import FreePhaseScoring, IsometryScoring, Scoring, require_shortenable
from pl_polar.shortening.exact import ExactCircuit
from pl_polar.shortening.line_search import LineShortening
from pl_polar.shortening.search import Limit, Shortening, Task
from pl_polar.storage import Stored
from pl_polar.validation.limits import NoSuchMemberError
from pl_polar.validation.options import Seed, read_count, read_non_negative, read_sampling

Points: TypeAlias = list[tuple[int, float]]
_LARGEST_CNOT_ERROR = 0.75  # that of a gate which leaves nothing of its input


@dataclass(frozen=True)
class ShorteningRecord(Stored):
    loss: float
    tradeoff: tuple[tuple[int, float], ...]
    score: float | None = None
    """That of a wide circuit, which is costly to run again."""


def _read_limit(max_loss: object, max_cnots: object, cnot_error: object) -> Limit:
    """Here ``least_score`` holds the loss, since the plan's score is not yet known."""
    limits = {"max_loss": max_loss, "max_cnots": max_cnots, "cnot_error": cnot_error}
    if len(given := [f"{name}={value!r}" for name, value in limits.items() if value is not None]) > 1:
        raise ValueError(f"shorten takes at most one limit, but got {' and '.join(given)}. Pass one of them.")
    error = None if cnot_error is None else read_non_negative("cnot_error", cnot_error)
    if error is not None and error > _LARGEST_CNOT_ERROR:
        raise ValueError(f"cnot_error is {error:g}, above {_LARGEST_CNOT_ERROR}. Pass a fraction, such as 0.01 for 1%.")
    loss = None if max_loss is None else read_non_negative("max_loss", max_loss)
    return Limit(loss, None if max_cnots is None else read_count("max_cnots", max_cnots, least=0), error)


@dataclass(frozen=True, eq=False, repr=False)
class ShortenablePlan(MatrixPlan):
    """The members that compare a circuit with what its problem asks for."""

    _shortening: ShorteningRecord | None = field(default=None, kw_only=True)
    _planned_phases: np.ndarray | None = field(default=None, kw_only=True)  # those that A was made with

    @property
    def _scoring(self) -> Scoring:
        return IsometryScoring(self) if self._phases is None else FreePhaseScoring(self)

    @property
    def score(self) -> float:
        """The number that the problem maximises, for the isometry that this plan applies.

        For :func:`~pl_polar.polar`, :func:`~pl_polar.procrustes` and :func:`~pl_polar.lowdin` it is Re Tr(U†A) divided
        by the sum of A's singular values, after any cut. An exact plan therefore scores 1. With ``phases="free"`` it is
        the sum that the problem maximises, divided by the exact plan's sum. Both sums leave out what a cut drops.
        """
        if self._shortening is not None and self._shortening.score is not None:
            return self._shortening.score
        return self._scoring.of_exact_plan() if self._program.action.is_polar else self._scoring.of_own_circuit()

    @property
    def score_error(self) -> float:
        """The standard error of :attr:`score`. It is 0 unless the score is an estimate from samples.

        Only a shortened wide measurement has an estimate. The error is then at most 0.002, or at most that share of the
        rewards' spread if that spread is above 10. The samples are seeded, and the search has not seen them.
        """
        return 0.0

    def _record(self, member: str) -> ShorteningRecord:
        if self._shortening is None:
            raise NoSuchMemberError(f"{member} belongs to a shortened plan, which this is not. Call shorten() first.")
        return self._shortening

    @property
    def loss(self) -> float:
        """The score that :meth:`shorten` gave up.

        It is negative if the short circuit beats the plan that it came from.
        """
        return self._record("loss").loss

    @property
    def tradeoff(self) -> list[tuple[int, float]]:
        """The ``(cnots, score)`` pairs that :meth:`shorten` met on its way. Both numbers rise along the list."""
        return list(self._record("tradeoff").tradeoff)

    def _refreshed(self, parent: Self) -> Self:
        """A shortened plan, with the fields that it copied from its parent made true of its own circuit."""
        return replace(self, **self._scoring.refreshed_fields())

    def _registers(self, widths: list[int], coupling: Edges | str | None) -> dict[int, Edges | None]:
        if isinstance(coupling, tuple):  # a device may have no room for a wider register
            widths = widths[:1] + [
                width
                for width in widths[1:]
                if is_connected(tuple(edge for edge in coupling if max(edge) < width), width)
            ]
        return {width: register_edges(coupling, width, len(self.input_wires)) for width in widths}

    @documented
    def shorten(
        self,
        *,
        max_loss: float | None = None,
        max_cnots: int | None = None,
        cnot_error: float | None = None,
        coupling: CouplingLike = None,
        seed: Seed = 0,
    ) -> Self:
        """Search for a shorter circuit that does the same job, or nearly so, and return the plan for that circuit.

        With no limit, the search looks for the fewest CNOTs that lose nothing. A unitary then stays within ``eps`` of
        this plan's isometry on the row space of A. A measurement's probabilities stay within ``eps`` on the span of its
        states. Pass one of the three limits to trade some of the :attr:`score` for a shorter circuit.

        The new plan has ``method == "fitted"`` and no flag, and everything that it reports describes its own circuit.
        It also acts on inputs that this plan would reject. A shortened unambiguous measurement may guess wrong; its
        ``confusion()`` shows how often. The search is limited by counts of steps, and takes at most about a minute.

        Past 14 qubits, a plan from :func:`~pl_polar.procrustes`, :func:`~pl_polar.lowdin` or :func:`~pl_polar.prepare`
        is fitted along a line: its CNOTs join neighbours in ``wires``, and its states must entangle little. The time
        then grows in proportion to the number of qubits.

        A measurement of that width, or of very many states, has three kinds of circuit to choose from. The first turns
        each qubit by itself. The second first undoes the gates that all of the states' circuits end with. The third is
        the exact circuit, with its flags ignored. All of them read every wire, and :meth:`decode` gives the answer.
        The scores of the first two are estimated from samples, with the standard error :attr:`score_error`.

        Args:
            max_loss: Find the fewest CNOTs whose score is at most this far below this plan's score. Amplitudes on the
                row space of A may move by about the square root of the loss, and other amplitudes by any amount.
            max_cnots: Find the best score with at most this many CNOTs. The budget may be 0.
            cnot_error: Find the best score to expect on a device whose CNOTs have this average gate error, as vendors
                quote it. The new plan's ``score`` is still the score without noise.
            coupling: ``"line"``, or the pairs of positions in the new plan's ``wires`` that a CNOT may join. By
                default, the coupling of this plan.
            seed: The seed of the search's random starts. The same seed gives the same circuit.

        Returns:
            A plan of the same class. Its :attr:`loss` is the score that it gave up, and its :attr:`tradeoff` lists the
            best score that was found for each number of CNOTs.

        Raises:
            ValueError: If a limit is negative, if two limits are given, if the plan does not know its vectors, or if no
                circuit that was found meets the limit.
            TypeError: If ``max_cnots`` is not a whole number.
            TooLargeError: If the states are too many or too entangled, or if a plain matrix or an unambiguous
                measurement has more than 14 qubits. The message names the limit.

        >>> bell = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
        >>> short = plp.pgm(bell).shorten()
        >>> short.resources().cnots, round(short.score, 6)
        (1, 1.0)
        """
        limit, rng = _read_limit(max_loss, max_cnots, cnot_error), np.random.default_rng(read_sampling(None, seed)[1])
        is_new_coupling = coupling is not None
        coupling = read_coupling(coupling) if is_new_coupling else self._options.coupling
        short, score, points = self._searched(limit, coupling, rng)
        if is_new_coupling:
            warn_of_whole_chip(coupling, len(short.wires))
        action = short._program.action
        assert isinstance(action, FittedAction)
        own = short.score if score is None else score
        record = ShorteningRecord(self.score - own, _through(points, (cnots_in(action.table), own)), score)
        return replace(short, _options=replace(self._options, coupling=coupling), _shortening=record)

    def _searched(
        self, limit: Limit, coupling: Edges | str | None, rng: np.random.Generator
    ) -> tuple[Self, float | None, Points]:
        """The shortened plan, its score if that is costly to find again, and the (CNOTs, score) pairs that were met."""
        return (self._along_line if self._scoring.is_along_line() else self._on_vectors)(limit, coupling, rng)

    def _no_circuit(self, limit: Limit, best: float) -> ValueError:
        allowed = "nothing" if limit.least_score is None else f"at most {limit.least_score!r}"
        return ValueError(
            f"shorten found no circuit that loses {allowed}, and no exact circuit is within reach. Its best score was "
            f"{best:.4g}, against this plan's {self.score:.4g}. Pass a larger max_loss, or pass max_cnots."
        )

    def _along_line(
        self, limit: Limit, coupling: Edges | str | None, rng: np.random.Generator
    ) -> tuple[Self, float | None, Points]:
        self._problem.require_simulation_allowed(self._options, "shorten")
        self._problem.matrix.warn_if_trained("shorten")
        scoring = LineScoring(self, limit == Limit())
        require_line(coupling, scoring.qubits)
        bound = limit if limit.least_score is None else limit._replace(least_score=self.score - limit.least_score)
        circuit, points = LineShortening(scoring.task(), scoring.known_circuits(), bound, self.eps, rng).run()
        if circuit is None:
            raise self._no_circuit(limit, points[-1][1])
        score, fields = scoring.measured(table := circuit.table())
        program = fitted_program(table, circuit.qubits, self._program, self._program.readout, coupling, is_line=True)
        return replace(self, _program=program, **fields), score, points

    def _on_vectors(
        self, limit: Limit, coupling: Edges | str | None, rng: np.random.Generator
    ) -> tuple[Self, float | None, Points]:
        require_shortenable(len(self.input_wires))
        self._problem.require_vectors(self._options, "shorten")
        self._problem.matrix.warn_if_trained("shorten")
        aims, score = self._scoring.aims(), self.score
        registers = self._registers(aims.widths, coupling)

        @cache
        def exact() -> ExactCircuit | None:
            if (width := max(aims.widths[0], qubits_for(len(aims.exact_outputs)))) not in registers:
                return None
            sides = (padded(side.T + 0j, 2**width).T for side in (aims.exact_goal.inputs, aims.exact_outputs))
            return ExactCircuit(next(sides), next(sides), registers[width])

        goal, unit = aims.goal.in_own_units()
        task = Task(goal, aims.exact_goal, self.eps, registers, exact, own_circuit(self._program, registers))
        bound = limit if limit.least_score is None else limit._replace(least_score=(score - limit.least_score) / unit)
        chosen, met = Shortening(task, bound, rng).run()
        if chosen is None:
            raise self._no_circuit(limit, unit * met[-1].score)
        goal = (aims.exact_goal if limit == Limit() else goal).on(len(chosen.circuit.starts))
        readout, outcomes = self._program.readout, goal.outcomes(output_of(chosen.circuit, goal.inputs))
        readout = readout if outcomes is None else Readout(len(outcomes), readout.num_outcomes, outcomes)
        program = fitted_program(chosen.circuit.table(), chosen.circuit.qubits, self._program, readout, coupling)
        short = replace(self, _program=program, _options=replace(self._options, coupling=coupling))._refreshed(self)
        return short, None, [(len(each.circuit.pairs), unit * each.score) for each in met]


def _through(points: list[tuple[int, float]], own: tuple[int, float]) -> tuple[tuple[int, float], ...]:
    """The rising curve that passes through the chosen circuit."""
    before = [point for point in points if point[0] < own[0] and point[1] < own[1]]
    return (*before, own, *(point for point in points if point[0] > own[0] and point[1] > own[1]))
