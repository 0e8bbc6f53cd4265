"""The one list of searches."""

from pl_polar.compiler.shortening.search import Search
from pl_polar.compiler.shortening.searches.along_line import LineSearch
from pl_polar.compiler.shortening.searches.chip_shapes import ChipShapes
from pl_polar.compiler.shortening.searches.idle_qubits import WithoutIdleQubits
from pl_polar.compiler.shortening.searches.known import FewerAmplitudes, KnownCircuits, RewrittenCircuits
from pl_polar.compiler.shortening.searches.local_readings import LocalReadings
from pl_polar.compiler.shortening.searches.on_vectors import VectorSearch
from pl_polar.compiler.shortening.searches.placing import Placing

SEARCHES: list[Search] = [
    KnownCircuits(are_short=True),
    WithoutIdleQubits(),
    FewerAmplitudes(),
    VectorSearch(),
    LineSearch(),
    LocalReadings(),
    ChipShapes(),
    RewrittenCircuits(),
    KnownCircuits(are_short=False),
    Placing(),
]
"""Quick searches come first, since their circuits tell the others when to stop. ``Placing`` must be the last."""
