"""Gathering a circuit's gates into runs, between the operators that must stay, and shortening each run."""

from collections import defaultdict
from collections.abc import Hashable, Sequence, Set
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.coupling import undirected
from pl_polar.circuits.gate_table import (
    Table,
    cnots_in,
    joined,
)
from pl_polar.compiler.rewriting.free_angles import FreeAngles, Terms
from pl_polar.compiler.rewriting.pool import SearchPool
from pl_polar.compiler.rewriting.schedule import Rewriting
from pl_polar.ops.base.frozen import digest_of
from pl_polar.transform.graph import Graph
from pl_polar.transform.insides import work_wires_of
from pl_polar.transform.layouts import FreeLayout
from pl_polar.transform.lowering import Lowering, NotGatesError
from pl_polar.transform.pieces import Pieces, Use
from pl_polar.transform.run_search import short_table

LAYOUTS: LRUCache[bytes, FreeLayout | None] = LRUCache(500_000, lambda layout: 200 + len(layout or ()))
"""The latest runs, by all but the values of their free angles. ``unqueued`` holds a lock around it."""


class Item(NamedTuple):
    """An operator of the circuit, or the gates that have replaced it."""

    ops: list[Operator]
    wires: Wires
    """The wires of the original operator, in its order."""
    is_fixed: bool
    source: int | None = None
    """The place of the original operator, unless the gates stand for a whole run."""
    frees_numbers: bool = False
    """Whether its plain numbers are free angles, as its tensors are."""
    is_named: bool = False
    """Whether the tape names one of its parameters as trainable, which does not show that itself."""
    trained: Set[int] = frozenset()
    """For the gates of a whole run: the ``id`` of each whose angle is trainable."""


def _stages(items: Sequence[Item]) -> list[int]:
    """Even for the items of a run, and odd for fixed items. Sorting by stage leaves the circuit as it is.

    Fixed items keep their order, and so do the items that first use a wire, since a device may order its wires by that.
    """
    latest, floor, stages = dict[Hashable, int](), 0, list[int]()
    fixed, first_use, seen = object(), object(), set[Hashable]()
    for item in items:
        # A global phase must not pass the first operator either, which a device may load as a state.
        is_first_use = not item.wires or not seen.issuperset(item.wires)
        work = [wire for op in item.ops for wire in work_wires_of(op)]
        lanes = [*item.wires, *work, *[fixed] * item.is_fixed, *[first_use] * is_first_use]
        seen.update(item.wires)
        is_barrier = item.is_fixed and not item.wires
        stage = max([floor, *(latest.values() if is_barrier else (latest.get(lane, 0) for lane in lanes))])
        stages.append(stage := stage + (stage % 2 != item.is_fixed))
        latest.update(dict.fromkeys(lanes, stage))
        floor = stage if is_barrier else floor
    return stages


def _layout(
    uses: list[Use], own: Wires, known: tuple[int, ...], graph: Graph, searches: SearchPool
) -> FreeLayout | None:
    """``None`` if the run should stay as it is."""
    lowering, free, phase, first = Lowering(graph.wires), FreeAngles(), Terms(), 0
    given, borrowing = list[Table](), list[Table]()
    for piece, op, values in uses:
        table, own_phase = piece.tagged(free, first)
        toffolis = lowering.borrowing(op, own)
        given.append(table)
        borrowing.append(table if toffolis is None else toffolis)
        phase |= own_phase
        first += len(values)
    plain = joined(given)
    routed = graph.routed(plain)
    job = Rewriting(len(graph.wires), searches, graph.pairs and undirected(graph.pairs), known, free)
    best = min(
        short_table(joined(borrowing) if graph.connects(joined(borrowing)) else plain, job), routed, key=cnots_in
    )
    if graph.holds(plain) and cnots_in(best) >= sum(use.piece.stock_cnots for use in uses):
        return None
    return FreeLayout(graph.directed(best), free, phase, graph.wires, own)


def _shortened(
    run: list[Item], uses: list[list[Use]], known: set[Hashable], graph: Graph, searches: SearchPool
) -> list[Item]:
    own, listed = Wires.all_wires([item.wires for item in run]), [use for of_item in uses for use in of_item]
    places = tuple(place for place, wire in enumerate(graph.wires) if wire in known)
    pieces = np.frombuffer(b"".join(use.piece.digest for use in listed), np.uint8)
    if (key := digest_of(pieces, repr((own.labels, graph.wires.labels, graph.pairs, places)))) in LAYOUTS:
        layout = LAYOUTS[key]
    elif 2 * len((layout := _layout(listed, own, places, graph, searches)) or ()) < LAYOUTS.maxsize:
        LAYOUTS[key] = layout
    if layout is None:
        return run
    named = [item.is_named for item, of_item in zip(run, uses, strict=True) for use in of_item for _ in use.values]
    gates, trained = layout.gates([value for use in listed for value in use.values], named)
    return [Item(gates, own, False, trained=trained)]


def with_short_runs(items: Sequence[Item], known: set[Hashable], graph: Graph, searches: SearchPool) -> list[Item]:
    """The same circuit if the ``known`` wires start at 0. Each run of gates is replaced if we find a shorter one."""
    pieces, uses, marked = Pieces(Lowering(graph.wires)), list[list[Use]](), list[Item]()
    for item in items:
        try:
            uses.append([] if item.is_fixed else [use for op in item.ops for use in pieces.of(op, item.frees_numbers)])
            marked.append(item)
        except NotGatesError:
            uses.append([])
            marked.append(item._replace(is_fixed=True))
    by_stage = defaultdict[int, list[int]](list)
    for place, stage in enumerate(_stages(marked) if any(item.is_fixed for item in marked) else [0] * len(marked)):
        by_stage[stage].append(place)
    result: list[Item] = []
    for stage, places in sorted(by_stage.items()):
        run = [marked[place] for place in places]
        result += run if stage % 2 else _shortened(run, [uses[place] for place in places], known, graph, searches)
        if known and stage < max(by_stage):
            known = known - {wire for item in run for op in item.ops for wire in (*item.wires, *work_wires_of(op))}
    return result
