import subprocess
import sys

import pytest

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
