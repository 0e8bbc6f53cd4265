import io
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import pl_polar as plp
from pl_polar.display import notices
from tests.support import distance, gaussian, scipy_polar, slow


@pytest.fixture
def case(rng):
    matrix, x = np.diag([1, 2, 3]) + 0.2 * gaussian(rng, 3, 3), gaussian(rng, 70, 3)
    return plp.polar(matrix, eps=1e-8), x, x @ scipy_polar(matrix).T


@pytest.mark.parametrize(
    "pool",
    [ThreadPoolExecutor, slow(lambda n: ProcessPoolExecutor(n, mp_context=multiprocessing.get_context("spawn")))],
)
def test_standard_executors_keep_order_and_seeds(pool, case):
    plan, x, expected = case
    with pool(2) as executor:
        assert distance(plan.run(x, executor=executor, device="lightning.qubit").amplitudes, expected) < 1e-6
        counts = plan.run(x, executor=executor, shots=100, seed=1).counts
        with pytest.raises(TypeError, match="pass its name"):
            plan.run(x, executor=executor, device=qml.device("default.qubit"))
    assert np.array_equal(counts, plan.run(x, shots=100, seed=1).counts)


class DieOnce(WorkerPlugin):
    """The first worker to start its third task exits on the spot."""

    def __init__(self, marker):
        self.marker, self.started = marker, 0

    def transition(self, key, start, finish, **_):
        self.started += finish == "executing"
        if self.started == 3:
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)


@pytest.mark.slow
def test_dask_loses_nothing_when_a_worker_dies(case, tmp_path):
    plan, x, expected = case
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, local_directory=tmp_path) as cluster, Client(cluster) as client:
        client.register_plugin(DieOnce(tmp_path / "died"))
        found = plan.run(x, executor=client.get_executor()).amplitudes
    assert (tmp_path / "died").exists()
    assert distance(found, expected) < 1e-6


@pytest.mark.filterwarnings("error")
def test_a_long_run_warns_before_it_starts():
    plan = plp.polar(np.diag([1, 1e-3]))
    with pytest.raises(UserWarning, match=r"minutes.*polar\.qubit"):
        plan.run(np.ones((5000, 2)), device="lightning.qubit")


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_shows_on_a_terminal_only(terminal, case, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(notices, "_QUIET_SECONDS", 0)
    case[0].run(case[1])
    assert ("/70" in screen.getvalue()) == terminal


def test_a_single_precision_device_warns_of_a_tight_promise(case):
    plan, x, _ = case
    with pytest.warns(UserWarning, match="single-precision"):
        plan.run(x[0], device=qml.device("lightning.qubit", c_dtype=np.complex64))
