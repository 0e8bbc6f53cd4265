"""The one list of methods, and the choice among them."""

import re
from dataclasses import replace

from pl_polar.circuits.coupling import CouplingLike
from pl_polar.methods.method import PolarMethod
from pl_polar.methods.options import SHORTEST, Options, warn_of_whole_chip
from pl_polar.methods.preconditioned import Preconditioned
from pl_polar.methods.problem import InapplicableError, Problem
from pl_polar.methods.program import Program
from pl_polar.methods.promise import Promise
from pl_polar.methods.qsvt import Qsvt
from pl_polar.methods.sequential import Sequential
from pl_polar.methods.synthesis import Synthesis
from pl_polar.ops.base.queuing import is_recording
from pl_polar.validation.limits import TooLargeError
from pl_polar.validation.options import read_choice
from pl_polar.validation.tensors import is_differentiated

METHODS: list[PolarMethod] = [Qsvt(), Preconditioned(), Synthesis(), Sequential()]
"""The first is the default."""

_OTHER_METHOD = re.compile(r" (?:(?:Or pass|Pass|With) method=|Use another method)[^.]*\.")


def method_named(name: str) -> PolarMethod:
    return next(method for method in METHODS if method.name == name)


def is_built_from_overlaps(options: Options) -> bool:
    """Whether the options name a method whose gates are wrong if the given overlaps are."""
    return options.method != SHORTEST and method_named(options.method).is_built_from_overlaps


def _coupling_refusal(method: PolarMethod) -> str:
    return f"coupling is given, but method={method.name!r} cannot honour it. Pass method={SHORTEST!r}."


def read_options(
    eps: object,
    sigma_min: object,
    solver: object = "nlft",
    method: object = None,
    coupling: CouplingLike = None,
    cutoff: object = None,
    rank: object = None,
) -> Options:
    """Check the keywords that all problems share, and that the named method can use them."""
    name = read_choice("method", method, [*(each.name for each in METHODS), SHORTEST])
    options = Options.read(eps, sigma_min, solver, name, coupling, cutoff, rank)
    if name == SHORTEST:
        return options
    if options.coupling is not None and not method_named(name).honours_coupling:
        raise ValueError(_coupling_refusal(method_named(name)))
    _require_default(options, "solver", options.solver, "nlft")
    return options


def with_encoding(options: Options, value: object, choices: list[str] | tuple[str, ...]) -> Options:
    """The options with the ``encoding`` argument, checked against ``choices``, whose first entry is the default."""
    encoding = read_choice("encoding", value, choices)
    _require_default(options, "encoding", encoding, choices[0])
    return replace(options, encoding=encoding)


def _require_default(options: Options, name: str, value: str, default: str) -> None:
    if value != default and options.method != SHORTEST and not method_named(options.method).uses_encoding:
        raise ValueError(
            f"{name} is {value!r}, but only QSVT has one, and method is {options.method!r}. Leave {name} out."
        )


def _needs_gradient(problem: Problem) -> bool:
    """In a QNode a plain call and a differentiated one must get the same circuit, so being trainable is enough."""
    tensors = problem.matrix.trainable_tensors
    return bool(tensors) and (is_recording() or is_differentiated(tensors))


def _cost(
    method: PolarMethod, problem: Problem, promise: Promise, options: Options, to_beat: int | None = None
) -> int | str:
    """The method's CNOTs or its refusal. If it is sure to need more than ``to_beat``, a lower bound may stand in."""
    if options.coupling is not None and not method.honours_coupling:
        return _coupling_refusal(method)
    if options.needs_gradient and not method.carries_gradients:
        return f"The states' circuits are being trained, but method={method.name!r} reads them as constants."
    try:
        method.require_applicable(problem, promise, options)
        if to_beat is not None and (least := method.least_cnots(problem, promise, options)) > to_beat:
            return least
        return method.estimate(problem, promise, options)
    except (InapplicableError, TooLargeError) as refusal:
        return str(refusal)


def alternatives(problem: Problem, promise: Promise, options: Options) -> dict[str, int | str]:
    """For each method's name, its CNOTs or the reason that it does not apply."""
    return {method.name: _cost(method, problem, promise, options) for method in METHODS}


def _why_no_method(problem: Problem, promise: Promise, options: Options, refusals: dict[str, int | str]) -> str:
    """Each method's refusal, without its advice to try another method, as all of them have been tried."""
    reasons = [f"{name}: {_OTHER_METHOD.sub('', str(why))}" for name, why in reversed(refusals.items())]
    if options.coupling is not None:
        free = alternatives(problem, promise, replace(options, coupling=None))
        if any(isinstance(cost, int) for cost in free.values()):
            reasons.append("Leave coupling out, and let the device's transpiler route the circuit.")
    return " ".join(["No method applies.", *reasons])


def _fewest_cnots(problem: Problem, promise: Promise, options: Options) -> PolarMethod:
    if options.needs_gradient and len(able := [each for each in METHODS if each.carries_gradients]) == 1:
        return able[0]
    costs: dict[str, int | str] = {}
    for method in METHODS[::-1]:
        to_beat = min((cost for cost in costs.values() if isinstance(cost, int)), default=None)
        costs[method.name] = _cost(method, problem, promise, options, to_beat)
    if not (applicable := [method for method in METHODS[::-1] if isinstance(costs[method.name], int)]):
        raise TooLargeError(_why_no_method(problem, promise, options, costs))
    return min(applicable, key=lambda method: (costs[method.name], not method.wins_ties))


def build_program(problem: Problem, promise: Promise, options: Options) -> tuple[Program, Options]:
    """The circuit by the method that the options name, or by the shortest; and the options that decided it."""
    if options.method == SHORTEST:
        options = replace(options, needs_gradient=options.coupling is None and _needs_gradient(problem))
    method = _fewest_cnots(problem, promise, options) if options.method == SHORTEST else method_named(options.method)
    named = replace(options, method=method.name)
    method.require_applicable(problem, promise, named)
    program = replace(method.build(problem, promise, named), method=method.name)
    warn_of_whole_chip(options.coupling, len(program.op.wires))
    return program, options
