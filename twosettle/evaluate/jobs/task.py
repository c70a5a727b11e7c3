"""What a pool of processes is handed, and what it hands back when that goes wrong."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Protocol, TypeVar

from twosettle.errors import names_flags, naming_flags
from twosettle.evaluate import activity

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Task(Generic[Result]):
    name: str
    work: Callable[[], Result]
    time_limit: float | None = None
    """In seconds."""
    _names_flags: bool = field(default_factory=names_flags)

    def __call__(self) -> Result:
        activity.note("")
        with naming_flags(self._names_flags):
            return self.work()


class Crash(NamedTuple):
    """A task ran out of time, or ended its process twice."""

    activity: str
    exit_code: str | None
    """`None` if it ran out of time."""


class Pool(Protocol):
    def completed(self, tasks: Sequence[Task[Result]]) -> Iterator[tuple[int, Result | Crash]]:
        """Each task's place in `tasks` and its result, as they finish."""

    def running(self) -> list[tuple[str, str]]:
        """The name and the activity of each task that is under way. Any thread may ask."""

    def free_memory(self) -> None:
        """Let go of the libraries that earlier tasks loaded."""

    def close(self) -> None: ...
