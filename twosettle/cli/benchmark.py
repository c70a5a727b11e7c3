"""`twosettle benchmark`."""

from functools import partial
from typing import Annotated

import typer

from twosettle.cli import options


def benchmark(
    suite: Annotated[str, typer.Argument(metavar="[SUITE]", help="v0, v1, or a TOML file.")] = "v0",
    *,
    out: options.Out,
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="AGENT", help="An agent to add to the suite's, written as for evaluate."),
    ] = None,
    only: Annotated[bool, typer.Option("--only", help="Run only the agents given with --agent.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    time_limit: options.TimeLimit = None,
) -> None:
    """Run a suite of episodes. Repeat the command to resume it."""
    from twosettle.cli.conclusion import conclude
    from twosettle.evaluate.suites.benchmark import run_suite

    work = partial(run_suite, suite, out, agent or None, only, workers, scheduler, time_limit, progress=True)
    conclude("benchmark", out, work)
