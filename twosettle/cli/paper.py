"""`twosettle paper`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli import options
from twosettle.defaults import DEFAULT_DATA, TRAIN_DAYS


def paper(
    data: options.Data = DEFAULT_DATA,
    train_days: Annotated[
        int | None,
        typer.Option(min=1, help=f"Days to train on.  [default: {TRAIN_DAYS}, if there are enough]"),
    ] = None,
    days: Annotated[int | None, typer.Option(min=1, help="Days to test on.  [default: a month]")] = None,
    seed: options.Seed = 0,
    seeds: options.Seeds = 5,
    workers: options.Workers = None,
    time_limit: options.TimeLimit = None,
    out: options.Out = Path("results/paper"),
) -> None:
    """Repeat the paper's study, and test its claims."""
    from twosettle.cli.conclusion import conclude
    from twosettle.evaluate import repeat_paper

    work = partial(
        repeat_paper,
        data,
        train_days=train_days,
        days=days,
        seed=seed,
        seeds=seeds,
        workers=workers,
        time_limit=time_limit,
        progress=True,
    )
    conclude("paper", out, work)
