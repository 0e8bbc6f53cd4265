"""The keywords that all problems share."""

from dataclasses import dataclass

from pl_polar.circuits.coupling import CouplingLike, Edges, read_coupling
from pl_polar.display.notices import warn
from pl_polar.qsp.angles import SOLVERS
from pl_polar.storage import Stored
from pl_polar.validation.options import read_choice, read_count, read_eps, read_non_negative, read_positive

SHORTEST = "shortest"
"""The value of ``method=`` that asks for whichever method takes the fewest CNOTs."""
_CHIP_QUBITS = 16  # a coupling of this many qubits is taken to be the map of a whole chip


@dataclass(frozen=True)
class Options(Stored):
    """The keywords that the user passed to a problem, already validated."""

    eps: float
    sigma_min: float | None
    solver: str = "nlft"
    encoding: str | None = None
    method: str = "qsvt"
    coupling: Edges | str | None = None
    """``"line"``, or the (control, target) pairs of positions that a CNOT may have."""
    cutoff: float | None = None
    rank: int | None = None
    lenient: bool = False
    """Make the cut as asked even through a cluster, or past A's rank: the data is moving, and must not be refused."""
    is_moving: bool = False
    """Whether the data changes at every step, so that QSVT takes its gap from a ladder whose angles are cached."""
    needs_gradient: bool = False
    """Whether ``method="shortest"`` may choose only among the methods that carry the states' gradients."""

    @classmethod
    def read(
        cls,
        eps: object,
        sigma_min: object,
        solver: object = "nlft",
        method: str = "qsvt",
        coupling: CouplingLike = None,
        cutoff: object = None,
        rank: object = None,
    ) -> "Options":
        """Check all but ``method``, which ``selection.read_options`` checks against the list of methods."""
        options = cls(
            read_eps(eps),
            None if sigma_min is None else read_positive("sigma_min", sigma_min),
            read_choice("solver", solver, SOLVERS),
            None,
            method,
            read_coupling(coupling),
            None if cutoff is None else read_non_negative("cutoff", cutoff),
            None if rank is None else read_count("rank", rank),
        )
        if cutoff is not None and rank is not None:
            raise ValueError(f"cutoff is {cutoff!r} and rank is {rank!r}, but each makes a cut. Pass one of the two.")
        if options.cutoff is not None and options.sigma_min is not None and options.sigma_min <= options.cutoff:
            raise ValueError(
                f"sigma_min is {options.sigma_min:g}, but cutoff={options.cutoff:g} maps that value to 0. "
                "Pass a sigma_min above the cutoff."
            )
        return options

    @property
    def cuts(self) -> bool:
        return self.cutoff is not None or self.rank is not None


def warn_of_whole_chip(coupling: Edges | str | None, used: int) -> None:
    """Say so if a circuit of ``used`` wires takes the first qubits of a larger chip, whose errors we do not know."""
    size = 1 + max(map(max, coupling), default=0) if isinstance(coupling, tuple) else 0
    if size >= _CHIP_QUBITS and size > used:
        warn(
            f"coupling has {size} qubits, and the plan takes qubits 0 to {used - 1}, however large their errors are. "
            "To get the best qubits, leave coupling out, and call shorten(hardware=backend) on the plan."
        )
