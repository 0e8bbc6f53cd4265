"""What each device needs, and what its answers can be trusted for."""

import os
import subprocess
from functools import cache
from typing import Any

import numpy as np
import pennylane as qml


def is_distributed(device: qml.devices.Device) -> bool:
    """Whether it spreads its state over MPI ranks."""
    return bool(getattr(device, "_mpi", False))


def needs_gates(device: qml.devices.Device) -> bool:
    """Whether to send one-qubit gates and CNOTs alone.

    Under MPI there are no other safe kernels, plugins each refuse something else, and a transform such as
    ``qml.add_noise`` cannot see inside a matrix. A tensor network would truncate a large matrix without a word.
    """
    return hasattr(device, "original_device") or not takes_vectors(device)


def _modules(device: object) -> list[str]:
    return [kind.__module__ for kind in type(device).__mro__]


def is_tensor_network(device: qml.devices.Device) -> bool:
    return any(part in ("lightning_tensor", "default_tensor") for name in _modules(device) for part in name.split("."))


def takes_vectors(device: qml.devices.Device) -> bool:
    """Whether an input may be sent as a ``qml.StatePrep``, and a batch of inputs as one broadcast."""
    inner = getattr(device, "original_device", device)
    return is_pennylanes(inner) and not is_distributed(inner) and not is_tensor_network(inner)


def takes_labels_as_indices(device: qml.devices.Device) -> bool:
    """Whether the device treats a wire's label as the number of a qubit, as Qiskit's remote device does."""
    return "pennylane_qiskit.qiskit_device" in _modules(getattr(device, "original_device", device))


def shot_range(device: qml.devices.Device) -> tuple[int, int | None]:
    """The fewest and the most shots that the device's backend takes for one circuit, as far as it says."""
    plugin = _plugin(device)
    properties = getattr(getattr(plugin, "_device", plugin), "properties", None)
    if limits := getattr(getattr(properties, "service", None), "shotsRange", None):  # Braket's
        return int(limits[0]), int(limits[1]) or None
    backend: Any = getattr(plugin, "backend", None)
    configuration = backend.configuration() if callable(getattr(backend, "configuration", None)) else None
    return 0, getattr(backend, "max_shots", None) or getattr(configuration, "max_shots", None)


def require_enough_shots(device: qml.devices.Device, shots: int | None) -> None:
    """Refuse a number of shots that the backend would refuse, before any job goes to it."""
    if shots is not None and shots < (least := shot_range(device)[0]):
        raise ValueError(
            f"shots is {shots}, but this backend of {device.name} takes at least {least} per circuit. "
            f"Pass shots={least} or more."
        )


def offers_density_matrix_only(device: qml.devices.Device) -> bool:
    """Whether the device refuses ``qml.state()``, as Braket's density-matrix simulator does."""
    kinds = getattr(_plugin(device), "_braket_result_types", None) or ()
    return "DensityMatrix" in kinds and "StateVector" not in kinds


def is_pennylanes(device: qml.devices.Device) -> bool:
    """Whether it is one of PennyLane's own simulators, or built on one."""
    return any(
        kind.__module__.startswith(("pennylane.devices.default", "pennylane_lightning"))
        for kind in type(device).__mro__
    )


def _plugin(device: qml.devices.Device) -> object:
    return getattr(device, "target_device", device)


def is_single_precision(device: qml.devices.Device) -> bool:
    return getattr(device, "c_dtype", None) == np.complex64 or device.name.startswith("cirq.")


def samples_observables_only(device: qml.devices.Device) -> bool:
    """Whether the device refuses ``qml.sample(wires=...)``, as Braket's plugin does."""
    return type(_plugin(device)).__module__.startswith("braket.")


def keeps_global_phase(device: qml.devices.Device) -> bool:
    """Whether the device's state has our global phase. Qiskit's transpiler may change that phase when it optimises."""
    options = getattr(_plugin(device), "transpile_args", None)
    return options is None or options.get("optimization_level") == 0


def only_samples(device: qml.devices.Device) -> bool:
    """Whether the device has no exact values to give. Finding out runs nothing on it."""
    if takes_labels_as_indices(device) or getattr(_plugin(device), "_is_state_backend", True) is False:
        return True
    if shot_range(device)[0] > 0:
        return True
    if is_pennylanes(getattr(device, "original_device", device)):
        return False
    wire = device.wires[0] if device.wires else 0
    try:
        device.preprocess_transforms()([qml.tape.QuantumScript([], [qml.expval(qml.Z([wire]))])])
    except qml.exceptions.DeviceError:
        return True
    return False


def require_exact_values(device: qml.devices.Device) -> None:
    """Refuse a run without shots, or with a seed, before any job goes to a device that only samples."""
    if only_samples(device):
        raise ValueError(
            f"A run without shots, or with a seed, needs exact values, but this backend of {device.name} only samples. "
            "Pass shots and no seed."
        )


def require_state(device: qml.devices.Device) -> None:
    """Refuse a run without shots, or with a seed, where there is no state to read."""
    require_exact_values(device)
    if is_distributed(device):
        raise ValueError(
            "A run without shots, or with a seed, reads the state, but under MPI each rank holds only a part of it. "
            "Pass shots and no seed."
        )


@cache
def card_bytes() -> int | None:
    """The memory of the first visible GPU, if its driver says."""
    card = os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",")[0]
    query = ["nvidia-smi", "--query-gpu=memory.total", "--format=csv,noheader,nounits", f"--id={card}"]
    try:
        return int(subprocess.run(query, capture_output=True, check=True, timeout=20).stdout) << 20
    except (OSError, ValueError, subprocess.SubprocessError):
        return None
