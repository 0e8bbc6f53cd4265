"""Runs of wide measurements that take samples: those with noise, and those that read more wires than a table lists."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pl_polar.circuits.gate_table import Table
from pl_polar.compiler.chips.hardware import Hardware
from pl_polar.compiler.chips.noisy_table import NoisyTable
from pl_polar.compiler.chips.sampling import Sampler, Start
from pl_polar.devices.noise import noisy_circuit
from pl_polar.devices.pauli_noise import noisy_table
from pl_polar.display.notices import progress
from pl_polar.linalg.threads import one_thread
from pl_polar.methods.program import Program
from pl_polar.mps.chain import Chain, TooEntangledError
from pl_polar.mps.decoding import STANDARD_ERROR, TableDecoder
from pl_polar.mps.truncation import basis_state, of_vector
from pl_polar.mps.wide_states import running_chain
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.gates.unitary import table_of
from pl_polar.plans.execution import Execution
from pl_polar.plans.inputs import Inputs
from pl_polar.plans.outcomes import from_counts, sampled
from pl_polar.plans.result import Result
from pl_polar.plans.wide import DEVICE_NAME
from pl_polar.simulation.chains import chain_after
from pl_polar.validation.limits import MAX_MIXED_QUBITS, MAX_TRUNCATED_BOND, TooLargeError

_BATCH, _LARGEST_BATCH = 4096, 2**16


def is_sampled_run(program: Program, inputs: Inputs, how: Execution) -> bool:
    if not how.is_auto or inputs.include_program:
        return False
    is_shallow = program.keeps_entanglement_low or program.placed is not None
    is_wide = program.readout.is_measurement and is_shallow and len(program.op.wires) > MAX_MIXED_QUBITS
    return program.readout.decoder is not None or (is_wide and how.noise_model is not None)


def _start(program: Program, item: np.ndarray | Composite) -> Start:
    wires, qubits = program.op.wires, len(program.input_wires)
    if isinstance(item, Composite):
        return partial(chain_after, item, wires)
    tensors = [*of_vector(item, qubits, 2 * MAX_TRUNCATED_BOND, 0).tensors, *basis_state([0] * (len(wires) - qubits))]

    def start(table: Table) -> Chain:
        return running_chain(tensors, qubits - 1).apply(table)

    return start


def estimated_odds(counted: Callable[[int], np.ndarray]) -> np.ndarray:
    """The shares of counts that are drawn until each share has the promised standard error."""
    counts = counted(_BATCH)
    while np.max(counts * (counts.sum() - counts)) > STANDARD_ERROR**2 * counts.sum() ** 3:
        counts = counts + counted(_BATCH)
    return counts / counts.sum()


class _Run:
    def __init__(self, program: Program, how: Execution) -> None:
        self._program, wires = program, program.op.wires
        if how.noise_model is None:
            self._circuit = NoisyTable.depolarised(table_of(program.op, wires), 0, len(wires))
        else:
            noisy = noisy_circuit(program.op, how.noise_model, program.placed)
            self._circuit = noisy_table([*noisy.gates, *noisy.readout()], wires, isinstance(how.noise_model, Hardware))
        self.sampler = Sampler(self._circuit)
        self.rng = np.random.default_rng(how.seed)
        self.is_exact = how.noise_model is None and isinstance(program.readout.decoder, TableDecoder)

    def counter(self, item: np.ndarray | Composite) -> Callable[[int], np.ndarray]:
        draw, program = self.sampler.of_input(_start(self._program, item)), self._program

        def counted(shots: int) -> np.ndarray:
            sizes = np.diff([*range(0, shots, _LARGEST_BATCH), shots]).tolist()
            counts = [program.counts_of(draw(size, self.rng), program.op.wires) for size in sizes]
            return np.sum([np.zeros(program.readout.num_outcomes + 1, dtype=np.int64), *counts], axis=0)

        return counted

    def probabilities(self, item: np.ndarray | Composite) -> np.ndarray:
        program, decoder = self._program, self._program.readout.decoder
        if not self.is_exact:
            self.rng = np.random.default_rng(0)  # an input then has the same estimate in every call and batch
            return estimated_odds(self.counter(item))
        assert isinstance(decoder, TableDecoder)
        read = program.op.wires.indices(program.output_wires.subset(decoder.places))
        odds = _start(program, item)(self._circuit.table).probabilities(read)
        return np.bincount(decoder.table, odds, program.readout.num_outcomes + 1)


def run_sampled(program: Program, inputs: Inputs, how: Execution) -> Result:
    run, rows, present = _Run(program, how), [], inputs.weights > 0
    if how.shots is None and not run.sampler.is_quick:
        raise TooLargeError(
            f"shots is None, but this noisy circuit on {len(program.op.wires)} qubits must be simulated shot by shot, "
            "which takes about a minute for 2,000 shots. Pass shots."
        )
    shots = None if how.shots is None or run.is_exact else run.rng.multinomial(how.shots, inputs.weights)[present]
    with one_thread(), progress(len(inputs.items), "Running", "input") as bar:
        for place, item in enumerate(inputs.items):
            try:
                rows.append(run.probabilities(item) if shots is None else run.counter(item)(shots[place]))
            except TooEntangledError as error:
                raise TooLargeError(
                    f"x cannot be simulated on {len(program.op.wires)} qubits, as {error}. Pass a device."
                ) from None
            bar.update()
    table = np.zeros((len(present), len(rows[0])), dtype=rows[0].dtype)
    np.add.at(table, np.nonzero(present)[0], inputs.weights[present][:, None] * rows if shots is None else rows)
    if shots is not None:
        return from_counts(inputs, table, DEVICE_NAME, program.queries)
    return sampled(inputs, Result(DEVICE_NAME, program.queries, table, inputs.batched), how.shots, how.seed)
