"""Matrices that only permute the basis states and change their phases, as arithmetic circuits do."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.gate_table import (
    HADAMARD,
    PAULIS,
    RY,
    RZ,
    Table,
    TableWriter,
    cnots_in,
    joined,
    layer_table,
    on_qubits,
    run_table,
)
from pl_polar.circuits.small_gates import on_each_qubit
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.synthesis.axes import commuting_axes, frame_of, in_frames
from pl_polar.compiler.synthesis.formulas.diagonals import diagonal_table
from pl_polar.compiler.synthesis.formulas.reversible import Not, reversible_gates, single_target_flips
from pl_polar.compiler.synthesis.strategies.formula import analytic_cnots, write_multiplexed
from pl_polar.compiler.synthesis.strategies.product import tensor_factors
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Stage, Strategy, Synthesiser
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.factors import completed

_MOST_QUBITS, _MOST_SEARCHED_QUBITS = 12, 8
_QUICK_BEAM, _WIDE_BEAM = 8, 120  # about a hundredth of a second and about a second, on five qubits
_PHASE_SAVING = 1.3  # gates this much longer than the best circuit may still win, once their phases may cancel


class _Monomial(NamedTuple):
    """Between two layers of one-qubit gates, state x goes to ``entries[x]`` times state ``images[x]``."""

    before: Table
    images: np.ndarray
    entries: np.ndarray
    after: Table


def _read(matrix: np.ndarray, before: Table, after: Table) -> _Monomial | None:
    images, count = np.abs(matrix).argmax(axis=0), matrix.shape[1]
    entries, rest = matrix[images, np.arange(count)], matrix.copy()
    rest[images, np.arange(count)] = 0
    return _Monomial(before, images, entries, after) if np.abs(rest).max() < EXACT else None


def _completed(given: np.ndarray, size: int) -> np.ndarray:
    """A permutation that starts with the given images. It is affine where they allow that."""
    images = np.array(given[:1])
    while len(images) < size:
        step = given[len(images)] if len(images) < len(given) else -1
        spare = (images[0] ^ 1 << bit for bit in reversed(range(size.bit_length() - 1)))
        if step < 0 or step in images:
            step = next(each for each in itertools.chain([images[0] ^ len(images)], spare) if each not in images)
        images = np.append(images, images ^ images[0] ^ step)
    for state, image in enumerate(given):
        images[images == image], images[state] = images[state], image
    return images


def _monomials(target: MatrixTarget) -> list[_Monomial]:
    """The ways to read the target as a permutation with phases: as it stands, or in other one-qubit bases."""
    columns, nothing = target.columns, layer_table([])
    if not 2 < target.qubits <= _MOST_QUBITS or target.count == 1:
        return []
    found = [_read(columns, nothing, nothing)] if np.abs(columns[:, 0]).max() > 1 - EXACT else []
    if target.is_unitary and not any(found):
        for inputs, outputs in commuting_axes(target, 2):
            before, after = (np.array([frame_of(axis) for axis in side]) for side in (inputs, outputs))
            found.append(_read(in_frames(columns, before, after), layer_table(dagger(before)), layer_table(after)))
    elif not any(found) and len(factors := tensor_factors(columns[:, 0].reshape([2] * target.qubits))) == target.qubits:
        after = np.array([completed(state[:, None]) for _, state in sorted(factors, key=lambda factor: factor[0])])
        found.append(_read(on_each_qubit(dagger(after), columns), nothing, layer_table(after)))
    return [each for each in found if each]


def _qubits_of(mask: int, qubits: int) -> list[int]:
    return [qubit for qubit in range(qubits) if mask >> (qubits - 1 - qubit) & 1]


def not_table(gate: Not, qubits: int, keeps_phases: bool) -> Table:
    """The gate. A version that may add phases takes about half of the CNOTs, and a second one undoes those phases."""
    out, controls, (target,) = TableWriter(), _qubits_of(gate.controls, qubits), _qubits_of(gate.target, qubits)
    zeros = _qubits_of(gate.controls & ~gate.values, qubits)
    for qubit in zeros:
        out.one_qubit(PAULIS[0], qubit)
    if not controls:
        out.one_qubit(PAULIS[0], target)
    elif len(controls) == 1:
        out.cnot(controls[0], target)
    elif len(controls) == 2 and not keeps_phases:
        for step, sign in enumerate((1, 1, -1, -1)):
            out.add(RY, target, sign * np.pi / 4)
            if step < 3:
                out.cnot(controls[step % 2], target)
    else:
        signs = np.ones(2 << len(controls))
        signs[-1] = -1
        out.add(HADAMARD, target)
        out.extend(on_qubits(diagonal_table(signs), [*controls, target]))
        out.add(HADAMARD, target)
    for qubit in zeros:
        out.one_qubit(PAULIS[0], qubit)
    return out.table()


def _angles_modulo_turns(bits: np.ndarray, phases: np.ndarray) -> np.ndarray | None:
    """Angles θ with ``bits @ θ`` equal to the phases up to multiples of 2π, by elimination in the integers."""
    rows, pivots = np.column_stack([bits, phases]).astype(float), []
    for column in range(bits.shape[1]):
        while (busy := np.flatnonzero(rows[:, column])).size:
            place = busy[np.abs(rows[busy, column]).argmin()]
            pivot = rows[place].copy()
            rows[busy] -= np.round(rows[busy, column] / pivot[column])[:, None] * pivot
            rows[:, -1] -= 2 * np.pi * np.round(rows[:, -1] / (2 * np.pi))
            if rows[:, column].any():
                rows[place] = pivot
            else:
                pivots.append((column, pivot))
    angles = np.zeros(bits.shape[1])
    for column, pivot in reversed(pivots):
        angles[column] = (pivot[-1] - pivot[:-1] @ angles) / pivot[column]
    return angles if np.abs(np.exp(1j * (bits @ angles - phases)) - 1).max() < EXACT else None


def _with_phases(monomial: _Monomial, tables: Sequence[Table], steps: Sequence[tuple[int, np.ndarray]]) -> Table:
    """The tables, with the phases that they still lack. ``steps`` has each table's target and its permutation."""
    size, count = len(steps[0][1]), len(monomial.images)
    qubits, states = size.bit_length() - 1, np.arange(count)
    start = np.zeros((size, 1), dtype=complex)
    start[:count] = 1
    missing = monomial.entries / run_table(joined(tables), start)[monomial.images, 0]
    # An RZ is free wherever it stands, so first try to make the phases from the bits that the wires hold on the way.
    bits = [np.ones(count), *(states >> (qubits - 1 - qubit) & 1 for qubit in range(qubits))]
    for target, images in steps:
        states = images[states]
        bits.append(states >> (qubits - 1 - target) & 1)
    if (angles := _angles_modulo_turns(np.transpose(bits), np.angle(missing))) is not None:
        out = TableWriter()
        out.turn(angles[0] + angles[1:].sum() / 2)
        for place, qubit in enumerate([*range(qubits), *(target for target, _ in steps)]):
            if place >= qubits:
                out.extend(tables[place - qubits])
            out.add(RZ, qubit, angles[1 + place])
        return out.table()
    inputs = (count - 1).bit_length()
    first = on_qubits(diagonal_table(np.resize(missing, 2**inputs)), range(qubits - inputs, qubits))
    last = np.ones(size, dtype=complex)
    last[monomial.images] = missing
    return min(joined([first, *tables]), joined([*tables, diagonal_table(last)]), key=cnots_in)


def _from_gates(monomial: _Monomial, gates: list[Not], qubits: int) -> Table:
    states = np.arange(2**qubits)
    steps = [(_qubits_of(gate.target, qubits)[0], gate.image(states)) for gate in gates]
    versions = [[not_table(gate, qubits, keeps) for keeps in (True, False)] for gate in gates]

    def table(relaxed: frozenset[int]) -> Table:
        return _with_phases(monomial, [both[place in relaxed] for place, both in enumerate(versions)], steps)

    toffolis = [place for place, gate in enumerate(gates) if gate.controls.bit_count() == 2]
    twins = [(a, b) for a, b in itertools.combinations(toffolis, 2) if gates[a][:2] == gates[b][:2]]
    relaxed, best = frozenset[int](), table(frozenset())
    for more in [toffolis, *twins[:12], *([place] for place in toffolis[:12])] if toffolis and qubits < 9 else []:
        if cnots_in(trial := table(relaxed.union(more))) < cnots_in(best):
            relaxed, best = relaxed.union(more), trial
    return best


def _by_network(monomial: _Monomial, images: np.ndarray, qubits: int) -> Table:
    """For any permutation: each of its 2n − 1 steps is a multiplexed X, in under 2ⁿ⁻¹ CNOTs and up to phases."""
    tables, steps, states = [], [], np.arange(2**qubits)
    for bit, flips in single_target_flips(images):
        if flips.any():
            (target,), out = _qubits_of(bit, qubits), TableWriter()
            gates = np.where(flips[states & bit == 0, None, None], PAULIS[0], np.eye(2))
            write_multiplexed(out, gates, range(qubits), target)
            tables.append(out.table())
            steps.append((target, states ^ bit * flips))
    return _with_phases(monomial, tables, steps)


class Permutation(Strategy):
    """A narrow beam is a quick test, and a wide beam is a search."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        for monomial in _monomials(target):
            images = _completed(monomial.images, len(target.columns))
            if self.stage is Stage.FORM:
                yield from self._quick(target, monomial, images, synthesiser)
            elif target.qubits <= _MOST_SEARCHED_QUBITS:

                def build(
                    best: Table | None, monomial: _Monomial = monomial, images: np.ndarray = images
                ) -> Table | None:
                    limit = (
                        analytic_cnots(target.qubits, target.count) if best is None else _PHASE_SAVING * cnots_in(best)
                    )
                    gates = reversible_gates(images, _WIDE_BEAM, limit, synthesiser.budget)
                    if not gates:
                        return None
                    return joined([monomial.before, _from_gates(monomial, gates, target.qubits), monomial.after])

                yield Offer(target.qubits, build, is_affordable=False)

    def _quick(
        self, target: MatrixTarget, monomial: _Monomial, images: np.ndarray, synthesiser: Synthesiser
    ) -> Iterator[Offer]:
        qubits, network = target.qubits, target.qubits << target.qubits
        limit = min(network, analytic_cnots(qubits, target.count) + 1)
        if len(np.unique(images ^ np.arange(len(images)))) == 1:  # NOT gates alone
            gates: list[Not] | None = [Not(1 << bit, 0, 0) for bit in range(qubits) if images[0] >> bit & 1]
            gates = gates or [Not(1, 0, 0)] * 2
        else:
            gates = reversible_gates(images, _QUICK_BEAM if qubits <= _MOST_SEARCHED_QUBITS else 2, limit, Budget())
        if gates or limit == network:
            table = _from_gates(monomial, gates, qubits) if gates else _by_network(monomial, images, qubits)
            yield synthesiser.assembled(target, [monomial.before, table, monomial.after])
