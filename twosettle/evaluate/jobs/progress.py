"""Showing who is running: as a bar in a terminal, and as a line now and then when the output is piped."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column

from twosettle.evaluate.jobs.task import Pool

FIRST_LINE_SECONDS, LONGEST_SILENCE_SECONDS = 5.0, 60.0
REFRESH_SECONDS = 0.25


@contextmanager
def showing_progress(label: str, total: int, pool: Pool, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call each time that one of the `total` tasks is done."""
    console, over = Console(stderr=True), threading.Event()
    is_live = console.is_terminal or console.is_jupyter
    names = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True))
    columns = TextColumn(label), BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn(), names
    with Progress(*columns, console=console, transient=True, disable=not (shown and is_live)) as bar:
        row, started = bar.add_task("", total=total), time.monotonic()

        def keep_the_bar() -> None:
            while not over.wait(REFRESH_SECONDS):
                bar.update(row, description=", ".join(name for name, _ in pool.running()))

        def print_lines() -> None:
            pause = FIRST_LINE_SECONDS
            while not over.wait(pause):
                running = "; ".join(f"{name} {activity}".strip() for name, activity in pool.running())
                done = (
                    f"{bar.tasks[0].completed:.0f} of {total} done after {time.monotonic() - started:.0f} s"
                )
                console.out(
                    f"{label}: {done}. Now: {running}" if running else f"{label}: {done}.", highlight=False
                )
                pause = min(2 * pause, LONGEST_SILENCE_SECONDS)

        if shown:
            threading.Thread(target=keep_the_bar if is_live else print_lines, daemon=True).start()
        try:
            yield lambda: bar.advance(row)
        finally:
            over.set()
