"""The scores of a circuit whose first qubits are discarded. Each reading of those qubits has one Kraus operator."""

import numpy as np

from pl_polar.compiler.fitting.budget import LANES
from pl_polar.compiler.fitting.compiled.effects import row_link
from pl_polar.compiler.fitting.compiled.jacobi import make_polar
from pl_polar.compiler.fitting.compiled.jit import SCORE_SIGNATURE, helper, kernel, whole
from pl_polar.compiler.fitting.compiled.lanes import add_scaled, load, store, zeros

_NO_RANK = 1e-15  # the squared singular values below this share are rounding


@helper
def _matched(
    output: np.ndarray,
    back: np.ndarray,
    wanted: np.ndarray,
    own: np.ndarray,
    theirs: np.ndarray,
    height: int,
    is_trace_norm: bool,
) -> float:
    """The trace norm, or the squared norm, of the overlaps of the circuit's operators with the wanted operators.

    Each operator is ``height`` rows, from an entry of ``own`` in the output or of ``theirs`` in ``wanted``.
    """
    count, rank, width = whole(len(own)), whole(len(theirs)), output.shape[1]
    links, total = np.empty((rank + 1, count + rank), np.complex128), 0.0
    for row in range(rank):
        for place in range(count):
            link = 0j
            for level in range(height):
                link += row_link(wanted, theirs[row] + level, output, own[place] + level)
            links[row, place] = link if is_trace_norm else 2 * link
            total += link.real * link.real + link.imag * link.imag
    if is_trace_norm:
        total = make_polar(links, rank, count, _NO_RANK)
    for place in range(count):
        for level in range(height):
            for column in range(0, width, LANES):
                lanes = zeros()
                for row in range(rank):
                    source = load(wanted, (theirs[row] + level) * width + column)
                    lanes = add_scaled(lanes, links[row, place].conjugate(), source)
                store(back, (own[place] + level) * width + column, lanes)
    return total


@kernel(SCORE_SIGNATURE)
def fidelity(output: np.ndarray, back: np.ndarray, wanted: np.ndarray, table: np.ndarray, sharpness: float) -> float:
    """``table[0]`` holds the readings per Kraus operator, how many of them are conclusive, the number of wanted
    operators, and whether to take Uhlmann's fidelity. The further rows of ``wanted`` are the inconclusive part's.
    """
    block, levels, count, is_uhlmann = int(table[0, 0]), int(table[0, 1]), int(table[0, 2]), table[0, 3] > 0
    for index in range(0, back.size, LANES):
        store(back, index, zeros())
    own, theirs = np.empty(len(output), np.int64), np.empty(len(wanted), np.int64)
    for place in range(len(output) // block):
        own[place] = place * block
    for place in range(count):
        theirs[place] = place * levels
    total = _matched(output, back, wanted, own[: len(output) // block], theirs[:count], whole(levels), is_uhlmann)
    if not is_uhlmann:
        return total
    failing = 0
    for row in range(len(output)):
        if row % block >= levels:
            own[failing] = row
            failing += 1
    if len(wanted) > count * levels:
        further = len(wanted) - count * levels
        for place in range(further):
            theirs[place] = count * levels + place
        total += _matched(output, back, wanted, own[:failing], theirs[:further], whole(1), is_uhlmann)
    for index in range(0, back.size, LANES):
        store(back, index, add_scaled(zeros(), complex(2 * total), load(back, index)))
    return total * total
