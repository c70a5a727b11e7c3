"""The child's side of `processes`: tasks come in on standard input, and replies leave on standard output."""

import mmap
import os
import pickle
import sys
import threading
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import BinaryIO

import cloudpickle

from twosettle.evaluate import activity

IDLE_SECONDS = 60


def send(pipe: BinaryIO, message: object) -> None:
    """Pickled twice, so that a message that cannot be opened leaves the pipe in order."""
    pickle.dump(cloudpickle.dumps(message), pipe)
    pipe.flush()


def forward(pipe: BinaryIO, messages: SimpleQueue[bytes | None]) -> None:
    """Queue what `send` sent, and `None` once the other side is gone."""
    with suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))
    messages.put(None)


def serve(note_file: str) -> None:
    # The pipes move out of an agent's way: it reads nothing, and what it prints goes to standard error.
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    with Path(note_file).open("r+b") as file:
        activity.share_through(mmap.mmap(file.fileno(), 0))
    with suppress(OSError):  # where open files can be removed, nothing is then left behind by a kill
        Path(note_file).unlink()

    tasks: SimpleQueue[bytes | None] = SimpleQueue()
    threading.Thread(target=_end_with_the_parent, args=(inbox, tasks), daemon=True).start()
    send(outbox, "ready")
    with suppress(Empty):
        while task := tasks.get(timeout=IDLE_SECONDS):
            try:
                send(outbox, (pickle.loads(task)(), None))
            except BaseException as error:
                send(outbox, (None, error))
    os._exit(0)


def _end_with_the_parent(inbox: BinaryIO, tasks: SimpleQueue[bytes | None]) -> None:
    forward(inbox, tasks)
    os._exit(0)
