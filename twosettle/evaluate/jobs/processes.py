"""Child processes that each run one task at a time, so that a crash has one culprit and no other victim."""

import multiprocessing
import os
import re
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from twosettle.evaluate.jobs.trail import run_with_trail

Result = TypeVar("Result")

IDLE_SECONDS = 60
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Crash:
    """A task ended its process, twice."""

    exit_code: str
    activity: str
    """The last mark on the task's trail, if it left any."""


class Processes:
    """Grows to one child for each thread that calls `run`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: list[ProcessPoolExecutor] = []
        self._closed = False

    def run(self, task: Callable[[], Result]) -> Result | Crash:
        # The first death may have come from outside. The second try tells, and shows where it happens.
        with suppress(BrokenProcessPool):
            return self._attempt(task)
        with TemporaryDirectory() as folder:
            note = Path(folder, "trail")
            note.touch()
            try:
                return self._attempt(partial(run_with_trail, task, note))
            except BrokenProcessPool as error:
                codes = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
                return Crash(codes[1] if codes else "unknown", note.read_text())

    def retire_idle(self) -> None:
        with self._lock:
            children, self._idle = self._idle, []
        for child in children:
            child.shutdown()

    def close(self) -> None:
        with self._lock:
            self._closed, children = True, list(self._busy)
        for child in children:
            child.shutdown(kill_workers=True)
        self.retire_idle()

    def _attempt(self, task: Callable[[], Result]) -> Result:
        with self._lock:
            if self._closed:
                raise RuntimeError("The processes were closed.")
            child = self._idle.pop() if self._idle else _new_child()
            future = child.submit(task)
            self._busy.append(child)
        crashed = isinstance(future.exception(), BrokenProcessPool)
        with self._lock:
            self._busy.remove(child)
            if not crashed:
                self._idle.append(child)
        result: Result = future.result()
        return result


def _new_child() -> ProcessPoolExecutor:
    # A Dask worker is a daemon, and may have no children lest they be orphaned. Ours end with their parent.
    multiprocessing.current_process().daemon = False
    return ProcessPoolExecutor(
        max_workers=1, timeout=IDLE_SECONDS, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does."""

    def end_when_orphaned() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=end_when_orphaned, daemon=True).start()
