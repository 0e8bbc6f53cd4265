import os
import subprocess
import sys

import pytest

from pl_polar.linalg.threads import thread_count

OVERLAPPING_CALLS = """
import threading, threadpoolctl
from concurrent.futures import ThreadPoolExecutor
from pl_polar.linalg.threads import one_thread

def counts():
    return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

first_in, second_in, first_out = (threading.Event() for _ in range(3))

def first():
    with one_thread():
        first_in.set(), second_in.wait()
    first_out.set()

def second():
    first_in.wait()
    with one_thread():
        second_in.set(), first_out.wait()
        return counts()

before = counts()
with ThreadPoolExecutor(2) as pool:
    pool.submit(first)
    inside = pool.submit(second).result()
    after = counts()
print(inside == {1}, after == before)
"""


@pytest.mark.slow
def test_calls_that_overlap_put_the_users_setting_back(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "2")
    done = subprocess.run([sys.executable, "-c", OVERLAPPING_CALLS], capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["True", "True"], done.stderr


def test_the_smaller_of_the_two_limits_on_threads_holds(monkeypatch):
    for numba, omp in (("2", "1"), ("1", "2"), ("2", "1,4")):
        monkeypatch.setenv("NUMBA_NUM_THREADS", numba)
        monkeypatch.setenv("OMP_NUM_THREADS", omp)
        assert thread_count() == 1


ONE_KERNEL = """
import numpy as np
from pl_polar.compiler.fitting import compiled
ones = np.ones((2, 4), dtype=complex)
print(compiled.scores.overlap(ones, ones.copy(), ones, np.zeros((1, 1)), 1.0))
"""


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again_and_a_disabled_compiler_is_named(tmp_path):
    def run(**variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | variables
        return subprocess.run(
            [sys.executable, "-c", ONE_KERNEL], capture_output=True, text=True, env=environment, check=False
        )

    assert run().stdout == "8.0\n"
    for ending in ("nbi", "nbc"):
        (path,) = tmp_path.rglob(f"*.{ending}")
        path.write_bytes(b"")
        assert run().stdout == "8.0\n" and path.stat().st_size
    assert "compiling" not in run().stderr
    assert "NUMBA_DISABLE_JIT is set" in run(NUMBA_DISABLE_JIT="1").stderr
