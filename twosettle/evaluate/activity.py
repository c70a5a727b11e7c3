"""A note of which decision this process is making. In a worker it is shared memory, and outlives a crash."""

import mmap

NOTE_BYTES = 80

_note: bytearray | mmap.mmap = bytearray(NOTE_BYTES)


def share_through(memory: mmap.mmap) -> None:
    global _note
    _note = memory


def note(activity: str) -> None:
    _note[:NOTE_BYTES] = activity.encode().ljust(NOTE_BYTES, b"\0")


def read(memory: mmap.mmap | None = None) -> str:
    """Another process's note, or by default this one's."""
    return (_note if memory is None else memory)[:NOTE_BYTES].rstrip(b"\0").decode()
