"""The objectives for exact pairs on any graph: the density matrices of windows, or whole state vectors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pl_polar.circuits.ansatz import GateCircuit
from pl_polar.compiler.fitting import compiled
from pl_polar.compiler.fitting.along_line import Combination
from pl_polar.compiler.fitting.budget import LANES
from pl_polar.compiler.fitting.cones import IDLE, Cone, LightCones, OnWindows
from pl_polar.compiler.fitting.descent import Objective
from pl_polar.compiler.fitting.packing import packed, padded_to_lanes
from pl_polar.linalg.threads import in_threads
from pl_polar.mps.marginals import ChainMarginals, Marginals


class OnDensities(OnWindows):
    """Minus the squared distances from the outputs' windows, in units in which it is about the log fidelity."""

    def __init__(
        self,
        layout: LightCones,
        cones: Sequence[Cone],
        inputs: Sequence[ChainMarginals],
        outputs: Sequence[Marginals],
        weights: np.ndarray,
    ) -> None:
        self._inputs, self._outputs, self._keeps_output = inputs, outputs, False
        self._weights = (
            weights / weights.sum() * layout.qubits / max(layout.qubits, sum(len(cone.window) for cone in cones))
        )
        columns = [sum(state.rank(cone.qubits[cone.qubits != IDLE].tolist()) for state in inputs) for cone in cones]
        passes = [16 * len(cone.steps) + 4 * 2 ** len(cone.window) for cone in cones]
        sizes = [(count + -count % LANES) * 2.0 ** len(cone.qubits) for cone, count in zip(cones, columns, strict=True)]
        super().__init__(layout, cones, float(np.dot(passes, sizes)))

    def _columns(self, state: ChainMarginals, cone: Cone) -> np.ndarray:
        qubits = cone.qubits[::-1].tolist()
        columns = state.purified([qubit for qubit in qubits if qubit != IDLE])
        if IDLE in qubits:
            rows = columns.reshape(2 ** qubits.index(IDLE), 1, -1)
            return np.concatenate([rows, 0 * rows], axis=1).reshape(2 * len(columns), -1)
        return columns

    @cached_property
    def _data(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        data = []
        for cone in self.cones:
            parts = [self._columns(state, cone) for state in self._inputs]
            columns, owners = (
                padded_to_lanes(np.hstack(parts)),
                np.repeat(range(len(parts)), [part.shape[1] for part in parts]),
            )
            wanted = np.array([state.density(cone.window) for state in self._outputs], dtype=complex)
            data.append((columns, np.resize(owners, columns.shape[1]), wanted))
        return data

    def values(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert len(self._data) == len(self.cones)  # it is made here, before any thread asks for it
        return super().values(gates)

    def _value(self, number: int, gates: np.ndarray, found: np.ndarray) -> float:
        cone = self.cones[number]
        return compiled.windows.match_densities(
            gates,
            cone.steps,
            cone.places,
            len(cone.qubits),
            *self._data[number],
            self._weights,
            self._keeps_output,
            found,
        )

    def misfits(self, circuit: GateCircuit) -> np.ndarray:
        values = self.values(self.gates_of(circuit))[0]
        return self.by_qubit(-values / [len(cone.window) for cone in self.cones])

    def environments(self, circuit: GateCircuit) -> np.ndarray:
        """For each block, a multiple of its environment in the overlap with the circuit's own outputs."""
        self._keeps_output = True
        found = self.evaluate(*packed(circuit)[:2])[1][circuit.qubits :]
        self._keeps_output = False
        return found


class OnColumns(Objective):
    """A combination of the overlaps of whole state vectors. ``groups`` has the inputs and outputs, a few at a time."""

    def __init__(
        self, layout: LightCones, groups: Sequence[tuple[np.ndarray, np.ndarray]], count: int, combination: Combination
    ) -> None:
        self._layout, self._groups, self._count, self._combination = layout, groups, count, combination
        self._sites = np.array([(a, b if b != IDLE else int(not a)) for a, b in layout.pairs])

    @staticmethod
    def grouped(inputs: np.ndarray, outputs: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        firsts = range(0, len(inputs), LANES)
        return [(padded_to_lanes(inputs[k : k + LANES].T), padded_to_lanes(outputs[k : k + LANES].T)) for k in firsts]

    @staticmethod
    def work_for(layout: LightCones, count: int) -> float:
        return 16.0 * (len(layout.pairs) + 2) * (count + -count % LANES) * 2**layout.qubits

    def work(self, circuit: GateCircuit | None = None) -> float:
        return self.work_for(self._layout, self._count)

    def _run(self, gates: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        def run(group: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
            compiled.passes.run(gates, self._sites, state := group[0].copy())
            return state, np.vecdot(group[1].T, state.T)

        states, overlaps = zip(*in_threads(run, self._groups, True), strict=True)
        return list(states), np.concatenate(overlaps)[: self._count] + 1e-150

    def logarithms(self, circuit: GateCircuit) -> np.ndarray:
        return np.log(self._run(self._layout.runs.products(packed(circuit).blocks)[1][-1])[1])

    def evaluate(self, blocks: np.ndarray, sites: np.ndarray) -> tuple[float, np.ndarray]:
        factors, products = self._layout.runs.products(blocks)
        states, overlaps = self._run(gates := products[-1])
        value, slopes = self._combination(np.log(overlaps))
        pulls = np.pad((slopes / overlaps).conj(), (0, -self._count % LANES)).reshape(-1, LANES)

        def pull_back(number: int) -> np.ndarray:
            found, back = np.empty((len(gates) + 1, 4, 4), dtype=complex), self._groups[number][1] * pulls[number]
            compiled.passes.pull_back(gates, self._sites, states[number], back, found)
            return found[:-1]

        found = np.sum(in_threads(pull_back, range(len(states)), True), axis=0)
        return value, np.ascontiguousarray(self._layout.runs.shared_out(found, factors, products))

    def misfits(self, circuit: GateCircuit) -> np.ndarray:
        """A whole vector does not tell where it errs."""
        return np.full(circuit.qubits, -self._combination(self.logarithms(circuit))[0] / circuit.qubits)

    def environments(self, circuit: GateCircuit) -> np.ndarray:
        return self.evaluate(*packed(circuit)[:2])[1][circuit.qubits :]
