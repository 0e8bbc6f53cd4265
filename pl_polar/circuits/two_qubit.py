"""A two-qubit gate in its fewest CNOTs, and the circuits that can be shortened with that."""

import itertools
from collections.abc import Sequence

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit, GateCircuit, gates_after_stops
from pl_polar.circuits.factorisations import canonical_forms
from pl_polar.circuits.gate_table import HADAMARD_MATRIX, IDENTITY, PAULIS, RX, RY, RZ, Table, cnots_in, rotation
from pl_polar.circuits.gathering import MatrixStep
from pl_polar.circuits.small_gates import SWAP_MATRIX, Pair, kron_each
from pl_polar.linalg.eigen import eigenvalues

_ROUNDING = 5e-13
_MOST_TIDIED_CNOTS = 2000  # in a longer circuit, merging would take seconds and save little
_FLIP = np.fliplr(np.diag([-1, 1, 1, -1]))
_QUARTER = np.pi / 2

TO_Y = np.array([rotation(RZ, _QUARTER), IDENTITY, rotation(RX, _QUARTER)])
"""Conjugating both qubits by one of these makes XX, YY or ZZ the YY."""


def sorted_coordinates(blocks: np.ndarray) -> np.ndarray:
    """For each gate, the sizes of its turns about XX, YY and ZZ, the smallest first."""
    # The eigenvalues of this matrix are exp(2i(±x ± y ± z)) up to one sign, whatever one-qubit gates surround the gate.
    gamma = blocks @ _FLIP @ blocks.swapaxes(1, 2) @ _FLIP / np.sqrt(np.linalg.det(blocks) + 0j)[:, None, None]
    angles = np.angle(eigenvalues(gamma))
    coordinates = (angles[:, [0, 0, 1]] + angles[:, [1, 2, 2]]) / 4
    return np.sort(np.abs(coordinates - _QUARTER * np.round(coordinates / _QUARTER)), axis=1)


def truncation_errors(blocks: np.ndarray) -> np.ndarray:
    """For each two-qubit gate, its distance from the nearest gates that take 0, 1, 2 and 3 CNOTs."""
    small, middle, large = sorted_coordinates(blocks).T
    rest = np.hypot(small, middle)
    return np.stack([np.hypot(rest, large), np.hypot(rest, np.pi / 4 - large), small, 0 * small], axis=1)


def fewest_cnots(blocks: np.ndarray, tolerance: float = _ROUNDING) -> np.ndarray:
    """For each two-qubit gate, the CNOTs that it takes."""
    return np.argmax(truncation_errors(blocks) <= tolerance, axis=1)


def _three_cnots(before: np.ndarray, coordinates: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The layers around three CNOTs, of which the first and the last have the second qubit as their control."""
    (phase, x, y, z), layers = coordinates.T, np.empty((len(before), 4, 2, 2, 2), dtype=complex)
    layers[:, 0, 0] = before[:, 0] * np.exp(1j * (phase + np.pi / 4))[:, None, None]
    layers[:, 0, 1] = TO_Y[0] @ before[:, 1]
    layers[:, 1, 0], layers[:, 1, 1] = rotation(RZ, _QUARTER - 2 * z), rotation(RY, _QUARTER - 2 * x)
    layers[:, 2, 0], layers[:, 2, 1] = IDENTITY, rotation(RY, 2 * y - _QUARTER)
    layers[:, 3, 0], layers[:, 3, 1] = after[:, 0] @ TO_Y[0].conj(), after[:, 1]
    return layers


def _fewer_cnots(before: np.ndarray, coordinates: np.ndarray, after: np.ndarray, cnots: int) -> np.ndarray:
    """The layers around up to two CNOTs, which all have the first qubit as their control."""
    each, quarters = np.arange(len(before)), np.round(coordinates[:, 1:] / _QUARTER)
    rest = coordinates[:, 1:] - _QUARTER * quarters
    # Each quarter turn about XX, YY or ZZ is only a phase and a Pauli on both qubits.
    x, y, z = np.where(quarters.T[..., None, None] % 2, PAULIS[:, None], IDENTITY)
    before = (z @ y @ x)[:, None] @ before
    before[:, 0] *= np.exp(1j * (coordinates[:, 0] + _QUARTER * quarters.sum(axis=1)))[:, None, None]
    if cnots == 0:
        return (after @ before)[:, None]
    # With two CNOTs the smallest coordinate is dropped, and with one only the largest is kept. Either becomes Y's.
    axes = np.abs(rest).argmin(axis=1) if cnots == 2 else np.abs(rest).argmax(axis=1)
    rest[each, axes], rest[each, 1] = rest[each, 1], rest[each, axes]
    change = (TO_Y[axes] if cnots == 2 else TO_Y[2] @ TO_Y[axes])[:, None]
    first, last = change @ before, after @ change.conj().mT
    if cnots == 2:
        middle = np.stack([rotation(RX, -2 * rest[:, 0]), rotation(RZ, -2 * rest[:, 2])], axis=1)
        return np.stack([first, middle, last], axis=1)
    signs = np.where(rest[:, 1] > 0, 1, -1)
    last = last @ rotation(RZ, -signs * _QUARTER)[:, None]
    first[:, 1], last[:, 1] = HADAMARD_MATRIX @ first[:, 1], last[:, 1] @ HADAMARD_MATRIX
    first[:, 0] *= np.exp(-0.25j * np.pi * signs)[:, None, None]
    return np.stack([first, last], axis=1)


def _layers(blocks: np.ndarray, counts: np.ndarray) -> dict[int, np.ndarray]:
    """For each block, the two one-qubit gates before, between and after its CNOTs, in shape (CNOTs + 1, 2, 2, 2)."""
    forms, found = canonical_forms(blocks), dict[int, np.ndarray]()
    for count in set(counts.tolist()):
        places = np.flatnonzero(counts == count)
        before, coordinates, after = (part[places] for part in forms)
        if count == 3:
            layers = _three_cnots(before, coordinates, after)
        else:
            layers = _fewer_cnots(before, coordinates, after, count)
        found.update(zip(places.tolist(), layers, strict=True))
    return found


def with_cnots(circuit: BlockCircuit, counts: np.ndarray) -> CnotCircuit:
    """The circuit with each block replaced by the nearest gate of its count of CNOTs."""
    steps: list[MatrixStep] = [((qubit,), gate) for qubit, gate in enumerate(circuit.starts)]
    layers = _layers(circuit.gates, counts)
    for place, (a, b) in enumerate(circuit.pairs):
        for number, (first, second) in enumerate(layers[place]):
            if number:
                steps.append(((b, a) if len(layers[place]) == 4 and number != 2 else (a, b), None))
            steps += [((a,), first), ((b,), second)]
    return CnotCircuit.of_gates(*gates_after_stops(steps, circuit.qubits))


def runs_of(pairs: Sequence[Pair]) -> list[list[int]]:
    """The places of the blocks, in groups that follow each other on one pair of qubits with nothing between them."""
    runs: list[list[int]] = []
    latest: dict[int, int] = {}
    for place, (a, b) in enumerate(pairs):
        if a not in latest or latest[a] != latest.get(b):
            latest[a] = latest[b] = len(runs)
            runs.append([])
        runs[latest[a]].append(place)
    return runs


def merged(circuit: GateCircuit) -> BlockCircuit:
    """The same unitary, with blocks that follow each other on one pair of qubits multiplied together."""
    pairs, blocks, runs = circuit.pairs, circuit.gates, runs_of(circuit.pairs)
    gates = np.empty((len(runs), 4, 4), dtype=complex)
    for gate, (first, *later) in zip(gates, runs, strict=True):
        gate[:] = blocks[first]
        for place in later:
            block = blocks[place]
            gate[:] = (block if pairs[place] == pairs[first] else SWAP_MATRIX @ block @ SWAP_MATRIX) @ gate
    return BlockCircuit(tuple(pairs[run[0]] for run in runs), circuit.starts, gates)


def without_blocks(circuit: BlockCircuit, dropped: np.ndarray) -> BlockCircuit:
    """The circuit with the marked blocks replaced by their nearest one-qubit gates, which join earlier gates."""
    starts, gates, latest = circuit.starts.copy(), circuit.gates.copy(), dict[int, int]()
    nearest = iter(_fewer_cnots(*canonical_forms(gates[dropped]), 0)[:, 0])
    for place, pair in enumerate(circuit.pairs):
        if not dropped[place]:
            latest |= dict.fromkeys(pair, place)
            continue
        for qubit, gate in zip(pair, next(nearest), strict=True):
            if (earlier := latest.get(qubit)) is None:
                starts[qubit] = gate @ starts[qubit]
            else:
                sides = (gate, IDENTITY) if circuit.pairs[earlier][0] == qubit else (IDENTITY, gate)
                gates[earlier] = kron_each(*sides) @ gates[earlier]
    return BlockCircuit(tuple(itertools.compress(circuit.pairs, ~dropped)), starts, gates[~dropped])


def consolidated(circuit: CnotCircuit, tolerance: float = _ROUNDING) -> CnotCircuit:
    """The same unitary, with every run of gates on one pair of qubits in its fewest CNOTs."""
    while True:
        blocks = merged(circuit)
        if (counts := fewest_cnots(blocks.gates, tolerance)).sum() >= len(circuit.pairs):
            return circuit
        circuit = with_cnots(blocks, counts)


def tidied(table: Table, qubits: int) -> Table:
    """The same unitary, without the gates that cancel or merge."""
    if cnots_in(table) > _MOST_TIDIED_CNOTS:
        return table
    return consolidated(CnotCircuit.of_table(table, qubits)).table()
