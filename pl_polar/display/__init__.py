"""What the user sees: tables, progress bars and warnings."""

from pl_polar.display.notices import progress, warn
from pl_polar.display.table import Described, Table, Tabular

__all__ = ["Described", "Table", "Tabular", "progress", "warn"]
