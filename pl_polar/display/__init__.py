"""What the user sees: tables, progress bars and warnings."""

from pl_polar.display.notices import progress, warn
from pl_polar.display.table import Described, Tabular, TextTable

__all__ = ["Described", "Tabular", "TextTable", "progress", "warn"]
