import numpy as np
import pennylane as qml
import pytest

import pl_polar as plp
from pl_polar.devices import choice
from tests.benchmarks.gpu import Case
from tests.ops.examples import NAMES, build
from tests.support import states

# From lightning_gpu.toml in pennylane-lightning-gpu 0.45: those of its native operations that we may send.
GPU_CONTROLLABLE = {
    "PauliX",
    "PauliY",
    "PauliZ",
    "Hadamard",
    "PhaseShift",
    "RX",
    "RY",
    "RZ",
    "SWAP",
    "GlobalPhase",
}
GPU_NATIVE = {
    "CNOT",
    "CZ",
    "CRY",
    "CRZ",
    "Toffoli",
    "QubitUnitary",
    "ControlledQubitUnitary",
    "MultiControlledX",
}
GPU_NATIVE |= GPU_CONTROLLABLE | {f"C({name})" for name in GPU_CONTROLLABLE}
needs_no_gpu = pytest.mark.skipif(choice.gpu_failure() is None, reason="there is a GPU")


def sent(op):
    ours = type(op).__module__.startswith("pl_polar") and not op.has_matrix
    return [gate for part in op.decomposition() for gate in sent(part)] if ours else [op]


@pytest.mark.parametrize("fast", [False, True])
def test_every_operation_we_send_is_native_on_the_gpu(fast, rng):
    plans = [build(name, eps=0.5).plan for name in NAMES] + [plp.pgm(states(rng, 3, 128), eps=0.5)]
    assert {gate.name for plan in plans for gate in sent(plan.op(fast=fast))} <= GPU_NATIVE


@needs_no_gpu
def test_asking_for_the_gpu_says_what_to_install():
    with pytest.raises(ValueError, match="pip install pennylane-lightning-gpu"):
        plp.polar(np.eye(2)).run([1, 0], device="lightning.gpu")


@needs_no_gpu
def test_a_gpu_plugin_that_cannot_start_counts_as_absent(monkeypatch):
    def no_driver(*_, **__):
        raise RuntimeError("no CUDA driver")

    monkeypatch.setitem(qml.devices.device_constructor.plugin_devices, "lightning.gpu", None)
    monkeypatch.setattr(qml, "device", no_driver)
    assert "no CUDA driver" in choice.gpu_failure.__wrapped__()


def wide_plan():
    gates = [qml.CRY(0.1, [wire, "a"]) for wire in range(17)]
    return plp.polar(plp.BlockEncoding(gates, range(17), ["a"], 1), sigma_min=0.5, eps=0.1)


@needs_no_gpu
def test_auto_goes_by_cost():
    assert plp.polar(np.diag([1, 1e-3])).run([1, 0]).device == "polar.qubit"
    assert wide_plan().run(qml.X(0)).device == "lightning.qubit"


def test_auto_takes_a_gpu_that_starts_for_wide_circuits(monkeypatch):
    monkeypatch.setattr(choice, "gpu_failure", lambda: None)
    assert choice.cheapest(wide_plan().op()) == "lightning.gpu"


@pytest.mark.parametrize("family", ["feature map", "graphs"])
@pytest.mark.parametrize(("qubits", "quickest"), [(10, "polar.qubit"), (14, "polar.qubit"), (16, "lightning.gpu")])
def test_auto_takes_what_was_quickest_beside_a_real_card(family, qubits, quickest, monkeypatch):
    monkeypatch.setattr(choice, "gpu_failure", lambda: None)
    case = Case(family, qubits)
    assert choice.cheapest(case.plan(case.data()[1]).op()) == quickest


@pytest.mark.parametrize(
    ("device", "error"),
    [("no.such", ValueError), (3, TypeError), (qml.device("default.qubit", wires=2), ValueError)],
)
def test_bad_devices_are_named(device, error):
    with pytest.raises(error, match="device"):
        plp.polar(np.eye(2)).run([1, 0], device=device)
