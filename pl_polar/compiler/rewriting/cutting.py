"""Cutting a circuit into blocks on a few qubits each. Gates that commute may pass each other to join a block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.axis_form import Layers

_REACH = 12  # a block looks ahead past this many pieces for each CNOT that it may hold, so the time is linear


class _Piece(NamedTuple):
    """A gate, or a finished block."""

    members: list[int]
    spans: dict[int, tuple[int, int]]
    """The lowest and highest layer on each of its qubits."""
    cnots: int
    is_block: bool = False


def _split(pieces: list[_Piece], qubits: set[int], most_cnots: int) -> tuple[list[int], list[int], set[int]]:
    """The block that the first piece starts on these qubits, the pieces that can precede it, and its neighbours."""
    block, before, neighbours, cnots = list[int](), list[int](), set[int](), 0
    inside, after = dict[int, int](), dict[int, int]()  # each qubit's lowest layer in the block, and behind the block
    for place, (_, spans, own, is_block) in enumerate(pieces):
        is_behind = any(high > after.get(qubit, high) for qubit, (_, high) in spans.items())
        if not is_behind and not is_block and spans.keys() <= qubits and (not place or cnots + own <= most_cnots):
            block.append(place)
            cnots, lowest = cnots + own, inside
        else:
            if not is_behind and not is_block and not qubits.isdisjoint(spans):
                neighbours.update(spans)
            if not is_behind and all(high <= inside.get(qubit, high) for qubit, (_, high) in spans.items()):
                before.append(place)
                continue
            lowest = after
        for qubit, (low, _) in spans.items():
            lowest.setdefault(qubit, low)
    return block, before, neighbours - qubits


def _grown(pieces: list[_Piece], width: int, most_cnots: int, rng: np.random.Generator) -> tuple[list[int], list[int]]:
    """Add the qubit that brings the most CNOTs into the block, while there is room. Chance settles near ties."""
    qubits = set(pieces[0].spans)
    block, before, neighbours = _split(pieces, qubits, most_cnots)
    while len(qubits) < width and neighbours:
        trials = {qubit: _split(pieces, qubits | {qubit}, most_cnots) for qubit in sorted(neighbours)}
        gains = {qubit: sum(pieces[k].cnots for k in trial[0]) + 1.5 * rng.random() for qubit, trial in trials.items()}
        qubits.add(best := max(gains, key=gains.__getitem__))
        block, before, neighbours = trials[best]
    return block, before


def blocks_of(
    layers: Sequence[Layers], cnots: Sequence[int], width: int, most_cnots: int, rng: np.random.Generator
) -> list[list[int]]:
    """The gates' places, in blocks of at most ``width`` qubits. The blocks in this order make the same circuit."""
    pieces = [
        _Piece([place], {qubit: (layer, layer) for qubit, layer in own.items()}, count)
        for place, (own, count) in enumerate(zip(layers, cnots, strict=True))
    ]
    start = 0
    while start < len(pieces):
        if pieces[start].is_block:
            start += 1
            continue
        window = pieces[start : start + _REACH * most_cnots]
        block, before = _grown(window, width, most_cnots, rng)
        spans: dict[int, tuple[int, int]] = {}
        for qubit, (low, high) in (span for place in block for span in window[place].spans.items()):
            spans[qubit] = spans.get(qubit, (low, high))[0], high
        whole = _Piece([member for place in block for member in window[place].members], spans, 0, True)
        moved = [place for place in before if place < block[-1]]
        rest = sorted(set(range(block[-1])) - {*block, *moved})
        pieces[start : start + block[-1] + 1] = [*(window[k] for k in moved), whole, *(window[k] for k in rest)]
    return [piece.members for piece in pieces]
