"""Minimum-error state discrimination, by the iteration of Ježek, Řeháček and Fiurášek."""

from dataclasses import dataclass, replace

import numpy as np

from pl_polar.display.notices import progress
from pl_polar.linalg.arrays import qubits_for
from pl_polar.linalg.factors import Factors, kept_count
from pl_polar.linalg.tall_polar import tall_polar
from pl_polar.linalg.threads import one_thread
from pl_polar.solvers.effect_ranks import fewest_rows, resized, thin_start, without_idle_rows
from pl_polar.solvers.weighted_states import Heights, WeightedStates, concatenated_blocks

_CHECK_EVERY = 5
_FIRST_RESIZE = 10
_MANY_ROWS = 128  # with fewer, a step takes about the same time whatever their number
_THIN_ITERATIONS = 200
_THREADED_SIZE = 128


@dataclass(frozen=True, eq=False)
class Optimum:
    """The PGM of ``rows``, with row k counted for ``outcome_of_row[k]``, has ``value``, within ``gap`` of the best."""

    rows: np.ndarray
    outcome_of_row: np.ndarray
    value: float
    gap: float
    iterations: int


class _Iteration:
    """The measurement ``kraus`` is the polar isometry of ``rows``, and each step improves it."""

    def __init__(self, states: WeightedStates, rows: np.ndarray, heights: Heights) -> None:
        self.states, self.rows, self.heights, self.kraus = states, rows, heights, tall_polar(rows)
        self.count, self._streak, self._step = 0, 0, np.zeros_like(rows)

    def _take_step(self) -> None:
        """Momentum restarts where it hinders."""
        momentum, previous = self._streak / (self._streak + 3) * self._step, self.kraus
        self.rows = self.states.after(previous + momentum, self.heights)
        self.kraus = tall_polar(self.rows)
        self._step = step = self.kraus - previous
        is_helped = np.vdot(step, step).real > np.vdot(momentum, step).real
        self._streak, self.count = self._streak + 1 if is_helped else 0, self.count + 1

    def reaches(self, tol: float, limit: int, may_resize: bool = False) -> bool:
        """Step until the optimum is provably within ``tol``, or until ``count`` is ``limit``."""
        next_resize = _FIRST_RESIZE
        with progress(None, "Optimising the measurement", "step") as bar:
            while not self.states.is_solved_by(self.kraus, self.heights, tol):
                if self.count >= limit:
                    return False
                if may_resize and self.count >= next_resize:
                    self.kraus, self._step, self.heights = resized(self.states, self.kraus, self._step, self.heights)
                    next_resize *= 2
                for _ in range(min(max(_CHECK_EVERY, self.count // 16), limit - self.count)):  # a check costs a step
                    self._take_step()
                    bar.update()
        return True


@dataclass(frozen=True, eq=False)
class _Solver:
    """A search in the coordinates of ``basis``, whose columns span the states."""

    states: WeightedStates
    basis: np.ndarray
    tol: float
    as_isometry: bool = False
    """Whether the optimum's rows are the polar isometry itself, so that all of their singular values are 1."""

    def _finished(self, iteration: _Iteration) -> Optimum:
        rows = without_idle_rows(self.states, iteration.rows, iteration.heights, self.tol)
        value, gap = self.states.certificate(kraus := tall_polar(rows), iteration.heights)
        owners, alive = self.states.owners(iteration.heights), np.flatnonzero(rows.any(axis=1))
        alive = alive[np.argsort(owners[alive], kind="stable")]
        kept = (kraus if self.as_isometry else rows)[alive]
        return Optimum(kept.conj() @ self.basis.T, owners[alive], value, gap, iteration.count)

    def from_full_rank(self, limit: int) -> Optimum:
        """This start favours no direction, so the result keeps the symmetries of the states."""
        bras, heights = concatenated_blocks(self.states.stacks)
        start = np.linalg.norm(bras, axis=1, keepdims=True) * bras
        iteration = _Iteration(self.states, start, heights)
        iteration.reaches(self.tol, limit, may_resize=len(bras) > _MANY_ROWS)
        return self._finished(iteration)

    def from_fewest_rows(self, limit: int) -> tuple[Optimum | None, int]:
        """An optimum of ``fewest_rows`` rows if one is found, and the steps taken. A slow search gives up early."""
        iteration = _Iteration(self.states, *thin_start(self.states))
        is_solved = all(iteration.reaches(self.tol**share, round(limit * share)) for share in (0.5, 1))
        # A direction of tiny probability may be missing without harm to the score, but it would be inconclusive.
        if is_solved and np.linalg.norm(iteration.kraus) ** 2 > self.states.size - 0.5:
            return self._finished(iteration), iteration.count
        return None, iteration.count


def _span(rows: np.ndarray, rounding: float) -> np.ndarray:
    factors = Factors.of_matrix(rows.T)
    return factors.left[:, : kept_count(factors.significant(rounding, 1))]


def optimise(rows: np.ndarray, state_of_row: np.ndarray, rounding: float, tol: float, max_iterations: int) -> Optimum:
    """The optimal measurement for pᵢρᵢ = Σ |row⟩⟨row| over state i's rows."""
    basis = _span(rows, rounding)
    with one_thread(basis.shape[1] <= _THREADED_SIZE):
        states = WeightedStates(rows.conj() @ basis, state_of_row)
        return _Solver(states, basis, tol).from_full_rank(max_iterations)


def _states_of_answers(bras: np.ndarray, gains: np.ndarray) -> WeightedStates:
    parts = [(np.sqrt(column)[:, None] * bras)[column > 0] for column in gains.T]
    parts = [np.asarray(np.linalg.qr(own, mode="r")) if len(own) > bras.shape[1] else own for own in parts]
    return WeightedStates(np.concatenate(parts), np.repeat(np.arange(len(parts)), [len(own) for own in parts]))


def optimise_gains(
    rows: np.ndarray, gains: np.ndarray, rounding: float, tol: float, max_iterations: int, as_isometry: bool
) -> Optimum:
    """The optimal measurement for the states Σₖ gains[k, j]·|rowₖ⟩⟨rowₖ|, whose traces sum to 1.

    Such states often have many optima, as in exclusion. A start of full rank then ends at the optimum with the most
    rows, whose circuit is the longest, so a start with the fewest rows is tried too.
    """
    basis = _span(np.sqrt(gains.sum(axis=1, keepdims=True)) * rows, rounding)
    with one_thread(basis.shape[1] <= _THREADED_SIZE):
        states = _states_of_answers(rows.conj() @ basis, gains)
        search, fewest = _Solver(states, basis, tol, as_isometry=as_isometry), fewest_rows(states)
        if states.row_count > max(_MANY_ROWS, 8 * fewest):  # the thin search is then much the cheaper
            thin, spent = search.from_fewest_rows(min(_THIN_ITERATIONS // 2, max_iterations // 10))
            if thin is not None:
                return thin
            full = search.from_full_rank(max_iterations - spent)
        else:
            full = search.from_full_rank(max_iterations)
            if qubits_for(len(full.rows)) <= qubits_for(fewest):
                return full
            thin, spent = search.from_fewest_rows(min(_THIN_ITERATIONS, max_iterations - full.iterations))
        return replace(thin or full, iterations=full.iterations + spent)
