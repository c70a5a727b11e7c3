"""Where tasks run: in this process, or on local cores."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from twosettle.evaluate import activity
from twosettle.evaluate.jobs.processes import Processes
from twosettle.evaluate.jobs.task import Crash, Result, Task


class ThisProcess:
    def __init__(self) -> None:
        self._names: list[str] = []

    def completed(self, tasks: Sequence[Task[Result]]) -> Iterator[tuple[int, Result | Crash]]:
        for place, task in enumerate(tasks):
            self._names = [task.name]
            result = task()
            self._names = []
            yield place, result

    def running(self) -> list[tuple[str, str]]:
        return [(name, activity.read()) for name in self._names]

    def free_memory(self) -> None:
        pass

    def close(self) -> None:
        pass


class LocalCores:
    def __init__(self, workers: int) -> None:
        self._processes, self._waiters = Processes(), ThreadPoolExecutor(workers)

    def completed(self, tasks: Sequence[Task[Result]]) -> Iterator[tuple[int, Result | Crash]]:
        places = {self._waiters.submit(self._processes.run, task): place for place, task in enumerate(tasks)}
        return ((places.pop(future), future.result()) for future in as_completed(list(places)))

    def running(self) -> list[tuple[str, str]]:
        return self._processes.running()

    def free_memory(self) -> None:
        self._processes.retire_idle()

    def close(self) -> None:
        self._waiters.shutdown(wait=False, cancel_futures=True)
        self._processes.close()
