"""The methods that the paper compares itself with, as circuits on the same oracles."""

from pl_polar.baselines.comparison import Comparison, compare_pgm, compare_procrustes
from pl_polar.baselines.dme import DMEPlan, dme_procrustes
from pl_polar.baselines.petz import petz_pgm
from pl_polar.baselines.qpe import qpe_polar
from pl_polar.baselines.rival_plan import InstrumentResult, RivalPlan
from pl_polar.migration import provide_old_baselines

provide_old_baselines()

__all__ = [
    "Comparison",
    "DMEPlan",
    "InstrumentResult",
    "RivalPlan",
    "compare_pgm",
    "compare_procrustes",
    "dme_procrustes",
    "petz_pgm",
    "qpe_polar",
]
