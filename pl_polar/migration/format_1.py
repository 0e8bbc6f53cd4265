"""Opening pickles of format 1, which name the modules and hold the fields of release 0.1.

A class that still exists gets its old state here, and a module that has gone gets a stand-in.
"""

import sys
from types import ModuleType
from typing import NamedTuple

import numpy as np

from pl_polar.compiler.synthesis.formulas.rotation_tree import RotationTree
from pl_polar.linalg.arrays import DOUBLE_ROUNDING
from pl_polar.methods.problem import Problem
from pl_polar.methods.promise import Promise
from pl_polar.migration.format_2 import problem_matrix
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.frozen import Deferred, Digested
from pl_polar.ops.encodings.matrices import Entries, Terms
from pl_polar.ops.encodings.of_entries import completed_basis
from pl_polar.ops.gates.controlled_rotation import ControlledRotation
from pl_polar.ops.gates.dense import Dense
from pl_polar.ops.oracles.state_oracle import StateOracle
from pl_polar.plans.circuit_plan import CircuitPlan
from pl_polar.plans.plan import Plan
from pl_polar.plans.result import Result
from pl_polar.storage import Fields, from_format_1, kind_of, lookup
from pl_polar.validation.limits import TooLargeError

# For each old module, the kinds that pickles found there and that have left it.
_MOVED = {
    "plan": "Plan",
    "circuit_plan": "CircuitPlan",
    "result": "Result",
    "running": "",
    "running.program": "Program Readout",
    "problems.planning": "Options",
    "problems.states": "States",
    "ops.composite": "Composite",
    "ops.frozen": "Frozen Deferred",
    "ops.circuit": "Circuit Steps Repeat",
    "ops.cascade": "Cascade",
    "ops.conditioned": "Conditioned _spread",
    "ops.controlled_rotation": "ControlledRotation",
    "ops.dense": "Dense",
    "ops.multiplexer": "Multiplexer",
    "ops.unitary": "Unitary",
    "ops.state_oracle": "StateOracle",
    "ops.block_encoding": "BlockEncoding",
    "ops.matrix_encodings": "Dilation _block_encode_matrix",
    "ops.isometry": "PolarIsometry",
    "ops.sequence": "QSVTSequence Phases _backward",
    "ops.projector_phase": "ProjectorPhase",
    "ops.resources": "Resources",
}


class _Terms(NamedTuple):
    kets: StateOracle | None
    coefficients: np.ndarray
    bras: StateOracle | None


def _provide(old_name: str, **members: object) -> None:
    name = f"pl_polar.{old_name}"
    vars(sys.modules.setdefault(name, ModuleType(name))).update(members)


def provide_old_modules() -> None:
    """Call this once every class is defined."""
    for old_name, kinds in _MOVED.items():
        _provide(old_name, **{kind: lookup(f":{kind}") for kind in kinds.split()})
    _provide("ops.matrix_encodings", _basis=completed_basis)
    _provide("ops.state_encodings", Terms=_Terms)
    _provide("linalg.rotation_tree", RotationTree=RotationTree)
    _provide("linalg.limits", TooLargeError=TooLargeError)


def provide_old_baselines() -> None:
    """Call this once the classes of ``pl_polar.baselines`` are defined."""
    _provide("baselines.petz", InstrumentResult=lookup("baselines:InstrumentResult"))


@from_format_1.register
def _digested(blank: Digested, state: Fields) -> Fields:
    fields = {name: value for name, value in state.items() if name != "digest"}
    return fields | {"_function": kind_of(state["_function"])} if isinstance(blank, Deferred) else fields


@from_format_1.register
def _composite(blank: Composite, state: Fields) -> Fields:
    fields, memo = {"wires": state["_wires"], **state["_hyperparameters"]}, state["memo"]
    if "rounding" in memo:
        fields["rounding"] = memo["rounding"]
    if "terms" in memo:
        kets, coefficients, bras = memo["terms"]
        fields["known"] = Terms(kets, coefficients, bras, fields["alpha"])
    elif "factors" in memo:
        fields["known"] = Entries(memo["factors"], fields["alpha"])
    return fields


@from_format_1.register
def _controlled_rotation(blank: ControlledRotation, state: Fields) -> Fields:
    return {name: state["_hyperparameters"][name] for name in ("base", "control_wires", "control_values")}


@from_format_1.register
def _dense(blank: Dense, state: Fields) -> Fields:
    return {"matrix": state["data"][0], "wires": state["_wires"], **state["_hyperparameters"]}


@from_format_1.register
def _circuit_plan(blank: CircuitPlan, state: Fields) -> Fields:
    fields, program = dict(state), state["_program"]
    if vars(program.readout).pop("result_type", Result) is not Result:
        fields["_is_instrument"] = True
    if isinstance(blank, Plan):
        measurement = program.readout if "_ensemble" in fields else None
        encoding = program.op.encoding
        matrix = problem_matrix({"matrix": encoding.encoded_matrix or encoding, "rounding": DOUBLE_ROUNDING})
        fields["_problem"] = Problem(matrix, measurement)
        fields["_promise"] = Promise(fields.pop("sigma_min"), fields.pop("_slack"))
    return fields
