"""How a run is to be made: the arguments of ``run`` that are not its input."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

from pl_polar.devices.noise_rules import NoiseModelLike, require_noise_model
from pl_polar.display import progress
from pl_polar.ops.base.aliases import DeviceLike
from pl_polar.ops.base.queuing import is_recording
from pl_polar.validation.options import Seed, read_sampling

_Job = TypeVar("_Job")
_Output = TypeVar("_Output")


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


def run_jobs(
    run: Callable[[_Job], _Output],
    jobs: Sequence[_Job],
    sizes: Sequence[int],
    executor: Executor | None,
    description: str,
    unit: str,
) -> list[_Output]:
    """The outputs in order, with a progress bar that each job advances by its size."""
    futures = [] if executor is None else [executor.submit(run, job) for job in jobs]
    results = list[_Output]()
    try:
        with progress(sum(sizes), description, unit) as bar:
            for place, job in enumerate(jobs):
                results.append(futures[place].result() if futures else run(job))
                bar.update(sizes[place])
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results


def check_executor(executor: object) -> None:
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor has no submit method: it is {executor!r}. Pass a concurrent.futures.Executor.")


def _require_shareable(device: DeviceLike) -> None:
    if not isinstance(device, str):
        raise TypeError(
            f"device is the instance {device!r}, which workers cannot share. With an executor, pass its name."
        )
