"""What every method has."""

from abc import ABC, abstractmethod

from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.ops.export.resources import count_resources


class PolarMethod(ABC):
    """One way to build the circuit. To offer a new one, put an instance of it in ``selection.METHODS``."""

    name: str
    """What users pass as ``method=``."""
    honours_coupling = False
    """Whether it can keep every CNOT on given pairs of wires."""
    uses_encoding = False
    """Whether ``encoding=`` and ``solver=`` mean anything to it."""
    carries_gradients = False
    """Whether its operator is differentiable in the parameters of the states' circuits."""
    is_built_from_overlaps = False
    """Whether its gates are wrong if the overlaps that the user gave are wrong."""
    wins_ties = False
    """Whether ``method="shortest"`` prefers it to another method that takes as many CNOTs."""

    @abstractmethod
    def require_applicable(self, problem: Problem, promise: Promise, options: Options) -> None:
        """Raise ``InapplicableError`` or ``TooLargeError``, with a remedy, if this method cannot solve the problem."""

    def least_cnots(self, problem: Problem, promise: Promise, options: Options) -> int:
        """A quick lower bound on :meth:`estimate`, by which ``method="shortest"`` can pass over a hopeless method."""
        return 0

    def estimate(self, problem: Problem, promise: Promise, options: Options) -> int:
        """The CNOTs of the circuit. A method whose gates are costly to find gives an estimate instead of a count."""
        return count_resources(self.build(problem, promise, options).op).cnots

    @abstractmethod
    def build(self, problem: Problem, promise: Promise, options: Options) -> Program:
        """The circuit, for a problem that was not refused. Costly arrays wait until something needs them."""
