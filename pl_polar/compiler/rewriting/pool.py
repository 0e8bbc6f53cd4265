"""Running many independent searches: each distinct one once, here or on an executor, with a progress bar."""

from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor
from typing import Any, TypeVar

from pl_polar.display.notices import progress

_Key = TypeVar("_Key", bound=Hashable)
_Result = TypeVar("_Result")


class SearchPool:
    def __init__(self, executor: Executor | None = None) -> None:
        self._executor, self._known = executor, dict[Hashable, Any]()

    def results(
        self, search: Callable[..., _Result], jobs: Mapping[_Key, tuple[object, ...]], description: str
    ) -> dict[_Key, _Result]:
        """``search`` of each job's arguments. Jobs with the same key have the same result."""
        new = {key: job for key, job in jobs.items() if (search, key) not in self._known}
        futures = {key: self._executor.submit(search, *job) for key, job in new.items()} if self._executor else {}
        try:
            with progress(len(new), description, "block") as bar:
                for key, job in new.items():
                    self._known[search, key] = futures[key].result() if futures else search(*job)
                    bar.update()
        finally:
            for future in futures.values():
                future.cancel()
        return {key: self._known[search, key] for key in jobs}
