"""One day of operation."""

from collections.abc import Sequence
from datetime import date, timedelta

import pandas as pd
from matplotlib.figure import Figure

from twosettle.errors import InputError
from twosettle.evaluate.plots import style
from twosettle.evaluate.scoring.findings import Findings
from twosettle.evaluate.scoring.setup import EpisodeRecord

AGENTS_SHOWN = 3


def one_day(
    results: Findings,
    episode: str | None = None,
    *,
    day: date | str | None = None,
    agents: Sequence[str] | None = None,
) -> Figure:
    """Prices, PV and load, bids and charge, with the first seed.

    If any of the agents curtails PV on that day, a further panel shows how much.

    Args:
        results: Of a comparison.
        episode: Its name. By default, the first.
        day: A date. By default, the episode's typical day.
        agents: Their names. By default, the three best other than `oracle` and `idle`.
    """
    record, finished = results.setup.episode(episode), style.ranked_agents(results, episode)
    names = list(agents or [n for n in finished if n not in ("oracle", "idle")][:AGENTS_SHOWN] or finished)
    if unknown := [name for name in names if name not in finished]:
        raise InputError(f"There are no results of {unknown[0]!r}. Choose among {', '.join(finished)}.")
    number = _day_number(record, day or record.typical_day)
    steps = slice(number * record.steps_per_day, (number + 1) * record.steps_per_day)

    curtails = any(results.hours(name, episode)["curtailed_kwh"].iloc[steps].any() for name in names)
    rows = 5 if curtails else 4
    figure, (prices, energy, bids, *curtailed, charge) = style.panels(1.875 * rows, rows, sharex=True)
    market = results.hours(names[0], episode).iloc[steps]
    for axes, labels in (
        (prices, {"rt_price": "real-time", "da_price": "day-ahead"}),
        (energy, {"pv_kwh": "PV", "load_kwh": "load"}),
    ):
        solid, dashed = labels
        style.step_line(axes, market[solid], style.INK)
        style.step_line(axes, market[dashed], style.FAINT, style="--")
        style.legend(axes, axes.get_lines(), list(labels.values()))
    unit = f"{style.literal(record.currency)}/MWh"
    style.label_values(prices, f"price ({unit})", market[["da_price", "rt_price"]])

    for place, name in enumerate(names):
        ledger, colour = results.hours(name, episode), style.colours(results)[name]
        width = 1.4 + 1.1 * (len(names) - 1 - place)  # agents often agree, and would hide each other
        style.step_line(bids, ledger["bid_kwh"].iloc[steps], colour, width)
        for axes in curtailed:
            style.step_line(axes, ledger["curtailed_kwh"].iloc[steps], colour, width)
            axes.set_ylabel("PV curtailed (kWh)")
        # The charge is known at the end of each step, so midnight's stands in the day before.
        stored_kwh = ledger["stored_kwh"].iloc[max(steps.start - 1, 0) : steps.stop]
        charge.plot(
            style.step_edges(record.steps_per_day)[-len(stored_kwh) :],
            stored_kwh,
            color=colour,
            linewidth=width,
        )
    for axes in (bids, *curtailed, charge):
        style.legend(axes, axes.get_lines(), names)
    energy.set_ylabel("energy (kWh)")
    bids.set_ylabel("day-ahead bid (kWh)\n\N{MINUS SIGN} buys, + sells")
    charge.set(ylabel="charge (kWh)", ylim=(0, None))
    style.label_hours(charge, record.start.date() + timedelta(days=number))
    figure.align_ylabels()
    return figure


def _day_number(record: EpisodeRecord, day: date | str) -> int:
    first = record.start.date()
    try:
        return range(record.days).index((pd.Timestamp(day).date() - first).days)
    except ValueError:
        last = first + timedelta(days=record.days - 1)
        raise InputError(f"day is {day}. Give a date from {first} to {last}.") from None
