"""The losses of a user's ansatz on input/output pairs, computed by the fitting engine.

The engine gives a loss and its derivative in each gate's matrix. Torch carries that derivative on to the weights.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.circuits.ansatz import BlockCircuit
from pl_polar.circuits.small_gates import SWAP_MATRIX, Pair
from pl_polar.circuits.two_qubit import runs_of as merged_runs
from pl_polar.compiler.fitting.along_line import AlongLine, mean_log_fidelity
from pl_polar.compiler.fitting.descent import Objective
from pl_polar.compiler.fitting.packing import packed
from pl_polar.compiler.fitting.vectors import OnVectors
from pl_polar.linalg.arrays import padded
from pl_polar.mps.truncation import Tensors
from pl_polar.nn.gates import matrices, on_pair, places_of, runs_of, small_gates
from pl_polar.validation.limits import COMPLEX_BYTES, MAX_BLOCKS_PER_CUT, TooLargeError, require_memory

_SWAP = -1  # in a layout, this stands for a swap in place of a gate's number

Layout = list[tuple[Pair, int]]


def _layout(places: Sequence[tuple[int, ...]], qubits: int) -> Layout:
    """Each gate with a pair to act on. A one-qubit gate joins the nearest two-qubit gate on its qubit."""
    groups: list[tuple[Pair, list[int]]] = []
    waiting, latest = dict[int, list[int]](), dict[int, list[int]]()
    for run in runs_of(places):
        if len(run.qubits) == 1:
            (latest.get(run.qubits[0]) or waiting.setdefault(run.qubits[0], [])).extend(run.members)
            continue
        a, b = run.qubits
        groups.append(((a, b), [*waiting.pop(a, ()), *waiting.pop(b, ()), *run.members]))
        latest[a] = latest[b] = groups[-1][1]
    alone = [((qubit, qubit + 1) if qubit + 1 < qubits else (qubit - 1, qubit), own) for qubit, own in waiting.items()]
    return [(pair, number) for pair, members in [*alone, *groups] for number in members]


def _on_line(layout: Layout) -> list[tuple[Pair, Pair, int]]:
    """The layout with swaps that bring distant qubits together, and back. Each gate has its pair now, and its own."""
    steps: list[tuple[Pair, Pair, int]] = []
    for (a, b), run in itertools.groupby(layout, lambda step: step[0]):
        swaps = [((qubit - 1, qubit), (a, b), _SWAP) for qubit in range(b, a + 1, -1)]
        steps += [*swaps, *(((a, a + 1), (a, b), number) for _, number in run), *swaps[::-1]]
    return steps


class CircuitLoss:
    """``offset`` minus ``scale`` times an objective, for circuits on two or more wires."""

    def __init__(
        self, wires: Wires, objective: Callable[[BlockCircuit], Objective], is_line: bool, offset: float, scale: float
    ) -> None:
        self._wires, self._make, self._is_line, self._offset, self._scale = wires, objective, is_line, offset, scale
        self._last: tuple[tuple[Pair, ...], Objective] | None = None

    @classmethod
    def squared_distance(
        cls, wires: Wires, inputs: np.ndarray, outputs: np.ndarray, has_free_phases: bool = False
    ) -> "CircuitLoss":
        def summed_sizes(found: np.ndarray, back: np.ndarray, wanted: np.ndarray, *_: object) -> float:
            links = np.vecdot(wanted.T, found.T)
            back[...] = wanted * np.exp(1j * np.angle(links))
            return float(np.abs(links).sum())

        objective, norms = OnVectors.of_overlap(inputs.T, outputs.T), np.linalg.norm([inputs, outputs]) ** 2
        objective = replace(objective, score=summed_sizes) if has_free_phases else objective
        return cls(wires, lambda _: objective, False, float(norms) / len(inputs), 2 / len(inputs))

    @classmethod
    def log_fidelity(cls, wires: Wires, pairs: Sequence[tuple[Tensors, Tensors]]) -> "CircuitLoss":
        """The mean of −log |⟨output|circuit|input⟩|², which has a slope however small the fidelity is."""

        def objective(layout: BlockCircuit) -> Objective:
            cuts = np.bincount([min(layout.pairs[run[0]]) for run in merged_runs(layout.pairs)])
            if cuts.max() > MAX_BLOCKS_PER_CUT + 1:
                raise TooLargeError(
                    f"The circuit has {cuts.max()} layers of gates across the cut after {cuts.argmax() + 1} qubits, "
                    f"counting 2 for a gate between distant qubits; the limit at this width is "
                    f"{MAX_BLOCKS_PER_CUT + 1}. Use fewer layers, of gates between neighbours."
                )
            bonds = max(max(map(len, kets)) * max(4, *map(len, bras)) for kets, bras in pairs)
            needed = 32 * COMPLEX_BYTES * bonds * float(np.sum(4.0**cuts))
            require_memory(needed, "Contracting the circuit with its pairs", "Use fewer layers.")
            return AlongLine(layout, pairs, mean_log_fidelity(np.ones(len(pairs))))

        return cls(wires, objective, True, 0, 1)

    @classmethod
    def log_fidelity_on_vectors(cls, wires: Wires, inputs: np.ndarray, outputs: np.ndarray) -> "CircuitLoss":
        """The same loss for unit rows, and for a circuit of any shape."""

        def score(found: np.ndarray, back: np.ndarray, wanted: np.ndarray, *_: object) -> float:
            links = np.vecdot(wanted.T, found.T)[: len(inputs)]
            squares = np.maximum(np.abs(links) ** 2, np.finfo(float).tiny)
            back[...] = wanted * padded(2 * links / squares / len(inputs), wanted.shape[1])
            return float(np.log(squares).mean())

        objective = replace(OnVectors.of_overlap(inputs.T, outputs.T), score=score)
        return cls(wires, lambda _: objective, False, 0, 1)

    def __call__(self, ops: Sequence[Operator]) -> torch.Tensor:
        gates = list(small_gates("ansatz", ops))
        places, own = places_of(gates, self._wires), matrices(gates)
        layout = _layout(places, len(self._wires))
        steps = _on_line(layout) if self._is_line else [(pair, pair, number) for pair, number in layout]
        # Gates that sit alike on their pairs become 4 × 4 matrices in one step.
        kinds: dict[tuple[int, ...], list[int]] = {}
        for place, (_, pair, number) in enumerate(steps):
            if number != _SWAP:
                kinds.setdefault(tuple(map(pair.index, places[number])), []).append(place)
        parts = [
            on_pair(torch.cat([own[steps[k][2]] for k in members]), kind, (0, 1)) for kind, members in kinds.items()
        ]
        order, moving = [k for members in kinds.values() for k in members], torch.cat(parts)
        blocks = np.tile(SWAP_MATRIX + 0j, (len(steps), 1, 1))
        blocks[order] = moving.numpy(force=True)
        qubits, pairs = len(self._wires), tuple(pair for pair, *_ in steps)
        circuit = BlockCircuit(pairs, BlockCircuit.empty(qubits).starts, blocks)
        if self._last is None or self._last[0] != pairs:
            self._last = pairs, self._make(circuit)
        value, environments = self._last[1].evaluate(*packed(circuit)[:2])
        change = torch.sum(torch.from_numpy(environments[qubits:][order].conj()) * (moving - moving.detach())).real
        return self._offset - self._scale * (value + change)
