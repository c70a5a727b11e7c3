"""Running tasks on a Dask cluster."""

import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import cloudpickle

from twosettle import __version__, source_code
from twosettle.errors import InputError, argument
from twosettle.evaluate.jobs.task import Crash, Result, Task

CONNECT_SECONDS = 10
FIRST_WORKER_SECONDS = 120


class Cluster:
    """A worker hands each task to a child process: agents then share no interpreter, and cannot kill it."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                f"{argument('scheduler')} needs Dask. Install it with: pip install 'twosettle[cluster]'"
            ) from None
        self._dask: Any = distributed
        self._address, self._run_id = address, uuid.uuid4().hex
        self._require_same_code = _code_check(__version__, source_code.package_hash())
        self._names: dict[str, str] = {}
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address}: {error}. "
                "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
            ) from error
        try:
            self._check_workers()
        except BaseException:
            self._client.close()
            raise

    def completed(self, tasks: Sequence[Task[Result]]) -> Iterator[tuple[int, Result | Crash]]:
        places = {self._submit(task): place for place, task in enumerate(tasks)}
        for future in self._dask.as_completed(places, loop=self._client.loop):
            try:
                result = future.result()
            except self._dask.KilledWorker:
                result = Crash("", "unknown")
            except ImportError as error:
                raise InputError(str(error)) from None
            except (CancelledError, OSError) as error:
                raise InputError(
                    f"Lost the Dask scheduler at {self._address}. Finished jobs are kept: "
                    "start it again, and repeat the command."
                ) from error
            yield places.pop(future), result

    def running(self) -> list[tuple[str, str]]:
        with suppress(OSError, RuntimeError, CancelledError):
            keys = [key for own in self._client.processing().values() for key in own]
            return [(self._names[key], "") for key in keys if key in self._names]
        return []

    def free_memory(self) -> None:
        pass

    def close(self) -> None:
        self._client.close()

    def _submit(self, task: Task[Result]) -> Any:
        require_same_code, run_id = self._require_same_code, self._run_id

        def run(pickled_task: bytes) -> object:
            require_same_code()  # again, since a worker may join late
            from twosettle.evaluate.jobs.processes import processes_of

            return processes_of(run_id).run(cloudpickle.loads(pickled_task))

        # As bytes, which the scheduler passes on without importing anything of ours.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(run, cloudpickle.dumps(task), pure=False)
        self._names[future.key] = task.name
        return future

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler has no workers. Start some with: dask worker {self._address}"
            ) from None
        for worker, fault in self._client.run(self._require_same_code, on_error="return").items():
            if fault:
                raise InputError(f"{worker}: {fault}")


def _code_check(version: str, package_hash: str | None) -> Callable[[], None]:
    """A closure, so that it travels whole to a worker that has another twosettle, or none."""
    if package_hash is None:
        raise InputError("twosettle was edited after this process imported it. Start the process again.")

    def require_same_code() -> None:
        try:
            there = __import__("twosettle")
        except ImportError:
            raise ImportError("A Dask worker has no twosettle. Install the same on all.") from None
        if not hasattr(there, "source_code") or there.source_code.package_hash() != package_hash:
            raise ImportError(
                f"The twosettle {there.__version__} on a Dask worker has other code than this {version}. "
                "Install the same on all, and restart the workers."
            )

    return require_same_code
