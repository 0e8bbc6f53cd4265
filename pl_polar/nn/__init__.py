"""Torch: the polar factor with a sound gradient, layers that run its circuit, and trained rivals."""

try:
    import torch  # noqa: F401
except ImportError as error:
    raise ImportError("pl_polar.nn needs torch. Install the 'torch' extra: pip install 'pl_polar[torch]'.") from error

from pl_polar.nn.classifier import PGMClassifier
from pl_polar.nn.comparison import compare
from pl_polar.nn.functional import overlaps, polar
from pl_polar.nn.measurement import guess_probability, pgm
from pl_polar.nn.procrustes_layer import ProcrustesLayer
from pl_polar.nn.report import Report, Row
from pl_polar.nn.trained_unitary import TrainedUnitary

__all__ = [
    "PGMClassifier",
    "ProcrustesLayer",
    "Report",
    "Row",
    "TrainedUnitary",
    "compare",
    "guess_probability",
    "overlaps",
    "pgm",
    "polar",
]
