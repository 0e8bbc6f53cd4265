"""Grouping gates into blocks on few wires. A set of wires is the bits of an integer."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_WINDOW = 400  # gates that are looked at for one block, which keeps the time linear in the circuit's length


class Footprint(NamedTuple):
    """The wires that a gate changes, those that it only reads, and whether it may join a block."""

    changed: int
    read: int
    may_join: bool

    @property
    def wires(self) -> int:
        return self.changed | self.read


def _taken(window: Sequence[int], footprints: Sequence[Footprint], wires: int, most_wires: int) -> list[int]:
    """The gates that can move to the front, and fit in a block that has ``wires`` already.

    With ``most_wires`` at 0, they are the gates that can move to the front and join no block.
    """
    taken, changed, touched = [], 0, 0
    for gate in window:
        own = footprints[gate]
        fits = own.may_join and (wires | own.wires).bit_count() <= most_wires if most_wires else not own.may_join
        if fits and not own.changed & touched and not own.read & changed:
            taken.append(gate)
            wires |= own.wires
        else:
            changed, touched = changed | own.changed, touched | own.wires
    return taken


def blocks(footprints: Sequence[Footprint], most_wires: int) -> Iterator[list[int]]:
    """The numbers of each block's gates, in an order that makes the same circuit.

    A block has at most ``most_wires`` wires, unless its first gate alone has more.
    """
    waiting, window = deque(range(len(footprints))), list[int]()
    while waiting or window:
        window += [waiting.popleft() for _ in range(min(len(waiting), _WINDOW - len(window)))]
        if taken := _taken(window, footprints, 0, 0):  # these go first, so that more can join behind them
            yield from ([gate] for gate in taken)
        else:
            first = footprints[window[0]].wires
            yield (taken := _taken(window, footprints, first, max(most_wires, first.bit_count())))
        done = set(taken)
        window = [gate for gate in window if gate not in done]
