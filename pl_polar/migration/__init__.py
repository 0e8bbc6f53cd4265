"""Opening the pickles of earlier releases. Nothing outside this package knows their layout."""

from pl_polar.migration.format_1 import provide_old_baselines, provide_old_modules
from pl_polar.migration.format_3 import register_completions

register_completions()

__all__ = ["provide_old_baselines", "provide_old_modules"]
