"""A note of what a process is doing, which outlives the process."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

_notes: list[Path] = []


def run_with_trail(task: Callable[[], Result], note: Path) -> Result:
    _notes.append(note)
    try:
        return task()
    finally:
        _notes.pop()


def is_kept() -> bool:
    return bool(_notes)


def mark(activity: str) -> None:
    for note in _notes:
        note.write_text(activity)
