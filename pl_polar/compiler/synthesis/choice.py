"""The one list of synthesis strategies, and the function that tries them and keeps the shortest circuit."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pl_polar.circuits.costs import CNOT_COSTS
from pl_polar.circuits.coupling import Edges, edges_within
from pl_polar.circuits.gate_table import Table, joined, on_qubits, run_table
from pl_polar.circuits.routing import shortest_routing
from pl_polar.circuits.two_qubit import tidied
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.synthesis.strategies.clifford import Clifford
from pl_polar.compiler.synthesis.strategies.controlled import Controlled
from pl_polar.compiler.synthesis.strategies.few_amplitudes import FewAmplitudes
from pl_polar.compiler.synthesis.strategies.formula import Formula, is_within_limit
from pl_polar.compiler.synthesis.strategies.generic_fit import GenericFit
from pl_polar.compiler.synthesis.strategies.kept_parities import KeptParities
from pl_polar.compiler.synthesis.strategies.permutation import Permutation
from pl_polar.compiler.synthesis.strategies.product import Product
from pl_polar.compiler.synthesis.strategies.real import Real
from pl_polar.compiler.synthesis.strategies.search import LayoutSearch, improved
from pl_polar.compiler.synthesis.strategies.small import Small
from pl_polar.compiler.synthesis.strategies.sparse import Sparse
from pl_polar.compiler.synthesis.strategies.staircase import Staircase
from pl_polar.compiler.synthesis.strategies.two_halves import TwoHalves
from pl_polar.compiler.synthesis.strategy import MatrixTarget, Offer, Part, Stage, Step, Strategy
from pl_polar.display.notices import progress
from pl_polar.linalg.threads import one_thread
from pl_polar.storage import storable
from pl_polar.validation.limits import MAX_SYNTHESIS_QUBITS, TooLargeError

STRATEGIES: list[Strategy] = [
    Small(),
    Product(),
    Controlled(),
    KeptParities(),
    Clifford(),
    Permutation(Stage.FORM),
    Sparse(),
    FewAmplitudes(),
    Staircase(),
    TwoHalves(),
    Real(),
    Permutation(Stage.SEARCH),
    LayoutSearch(),
    GenericFit(),
    Formula(),
]

_LARGEST_ERROR = 2e-11
_SEARCH_WORK = 6e10  # for a whole call; a little more than the largest single search may do
_PARTS_REACH = 1.3  # a form this much longer than the best circuit may still win, once its parts are searched
_MOST_REWRITES = 4  # at the edge of their tolerances, two strategies could hand one matrix back and forth for ever
_LARGEST_REPEATED_ERROR = 5e-13  # for a gate that a circuit may repeat thousands of times
_LARGEST_BLOCK_ERROR = 3e-12  # for one of the many blocks of a long circuit
_REMEMBERED_ENTRIES = 2**16
_FULL_CHECK = 2**28  # amplitudes times gates, past which the check runs on random inputs


class _Outline:
    """The offers for one target, none of them built."""

    def __init__(self, target: MatrixTarget, synthesiser: "_Synthesiser") -> None:
        self.target, self._synthesiser = target, synthesiser
        self.offers: dict[Stage, list[Offer]] = {stage: [] for stage in Stage}
        self.is_decided = False
        for strategy in STRATEGIES:
            is_open = not self.is_decided and target.rewrites <= _MOST_REWRITES
            if strategy.stage is Stage.GENERIC or (strategy.stage is Stage.FORM and is_open):
                self._add(strategy)

    def _add(self, strategy: Strategy) -> None:
        for offer in strategy.offers(self.target, self._synthesiser):
            self.offers[strategy.stage].append(offer)
            self.is_decided |= offer.is_decisive

    def _add_searches(self) -> None:
        if self._synthesiser.may_fit and not self.is_decided and not self.offers[Stage.SEARCH]:
            for strategy in STRATEGIES:
                if strategy.stage is Stage.SEARCH:
                    self._add(strategy)

    def _least(self, *stages: Stage) -> int:
        return min(offer.cnots for stage in stages for offer in self.offers[stage])

    @property
    def cnots(self) -> int:
        return self._least(Stage.FORM, Stage.GENERIC)

    @property
    def has_structure(self) -> bool:
        return self.cnots < self._least(Stage.GENERIC)

    @property
    def is_affordable(self) -> bool:
        if not any(each.is_affordable for stage in self.offers.values() for each in stage):
            self._add_searches()
        return any(each.is_affordable for stage in self.offers.values() for each in stage)

    def _shortest(self, stage: Stage, best: Table | None, reach: float = 1) -> Table | None:
        """Build the stage's offers that are expected to take under ``reach`` times the best count so far."""
        offers, generic = self.offers[stage], self._least(Stage.GENERIC)
        for offer in offers if stage is Stage.SEARCH else sorted(offers, key=lambda each: each.cnots):
            to_beat = (math.inf if stage is Stage.GENERIC else generic + 1) if best is None else CNOT_COSTS.count(best)
            if offer.cnots < reach * to_beat and (offer.is_affordable or stage is Stage.SEARCH):
                table = self._finished(offer.build(best), stage)
                if table is not None and (best is None or CNOT_COSTS.count(table) < CNOT_COSTS.count(best)):
                    best = table
        return best

    def table(self) -> Table:
        """The shortest of the offers that pass the check."""
        best, synthesiser = None, self._synthesiser
        if synthesiser.may_search:
            self._add_searches()
        if synthesiser.may_search and self.offers[Stage.SEARCH]:
            # The whole is searched before its parts, which could otherwise use up all the work that is allowed.
            synthesiser.may_search = False
            best = self._shortest(Stage.FORM, None)
            synthesiser.may_search = True
            best = self._shortest(Stage.SEARCH, best)
        best = self._shortest(Stage.GENERIC, self._shortest(Stage.FORM, best, 1 if best is None else _PARTS_REACH))
        if best is None:
            _require_size(self.target)
            raise ArithmeticError("No synthesised circuit passed its check. Pass method='qsvt', and report this.")
        return best

    def _finished(self, table: Table | None, stage: Stage) -> Table | None:
        """The table on the target's edges, or ``None`` if running it does not give the target."""
        if table is None:
            return None
        target = self.target
        on_edges = table if target.edges is None else shortest_routing(table, target.edges, target.qubits)
        is_generic = stage is Stage.GENERIC and on_edges is table and target.qubits > 2  # then nothing would merge
        for variant in [on_edges] if is_generic else [tidied(on_edges, target.qubits), on_edges]:
            if _error(variant, target) <= _LARGEST_ERROR:
                return variant
        return None


def _error(table: Table, target: MatrixTarget) -> float:
    """The distance in operator norm; or, for a large circuit, about the Frobenius distance, which is no smaller."""
    if target.columns.size * len(table) <= _FULL_CHECK or target.count <= 256:
        difference = run_table(table, np.eye(*target.columns.shape)) - target.columns
        return float(
            frobenius
            if (frobenius := np.linalg.norm(difference)) < _LARGEST_REPEATED_ERROR
            else np.linalg.norm(difference, 2)
        )
    inputs = np.zeros((len(target.columns), 4), dtype=complex)
    inputs[: target.count] = target.probes * np.sqrt(target.count) / 2
    return float(np.linalg.norm(run_table(table, inputs) - target.columns @ inputs[: target.count]))


class _Synthesiser:
    def __init__(self, may_fit: bool) -> None:
        self.may_fit = self.may_search = may_fit
        self.budget = Budget(_SEARCH_WORK)

    def assembled(self, target: MatrixTarget, steps: Sequence[Step]) -> Offer:
        def outline(part: Part) -> _Outline:
            rewrites = target.rewrites + 1 if part.columns.shape == target.columns.shape else 0
            return _Outline(MatrixTarget(part.columns, edges_within(part.qubits, target.edges), rewrites), self)

        parts = {place: (outline(step), step.qubits) for place, step in enumerate(steps) if isinstance(step, Part)}
        tables = {place: step for place, step in enumerate(steps) if not isinstance(step, Part)}

        def build(_: Table | None) -> Table:
            built = tables | {place: on_qubits(part.table(), qubits) for place, (part, qubits) in parts.items()}
            return joined([built[place] for place in range(len(steps))])

        cnots = sum(map(CNOT_COSTS.count, tables.values())) + sum(part.cnots for part, _ in parts.values())
        return Offer(cnots, build, all(part.is_affordable for part, _ in parts.values()))


def _outline(columns: np.ndarray, edges: Edges | None, may_fit: bool = True) -> _Outline:
    with one_thread(4 < len(columns) <= 256):
        return _Outline(MatrixTarget(columns.astype(complex, copy=False), edges), _Synthesiser(may_fit))


def _built(outline: _Outline) -> Table:
    size = outline.target.columns.size
    with one_thread(16 < size <= 2**12), progress(None, f"Synthesising {outline.target.qubits} qubits", "step") as bar:
        outline._synthesiser.budget.on_spending = bar.update
        return outline.table()


def _require_size(target: MatrixTarget) -> None:
    if not is_within_limit(target.qubits, target.count):
        raise TooLargeError(
            f"Synthesis would take about {target.count << target.qubits:,} CNOTs for rank {target.count:,} on "
            f"{target.qubits} qubits, and finds no structure that brings every part within the limit on rank·2^qubits, "
            f"which is {2**MAX_SYNTHESIS_QUBITS:,}. Pass method='shortest' to use another method."
        )


def require_within_limit(columns: np.ndarray) -> None:
    """Refuse an isometry if, after the tests for structure, a part of it is still too large."""
    target = MatrixTarget(columns)
    if not is_within_limit(target.qubits, target.count) and not _outline(columns, None).is_affordable:
        _require_size(target)


def estimated_cnots(columns: np.ndarray) -> int:
    """What :func:`isometry_table` is likely to take with no coupling, by the quick tests but without the search."""
    return _outline(columns, None).cnots


def structured_table(unitary: np.ndarray) -> Table | None:
    """Gates for a unitary by the quick tests alone, or ``None`` if those find nothing shorter than the formula."""
    outline = _outline(unitary, None, may_fit=False)
    if not outline.has_structure:
        return None
    table = _built(outline)
    return table if _error(table, outline.target) <= _LARGEST_REPEATED_ERROR else None


def quick_table(unitary: np.ndarray) -> Table:
    """Gates for a unitary by the quick tests or by formula, with no fit and no search."""
    return _built(_outline(unitary, None, may_fit=False))


def shorter_table(table: Table, qubits: int, work: float, edges: Edges | None = None) -> Table | None:
    """Gates for the same unitary in fewer CNOTs, if that much work finds any."""
    with one_thread():
        target, budget = MatrixTarget(run_table(table, np.eye(2**qubits)), edges), Budget(work)
        found = improved(target, table, budget)
        if found is None or _error(found, target) > _LARGEST_BLOCK_ERROR:
            return None
        found = found if edges is None else shortest_routing(found, edges, qubits)
        return found if CNOT_COSTS.count(found) < CNOT_COSTS.count(table) else None


@storable
def isometry_table(columns: np.ndarray, edges: Edges | None) -> Table:
    """The shortest gates that we find that take |k⟩ to column k, checked by running them. They keep to ``edges``."""
    if columns.size > _REMEMBERED_ENTRIES:
        return _built(_outline(columns, edges))
    return _remembered(np.ascontiguousarray(columns, dtype=complex).tobytes(), len(columns), edges).copy()


@lru_cache(maxsize=64)
def _remembered(entries: bytes, rows: int, edges: Edges | None) -> Table:
    """A QNode transforms its circuit anew at every call."""
    return _built(_outline(np.frombuffer(entries, dtype=complex).reshape(rows, -1).copy(), edges))
