"""Opening pickles of format 2, which hold the fields of release 0.2. An object's parts are converted before it is."""

from dataclasses import replace

from pl_polar.circuits.coupling import both_ways
from pl_polar.matrices.dense import DenseMatrix
from pl_polar.matrices.encoded import EncodedMatrix
from pl_polar.matrices.matrix import ProblemMatrix
from pl_polar.matrices.state_sum import StateSum
from pl_polar.matrices.states import States
from pl_polar.methods.action import ExactAction
from pl_polar.methods.options import Options
from pl_polar.methods.problem import Problem, Readout
from pl_polar.methods.program import Program
from pl_polar.methods.qsvt import PolynomialAction
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.variables import Variable
from pl_polar.ops.encodings.matrices import Entries, Terms
from pl_polar.ops.gates.routed import Routed
from pl_polar.ops.oracles.state_oracle import StateOracle
from pl_polar.ops.qsvt.isometry import PolarIsometry
from pl_polar.plans.plan import Plan
from pl_polar.problems.ensemble import Ensemble
from pl_polar.storage import Fields, from_format_2


def _renamed(state: Fields, **new_names: str) -> Fields:
    return {new_names.get(name, name): value for name, value in state.items()}


@from_format_2.register
def _variable(blank: Variable, state: Fields) -> Fields:
    return _renamed(state, live="is_users_own")


@from_format_2.register
def _composite(blank: Composite, state: Fields) -> Fields:
    fields = _renamed(state, known="encoded_matrix", watch="promise_to_check")
    # A pair used to allow a CNOT in either direction.
    return fields | {"edges": both_ways(fields["edges"])} if isinstance(blank, Routed) else fields


@from_format_2.register
def _readout(blank: Readout, state: Fields) -> Fields:
    return _renamed(state, owners="outcome_of_reading")


@from_format_2.register
def _ensemble(blank: Ensemble, state: Fields) -> Fields:
    return _renamed(state, owners="state_of_part")


@from_format_2.register
def _program(blank: Program, state: Fields) -> Fields:
    op = state["op"]
    action = PolynomialAction(op) if isinstance(op, PolarIsometry) else ExactAction()
    return {"method": "qsvt", "action": action} | _renamed(state, live="trainable_op")


def _side(
    oracle: StateOracle, rounding: float, live: StateOracle | None, model: StateOracle | None, error: float
) -> States:
    trainable = live if live is not None and live.variables else None
    stand_ins = None if model is None else model.rows
    return replace(
        States.of_oracle(oracle, rounding), trainable_oracle=trainable, stand_ins=stand_ins, overlap_error=error
    )


@from_format_2.register
def _states(blank: States, state: Fields) -> Fields:
    more = state.get("live"), state.get("model"), state.get("overlap_error", 0)
    return vars(replace(_side(state["oracle"], state["rounding"], *more), norms=state["norms"]))


def _state_sum(terms: Terms, state: Fields) -> StateSum:
    def side(name: str) -> States | None:
        if (oracle := getattr(terms, name)) is None:
            return None
        live, model = (getattr(state.get(form), name, None) for form in ("live", "model"))
        return _side(oracle, state["rounding"], live, model, state.get("overlap_error", 0))

    return StateSum(side("kets"), terms.coefficients, side("bras"), terms.alpha)


def problem_matrix(state: Fields) -> ProblemMatrix:
    """Today's matrix, from the several forms that a problem of format 2 held."""
    matrix = state["matrix"]
    if isinstance(matrix, Terms):
        return _state_sum(matrix, state)
    if isinstance(matrix, Entries):
        return DenseMatrix(matrix, state["rounding"], state.get("terms") and _state_sum(state["terms"], state))
    return EncodedMatrix(matrix, state["rounding"], state.get("live"))


@from_format_2.register
def _problem(blank: Problem, state: Fields) -> Fields:
    return {"matrix": problem_matrix(state), "measurement": state["guesses"]}


@from_format_2.register
def _plan(blank: Plan, state: Fields) -> Fields:
    """Plans did not keep their options, so those are read off the circuit, with the defaults for the rest."""
    program, matrix = state["_program"], (state.get("_unitary") or state["_problem"]).matrix
    options = Options(
        state["eps"],
        None if matrix.has_spectrum else state["_promise"].sigma_min,
        encoding=matrix.default_encoding,
        method=program.method,
        coupling=program.op.edges if isinstance(program.op, Routed) else None,
    )
    return state | {"_options": options}
