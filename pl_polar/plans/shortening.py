"""A plan's score, and the plan for a shorter circuit that scores nearly as well."""

import copy
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pl_polar.chips.hardware import LARGEST_GATE_ERROR, Hardware, HardwareLike, read_hardware
from pl_polar.chips.native import Placed
from pl_polar.circuits.coupling import CouplingLike, read_coupling
from pl_polar.docstrings import documented
from pl_polar.methods.options import warn_of_whole_chip
from pl_polar.ops.gates.routed import Routed
from pl_polar.plans.guarding import guarded
from pl_polar.plans.line_scoring import missing_neighbours
from pl_polar.plans.matrix_plan import MatrixPlan
from pl_polar.plans.on_hardware import ChipSearch, along_path
from pl_polar.plans.scoring import FreePhaseScoring, IsometryScoring, Scoring
from pl_polar.plans.searches import Coupling, Shortened, VectorSearch, along_line, best_of
from pl_polar.shortening.search import Limit
from pl_polar.storage import Stored
from pl_polar.validation.constants import read_as_constant
from pl_polar.validation.limits import NoSuchMemberError, TooLargeError
from pl_polar.validation.options import Seed, read_count, read_non_negative, read_sampling


@dataclass(frozen=True)
class ShorteningRecord(Stored):
    loss: float
    tradeoff: tuple[tuple[int, float], ...]
    score: float | None = None
    """That of a wide circuit, which is costly to run again."""
    expected_score: float | None = None


def _read_limit(max_loss: object, max_cnots: object, cnot_error: object) -> Limit:
    """Here ``least_score`` holds the loss, since the plan's score is not yet known."""
    limits = {"max_loss": max_loss, "max_cnots": max_cnots, "cnot_error": cnot_error}
    if len(given := [f"{name}={value!r}" for name, value in limits.items() if value is not None]) > 1:
        raise ValueError(f"shorten takes at most one limit, but got {' and '.join(given)}. Pass one of them.")
    error = None if cnot_error is None else read_non_negative("cnot_error", cnot_error)
    if error is not None and error > LARGEST_GATE_ERROR:
        raise ValueError(f"cnot_error is {error:g}, above {LARGEST_GATE_ERROR}. Pass a fraction, such as 0.01 for 1%.")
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
        """The ``(cnots, score)`` pairs that :meth:`shorten` met, both rising. A device's entangler counts as 1."""
        return list(self._record("tradeoff").tradeoff)

    def _refreshed(self, parent: Self) -> Self:
        """A shortened plan, with the fields that it copied from its parent made true of its own circuit."""
        return replace(self, **self._scoring.refreshed_fields())

    def _placed(self, member: str) -> Placed:
        if self._program.placed is None:
            raise NoSuchMemberError(
                f"{member} belongs to a plan for one device, which this is not. Call shorten(hardware=...) first."
            )
        return self._program.placed

    @property
    def placement(self) -> list[int]:
        """The physical qubit of each wire in ``wires``, as ``shorten(hardware=)`` chose it."""
        return list(self._placed("placement").qubits)

    @property
    def expected_score(self) -> float:
        """The score that the errors of the device in ``shorten(hardware=)`` should leave, if the input is perfect.

        For a measurement that guesses, and for a state of up to 14 qubits, it comes from simulating the errors. For
        other plans it is a cautious model, in which a shot with any error earns only the score of chance. Readout
        errors count only for a measurement.
        """
        self._placed("expected_score")
        expected = self._record("expected_score").expected_score
        assert expected is not None
        return expected

    @documented
    @guarded
    def shorten(
        self,
        *,
        max_loss: float | None = None,
        max_cnots: int | None = None,
        cnot_error: float | None = None,
        coupling: CouplingLike = None,
        seed: Seed = 0,
        hardware: HardwareLike = None,
    ) -> Self:
        """Search for a shorter circuit that does the same job, or nearly so, and return the plan for that circuit.

        With no limit, the search looks for the fewest CNOTs that lose nothing. A unitary then stays within ``eps`` of
        this plan's isometry on the row space of A. A measurement's probabilities stay within ``eps`` on the span of its
        states. Pass one of the three limits to trade some of the :attr:`score` for a shorter circuit.

        The new plan has ``method == "fitted"`` and no flag, and everything that it reports describes its own circuit.
        It also acts on inputs that this plan would reject. A shortened unambiguous measurement may guess wrong; its
        ``confusion()`` shows how often. The search is limited by counts of steps, and a large one takes minutes.

        Past 14 qubits, a plan from :func:`~pl_polar.procrustes`, :func:`~pl_polar.lowdin` or :func:`~pl_polar.prepare`
        is fitted along a line: its CNOTs join neighbours in ``wires``, and its states must entangle little. The time
        then grows in proportion to the number of qubits. From 7 qubits on, such states get both searches.

        A measurement of that width, or of very many states, has three kinds of circuit to choose from. The first turns
        each qubit by itself. The second first undoes the gates that all of the states' circuits end with. The third is
        the exact circuit, with its flags ignored. All of them read every wire, and :meth:`decode` gives the answer.
        The scores of the first two are estimated from samples, with the standard error :attr:`score_error`.

        Args:
            max_loss: Find the fewest CNOTs whose score is at most this far below this plan's score. Amplitudes on the
                row space of A may move by about the square root of the loss, and other amplitudes by any amount.
            max_cnots: Find the best score with at most this many CNOTs. The budget may be 0.
            cnot_error: Find the best score to expect on a device whose CNOTs have this average gate error, as vendors
                quote it. The new plan's ``score`` is still the score without noise. A wide measurement of product
                states also allows for a readout error of 1%.
            coupling: ``"line"``, or the pairs of positions in the new plan's ``wires`` that a CNOT may join. By
                default, the coupling of this plan.
            seed: The seed of the search's random starts. The same seed gives the same circuit.
            hardware: A :class:`~pl_polar.Hardware`, or a Qiskit backend. The search then chooses the device's qubits,
                counts its entangler in place of the CNOT, and weighs each pair's error and each qubit's readout error.
                Alone or with ``max_cnots``, it seeks the best :attr:`expected_score`. With ``max_loss`` it takes the
                fewest entanglers first. It runs up to three searches, for different shapes on the chip, and then varies
                the best measurement under the chip's own errors.

        Returns:
            A plan of the same class. Its :attr:`loss` is the score that it gave up, and its :attr:`tradeoff` lists the
            best score that was found for each number of CNOTs.

        Raises:
            ValueError: If a limit is negative, if two limits are given, if ``hardware`` comes with ``cnot_error`` or
                ``coupling``, if the plan does not know its vectors, or if no circuit that was found meets the limit.
            TypeError: If ``max_cnots`` is not a whole number.
            TooLargeError: If the states are too many or too entangled, or if a plain matrix or an unambiguous
                measurement has more than 14 qubits. The message names the limit.

        >>> bell = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
        >>> short = plp.pgm(bell).shorten()
        >>> short.resources().cnots, round(short.score, 6)
        (1, 1.0)
        """
        limit, rng = _read_limit(max_loss, max_cnots, cnot_error), np.random.default_rng(read_sampling(None, seed)[1])
        for name, value in (("cnot_error", cnot_error), ("coupling", coupling)):
            if hardware is not None and value is not None:
                raise ValueError(f"hardware and {name} are both given, but hardware has its own. Leave {name} out.")
        device = None if hardware is None else read_hardware(hardware)
        edges = self._options.coupling if coupling is None else read_coupling(coupling)
        read_as_constant("A parameter of a shortened plan's states", self._problem.matrix.trainable_tensors)
        found = self._searched(limit, edges, device, rng)
        if (short := found.plan) is None:
            raise self._no_circuit(limit, max((score for _, score in found.points), default=0))
        if coupling is not None:
            warn_of_whole_chip(edges, len(short.wires))
        if device is not None:
            edges = short._program.op.edges if isinstance(short._program.op, Routed) else None
        own = short.resources().two_qubit_gates, found.score
        record = ShorteningRecord(self.score - own[1], _through(found.points, own), *found[2:])
        return replace(short, _options=replace(self._options, coupling=edges), _shortening=record)

    def _searched(
        self, limit: Limit, coupling: Coupling, device: Hardware | None, rng: np.random.Generator
    ) -> Shortened:
        def on_line(rng: np.random.Generator) -> Shortened:
            return along_line(self, limit, coupling, rng) if device is None else along_path(self, limit, device, rng)

        if self._scoring.is_along_line():
            return on_line(rng)
        spare = copy.deepcopy(rng)
        found = [
            VectorSearch(self, limit).run(coupling, rng)
            if device is None
            else ChipSearch(self, limit, device, rng).run()
        ]
        with suppress(TooLargeError):  # the line is only a second chance
            if self._scoring.also_along_line() and (device or not missing_neighbours(coupling, len(self.input_wires))):
                found.append(on_line(spare))
        return best_of(found, limit) if len(found) > 1 else found[0]

    def _no_circuit(self, limit: Limit, best: float) -> ValueError:
        allowed = "nothing" if limit.least_score is None else f"at most {limit.least_score!r}"
        return ValueError(
            f"shorten found no circuit that loses {allowed}, and no exact circuit is within reach. Its best score was "
            f"{best:.4g}, against this plan's {self.score:.4g}. Pass a larger max_loss, or pass max_cnots."
        )


def _through(points: list[tuple[int, float]], own: tuple[int, float]) -> tuple[tuple[int, float], ...]:
    """The rising curve that passes through the chosen circuit."""
    before = [point for point in points if point[0] < own[0] and point[1] < own[1]]
    return (*before, own, *(point for point in points if point[0] > own[0] and point[1] > own[1]))
