"""A diagonal unitary as RZ gates on parities of the qubits: at most 2ⁿ − 2 CNOTs, and fewer if few parities occur."""

import numpy as np

from pl_polar.circuits.gate_table import HADAMARD, RZ, Table, TableWriter, cnots_in

_NO_TERM = 2e-13
_LOOSELY_ZERO = 1e-7
_MOST_LIFTING_WORK = 2**24


def _wrapped(angles: np.ndarray) -> np.ndarray:
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))


def _butterflies(values: np.ndarray, mix: list[list[int]]) -> np.ndarray:
    """The same 2 × 2 matrix applied along every bit of the index."""
    for bit in range(len(values).bit_length() - 1):
        low, high = values.reshape(2**bit, 2, -1).swapaxes(0, 1)
        values = np.stack([a * low + b * high for a, b in mix], axis=1).ravel()
    return values


def _walsh(values: np.ndarray) -> np.ndarray:
    return _butterflies(values, [[1, 1], [1, -1]])


def _sparse_branch(phases: np.ndarray) -> np.ndarray:
    """The phases plus the multiples of 2π that leave few parities.

    The coefficients of the products of bits do not depend on those multiples. From the longest product down, each
    coefficient allows several angles for its parity, and the angle that cancels the most shorter products is taken.
    """
    products, states = _wrapped(_butterflies(phases, [[1, 0], [-1, 1]])), np.arange(len(phases))
    degrees, angles, work = np.bitwise_count(states).astype(int), np.zeros(len(phases)), 0
    for term in np.argsort(-degrees, kind="stable")[:-1].tolist():
        if abs(top := _wrapped(products[term])) < _LOOSELY_ZERO:
            continue
        inside = states[(states & ~term == 0) & (states > 0)]
        factors = (-2.0) ** (degrees[inside] - 1)
        work += len(inside) ** 2 + len(phases)
        turns = np.arange(len(inside) // 2 + 1 if work < _MOST_LIFTING_WORK else 1)
        choices = (top + 2 * np.pi * turns) / factors[-1]
        left = _wrapped(products[inside] - choices[:, None] * factors)
        best = int(np.argmin((np.abs(left) > _LOOSELY_ZERO) @ (degrees[inside] - 1)))
        angles[term], products[inside] = choices[best], left[best]
    modelled = products[0] + (angles.sum() - _walsh(angles)) / 2
    return phases + 2 * np.pi * np.round((modelled - phases) / (2 * np.pi))


def _tour(stops: list[int]) -> list[int]:
    """An order for the parities in which few bits change, starting and ending at 0."""

    def length(order: list[int]) -> int:
        return sum((a ^ b).bit_count() for a, b in zip([0, *order], [*order, 0], strict=True))

    def gray_place(code: int) -> int:
        return code and code ^ gray_place(code >> 1)

    gray = sorted(stops, key=gray_place)
    left, nearest = list(gray), [0]
    while left and len(stops) <= 256:
        nearest.append(min(left, key=lambda stop: (stop ^ nearest[-1]).bit_count()))
        left.remove(nearest[-1])
    return gray if left or length(gray) <= length(nearest[1:]) else nearest[1:]


def _write_parities(out: TableWriter, phases: np.ndarray) -> None:
    qubits, spectrum = len(phases).bit_length() - 1, _walsh(phases) / len(phases)
    out.turn(spectrum[0])
    terms = [term for term in np.flatnonzero(np.abs(spectrum) > _NO_TERM).tolist() if term]
    while terms:
        # The qubit that most terms share collects their parities, one after another.
        bit = max(range(qubits), key=lambda bit: sum(term >> bit & 1 for term in terms))
        target, held = qubits - 1 - bit, 0
        for stop in [*_tour([term ^ 1 << bit for term in terms if term >> bit & 1]), None]:
            for other in range(qubits):
                if (held ^ (stop or 0)) >> other & 1:
                    out.cnot(qubits - 1 - other, target)
            if stop is not None:
                out.add(RZ, target, -2 * spectrum[stop | 1 << bit])
                held = stop
        terms = [term for term in terms if not term >> bit & 1]


def _table(phases: np.ndarray, flips: list[tuple[int, int]]) -> Table:
    """With a CZ for each pair in ``flips``. A CZ takes one CNOT, where any other angle on a pair takes two."""
    out, states, qubits = TableWriter(), np.arange(len(phases)), len(phases).bit_length() - 1
    for low, high in flips:
        phases = phases - np.pi * (states >> low & states >> high & 1)
        out.add(HADAMARD, qubits - 1 - low)
        out.cnot(qubits - 1 - high, qubits - 1 - low)
        out.add(HADAMARD, qubits - 1 - low)
    _write_parities(out, _sparse_branch(phases))
    return out.table()


def diagonal_table(entries: np.ndarray) -> Table:
    """The gates of the diagonal unitary that has these entries."""
    phases = np.angle(entries)
    flips = [
        (low, high)
        for high in range(len(phases).bit_length() - 1)
        for low in range(high)
        if abs(_wrapped(phases[1 << low | 1 << high] - phases[1 << low] - phases[1 << high] + phases[0] - np.pi)) < 1e-9
    ]
    return min((_table(phases, chosen) for chosen in ([flips, []] if flips else [[]])), key=cnots_in)
