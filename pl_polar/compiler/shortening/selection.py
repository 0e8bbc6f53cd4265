"""The one list of searches."""

from pl_polar.compiler.shortening.search import Search
from pl_polar.compiler.shortening.searches.along_line import LineSearch
from pl_polar.compiler.shortening.searches.chip_shapes import ChipShapes
from pl_polar.compiler.shortening.searches.from_shots import LearnedFromStart, LearnedLayers, LearnedUnitary
from pl_polar.compiler.shortening.searches.idle_qubits import WithoutIdleQubits
from pl_polar.compiler.shortening.searches.known import FewerAmplitudes, KnownCircuits, RewrittenCircuits
from pl_polar.compiler.shortening.searches.local_readings import LocalReadings
from pl_polar.compiler.shortening.searches.on_graph import GraphSearch
from pl_polar.compiler.shortening.searches.on_trees import TreeSearch
from pl_polar.compiler.shortening.searches.on_vectors import VectorSearch
from pl_polar.compiler.shortening.searches.placing import Placing
from pl_polar.compiler.shortening.searches.shallow_walls import ShallowWalls

SEARCHES: list[Search] = [
    KnownCircuits(are_short=True),
    WithoutIdleQubits(),
    FewerAmplitudes(),
    TreeSearch(),
    VectorSearch(),
    ShallowWalls(),
    GraphSearch(finds_graph=False),
    LineSearch(),
    GraphSearch(finds_graph=True),
    LocalReadings(),
    LearnedFromStart(),
    LearnedUnitary(),
    LearnedLayers(),
    ChipShapes(),
    RewrittenCircuits(),
    KnownCircuits(are_short=False),
    Placing(),
]
"""Quick searches come first, since their circuits tell the others when to stop. ``Placing`` must be the last."""
