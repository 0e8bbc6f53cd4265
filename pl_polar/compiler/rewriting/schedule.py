"""The order of the passes that shorten a circuit. Every pass does work at most in proportion to the circuit's CNOTs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pl_polar.circuits.coupling import Edges, routed
from pl_polar.circuits.gate_table import Table, chosen_rows, cnots_in, inverse_table, joined
from pl_polar.circuits.routing import shortest_routing
from pl_polar.compiler.rewriting.fermions import fermion_tables
from pl_polar.compiler.rewriting.free_angles import FreeAngles, free_rows
from pl_polar.compiler.rewriting.network import Effort, network_table
from pl_polar.compiler.rewriting.passes import by_fits, by_networks, commuted
from pl_polar.compiler.rewriting.paulis import folded, is_clifford
from pl_polar.compiler.rewriting.pool import SearchPool
from pl_polar.compiler.rewriting.toffolis import with_paired_toffolis
from pl_polar.linalg.threads import one_thread

# These were set on the circuits of the ``rewriting`` benchmark with the seed 0. Each entry is one pass.
_WIDE_NETWORKS = [(32, 1500, 200)] * 2  # a block's most qubits and CNOTs, and the attempts at it
_NARROW_NETWORKS = [(10, 100, 150), (7, 60, 150), (5, 40, 100), (4, 24, 60), (8, 30, 100), (5, 20, 60)]
_PAIR_NETWORKS = [(2, 30, 40)]
# A block's most qubits and CNOTs, and the work for each of its CNOTs.
_FITS = [(3, 20, 6e7), (4, 24, 1.5e8), (3, 20, 6e7), (4, 16, 1.5e8), (5, 20, 1.5e8), (3, 20, 6e7)]
_FULL_WORK_CNOTS, _WORK_DECAY = 100, 0.25  # the fits gain little, so a longer circuit gets less work for each CNOT

# One network for a whole circuit must close on at most this many qubits. Its time grows with rotations times qubits².
_MOST_CLOSED_QUBITS, _MOST_ROTATIONS, _LARGEST_NETWORK = 32, 5000, 5e6
_WHOLE = Effort(attempts=1000, work=6e8, searches=16)
_ATTEMPTS_PER_CNOT = 8


@dataclass(frozen=True)
class Rewriting:
    """What holds for every circuit that may stand for a given one."""

    qubits: int
    searches: SearchPool = field(default_factory=SearchPool)
    edges: Edges | None = None
    """The pairs that a CNOT may join. They connect all qubits."""
    known: tuple[int, ...] = ()
    """The qubits that start at 0."""
    free: FreeAngles | None = None

    def routed(self, table: Table) -> Table:
        if self.edges is None:
            return table
        return (routed if free_rows(table).any() else shortest_routing)(table, self.edges, self.qubits)


def _in_turns(number: int, rewrite: Callable[[Table], Table], table: Table) -> Table:
    """Every other pass runs backward, so that its blocks begin and end in other places."""
    return inverse_table(rewrite(inverse_table(table))) if number % 2 else rewrite(table)


def _after_networks(table: Table, passes: list[tuple[int, int, int]], job: Rewriting) -> Table:
    for number, (width, most, attempts) in enumerate(passes):
        rewrite = partial(
            by_networks, width=width, most=most, attempts=attempts, searches=job.searches, seed=number, edges=job.edges
        )
        table = _in_turns(number, rewrite, table)
    return table


def _by_one_network(table: Table, job: Rewriting, searches: int) -> Table:
    effort = Effort(min(_WHOLE.attempts, _ATTEMPTS_PER_CNOT * cnots_in(table)), _WHOLE.work, searches)
    found = network_table(table, job.qubits, effort, 0, job.edges, job.known, job.free)
    return table if found is None else found


def _by_wide_networks(table: Table, job: Rewriting) -> Table:
    """One network for the whole circuit; or else one for its beginning, if that is known, and others for blocks."""
    rotations = np.cumsum(~is_clifford(table))
    end = int(np.searchsorted(rotations, min(_MOST_ROTATIONS, _LARGEST_NETWORK / job.qubits**2), "right"))
    if job.qubits - len(job.known) > _MOST_CLOSED_QUBITS or (end < len(table) and not job.known):
        return _after_networks(table, _WIDE_NETWORKS, job)
    if job.known:
        beginning, rest = chosen_rows(table, slice(end)), chosen_rows(table, slice(end, None))
        return joined([_by_one_network(beginning, job, _WHOLE.searches), _after_networks(rest, _WIDE_NETWORKS, job)])
    for number in range(2):
        table = _in_turns(number, partial(_by_one_network, job=job, searches=_WHOLE.searches // 4), table)
    return table


def _with_narrow_networks(starts: Sequence[Table], job: Rewriting) -> list[Table]:
    distinct = list({table.tobytes(): table for table in starts}.values())
    return [*distinct, *(_after_networks(table, _NARROW_NETWORKS, job) for table in distinct)]


def with_new_cliffords(table: Table, job: Rewriting) -> Table:
    """The same circuit for all values of its free angles, in no more CNOTs than routing it takes."""
    with one_thread():
        plain = job.routed(folded(table, job.qubits, job.free))
        wide = _by_wide_networks(plain, job)
        starts = [wide] if 2 * cnots_in(wide) < cnots_in(plain) else [_after_networks(plain, _PAIR_NETWORKS, job), wide]
        return _after_networks(min(_with_narrow_networks(starts, job), key=cnots_in), _PAIR_NETWORKS, job)


def rewritten(table: Table, job: Rewriting, others: Sequence[Table] = ()) -> Table:
    """The same circuit, with its phase, in no more CNOTs than routing it takes. ``others`` are known to equal it."""
    qubits = job.qubits
    with one_thread():
        plain, paired = folded(table, qubits), folded(with_paired_toffolis(table, qubits), qubits)
        triangles = (commuted(triangle, qubits) for triangle in fermion_tables(plain, qubits))
        plain, paired = min(map(job.routed, [plain, *triangles]), key=cnots_in), job.routed(paired)
        starts = [paired if cnots_in(paired) < 2 * cnots_in(plain) else plain, _by_wide_networks(plain, job), *others]
        if job.known:  # a known start can leave little of a long circuit, whose other forms are then not worth a pass
            starts = [start for start in starts if cnots_in(start) <= 3 * min(map(cnots_in, starts))]
        table = min((commuted(trial, qubits) for trial in _with_narrow_networks(starts, job)), key=cnots_in)
        share = min(1, (_FULL_WORK_CNOTS / max(1, cnots_in(table))) ** _WORK_DECAY)
        for number, (width, most, work) in enumerate(_FITS):
            fit = partial(
                by_fits,
                qubits=qubits,
                width=width,
                most=most,
                work=share * work,
                searches=job.searches,
                seed=number,
                edges=job.edges,
            )
            table = commuted(_in_turns(number, fit, table), qubits)
        return table
