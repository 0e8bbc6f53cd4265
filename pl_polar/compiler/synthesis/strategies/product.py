"""Tensor products over any split of the qubits. Idle qubits and qubits that only change places are such factors.

The matrix is read as a tensor with one leg per output qubit and one per input qubit. Two legs belong to the same factor
exactly when they are still entangled after every other leg has been contracted with a random vector.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from pl_polar.circuits.coupling import is_connected
from pl_polar.circuits.gate_table import cnot_table
from pl_polar.circuits.small_gates import exp_pauli
from pl_polar.compiler.synthesis.strategy import EXACT, MatrixTarget, Offer, Part, Stage, Strategy, Synthesiser


def _entangled_groups(tensor: np.ndarray) -> list[list[int]]:
    rng, legs = np.random.default_rng(0), tensor.ndim
    if tensor.shape[-1] != 2:  # two random inputs stand for an input that is not made of qubits
        tensor = tensor @ rng.normal(size=(tensor.shape[-1], 2))
    # In a random basis, the entries in which at most two legs read 1. Each pattern lists the legs that do.
    entries, patterns = tensor.reshape(1, -1), [frozenset[int]()]
    for leg, basis in enumerate(exp_pauli(rng.normal(size=(legs, 3)))):
        halves, open_ = entries.reshape(len(entries), 2, -1), [k for k, each in enumerate(patterns) if len(each) < 2]
        entries = np.concatenate([basis[0] @ halves, basis[1] @ halves[open_]])
        patterns += [patterns[k] | {leg} for k in open_]
    entry = dict(zip(patterns, entries[:, 0].tolist(), strict=True))
    noise, links = 2 * EXACT * np.linalg.norm(tensor) / math.sqrt(tensor.size), np.zeros((legs, legs), dtype=bool)
    for a, b in zip(*np.triu_indices(legs, 1), strict=True):
        corners = [entry[frozenset(map(int, each))] for each in ((), (a,), (b,), (a, b))]
        links[a, b] = abs(corners[0] * corners[3] - corners[1] * corners[2]) > noise * max(map(abs, corners))
    count, labels = connected_components(links, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def tensor_factors(tensor: np.ndarray) -> list[tuple[list[int], np.ndarray]]:
    """The legs and the entries of each factor. All but the last factor have norm 1."""
    factors, legs, allowed = [], list(range(tensor.ndim)), EXACT * np.linalg.norm(tensor)
    for group in sorted(_entangled_groups(tensor), key=len):
        if len(group) == len(legs):
            break
        moved = np.moveaxis(tensor, [legs.index(leg) for leg in group], range(len(group)))
        matrix = moved.reshape(math.prod(moved.shape[: len(group)]), -1)
        factor = matrix @ matrix[np.abs(matrix).argmax() // matrix.shape[1]].conj()
        factor = factor / np.linalg.norm(factor)
        rest = factor.conj() @ matrix
        if np.linalg.norm(matrix - np.outer(factor, rest)) <= allowed:
            factors.append((group, factor))
            tensor, legs = rest.reshape(moved.shape[len(group) :]), [leg for leg in legs if leg not in group]
    return [*factors, (legs, tensor.ravel())]


def moving_cnots(destination: dict[int, int]) -> list[tuple[int, int]]:
    """CNOTs that take each listed qubit's state to its destination. A qubit that is not listed holds 0."""
    waiting, cnots = dict(destination), []
    while moving := [qubit for qubit, place in waiting.items() if qubit != place]:
        qubit = next((each for each in moving if waiting[each] not in waiting), moving[0])
        place = waiting.pop(qubit)
        cnots += [(qubit, place), (place, qubit)]
        if place in waiting:
            cnots.append((qubit, place))
            waiting[qubit] = waiting[place]
        waiting[place] = place
    return cnots


def is_linked(qubits: Sequence[int], target: MatrixTarget) -> bool:
    if target.edges is None:
        return True
    own = tuple((qubits.index(a), qubits.index(b)) for a, b in target.edges if a in qubits and b in qubits)
    return is_connected(own, len(qubits))


class Product(Strategy):
    stage = Stage.FORM

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        qubits, inputs = target.qubits, list(range(target.qubits - target.input_qubits, target.qubits))
        input_legs = [[qubit] for qubit in inputs] if target.count == 2 ** len(inputs) else [inputs]
        shape = [2] * qubits + [min(2 ** len(leg), target.count) for leg in input_legs]
        if qubits < 2 or len(factors := tensor_factors(target.columns.reshape(shape))) == 1:
            return
        parts, destination = [], dict[int, int]()
        for legs, entries in factors:
            outputs = [leg for leg in legs if leg < qubits]
            sources = [qubit for leg in legs if leg >= qubits for qubit in input_legs[leg - qubits]]
            free = [qubit for qubit in outputs if qubit not in sources]  # those that start in 0 come first
            places = [qubit if qubit in outputs else free.pop(0) for qubit in sources]
            destination |= dict(zip(sources, places, strict=True))
            axes = [outputs.index(qubit) for qubit in free + places]
            columns = entries.reshape(*[2] * len(outputs), -1).transpose(*axes, -1).reshape(2 ** len(outputs), -1)
            parts.append(Part(columns * math.sqrt(columns.shape[1]) / np.linalg.norm(columns), free + places))
        moves = moving_cnots(destination)
        is_best = all(is_linked(part.qubits, target) for part in parts) and not moves
        is_best |= target.edges is None and len(parts) == qubits
        yield synthesiser.assembled(target, [cnot_table(moves), *parts])._replace(is_decisive=is_best)
