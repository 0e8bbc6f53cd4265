"""Timing, tables and figures."""

import time
import tracemalloc
from pathlib import Path

import numpy as np

import pl_polar as plp
from pl_polar.compiler.synthesis import choice
from pl_polar.compiler.synthesis.strategies import clifford
from pl_polar.qsp import angles, sign
from pl_polar.transform.runs import LAYOUTS
from pl_polar.transform.targets import RECENT

FIGURES = Path(__file__).parents[2] / "docs" / "figures"
STYLES = [
    {"color": "#0072B2", "marker": "o", "linestyle": "-"},
    {"color": "#D55E00", "marker": "s", "linestyle": "--"},
    {"color": "#009E73", "marker": "^", "linestyle": "-."},
    {"color": "#CC79A7", "marker": "D", "linestyle": ":"},
    {"color": "#000000", "marker": "x", "linestyle": "-"},
    {"color": "#E69F00", "marker": "v", "linestyle": "--"},
]


def forget():
    """Empty the caches, so that planning is timed in full."""
    angles.sign_angles.cache_clear()
    sign._half_degree.cache_clear()
    choice._remembered.cache_clear()
    clifford._search.cache_clear()
    RECENT.clear()
    LAYOUTS.clear()


def warm_up():
    """Compile or load the kernels, so that no row is charged for that."""
    plp.pgm(np.eye(4)[:3] + 0.1, normalize=True).shorten(max_cnots=2)
    plp.polar(np.fft.fft(np.eye(8)), method="synthesis").resources()


def timed(function, *arguments, repeats=3, **options):
    """The least seconds of a few calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_bytes(function, *arguments, **options):
    """The most that NumPy and Python hold at once during a call, beyond what they held before."""
    tracemalloc.start()
    function(*arguments, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def table(title, header, rows):
    """Print Markdown."""

    def cell(value):
        if isinstance(value, float):
            return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def save(figure, name):
    FIGURES.mkdir(exist_ok=True)
    figure.savefig(FIGURES / name, dpi=110)
