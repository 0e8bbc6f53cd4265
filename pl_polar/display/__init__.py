"""What the user sees: tables, progress bars and warnings."""

from pl_polar.display.notices import progress, warn
from pl_polar.display.table import Table

__all__ = ["Table", "progress", "warn"]
