"""`twosettle forecasts`."""

import typer

from twosettle.cli import options
from twosettle.defaults import DEFAULT_DATA, TRAIN_DAYS


def forecasts(
    data: options.Data = DEFAULT_DATA,
    rules: options.Rules = "standard",
    changes: options.Changes = None,
    train_days: options.TrainDays = TRAIN_DAYS,
    days: options.Days = None,
    seed: options.Seed = 0,
) -> None:
    """Mark the agents' forecasts against seasonal naive."""
    from twosettle.evaluate import forecast_quality

    table = forecast_quality(
        data=data, rules=options.changed_rules(rules, changes), train_days=train_days, days=days, seed=seed
    )
    typer.echo(table.to_string(index=False, float_format="{:.2f}".format))
    typer.echo(
        "\nErrors are per MWh for prices, and in kWh of the whole fleet for PV and load.\n"
        "Coverage is that of the central 80 % interval. Ratios are over seasonal naive."
    )
