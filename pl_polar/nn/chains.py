"""Wide circuits as matrix product states that carry torch's gradients, and their overlaps.

No SVD is taken of anything that is trained, since its gradient fails at repeated singular values, which angles of 0
cause. Each two-qubit gate is written as a sum of two or four products instead, and multiplies the bonds that it spans.
"""

import itertools
from collections.abc import Sequence
from functools import partial, reduce
from typing import TypeAlias

import numpy as np
import pennylane as qml
import torch
from pennylane.operation import Operator, StatePrepBase
from pennylane.ops.functions import bind_new_parameters
from pennylane.wires import Wires
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from pl_polar.mps.chain import TooEntangledError
from pl_polar.mps.stack import stacked
from pl_polar.nn.gates import (
    NoSmallGatesError,
    Run,
    fresh_vectors,
    is_plain,
    matrices,
    on_pair,
    places_of,
    runs_of,
    small_gates,
)
from pl_polar.nn.tensors import as_complex128, is_hidden
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.oracles.select import batch_entry
from pl_polar.plans.given_states import Listed, listed_states
from pl_polar.validation.limits import COMPLEX_BYTES, MAX_TRAINED_BOND, require_memory
from pl_polar.validation.tensors import is_torch

Sites: TypeAlias = list[Tensor]
"""For each qubit, a tensor of shape (states, left bond, 2, right bond)."""

_PROBES = 4  # random draws of a gate's parameters, which together show all of the products that it can need
_SMALL_BOND = 8  # past this, a constant start of the circuit is simulated first, which finds its true bonds
_CACHED_ENTRIES, _KEPT_ENTRIES = 2**17, 2**24
_SIMULATION_ERROR = 1e-11


def _is_variable(op: Operator) -> bool:
    return any(map(is_torch, op.data))


def _product(run: Run, places: Sequence[tuple[int, ...]], gates: Sequence[Tensor]) -> Tensor:
    """The run's gates, multiplied together."""
    if len(run.qubits) == 2:
        gates = [on_pair(gate, places[number], run.qubits) for number, gate in zip(run.members, gates, strict=True)]
    return reduce(lambda earlier, later: later @ earlier, gates)


def _by_qubit(blocks: Tensor) -> Tensor:
    """Two-qubit gates, with the first qubit's two indices as rows, and the second qubit's as columns."""
    return blocks.reshape(-1, 2, 2, 2, 2).transpose(2, 3).reshape(-1, 4, 4)


class _Layout:
    """The gates of circuits that differ only in their parameters, and how they split into products."""

    def __init__(self, circuits: list[list[Operator]], wires: Wires) -> None:
        self._circuits, self._places = circuits, places_of(circuits[0], wires)
        self._runs, self._known = runs_of(self._places), dict[object, Tensor]()
        self._bases = [self._basis(run) if len(run.qubits) == 2 else None for run in self._runs]
        self.growth = np.ones(len(wires) + 1)
        """The factor by which the gates multiply each bond."""
        for run, basis in zip(self._runs, self._bases, strict=True):
            if basis is not None:
                self.growth[run.qubits[0] + 1 : run.qubits[1] + 1] *= len(basis)

    def _basis(self, run: Run) -> Tensor:
        """Orthonormal matrices on the first qubit, in whose span the run stays whatever its parameters are."""
        ops, places = [self._circuits[0][number] for number in run.members], self._places
        key = tuple((op.name, run.qubits.index(places[k][0])) for op, k in zip(ops, run.members, strict=True))
        if not all(map(is_plain, ops)) and len(self._circuits) > 1:
            return torch.eye(4, dtype=torch.complex128)
        if key not in self._known or not all(map(is_plain, ops)):
            rng, draws = np.random.default_rng(0), []
            for _ in range(_PROBES):
                drawn = matrices([self._drawn(op, rng) for op in ops])
                draws.append(_by_qubit(_product(run, places, drawn))[0].numpy())
            vectors, values, _ = np.linalg.svd(np.hstack(draws))
            self._known[key] = torch.from_numpy(vectors[:, values > 1e-12 * values[0]].T.copy())
        return self._known[key]

    @staticmethod
    def _drawn(op: Operator, rng: np.random.Generator) -> Operator:
        if not op.data or not (is_plain(op) or _is_variable(op) or op.batch_size):
            return op
        single = batch_entry(op, 0)
        return bind_new_parameters(single, [rng.normal(size=tuple(np.shape(datum))) for datum in single.data])

    def applied(self, start: Sites, place: torch.device) -> Sites:
        listed, count = matrices([op for ops in self._circuits for op in ops]), len(self._places)
        gates = [torch.cat(listed[number::count]) for number in range(count)] if len(self._circuits) > 1 else listed
        sites = [site.to(place) for site in start]
        for run, basis in zip(self._runs, self._bases, strict=True):
            gate = _product(run, self._places, [gates[number] for number in run.members]).to(place)
            if basis is None:
                sites[run.qubits[0]] = gate[:, None] @ sites[run.qubits[0]]
                continue
            (first, last), rank, basis = run.qubits, len(basis), basis.to(place)
            opened = basis.reshape(rank, 2, 2) @ sites[first][:, :, None]
            sites[first] = opened.permute(0, 1, 3, 4, 2).flatten(3)
            for qubit in range(first + 1, last):
                passed = sites[qubit][:, :, None, :, :, None] * torch.eye(rank, device=place)[:, None, None]
                sites[qubit] = passed.flatten(4).flatten(1, 2)
            closing = (basis.conj() @ _by_qubit(gate)).reshape(-1, 1, rank, 2, 2)
            sites[last] = (closing @ sites[last][:, :, None]).flatten(1, 2)
        return sites


def _joined(parts: Sequence[Sites]) -> Sites:
    """Stacks of states as one stack, padded to common bonds."""
    sites = []
    for own in zip(*parts, strict=True):
        left, right = (max(each.shape[axis] for each in own) for axis in (1, 3))
        pads = [(0, right - each.shape[3], 0, 0, 0, left - each.shape[1]) for each in own]
        sites.append(torch.cat([torch.nn.functional.pad(each, pad) for each, pad in zip(own, pads, strict=True)]))
    return sites


def _trained_vectors(ops: Sequence[Operator]) -> list[int]:
    return [place for place in fresh_vectors(ops) if _is_variable(ops[place])]


def _vector_sites(op: Operator, wires: Wires) -> Sites:
    """The vector's sites among all wires, where another wire has one level. Its middle site holds every amplitude."""
    places = wires.indices(op.wires)
    if 2 ** (len(places) // 2) > MAX_TRAINED_BOND:
        raise TooEntangledError(sorted(places)[len(places) // 2], 2 ** (len(places) // 2), MAX_TRAINED_BOND)
    vector = as_complex128(op.data[0].cpu()).reshape(-1, *[2] * len(places)).permute(0, *(1 + np.argsort(places)))
    middle, sites, bond = sorted(places)[len(places) // 2], [], 1
    for qubit in range(len(wires)):
        if qubit == middle:
            sites.append(vector.reshape(len(vector), bond, 2, -1))
        else:
            levels = 1 + (qubit in places)
            size = bond * levels if qubit < middle else bond
            sites.append(torch.eye(size, dtype=vector.dtype).reshape(1, bond, levels, -1))
        bond = sites[-1].shape[3]
    return sites


def _product_of(start: Sites, vector: Sites) -> Sites:
    """The state in which the vector has taken the place of zeros."""
    pairs = ((site if own.shape[2] == 1 else site[:, :, :1], own) for site, own in zip(start, vector, strict=True))
    return [(a[:, :, None, :, :, None] * b[:, None, :, :, None]).flatten(4).flatten(1, 2) for a, b in pairs]


class WideCircuits:
    """Circuits whose bonds are known to be within the limit. Making them may raise ``TooEntangledError``."""

    def __init__(self, name: str, listed: Listed, wires: Wires) -> None:
        self._name, self._wires, self._batch = name, wires, listed.size if listed.broadcast else 1
        self._groups: list[tuple[Sites, _Layout, int]] = []
        if not listed.broadcast and any(op.batch_size for ops in listed.circuits for op in ops):
            raise ValueError(f"{name} is a list that holds a broadcast circuit. Pass that circuit alone.")
        # Templates with the same name and wires may differ in other ways, so they are compared by their gates below.
        for _, run in itertools.groupby(listed.circuits, lambda ops: [(op.name, op.wires) for op in ops]):
            self._add(list(run))
        entries = sum(
            count * float(np.sum((np.array([1, *(site.shape[3] for site in start)]) * layout.growth) ** 2))
            for start, layout, count in self._groups
        )
        require_memory(16 * COMPLEX_BYTES * entries, f"Simulating {name} with gradients", "Use fewer states at a time.")

    def _add_with_trained_vectors(self, ops: list[Operator], vectors: list[int]) -> None:
        """Such a vector becomes sites by reshaping alone, which has a derivative everywhere."""
        gates = list(small_gates(self._name, [op for place, op in enumerate(ops) if place not in vectors]))
        start, layout = self._start([[]]), _Layout([gates], self._wires)
        for place in vectors:
            start = _product_of(start, _vector_sites(ops[place], self._wires))
        if (bonds := np.array([1, *(site.shape[3] for site in start)]) * layout.growth).max() > MAX_TRAINED_BOND:
            raise TooEntangledError(int(bonds.argmax()), int(bonds.max()), MAX_TRAINED_BOND)
        self._groups.append((start, layout, self._batch))

    def _add(self, circuits: list[list[Operator]]) -> None:
        if any(map(_trained_vectors, circuits)):
            for ops in circuits:
                self._add_with_trained_vectors(ops, _trained_vectors(ops))
            return
        constant = min(next((k for k, op in enumerate(ops) if _is_variable(op)), len(ops)) for ops in circuits)
        has_state = any(isinstance(op, StatePrepBase | Composite) for op in circuits[0][:constant])
        for skipped in dict.fromkeys([constant * has_state, constant]):
            try:
                gates = [list(small_gates(self._name, ops[skipped:])) for ops in circuits]
            except NoSmallGatesError:
                if skipped == constant:
                    raise
                continue
            if len({tuple((op.name, op.wires) for op in ops) for ops in gates}) > 1:
                for ops in circuits:
                    self._add([ops])
                return
            if (layout := _Layout(gates, self._wires)).growth.max() <= _SMALL_BOND:
                break
        if (bond := layout.growth.max()) > MAX_TRAINED_BOND:
            raise TooEntangledError(int(layout.growth.argmax()), int(min(bond, 2**62)), MAX_TRAINED_BOND)
        start = self._start([ops[:skipped] for ops in circuits])
        if (bonds := np.array([1, *(site.shape[3] for site in start)]) * layout.growth).max() > MAX_TRAINED_BOND:
            raise TooEntangledError(int(bonds.argmax()), int(bonds.max()), MAX_TRAINED_BOND)
        self._groups.append((start, layout, len(circuits) * self._batch))

    def _start(self, circuits: list[list[Operator]]) -> Sites:
        if not circuits[0]:
            return [torch.eye(1, 2, dtype=torch.complex128).reshape(1, 1, 2, 1)] * len(self._wires)
        is_batch = any(op.batch_size for op in circuits[0])
        listed = Listed(circuits, self._batch if is_batch else len(circuits), is_batch)
        states = listed_states(self._name, listed, self._wires).truncated(_SIMULATION_ERROR)
        return [torch.from_numpy(site) for site in stacked([state.tensors for state in states])]

    def sites(self, place: torch.device) -> Sites:
        parts = [
            [site.expand(count, -1, -1, -1) for site in layout.applied(start, place)]
            for start, layout, count in self._groups
        ]
        return parts[0] if len(parts) == 1 else _joined(parts)


def _are_same_gates(first: Operator, second: Operator) -> bool:
    """``qml.equal`` alone ignores the order of a Hamiltonian's terms, on which a product formula depends."""
    equal = partial(qml.equal, rtol=0, atol=0)
    if not equal(first, second) or is_plain(first):
        return equal(first, second)
    ours, theirs = (list(small_gates("A circuit", [op])) for op in (first, second))
    return len(ours) == len(theirs) and all(map(equal, ours, theirs))


def without_shared_end(sides: Sequence[Listed]) -> tuple[list[Listed], list[Operator]]:
    """The circuits without the last gates that they all have, which change no overlap; and those gates."""
    circuits = [ops for side in sides for ops in side.circuits]

    def is_shared(column: Sequence[Operator]) -> bool:
        first = column[0]
        if (
            first.batch_size is not None
            or isinstance(first, StatePrepBase | qml.operation.Channel)
            or not isinstance(first, Operator)
        ):
            return False
        if _is_variable(first):  # equal values may still be different parameters
            is_alike = all(
                len(op.data) == len(first.data) and all(a is b for a, b in zip(op.data, first.data, strict=True))
                for op in column
            )
        else:
            is_alike = not any(map(_is_variable, column))
        return is_alike and all(op is first or _are_same_gates(op, first) for op in column)

    shared = [column[0] for column in itertools.takewhile(is_shared, zip(*map(reversed, circuits), strict=False))]
    trimmed = [side._replace(circuits=[ops[: len(ops) - len(shared)] for ops in side.circuits]) for side in sides]
    return trimmed, shared


def _contracted(*sites: Tensor) -> Tensor:
    """The overlaps of the bras, whose conjugated sites come first, with the kets."""
    rows, count = len(sites[0]), len(sites[-1])
    carried = sites[0].new_ones(rows, 1, count)
    for bra, ket in zip(sites[: len(sites) // 2], sites[len(sites) // 2 :], strict=True):
        (_, left, _, right), (_, inner, _, outer) = bra.shape, ket.shape
        if left == right == inner == outer == 1:
            carried = carried * (bra.reshape(rows, 2) @ ket.reshape(count, 2).T)[:, None]
            continue
        half = (bra.reshape(rows, left, -1).mT @ carried).reshape(rows, 2, right, count, inner)
        whole = half.permute(3, 0, 2, 4, 1).reshape(count, rows * right, -1) @ ket.reshape(count, -1, outer)
        carried = whole.transpose(0, 1).reshape(rows, right, -1)
    return carried[:, 0]


def site_overlaps(bras: Sites, kets: Sites) -> Tensor:
    """⟨braⱼ|ketₖ⟩. A large table is worked out in pieces, each of which the backward pass computes again."""
    sizes = [bra.shape[3] * ket.shape[1] * len(ket) for bra, ket in zip(bras, kets, strict=True)]
    is_large = len(bras[0]) * sum(sizes) > _KEPT_ENTRIES / 3 and torch.is_grad_enabled() and not is_hidden(*bras, *kets)
    is_large = is_large and not torch._C._are_functorch_transforms_active()
    at_once = _CACHED_ENTRIES if bras[0].is_cpu else _KEPT_ENTRIES  # a card wants few and large products
    rows = max(1, min(at_once // max(sizes), _KEPT_ENTRIES // 3 // sum(sizes)))
    pieces = zip(*(site.conj_physical().split(rows) for site in bras), strict=True)
    return torch.cat(
        [
            checkpoint(_contracted, *own, *kets, use_reentrant=False) if is_large else _contracted(*own, *kets)
            for own in pieces
        ]
    )
