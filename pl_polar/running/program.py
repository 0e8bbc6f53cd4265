"""A circuit together with how to read it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pennylane.wires import Wires

from pl_polar.linalg.options import read_count
from pl_polar.ops.cascade import Cascade
from pl_polar.ops.circuit import Circuit
from pl_polar.ops.composite import Composite, WireMap, mapped, unqueued, without
from pl_polar.result import Result
from pl_polar.running.inputs import Inputs


@dataclass(frozen=True, eq=False)
class Readout:
    """Which outcome each output basis state counts for: itself, unless ``owners`` groups them."""

    size: int
    num_outcomes: int
    owners: np.ndarray | None = None
    result_type: Callable[..., Result] = Result

    def tally(self, weights: np.ndarray, totals: Any) -> np.ndarray:
        """Weights of basis states added up by outcome, with what they leave of ``totals`` as the last one."""
        if self.owners is not None:
            grouped = np.zeros((self.num_outcomes, len(weights)), dtype=weights.dtype)
            np.add.at(grouped, self.owners, weights.T)
            weights = grouped.T
        return np.column_stack([weights, np.maximum(totals - weights.sum(axis=1), 0)])

    def from_branches(
        self, inputs: Inputs, branches: np.ndarray, device: str, queries: int, pure: bool = True
    ) -> Result:
        """The result, from the flagged output of each item. ``branches`` has shape (items, k, size)."""
        if inputs.norms is None:
            present = inputs.weights > 0
            mixed = np.zeros((*present.shape, *branches.shape[1:]), dtype=complex)
            mixed[present] = branches * np.sqrt(inputs.weights[present])[:, None, None]
            branches = mixed.reshape(len(mixed), -1, self.size)
        probabilities = self.tally((branches.real**2 + branches.imag**2).sum(axis=1), 1)
        norms = inputs.norms if pure else None
        return self.result_type(
            device, queries, probabilities, inputs.batched, branches.astype(complex, copy=False), norms
        )

    def from_counts(self, inputs: Inputs, counts: np.ndarray, device: str, queries: int) -> Result:
        """The result, from each input's count of each outcome."""
        frequencies = counts / counts.sum(axis=1, keepdims=True)
        return self.result_type(device, queries, frequencies, inputs.batched, _counts=counts)

    def sampled(self, inputs: Inputs, result: Result, shots: int, seed: Any) -> Result:
        """Shots drawn from a simulated run's own distribution."""
        odds = np.atleast_2d(result.probabilities)
        counts = np.random.default_rng(seed).multinomial(shots, odds / odds.sum(axis=1, keepdims=True))
        return self.from_counts(inputs, counts, result.device, result.queries)


def read_sampling(shots: Any, seed: Any) -> tuple[int | None, Any]:
    """The ``shots`` and ``seed`` arguments."""
    if seed is not None and not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = read_count("seed", seed, least=0)
    return None if shots is None else read_count("shots", shots), seed


@dataclass(frozen=True, eq=False)
class Program:
    """Every wire of ``op`` but the inputs starts in 0, and every wire but the outputs is a flag."""

    op: Composite
    input_wires: Wires
    output_wires: Wires
    dimension: int
    readout: Readout
    queries: int

    @property
    def flag_wires(self) -> Wires:
        return without(self.op.wires, self.output_wires)

    @unqueued
    def after(self, item: np.ndarray | Composite) -> Circuit:
        """The whole circuit from all wires 0, given a unit vector or the circuit that prepares one."""
        preparation = item if isinstance(item, Composite) else Cascade(item[None], [], self.input_wires)
        return Circuit([preparation, self.op], self.op.wires)

    def map_wires(self, wire_map: WireMap) -> "Program":
        inputs, outputs = mapped(self.input_wires, wire_map), mapped(self.output_wires, wire_map)
        return replace(self, op=self.op.map_wires(wire_map), input_wires=inputs, output_wires=outputs)
