"""One tape after the transform, with its wires in their old order and the same parameters trainable."""

from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from itertools import count, islice
from typing import NamedTuple

import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_polar.circuits.gate_table import Table, joined
from pl_polar.compiler.rewriting.pool import SearchPool
from pl_polar.ops.base.frozen import digest_of
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.versions import names_its_parameters
from pl_polar.ops.export.handing_out import handed_out
from pl_polar.plans.given_states import sorted_labels
from pl_polar.transform.insides import acts_on_qutrits
from pl_polar.transform.matrices import Replacer, is_constant
from pl_polar.transform.runs import Item, with_short_runs
from pl_polar.transform.targets import RECENT, Wanted, table_for
from pl_polar.validation.tensors import is_trainable

_MOST_JOINING_CNOTS = 30  # the gates of a larger matrix or state join no run, since a search has just made them


class Settings(NamedTuple):
    has_runs: bool
    max_loss: float
    executor: Executor | None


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
    tape: QuantumScript, pinned: list[bool], used: set[Hashable] | None, settings: Settings, searches: SearchPool
) -> list[list[Operator] | None]:
    """The gates for each operation. A first walk only lists the matrices, so that they can be searched together."""
    jobs: dict[bytes, tuple[Wanted, float]] = {}
    tables: dict[bytes, Table] = {}

    def known_table(wanted: Wanted, share: float) -> Table:
        job = wanted, share * settings.max_loss
        if (key := digest_of(*job)) not in tables and (recent := RECENT.get(key)) is not None:
            tables[key] = recent
        if key not in tables:
            jobs[key] = job
        return tables.get(key, joined([]))

    def walk() -> list[list[Operator] | None]:
        replacer = Replacer(known_table, used, settings.has_runs)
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


def _item(place: int, op: Operator, gates: list[Operator] | None, is_pinned: bool) -> Item:
    if gates is None:
        return Item([op], op.wires, is_pinned or not is_constant(op) or isinstance(op, qml.ops.MidMeasure), place)
    is_large = sum(gate.name == "CNOT" for gate in gates) > _MOST_JOINING_CNOTS
    return Item(gates, op.wires, is_large or not all(map(is_constant, gates)), place)


def _interface_keeper(tape: QuantumScript, ops: list[Operator]) -> list[Operator]:
    """A phase of 0, if the new gates have lost the only tensors from which a QNode learns its results' type."""
    kept = {qml.math.get_interface(datum) for op in ops for datum in op.data}
    for datum in (datum for op in tape.operations for datum in op.data):
        if (interface := qml.math.get_interface(datum)) in ("torch", "jax") and interface not in kept:
            return handed_out([qml.GlobalPhase(0 * qml.math.sum(qml.math.real(datum)))])
    return []


@unqueued
def synthesized(tape: QuantumScript, used: set[Hashable] | None, settings: Settings) -> QuantumScript:
    """``used`` holds the wires that may have left 0 before the tape, or is ``None`` if any may have."""
    if any(map(acts_on_qutrits, tape.operations)):
        return tape
    is_named, tape = (
        names_its_parameters(tape),
        tape if names_its_parameters(tape) else tape.copy(operations=tape.operations),
    )
    (*flags, of_measurements), searches = _named_parameters(tape), SearchPool(settings.executor)
    names_some = len(tape.trainable_params) < len(tape.get_parameters(trainable_only=False))

    def is_pinned(datum: object) -> bool:
        """A plain number shows no sign of being trainable, so it could not be found again among new gates."""
        return not is_trainable(datum) and (names_some or (is_named and not qml.math.ndim(datum)))

    pinned = [
        any(on and is_pinned(datum) for on, datum in zip(own, op.data, strict=True))
        for op, own in zip(tape.operations, flags, strict=True)
    ]
    items = list(map(_item, count(), tape.operations, _replacements(tape, pinned, used, settings, searches), pinned))
    ops, seen, new_flags = list[Operator](), set[Hashable](), list[bool]()
    for item in with_short_runs(items, sorted_labels(tape.wires), searches) if settings.has_runs else items:
        gates = _in_order_of_first_use(item.ops, [wire for wire in item.wires if wire not in seen])
        if len(gates) == 1 and item.source is not None and gates[0] is tape.operations[item.source]:
            new_flags += flags[item.source]
        else:
            old = () if item.source is None else zip(tape.operations[item.source].data, flags[item.source], strict=True)
            kept = {id(datum): on for datum, on in old}
            new_flags += [kept.get(id(datum), is_trainable(datum)) for gate in gates for datum in gate.data]
        ops += gates
        seen.update(item.wires)
    if keeper := _interface_keeper(tape, ops):
        ops, new_flags = [*ops, *keeper], [*new_flags, False]
    result = tape.copy(operations=ops)
    result.trainable_params = [place for place, on in enumerate([*new_flags, *of_measurements]) if on]
    return result
