import contextlib
import os

# Two test workers already fill the machine, and spinning BLAS threads would starve each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np
import pennylane as qml
import pytest

# A machine with a graphics card may have only the core dependencies, torch and pytest.
with contextlib.suppress(ModuleNotFoundError):
    from hypothesis import settings

    settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
    settings.load_profile("seeded")

NO_KOKKOS = "lightning.kokkos" not in qml.devices.device_constructor.plugin_devices


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """Use two workers by default. As an option in pyproject.toml, that would make pytest-xdist a requirement."""
    if getattr(config.option, "numprocesses", 0) is None and not hasattr(config, "workerinput"):
        config.option.numprocesses, config.option.dist = 2, "worksteal"
    return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """Under ``-m gpu``, skip the files that need an extra which is not installed."""
    report = yield
    if collector.config.option.markexpr == "gpu" and report.failed and "ModuleNotFoundError" in report.longreprtext:
        report.outcome, report.longrepr = "skipped", (str(collector.path), 0, report.longreprtext.splitlines()[-1])
    return report


@pytest.fixture
def rng():
    return np.random.default_rng(2106)


@pytest.fixture(
    params=[
        "default.qubit",
        "lightning.qubit",
        "polar.qubit",
        pytest.param("lightning.kokkos", marks=pytest.mark.skipif(NO_KOKKOS, reason="it is not installed")),
        pytest.param("lightning.gpu", marks=pytest.mark.gpu),
    ]
)
def device(request):
    """The name of each state-vector device."""
    return request.param


@pytest.fixture(params=[False, True], ids=["graph off", "graph on"])
def graph(request):
    if request.param:
        qml.decomposition.enable_graph()
    yield request.param
    qml.decomposition.disable_graph()
