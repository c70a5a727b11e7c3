"""Spreading work over local cores, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import joblib
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

Result = TypeVar("Result")


def run_all(
    tasks: Sequence[Callable[[], Result]], workers: int | None, progress_label: str | None
) -> list[Result]:
    """Results in the order of `tasks`. `workers=None` uses every core, and no label shows no bar."""
    results: dict[int, Result] = {}
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), disable=progress_label is None) as progress:
        bar = progress.add_task(progress_label or "", total=len(tasks))
        pool = joblib.Parallel(n_jobs=workers or -1, return_as="generator_unordered", batch_size=1)
        for index, result in pool(joblib.delayed(_numbered)(index, task) for index, task in enumerate(tasks)):
            results[index] = result
            progress.advance(bar)
    return [results[index] for index in range(len(tasks))]


def _numbered(index: int, task: Callable[[], Result]) -> tuple[int, Result]:
    return index, task()
