"""QSVT plans whose states are circuits, on a fast device and on its rivals.

``python -m tests.benchmarks.gpu --help`` lists the options. With no graphics card, the device is ``lightning.kokkos``.
"""

import argparse
import contextlib
import itertools
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pennylane as qml

import pl_polar as plp
from pl_polar.devices.choice import GPU, gpu_failure, name_of
from tests.benchmarks.peers import stock_phase
from tests.benchmarks.tools import table, timed

RIVALS = ("lightning.qubit", "polar.qubit")
TASKS = ("run", "value", "gradient in the input", "gradient in the states")


def feature_map(features, weights, qubits):
    """The states differ only in their angles."""
    wires = range(qubits)
    qml.AngleEmbedding(features[:qubits], wires)
    for reach, layer in enumerate(weights, start=1):
        for wire in wires:
            qml.RY(layer[wire], wire)
        for wire in wires:
            qml.CNOT([wire, (wire + reach) % qubits])
    qml.AngleEmbedding(features[:qubits], wires)


def graph_state(features, weights, qubits):
    """Each state has its own graph, so the states share no two-qubit gate."""
    order = np.argsort(features[:qubits]).tolist()
    for layer in weights:
        for wire in order:
            qml.RX(features[wire], wire)
        for pair in itertools.pairwise(order):
            qml.IsingZZ(features[pair[0]], pair)
        for wire in range(qubits):
            qml.RY(layer[wire], wire)


class Case(NamedTuple):
    """The pretty-good measurement of ``count`` states, on ``qubits`` wires in all."""

    family: str
    qubits: int
    count: int = 8
    sigma_min: float = 0.3

    @property
    def system(self):
        return self.qubits - 1 - (self.count - 1).bit_length()

    def data(self):
        rng = np.random.default_rng(self.qubits)
        return rng.uniform(0, np.pi, (self.count, self.system)), rng.uniform(0, np.pi, (2, self.system))

    def state(self, features, weights):
        return partial(FAMILIES[self.family], features, weights, self.system)

    def plan(self, weights):
        states = [self.state(features, weights) for features in self.data()[0]]
        return plp.pgm(states, sigma_min=self.sigma_min, eps=0.1)

    def stock_op(self, weights, angles):
        system, index, sign = list(range(self.system)), list(range(self.system, self.qubits - 1)), self.qubits - 1
        with qml.QueuingManager.stop_recording():
            select = qml.Select([qml.prod(self.state(features, weights))() for features in self.data()[0]], index)
            query = qml.prod(qml.adjoint(select), *(qml.Hadamard(wire) for wire in index))
            phases = [stock_phase(angle, (index, system)[k % 2], sign) for k, angle in enumerate(angles)]
        qml.Hadamard(sign)
        qml.QSVT(query, phases)
        qml.Hadamard(sign)


FAMILIES = {"feature map": feature_map, "graphs": graph_state}


def job(case, task, device, is_stock=False):
    """A function that does the task once, and returns numbers to compare."""
    features, weights = case.data()
    plan = case.plan(weights)
    if task == "run":
        return lambda: plan.run(case.state(features[0], weights), device=device).probabilities

    def circuit(inputs_weights, states_weights):
        case.state(features[0], inputs_weights)()
        if is_stock:
            case.stock_op(states_weights, plan.angles)
        else:
            (case.plan(states_weights) if task == "gradient in the states" else plan).op()
        return qml.expval(qml.Z(case.system))

    method = None if task == "value" else "backprop" if device == "polar.qubit" else "adjoint"
    qnode = qml.QNode(circuit, qml.device(device, wires=case.qubits), diff_method=method)
    if task == "value":
        return lambda: qnode(weights, weights)
    trainable = qml.numpy.array(weights)
    if task == "gradient in the input":
        return lambda: qml.grad(lambda trained: qnode(trained, weights))(trainable)
    return lambda: qml.grad(lambda trained: qnode(weights, trained))(trainable)


class Timing(NamedTuple):
    seconds: float
    simulating: float  # the share of the time that is spent inside the device
    answer: np.ndarray


@contextlib.contextmanager
def simulation_times(device):
    """A list that gains the seconds of each simulation, without those of building and decomposing the circuit."""
    seconds, kind = [], type(qml.device(device, wires=1))

    def clocked(method):
        def call(*arguments, **options):
            spent, result = timed(method, *arguments, repeats=1, **options)
            seconds.append(spent)
            return result

        return call

    with contextlib.ExitStack() as patches:
        for name in ("execute", "execute_and_compute_derivatives", "compute_derivatives"):
            patches.enter_context(mock.patch.object(kind, name, clocked(getattr(kind, name))))
        yield seconds


def measure(case, task, device, is_stock=False):
    """The quickest of up to three calls. A call of several seconds is not repeated."""
    warnings.simplefilter("ignore")
    job(case._replace(qubits=8), task, device, is_stock)()  # loads the libraries
    function, timings = job(case, task, device, is_stock), []
    while len(timings) < 3 and sum(timing.seconds for timing in timings) < 2:
        with simulation_times(device) as inside:
            seconds, answer = timed(function, repeats=1)
        timings.append(Timing(seconds, sum(inside) / seconds, np.asarray(answer)))
    print(*case[:2], task, device, "stock" * is_stock, *timings[-1][:2], file=sys.stderr, flush=True)
    return min(timings, key=lambda timing: timing.seconds)


def row(case, task, own, stock, rivals, device):
    """Our time, each rival's time over ours, and the time on the device that "auto" takes over the least time."""
    others = [rivals.get(name) for name in RIVALS] + [stock]
    ratios = [other.seconds / own.seconds if other else "not run" for other in others]
    differences = [np.abs(other.answer - own.answer).max() for other in others if other]
    auto = ""
    if task == "run":
        times = {name: timing.seconds for name, timing in {**rivals, device: own}.items()}
        chosen = name_of("auto", case.plan(case.data()[1]).op())
        auto = f"{chosen}, {times[chosen] / min(times.values()):.2f}" if chosen in times else f"{chosen}, not run"
    difference = max(differences) / np.abs(own.answer).max() if differences else ""
    return [case.family, task, case.qubits, own.seconds, f"{own.simulating:.0%}", *ratios, auto, difference]


def read_options(arguments):
    has_card = gpu_failure() is None
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.gpu", description=__doc__)
    parser.add_argument("device", nargs="?", default=GPU if has_card else "lightning.kokkos")
    parser.add_argument("--qubits", nargs="+", type=int, default=[16, 20, 24, 26, 28, 30] if has_card else [16, 18])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    parser.add_argument("--rival-qubits", type=int, default=26, help="the most on which the processor's devices run")
    parser.add_argument("--stock-qubits", type=int, default=26, help="the most on which the stock circuit runs")
    parser.add_argument("--workers", type=int, default=1, help="more than 1 run the rivals while the device works")
    return parser.parse_args(arguments)


def has_rival(case, task, name, options):
    """``polar.qubit`` differentiates by keeping states, for which a wide circuit leaves no room."""
    most = min(options.rival_qubits, 22) if name == "polar.qubit" and "gradient" in task else options.rival_qubits
    return case.qubits <= most


def main(arguments=()):
    options = read_options(arguments)
    cells = [(Case(f, qubits), task) for qubits in options.qubits for f in options.families for task in options.tasks]
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as pool:
        rivals = {
            cell: {name: pool.submit(measure, *cell, name) for name in RIVALS if has_rival(*cell, name, options)}
            for cell in reversed(cells)  # the longest first
        }
        if options.workers == 1:
            pool.shutdown()
        own = {cell: measure(*cell, options.device) for cell in cells}
        stock = {
            (case, task): measure(case, task, options.device, is_stock=True)
            for case, task in cells
            if task != "run" and case.qubits <= options.stock_qubits
        }
    rows = []
    for cell in sorted(cells, key=lambda cell: (cell[0].family, TASKS.index(cell[1]))):
        finished = {name: future.result() for name, future in rivals[cell].items()}
        rows.append(row(*cell, own[cell], stock.get(cell), finished, options.device))
    header = ["states", "task", "qubits", "seconds", "in the device", *RIVALS, "stock", "auto", "relative difference"]
    table(f"The time on {options.device}, and the rivals' times over it", header, rows)


if __name__ == "__main__":
    main(sys.argv[1:])
