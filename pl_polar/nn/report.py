"""The result of :func:`compare`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pl_polar.display import Tabular, TextTable
from pl_polar.storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = {
    "train loss": "train_loss",
    "test loss": "test_loss",
    "fidelity": "fidelity",
    "test fidelity": "test_fidelity",
    "distance": "distance",
    "steps": "steps",
    "executions": "executions",
    "CNOTs": "cnots",
    "seconds": "seconds",
}


@dataclass(frozen=True)
class Row(Stored):
    """One method's figures. Those of the test pairs are ``None`` without any.

    >>> row = plp.nn.compare(np.eye(2), np.eye(2)[::-1], seed=0).rows["procrustes"]
    >>> row.steps, round(row.fidelity, 4)
    (0, 1.0)
    """

    train_loss: float
    """The mean squared distance per pair."""
    test_loss: float | None
    fidelity: float
    """The mean of ``|⟨out|U|in⟩|²`` over the normalised training pairs."""
    test_fidelity: float | None
    distance: float
    """From the optimal isometry, in operator norm, on the space that the pairs determine."""
    steps: int
    """Evaluations of the loss and its gradient."""
    executions: int
    """Circuits run to find the map, one per pair and step. Parameter-shift on hardware would take many more."""
    cnots: int
    """For one use of the map."""
    seconds: float = field(compare=False)
    losses: tuple[float, ...] = field(repr=False)
    """The least training loss after each step. Past 14 qubits, that loss is the mean of −log fidelity."""


@dataclass(frozen=True, repr=False)
class Report(Stored, Tabular):
    """Procrustes beside its trained rivals. It prints as a table and displays in a notebook.

    >>> list(plp.nn.compare(np.eye(2), np.eye(2)[::-1], seed=0).rows)
    ['procrustes', 'circuit', 'manifold']
    """

    rows: dict[str, Row]
    optimum: float
    """The least training loss of any unitary."""
    notes: tuple[str, ...]

    def _table(self) -> TextTable:
        columns = {
            title: name
            for title, name in _COLUMNS.items()
            if any(getattr(row, name) is not None for row in self.rows.values())
        }
        rows = [(method, *(getattr(row, name) for name in columns.values())) for method, row in self.rows.items()]
        return TextTable(("method", *columns), rows, self.notes)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each rival's training loss above the line of the optimum.

        Args:
            ax: The Matplotlib axes to draw on. By default, a new figure is made.

        Returns:
            The axes.
        """
        from pl_polar import plot  # matplotlib is slow to load

        return plot.losses(self, ax=ax)
