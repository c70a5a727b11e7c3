"""How each command that scores agents ends: its files, its tables and its status."""

from collections.abc import Callable
from pathlib import Path

import typer

from twosettle.cli.tables import print_results
from twosettle.defaults import INTERRUPTED
from twosettle.errors import WriteError
from twosettle.evaluate import Interrupted, Results
from twosettle.evaluate.results.folder import holds_finished_results, require_writable
from twosettle.evaluate.scoring.setup import Command

SPARE_FOLDER = "latest"
"""Within `--out`, for results that may not, or cannot, replace the earlier ones."""


def conclude(command: Command, out: Path, work: Callable[[], Results]) -> None:
    """Do the work, and lose neither its results nor those that `out` holds already."""
    require_writable(out, command)
    folder, status = out, 0
    try:
        results = work()
    except Interrupted as interruption:
        results, status = interruption.results, INTERRUPTED
    errors = list(results.failures.values())

    if holds_finished_results(out) and results.summary.empty:
        errors.append(f"No agent finished, so the earlier results in {out} are left as they were.")
        _end(errors, status)
    if holds_finished_results(out) and status:
        folder = out / SPARE_FOLDER
    try:
        results.save(folder)
    except WriteError as error:
        folder = out / SPARE_FOLDER
        results.save(folder)
        errors.append(f"{error} The earlier results are as they were, and the new ones are in {folder}.")
    print_results(results)
    typer.echo(f"The report is {folder / 'report.html'}, with the tables as CSV beside it.")
    _end(errors, status)


def _end(errors: list[str], status: int) -> None:
    for message in errors:
        typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(status or (1 if errors else 0))
