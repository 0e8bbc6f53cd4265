"""Opening the pickles of earlier releases. Nothing outside this package knows their layout."""

from pl_polar.migration.added_fields import register_completions
from pl_polar.migration.format_1 import provide_old_baselines, provide_old_modules

register_completions()

__all__ = ["provide_old_baselines", "provide_old_modules"]
