"""The shortest table that we find for one run of gates."""

from dataclasses import replace

import networkx as nx
import numpy as np

from pl_polar.circuits.coupling import edges_among, routed
from pl_polar.circuits.gate_table import (
    Table,
    chosen_rows,
    cnots_in,
    joined,
    on_qubits,
    phase_angle,
    phase_table,
    rows_of,
    run_table,
    without_phases,
)
from pl_polar.compiler.rewriting.cancelling import without_inverse_neighbours
from pl_polar.compiler.rewriting.free_angles import free_rows
from pl_polar.compiler.rewriting.paulis import folded, is_clifford
from pl_polar.compiler.rewriting.schedule import Rewriting, rewritten, with_new_cliffords
from pl_polar.compiler.rewriting.stretches import stretches_of, with_few_turns
from pl_polar.display import warn
from pl_polar.ops.base.frozen import digest_of
from pl_polar.transform.targets import RECENT, preparing_tables, table_for

_SECONDS_PER_CNOT, _LONG_MINUTES = 0.06, 2
_MOST_KEPT_SHARE = 0.5
_MOST_WHOLE_QUBITS = 6  # a run on this many qubits is also synthesised from its matrix


def _size(table: Table) -> tuple[int, int]:
    return cnots_in(table), len(table)


def _with_fixed_angles(table: Table, job: Rewriting) -> Table:
    if not cnots_in(table) or (cnots_in(table) < job.qubits and not job.known):  # each CNOT alone links two parts
        return job.routed(table)
    if (earlier := RECENT.get(key := digest_of("run", table, job.edges, job.known))) is not None:
        return earlier
    others = preparing_tables(table, job.qubits, job.edges) if len(job.known) == job.qubits else []
    if (minutes := _SECONDS_PER_CNOT * (cnots := min(map(cnots_in, [table, *others]))) / 60) > _LONG_MINUTES:
        warn(
            f"Shortening a run of {cnots:,} CNOTs will take about {minutes:,.0f} minutes on one core. Pass "
            "executor=, or apply plp.synthesize to a part that the circuit repeats."
        )
    tables = [rewritten(table, job, others)]
    if 2 < job.qubits <= _MOST_WHOLE_QUBITS and cnots_in(tables[0]) >= job.qubits and not others:
        tables.append(table_for(run_table(table, np.eye(2**job.qubits)), 0, job.edges))
    return RECENT.setdefault(key, min(tables, key=cnots_in))


def _by_stretches(table: Table, job: Rewriting, skips_cliffords: bool) -> Table:
    stretches = stretches_of(table)
    for number in range(0, len(stretches), 2):
        given = stretches[number]
        if skips_cliffords and is_clifford(given).all():
            stretches[number] = job.routed(given)
        else:
            found = short_table(given, replace(job, known=() if number else job.known, free=None))
            stretches[number] = min(job.routed(given), found, key=cnots_in)
    return joined(stretches)


def _with_free_angles(table: Table, job: Rewriting) -> Table:
    """A fit hides which gates are Clifford gates, and new Clifford gates hide the blocks, so we try both orders."""
    networks = _by_stretches(with_new_cliffords(table, job), job, False)
    return with_few_turns(min(networks, _by_stretches(folded(table, job.qubits, job.free), job, True), key=_size))


def short_table(table: Table, job: Rewriting) -> Table:
    """The parts of the circuit that no CNOT joins are searched one by one, each on qubits of its own."""
    if not free_rows(table).any():
        # Cancelling a few gates would only blur the patterns that the passes look for. They cancel those themselves.
        cancelled = without_inverse_neighbours(table, job.qubits)
        table = cancelled if cnots_in(cancelled) < _MOST_KEPT_SHARE * cnots_in(table) else table
    gates, found = without_phases(table), [phase_table(phase_angle(table))]
    links = rows_of(gates if job.edges is None else routed(gates, job.edges, job.qubits))
    for qubits in map(sorted, nx.connected_components(nx.Graph([row[1:3] for row in links]))):
        places = np.zeros(job.qubits)
        places[qubits] = range(len(qubits))
        rows = on_qubits(chosen_rows(gates, np.isin(gates[:, 1], qubits)), places)
        known = tuple(place for place, qubit in enumerate(qubits) if qubit in job.known)
        part = replace(job, qubits=len(qubits), edges=edges_among(qubits, job.edges), known=known)
        search = _with_free_angles if free_rows(rows).any() and cnots_in(rows) else _with_fixed_angles
        found.append(on_qubits(search(rows, part), qubits))
    return joined(found)
