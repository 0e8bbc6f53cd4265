"""Clifford unitaries, which take every Pauli word to a Pauli word, by a beam search on their bits.

For each output qubit and each of X, Y and Z, a bit mask says which of the 2n input generators have an image that
anticommutes with that Pauli. A CZ between any two axes updates those masks by XOR, and there are nine such gates per
pair of qubits. The search applies them until every generator's image is on one qubit.
"""

import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from pl_polar.circuits.coupling import Edges, distances
from pl_polar.circuits.gate_table import HADAMARD_MATRIX, PAULIS, TableWriter
from pl_polar.circuits.small_gates import on_pair, on_qubit
from pl_polar.compiler.synthesis.axes import frame_of
from pl_polar.compiler.synthesis.strategies.product import moving_cnots
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Part, Stage, Step, Strategy, Synthesiser

# These were set on random Clifford unitaries of 3 to 6 qubits.
_STATES_PER_LEVEL = 24_000
_RANK_COSTS = np.array([0, 1, 1.5], dtype=np.float32)
_FREE_WEIGHTS, _COUPLED_WEIGHTS = (0.7, 0.3), (0.2, 1)  # of a link from a qubit to itself, and per step of distance
_FRAMES = [frame_of(axis) for axis in np.eye(3)]


def _masks(target: MatrixTarget) -> np.ndarray | None:
    """The bit masks in shape (qubits, 3), or ``None`` if the image of some generator is no Pauli word."""
    unitary, qubits = target.columns, target.qubits
    singles = np.append(0, 1 << np.arange(qubits)[::-1])  # the state 0, and the states with one qubit set
    pulled, masks = unitary[singles].conj().T, np.zeros((qubits, 3), dtype=np.int64)
    for generator, (qubit, pauli) in enumerate(itertools.product(range(qubits), PAULIS[::2])):
        images = unitary @ on_qubit(pauli, pulled, qubit)
        flips = int(np.abs(images[:, 0]).argmax())
        signs = images[singles ^ flips, np.arange(len(singles))]
        signs = signs / (signs[0] if abs(abs(signs[0]) - 1) < EXACT else np.inf)
        if np.abs(signs**2 - 1).max() > 4 * EXACT:
            return None
        has_x, has_z = (flips & singles[1:]) > 0, signs[1:].real < 0
        masks |= np.stack([has_z, has_z ^ has_x, has_x], axis=1).astype(np.int64) << generator
    return masks


def _ranks(masks: np.ndarray) -> np.ndarray:
    """Entry [p, q] is 0, 1 or 2: the rank of the bits that link input qubit q to output qubit p."""
    first, second = masks[..., 0], masks[..., 2]
    either, full = first | second, first & second >> 1 ^ first >> 1 & second
    shifts = 2 * np.arange(masks.shape[-2], dtype=masks.dtype)
    return ((either | either >> 1)[..., None] >> shifts & 1).astype(np.int8) + (full[..., None] >> shifts & 1)


@lru_cache(maxsize=16)
def _search(flat_masks: tuple[int, ...], edges: Edges | None) -> list[np.ndarray] | None:
    """The gates, each as two qubits and their axes, that leave only one-qubit gates and perhaps an exchange of qubits.

    The result is remembered, since an estimate and the circuit itself both need it.
    """
    masks, qubits = np.reshape(flat_masks, (-1, 3)), len(flat_masks) // 3
    pairs = edges or list(itertools.combinations(range(qubits), 2))
    moves = np.array([(a, b, i, j) for a, b in pairs for i in range(3) for j in range(3)])
    away = 1 - np.eye(qubits) if edges is None else distances(edges, qubits)
    at_home, per_step = _FREE_WEIGHTS if edges is None else _COUPLED_WEIGHTS
    weights = (at_home + per_step * away).astype(np.float32)
    salts, rows = np.random.default_rng(0).integers(1, 2**62, size=(qubits, 3)), np.arange(len(moves))
    beam, paths, seen = masks[None].astype(np.int32), np.zeros((1, 0), dtype=int), np.zeros(0, dtype=np.int64)
    best, fewest = None, 3 * qubits**2
    while len(beam) and paths.shape[1] < fewest - 1:
        children = np.repeat(beam[:, None], len(moves), axis=1)
        for own, other, own_axis, other_axis in (moves.T, moves.T[[1, 0, 3, 2]]):
            children[:, rows, own] ^= beam[:, other, other_axis][..., None] * (np.arange(3) != own_axis[:, None])
        children = children.reshape(-1, qubits, 3)
        # One-qubit gates only reorder a qubit's three masks, so the largest and the smallest identify a state.
        x, y, z = children.transpose(2, 0, 1)
        keys = np.maximum(np.maximum(x, y), z) @ salts[:, 0] + np.minimum(np.minimum(x, y), z) @ salts[:, 1]
        keys, places = np.unique(keys, return_index=True)
        is_new = ~np.isin(keys, seen)
        keys, places = keys[is_new], places[is_new]
        ranks = _ranks(children[places])
        spread = _RANK_COSTS[ranks] * weights
        costs = np.log(np.einsum("kpq->kq", spread) * np.einsum("kpq->kp", spread)) @ np.ones(qubits, dtype=np.float32)
        kept = np.argsort(costs, kind="stable")[: _STATES_PER_LEVEL // len(moves)]
        parents, chosen = np.divmod(places[kept], len(moves))
        beam, paths, seen = (
            children[places[kept]],
            np.column_stack([paths[parents], chosen]),
            np.append(seen, keys[kept]),
        )
        for place in np.flatnonzero(ranks[kept].sum(axis=(1, 2)) == 2 * qubits).tolist():
            exchanges = moving_cnots(dict(enumerate(ranks[kept[place]].argmax(axis=0).tolist())))
            if (total := paths.shape[1] + sum(away[pair] ** 2 for pair in exchanges)) < fewest:
                best, fewest = list(moves[paths[place]]), total
    return best


class Clifford(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        if not target.is_unitary or (masks := _masks(target)) is None:
            return
        for edges in dict.fromkeys([target.edges, None]):
            if (moves := _search(tuple(masks.ravel().tolist()), edges)) is None:
                continue
            out, rest = TableWriter(), target.columns
            for a, b, i, j in moves:  # each gate is its own inverse
                frames = np.kron(_FRAMES[i], _FRAMES[j])
                rest = on_pair((frames * [1, 1, 1, -1]) @ frames.conj().T, rest, (int(a), int(b)))
            for a, b, i, j in reversed(moves):
                out.one_qubit(_FRAMES[i].conj().T, a)
                out.one_qubit(HADAMARD_MATRIX @ _FRAMES[j].conj().T, b)
                out.cnot(a, b)
                out.one_qubit(_FRAMES[i], a)
                out.one_qubit(_FRAMES[j] @ HADAMARD_MATRIX, b)
            steps: list[Step] = [Part(rest, range(target.qubits)), out.table()]
            yield synthesiser.assembled(target, steps)._replace(is_decisive=edges == target.edges)
