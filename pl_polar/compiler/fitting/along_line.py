"""The objective that contracts ⟨output|circuit|input⟩ along a line of qubits. See docs/mathematics/line.md.

Every block must join two neighbours. The states are matrix product states, and nothing is truncated.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from pl_polar.circuits.ansatz import GateCircuit, Pairs
from pl_polar.circuits.two_qubit import runs_of
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.budget import LANES, contraction_work
from pl_polar.compiler.fitting.descent import Objective
from pl_polar.compiler.fitting.packing import packed
from pl_polar.compiler.fitting.parallel import LEAST_SHARED_WORK
from pl_polar.compiler.fitting.runs import Runs
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.threads import in_threads, thread_count
from pl_polar.mps.truncation import Tensors

Combination: TypeAlias = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From the logarithms of the pairs' overlaps: a value, and the c for which it changes by Re Σ cₖ·d(logarithmₖ)."""

_NO_OVERLAP = -1e6  # stands for the logarithm of 0
_WIRE = np.eye(2, dtype=complex).reshape(4, 1)
_GATE_ENTRIES = 32  # in ``matrices``, for a gate and its adjoint


def mean_log_fidelity(weights: np.ndarray) -> Combination:
    """Every pair pulls equally hard, however tiny its overlap is."""
    shares = 2 * weights / weights.sum()
    return lambda logarithms: (float(shares @ logarithms.real), shares + 0j)


def log_of_sum(weights: np.ndarray, has_free_phases: bool) -> Combination:
    """Twice the logarithm of the size of the overlaps' weighted mean, or of the mean of their sizes."""

    def combination(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        exponents = (logarithms.real + 0j if has_free_phases else logarithms) - (top := logarithms.real.max())
        terms = weights / weights.sum() * np.exp(exponents)
        total = terms.sum() or 1e-300
        return float(2 * (top + np.log(abs(total)))), 2 * terms / total

    return combination


class _Runs(Runs):
    """Each run has its left qubit first."""

    def __init__(self, qubits: int, pairs: Pairs) -> None:
        members = runs_of(pairs)
        self.lefts = [min(pairs[run[0]]) for run in members]
        self.on_qubit: list[list[int]] = [[] for _ in range(qubits)]
        for number, run in enumerate(members):
            a, b = pairs[run[0]]
            if abs(a - b) != 1:
                raise ValueError(
                    f"A fit along a line needs blocks on neighbours, but one is on the qubits {a} and {b}."
                )
            for qubit in (a, b):
                self.on_qubit[qubit].append(number)
        super().__init__(members, [a > b for a, b in pairs])


class _Contraction(NamedTuple):
    """The steps for one pair of states. ``matrices`` begins with room for the gates."""

    steps: np.ndarray
    matrices: np.ndarray
    largest: int
    """The size of the largest boundary."""
    work: float


def _padded_bonds(tensor: np.ndarray) -> np.ndarray:
    left, _, right = tensor.shape
    result = np.zeros((left + -left % LANES, 2, right + -right % LANES), dtype=complex)
    result[:left, :, :right] = tensor
    return result


def _contraction(runs: _Runs, opens_left: np.ndarray, kets: Tensors, bras: Tensors) -> _Contraction:
    """The boundary's axes are the input's bond, two bits for each gate across the cut, and the output's bond.

    The two bits are the qubit's values before and after the gate. A state's tensor uses up the first or last bit if
    the gate next to it came from the left, and adds a bit if that gate goes to the right. Two gates in a row on the
    same side are joined by a plain wire, which uses up two bits or adds two bits.
    """
    qubits = len(kets)
    steps, constants, at, size = (
        list[tuple[int, ...]](),
        list[np.ndarray](),
        _GATE_ENTRIES * (qubits + len(runs.lefts)),
        LANES,
    )

    def add_gate(gate: int, outer: int, rows: int) -> None:
        steps.append((outer, rows, rows, size // outer // rows, _GATE_ENTRIES * gate, _GATE_ENTRIES * gate + 16, gate))

    def add_state(matrix: np.ndarray, is_last_axis: bool, before: int = 1) -> None:
        nonlocal at, size
        (rows, columns), rest = matrix.shape, size // matrix.shape[1]
        outer = rest if is_last_axis else before
        steps.append((outer, rows, columns, rest // outer, at, at + matrix.size, -1))
        constants.extend(
            each.ravel() for each in ((matrix.T, matrix.conj()) if is_last_axis else (matrix, dagger(matrix)))
        )
        at, size = at + 2 * matrix.size, rest * rows

    for qubit, (ket, bra, own) in enumerate(zip(kets, bras, runs.on_qubit, strict=True)):
        bra, closes_left = _padded_bonds(bra.conj()), bool(own) and runs.lefts[own[-1]] < qubit
        using_up = bra.transpose(2, 1, 0).reshape(bra.shape[2], -1)
        if closes_left:
            add_state(using_up, True)
        if opens_left[qubit]:
            add_gate(qubit, len(ket), 2)
            add_state(ket.reshape(-1, ket.shape[2]).T, False)
        else:
            add_state(ket.transpose(2, 1, 0).reshape(-1, len(ket)), False)
            add_gate(qubit, ket.shape[2], 2)
        if not closes_left:
            add_state(bra.reshape(len(bra), -1).T if own else using_up, True)
        before = ket.shape[2] * (1 if opens_left[qubit] else 2)
        for first, second in pairwise(runs.lefts[run] == qubit for run in own):
            if first == second:
                add_state(_WIRE if first else _WIRE.T, False, before)
            before <<= first + second
        for order, run in enumerate(run for run in own if runs.lefts[run] == qubit):
            add_gate(qubits + run, ket.shape[2] << 2 * order, 4)
    table = np.array(steps, dtype=np.int64)
    sizes = table[:, 0] * table[:, 1] * table[:, 3]
    ends = LANES + np.cumsum(sizes)
    table = np.column_stack([table, np.append(0, (ends - sizes)[:-1]), ends - sizes])
    matrices = np.concatenate([np.zeros(_GATE_ENTRIES * (qubits + len(runs.lefts)), dtype=complex), *constants])
    return _Contraction(table, matrices, int(sizes.max()), float(sizes @ table[:, 2]))


class AlongLine(Objective):
    """A combination of the overlaps ⟨outputₖ|circuit|inputₖ⟩, for circuits with the pairs of qubits of ``layout``."""

    def __init__(self, layout: GateCircuit, pairs: Sequence[tuple[Tensors, Tensors]], combination: Combination) -> None:
        self.combination, self._qubits, self._runs = (
            combination,
            layout.qubits,
            _Runs(layout.qubits, layout.pieces()[0]),
        )
        lefts = self._runs.lefts
        self._opens_left = np.array(
            [bool(own) and lefts[own[0]] < qubit for qubit, own in enumerate(self._runs.on_qubit)]
        )
        self._contractions = [_contraction(self._runs, self._opens_left, *pair) for pair in pairs]
        self._memories: dict[int, np.ndarray] = {}

    def work(self, circuit: GateCircuit) -> float:
        return contraction_work(
            sum(each.work for each in self._contractions), sum(len(each.steps) for each in self._contractions)
        )

    def _gate_matrices(self, starts: np.ndarray, gates: np.ndarray) -> np.ndarray:
        """Seen along the line, a gate takes its left qubit's bits before and after to those of its right qubit."""
        matrices = np.zeros((self._qubits + len(gates), 2, 16), dtype=complex)
        starts = np.where(self._opens_left[:, None, None], starts.mT, starts)
        sideways = gates.reshape(-1, 2, 2, 2, 2).transpose(0, 4, 2, 3, 1).reshape(-1, 4, 4)
        for place, (first, later) in enumerate([(starts, sideways), (dagger(starts), dagger(sideways))]):
            matrices[: self._qubits, place, :4], matrices[self._qubits :, place] = (
                first.reshape(-1, 4),
                later.reshape(-1, 16),
            )
        return matrices.ravel()

    def logarithms(self, circuit: GateCircuit) -> np.ndarray:
        """The complex logarithm of each overlap. This keeps no boundary, and so needs little memory."""
        gates, found = self._gate_matrices(circuit.starts, self._runs.products(circuit.pieces()[1])[1][-1]), []
        for steps, matrices, largest, _ in self._contractions:
            steps, matrices[: len(gates)] = steps.copy(), gates
            steps[:, -2:] = largest * (np.add.outer(range(len(steps)), [0, 1]) % 2)
            found.append(
                compiled.line.contract(steps, matrices, np.empty(2 * largest, dtype=complex), np.empty(len(steps)))
            )
        return np.array([each if np.isfinite(each) else _NO_OVERLAP + 0j for each in found])

    def _each_pair(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of each pair's overlap, and its environments in the gates as seen along the line."""
        count, contractions = len(self._contractions), self._contractions
        logarithms, found = (
            np.empty(count, dtype=complex),
            np.zeros((count, len(gates) // _GATE_ENTRIES, 4, 4), dtype=complex),
        )
        total, largest = max(each.steps[-1, -1] for each in contractions), max(each.largest for each in contractions)
        threads = min(count, thread_count()) if sum(each.work for each in contractions) > LEAST_SHARED_WORK / 4 else 1

        def share(thread: int) -> None:
            if thread not in self._memories:
                self._memories[thread] = np.empty(total + 3 * largest, dtype=complex)
            memory = self._memories[thread]
            for pair in range(thread, count, threads):
                (steps, matrices, *_), scales = contractions[pair], np.empty(len(contractions[pair].steps))
                matrices[: len(gates)] = gates
                logarithms[pair] = compiled.line.contract(steps, matrices, memory, scales)
                if np.isfinite(logarithms[pair]):
                    backs = memory[-2 * largest : -largest], memory[-largest:]
                    compiled.line.pull_back(steps, matrices, memory, scales, *backs, found[pair])
                else:
                    logarithms[pair] = _NO_OVERLAP

        in_threads(share, range(threads), True)
        return logarithms, found

    def _upright_starts(self, found: np.ndarray) -> np.ndarray:
        starts = found[..., : self._qubits, :2, :2]
        return np.where(self._opens_left[:, None, None], starts.mT, starts)

    def evaluate(self, blocks: np.ndarray, sites: np.ndarray) -> tuple[float, np.ndarray]:
        qubits, environments = self._qubits, np.zeros_like(blocks)
        factors, products = self._runs.products(blocks[qubits:])
        logarithms, each = self._each_pair(self._gate_matrices(blocks[:qubits, ::2, ::2], products[-1]))
        value, slopes = self.combination(logarithms)
        found = np.tensordot(slopes.conj(), each, 1)
        environments[:qubits, ::2, ::2] = self._upright_starts(found)
        upright = found[qubits:].reshape(-1, 2, 2, 2, 2).transpose(0, 4, 2, 3, 1).reshape(-1, 4, 4)
        environments[qubits:] = self._runs.shared_out(upright, factors, products)
        return value, environments

    def misfits(self, circuit: GateCircuit) -> np.ndarray:
        """For each qubit, how much the pairs' logarithms would gain if each pair had its own first gate there."""
        each = self._each_pair(self._gate_matrices(circuit.starts, self._runs.products(circuit.pieces()[1])[1][-1]))[1]
        return np.log(np.maximum(np.linalg.norm(self._upright_starts(each), "nuc", axis=(2, 3)), 1)).mean(axis=0)

    def environments(self, circuit: GateCircuit) -> np.ndarray:
        """The environments of the circuit's blocks."""
        return self.evaluate(*packed(circuit)[:2])[1][self._qubits :]
