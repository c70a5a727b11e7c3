"""Running tasks on a Dask cluster."""

import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import cloudpickle

from twosettle import __version__
from twosettle.errors import InputError
from twosettle.evaluate.jobs.processes import Crash, Processes

Result = TypeVar("Result")

CONNECT_SECONDS = 10
FIRST_WORKER_SECONDS = 120

_processes_by_run: dict[str, Processes] = {}


class Cluster:
    """A worker hands each task to a child process: agents then share no interpreter, and cannot kill it."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install it with: pip install 'twosettle[cluster]'"
            ) from None
        self._dask: Any = distributed
        self._address, self._run_id = address, uuid.uuid4().hex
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

    def completed(self, tasks: Sequence[Callable[[], Result]]) -> Iterator[tuple[int, Result | Crash]]:
        places = {self._submit(task): place for place, task in enumerate(tasks)}
        for future in self._dask.as_completed(places, loop=self._client.loop):
            try:
                result = future.result()
            except self._dask.KilledWorker:
                result = Crash("unknown", "")
            except (CancelledError, OSError) as error:
                raise InputError(
                    f"Lost the Dask scheduler at {self._address}. Finished jobs are kept: "
                    "start it again, and repeat the command."
                ) from error
            yield places.pop(future), result

    def free_memory(self) -> None:
        pass

    def close(self) -> None:
        self._client.close()

    def _submit(self, task: Callable[[], object]) -> Any:
        # As bytes, which the scheduler passes on without importing anything of ours.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            pickled = cloudpickle.dumps(task)
            return self._client.submit(_run_on_worker, self._run_id, pickled, pure=False)

    def _check_workers(self) -> None:
        def installed_version() -> str:  # nested, so that it travels to a worker that lacks the package
            try:
                return str(__import__("twosettle").__version__)
            except ImportError:
                return "none"

        try:
            self._client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler has no workers. Start some with: dask worker {self._address}"
            ) from None
        for worker, version in self._client.run(installed_version, on_error="ignore").items():
            if version != __version__:
                raise InputError(
                    f"The twosettle on the Dask worker {worker} is {version}, and this one is {__version__}. "
                    "Install the same on all."
                )


def _run_on_worker(run_id: str, pickled_task: bytes) -> object:
    """Each run gets new children, as an agent's module may have changed since the last."""
    for other in _processes_by_run.keys() - {run_id}:
        _processes_by_run.pop(other, Processes()).retire_idle()
    return _processes_by_run.setdefault(run_id, Processes()).run(cloudpickle.loads(pickled_task))
