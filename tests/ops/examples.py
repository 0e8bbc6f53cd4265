"""One list of encodings, each with the matrix, alpha and ancilla count that it should have."""

from typing import NamedTuple

import numpy as np
import pennylane as qml

import pl_polar as plp
from tests.support import gaussian, states


class Example(NamedTuple):
    plan: plp.Plan
    matrix: np.ndarray
    alpha: float
    ancillas: int


def build(name, eps=0.05):
    rng = np.random.default_rng(5)
    kind, encoding = name.split("/")
    if kind == "polar":
        matrix = gaussian(rng, 3, 2)
        bound = max(np.abs(gram).sum(axis=1).max() for gram in (matrix @ matrix.conj().T, matrix.conj().T @ matrix))
        alpha = np.linalg.norm(matrix, 2) if encoding == "dilation" else 1.0001 * np.sqrt(bound)
        return Example(plp.polar(matrix, encoding=encoding, eps=eps), matrix, alpha, 1)
    if kind == "procrustes":
        inputs, outputs, weights = states(rng, 3, 2), states(rng, 3, 3), np.array([1, 2, 0.5])
        plan = plp.procrustes(inputs, outputs, weights, encoding=encoding, eps=eps)
        return Example(plan, (outputs.T * weights) @ inputs.conj(), 3.5, {"reflection": 3, "swap": 4}[encoding])
    if kind == "pgm":
        rows, priors = states(rng, 3, 2), np.array([0.2, 0.3, 0.5])
        alpha, ancillas = {"direct": (1, 2), "swap": (np.sqrt(3), 4), "rotation": (3, 4)}[encoding]
        plan = plp.pgm(rows, priors, encoding=encoding, eps=eps)
        return Example(plan, np.sqrt(priors)[:, None] * rows.conj(), alpha, ancillas)
    if kind == "lowdin":
        rows = gaussian(rng, 2, 3)
        return Example(plp.lowdin(rows, encoding=encoding, eps=eps), rows.T, np.linalg.norm(rows), 2)
    if kind == "circuits":
        circuits = [qml.RX(0.4, "a"), [qml.Hadamard("a"), qml.S("a"), qml.CNOT(["a", "b"])]]
        rows = np.array([[np.cos(0.2), 0, -1j * np.sin(0.2), 0], np.array([1, 0, 0, 1j]) / np.sqrt(2)])
        return Example(plp.pgm(circuits, eps=eps), rows.conj() / np.sqrt(2), 1, 1)
    lcu = qml.dot([0.5, -0.3j, 1.2], [qml.X(0) @ qml.Y(1), qml.Z(0), qml.Z(1)])
    wrapped = plp.BlockEncoding(qml.PrepSelPrep(lcu, ["p", "q"]), [0, 1], ["p", "q"], 2)
    return Example(plp.polar(wrapped, eps=eps), qml.matrix(lcu, wire_order=[0, 1]), 2, 2)


NAMES = [
    *("polar/dilation", "polar/block_encode", "procrustes/reflection", "procrustes/swap"),
    *("pgm/direct", "pgm/swap", "pgm/rotation", "lowdin/direct", "circuits/direct", "foreign/PrepSelPrep"),
]
