"""A circuit together with how to read it."""

from dataclasses import dataclass, field, replace

import numpy as np
from pennylane.wires import Wires

from pl_polar.compiler.chips.native import Placed
from pl_polar.linalg.arrays import padded, qubits_for
from pl_polar.methods.action import Action
from pl_polar.methods.partial_isometry import edges_among
from pl_polar.methods.problem import Readout
from pl_polar.ops.base.aliases import WireMap
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import fresh_wires, mapped, without
from pl_polar.ops.gates.circuit import Circuit
from pl_polar.ops.gates.flags import flag_from
from pl_polar.ops.gates.multiplexer import Multiplexer
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.gates.unitary import Isometry
from pl_polar.ops.oracles.cascade import Cascade
from pl_polar.storage import Stored

_MOST_SYNTHESISED_INPUTS = 12


@dataclass(frozen=True, eq=False)
class Program(Stored):
    """Every wire of ``op`` but the inputs starts in 0, and every wire but the outputs is a flag."""

    op: Composite
    input_wires: Wires
    output_wires: Wires
    dimension: int
    readout: Readout
    queries: int
    action: Action = field(default_factory=Action)
    """What the circuit really applies, and how far that is from the ideal."""
    method: str = ""
    """The name of the method that built it."""
    trainable_op: Composite | None = None
    """``op`` with the user's trainable tensors in it."""
    flags_spare_readings: bool = True
    """False if an input can fail with all flags 0, by a reading past the last outcome."""
    keeps_entanglement_low: bool = False
    """Whether a wide run may simulate the gates as a matrix product state."""
    placed: Placed | None = None
    """The same circuit on a device's qubits, in the order of ``op.wires``."""

    @property
    def flag_wires(self) -> Wires:
        return without(self.op.wires, self.output_wires)

    @property
    def discarded_wires(self) -> Wires:
        """Those of a channel's output wires that are traced out."""
        kept = self.readout.kept_qubits
        return self.output_wires[:-kept] if kept else Wires([])

    @property
    def users_output_wires(self) -> Wires:
        """The output wires, without a channel's discarded wires and its own flag."""
        return (
            self.output_wires[-qubits_for(self.readout.num_outcomes) :]
            if self.readout.kept_qubits
            else self.output_wires
        )

    @property
    def is_routed(self) -> bool:
        """Whether the circuit keeps to a coupling."""
        return isinstance(self.op, Routed)

    def outcomes_of(self, bits: np.ndarray, wires: Wires) -> np.ndarray:
        """The outcome of each row of a boolean array, whose columns are these wires. A raised flag is inconclusive."""
        outcomes = self.readout.decoded(bits[:, wires.indices(self.output_wires)])
        return np.where(bits[:, wires.indices(self.flag_wires)].any(axis=1), self.readout.num_outcomes, outcomes)

    def counts_of(self, bits: np.ndarray, wires: Wires) -> np.ndarray:
        """How many of those rows have each outcome. The inconclusive outcome is the last."""
        return np.bincount(self.outcomes_of(bits, wires), minlength=self.readout.num_outcomes + 1)

    def preparation(self, item: np.ndarray | Composite) -> Composite:
        """The circuit for a unit vector, if ``item`` is not one already."""
        return item if isinstance(item, Composite) else unqueued(Cascade)(item[None], [], self.input_wires)

    @unqueued
    def sent_preparation(self, item: np.ndarray | Composite) -> Composite:
        """The same for a device that takes gates: in the fewest CNOTs that we find, and on the program's coupling."""
        edges, inputs = self.op.edges if isinstance(self.op, Routed) else None, self.input_wires
        if isinstance(item, np.ndarray) and len(inputs) <= _MOST_SYNTHESISED_INPUTS:
            column = padded(item, 2 ** len(inputs))[:, None]
            item = Isometry(column, inputs, edges_among(Wires(range(len(inputs))), edges))
        circuit = self.preparation(item)
        return circuit if edges is None else Routed(Circuit([circuit], self.op.wires), edges)

    @unqueued
    def after(self, item: np.ndarray | Composite) -> Circuit:
        """The whole circuit from all wires 0, given a unit vector or the circuit that prepares one."""
        preparation = self.sent_preparation(item) if self.is_routed else self.preparation(item)
        return Circuit([preparation, self.op], self.op.wires)

    def map_wires(self, wire_map: WireMap) -> "Program":
        inputs, outputs = mapped(self.input_wires, wire_map), mapped(self.output_wires, wire_map)
        op, trainable = self.op.map_wires(wire_map), self.trainable_op and self.trainable_op.map_wires(wire_map)
        return replace(self, op=op, trainable_op=trainable, input_wires=inputs, output_wires=outputs)

    def on(self, wires: Wires, work_wires: Wires | None = None) -> "Program":
        """The program with its input on ``wires``, and its other wires on ``work_wires`` or on the next free
        integers.
        """
        rest = without(self.op.wires, self.input_wires)
        labels = wires + (fresh_wires(len(rest), wires) if work_wires is None else work_wires)
        return self.map_wires(dict(zip(self.input_wires + rest, labels, strict=True)))

    @unqueued
    def fully_flagged(self, taken: Wires) -> "Program":
        """The program with one more flag wire, outside ``taken``, if its present flags do not fully tell success."""
        if self.flags_spare_readings and self.readout.conclusive is None:
            return self
        flag = fresh_wires(1, Wires.all_wires([self.op.wires, taken]))
        if (conclusive := self.readout.conclusive) is None:
            marks = flag_from(self.readout.size, self.output_wires, flag[0])
        else:
            angles = np.pi * ~padded(conclusive, 2 ** len(self.output_wires))
            marks = [Multiplexer(self.output_wires, flag[0], ry=Frozen(angles))]
        op = Circuit([self.op, *marks], self.op.wires + flag)
        return replace(self, op=op, flags_spare_readings=True, placed=None)
