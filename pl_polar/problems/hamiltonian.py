"""A sum of Pauli words as a matrix to decompose. For a Hamiltonian H the isometry is sign(H)."""

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.wires import Wires

from pl_polar.linalg.arrays import qubits_for
from pl_polar.linalg.factors import Factors
from pl_polar.matrices.encoded import EncodedMatrix
from pl_polar.methods.problem import Problem
from pl_polar.ops.base.wires import fresh_wires
from pl_polar.ops.encodings.block_encoding import BlockEncoding
from pl_polar.ops.encodings.matrices import Entries
from pl_polar.ops.gates.circuit import SIMULATION_ROUNDING
from pl_polar.plans.given_states import sorted_labels
from pl_polar.validation.arrays import ArrayLike, read_numbers
from pl_polar.validation.limits import MAX_MATRIX_QUBITS, TooLargeError


def _entries(matrix: np.ndarray) -> Entries:
    matrix = matrix if matrix.imag.any() else matrix.real
    if not np.array_equal(matrix, matrix.conj().T):
        return Entries.of_matrix(matrix)
    energies, vectors = np.linalg.eigh(matrix)
    order = np.argsort(-np.abs(energies))
    energies, vectors = energies[order], vectors[:, order]
    signs, norm = np.where(energies < 0, -1, 1), abs(energies[0])
    return Entries(Factors(vectors * signs, np.abs(energies) / norm, vectors), float(norm))


def is_held_as_matrix(operator: Operator) -> bool:
    """Whether the operator is a Hamiltonian that was given by its entries, or a sum or a multiple that holds one."""
    if isinstance(operator, qml.ops.SProd):
        return is_held_as_matrix(operator.base)
    if isinstance(operator, qml.ops.Sum | qml.ops.Prod):
        return any(map(is_held_as_matrix, operator.operands))
    return isinstance(operator, qml.Hermitian | qml.SparseHamiltonian | qml.Projector)


def held_matrix(operator: Operator) -> ArrayLike:
    if len(operator.wires) > MAX_MATRIX_QUBITS:
        raise TooLargeError(
            f"A is a {operator.name} on {len(operator.wires)} qubits; the limit for a matrix is {MAX_MATRIX_QUBITS}. "
            "Pass a sum of Pauli words, with sigma_min."
        )
    return operator.matrix() if operator.has_matrix else operator.sparse_matrix()


def hamiltonian_problem(operator: Operator) -> Problem:
    """Through ``qml.PrepSelPrep``. Up to 12 qubits, the spectrum comes from the sum itself and not from its circuit."""
    if operator.pauli_rep is None:
        raise TypeError(
            f"A is the operator {operator.name}, which is no sum of Pauli words, and whose registers and scale are "
            "unknown. Wrap it in plp.BlockEncoding, or pass qml.matrix(A)."
        )
    words, given = list(operator.pauli_rep), list(operator.pauli_rep.values())
    coefficients, rounding = read_numbers("A's coefficients", given)
    sentence = qml.pauli.PauliSentence({word: c for word, c in zip(words, coefficients, strict=True) if c})
    if not sentence:
        raise ValueError("A is all zeros, as every coefficient is 0, so it has no polar factor. Pass a nonzero sum.")
    system = sorted_labels(operator.wires) or Wires([0])
    control = fresh_wires(qubits_for(len(sentence)), system)
    terms = [word.operation(wire_order=system[:1]) for word in sentence]
    lcu = qml.PrepSelPrep(qml.ops.LinearCombination(list(sentence.values()), terms), control)
    encoding = BlockEncoding(lcu, system, control, float(np.abs(coefficients).sum()))
    if len(system) <= MAX_MATRIX_QUBITS:
        encoding = encoding.replace(encoded_matrix=_entries(sentence.to_mat(system, format="csr").toarray()))
    return Problem(EncodedMatrix(encoding, max(rounding, SIMULATION_ROUNDING), is_hamiltonian=True))
