"""Where tasks run: in this process, or on local cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Protocol, TypeVar

from twosettle.evaluate.jobs.processes import Crash, Processes

Result = TypeVar("Result")


class Pool(Protocol):
    def completed(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result | Crash]]:
        """Each task's place in `tasks` and its result, as they finish."""

    def free_memory(self) -> None:
        """Let go of the libraries that earlier tasks loaded."""

    def close(self) -> None: ...


class ThisProcess:
    def completed(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result | Crash]]:
        return enumerate(task() for task in tasks)

    def free_memory(self) -> None:
        pass

    def close(self) -> None:
        pass


class LocalCores:
    def __init__(self, workers: int) -> None:
        self._processes, self._waiters = Processes(), ThreadPoolExecutor(workers)

    def completed(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result | Crash]]:
        places = {self._waiters.submit(self._processes.run, task): place for place, task in enumerate(tasks)}
        return ((places[future], future.result()) for future in as_completed(places))

    def free_memory(self) -> None:
        self._processes.retire_idle()

    def close(self) -> None:
        self._waiters.shutdown(wait=False, cancel_futures=True)
        self._processes.close()
