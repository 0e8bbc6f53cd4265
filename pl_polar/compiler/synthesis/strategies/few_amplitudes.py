"""States with few nonzero amplitudes, which are merged two at a time.

The circuit is found backward. CNOTs make two basis states differ in one qubit alone. A few other qubits tell that pair
from all other states, and they control the gate that turns the pair into one state.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pl_polar.circuits.gate_table import PAULIS, Table, TableWriter, inverse_table
from pl_polar.compiler.synthesis.strategies.formula import write_multiplexed
from pl_polar.compiler.synthesis.strategies.generic_fit import cnot_bound
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Stage, Strategy, Synthesiser

_MOST_AMPLITUDES = 512
_MOST_COMPARED = 64  # basis states among which a pair is sought; with more, the circuit is built only if it may win
_CNOTS_SCALE, _CNOTS_POWER = 0.9, 1.6  # m random amplitudes were measured to take about 0.9·m^1.6 CNOTs
_LEAST_CNOTS_EACH = 2  # per amplitude; a state with too many amplitudes for that to pay is not tried
_TRIALS = 1500  # the merges that are priced, for the whole state


class _Merge(NamedTuple):
    cnots: int
    first: int
    second: int
    pivot: int
    controls: list[int]


def _aligned(bits: np.ndarray, first: int, second: int, pivot: int) -> np.ndarray:
    """The basis states after the CNOTs from the pivot to the other qubits in which the two states differ."""
    changed = bits[first] ^ bits[second]
    changed[pivot] = False
    return bits ^ (bits[:, [pivot]] & changed)


def _priced(bits: np.ndarray, first: int, second: int, pivot: int) -> _Merge:
    aligned = _aligned(bits, first, second, pivot)
    differs, controls = aligned != aligned[first], []
    differs[:, pivot] = False
    differs = differs[differs.any(axis=1)]
    while len(differs):
        controls.append(int(differs.sum(axis=0).argmax()))
        differs = differs[~differs[:, controls[-1]]]
    cnots = int(np.count_nonzero(bits[first] ^ bits[second])) - 1 + 2 ** len(controls) - 1
    return _Merge(cnots, first, second, pivot, controls)


def _cheapest(bits: np.ndarray, trials: int) -> _Merge:
    signs = 1.0 - 2 * bits[:_MOST_COMPARED]
    firsts, seconds = np.triu_indices(len(signs), 1)
    # Near pairs take few CNOTs to align, and pairs that are far from all other states take few controls.
    likeness = signs @ signs.T
    crowding = np.exp2(likeness / 2).sum(axis=1) - 2 ** (bits.shape[1] / 2)
    order = np.lexsort((crowding[firsts] + crowding[seconds], -likeness[firsts, seconds]))
    merges: list[_Merge] = []
    for first, second in zip(firsts[order[:trials]].tolist(), seconds[order[:trials]].tolist(), strict=True):
        if len(merges) < trials:
            pivots = np.flatnonzero(bits[first] ^ bits[second]).tolist()
            merges += [_priced(bits, first, second, pivot) for pivot in pivots]
    return min(merges)


def _merging_table(bits: np.ndarray, amplitudes: np.ndarray) -> Table:
    """The gates that take the state to |0…0⟩. Each row of ``bits`` is a basis state."""
    out, trials = TableWriter(), max(4, _TRIALS // len(bits))
    while len(bits) > 1:
        _, first, second, pivot, controls = _cheapest(bits, trials)
        for qubit in np.flatnonzero(bits[first] ^ bits[second]).tolist():
            if qubit != pivot:
                out.cnot(pivot, qubit)
        bits = _aligned(bits, first, second, pivot)
        kept, dropped = (second, first) if bits[first, pivot] else (first, second)
        low, high = amplitudes[[kept, dropped]]
        amplitudes[kept] = size = np.hypot(abs(low), abs(high))
        readings = bits[:, [*controls, pivot]] @ (1 << np.arange(len(controls), -1, -1))
        gates = np.tile(np.eye(2, dtype=complex), (2 ** len(controls), 1, 1))
        gates[readings[kept] // 2] = np.array([[low.conjugate(), high.conjugate()], [-high, low]]) / size
        amplitudes = amplitudes * write_multiplexed(out, gates, [*controls, pivot], len(controls))[readings]
        bits, amplitudes = np.delete(bits, dropped, axis=0), np.delete(amplitudes, dropped)
    for qubit in np.flatnonzero(bits[0]).tolist():
        out.one_qubit(PAULIS[0], qubit)
    out.turn(-np.angle(amplitudes[0]))
    return out.table()


def few_amplitudes_table(places: np.ndarray, amplitudes: np.ndarray, qubits: int) -> Table:
    """The gates that prepare the state which has these amplitudes at these places."""
    bits = (places[:, None] >> np.arange(qubits)[::-1] & 1).astype(bool)
    return inverse_table(_merging_table(bits, amplitudes.copy()))


def expected_cnots(amplitudes: int) -> int:
    return round(_CNOTS_SCALE * amplitudes**_CNOTS_POWER)


class FewAmplitudes(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        if target.count > 1:
            return
        support = np.flatnonzero(np.abs(target.columns) > EXACT / np.sqrt(len(target.columns)))
        if not 1 < len(support) <= min(_MOST_AMPLITUDES, cnot_bound(target.qubits, 1) / _LEAST_CNOTS_EACH):
            return

        def build(_: Table | None) -> Table:
            return few_amplitudes_table(support, target.columns[support, 0], target.qubits)

        if len(support) <= _MOST_COMPARED:
            yield synthesiser.assembled(target, [build(None)])
        else:
            yield Offer(expected_cnots(len(support)), build)
