"""Running a program on a batch: limits, chunks, progress and executors."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pennylane as qml

from pl_polar.devices.choice import GPU, fits_on_card, name_of, open_device
from pl_polar.devices.cost import estimate, estimate_gates, is_known_simulator
from pl_polar.devices.sending import MOST_SHOTS
from pl_polar.devices.traits import (
    card_bytes,
    is_distributed,
    is_pennylanes,
    is_single_precision,
    needs_gates,
    require_enough_shots,
    require_state,
)
from pl_polar.display import warn
from pl_polar.methods.action import Action
from pl_polar.methods.program import Program
from pl_polar.mps.choice import prefers_chains
from pl_polar.plans.execution import Execution, run_jobs
from pl_polar.plans.inputs import Broadcast, Inputs
from pl_polar.plans.jobs import Job, execute
from pl_polar.plans.outcomes import from_branches, from_counts, require_result_memory, sampled
from pl_polar.plans.result import Result
from pl_polar.plans.sampled import is_sampled_run, run_sampled
from pl_polar.plans.wide import is_wide_run, run_wide
from pl_polar.validation.limits import COMPLEX_BYTES, MAX_PLANNING_QUBITS, TooLargeError, require_memory

_LONG_SECONDS = 120
_CHUNK_SECONDS = 1.0
_CHUNK_BYTES = 2**28
_EXECUTOR_CHUNKS = 32
_BROADCAST = 16  # noisy inputs that share one pass over the gates, whose cost is mostly Python's


def _chunk_size(program: Program, count: int, how: Execution, name: str) -> int:
    """Refuse what cannot fit, warn of what will take long, and say how many items to send at a time."""
    as_gates = how.noise_model is not None or not (isinstance(how.device, str) or is_pennylanes(how.device))
    cost = None if as_gates else estimate(program.op, name)
    if cost is None:
        cost = estimate_gates(program.op, name)
    if not isinstance(how.device, str) and is_distributed(how.device):
        return 1
    running = f"Running {len(program.op.wires)} qubits on {name}"
    require_memory(cost.state_bytes, running, "Use resources() or predict(), or a larger device.")
    if name == GPU and not fits_on_card(program.op):
        raise TooLargeError(
            f"{running} needs {COMPLEX_BYTES * 2.0 ** (len(program.op.wires) - 30):.3g} GiB; the limit is the card's "
            f"{(card_bytes() or 0) / 2**30:.3g} GiB. Pass device='auto', or a device that was built with MPI."
        )
    remedy = "Pass a larger sigma_min or eps, or method='shortest'"
    remedy = remedy if program.queries else "Call shorten() on the plan, or pass fewer inputs"
    remedy += "." if name == "polar.qubit" or as_gates else ", or device='polar.qubit'."
    require_memory(cost.tape_bytes, f"Listing the gates of {program.queries:,} queries for {name}", remedy)
    if (seconds := cost.seconds_for(count)) > _LONG_SECONDS:
        warn(
            f"{count:,} run(s) of {program.queries:,} queries on {name} will take about {seconds / 60:,.0f} "
            f"minutes. {remedy}"
        )
    least = _BROADCAST if how.noise_model is not None else 1
    if not is_known_simulator(name) and how.executor is None:  # a device that queues jobs gets as few calls as can be
        least = max(least, int(_CHUNK_BYTES / max(1, cost.tape_bytes)))
    in_time = max(_CHUNK_SECONDS, cost.shared_seconds) / max(1e-9, cost.seconds - cost.shared_seconds)
    return max(1, int(min(max(least, in_time), _CHUNK_BYTES / max(1, cost.state_bytes))))


def _check_device(device: qml.devices.Device, program: Program, inputs: Inputs, eps: float, sampling: bool) -> None:
    if not sampling:
        require_state(device)
    elif is_distributed(device) and len(inputs.items) > len(inputs.weights):
        raise ValueError(
            "density_matrix is mixed, so its shots are split at random, but under MPI every rank must send the same "
            "circuits. Run its eigenvectors as a batch, and mix the counts."
        )
    if is_single_precision(device) and eps < 1e-7 * max(1, program.queries):
        warn(f"device is single-precision, so {program.queries:,} queries may miss eps={eps:g}. Use complex128.")


def run_program(program: Program, inputs: Inputs, eps: float, how: Execution) -> Result:
    """Execute the items of ``inputs``, in order."""
    if is_sampled_run(program, inputs, how):
        return run_sampled(program, inputs, how)
    if how.is_auto and how.noise_model is not None:
        how = replace(how, device="default.mixed")
    if is_wide_run(program, inputs, how):
        try:
            return run_wide(program, inputs, how)
        except TooLargeError:  # the input may be too entangled, and still fit in a vector
            if len(program.op.wires) > MAX_PLANNING_QUBITS:
                raise
    items, device, shots = inputs.items, how.device, how.shots
    name = name_of(device, program.op, len(items))
    is_simulator = is_known_simulator(name) and (isinstance(device, str) or not needs_gates(device))
    if isinstance(items, Broadcast) and is_simulator and not prefers_chains(len(program.input_wires)):
        items = inputs.vectors(program.input_wires, 2 ** len(program.input_wires))
    size = _chunk_size(program, len(items), how, name)
    require_result_memory(program.readout, len(items), "run")
    if not isinstance(device, str):
        shots = shots or device.shots.total_shots
    # With a seed, shots are drawn here from the simulated distribution, so no device or chunking changes them.
    # A simulator that we open would draw from that same distribution, only more slowly, unless its state is on a card.
    is_ours = isinstance(device, str) and is_simulator and (name != GPU or (shots or 0) > MOST_SHOTS)
    drawn = how.seed is not None or is_ours
    present, sampling = inputs.weights > 0, shots is not None and not drawn
    if how.executor is not None:
        device, size = name, min(size, math.ceil(len(items) / _EXECUTOR_CHUNKS))
    elif isinstance(device, str) and name == "polar.qubit":
        device = name
    else:
        device = open_device(name, len(program.op.wires)) if isinstance(device, str) else device
        _check_device(device, program, inputs, eps, sampling)
        require_enough_shots(device, shots if sampling else None)
    shares = (
        np.random.default_rng().multinomial(shots, inputs.weights)[present].tolist() if sampling and shots else None
    )
    job = partial(
        Job, replace(program, trainable_op=None, action=Action()), inputs.include_program, device, how.noise_model
    )
    jobs = [job(items[k : k + size], shares and shares[k : k + size]) for k in range(0, len(items), size)]
    outputs = run_jobs(execute, jobs, [len(job.items) for job in jobs], how.executor, "Running", "input")
    output = outputs[0].values if len(outputs) == 1 else np.concatenate([each.values for each in outputs])
    if sampling:
        counts = np.zeros((len(present), output.shape[1]), dtype=np.int64)
        np.add.at(counts, np.nonzero(present)[0], output)
        return from_counts(inputs, counts, name, program.queries)
    keeps_phases = all(each.keeps_phases for each in outputs)
    as_read = [each.as_read for each in outputs if each.as_read is not None]
    del outputs  # the chunks are as large as the whole output
    result = from_branches(program.readout, inputs, output, name, program.queries, keeps_phases)
    if as_read:
        misread = from_branches(program.readout, inputs, np.concatenate(as_read), name, program.queries)
        result = replace(result, _probabilities=misread._probabilities)
    return sampled(inputs, result, shots, how.seed)
