"""The scores of unitaries and of guesses. Each fills ``back`` with the C for which it changes by Re⟨C, d output⟩."""

import math

import numpy as np

from pl_polar.compiler.fitting.compiled.jit import SCORE_SIGNATURE, kernel

_NEGLIGIBLE_LOG = -37.0  # a term of exp(-37) is lost in the rounding of a sum that has a term of 1


@kernel(SCORE_SIGNATURE)
def overlap(output: np.ndarray, back: np.ndarray, wanted: np.ndarray, table: np.ndarray, sharpness: float) -> float:
    """The sum of each column's overlap with its ``wanted`` column: its real part or, if ``table[0, 0]``, its size."""
    total = 0.0
    for column in range(output.shape[1]):
        link = 0j
        for row in range(len(output)):
            link += wanted[row, column].conjugate() * output[row, column]
        size = math.sqrt(link.real * link.real + link.imag * link.imag)
        phase = link * (1 / size) if table[0, 0] and size > 0 else 1 + 0j
        total += (link * phase.conjugate()).real
        for row in range(len(output)):
            back[row, column] = wanted[row, column] * phase
    return total


@kernel(SCORE_SIGNATURE)
def reward(output: np.ndarray, back: np.ndarray, _: np.ndarray, table: np.ndarray, sharpness: float) -> float:
    """The sum over the readings of the p-norm of the answers' gains, with p the sharpness.

    Each row of ``table`` is an input, an answer, and the positive reward for them. The answers rise along the table.
    """
    answers, total = int(table[-1, 1]) + 1, 0.0
    gains, slopes = np.empty(answers), np.empty(output.shape[1])
    least_ratio = math.exp(_NEGLIGIBLE_LOG / (sharpness - 1))
    for row in range(len(output)):
        for answer in range(answers):
            gains[answer] = 0
        largest = 1e-300
        for entry in range(len(table)):
            amplitude, answer = output[row, int(table[entry, 0])], int(table[entry, 1])
            gains[answer] += table[entry, 2] * (amplitude.real * amplitude.real + amplitude.imag * amplitude.imag)
            largest = gains[answer] if gains[answer] > largest else largest
        powers = 1e-300
        for answer in range(answers):
            ratio = gains[answer] / largest
            if sharpness == 2 or ratio == 1:
                gains[answer] = ratio
            else:
                gains[answer] = ratio ** (sharpness - 1) if ratio > least_ratio else 0.0
            powers += gains[answer] * ratio
        norm = math.sqrt(powers) if sharpness == 2 else powers ** (1 / sharpness)
        total += largest * norm
        for column in range(len(slopes)):
            slopes[column] = 0
        for entry in range(len(table)):
            slopes[int(table[entry, 0])] += table[entry, 2] * gains[int(table[entry, 1])]
        for column in range(len(slopes)):
            back[row, column] = output[row, column] * (slopes[column] * 2 * norm / powers)
    return total
