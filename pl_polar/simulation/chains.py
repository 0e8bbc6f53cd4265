"""Wide circuits with little entanglement, simulated as matrix product states."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.gate_table import PAULIS, PHASE, Table, chosen_rows, joined, rows_of
from pl_polar.display.notices import progress
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.threads import in_threads, one_thread
from pl_polar.mps.chain import Chain, without_inverse_pairs
from pl_polar.mps.fusing import Fused, fused
from pl_polar.mps.truncation import Truncated, TruncatingChain, basis_state
from pl_polar.mps.wide_states import WideStates, running_chain
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.multiplexer import Multiplexer
from pl_polar.ops.gates.unitary import table_of
from pl_polar.ops.oracles.matrix_product import MatrixProduct
from pl_polar.ops.oracles.state_oracle import StateOracle
from pl_polar.validation.limits import MAX_SIMULATED_BOND, MAX_TRUNCATED_BOND

_MANY_STEPS = 300  # with fewer gates, the factorisations are too small for threads to help


_Chain = TypeVar("_Chain", bound=Chain)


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
    for place, (kind, first, second, _) in reversed(list(enumerate(rows_of(table)))):
        if kind != PHASE and touched.isdisjoint((first, second)):
            is_shared[place] = True
        elif kind != PHASE:
            touched.update((first, second))
    return is_shared


def _apply(chain: Chain, op: Operator, wires: Wires) -> None:
    """Apply one of our operators. A matrix product state on fresh neighbouring qubits is put there as it is."""
    for is_state, run in itertools.groupby(_parts(op), lambda part: isinstance(part, MatrixProduct)):
        for part in run if is_state else [Circuit(list(run))]:
            places = wires.indices(part.wires)
            is_in_order = is_state and not part.inverse and places == list(range(places[0], places[0] + len(places)))
            if is_in_order and chain.is_fresh(places[0], len(places)):
                chain.place(places[0], part.state.tensors)
            else:
                chain.apply(table_of(part, wires))


def _is_selected_turn(op: Operator, index: Wires) -> bool:
    """Whether the operator turns one of the states' own qubits, by an angle that the index selects."""
    is_selected = isinstance(op, Multiplexer) and bool(op.selectors) and index.contains_wires(op.selectors)
    return is_selected and op.wires[-1] not in index


class _Selected(NamedTuple):
    """A step that is cheap once the values of its controls, which are places in the index, are known."""

    op: Operator
    controls: list[int]
    qubit: int = 0
    turns: np.ndarray | None = None
    """For a selected turn: the gate on ``qubit`` for each number that the controls spell."""


_Stage: TypeAlias = list[Fused] | _Selected


def _stage(op: Operator, wires: Wires, index: Wires) -> _Stage:
    if isinstance(op, Multiplexer):
        turns = dagger(op.blocks()) if op.inverse else op.blocks()
        return _Selected(op, index.indices(op.selectors), wires.index(op.wires[-1]), turns)
    return _Selected(op, [] if isinstance(op, MatrixProduct) else index.indices(op.controls))


def _stages(oracle: StateOracle) -> tuple[list[_Stage], Table]:
    """The oracle's steps, and the last gates that all of its states share."""
    wires, qubits = oracle.system_wires + oracle.index_wires, len(oracle.system_wires)
    touched: set[float] = set(range(qubits, len(wires)))
    stages: list[_Stage] = []
    shared: list[Table] = []
    for is_whole, group in itertools.groupby(_parts(oracle)[::-1], lambda op: _stays_whole(op, oracle.index_wires)):
        run = list(group)
        if not is_whole:
            is_shared = _shared_end(table := table_of(Circuit(run[::-1]), wires), touched)
            shared.append(chosen_rows(table, is_shared))
            stages.append(fused(chosen_rows(table, ~is_shared)))
            continue
        for part in run:
            touched.update(wires.indices(part.wires))
            stages.append(_stage(part, wires, oracle.index_wires))
    return stages[::-1], joined(shared[::-1])


def _stays_whole(op: Operator, index: Wires) -> bool:
    return isinstance(op, MatrixProduct) or _is_branch(op, index) or _is_selected_turn(op, index)


@unqueued
def wide_states(oracle: StateOracle, limit: int = MAX_SIMULATED_BOND) -> WideStates:
    """The oracle's states. It raises ``TooEntangledError`` for a state that is past the limit."""
    stages, shared = _stages(oracle)
    chains = [Chain(len(oracle.wires), limit) for _ in range(oracle.num_states)]
    return WideStates([_state(oracle, stages, number, chain) for number, chain in enumerate(chains)], shared)


@unqueued
def truncated_states(oracle: StateOracle, error: float) -> list[Truncated]:
    """The oracle's states, each truncated by about ``error`` in norm. It may raise ``TooEntangledError``."""
    stages, shared = _stages(oracle)
    steps = fused(shared)
    own = sum(
        sum(first != second for first, second, _ in each) if isinstance(each, list) else len(oracle.wires)
        for each in stages
        if isinstance(each, list) or each.turns is None
    )
    splits = 1 + own + sum(abs(first - second) for first, second, _ in steps)
    chains = [
        TruncatingChain(len(oracle.wires), MAX_TRUNCATED_BOND, error**2 / splits) for _ in range(oracle.num_states)
    ]
    with one_thread(), progress(len(chains), "Simulating the states", "state") as bar:

        def finished(chain: TruncatingChain) -> Truncated:
            state = chain.apply(steps).state()
            bar.update()
            return state

        started = [_state(oracle, stages, number, chain) for number, chain in enumerate(chains)]
        return in_threads(finished, started, len(steps) > _MANY_STEPS)


def _state(oracle: StateOracle, stages: Sequence[_Stage], number: int, chain: _Chain) -> _Chain:
    """The fresh chain, which has the index as its last qubits, turned into one state without them."""
    index, qubits, wires = oracle.index_wires, len(oracle.system_wires), oracle.system_wires + oracle.index_wires
    bits = {wire: number >> (len(index) - 1 - place) & 1 for place, wire in enumerate(index)}
    for place, bit in enumerate(bits.values()):
        chain.turn(qubits + place, np.linalg.matrix_power(PAULIS[0], bit))
    held: list[int | None] = list(bits.values())
    for stage in stages:
        if isinstance(stage, list):
            chain.apply(stage)
        elif None in (values := [held[place] for place in stage.controls]) or not values:
            _apply(chain, stage.op, wires)
        elif stage.turns is not None:
            chain.turn(stage.qubit, stage.turns[int("".join(map(str, values)), 2)])
            continue
        else:
            if values == list(stage.op.values):
                _apply(chain, stage.op.target, wires)
            continue
        # An oracle may flip its index for a while, as a control on 0 does.
        held = [chain.value_of(qubits + place) for place in range(len(index))]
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
    chain, parts = running_chain(basis_state([0] * len(wires)), 0), _parts(preparation)
    rest = 1 + max((place for place, part in enumerate(parts) if isinstance(part, MatrixProduct)), default=-1)
    _apply(chain, Circuit(parts[:rest]), wires)
    return chain.apply(without_inverse_pairs(joined([table_of(Circuit(parts[rest:]), wires), table])))


def shared_gates(oracle: StateOracle) -> Table:
    """The last gates that all of the oracle's states have."""
    return unqueued(_stages)(oracle)[1]
