"""A plan's score, and the plan for a shorter circuit that scores nearly as well."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from pennylane.wires import Wires

from pl_polar.circuits.costs import Costs
from pl_polar.circuits.coupling import Coupling, CouplingLike, allowed_cnots, read_coupling
from pl_polar.circuits.gate_table import cnots_in
from pl_polar.compiler.chips.hardware import LARGEST_GATE_ERROR, Hardware, HardwareLike, hardware_options
from pl_polar.compiler.chips.native import Placed
from pl_polar.compiler.chips.target import Target
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.limits import GateBudget, LeastScore, Limit, NoLoss, chosen
from pl_polar.compiler.shortening.search import Shortening
from pl_polar.compiler.shortening.selection import SEARCHES
from pl_polar.compiler.shortening.task import Core, Task
from pl_polar.display import warn
from pl_polar.docstrings import documented
from pl_polar.matrices.state_sum import StateSum
from pl_polar.matrices.states import States
from pl_polar.methods.action import ExactAction
from pl_polar.methods.fitted import fitted_program, with_plans_readout, with_table
from pl_polar.methods.options import warn_of_whole_chip
from pl_polar.methods.problem import Readout
from pl_polar.methods.program import Program
from pl_polar.mps.choice import prefers_chains
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.plans.guarding import guarded
from pl_polar.plans.idle_qubits import QubitStates, core_first, idle_states, without_qubits
from pl_polar.plans.matrix_plan import MatrixPlan
from pl_polar.plans.scoring import FreePhaseScoring, IsometryScoring, Scoring
from pl_polar.storage import Stored
from pl_polar.validation.arrays import ArrayLike
from pl_polar.validation.constants import DETACH, read_as_constant
from pl_polar.validation.limits import NoSuchMemberError, TooLargeError
from pl_polar.validation.options import Seed, read_count, read_non_negative, read_sampling


@dataclass(frozen=True, eq=False)
class ShorteningRecord(Stored):
    """What a shortened plan keeps of its search."""

    loss: float
    tradeoff: tuple[tuple[int, float], ...]
    score: float | None = None
    """The score of a wide circuit. We keep it, because finding it needs a costly run."""
    expected_score: float | None = None
    confusion: np.ndarray | None = None
    """The same for a wide measurement."""
    score_error: float = 0.0
    planned_phases: np.ndarray | None = None
    """The free phases that A was made with."""
    is_trained: bool = False
    """Whether the user gave the weights, which may serve another goal than the score."""


def _require_one_limit(
    max_loss: object, max_cnots: object, cnot_error: object, coupling: object, hardware: object
) -> None:
    limits = {"max_loss": max_loss, "max_cnots": max_cnots, "cnot_error": cnot_error}
    if len(given := [f"{name}={value!r}" for name, value in limits.items() if value is not None]) > 1:
        raise ValueError(f"shorten takes at most one limit, but got {' and '.join(given)}. Pass one of them.")
    for name, value in (("cnot_error", cnot_error), ("coupling", coupling)):
        if hardware is not None and value is not None:
            raise ValueError(f"hardware and {name} are both given, but hardware has its own. Leave {name} out.")


def _read_gate_error(cnot_error: object) -> float:
    if (error := read_non_negative("cnot_error", 0 if cnot_error is None else cnot_error)) > LARGEST_GATE_ERROR:
        raise ValueError(f"cnot_error is {error:g}, above {LARGEST_GATE_ERROR}. Pass a fraction, such as 0.01 for 1%.")
    return error


def _targets(devices: list[Hardware], task: Task) -> list[Target]:
    """A backend's second entangler may join too few qubits, which is no fault."""
    targets = [Target.of_hardware(device, task.view.qubits, task.view.most_qubits) for device in devices[:1]]
    for device in devices[1:]:
        with suppress(TooLargeError):
            targets.append(Target.of_hardware(device, task.view.qubits, task.view.most_qubits))
    return targets


@dataclass(frozen=True, eq=False, repr=False)
class ShortenablePlan(MatrixPlan):
    """The members that compare a circuit with what its problem asks for."""

    _shortening: ShorteningRecord | None = field(default=None, kw_only=True)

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
        return self._scoring.score()

    @property
    def score_error(self) -> float:
        """The standard error of :attr:`score`. It is 0 unless the score is an estimate from samples.

        Only a shortened wide measurement has an estimate. The error is then at most 0.002, or at most that share of the
        rewards' spread if that spread is above 10. The samples are seeded, and the search has not seen them.
        """
        return 0.0 if self._shortening is None else self._shortening.score_error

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
        return self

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
        errors count only for a measurement. The relaxation of waiting qubits counts for all.
        """
        self._placed("expected_score")
        expected = self._record("expected_score").expected_score
        assert expected is not None
        return expected

    @property
    def duration(self) -> float:
        """The circuit's time on the device in ``shorten(hardware=)``, in seconds and without the readout."""
        return self._placed("duration").duration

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
        max_depth: int | None = None,
    ) -> Self:
        """Search for a shorter circuit that does the same job, or nearly so, and return the plan for that circuit.

        With no limit, the search looks for the fewest CNOTs that lose nothing. A unitary then stays within ``eps`` of
        this plan's isometry on the row space of A. A measurement's probabilities stay within ``eps`` on the span of its
        states. Pass one of the three limits to trade some of the :attr:`score` for a shorter circuit.

        The new plan has ``method == "fitted"`` and no flag, and everything that it reports describes its own circuit.
        It also acts on inputs that this plan would reject. A shortened unambiguous measurement may guess wrong; its
        ``confusion()`` shows how often. The search is limited by counts of steps, and a large one takes minutes.

        Past 14 qubits, a plan from :func:`~pl_polar.procrustes`, :func:`~pl_polar.lowdin` or :func:`~pl_polar.prepare`
        is fitted along a line or on a graph, so it must be shallow. The time then grows in proportion to the number of
        qubits. From 7 qubits on, such states get both searches. The circuits that are known already compete with the
        fits at any width: the plan's own, and the gates that you gave. Wires on which all states agree cost nothing.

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
                default, the coupling of this plan. If that is ``None``, any two wires may be joined, at any width.
            seed: The seed of the search's random starts. The same seed gives the same circuit.
            hardware: A :class:`~pl_polar.Hardware`, or a Qiskit backend. The search then chooses the device's qubits,
                counts its entangler in place of the CNOT, and weighs each pair's error and each qubit's readout error.
                Alone or with ``max_cnots``, it seeks the best :attr:`expected_score`. With ``max_loss`` it takes the
                fewest entanglers first. It runs up to three searches, for different shapes on the chip, and then varies
                the best measurement under the chip's own errors. Of a backend's several entanglers it takes the best.
            max_depth: Only circuits whose :meth:`depth` is at most this count. Alone, it finds the best score. It may
                also join any one other limit.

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
        _require_one_limit(max_loss, max_cnots, cnot_error, coupling, hardware)
        loss = None if max_loss is None else read_non_negative("max_loss", max_loss)
        most = math.inf if max_cnots is None else read_count("max_cnots", max_cnots, least=0)
        error, rng = _read_gate_error(cnot_error), np.random.default_rng(read_sampling(None, seed)[1])
        depth = math.inf if max_depth is None else read_count("max_depth", max_depth, least=0)
        devices = [] if hardware is None else hardware_options(hardware)
        edges = None if devices else self._options.coupling if coupling is None else read_coupling(coupling)
        read_as_constant("A parameter of a shortened plan's states", self._problem.matrix.trainable_tensors)
        must_be_lossless = all(value is None for value in (max_loss, max_cnots, cnot_error, hardware, max_depth))
        if not must_be_lossless and self._shortening is not None and self._shortening.is_trained:
            warn(
                "shorten with a limit seeks the score of the plan's own problem, so it does not keep what the weights "
                "were trained for. Shorten and place the plan before you train it, or shorten the trained circuit "
                "itself, as plp.prepare(plan.gates()) or plp.polar(qml.matrix(plan.op(), plan.wires))."
            )
        task = self._task(must_be_lossless, edges)
        most = min(most, depth * max(1, task.view.most_qubits // 2))
        limit: Limit = (
            GateBudget(most, most_depth=depth) if loss is None else LeastScore(self.score - loss, most_depth=depth)
        )
        targets = _targets(devices, task) or [Target(edges, Costs(error))]
        jobs = [
            Shortening(task, target, NoLoss() if must_be_lossless else limit, rng, SEARCHES).run() for target in targets
        ]
        winners = {job.winner: job for job in jobs if job.winner is not None}
        if (winner := chosen(winners, jobs[0].limit, jobs[0].tie)) is None:
            raise self._why_no_circuit(jobs[0], loss)
        if coupling is not None:
            warn_of_whole_chip(edges, winner.qubits)
        return self._with_winner(winners[winner], winner)

    def _task(self, must_be_lossless: bool, coupling: Coupling) -> Task:
        task = self._scoring.task(must_be_lossless)
        if task.vectors is not None or task.readings is not None:
            allowed_cnots(coupling, task.view.qubits)
        # A shortened plan does more than its states tell, so only a search on all wires can keep all of that.
        core = (
            None if must_be_lossless and not self._program.action.is_polar else self._core(must_be_lossless, coupling)
        )
        return replace(task, known=self._scoring.known_circuits(task), core=core)

    def _idle_qubits(self) -> tuple[QubitStates, QubitStates]:
        """The states of the idle qubits in the input, and in the output."""
        kets, _, bras = self._problem.matrix.sides or (None, None, None)
        if kets is None or bras is None or self.shape[0] != self.shape[1] or not (inputs := idle_states(bras)):
            return {}, {}
        outputs = idle_states(kets)
        return {qubit: inputs[qubit] for qubit in inputs if qubit in outputs}, outputs

    def _on_core(self, narrowed: Callable[[States, bool], States]) -> Self:
        """The same problem, with each list of states narrowed. The function is told whether the states are outputs."""
        matrix, is_measurement = self._problem.matrix, self._problem.is_measurement
        assert isinstance(matrix, StateSum)
        kets = matrix.kets if is_measurement or matrix.kets is None else narrowed(matrix.kets, True)
        matrix = replace(matrix, kets=kets, bras=None if matrix.bras is None else narrowed(matrix.bras, False))
        problem, wires = replace(self._problem, matrix=matrix), Wires(range(len(matrix.registers(None).input_wires)))
        # Only the task of this plan is needed, so it gets no gates.
        program = Program(
            unqueued(Circuit)([], wires), wires, wires, matrix.shape[1], problem.readout, 0, ExactAction()
        )
        promise = replace(self._promise, count=self.rank)
        return replace(self, _program=program, _problem=problem, _promise=promise, _shortening=None)

    def _core(self, must_be_lossless: bool, coupling: Coupling) -> Core | None:
        qubits = len(self.input_wires)
        if self._unitary is not None or not isinstance(self._problem.matrix, StateSum) or qubits == 1:
            return None
        if not Target(coupling).has_room(qubits):
            return None
        inputs, outputs = self._idle_qubits()
        order, width = core_first([qubit for qubit in range(qubits) if qubit not in inputs] or [0], qubits, coupling)
        if width == qubits or prefers_chains(width):
            return None
        inputs, outputs = ({qubit: side[qubit] for qubit in order[width:] if side} for side in (inputs, outputs))
        core = self._on_core(lambda states, are_outputs: without_qubits(states, outputs if are_outputs else inputs))
        return Core(core._scoring.task(must_be_lossless), order, inputs, outputs)

    def _why_no_circuit(self, job: Shortening, loss: float | None) -> ValueError:
        if job.refusals and not (job.candidates and job.limit.seeks_fewest_gates):
            return job.refusals[0]
        allowed = "nothing" if loss is None else f"at most {loss!r}"
        best = max((each.score for each in job.curve()), default=0)
        if job.limit.most_depth < math.inf:
            return ValueError(
                f"shorten found no circuit within max_depth={job.limit.most_depth} that loses {allowed}. Its best "
                f"score was {best:.4g}, against this plan's {self.score:.4g}. Pass a larger max_depth or max_loss."
            )
        return ValueError(
            f"shorten found no circuit that loses {allowed}, and no exact circuit is within reach. Its best score was "
            f"{best:.4g}, against this plan's {self.score:.4g}. Pass a larger max_loss, or pass max_cnots."
        )

    def _readout_of(self, winner: Candidate, task: Task) -> Readout:
        readout = self._program.readout
        if readout.kept_qubits:
            return Readout.of_channel(2**winner.qubits, readout.num_outcomes, readout.kept_qubits)
        if winner.decoder is None:
            return readout
        readout = Readout(2**winner.qubits, readout.num_outcomes, decoder=winner.decoder)
        return readout if task.vectors is None else replace(readout, decoder=None, outcome_of_reading=readout.table)

    def _with_winner(self, job: Shortening, winner: Candidate) -> Self:
        coupling = job.target.coupling_of(winner.placed)
        program = fitted_program(winner, self._program, self._readout_of(winner, job.task), coupling)
        short = replace(
            self._with_program(program, winner, job.task), _options=replace(self._options, coupling=coupling)
        )
        return short._compared(self.score, winner.gates, [(each.gates, each.score) for each in job.curve()])

    def _with_program(self, program: Program, circuit: Candidate, task: Task | None) -> Self:
        """The plan of another circuit. Its figures come from running its gates, and not from a search."""
        record, overlaps = ShorteningRecord(0, (), expected_score=circuit.expected if circuit.placed else None), None
        if task is not None and task.readings is not None:
            circuit = circuit if circuit.confusion is not None else task.readings.scored(circuit)
            record = replace(record, confusion=circuit.confusion, score_error=circuit.score_error)
        elif task is not None and task.vectors is None and task.pairs is not None:
            overlaps = task.pairs.overlaps_after(circuit)
            record, overlaps = replace(record, score=task.pairs.score(overlaps)), task.pairs.kept_overlaps(overlaps)
        phases, scoring = self._phases, self._scoring
        if isinstance(scoring, FreePhaseScoring) and phases is not None:
            planned = phases if self._shortening is None else self._shortening.planned_phases
            if overlaps is None:
                overlaps = scoring.pair_overlaps(program.action.ideal(*self._applied, "shorten"))
            record, phases = replace(record, planned_phases=planned), planned * np.exp(1j * np.angle(overlaps))
        return replace(self, _program=program, _phases=phases, _shortening=record)._refreshed(self)

    def _compared(self, old_score: float, gates: int, others: Sequence[tuple[int, float]]) -> Self:
        """The plan with its loss, and with those of the other circuits that make a rising curve through its own."""
        own = gates, float(self.score)
        points = sorted([own, *(point for point in others if (point[0] - own[0]) * (point[1] - own[1]) > 0)])
        return replace(self, _shortening=replace(self._record("loss"), loss=old_score - own[1], tradeoff=tuple(points)))

    @guarded
    def with_weights(self, weights: ArrayLike) -> Self:
        """The plan whose circuit is that of :meth:`ansatz` at these weights, so that a trained circuit is a plan again.

        The new plan keeps the wires, the placement and the meaning of the readings. Its :attr:`score`, its
        :attr:`expected_score` and all else that it reports describe the new circuit.

        Args:
            weights: One flat array or tensor, like the one that :meth:`ansatz` returns. Its values are copied, so the
                new plan passes no gradient to it.

        Returns:
            A plan of the same class, with ``method == "fitted"``.

        Raises:
            ValueError: If the weights have the wrong shape, or are not real and finite.

        >>> plan = plp.prepare([0.6, 0.8]).shorten()
        >>> circuit, weights = plan.ansatz()
        >>> round(plan.with_weights(weights).score, 6), plan.with_weights(weights + 0.3).score < 1
        (1.0, True)
        """
        read_as_constant("weights", weights, f"with_weights copies them, so train the circuit of ansatz(). {DETACH}")
        program, circuit = with_table(self._program, self.ansatz()[0]._table(weights))
        earlier, task = self._shortening or ShorteningRecord(0, ()), None
        gates = cnots_in(circuit.table) if circuit.placed is None else len(circuit.placed.pairs)
        if circuit.placed or earlier.confusion is not None or prefers_chains(len(self.input_wires)):
            task = self._scoring.task(False)
        if task is not None and task.readings is not None:
            circuit = with_plans_readout(circuit, program, task.readings)
        plan = self._with_program(program, circuit, task)
        if task is not None and circuit.placed is not None:
            expected = task.view.expected(replace(circuit, score=plan.score, gates=gates), Target())
            plan = replace(plan, _shortening=replace(plan._record("score"), expected_score=expected))
        plan = plan._compared(self.score + earlier.loss, gates, earlier.tradeoff)
        return replace(plan, _shortening=replace(plan._record("loss"), is_trained=True))
