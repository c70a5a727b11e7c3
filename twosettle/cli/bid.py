"""`twosettle bid`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli import options
from twosettle.errors import warn


def bid(
    *,
    data: Annotated[str, typer.Option(metavar="FOLDER", help="A dataset that stops at today's gate.")],
    stored_kwh: Annotated[float, typer.Option(metavar="KWH", help="The charge of all homes, at the gate.")],
    out: Annotated[Path, typer.Option(metavar="BIDS.csv", help="Where to write tomorrow's bids.")],
    agent: Annotated[
        str, typer.Option("--agent", metavar="AGENT", help="Written as for evaluate.")
    ] = "adaptive",
    rules: options.Rules = "realistic",
    changes: options.Changes = None,
    bids: Annotated[
        Path | None, typer.Option(metavar="TODAY.csv", help="Today's awards.  [default: none]")
    ] = None,
    day: Annotated[
        str | None,
        typer.Option(metavar="YYYY-MM-DD", help="The day to bid for, so that older data is refused."),
    ] = None,
    train_days: Annotated[
        int | None, typer.Option(help="Fit on so many of the first days.  [default: all before today]")
    ] = None,
    seed: options.Seed = 0,
) -> None:
    """Make tomorrow's bids, from data that stops at today's gate."""
    from twosettle.live.bidding import bid_tomorrow, require_replaceable

    require_replaceable(out)
    own_rules = options.changed_rules(rules, changes)
    made = bid_tomorrow(
        data, stored_kwh, agent, own_rules, bids=bids, day=day, train_days=train_days, seed=seed
    )
    made.save(out)

    table, bid_kwh = made.expected, made.expected["bid_kwh"]
    curves = "At the expected DA prices, these curves" if "price" in made.bids else "These bids"
    typer.echo(
        f"{curves} for {made.day} sell {bid_kwh.clip(lower=0).sum():.1f} kWh and buy "
        f"{-bid_kwh.clip(upper=0).sum():z.1f} kWh.\nThe expected cost of the day is "
        f"{made.expected_cost:z.2f} {made.currency} if the battery foresees it,\n"
        f"and {made.cost_at_rest:z.2f} {made.currency} if the battery rests.\n"
    )
    shown = table.assign(time=[time.isoformat(timespec="minutes") for time in table["time"]])
    headings = ["time", "bid_kwh", "expected DA", "expected RT"]
    typer.echo(shown.to_string(index=False, header=headings, float_format="{:z.2f}".format))
    typer.echo(f"\nPrices are in {made.currency}/MWh. A positive bid sells. Wrote {out}")
    if table["time"].iloc[0] < datetime.now(UTC) and day is None and own_rules.gate_closure_hour is not None:
        warn(f"{made.day} has begun already. For a day that is still to come, bring the data up to date.")
