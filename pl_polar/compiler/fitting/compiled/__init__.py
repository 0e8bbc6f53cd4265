"""The loops that numba compiles. Importing numba is slow, so each module here loads when it is first used.

Write ``compiled.passes.run(...)`` inside a function, and never import a module of this package from outside it.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pl_polar.compiler.fitting.compiled import (
        channels,
        climbing,
        effects,
        jacobi,
        jit,
        line,
        networks,
        passes,
        rows,
        scores,
        sweeping,
        traces,
        windows,
        words,
    )

__all__ = [
    "channels",
    "climbing",
    "effects",
    "jacobi",
    "jit",
    "line",
    "networks",
    "passes",
    "rows",
    "scores",
    "sweeping",
    "traces",
    "windows",
    "words",
]


def __getattr__(name: str) -> ModuleType:
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
