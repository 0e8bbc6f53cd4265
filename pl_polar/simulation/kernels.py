"""Applying operators to a NumPy state in place, with temporaries much smaller than the state.

A state has one axis of length 2 a wire, and may have others, such as a batch. ``axes`` maps wires to axes.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import singledispatch
from itertools import pairwise

import numpy as np
from pennylane.operation import Operator

from pl_polar.compiler.synthesis.formulas.rotation_tree import RotationTree
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.facts import derived, invariant
from pl_polar.ops.gates.circuit import Repeat
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.controlled_rotation import ControlledRotation
from pl_polar.ops.gates.diagonal import Diagonal
from pl_polar.ops.gates.multiplexer import Multiplexer
from pl_polar.ops.oracles.cascade import Cascade

Axes = Mapping[Hashable, int]

_PIECE = 2**16  # amplitudes at a time: a piece and its image stay in the processor's cache
_CUT_LEVELS = 8
_CACHED_STATES = 2**16  # stage matrices are kept for oracles of up to this many amplitudes


def restricted(state: np.ndarray, axes: Axes, wires: Sequence[Hashable], values: Sequence[int]) -> np.ndarray:
    """A view of the part where ``wires`` read ``values``. Their axes stay, with length 1."""
    key = [slice(None)] * state.ndim
    for wire, value in zip(wires, values, strict=True):
        key[axes[wire]] = slice(int(value), int(value) + 1)
    return state[tuple(key)]


def leading(state: np.ndarray, axes: Axes, wires: Sequence[Hashable]) -> np.ndarray:
    """A view with the axes of ``wires`` first."""
    first = [axes[wire] for wire in wires]
    return state.transpose(*first, *(axis for axis in range(state.ndim) if axis not in first))


def flagged_view(state: np.ndarray, axes: Axes, flags: Sequence[Hashable], register: Sequence[Hashable]) -> np.ndarray:
    """A view of the part where all ``flags`` read 0, with the axes of ``register`` first."""
    return leading(restricted(state, axes, flags, [0] * len(flags)), axes, register)


def _pieces(view: np.ndarray, splittable: int) -> Iterator[np.ndarray]:
    """Views that cover ``view`` in order, split along as few of its first ``splittable`` axes as makes them small."""
    split, size = 0, view.size
    while split < splittable and size > _PIECE:
        split, size = split + 1, size // view.shape[split]
    return (view[key] for key in np.ndindex(view.shape[:split]))


def _matrix(matrix: np.ndarray, state: np.ndarray, targets: Sequence[int]) -> None:
    view = np.moveaxis(state, targets, range(-len(targets), 0))
    # A large matrix is worth reading only for several columns at a time.
    for piece in _pieces(view, state.ndim - len(targets) - (4 if len(targets) > 6 else 0)):
        piece[...] = (piece.reshape(-1, len(matrix)) @ matrix.T).reshape(piece.shape)


def _turn(blocks: np.ndarray, view: np.ndarray) -> None:
    """A 2 × 2 matrix for each reading of the first axes. BLAS would wake threads that spin against torch's."""
    rows = view.reshape(len(blocks), 2, -1)
    turned = blocks[:, :, :1] * rows[:, :1]
    turned += blocks[:, :, 1:] * rows[:, 1:]
    view[...] = turned.reshape(view.shape)


@singledispatch
def evolve(op: Operator, state: np.ndarray, axes: Axes) -> None:
    """Apply ``op`` to ``state``."""
    if op.name == "GlobalPhase":
        state *= np.exp(-1j * op.data[0])
    elif op.name == "CNOT" and state.size <= _PIECE:
        flipped = leading(state, axes, op.wires.labels)[1]
        flipped[...] = flipped[::-1].copy()
    elif len(op.wires) == 1 and state.size <= _PIECE:
        _turn(op.matrix()[None], leading(state, axes, op.wires.labels))
    else:
        _matrix(op.matrix(), state, [axes[wire] for wire in op.wires])


@evolve.register
def evolve_parts(op: Composite, state: np.ndarray, axes: Axes) -> None:
    """Apply ``op`` through its decomposition."""
    for part in op.shortcut() or op.gates():
        evolve(part, state, axes)


@evolve.register
def _controlled_rotation(op: ControlledRotation, state: np.ndarray, axes: Axes) -> None:
    evolve(op.base, restricted(state, axes, op.control_wires, op.control_values), axes)


@evolve.register
def _conditioned(op: Conditioned, state: np.ndarray, axes: Axes) -> None:
    target = op.target.adjoint() if op.inverse else op.target
    evolve(target, restricted(state, axes, op.controls, op.values), axes)


def is_worth_squaring(op: Repeat) -> bool:
    """Whether powers of the target's matrix are quicker than its repeats."""
    return not op.variables and len(op.wires) <= 10 and op.count > 4 + 4 ** len(op.wires) // 1000


@invariant
def _power(op: Repeat) -> np.ndarray:
    return np.linalg.matrix_power(evolved(op.target, op.wires, np.eye(2 ** len(op.wires))), op.count)


@evolve.register
def _repeat(op: Repeat, state: np.ndarray, axes: Axes) -> None:
    if is_worth_squaring(op):
        _matrix(_power(op).conj().T if op.inverse else _power(op), state, [axes[wire] for wire in op.wires])
    else:
        evolve_parts(op, state, axes)


@evolve.register
def _diagonal(op: Diagonal, state: np.ndarray, axes: Axes) -> None:
    phases = np.exp((-1j if op.inverse else 1j) * op.phases.array)
    view = leading(state, axes, op.wires)
    view *= phases.reshape(*[2] * len(op.wires), *[1] * (state.ndim - len(op.wires)))


@derived
def _blocks(op: Multiplexer) -> np.ndarray:
    return _blocks(op.adjoint()).conj().swapaxes(1, 2) if op.inverse else op.blocks()


@evolve.register
def _multiplexer(op: Multiplexer, state: np.ndarray, axes: Axes) -> None:
    count = 2 ** len(op.selectors)
    if state.size <= _PIECE:  # here Python's own time counts most
        _turn(_blocks(op), leading(state, axes, op.wires.labels))
        return
    ry, rz = (np.zeros((count, 1)) if table is None else table.array[:, None] for table in (op.ry, op.rz))
    tree = RotationTree([ry], [rz], np.zeros(count))
    _apply_tree(tree, leading(state, axes, op.wires), len(op.selectors), op.inverse, cache=None)


@invariant
def _stage_matrices(op: Cascade) -> dict[range, np.ndarray]:
    return {stage: op.tree.stage(stage) for stage in _stages(len(op.system_wires), kept=True)}


@evolve.register
def _cascade(op: Cascade, state: np.ndarray, axes: Axes) -> None:
    view, index = leading(state, axes, op.wires), len(op.index_wires)
    if 2 ** len(op.wires) <= _CACHED_STATES:
        _apply_tree(op.tree, view, index, op.inverse, _stage_matrices(op))
        return
    # To the later levels, the first qubits are more index. That leaves pieces small enough to finish in cache.
    cut = max(0, min(len(op.system_wires) - 1, _CUT_LEVELS, _CACHED_STATES.bit_length() - 1 - index))
    top, bottom = op.tree.split(cut)
    halves: list[tuple[RotationTree, int, dict | None]] = (
        [(top, index, {}), (bottom, index + cut, None)] if cut else [(op.tree, index, None)]
    )
    for tree, selectors, cache in halves[::-1] if op.inverse else halves:
        _apply_tree(tree, view, selectors, op.inverse, cache)


def _stages(levels: int, kept: bool) -> list[range]:
    """Runs of levels to fuse. Matrices that are rebuilt at every use must be small where they are many."""
    ends = [*range(levels, 0, -4)] if kept else [levels, *range(levels - 2, 0, -3)]
    return [range(start, end) for start, end in pairwise([0, *ends[::-1]])]


def _apply_tree(tree: RotationTree, view: np.ndarray, index_qubits: int, inverse: bool, cache: dict | None) -> None:
    """At most one pass over the state a qubit, and no matrix on more than a few of them."""
    levels = len(tree.ry)
    columns = view.size >> (index_qubits + levels)
    stages = _stages(levels, kept=cache is not None)
    if cache is not None:
        cache.update({stage: tree.stage(stage) for stage in stages if stage not in cache})
    # Matrices that are kept can serve many pieces, so then the idle axes are split as well.
    idle = 0
    while cache is not None and columns > 16 and columns << levels > _PIECE:
        columns, idle = columns // view.shape[index_qubits + levels + idle], idle + 1
    busy = index_qubits + levels
    for key in np.ndindex(view.shape[busy : busy + idle]):
        first = 0
        for piece in _pieces(view[(slice(None),) * busy + key], index_qubits):
            count = piece.size // (columns << levels)
            states, first = slice(first, first + count), first + count
            block = piece
            for stage in stages[::-1] if inverse else stages:
                matrices = tree.stage(stage, states) if cache is None else cache[stage][states]
                block = block.reshape(*matrices.shape[:3], -1)
                block = (matrices.conj().swapaxes(2, 3) if inverse else matrices) @ block
            piece[...] = block.reshape(piece.shape)


def evolved(op: Operator, wires: Sequence[Hashable], columns: np.ndarray) -> np.ndarray:
    """``op`` times the columns of a matrix whose rows are indexed by ``wires``."""
    state = columns.astype(complex, order="C").reshape(*[2] * len(wires), -1)
    evolve(op, state, {wire: axis for axis, wire in enumerate(wires)})
    return state.reshape(columns.shape)
