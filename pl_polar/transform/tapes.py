"""One tape after the transform, with its wires in their old order and the same parameters trainable."""

from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from itertools import islice
from operator import or_
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_polar.circuits.coupling import Edges
from pl_polar.circuits.gate_table import Table, joined
from pl_polar.compiler.rewriting.pool import SearchPool
from pl_polar.ops.base.frozen import digest_of
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.versions import names_its_parameters
from pl_polar.ops.export.handing_out import handed_out
from pl_polar.plans.given_states import sorted_labels
from pl_polar.transform.batches import is_plain_batch, loader_gates
from pl_polar.transform.graph import Graph, LabelCoupling
from pl_polar.transform.history import CallHistory
from pl_polar.transform.insides import acts_on_qutrits
from pl_polar.transform.matrices import Replacer, begins_with_preparation, holds_arrays, note_use
from pl_polar.transform.runs import Item, with_short_runs
from pl_polar.transform.targets import RECENT, Wanted, table_for
from pl_polar.validation.tensors import is_tensor, is_trainable

_MOST_JOINING_CNOTS = 30  # the gates of a larger matrix or state join no run, since a search has just made them


class Settings(NamedTuple):
    has_runs: bool
    max_loss: float
    executor: Executor | None
    from_zero: bool | None
    coupling: LabelCoupling


def _in_order_of_first_use(gates: list[Operator], new_wires: Sequence[Hashable]) -> list[Operator]:
    """The same unitary, with gates that first touch ``new_wires`` in that order, and leave none of them out."""
    firsts: dict[Hashable, int] = {}
    for place, gate in enumerate(gates):
        for wire in gate.wires:
            firsts.setdefault(wire, place)
    if [wire for wire in firsts if wire in new_wires] == list(new_wires):
        return gates
    # A wire's first gate can move to the front if it acts on that wire alone.
    movable = {wire: firsts[wire] for wire in new_wires if wire in firsts and len(gates[firsts[wire]].wires) == 1}
    openers = [gates[movable[wire]] if wire in movable else handed_out([qml.RZ(0.0, [wire])])[0] for wire in new_wires]
    moved = set(movable.values())
    return [*openers, *(gate for place, gate in enumerate(gates) if place not in moved)]


def _named_parameters(tape: QuantumScript) -> list[list[bool]]:
    """For each operation, and last for the measurements, which parameters the tape names as trainable."""
    named = set(tape.trainable_params)
    flags = (place in named for place in range(len(tape.get_parameters(trainable_only=False))))
    return [*(list(islice(flags, len(op.data))) for op in tape.operations), list(flags)]


def _replacements(
    tape: QuantumScript,
    pinned: list[bool],
    used: set[Hashable] | None,
    settings: Settings,
    graph: Graph,
    searches: SearchPool,
) -> list[list[Operator] | None]:
    """The gates for each operation. A first walk only lists the matrices, so that they can be searched together."""
    jobs: dict[bytes, tuple[Wanted, float, Edges | None]] = {}
    tables: dict[bytes, Table] = {}

    def known_table(wanted: Wanted, share: float, edges: Edges | None) -> Table:
        job = wanted, share * settings.max_loss, edges
        if (key := digest_of(*job)) not in tables and (recent := RECENT.get(key)) is not None:
            tables[key] = recent
        if key not in tables:
            jobs[key] = job
        return tables.get(key, joined([]))

    def walk() -> list[list[Operator] | None]:
        replacer = Replacer(known_table, used, settings.has_runs, graph)
        return [
            (replacer.note_use if stays else replacer.replacement)(op)
            for op, stays in zip(tape.operations, pinned, strict=True)
        ]

    found = walk()
    if not jobs:
        return found
    for key, table in searches.results(table_for, jobs, "Synthesising matrices").items():
        tables[key] = RECENT.setdefault(key, table)
    return walk()


def _add_loaders(
    replacements: list[list[Operator] | None],
    tape: QuantumScript,
    pinned: list[bool],
    used: set[Hashable] | None,
    settings: Settings,
    graph: Graph,
    history: CallHistory,
) -> None:
    if used is None or not settings.max_loss:
        return
    used = set(used)
    for place, op in enumerate(tape.operations):
        if is_plain_batch(op) and used.isdisjoint(op.wires) and not pinned[place]:
            gates = loader_gates(op, graph.edges_for(op.wires), settings.max_loss, settings.executor, history.loaders)
            replacements[place] = [part for gate in gates for part in graph.on_pairs(gate)]
        note_use(used, op)


def _has_only_angles(op: Operator) -> bool:
    return bool(op.data) and not isinstance(op, qml.BasisState) and not holds_arrays(op)


def _item(place: int, op: Operator, gates: list[Operator] | None, known: set[Hashable], history: CallHistory) -> Item:
    """The gates of a matrix or a state join a run, unless a new search of the run could not pay."""
    varies = history.arrays_vary and holds_arrays(op)
    if gates is None:
        return Item([op], op.wires, varies, place, history.angles_vary and _has_only_angles(op))
    is_large = sum(gate.name == "CNOT" for gate in gates) > _MOST_JOINING_CNOTS
    makes_state = isinstance(op, qml.QubitUnitary) and known.issuperset(op.wires)
    return Item(gates, op.wires, varies or (is_large and not makes_state), place)


def _interface_keeper(tape: QuantumScript, ops: list[Operator]) -> list[Operator]:
    """A phase of 0, if the new gates have lost the only tensors from which a QNode learns its results' type."""
    old, new = ({type(datum): datum for op in own for datum in op.data}.values() for own in (tape.operations, ops))
    kept = set(map(qml.math.get_interface, new))
    for datum in old:
        if (interface := qml.math.get_interface(datum)) in ("torch", "jax") and interface not in kept:
            return handed_out([qml.GlobalPhase(0 * qml.math.sum(qml.math.real(datum)))])
    return []


def _in_old_order(
    tape: QuantumScript, items: list[Item], flags: list[list[bool]], graph: Graph
) -> tuple[list[Operator], list[bool]]:
    """The items' gates, which first use the wires in the tape's order, and whether each parameter is trainable."""
    ops, new_flags, order, seen = list[Operator](), list[bool](), tape.wires.labels, 0
    ranks = {wire: rank + 1 for rank, wire in enumerate(order)}
    for item in items:
        routes = () if graph.pairs is None else (wire for gate in item.ops for wire in gate.wires)
        reach = max([seen, *(ranks.get(wire, 0) for wire in (*item.wires, *routes))])
        gates = _in_order_of_first_use(item.ops, order[seen:reach]) if reach > seen else item.ops
        ops += gates
        seen = reach
        if item.source is None:
            new_flags += [id(gate) in item.trained for gate in gates for _ in gate.data]
        elif len(gates) == 1 and gates[0] is tape.operations[item.source]:
            new_flags += flags[item.source]
        else:
            kept = dict(zip(map(id, tape.operations[item.source].data), flags[item.source], strict=True))
            new_flags += [kept.get(id(datum), is_trainable(datum)) for gate in gates for datum in gate.data]
    return ops, new_flags


def _known_wires(
    tape: QuantumScript, used: set[Hashable] | None, from_zero: bool | None, is_qnode: bool
) -> set[Hashable]:
    if from_zero is None and is_qnode:
        return begins_with_preparation(tape.operations, set())
    return set(tape.wires) - (used or set()) if from_zero else set()


@unqueued
def synthesized(
    tape: QuantumScript, used: set[Hashable] | None, settings: Settings, history: CallHistory, is_qnode: bool = False
) -> QuantumScript:
    """``used`` holds the wires that may have left 0 before the tape, or is ``None`` if any may have."""
    if any(map(acts_on_qutrits, tape.operations)):
        return tape
    is_named, tape = (
        names_its_parameters(tape),
        tape if names_its_parameters(tape) else tape.copy(operations=tape.operations),
    )
    (*flags, of_measurements), searches = _named_parameters(tape), SearchPool(settings.executor)
    names_some = len(tape.trainable_params) < len(tape.get_parameters(trainable_only=False))
    graph, known = Graph(settings.coupling, sorted_labels(tape.wires)), set[Hashable]()
    if settings.from_zero is not None:
        used = (used or set()) if settings.from_zero else None
    if settings.has_runs:
        history.note(tape.operations)
        known = _known_wires(tape, used, settings.from_zero, is_qnode)

    # A named parameter that shows no sign of being trainable could not be found again among the gates of a matrix.
    unmarked = [
        [datum for on, datum in zip(own, op.data, strict=True) if on and not is_trainable(datum)]
        for op, own in zip(tape.operations, flags, strict=True)
    ]
    pinned = [any(names_some or (is_named and not qml.math.ndim(datum)) for datum in own) for own in unmarked]
    # A template of free angles is no constant state, even in a call without a gradient.
    is_free = [
        settings.has_runs and _has_only_angles(op) and (history.angles_vary or any(map(is_tensor, op.data)))
        for op in tape.operations
    ]
    replacements = _replacements(tape, list(map(or_, pinned, is_free)), used, settings, graph, searches)
    _add_loaders(replacements, tape, pinned, used, settings, graph, history)
    items, untouched = list[Item](), set(known)
    for place, (op, gates) in enumerate(zip(tape.operations, replacements, strict=True)):
        item = _item(place, op, gates, untouched, history)
        untouched.difference_update(op.wires)
        if pinned[place] and not is_free[place]:
            frees = _has_only_angles(op)
            item = item._replace(is_fixed=not frees, frees_numbers=frees)
        items.append(item._replace(is_named=True) if unmarked[place] else item)
    items = with_short_runs(items, known, graph, searches) if settings.has_runs else items
    ops, new_flags = _in_old_order(tape, items, flags, graph)
    if keeper := _interface_keeper(tape, ops):
        ops, new_flags = [*ops, *keeper], [*new_flags, False]
    result = tape.copy(operations=ops)
    result.trainable_params = [place for place, on in enumerate([*new_flags, *of_measurements]) if on]
    return result
