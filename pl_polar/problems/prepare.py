"""Preparing one state."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pennylane as qml
import scipy.sparse
from pennylane.typing import TensorLike
from pennylane.wires import Wires

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.circuits.gate_table import Table
from pl_polar.compiler.shortening.candidate import KnownCircuit
from pl_polar.compiler.shortening.task import Task
from pl_polar.compiler.shortening.vectors.goals import Fidelity, Overlap
from pl_polar.compiler.shortening.vectors.judges import FidelityJudge
from pl_polar.compiler.synthesis.strategies.few_amplitudes import expected_cnots
from pl_polar.docstrings import documented
from pl_polar.linalg.arrays import dagger, qubits_for, split_norms
from pl_polar.matrices.state_column import StateColumn
from pl_polar.matrices.states import States
from pl_polar.methods.options import SHORTEST, warn_of_whole_chip
from pl_polar.methods.preparation import preparation_program, preparation_routes, sparse_table
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import promise_for
from pl_polar.methods.selection import read_options
from pl_polar.mps.choice import prefers_chains
from pl_polar.mps.truncation import of_amplitudes
from pl_polar.ops.base.aliases import WiresLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.frozen import Frozen, Solved
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.variables import constant
from pl_polar.ops.base.wires import read_wires
from pl_polar.ops.gates.unitary import Isometry, table_of
from pl_polar.ops.oracles.foreign import CircuitLike, dequeue, is_circuit, is_circuit_list, operators_of, read_circuit
from pl_polar.ops.oracles.matrix_product import MatrixProduct, of_stock_operator, read_matrix_product
from pl_polar.plans.given_states import read_states
from pl_polar.plans.guarding import guarded
from pl_polar.plans.idle_qubits import QubitStates, idle_states
from pl_polar.plans.inputs import InputLike, Inputs
from pl_polar.plans.known_circuits import given_circuit, own_circuits, staircase_circuits
from pl_polar.plans.plan import Plan
from pl_polar.plans.scoring import IsometryScoring, Scoring
from pl_polar.problems.mixed_state import MixedStatePlan, mixed_state_plan, start_from_zero
from pl_polar.validation.arrays import ArrayLike, Numbers, read_numbers
from pl_polar.validation.limits import MAX_PLANNING_QUBITS, MAX_TRUNCATED_BOND, TooLargeError
from pl_polar.validation.matrix_products import is_tensor_list
from pl_polar.validation.options import read_choice, read_flag

_MOST_SPARSE_AMPLITUDES = 512  # of a vector that is too long to hold


@dataclass(frozen=True, eq=False)
class FidelityScoring(IsometryScoring):
    """The squared overlap with the state. Every circuit that we return has the state's own phase."""

    given: Table | None
    routes: Callable[[], dict[str, int | str]]
    """The estimated CNOTs of each method."""

    judge, power = FidelityJudge, 2

    def goal(self) -> Overlap:
        overlap = super().goal()
        return Fidelity(overlap.inputs, overlap.outputs, overlap.weights)

    def known_circuits(self, task: Task) -> list[KnownCircuit]:
        plan, is_exact = self.plan, self.plan._program.action.is_polar
        known = staircase_circuits(plan, task)
        if self.given is not None:
            known.append(given_circuit(self.given, len(plan.wires), is_exact))
        cnots = self.routes().get(plan.method, "refused") if is_exact else None
        is_listed = cnots in [each.cnots for each in known]
        return known if is_listed or isinstance(cnots, str) else known + own_circuits(plan, task, cnots)


@dataclass(frozen=True, eq=False, repr=False)
class PreparationPlan(Plan):
    """A plan that prepares one state from all wires 0. Its runs need no input, and its ``score`` is the fidelity.

    >>> plp.prepare([0.6, 0, 0, 0.8]).resources().cnots
    1
    """

    _given: Table | None = field(default=None, kw_only=True)  # the user's own gates
    _merging: Frozen | None = field(default=None, kw_only=True)  # for a long sparse vector, the gates made from it

    @property
    def _scoring(self) -> Scoring:
        return FidelityScoring(self, self._given, self.alternatives)

    def _idle_qubits(self) -> tuple[QubitStates, QubitStates]:
        assert self._problem.matrix.sides is not None and self._problem.matrix.sides[0] is not None
        outputs = idle_states(self._problem.matrix.sides[0])
        return dict.fromkeys(outputs, np.array([1.0, 0])), outputs

    def _read(self, x: InputLike | None, density_matrix: object) -> Inputs:
        return super()._read(start_from_zero(x, density_matrix), density_matrix)

    def alternatives(self) -> dict[str, int | str]:
        """Compare the ways to prepare the state exactly.

        Returns:
            For each method, an estimate of its CNOTs, or why it does not apply.

        >>> plp.prepare(qml.Hadamard(0)).alternatives()["given"]
        0
        """
        options = replace(self._options, method=SHORTEST)
        routes = preparation_routes(self._problem, self._promise, options, self._given, self._merging)
        return {name: route if isinstance(route, str) else route[0] for name, route in routes.items()}


def _is_long_sparse_vector(state: TensorLike) -> bool:
    return (
        scipy.sparse.issparse(state) and np.prod(state.shape, dtype=float) == max(state.shape) > 2**MAX_PLANNING_QUBITS
    )


def _sparse_state(vector: scipy.sparse.sparray, wires: Wires | None, normalize: bool) -> tuple[Composite, Frozen]:
    """An operator that prepares the state, and the gates that merge its amplitudes."""
    entries = scipy.sparse.coo_array(vector, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if not entries.nnz:
        raise ValueError("state is all zeros, which no circuit can prepare. Pass a nonzero vector.")
    if entries.nnz > _MOST_SPARSE_AMPLITUDES:
        raise TooLargeError(
            f"state has {entries.nnz:,} nonzero amplitudes; past {MAX_PLANNING_QUBITS} qubits the limit is "
            f"{_MOST_SPARSE_AMPLITUDES}. Pass the state as matrix-product tensors."
        )
    places, qubits = entries.coords[int(np.argmax(entries.shape))], qubits_for(max(entries.shape))
    amplitudes, wires = _unit_vector(read_numbers("state", entries.data), normalize) + 0j, _register(wires, qubits)
    gates = Solved(0, sparse_table, Frozen(places.astype(np.int64)), Frozen(amplitudes), qubits)
    if entries.nnz > MAX_TRUNCATED_BOND:  # each amplitude may need its own place in a bond
        return Isometry.of_table(gates, wires, expected_cnots(entries.nnz)), gates
    return read_matrix_product("state", of_amplitudes(places.tolist(), amplitudes, qubits), wires), gates


def _unit_vector(numbers: Numbers, normalize: bool) -> np.ndarray:
    (vector,), (norm,) = split_norms(numbers.values.reshape(1, -1))
    if not norm:
        raise ValueError("state is all zeros, which no circuit can prepare. Pass a nonzero vector.")
    if not normalize and abs(norm - 1) > numbers.tolerance:
        raise ValueError(f"state has norm {norm:.12g}, not 1. Divide it by its norm, or pass normalize=True.")
    return vector


def _register(wires: Wires | None, qubits: int) -> Wires:
    if wires is not None and len(wires) != qubits:
        raise ValueError(f"wire_order has {len(wires)} wires, but state has {qubits} qubits. Pass that many.")
    return Wires(range(qubits)) if wires is None else wires


def _is_square(numbers: Numbers) -> bool:
    return numbers.values.ndim == 2 and len(numbers.values) == numbers.values.shape[1] > 1


def _vector_state(numbers: Numbers, wires: Wires | None, normalize: bool) -> States:
    if numbers.values.size != max(numbers.values.shape, default=0):
        raise ValueError(
            f"state has shape {numbers.values.shape}, but must be one vector or one density matrix. If each row is a "
            "state, use plp.prepare_batch. If all of the entries make one state, flatten them with ravel()."
        )
    _unit_vector(numbers, normalize)
    wires = _register(wires, qubits_for(numbers.values.size))
    return replace(States.of_rows(numbers.values.reshape(1, -1), numbers.rounding, wires), norms=np.ones(1))


def _merging_gates(states: States) -> Frozen | None:
    """The gates that merge the amplitudes of a wide vector, if it has few. On fewer qubits, synthesis finds those."""
    (vector,), qubits = states.vectors("prepare"), len(states.system_wires)
    places = np.flatnonzero(vector)
    if not prefers_chains(qubits) or len(places) > _MOST_SPARSE_AMPLITUDES:
        return None
    return Solved(0, sparse_table, Frozen(places), Frozen(vector[places] + 0j), qubits)


def _is_hermitian(numbers: Numbers) -> bool:
    matrix = numbers.values
    return _is_square(numbers) and np.abs(matrix - dagger(matrix)).max() <= numbers.tolerance * np.linalg.norm(matrix)


@unqueued
def _circuit_state(state: TensorLike, wires: Wires | None, normalize: bool) -> tuple[States, Table | None]:
    """The state and, if it is given as gates, those gates."""
    if isinstance(state, qml.MPSPrep):
        state = of_stock_operator("state", state, normalize)
    elif not is_circuit_list(state) and is_tensor_list(state):
        state = read_matrix_product("state", state, wires, normalize)
    ops = operators_of("state", state)
    if isinstance(state, MatrixProduct) and wires is None:
        wires = state.wires
    states = read_states(wires, state=[ops])[0]
    if any(isinstance(op, MatrixProduct | qml.StatePrep) for op in ops):
        return states, None
    return states, table_of(constant(read_circuit("state", ops)), states.system_wires)


@documented
@guarded
def prepare(
    state: ArrayLike | CircuitLike,
    *,
    normalize: bool = False,
    wire_order: WiresLike = None,
    coupling: CouplingLike = None,
    method: str = SHORTEST,
) -> PreparationPlan | MixedStatePlan:
    """Plan the circuit that prepares one state from all wires 0. Its :meth:`~Plan.shorten` trades fidelity for CNOTs.

    Args:
        state: A dense or sparse vector, a circuit, a ``qml.MPSPrep``, or a list of matrix-product tensors of shape
            (left bond, 2, right bond). The first and the last tensor may lack the axis of size 1. A list of gates is
            one circuit here, although ``run`` reads such a list as a batch. A Hermitian matrix is a density matrix.
        normalize: Whether to divide a vector or tensors by their norm. Otherwise the norm must be 1.
        wire_order: The state's wires, with the most significant first. By default they are 0, 1, … for a vector or
            tensors, the wires of a ``qml.MPSPrep``, or the sorted wires of a circuit.
        {{coupling}}
        method: ``"synthesis"`` for a circuit that is made from the vector, or ``"sequential"`` for a staircase that is
            made from the tensors. ``"shortest"`` takes the one with the fewest CNOTs by estimate. It also weighs the
            circuit that you gave, and reports that choice as ``plan.method == "given"``.

    Returns:
        The :class:`PreparationPlan`. If no exact circuit is within the limits, the members that need gates raise an
        error, but :meth:`~Plan.shorten` still works. For a density matrix it is a :class:`ChannelPlan` with no
        input, which leaves the state on its ``output_wires``.

    Raises:
        ValueError: If the state has the wrong shape, is not finite or is not normalised.
        TooLargeError: If the tensors' bonds are past the limit.

    >>> plp.prepare([3, 0, 0, 4], normalize=True).run().amplitudes.real[[0, 3]].round(4)
    array([0.6, 0.8])
    """
    method = read_choice("method", method, (SHORTEST, "synthesis", "sequential"))
    options = read_options(1e-6, None, method=method, coupling=coupling)
    dequeue(state)
    wires = None if wire_order is None else read_wires("wire_order", wire_order)
    normalize, given, merging = read_flag("normalize", normalize), None, None
    if _is_long_sparse_vector(state):
        op, merging = unqueued(_sparse_state)(state, wires, normalize)
        (states,) = read_states(op.wires, state=[[op]])
    elif is_circuit(state) or is_circuit_list(state) or is_tensor_list(state):
        states, given = _circuit_state(state, wires, normalize)
    elif _is_hermitian(numbers := read_numbers("state", state)):
        return mixed_state_plan(numbers, wires, normalize, options)
    else:
        states = _vector_state(numbers, wires, normalize)
        merging = _merging_gates(states)
    problem = Problem(StateColumn(states, np.ones(1), None))
    promise = promise_for(problem, options)
    program = preparation_program(problem, options, preparation_routes(problem, promise, options, given, merging))
    warn_of_whole_chip(options.coupling, len(program.op.wires))
    return PreparationPlan(program, options.eps, problem, promise, _options=options, _given=given, _merging=merging)
