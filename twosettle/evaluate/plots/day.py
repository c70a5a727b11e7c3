"""One day of operation."""

from collections.abc import Sequence
from datetime import date, timedelta

import pandas as pd
from matplotlib.figure import Figure

from twosettle.errors import InputError
from twosettle.evaluate.plots import style
from twosettle.evaluate.results import Results
from twosettle.evaluate.results.setup import EpisodeRecord
from twosettle.market.timeline import HOURS_PER_DAY

AGENTS_SHOWN = 3


def one_day(
    results: Results,
    episode: str | None = None,
    *,
    day: date | str | None = None,
    agents: Sequence[str] | None = None,
) -> Figure:
    """Prices, PV and load, bids and charge, with the first seed.

    By default on the episode's typical day, for the three best agents other than `oracle` and `idle`.
    """
    record, finished = results.setup.episode(episode), style.ranked_agents(results, episode)
    names = list(agents or [n for n in finished if n not in ("oracle", "idle")][:AGENTS_SHOWN] or finished)
    if unknown := [name for name in names if name not in finished]:
        raise InputError(f"There are no results of {unknown[0]!r}. Choose among {', '.join(finished)}.")
    number = _day_number(record, day or record.typical_day)
    hours = slice(number * HOURS_PER_DAY, (number + 1) * HOURS_PER_DAY)

    figure, (prices, energy, bids, charge) = style.panels(7.5, rows=4, sharex=True)
    market = results.hours(names[0], episode).iloc[hours]
    for axes, labels in (
        (prices, {"rt_price": "real-time", "da_price": "day-ahead"}),
        (energy, {"pv_kwh": "PV", "load_kwh": "load"}),
    ):
        solid, dashed = labels
        style.hourly_line(axes, market[solid], style.INK)
        style.hourly_line(axes, market[dashed], style.FAINT, style="--")
        style.legend(axes, axes.get_lines(), list(labels.values()))
    unit = f"{style.literal(record.currency)}/MWh"
    style.label_values(prices, f"price ({unit})", market[["da_price", "rt_price"]])

    for place, name in enumerate(names):
        ledger, colour = results.hours(name, episode), style.colours(results)[name]
        width = 1.4 + 1.1 * (len(names) - 1 - place)  # agents often agree, and would hide each other
        style.hourly_line(bids, ledger["bid_kwh"].iloc[hours], colour, width)
        # The charge is known at the end of each hour, so midnight's stands in the day before.
        stored_kwh = ledger["stored_kwh"].iloc[max(hours.start - 1, 0) : hours.stop]
        charge.plot(style.HOUR_EDGES[-len(stored_kwh) :], stored_kwh, color=colour, linewidth=width)
    style.legend(bids, bids.get_lines(), names)
    style.legend(charge, charge.get_lines(), names)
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
