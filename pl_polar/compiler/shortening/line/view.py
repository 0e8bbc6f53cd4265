"""What a fit along a line is asked for, and the circuits that it can start from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pl_polar.circuits.ansatz import BlockCircuit, GateCircuit
from pl_polar.circuits.coupling import line
from pl_polar.compiler.fitting.along_line import AlongLine, Combination, log_of_sum, mean_log_fidelity
from pl_polar.compiler.shortening.pairs import PairsView
from pl_polar.linalg.factors import completed
from pl_polar.mps.truncation import Tensors, compressed, mirrored

_STEERING_BONDS = 32, 128  # the largest bond of one state that guides a climb, and of the product for a pair
_COARSEST, _FINEST = 3, 24  # each cut may drop a weight of 10 to minus this many
_MARGIN = 100  # the truncation is this many times smaller than the circuit's own error


@dataclass(frozen=True, eq=False)
class LineView(PairsView):
    """The view's qubits are those of the line."""

    _truncations: dict[int, list[tuple[Tensors, Tensors]]] = field(default_factory=dict)

    @property
    def inputs(self) -> Sequence[Tensors]:
        return self.given.tensors

    @property
    def outputs(self) -> Sequence[Tensors]:
        return self.wanted.tensors

    def _steering_pairs(self, loss: float) -> list[tuple[Tensors, Tensors]]:
        digits = int(np.clip(math.ceil(math.log10(_MARGIN * self.qubits / max(loss, 1e-30))), _COARSEST, _FINEST))
        if digits not in self._truncations:
            self._truncations[digits] = []
            for given, wanted in zip(self.inputs, self.outputs, strict=True):
                output = compressed(wanted, 10.0**-digits, _STEERING_BONDS[0])
                room = min(_STEERING_BONDS[0], max(_STEERING_BONDS[1] // output.bond, output.bond // 2))
                self._truncations[digits].append((compressed(given, 10.0**-digits, room).tensors, output.tensors))
        return self._truncations[digits]

    def objective(self, layout: GateCircuit, loss: float, is_final: bool = False) -> AlongLine:
        """For circuits whose mean −log fidelity is about ``loss``. The final objective is the score's logarithm."""
        combination: Combination = mean_log_fidelity(self.weights)
        if is_final:
            combination = log_of_sum(self.weights, self.has_free_phases)
        return AlongLine(layout, self._steering_pairs(loss), combination)

    def overlaps(self, circuit: GateCircuit) -> np.ndarray:
        """The logarithms of the overlaps for the ``scored_pairs``, with no further truncation of the states."""
        pairs = ([(self.inputs[k], self.outputs[j])] for j, k in self.scored_pairs)
        return np.concatenate(
            [AlongLine(circuit, pair, mean_log_fidelity(np.ones(1))).logarithms(circuit) for pair in pairs]
        )

    @property
    def is_preparation(self) -> bool:
        return len(self.inputs) == 1 and all(len(tensor) == 1 for tensor in self.inputs[0])

    def _to_zero(self) -> np.ndarray:
        return np.array([completed(each.reshape(2, 1) / np.linalg.norm(each)).conj().T for each in self.inputs[0]])

    def nearest_product(self) -> BlockCircuit:
        """For a preparation, the one-qubit gates that make the state with every bond cut down to 1."""
        gates = np.array([completed(each.reshape(2, 1)) for each in compressed(self.outputs[0], 0, 1).tensors])
        return BlockCircuit((), gates @ self._to_zero(), BlockCircuit.empty(0).gates)

    def staircase(self, is_descending: bool) -> BlockCircuit:
        """For a preparation, one block per pair of neighbours that makes the state with every bond cut down to 2."""
        tensors = list(compressed(mirrored(self.outputs[0]) if is_descending else self.outputs[0], 0, 2).tensors)
        tensors[-2:] = [np.tensordot(tensors[-2], tensors[-1][..., 0], 1)]
        gates = []
        for tensor in tensors:  # the bond comes in on the block's first qubit, and leaves on its second
            columns = np.zeros((2, 2, len(tensor)), dtype=complex)
            columns[:, : tensor.shape[2]] = tensor.transpose(1, 2, 0)
            gates.append(completed(columns.reshape(4, -1))[:, [0, 2, 1, 3]])
        last = self.qubits - 1
        pairs = tuple((last - a, last - b) if is_descending else (a, b) for a, b in line(self.qubits))
        return BlockCircuit(pairs, self._to_zero(), np.array(gates))
