"""The operator that a plan applies."""

from collections.abc import Hashable, Sequence
from typing import Protocol

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.frozen import Frozen
from pl_polar.ops.base.variables import Angles, Variable, settled
from pl_polar.ops.base.wires import fresh_wires
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.qsvt.sequence import Phases, QSVTSequence
from pl_polar.validation.arrays import ArrayLike, read_numbers
from pl_polar.validation.tensors import detached, has_value, is_trainable


class FindsAngles(Protocol):
    def new_angles(self, encoding: BlockEncoding) -> Frozen | None: ...


class PolarIsometry(Composite):
    """The real part of an odd QSVT polynomial of an encoded matrix; for a sign polynomial, its polar isometry.

    ``qml.QSVT``'s block has an imaginary part of size √eps. The sign wire runs the sequence with the angles
    and with their negatives in superposition, which cancels it.

    Args:
        encoding: The matrix.
        angles: An even number of phases, in ``qml.QSVT``'s convention. They may be trainable.
        sign_wire: One more wire, which is a flag. By default, the next free integer.

    >>> op = plp.polar([[2, 1], [0, 1]], eps=1e-3).op()
    >>> op.degree, op.flag_wires.tolist()
    (19, [1, 2])
    """

    caption = "Polar"
    encoding: BlockEncoding
    angles: Angles
    # For a trainable plan: what finds new angles; or, under the user's own bound, eps and how many values leak.
    replanning: FindsAngles | None = None
    promise_to_check: tuple[float, int] | None = None

    def __init__(self, encoding: BlockEncoding, angles: ArrayLike | Angles, sign_wire: Hashable | None = None) -> None:
        if not isinstance(angles, Frozen):
            if isinstance(angles, list | tuple) and any(map(is_trainable, angles)):
                angles = qml.math.stack(angles)
            known = detached(angles) if is_trainable(angles) and has_value(angles) else angles
            values = read_numbers("angles", known if has_value(angles) else np.zeros(qml.math.shape(angles))).values
            if values.ndim != 1 or len(values) % 2 or values.imag.any():
                raise ValueError(
                    f"angles must be an even number of real phases, but is {values.dtype} of shape {values.shape}. "
                    "Pass those of an odd polynomial."
                )
            angles = Variable(angles, is_users_own=True) if is_trainable(angles) else Frozen(values.real.copy())
        sign = fresh_wires(1, encoding.wires) if sign_wire is None else Wires([sign_wire])
        if sign[0] in encoding.wires:
            raise ValueError(f"sign_wire is {sign_wire!r}, which the encoding uses. Pass a free wire.")
        super().__init__(encoding.wires + sign, encoding=encoding, angles=angles)

    @property
    def degree(self) -> int:
        """The number of queries to the encoding or its adjoint."""
        return self.angles.length - 1

    @property
    def flag_wires(self) -> Wires:
        """The wires that read 0 on success."""
        return self.encoding.output_ancilla_wires + self.wires[-1:]

    def lowered(self, shared: object, for_values: bool = False) -> "PolarIsometry | None":
        """For ``settled``: the circuit with new angles, if the user's tensors have moved too far for its own."""
        if self.replanning is None or not self.follows_users_tensors:
            return None
        angles = self.replanning.new_angles(self.encoding) or self.angles
        return settled(self.replace(angles=angles, replanning=None, _invariants={}), for_values)

    def _gates(self) -> Sequence[Operator]:
        sign = self.wires[-1:]
        query = self.encoding if self.encoding.inverse else self.encoding.op
        phases = Phases(self.angles, (self.encoding.ancilla_wires + sign, self.flag_wires))
        return [qml.Hadamard(sign), QSVTSequence(query, phases), qml.Hadamard(sign)]
