"""`twosettle evaluate`."""

from functools import partial
from pathlib import Path

from twosettle.cli import options
from twosettle.defaults import DEFAULT_DATA, TRAIN_DAYS


def evaluate(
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
    time_limit: options.TimeLimit = None,
    out: options.Out = Path("results"),
) -> None:
    """Backtest agents, and compare their costs."""
    from twosettle.cli.conclusion import conclude
    from twosettle.evaluate import compare

    work = partial(
        compare,
        agent or None,
        data,
        options.changed_rules(rules, changes),
        train_days=train_days,
        days=days,
        seed=seed,
        seeds=seeds,
        alone=alone,
        solver=solver,
        workers=workers,
        time_limit=time_limit,
        progress=True,
    )
    conclude("evaluate", out, work)
