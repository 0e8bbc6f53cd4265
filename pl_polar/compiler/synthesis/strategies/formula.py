"""Any isometry from m to n qubits in under 2ᵐ⁺ⁿ CNOTs, by formula.

The circuit is found backward. A cosine-sine decomposition makes the rows on a qubit's 0 and 1 parallel, and one
more gate then returns that qubit to 0. Every step is a multiplexed one-qubit gate, which takes 2ᵏ − 1 CNOTs on k
selectors if a diagonal may be left over (Bergholm et al., arXiv:quant-ph/0410066); the next step absorbs that.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from pl_polar.circuits.gate_table import CNOT, HADAMARD_MATRIX, RY, Table, TableWriter, inverse_table, rotation
from pl_polar.compiler.synthesis.formulas.unitaries import unitary_counts, write_unitary
from pl_polar.compiler.synthesis.strategy import MatrixTarget, Offer, Stage, Strategy, Synthesiser
from pl_polar.linalg.arrays import dagger
from pl_polar.linalg.factors import completed
from pl_polar.validation.limits import MAX_SYNTHESIS_QUBITS


def _split(gates: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """One-qubit gates that, with CZs between them, make ``diagonal[c][:, None] * gates[c]``; and that diagonal."""
    if len(gates) == 1:
        return [gates[0]], np.ones((1, 2))
    on_zero, on_one = np.split(gates, 2)
    ratio = on_zero @ dagger(on_one)
    root = np.exp(0.5j * np.angle(ratio[:, 0, 0] * ratio[:, 1, 1] - ratio[:, 0, 1] * ratio[:, 1, 0]))
    corner = np.exp(1j * np.angle(ratio[:, 0, 0] / root))
    phases = np.stack([1 / corner, -corner], axis=1) / root[:, None]  # they make the ratio a reflection
    after = np.linalg.eigh(phases[:, :, None] * ratio)[1][:, :, ::-1]
    first, owed = _split(np.array([[1], [-1]]) * (dagger(after) @ on_one))
    second, diagonal = _split(after / owed[:, None, :])
    return first + second, np.concatenate([diagonal * phases, diagonal])


def write_multiplexed(out: TableWriter, gates: np.ndarray, qubits: Sequence[int], place: int) -> np.ndarray:
    """Write ``gates[c]`` on ``qubits[place]`` when the others read c. Returns the diagonal that it adds."""
    target, selectors = qubits[place], [*qubits[:place], *qubits[place + 1 :]]
    leaves, diagonal = _split(gates)
    for step, leaf in enumerate(leaves, start=1):
        leaf = leaf @ HADAMARD_MATRIX if step > 1 else leaf
        out.one_qubit(HADAMARD_MATRIX @ leaf if step < len(leaves) else leaf, target)
        if step < len(leaves):
            out.cnot(selectors[-(step & -step).bit_length()], target)
    return diagonal.reshape(2**place, -1, 2).swapaxes(1, 2).ravel()


def _paired(values: np.ndarray, place: int) -> np.ndarray:
    """Shape (readings of the other qubits, 2, …), from one row a basis state."""
    return values.reshape(2**place, 2, -1, *values.shape[1:]).swapaxes(1, 2).reshape(-1, 2, *values.shape[1:])


def _steps(blocks: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """A block-diagonal unitary as multiplexed one-qubit gates: each one's place and its matrices."""
    place, half = len(blocks).bit_length() - 1, blocks.shape[1] // 2
    if half == 1:
        return [(place, blocks)]
    after, tilts, before = zip(*(scipy.linalg.cossin(b, p=half, q=half, separate=True) for b in blocks), strict=True)
    first, last = (np.reshape(side, (-1, half, half)) for side in (before, after))
    return [*_steps(first), (place, rotation(RY, 2 * np.ravel(tilts))), *_steps(last)]


def _empty_one_qubit(out: TableWriter, columns: np.ndarray, qubits: list[int], place: int) -> np.ndarray:
    """Return ``qubits[place]``, the one just above the input's, to 0. Gives the columns on the others."""
    size = columns.shape[1]
    bases, triangles = np.linalg.qr(columns.reshape(-1, 2 * size, size), mode="complete")
    sides, tilts, rights = zip(*(scipy.linalg.cossin(b, p=size, q=size, separate=True) for b in bases), strict=True)
    blocks = dagger(np.reshape(sides, (-1, size, size)))
    owed = np.ones(len(columns), dtype=complex)
    if size == 1:
        owed = 1 / blocks.ravel()
    steps = [*(_steps(blocks) if size > 1 else []), (place, rotation(RY, -2 * np.ravel(tilts)))]
    for target, gates in steps:
        owed = write_multiplexed(out, gates / _paired(owed, target)[:, None, :], qubits, target)
    rest = np.stack([right[0] for right in rights]) @ triangles[:, :size]
    return _paired(owed, place)[:, :1] * rest.reshape(-1, size)


def _peeling_cnots(qubits: int, inputs: int) -> int:
    rounds = sum(2**inputs * (2 ** (width - 1) - 1) for width in range(inputs + 1, qubits + 1))
    return rounds + (unitary_counts(inputs).get(CNOT, 0) if inputs else 0)


def analytic_cnots(qubits: int, count: int) -> int:
    """The CNOTs of :func:`analytic_table` for ``count`` columns."""
    return min(_peeling_cnots(qubits, (count - 1).bit_length()), unitary_counts(qubits).get(CNOT, 0))


def analytic_table(columns: np.ndarray) -> Table:
    """The gates that take |k⟩ to column k."""
    qubits, inputs = len(columns).bit_length() - 1, (columns.shape[1] - 1).bit_length()
    out, wires = TableWriter(), list(range(qubits))
    if unitary_counts(qubits).get(CNOT, 0) <= _peeling_cnots(qubits, inputs):
        write_unitary(out, completed(columns), wires)
        return out.table()
    columns = completed(columns.astype(complex), 2**inputs)
    for place in reversed(range(qubits - inputs)):
        columns = _empty_one_qubit(out, columns, wires, place)
        del wires[place]
    if inputs:
        write_unitary(out, dagger(columns), wires)
    else:
        out.turn(-np.angle(columns[0, 0]))
    return inverse_table(out.table())


def is_within_limit(qubits: int, count: int) -> bool:
    """Whether an isometry with no structure is small enough to synthesise."""
    return qubits + (count - 1).bit_length() <= MAX_SYNTHESIS_QUBITS


class Formula(Strategy):
    stage = Stage.GENERIC

    def offers(self, target: MatrixTarget, synthesiser: Synthesiser) -> Iterator[Offer]:
        # An operator that was given as a dense matrix has no other way to become gates, whatever its size.
        affordable = is_within_limit(target.qubits, target.count) or not synthesiser.may_fit
        yield Offer(analytic_cnots(target.qubits, target.count), lambda _: analytic_table(target.columns), affordable)
