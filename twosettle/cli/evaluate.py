"""`twosettle evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli import options
from twosettle.defaults import DEFAULT_DATA, TRAIN_DAYS
from twosettle.errors import AgentError


def evaluate(
    data: options.Data = DEFAULT_DATA,
    rules: options.Rules = "standard",
    agent: options.Agents = None,
    train_days: options.TrainDays = TRAIN_DAYS,
    days: options.Days = None,
    seed: options.Seed = 0,
    seeds: options.Seeds = 1,
    alone: Annotated[bool, typer.Option("--alone", help="Let each home trade by itself.")] = False,
    solver: Annotated[
        str, typer.Option(metavar="auto|cvxpy", help="The compiled solver, or the slow reference.")
    ] = "auto",
    workers: options.Workers = None,
    out: options.Out = Path("results"),
) -> None:
    """Backtest agents, and compare their costs."""
    from twosettle.cli.tables import conclude
    from twosettle.evaluate import compare
    from twosettle.evaluate.results.folder import require_writable

    require_writable(out, "evaluate")
    results = compare(
        agent or None,
        data,
        rules,
        train_days=train_days,
        days=days,
        seed=seed,
        seeds=seeds,
        alone=alone,
        solver=solver,
        workers=workers,
        progress=True,
    )
    if results.summary.empty and (out / "summary.csv").exists():
        faults = "\n".join(results.failures.values())
        raise AgentError(
            f"{faults}\nNo agent finished, so the earlier results in {out} are left as they were."
        )
    results.save(out)
    conclude(results, out)
