"""Unitaries in which some qubits only control the others. If all qubits do, the unitary is diagonal."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from pl_polar.circuits.factorisations import demultiplex
from pl_polar.circuits.gate_table import TableWriter, layer_table, on_qubits
from pl_polar.circuits.small_gates import row_order
from pl_polar.compiler.synthesis.axes import Z_AXIS, frame_of, in_frames, kept_axes
from pl_polar.compiler.synthesis.formulas.diagonals import diagonal_table
from pl_polar.compiler.synthesis.strategies.formula import write_multiplexed
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Part, Stage, Step, Strategy, Synthesiser
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.eigen import schur_form


def _by_ratios(blocks: np.ndarray, order: list[int], controls: int) -> list[Step] | None:
    """The first block with no control, and the others' ratios to it, if in those ratios every qubit only controls."""
    for ratios, is_first in ((dagger(blocks[0]) @ blocks, True), (blocks @ dagger(blocks[0]), False)):
        rest = scipy.linalg.block_diag(*ratios)
        if len(kept_axes(MatrixTarget(rest))) > controls:
            steps: list[Step] = [Part(rest, order), Part(blocks[0], order[controls:])]
            return steps if is_first else steps[::-1]
    return None


def _in_one_eigenbasis(blocks: np.ndarray, order: list[int], controls: int) -> list[Step] | None:
    """Two unitaries with no control around one diagonal, if the blocks' ratios commute."""
    ratios = blocks @ dagger(blocks[0])
    mixture = np.tensordot(np.random.default_rng(0).normal(size=len(blocks)), ratios, 1)
    basis = schur_form(mixture)[1]
    turned = dagger(basis) @ ratios @ basis
    entries = np.diagonal(turned, axis1=1, axis2=2)
    if np.abs(turned - entries[..., None] * np.eye(len(basis))).max() > EXACT:
        return None
    diagonal = on_qubits(diagonal_table(entries.ravel()), order)
    return [Part(dagger(basis) @ blocks[0], order[controls:]), diagonal, Part(basis, order[controls:])]


def _by_first_control(blocks: np.ndarray, order: list[int]) -> list[Step]:
    """Two unitaries without the first control, around a rotation of that qubit that the other qubits choose."""
    if blocks.shape[1] == 2:
        added = write_multiplexed(out := TableWriter(), blocks, order, len(order) - 1)
        return [out.table(), on_qubits(diagonal_table(added.conj()), order)]
    before, angles, after = zip(*map(demultiplex, *np.split(blocks, 2)), strict=True)
    turn = diagonal_table(np.exp(0.5j * np.outer([-1, 1], np.ravel(angles))).ravel())
    first, last = (Part(scipy.linalg.block_diag(*side), order[1:]) for side in (before, after))
    return [first, on_qubits(turn, order), last]


class Controlled(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        if not target.is_unitary or not (axes := kept_axes(target)):
            return
        qubits, controls = target.qubits, len(axes)
        before, after = (
            np.array([frame_of(axes[qubit][side] if qubit in axes else Z_AXIS) for qubit in range(qubits)])
            for side in (0, 1)
        )
        order, rows = [*axes, *(q for q in range(qubits) if q not in axes)], row_order(qubits, tuple(axes))
        rows = rows.reshape(2**controls, -1)
        blocks = in_frames(target.columns, before, after)[rows[:, :, None], rows[:, None, :]]

        def framed(steps: Sequence[Step]) -> Offer:
            return synthesiser.assembled(target, [layer_table(dagger(before)), *steps, layer_table(after)])

        if controls == qubits:
            yield framed([diagonal_table(blocks.ravel())])._replace(is_decisive=target.edges is None)
            return
        if steps := _by_ratios(blocks, order, controls):
            yield framed(steps)
        else:
            yield framed(_in_one_eigenbasis(blocks, order, controls) or _by_first_control(blocks, order))
