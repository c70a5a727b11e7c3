"""Child processes that each run one task at a time, so that a crash has one culprit and no other victim.

They are plain subprocesses. Those of `multiprocessing` run the user's script again, or cannot be started from
a Dask worker, and its pools cannot stop one task.
"""

import json
import math
import mmap
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import BinaryIO, cast

from twosettle.defaults import OBJECTS_PER_COLLECTION
from twosettle.evaluate import activity
from twosettle.evaluate.jobs.task import Crash, Result, Task
from twosettle.evaluate.jobs.worker import forward, send

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = f"""
import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
import gc; gc.set_threshold({OBJECTS_PER_COLLECTION})
import json, sys; sys.path[:] = json.loads(sys.argv.pop())
from twosettle.evaluate.jobs.worker import serve; serve(sys.argv.pop())
"""


class Processes:
    """Grows to one child for each thread that calls `run`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Child] = []
        self._busy: dict[_Child, str] = {}
        self._closed = False

    def run(self, task: Task[Result]) -> Result | Crash:
        result = self._attempt(task)
        # The first death may have come from outside. The second try tells.
        return self._attempt(task) if isinstance(result, Crash) and result.exit_code else result

    def running(self) -> list[tuple[str, str]]:
        with self._lock:
            return [(name, child.activity) for child, name in self._busy.items()]

    def retire_idle(self) -> None:
        with self._lock:
            children, self._idle = self._idle, []
        for child in children:
            child.stop()

    def close(self) -> None:
        with self._lock:
            self._closed, children = True, list(self._busy)
        for child in children:
            child.stop()
        self.retire_idle()

    def _attempt(self, task: Task[Result]) -> Result | Crash:
        with self._lock:
            if self._closed:
                raise RuntimeError("The processes were closed.")
            self._idle = [child for child in self._idle if child.is_alive]
            child = self._idle.pop() if self._idle else _Child()
            self._busy[child] = task.name
        try:
            return child.run(task)
        finally:
            with self._lock:
                del self._busy[child]
                self._idle.append(child)


_by_run: dict[str, Processes] = {}


def processes_of(run_id: str) -> Processes:
    """On a Dask worker. Each run gets new children, as an agent's module may have changed since the last."""
    for other in _by_run.keys() - {run_id}:
        _by_run.pop(other, Processes()).retire_idle()
    return _by_run.setdefault(run_id, Processes())


class _Child:
    def __init__(self) -> None:
        with tempfile.NamedTemporaryFile(prefix="twosettle-", delete=False) as file:
            file.truncate(activity.NOTE_BYTES)
            self._note, self._note_file = mmap.mmap(file.fileno(), 0), Path(file.name)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, file.name, json.dumps(list(map(str, sys.path)))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
        )
        self._replies: SimpleQueue[bytes | None] = SimpleQueue()
        self._is_ready = False
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    @property
    def activity(self) -> str:
        return activity.read(self._note)

    def run(self, task: Task[Result]) -> Result | Crash:
        self._is_ready = self._is_ready or bool(self._reply(math.inf))  # its start is not on the task's time
        with suppress(OSError, ValueError):  # if it has died, there will be no reply
            send(cast(BinaryIO, self._process.stdin), task)
        deadline = time.monotonic() + (task.time_limit or math.inf)
        if reply := self._reply(deadline):
            result, error = pickle.loads(reply)
            if error:
                raise error
            return cast(Result, result)
        is_late = time.monotonic() >= deadline
        with suppress(subprocess.TimeoutExpired):  # its pipe closes a moment before it has an exit code
            self._process.wait(0 if is_late else 5)
        self.stop()
        return Crash(self.activity, None if is_late else _named(self._process.returncode))

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            cast(BinaryIO, self._process.stdin).close()
        with suppress(OSError):
            self._note_file.unlink()

    def _listen(self) -> None:
        with cast(BinaryIO, self._process.stdout) as pipe:
            forward(pipe, self._replies)

    def _reply(self, deadline: float) -> bytes | None:
        # A process that the child has forked may hold the pipe open after the child has died.
        while True:
            with suppress(Empty):
                return self._replies.get(timeout=0.1)
            if not self.is_alive or time.monotonic() >= deadline:
                return None


def _named(exit_code: int) -> str:
    with suppress(ValueError):
        return signal.Signals(-exit_code).name
    return str(exit_code)
