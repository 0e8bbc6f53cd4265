"""Run the benchmarks: ``python -m tests.benchmarks [NAME ...]``. Figures go to ``docs/figures``."""

import argparse
import importlib

from tests.benchmarks.tools import warm_up

NAMES = (
    "loops",
    "structure",
    "rewriting",
    "trainable",
    "shortening",
    "sequential",
    "line",
    "graphs",
    "learning",
    "loading",
    "wide_measurements",
    "wide_training",
    "chips",
    "waiting",
    "channels",
    "measurements",
    "short",
    "angles",
    "circuits",
    "scale",
    "gpu",
    "gradients",
    "training",
    "classifier",
    "growth",
    "rivals",
)

parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; all by default")
names = parser.parse_args().names or NAMES
warm_up()
for name in names:
    if name not in NAMES:
        parser.error(f"{name!r} is no benchmark")
    importlib.import_module(f"tests.benchmarks.{name}").main()
