"""How a run is to be made: the arguments of ``run`` that are not its input."""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

from pl_polar.devices.noise_rules import NoiseModelLike, require_noise_model
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.ops.base.queuing import is_recording
from pl_polar.validation.options import Seed, read_sampling


@dataclass(frozen=True)
class Execution:
    """Where and how to run a circuit: the device, shots, seed, executor and noise model, already validated."""

    device: DeviceLike = "auto"
    shots: int | None = None
    seed: Seed = None
    executor: Executor | None = None
    noise_model: NoiseModelLike = None

    @property
    def is_auto(self) -> bool:
        return isinstance(self.device, str) and self.device == "auto"

    @classmethod
    def read(
        cls,
        device: DeviceLike,
        shots: object,
        seed: Seed,
        executor: Executor | None,
        noise_model: NoiseModelLike,
    ) -> "Execution":
        if executor is not None:
            check_executor(executor)
            _require_shareable(device)
        if isinstance(executor, ThreadPoolExecutor) and is_recording():
            executor = None  # its threads would wait for the recording, which waits for them
        if noise_model is not None:
            require_noise_model(noise_model)
        return cls(device, *read_sampling(shots, seed), executor, noise_model)


def check_executor(executor: object) -> None:
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor has no submit method: it is {executor!r}. Pass a concurrent.futures.Executor.")


def _require_shareable(device: DeviceLike) -> None:
    if not isinstance(device, str):
        raise TypeError(
            f"device is the instance {device!r}, which workers cannot share. With an executor, pass its name."
        )
