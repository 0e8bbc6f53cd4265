"""The quantum polar decomposition for PennyLane (Quek and Rebentrost, arXiv:2106.07634).

``pl_polar.nn``, ``pl_polar.sklearn``, ``pl_polar.baselines`` and ``pl_polar.plot`` load on first use.
"""

import importlib
from types import ModuleType

from pl_polar.compiler.chips.hardware import Hardware
from pl_polar.devices import PolarQubit
from pl_polar.learning.experiment import Experiment
from pl_polar.learning.learned_plan import LearnedPlan, learn
from pl_polar.learning.readings import Readings
from pl_polar.loading.loader import Loader
from pl_polar.loading.prepare_batch import prepare_batch
from pl_polar.migration import provide_old_modules
from pl_polar.ops import BlockEncoding, PolarIsometry, Resources, StateOracle
from pl_polar.plans.plan import Plan
from pl_polar.plans.result import Result
from pl_polar.problems.channel import channel
from pl_polar.problems.channel_plan import ChannelPlan
from pl_polar.problems.lowdin import LowdinPlan, lowdin
from pl_polar.problems.measurement import measurement
from pl_polar.problems.measurement_plan import MeasurementPlan
from pl_polar.problems.optimal_measurement import OptimalMeasurementPlan, optimal_measurement
from pl_polar.problems.optimal_recovery import OptimalRecoveryPlan, optimal_recovery
from pl_polar.problems.overlaps import overlap_matrix
from pl_polar.problems.petz_recovery import petz_recovery
from pl_polar.problems.pgm import pgm
from pl_polar.problems.polar import polar
from pl_polar.problems.prepare import PreparationPlan, prepare
from pl_polar.problems.procrustes import procrustes
from pl_polar.problems.unambiguous_measurement import unambiguous_measurement
from pl_polar.qsp import phase_angles, sign_degree, sign_polynomial
from pl_polar.storage import _restore  # noqa: F401  (the one name that pickles hold)
from pl_polar.transform import synthesize
from pl_polar.validation.limits import TooLargeError

provide_old_modules()

__version__ = "0.3.0"
__all__ = [
    "BlockEncoding",
    "ChannelPlan",
    "Experiment",
    "Hardware",
    "LearnedPlan",
    "Loader",
    "LowdinPlan",
    "MeasurementPlan",
    "OptimalMeasurementPlan",
    "OptimalRecoveryPlan",
    "Plan",
    "PolarIsometry",
    "PolarQubit",
    "PreparationPlan",
    "Readings",
    "Resources",
    "Result",
    "StateOracle",
    "TooLargeError",
    "channel",
    "learn",
    "lowdin",
    "measurement",
    "optimal_measurement",
    "optimal_recovery",
    "overlap_matrix",
    "petz_recovery",
    "pgm",
    "phase_angles",
    "polar",
    "prepare",
    "prepare_batch",
    "procrustes",
    "sign_degree",
    "sign_polynomial",
    "synthesize",
    "unambiguous_measurement",
]


def __getattr__(name: str) -> ModuleType:
    if name in ("baselines", "nn", "plot", "sklearn"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
