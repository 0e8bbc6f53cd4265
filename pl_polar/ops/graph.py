"""PennyLane's graph decomposition. Its interface changes between releases, so only this module knows it."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import pennylane as qml
from pennylane.operation import Operator

Census = list[tuple[Operator, int]]
RESOURCE_KEYS = frozenset({"tally"})


class Tally:
    """How many of each kind of operator a decomposition has. Operators of equal tallies share a graph node."""

    def __init__(self, census: Iterable[tuple[Operator, int]]) -> None:
        self.counts: Counter[Any] = Counter()
        with qml.QueuingManager.stop_recording():
            for op, count in census:
                self.counts[qml.resource_rep(type(op), **op.resource_params)] += count
        self._key = frozenset(self.counts.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tally) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def register_decomposition(cls: type, decompose: Callable[..., Any]) -> None:
    """Give the graph the same decomposition that the operator has without it."""

    @qml.register_resources(lambda tally: dict(tally.counts))
    def own_decomposition(*params: Any, **fields: Any) -> None:
        decompose(*params, **fields)

    qml.add_decomps(cls, own_decomposition)


def queued(ops: Iterable[Operator]) -> list[Operator]:
    """A decomposition's result. A queue holds each object once, so it gets copies."""
    return [qml.apply(op) for op in ops] if qml.QueuingManager.recording() else list(ops)
