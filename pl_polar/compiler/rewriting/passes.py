"""Passes over a circuit. Each cuts the circuit into blocks, and keeps whichever new blocks are shorter."""

from collections.abc import Hashable

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.axis_form import AxisCircuit, Layers
from pl_polar.circuits.coupling import Edges, edges_among, is_connected
from pl_polar.circuits.gate_table import (
    CNOT,
    HADAMARD,
    RX,
    RZ,
    Table,
    chosen_rows,
    cnots_in,
    joined,
    kinds_of,
    layer_table,
    on_own_qubits,
    on_qubits,
    phase_angle,
    phase_table,
    rows_of,
    without_phases,
)
from pl_polar.circuits.two_qubit import consolidated, runs_of
from pl_polar.compiler.rewriting.cutting import blocks_of
from pl_polar.compiler.rewriting.free_angles import free_rows
from pl_polar.compiler.rewriting.network import Effort, network_table
from pl_polar.compiler.rewriting.pool import SearchPool
from pl_polar.compiler.synthesis.choice import shorter_table
from pl_polar.linalg.arrays import dagger

_MOST_MERGED_CNOTS = 30
_KEY_DIGITS = 12


def _blocks(
    form: AxisCircuit, runs: list[list[int]], width: int, most: int, rng: np.random.Generator
) -> list[list[int]]:
    blocks = blocks_of(form.layers(runs), list(map(len, runs)), width, most, rng)
    return [[place for run in block for place in runs[run]] for block in blocks]


def _is_joined(qubits: list[int], edges: Edges | None) -> bool:
    return (own := edges_among(qubits, edges)) is None or is_connected(own, len(qubits))


def commuted(table: Table, qubits: int) -> Table:
    """The same unitary, after gates on one pair have passed the gates that they commute with, and have merged."""
    circuit, rng, count = CnotCircuit.of_table(table, qubits), np.random.default_rng(0), np.inf
    while 1 < len(circuit.pairs) < count:
        count = len(circuit.pairs)
        for is_by_runs in (False, True):
            form = AxisCircuit.of(circuit)
            runs = runs_of(form.pairs) if is_by_runs else [[place] for place in range(len(form.pairs))]
            order = [place for block in _blocks(form, runs, 2, _MOST_MERGED_CNOTS, rng) for place in block]
            circuit = min(circuit, consolidated(form.reordered(order).in_cnots()), key=lambda each: len(each.pairs))
    return circuit.table()


def by_fits(
    table: Table,
    qubits: int,
    width: int,
    most: int,
    work: float,
    searches: SearchPool,
    seed: int,
    edges: Edges | None = None,
) -> Table:
    """Each block is given to synthesis, which may do that much work for each of the block's CNOTs."""
    form = AxisCircuit.of(CnotCircuit.of_table(table, qubits))
    parts = [form.part(block) for block in _blocks(form, runs_of(form.pairs), width, most, np.random.default_rng(seed))]
    keys: list[Hashable] = [
        (own.pairs, (own.axes.round(_KEY_DIGITS) + 0.0).tobytes(), edges_among(places, edges))
        for own, places, _ in parts
    ]
    tables = {key: own.in_cnots().table() for key, (own, _, _) in zip(keys, parts, strict=True)}
    jobs = {
        key: (tables[key], len(places), work * len(own.pairs), edges_among(places, edges))
        for key, (own, places, _) in zip(keys, parts, strict=True)
        if len(own.pairs) >= len(places) > 2 and _is_joined(places, edges)
    }
    found = searches.results(shorter_table, jobs, f"Fitting blocks of {width} qubits")
    if not (shorter := {key: new for key, new in found.items() if new is not None}):
        return table
    pieces = [
        on_qubits(
            joined(
                [
                    layer_table(dagger(frames)),
                    shorter[key] if key in shorter else own.in_cnots().table(),
                    layer_table(frames),
                ]
            ),
            places,
        )
        for key, (own, places, frames) in zip(keys, parts, strict=True)
    ]
    return joined([*pieces, layer_table(form.ends)])


def _row_layers(table: Table) -> list[Layers]:
    latest, found = dict[int, tuple[int, int]](), list[Layers]()
    for kind, a, b, _ in rows_of(table):
        for qubit, axis in ((a, RZ), (b, RX)) if kind == CNOT else ((a, kind),):
            number, earlier = latest.get(qubit, (0, HADAMARD))
            latest[qubit] = number + (axis != earlier or axis == HADAMARD), axis
        found.append({qubit: latest[qubit][0] for qubit in (a, b)})
    return found


def by_networks(
    table: Table, width: int, most: int, attempts: int, searches: SearchPool, seed: int, edges: Edges | None = None
) -> Table:
    """Each block keeps its rotations, and gets new Clifford gates between them."""
    gates = without_phases(table)
    counts = (kinds_of(gates) == CNOT).astype(int).tolist()
    parts, jobs = [], dict[Hashable, tuple[object, ...]]()
    for block in blocks_of(_row_layers(gates), counts, width, most, np.random.default_rng(seed)):
        rows, qubits = on_own_qubits(chosen_rows(gates, block))
        key = rows.tobytes(), edges_among(qubits, edges)
        parts.append((key, rows, qubits))
        # On two qubits a fixed block is better merged, which takes its matrix.
        is_worthwhile = len(qubits) > 2 or free_rows(rows).any()
        if cnots_in(rows) >= len(qubits) and is_worthwhile and _is_joined(qubits, edges):
            jobs[key] = rows, len(qubits), Effort(attempts), seed, key[1]
    found = searches.results(network_table, jobs, "Rewriting blocks")
    new = (on_qubits(rows if (own := found.get(key)) is None else own, qubits) for key, rows, qubits in parts)
    return joined([*new, phase_table(phase_angle(table))])
