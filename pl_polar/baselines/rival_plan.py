"""The plan of a rival whose circuit is unitary."""

from dataclasses import dataclass
from typing import Any

from pl_polar.circuit_plan import CircuitPlan
from pl_polar.devices.choice import cheapest
from pl_polar.devices.cost import estimate
from pl_polar.linalg.limits import TooLargeError
from pl_polar.result import Result

_MOST_SECONDS = 600


@dataclass(frozen=True, eq=False, repr=False)
class RivalPlan(CircuitPlan):
    """Like a :class:`~pl_polar.Plan`, it has wires, ``op()``, ``run()``, ``resources()`` and ``to_openqasm()``.

    >>> plp.baselines.qpe_polar([[2, 1], [0, 1]], eps=0.05).parameters
    {'window': 'kaiser', 'clock_qubits': 4}
    """

    parameters: dict[str, Any]
    """What the method chose from ``eps``."""

    def run(self, x: Any = None, **options: Any) -> Result:
        """Execute the circuit, as :meth:`pl_polar.Plan.run` does without amplification.

        A circuit that would take the best simulator over ten minutes an input is refused.
        """
        op = self._program.op
        cost = estimate(op, cheapest(op))
        if cost is not None and cost.seconds > _MOST_SECONDS:
            raise TooLargeError(
                f"The circuit has {len(self.wires)} qubits and {self._program.queries:,} queries, and would take about "
                f"{cost.seconds:.2g} s to simulate; the limit is {_MOST_SECONDS} s. Use resources(), or a larger eps."
            )
        return super().run(x, **options)

    def _facts(self) -> dict[str, object]:
        return {
            "qubits": len(self.wires),
            "queries": self._program.queries,
            **self.parameters,
            "eps": self.eps,
        }
