"""The order of the passes that shorten a circuit. Every pass does work at most in proportion to the circuit's CNOTs."""

from collections.abc import Callable
from functools import partial

from pl_polar.circuits.gate_table import Table, cnots_in, inverse_table
from pl_polar.compiler.rewriting.fermions import fermion_tables
from pl_polar.compiler.rewriting.passes import by_fits, by_networks, commuted
from pl_polar.compiler.rewriting.paulis import folded
from pl_polar.compiler.rewriting.pool import SearchPool
from pl_polar.compiler.rewriting.toffolis import with_paired_toffolis
from pl_polar.linalg.threads import one_thread

# These were set on the circuits of the ``rewriting`` benchmark with the seed 0. Each entry is one pass.
_WIDE_NETWORKS = [(32, 1500, 30)] * 2  # a block's most qubits and CNOTs, and the attempts at it
_NARROW_NETWORKS = [(10, 100, 12), (7, 60, 12), (5, 40, 12), (4, 24, 8), (8, 30, 12), (5, 20, 8)]
# A block's most qubits and CNOTs, and the work for each of its CNOTs.
_FITS = [(3, 20, 6e7), (4, 24, 1.5e8), (3, 20, 6e7), (4, 16, 1.5e8), (5, 20, 1.5e8), (3, 20, 6e7)]
_FULL_WORK_CNOTS, _WORK_DECAY = 100, 0.25  # the fits gain little, so a longer circuit gets less work for each CNOT


def _in_turns(number: int, rewrite: Callable[[Table], Table], table: Table) -> Table:
    """Every other pass runs backward, so that its blocks begin and end in other places."""
    return inverse_table(rewrite(inverse_table(table))) if number % 2 else rewrite(table)


def _after_networks(table: Table, passes: list[tuple[int, int, int]], searches: SearchPool) -> Table:
    for number, (width, most, attempts) in enumerate(passes):
        rewrite = partial(by_networks, width=width, most=most, attempts=attempts, searches=searches, seed=number)
        table = _in_turns(number, rewrite, table)
    return table


def rewritten(table: Table, qubits: int, searches: SearchPool) -> Table:
    """The same unitary, with its phase, in no more CNOTs."""
    with one_thread():
        plain, paired = folded(table, qubits), folded(with_paired_toffolis(table, qubits), qubits)
        plain = min([plain, *(commuted(each, qubits) for each in fermion_tables(plain, qubits))], key=cnots_in)
        paired = paired if cnots_in(paired) < 2 * cnots_in(plain) else plain
        starts = [paired, _after_networks(plain, _WIDE_NETWORKS, searches)]
        starts = list({each.tobytes(): each for each in starts}.values())
        trials = [*starts, *(_after_networks(each, _NARROW_NETWORKS, searches) for each in starts)]
        table = min((commuted(each, qubits) for each in trials), key=cnots_in)
        share = min(1, (_FULL_WORK_CNOTS / max(1, cnots_in(table))) ** _WORK_DECAY)
        for number, (width, most, work) in enumerate(_FITS):
            fit = partial(
                by_fits, qubits=qubits, width=width, most=most, work=share * work, searches=searches, seed=number
            )
            table = commuted(_in_turns(number, fit, table), qubits)
        return table
