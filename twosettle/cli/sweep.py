"""`twosettle sweep`."""

from functools import partial
from typing import Annotated

import typer

from twosettle.cli import options
from twosettle.defaults import DEFAULT_DATA, TRAIN_DAYS


def sweep(
    *,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2,...",
            help="Values of a key of the rules. Repeat it for every combination of several keys.",
        ),
    ],
    out: options.Out,
    data: options.Data = DEFAULT_DATA,
    rules: options.Rules = "standard",
    changes: options.Changes = None,
    agent: options.Agents = None,
    train_days: options.TrainDays = TRAIN_DAYS,
    days: options.Days = None,
    seed: options.Seed = 0,
    seeds: options.Seeds = 1,
    alone: options.Alone = False,
    solver: options.Solver = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    time_limit: options.TimeLimit = None,
) -> None:
    """What if: compare values of the rules, such as battery sizes. Repeat the command to resume it."""
    from twosettle.cli.conclusion import conclude
    from twosettle.evaluate.running import run_study
    from twosettle.evaluate.study import seed_range
    from twosettle.evaluate.sweeping import sweep_study

    values = options.rule_values("--vary", vary, several=True)
    base = options.changed_rules(rules, changes, varied=values)
    study = sweep_study(
        values, agent or None, data, base, train_days, days, seed_range(seed, seeds), alone, solver
    )
    work = partial(
        run_study,
        study,
        workers=workers,
        scheduler=scheduler,
        time_limit=time_limit,
        resume_in=out,
        progress=True,
    )
    conclude("sweep", out, work)
