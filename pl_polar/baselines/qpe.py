"""The polar isometry by phase estimation (Lloyd et al.).

It estimates the phases of the quantum walk of [[0, A†], [A, 0]], which has no simulation error. The clock is the
smallest whose worst chance of a wrong sign meets ``eps``. Its size is a power of two, which can double the cost.
"""

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.baselines.clocks import fourier, kaiser_clock, kaiser_parameters, uniform_clock, uniform_qubits
from pl_polar.baselines.rival_plan import RivalPlan
from pl_polar.docstrings import documented
from pl_polar.methods.program import Program
from pl_polar.methods.promise import promise_for
from pl_polar.methods.qsvt import encode
from pl_polar.methods.selection import read_options
from pl_polar.ops.base.queuing import unqueued
from pl_polar.ops.base.wires import fresh_wires
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.gates.circuit import Circuit, Repeat
from pl_polar.ops.gates.conditioned import Conditioned
from pl_polar.ops.gates.controlled_rotation import controlled_phase
from pl_polar.plans.guarding import guarded
from pl_polar.problems.polar import MatrixLike, matrix_options, matrix_problem
from pl_polar.validation.options import read_choice


def _reflection(encoding: BlockEncoding, side: Wires) -> Circuit:
    """2Π − 1, where Π asks that the ancillas of the side that ``side`` reads be 0."""
    entering, leaving = encoding.ancilla_wires, encoding.output_ancilla_wires
    if entering == leaving:
        flips = controlled_phase(np.pi, entering, [0] * len(entering))
    else:
        flips = controlled_phase(np.pi, side + entering, [0] * (1 + len(entering)))
        flips += controlled_phase(np.pi, side + leaving, [1] + [0] * len(leaving))
    return Circuit([*flips, qml.GlobalPhase(np.pi)], encoding.wires + side, "Reflect")


@unqueued
def _circuit(encoding: BlockEncoding, qubits: int, beta: float | None) -> Circuit:
    side = fresh_wires(1, encoding.wires)
    clock = fresh_wires(qubits, side)
    # The walk's eigenphases are ±arccos of the eigenvalues of H = [[0, A†], [A, 0]] / alpha, with no error.
    hermitian = [Conditioned(encoding, side, [0]), Conditioned(encoding.adjoint(), side, [1]), qml.X(side)]
    reflection = _reflection(encoding, side)
    walk = Circuit([*hermitian, reflection], caption="Walk")
    steps: list[Operator] = [uniform_clock(clock) if beta is None else kaiser_clock(clock, beta)]
    steps.append(Conditioned(walk, clock[-1:]))
    for power, wire in enumerate(reversed(clock[:-1])):
        # Reflections reverse the walk. Backward on 0 and forward on 1 takes half of the steps, uncontrolled.
        reverse = Conditioned(reflection, [wire], [0])
        steps += [reverse, Repeat(walk, 2**power), reverse]
    # Half a bin's offset keeps every estimate off ±π/2, and makes the cosine's sign the top two bits' parity.
    steps += [qml.PhaseShift(-np.pi / 2**place, [wire]) for place, wire in enumerate(clock, start=1)]
    estimate = Circuit([*steps, fourier(clock).adjoint()], caption="Estimate")
    flip = [qml.Z(clock[:1]), qml.Z(clock[1:2])]
    return Circuit([estimate, *flip, estimate.adjoint(), qml.X(side)], encoding.wires + side + clock, "QPE")


@documented
@guarded
def qpe_polar(
    A: MatrixLike,
    *,
    eps: float = 1e-2,
    sigma_min: float | None = None,
    encoding: str | None = None,
    window: str = "kaiser",
) -> RivalPlan:
    """Estimate the eigenvalues of [[0, A†], [A, 0]], flip the negative ones, and undo the estimate.

    This rival is quantum phase estimation (QPE). To run it on a problem's own circuits, pass ``plan.encoding`` as
    ``A``.

    Args:
        A: A matrix, a :class:`~pl_polar.BlockEncoding` or a Hamiltonian.
        {{eps}}
        sigma_min: The least singular value of A that the circuit must handle. By default, the smallest that is not 0.
        encoding: How a matrix is put into a unitary: ``"dilation"``, the default, or ``"block_encode"``.
        window: The clock's first state. The textbook's ``"uniform"`` takes about 1/eps queries, and ``"kaiser"``
            takes about ln(1/eps).

    Returns:
        A :class:`RivalPlan`.

    Raises:
        ValueError: If ``A`` is not valid, or if an option is out of range.

    >>> plan = plp.baselines.qpe_polar([[0, 2], [3, 0]], eps=1e-3)
    >>> plan.run([3, 4]).amplitudes.real.round(2)
    array([4., 3.])
    """
    options = matrix_options(read_options(eps, sigma_min), A, encoding)
    window = read_choice("window", window, ("kaiser", "uniform"))
    problem = matrix_problem(A)
    block = encode(problem.matrix, options)
    gap = min(1.0, promise_for(problem, options).sigma_min / block.alpha)
    qubits, beta = (
        kaiser_parameters(gap, options.eps) if window == "kaiser" else (uniform_qubits(gap, options.eps), None)
    )
    circuit = _circuit(block, qubits, beta)
    program = Program(circuit, block.system_wires, block.output_wires, block.shape[1], problem.readout, 2 * 2**qubits)
    return RivalPlan(program, options.eps, {"window": window, "clock_qubits": qubits})
