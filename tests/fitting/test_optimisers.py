"""Each optimiser on a problem whose answer is known."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import scipy.linalg

import pl_polar as plp
from pl_polar.circuits.ansatz import BlockCircuit, CnotCircuit
from pl_polar.compiler.fitting import parallel, vectors
from pl_polar.compiler.fitting.budget import Budget
from pl_polar.compiler.fitting.descent import Objective, climbed
from pl_polar.compiler.fitting.growth import grown
from pl_polar.compiler.fitting.layouts import allowed_pairs, brick_wall, random_blocks, random_cnots
from pl_polar.compiler.fitting.least_squares import Match, refined
from pl_polar.compiler.fitting.pruning import Pruner
from pl_polar.compiler.fitting.sweeps import insertions, swept
from pl_polar.compiler.fitting.vectors import OnVectors
from pl_polar.compiler.shortening.vectors.goals import Reward
from pl_polar.linalg import threads
from tests.fitting.support import dense
from tests.support import gaussian, states, unitary


class InPython(Objective):
    """An objective that is not compiled. It is Re Tr(A†G) for the last block G."""

    def __init__(self, matrix):
        self.matrix = matrix

    def evaluate(self, blocks, sites):
        environments = np.zeros_like(blocks)
        environments[-1] = self.matrix
        return np.vdot(self.matrix, blocks[-1]).real, environments

    def work(self, circuit):
        return 1


def test_a_climb_finds_the_polar_factor(rng):
    matrix, start = gaussian(rng, 4, 4), random_blocks(2, [(0, 1)], rng)
    circuit, value = climbed(start, OnVectors.of_overlap(np.eye(4), matrix), Budget(), 300, 1e-14)
    assert value == pytest.approx(scipy.linalg.svdvals(matrix).sum(), abs=1e-9)
    assert dense(circuit) == pytest.approx(scipy.linalg.polar(matrix)[0], abs=1e-5)


def test_a_climb_on_an_objective_in_python(rng):
    start, budget = random_blocks(2, [(0, 1)], rng), Budget()
    wanted = start.gates[0] @ random_blocks(2, [(0, 1)], rng, 0.2).gates[0]
    circuit, value = climbed(start, InPython(wanted), budget, 100, 1e-14)
    assert value == pytest.approx(4) and circuit.gates[0] == pytest.approx(wanted, abs=1e-6) and 3 < budget.spent < 100


def test_a_climb_reaches_the_helstrom_bound(rng):
    goal = Reward(np.array([[1, 0.6], [0, 0.8]]) / 2**0.5, np.eye(2))
    objective = vectors.OnVectors(**vars(goal.objective()) | {"sharpness": 40.0})
    circuit = climbed(random_cnots(1, [], rng), objective, Budget(), 100, 1e-12)[0]
    assert goal.score(dense(circuit) @ goal.inputs) == pytest.approx(0.9, abs=1e-8)


def test_a_climb_that_is_cut_into_pieces_is_the_same_climb(rng, monkeypatch):
    objective, start = OnVectors.of_overlap(np.eye(8), gaussian(rng, 8, 8)), random_cnots(3, [(0, 1), (2, 1)], rng)
    whole = climbed(start, objective, Budget(), 30, 0)[0]
    monkeypatch.setattr(vectors, "UNINTERRUPTED_WORK", 1)
    assert np.array_equal(climbed(start, objective, Budget(), 30, 0)[0].gates, whole.gates)


@pytest.mark.parametrize("matrix", [gaussian(np.random.default_rng(0), 4, 4), np.eye(4, k=1), np.zeros((4, 4))])
def test_one_sweep_finds_the_polar_factor_even_of_a_singular_matrix(matrix):
    start = BlockCircuit.empty(2).with_block(0, (1, 0), np.eye(4) + 0j)
    circuit, value = swept(start, OnVectors.of_overlap(np.eye(4), matrix), Budget(), 1)
    assert value == pytest.approx(scipy.linalg.svdvals(matrix).sum(), abs=1e-7)
    assert dense(circuit) @ dense(circuit).conj().T == pytest.approx(np.eye(4), abs=1e-12)


def test_the_best_insertion_is_the_missing_block(rng):
    whole = random_blocks(4, [(0, 1), (1, 3), (2, 3)], rng)
    rest = BlockCircuit(whole.pairs[::2], whole.starts, whole.gates[::2])
    best = insertions(rest, OnVectors.of_overlap(np.eye(16), dense(whole)), allowed_pairs(None, 4), Budget())[0]
    assert (best.place, best.pair) == (1, (1, 3)) and best.gate == pytest.approx(whole.gates[1], abs=1e-8)


@pytest.mark.parametrize(("qubits", "count", "cnots"), [(1, 2, 0), (2, 4, 3), (3, 1, 4), (4, 16, 66)])
def test_least_squares_makes_a_circuit_exact(qubits, count, cnots, rng):
    wanted = unitary(rng, 2**qubits)[:, :count]
    start = random_cnots(qubits, brick_wall(allowed_pairs(None, qubits), cnots), rng)
    circuit, error = refined(start, Match(np.eye(*wanted.shape), wanted), Budget(), patience=12)
    assert error < 1e-12 and dense(circuit)[:, :count] == pytest.approx(wanted, abs=1e-12)


def test_least_squares_stops_at_its_budget(rng):
    start, outer = random_cnots(2, [(0, 1)] * 3, rng), Budget(1)
    circuit, error = refined(start, Match(np.eye(4), unitary(rng, 4)), Budget(within=outer))
    assert error > 1 and np.array_equal(circuit.gates, start.gates) and not outer.is_left


def test_growth_and_pruning_find_a_hidden_circuit(rng):
    gates = [qml.IsingZZ(0.4, [0, 2]), qml.RX(0.3, 2), qml.CNOT([1, 2])]
    match = Match(np.eye(8), qml.matrix(qml.tape.QuantumScript(gates), wire_order=range(3)))
    blocks = grown(BlockCircuit.empty(3), match, allowed_pairs(None, 3), 6, Budget(), rng)
    pruner = Pruner(match, Budget(), rng, may_swap=True)
    circuit = pruner.fewer_cnots(pruner.in_cnots(pruner.fewer_blocks(blocks)), 0)
    assert isinstance(circuit, CnotCircuit) and len(circuit.pairs) == 3
    assert dense(circuit) == pytest.approx(match.outputs, abs=1e-11)


def test_the_circuit_is_the_same_for_any_number_of_threads(rng, monkeypatch):
    plan, texts = plp.pgm(states(rng, 4, 8)), set()
    monkeypatch.setattr(parallel, "LEAST_SHARED_WORK", 0)
    for count in (1, 2, 3):
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        texts.add(plan.shorten(max_cnots=3).to_openqasm())
    assert len(texts) == 1


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["pgm", "procrustes", "rewards", "measurement"])
def test_a_larger_budget_never_gives_a_lower_score(problem, rng):
    rows, options = states(rng, 3, 8), {"method": "synthesis"}
    plan = {
        "pgm": lambda: plp.pgm(rows, **options),
        "procrustes": lambda: plp.procrustes(rows[:2, :4], rows[1:, 4:], **options),
        "rewards": lambda: plp.optimal_measurement(rows, rewards=rng.random((3, 3)), **options),
        "measurement": lambda: plp.measurement([np.outer(row, row.conj()) for row in unitary(rng, 6)[:, :4]]),
    }[problem]()
    shorts = [plan.shorten(max_cnots=budget) for budget in range(plan.resources().cnots + 4)]
    assert all(short.resources().cnots <= budget for budget, short in enumerate(shorts))
    assert np.diff([short.score for short in shorts]).min() >= 0 and shorts[-1].loss < 1e-6


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False, **options)


@pytest.mark.slow
def test_a_plan_that_searches_nothing_does_not_import_numba():
    done = python(
        "import sys, pickle, numpy as np, pl_polar as plp\n"
        "plan = plp.pgm([[1, 0, 0], [0.6, 0.8, 0]]); plan.run([1, 0, 0]), plan.to_openqasm(), plan.alternatives()\n"
        "plp.polar(np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]], method='synthesis').gates()\n"
        "short = pickle.load(open('tests/storage/format_3/short_measurement_found.pickle', 'rb'))\n"
        "short.score, short.run([1, 0])\n"
        "print('numba' in sys.modules)",
        cwd=Path(__file__).parents[2],
    )
    assert done.stdout.strip() == "False", done.stderr


@pytest.mark.slow
def test_the_first_search_says_that_it_compiles_and_needs_no_folder(tmp_path):
    search = "import pl_polar as plp; print(round(plp.pgm([[1, 0], [0.6, 0.8]]).shorten(max_cnots=0).score, 4))"
    shutil.copytree(Path(plp.__file__).parent, tmp_path / "pl_polar", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place cannot be written into, even by the superuser.
    (blocked := tmp_path / "pl_polar/compiler/fitting/compiled/__pycache__").touch()
    plain = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    for home, says in ((blocked, True), (tmp_path, True), (tmp_path, False)):
        done = python(search, cwd=tmp_path, env=plain | {"XDG_CACHE_HOME": str(home / "cache")})
        assert done.stdout.strip() == "0.9" and ("compiling" in done.stderr) == says, done.stderr


@pytest.mark.slow
def test_an_interrupt_reaches_a_long_search():
    code = (
        "import numpy as np, pl_polar as plp; from pl_polar.compiler.fitting.vectors import OnVectors as V\n"
        "plp.pgm(np.eye(4)).shorten(max_cnots=1); advance = V.advance\n"
        "V.advance = lambda *a: (setattr(V, 'advance', advance), print(flush=True), advance(*a))[2]\n"
        "plp.pgm(np.random.default_rng(0).normal(size=(32, 2**13)), normalize=True).shorten(max_cnots=60)"
    )
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([sys.executable, "-c", code], env=os.environ | {"OMP_NUM_THREADS": "2"}, **options) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in child.communicate()[1]
