"""Gathering a circuit's constant gates into runs, between the operators that must stay, and shortening each run."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import (
    Table,
    chosen_rows,
    cnots_in,
    joined,
    on_own_qubits,
    on_qubits,
    phase_angle,
    phase_table,
    rows_of,
    run_table,
    without_phases,
)
from pl_polar.compiler.rewriting.cancelling import without_inverse_neighbours
from pl_polar.compiler.rewriting.pool import SearchPool
from pl_polar.compiler.rewriting.schedule import rewritten
from pl_polar.display import warn
from pl_polar.ops.base.frozen import digest_of
from pl_polar.ops.export.handing_out import handed_out
from pl_polar.ops.gates.unitary import table_gates
from pl_polar.transform.insides import work_wires_of
from pl_polar.transform.lowering import Lowered, Lowering, NotGatesError
from pl_polar.transform.targets import RECENT, table_for

_SECONDS_PER_CNOT, _LONG_MINUTES = 0.06, 2
_MOST_KEPT_SHARE = 0.5
_MOST_WHOLE_QUBITS = 6  # a run on this many qubits is also synthesised from its matrix


class Item(NamedTuple):
    """An operator of the circuit, or the gates that have replaced it."""

    ops: list[Operator]
    wires: Wires
    """The wires of the original operator, in its order."""
    is_fixed: bool
    source: int | None = None
    """The place of the original operator, unless the gates stand for a whole run."""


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


def _linked_parts(table: Table) -> Iterator[tuple[Table, list[int]]]:
    """The circuit's parts that no CNOT joins, each on qubits of its own, and where those qubits belong."""
    gates = without_phases(table)
    graph = nx.Graph([(row.first, row.second) for row in rows_of(gates)])
    for qubits in nx.connected_components(graph):
        yield on_own_qubits(chosen_rows(gates, np.isin(gates[:, 1], list(qubits))))


def _shortest(table: Table, qubits: int, searches: SearchPool) -> Table:
    if cnots_in(table) < qubits:  # each CNOT is the only link between two parts
        return table
    if (known := RECENT.get(key := digest_of("run", table))) is not None:
        return known
    if (minutes := _SECONDS_PER_CNOT * cnots_in(table) / 60) > _LONG_MINUTES:
        warn(
            f"Shortening a run of {cnots_in(table):,} CNOTs will take about {minutes:,.0f} minutes on one core. Pass "
            "executor=, or apply plp.synthesize to a part that the circuit repeats."
        )
    tables = [rewritten(table, qubits, searches)]
    if 2 < qubits <= _MOST_WHOLE_QUBITS and cnots_in(tables[0]) >= qubits:
        tables.append(table_for(run_table(table, np.eye(2**qubits)), 0))
    return RECENT.setdefault(key, min(tables, key=cnots_in))


def _shortened(run: list[Item], lowered: list[Lowered], lowering: Lowering, searches: SearchPool) -> list[Item]:
    own, tables = Wires.all_wires([item.wires for item in run]), []
    for op, each in zip((op for item in run for op in item.ops), lowered, strict=True):
        borrowing = lowering.borrowing(op, own)
        tables.append(each.table if borrowing is None else borrowing)
    table = joined(tables)
    # Cancelling a few gates would only blur the patterns that the passes look for, and they cancel those themselves.
    cancelled = without_inverse_neighbours(table, len(lowering.wires))
    if cnots_in(cancelled) < _MOST_KEPT_SHARE * cnots_in(table):
        table = cancelled
    parts = [on_qubits(_shortest(rows, len(qubits), searches), qubits) for rows, qubits in _linked_parts(table)]
    best = min(
        joined([*parts, phase_table(phase_angle(table))]), joined([each.table for each in lowered]), key=cnots_in
    )
    if cnots_in(best) >= sum(each.stock_cnots for each in lowered):
        return run
    return [Item(handed_out(table_gates(best, lowering.wires)), own, False)]


def with_short_runs(items: Sequence[Item], wires: Wires, searches: SearchPool) -> list[Item]:
    """The same circuit, in which each run of constant gates is replaced if we find a shorter one."""
    lowering, lowered, marked = Lowering(wires), list[list[Lowered]](), list[Item]()
    for item in items:
        try:
            lowered.append([] if item.is_fixed else [lowering.of(op) for op in item.ops])
            marked.append(item)
        except NotGatesError:
            lowered.append([])
            marked.append(item._replace(is_fixed=True))
    by_stage = defaultdict[int, list[int]](list)
    for place, stage in enumerate(_stages(marked)):
        by_stage[stage].append(place)
    result: list[Item] = []
    for stage, places in sorted(by_stage.items()):
        run, own = [marked[k] for k in places], [each for k in places for each in lowered[k]]
        result += run if stage % 2 else _shortened(run, own, lowering, searches)
    return result
