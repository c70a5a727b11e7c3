"""`twosettle train`."""

from pathlib import Path
from shlex import quote
from typing import Annotated, Literal

import typer

from twosettle.cli import options
from twosettle.defaults import DEFAULT_DATA, INTERRUPTED, TRAIN_DAYS


def train(
    out: Annotated[
        Path, typer.Option("--out", metavar="PATH", help="The folder for the policy and its learning curve.")
    ],
    data: options.Data = DEFAULT_DATA,
    rules: options.Rules = "standard",
    algorithm: Annotated[Literal["ppo", "sac"], typer.Option(help="From stable-baselines3.")] = "ppo",
    env: Annotated[
        Literal["Aggregator-v0", "Bidding-v0"], typer.Option(help="In Bidding-v0 the policy bids too.")
    ] = "Aggregator-v0",
    steps: Annotated[
        int | None, typer.Option(help="Environment steps to learn from.  [default: 3000000, for sac 500000]")
    ] = None,
    train_days: options.TrainDays = TRAIN_DAYS,
    seed: options.Seed = 0,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a policy that is at --out.")
    ] = False,
) -> None:
    """Train a policy by reinforcement learning."""
    from twosettle.train import train_policy

    training = train_policy(
        data,
        rules,
        algorithm=algorithm,
        env=env,
        steps=steps,
        train_days=train_days,
        seed=seed,
        out=out,
        overwrite=overwrite,
        progress=True,
    )
    best_steps = training.policy.record.steps
    which = f"from step {best_steps:,}" if best_steps else "which is the untrained network"
    typer.echo(
        f"{'Interrupted. ' if training.interrupted else ''}The best checkpoint, {which}, is in {out}. "
        f"Against idle, it saves {training.validation_saving_per_day:.2f} a day on the validation days."
    )
    given = {
        "--data": (data, DEFAULT_DATA),
        "--rules": (rules, "standard"),
        "--train-days": (train_days, TRAIN_DAYS),
    }
    flags = "".join(
        f" {flag} {quote(str(value))}" for flag, (value, default) in given.items() if value != default
    )
    # With ./ in front, a folder named ppo is not taken for the built-in agent.
    path = f"./{out}" if len(out.parts) == 1 else str(out)
    typer.echo(f"To test it: twosettle evaluate{flags} --agent {quote(path)}")
    if training.interrupted:
        raise typer.Exit(INTERRUPTED)
