"""From the ``device`` argument to a device."""

import math
import warnings
from functools import cache

import pennylane as qml

from pl_polar.devices.cost import estimate
from pl_polar.devices.polar_qubit import PolarQubit
from pl_polar.devices.speeds import GPU
from pl_polar.devices.traits import card_bytes
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.ops.base.composite import Composite
from pl_polar.ops.base.queuing import unqueued
from pl_polar.validation.limits import COMPLEX_BYTES, fits_in_memory

_PLUGIN_OPTIONS = {"qiskit.aer": {"backend": "aer_simulator_statevector", "optimization_level": 0}}


@cache
@unqueued
def gpu_failure() -> str | None:
    """Why ``lightning.gpu`` does not start, if it does not. It installs without a GPU, so only a run tells."""
    if not gpu_is_installed():
        return "it is not installed"
    try:
        with warnings.catch_warnings(action="ignore"):
            qml.device(GPU, wires=1).execute(qml.tape.QuantumScript([qml.Hadamard(0)], [qml.probs()]))
    except Exception as error:  # the drivers raise many kinds
        return f"{type(error).__name__}: {error}"
    return None


def fits_on_card(op: Composite) -> bool:
    """Whether the state fits in the GPU's memory. A run keeps one state there, and its copies on the host."""
    return not gpu_is_installed() or COMPLEX_BYTES << len(op.wires) < (card_bytes() or math.inf)


def gpu_is_installed() -> bool:
    return GPU in qml.devices.device_constructor.plugin_devices


def cheapest(op: Composite, count: int = 1) -> str:
    """The quickest simulator for ``count`` runs of ``op``, among those that start and have room."""

    def rank(name: str) -> tuple[bool, float]:
        cost = estimate(op, name)
        assert cost is not None
        needed = cost.state_bytes + cost.tape_bytes
        full = not fits_in_memory(needed) or (name == GPU and not fits_on_card(op))
        return (True, needed) if full else (False, cost.seconds_for(count))

    ranked = sorted([GPU, "lightning.qubit", "polar.qubit"], key=rank)
    return next(name for name in ranked if name != GPU or gpu_failure() is None)


def name_of(device: DeviceLike, op: Composite, count: int = 1) -> str:
    """The name of the device that the argument stands for."""
    if isinstance(device, str):
        return cheapest(op, count) if device == "auto" else device
    if not isinstance(device, qml.devices.Device):
        raise TypeError(
            f"device must be a name or a PennyLane device, but is {device!r}. Pass 'auto' to have one chosen."
        )
    return device.name


def open_device(name: str, qubits: int) -> qml.devices.Device:
    """A new device on the wires 0, 1, …."""
    if name == "polar.qubit":
        return PolarQubit(wires=qubits, seed=None)
    if name == GPU and (failure := gpu_failure()):
        raise ValueError(
            f"device={GPU!r} does not start here ({failure}). It needs an NVIDIA GPU with CUDA 12 drivers and "
            "`pip install pennylane-lightning-gpu`, which is this package's 'gpu' extra. Or pass device='auto'."
        )
    # By default these draw their seed from NumPy's global generator, which would disturb the user's stream.
    options: dict[str, object] = (
        {"seed": None} if name.startswith(("default.qubit", "default.mixed", "lightning.")) else {}
    )
    options |= _PLUGIN_OPTIONS.get(name, {})
    try:
        return qml.device(name, wires=qubits, **({} if name == "lightning.tensor" else options))
    except TypeError as error:
        raise ValueError(
            f"device={name!r} cannot be opened by its name alone: {error}. Create it with qml.device and its options, "
            "and pass that device."
        ) from None
    except qml.exceptions.DeviceError as error:
        raise ValueError(
            f"device={name!r} cannot be opened: {error} Pass 'auto', 'lightning.qubit', 'polar.qubit' or a device."
        ) from None
