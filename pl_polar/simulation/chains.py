"""Wide circuits with little entanglement, simulated as matrix product states."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import PAULIS, PHASE, Table, inverse_table, joined
from pl_polar.mps.chain import Chain, contracted, without_inverse_pairs
from pl_polar.mps.span import Span
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.unitary import table_of
from pl_polar.ops.oracles.state_oracle import StateOracle
from pl_polar.validation.limits import MAX_SIMULATED_BOND

_MAX_SHARED_BOND = 128
_MAX_SUMMED_BONDS = 1024
_RUNNING_NOISE = 1e-12  # fitted gates are exact to a little less than this


class WideStates(NamedTuple):
    """State k is ``chains[k]`` followed by the gates ``shared``, which are the same for all of the states."""

    chains: list[Chain]
    shared: Table

    def span(self) -> Span:
        return Span.of_chains(self.chains, _MAX_SHARED_BOND)

    def coordinates(self) -> np.ndarray:
        """Short rows with the states' overlaps. Unlike :meth:`span`, this keeps no basis and needs no SVD."""
        if sum(max(tensor.shape[2] for tensor in chain.tensors) for chain in self.chains) > _MAX_SUMMED_BONDS:
            return self.span().coordinates.T
        carried = [np.ones((1, 1))] * len(self.chains)
        for own in zip(*(chain.tensors for chain in self.chains), strict=True):
            parts = [np.tensordot(*pair, 1).reshape(-1, pair[1].shape[2]) for pair in zip(carried, own, strict=True)]
            triangle = np.asarray(np.linalg.qr(np.hstack(parts), mode="r"))
            carried = np.split(triangle, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
        return np.hstack(carried).T

    def overlaps(self) -> np.ndarray:
        """By contracting each pair, which keeps the relative accuracy of tiny overlaps."""
        upper = np.zeros((len(self.chains),) * 2, dtype=complex)
        for first, second in zip(*np.triu_indices(len(self.chains), 1), strict=True):
            upper[first, second] = contracted(self.chains[first].tensors, self.chains[second].tensors)[0, 0]
        return upper + upper.conj().T + np.eye(len(upper))


def _parts(op: Operator) -> list[Operator]:
    """The oracle's own steps, so that a branch for one state can be skipped for the others."""
    if isinstance(op, StateOracle | Circuit):
        return [part for step in op.gates() for part in _parts(step)]
    return [op]


def _is_branch(op: Operator, index: Wires) -> bool:
    """Whether the operator acts on the states' own wires, for some values of the index alone."""
    if not isinstance(op, Conditioned) or op.inverse:
        return False
    return bool(index.contains_wires(op.controls)) and not Wires.shared_wires([op.target.wires, index])


def _shared_end(table: Table, touched: set[float]) -> np.ndarray:
    """Which gates come after everything that depends on the ``touched`` qubits. The set grows on the way."""
    is_shared = np.zeros(len(table), dtype=bool)
    for place, (kind, first, second, _) in reversed(list(enumerate(table.tolist()))):
        if kind != PHASE and touched.isdisjoint((first, second)):
            is_shared[place] = True
        elif kind != PHASE:
            touched.update((first, second))
    return is_shared


@unqueued
def wide_states(oracle: StateOracle, limit: int = MAX_SIMULATED_BOND) -> WideStates:
    """The oracle's states. It raises ``TooEntangledError`` for a state that is past the limit."""
    wires, qubits = oracle.system_wires + oracle.index_wires, len(oracle.system_wires)
    touched: set[float] = set(range(qubits, len(wires)))
    stages: list[tuple[dict[Hashable, int], Table]] = []
    shared: list[Table] = []
    for part in _parts(oracle)[::-1]:
        if _is_branch(part, oracle.index_wires):
            touched.update(wires.indices(part.wires))
            stages.append((dict(zip(part.controls, part.values, strict=True)), table_of(part.target, wires)))
            continue
        is_shared = _shared_end(table := table_of(part, wires), touched)
        shared.append(table[is_shared])
        stages.append(({}, table[~is_shared]))
    chains = [_state(oracle, stages[::-1], number, limit) for number in range(oracle.num_states)]
    return WideStates(chains, joined(shared[::-1]))


def _state(oracle: StateOracle, stages: Sequence[tuple[dict[Hashable, int], Table]], number: int, limit: int) -> Chain:
    index, qubits = oracle.index_wires, len(oracle.system_wires)
    bits = {wire: number >> (len(index) - 1 - place) & 1 for place, wire in enumerate(index)}
    chain = Chain(qubits + len(index), limit)
    for place, bit in enumerate(bits.values()):
        chain.turn(qubits + place, np.linalg.matrix_power(PAULIS[0], bit))
    chain.apply(joined([table for condition, table in stages if condition.items() <= bits.items()]))
    chain.move_centre(qubits - 1)
    end = np.ones(1)
    for tensor, bit in zip(chain.tensors[: qubits - 1 : -1], reversed(bits.values()), strict=True):
        end = tensor[:, bit] @ end
    chain.tensors = [*chain.tensors[: qubits - 1], chain.tensors[qubits - 1] @ end[:, None]]
    if (defect := abs(np.linalg.norm(chain.tensors[-1]) - 1)) > 1e-6:
        raise ValueError(
            f"The StateOracle changes its index_wires {index.tolist()} (by {defect:.3g}), but must map "
            "|k>|0> to |k>|state k>. Use them only as controls."
        )
    return chain


@unqueued
def chain_after(preparation: Operator, wires: Wires, table: Table) -> Chain:
    """The state after a preparation and further gates. Gates that undo the preparation's last ones cancel first."""
    gates = without_inverse_pairs(joined([table_of(preparation, wires), table]))
    return Chain(len(wires), 4 * MAX_SIMULATED_BOND, _RUNNING_NOISE).apply(gates)


def coordinates_in(states: WideStates, span: Span, preparation: Operator, wires: Wires) -> np.ndarray:
    """The part of a prepared state that lies in the span, in the span's own coordinates."""
    return contracted(list(span.tensors), chain_after(preparation, wires, inverse_table(states.shared)).tensors)[:, 0]
