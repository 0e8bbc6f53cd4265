"""All of the searches on the qubits that matter, so that idle qubits change no result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pl_polar.circuits.ansatz import CnotCircuit
from pl_polar.circuits.coupling import allowed_cnots
from pl_polar.circuits.gate_table import joined, on_qubits
from pl_polar.compiler.chips.native import Placed
from pl_polar.compiler.chips.placing import Chip
from pl_polar.compiler.shortening.candidate import Candidate
from pl_polar.compiler.shortening.search import Search, Shortening
from pl_polar.compiler.shortening.task import Core
from pl_polar.linalg.factors import completed
from pl_polar.mps.decoding import TableDecoder


def _placed_with_idle_qubits(
    chip: Chip, placed: Placed, order: list[int], whole: Candidate, fresh: tuple[int, ...]
) -> Placed:
    qubits = list(placed.qubits)
    while len(qubits) < whole.qubits:
        qubits.append(chip.best_neighbour(qubits))
    return Placed(whole.table, chip.hardware, tuple(qubits[order.index(qubit)] for qubit in range(whole.qubits)), fresh)


def _with_idle_qubits(job: Shortening, core: Core, candidate: Candidate) -> Candidate:
    """A measurement that needs more qubits than its input has takes the idle ones first."""
    order = [*core.order, *range(len(core.order), candidate.qubits)]
    turns = CnotCircuit.empty(len(order))
    for qubit, state in core.inputs.items():
        if core.outputs or qubit in order[: candidate.qubits]:
            end = completed(core.outputs[qubit][:, None]) if core.outputs else np.eye(2)
            turns.starts[qubit] = end @ completed(state[:, None]).conj().T
    table, decoder = joined([turns.table(), on_qubits(candidate.table, order)]), candidate.decoder
    if isinstance(decoder, TableDecoder):
        decoder = replace(decoder, places=tuple(order[candidate.outputs[place]] for place in decoder.places))
    whole = replace(candidate, table=table, outputs=tuple(range(len(order))), decoder=decoder)
    if candidate.placed is None or job.target.chip is None:
        return whole
    placed = _placed_with_idle_qubits(job.target.chip, candidate.placed, order, whole, job.task.fresh(whole.qubits))
    unharmed = placed.survival / candidate.placed.survival if core.outputs and candidate.placed.survival else 1
    return replace(whole, placed=placed, expected=candidate.expected * unharmed)


class WithoutIdleQubits(Search):
    def candidates(self, job: Shortening) -> Iterator[Candidate]:
        if (core := job.task.core) is None:
            return
        target, order = job.target, [*core.order, *range(len(core.order), core.task.view.most_qubits)]
        if target.coupling is not None:
            edges = target.coupling if isinstance(target.coupling, tuple) else allowed_cnots("line", len(order)) or ()
            pairs = tuple((order.index(a), order.index(b)) for a, b in edges if max(a, b) < len(order))
            target = replace(target, coupling=pairs)
        inner = replace(job, task=core.task, target=target).run()
        job.refusals += inner.refusals
        for candidate in inner.candidates if target.chip else inner.best_few():
            if candidate.placed is not None or target.chip is None:
                yield _with_idle_qubits(job, core, candidate)
